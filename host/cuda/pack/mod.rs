//! Laying A out as the kernels read it.
//!
//! A *run* is the steps of one row, window or slab. A [`Packing`] holds the windows or blocks that
//! `format` has found. `survey` cuts them into runs, `bundle` packs those, `tasks` divides the runs
//! among warps, and `joins` brings the pieces together again.

mod bundle;
mod joins;
mod layout;
mod rows;
mod slabs;
mod survey;
mod tasks;
mod windows;

use std::sync::Arc;

use spblock_core::blocking::Grouping;
use spblock_core::format::vbr::VbrLayout;
use spblock_core::matrix::Sparsity;
use spblock_core::{Error, ErrorKind, Format, Precision, Result};

pub(crate) use self::bundle::{Bundle, Packed};
pub(crate) use self::joins::Joins;
pub(crate) use self::layout::{LaidOut, Layout};
pub(crate) use self::survey::{Counts, Survey};
pub(crate) use self::tasks::{Cut, Tasks};
use crate::kernel::Variant;

/// Tensor cores cut off what they add: up to 1.25 · 2⁻²³ of the sum for each product, on a V100.
/// So many products in one accumulator lose 3.1e-4, and rounding leaves 5.3e-4 of f16's bound.
pub(crate) const MOST_TRUNCATED_PRODUCTS: u32 = 2048;

/// A's rows in one of the formats.
#[derive(Clone)]
pub(crate) enum Packing {
    /// `csr`: each row by itself.
    Rows,
    /// `tiles`: these windows, condensed.
    Windows(Arc<Grouping>),
    /// `vbr`: these blocks, cut into slabs.
    Slabs(Arc<VbrLayout>),
}

/// Rows that a kernel multiplies together.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub(crate) rows: &'a [u32],
    /// For a slab, the block row that it is a part of.
    pub(crate) group: u32,
}

impl Packing {
    pub(crate) fn grouping(&self) -> Option<&Grouping> {
        match self {
            Self::Rows => None,
            Self::Windows(grouping) => Some(grouping),
            Self::Slabs(layout) => Some(layout.grouping()),
        }
    }

    /// The same groups, for another pattern of the same shape.
    pub(crate) fn renewed(&self, a: &Sparsity) -> Result<Self> {
        match self {
            Self::Slabs(layout) => Ok(Self::Slabs(layout.renewed(a)?.into())),
            _ => Ok(self.clone()),
        }
    }

    /// What `run` would take. `marks` is scratch space that it leaves zero.
    pub(crate) fn count(&self, a: &Sparsity, run: Run, marks: &mut Vec<u64>) -> Counts {
        match self {
            Self::Rows => rows::count(a, run.rows[0]),
            Self::Windows(_) => windows::count(a, run.rows, marks),
            Self::Slabs(layout) => slabs::count(a, layout, run),
        }
    }

    /// Appends `run` to `bundle`.
    fn pack(&self, a: &Sparsity, run: Run, variant: &Variant, bundle: &mut Bundle) {
        match self {
            Self::Rows => rows::pack(a, run.rows[0], variant, bundle),
            Self::Windows(_) => windows::pack(a, run.rows, variant, bundle),
            Self::Slabs(layout) => slabs::pack(a, layout, run, variant, bundle),
        }
    }
}

/// The sizes and limits of a packing, for one kernel.
#[derive(Clone, Copy)]
pub(crate) struct Form {
    pub(crate) step_words: u32,
    /// If a step's first word says where its values start: the bytes that it counts in.
    pub(crate) value_unit: Option<u32>,
    /// The most bytes that one of [`Counts::values`] takes.
    pub(crate) value_bytes: u32,
    /// What the values are rounded to.
    pub(crate) stored: Precision,
    /// The most tasks that can add their sums within a block: a power of two.
    pub(crate) largest_team: u32,
    /// The most steps in a task whose sums stay within the error bound.
    pub(crate) longest_task: u32,
}

impl Form {
    pub(crate) fn of(variant: &Variant) -> Self {
        match variant.shape.format() {
            Format::Tiles => windows::form(variant),
            Format::Vbr => slabs::form(variant),
            _ => rows::form(variant),
        }
    }
}

/// `count` as the kernels hold it. They add to such numbers, so the top bit stays free.
pub(crate) fn index(count: usize, what: &str) -> Result<u32> {
    i32::try_from(count).map(i32::cast_unsigned).map_err(|_| {
        let cause = format!("the matrix has {count} {what}, past the GPU's limit of {}", i32::MAX);
        Error::new(ErrorKind::Range, cause, "cut the matrix into parts")
    })
}
