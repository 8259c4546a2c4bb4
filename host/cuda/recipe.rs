//! All that a plan settles on before it looks at values.

use std::sync::Arc;

use super::driver::Gpu;
use super::kernel::convert::Pass;
use super::kernel::{TileShape, Variant, bytes};
use super::model::Model;
use super::pack::{Pattern, Survey};
use super::schedule::Setting;
use crate::blocking::{ColumnPartition, Grouping};
use crate::matrix::Sparsity;
use crate::{Format, Precision, Result};

#[derive(Clone)]
pub(super) struct Recipe {
    /// The type of B and C, named by its precision.
    pub(super) storage: Precision,
    /// What the kernels multiply in.
    pub(super) precision: Precision,
    /// The columns of B that the work is cut for.
    pub(super) n: u32,
    pub(super) partition: ColumnPartition,
    /// Without it, all rows go to CUDA cores.
    pub(super) on_tensor_cores: Option<Blocked>,
}

/// The rows that go to tensor cores.
#[derive(Clone)]
pub(super) struct Blocked {
    pub(super) shape: TileShape,
    pub(super) grouping: Arc<Grouping>,
    /// For each run, whether it goes to CUDA cores instead. Empty if none does.
    pub(super) left_out: Vec<bool>,
}

/// The kernels of a launch, each with its rows. Together they have each row once.
pub(super) type Parts = Vec<(Variant, Arc<Survey>)>;

impl Recipe {
    pub(super) fn shape(&self) -> Option<TileShape> {
        self.on_tensor_cores.as_ref().map(|blocked| blocked.shape)
    }

    pub(super) fn format(&self) -> Format {
        self.shape().map_or(Format::Csr, TileShape::format)
    }

    /// How B is measured, if it is scaled and rounded to fewer bytes.
    pub(super) fn pass(&self) -> Option<Pass> {
        let in_registers = self.shape().is_some_and(TileShape::rounds_b);
        let pass = if in_registers { Pass::Measuring } else { Pass::Converting };
        (bytes(self.precision) < bytes(self.storage)).then_some(pass)
    }

    /// Whether a launch of its own must round B first.
    pub(super) fn converts(&self) -> bool {
        self.pass() == Some(Pass::Converting)
    }

    /// What A or B is rounded to, if either is. The rows of A are then scaled to suit it.
    pub(super) fn rounding(&self) -> Option<Precision> {
        (self.on_tensor_cores.is_some() || self.converts()).then_some(self.precision)
    }

    pub(super) fn pattern<'a>(&'a self, sparsity: &'a Sparsity) -> Pattern<'a> {
        Pattern { sparsity, partition: &self.partition }
    }

    /// Surveys `a` anew. The candidate that a recipe came from has the same parts.
    pub(super) fn parts(&self, gpu: &Gpu, a: &Sparsity) -> Result<Parts> {
        let (a, csr) = (self.pattern(a), Variant::csr(gpu, self.precision));
        let of_rows =
            |rows| Result::<_>::Ok((csr, Survey::of_rows(csr.packing(), a, rows)?.into()));
        let Some(Blocked { shape, grouping, left_out }) = &self.on_tensor_cores else {
            return Ok(vec![of_rows((0..a.sparsity.rows() as u32).collect())?]);
        };
        let variant = Variant::new(gpu, *shape, self.precision);
        let survey = Survey::of_groups(variant.packing(), a, grouping, shape.height as usize)?;
        if left_out.is_empty() {
            return Ok(vec![(variant, survey.into())]);
        }
        let (survey, rest) = survey.without(left_out);
        Ok(vec![(variant, survey.into()), of_rows(rest)?])
    }

    pub(super) fn setting<'a>(&self, gpu: &'a Gpu, a: &Sparsity, used_rows: usize) -> Setting<'a> {
        let (model, stored_bytes) = (Model::of(gpu), bytes(self.storage));
        Setting { gpu, model, n: self.n, nnz: a.nnz(), used_rows: used_rows as u32, stored_bytes }
    }
}

/// The columns that hold a nonzero, ascending.
pub(super) fn used_columns(a: &Sparsity) -> Vec<u32> {
    let mut used = vec![false; a.cols()];
    a.columns().iter().for_each(|&column| used[column as usize] = true);
    (0..).zip(used).filter_map(|(column, used)| used.then_some(column)).collect()
}
