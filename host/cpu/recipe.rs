//! How A is stored, apart from its values: what a plan keeps in order to take new ones.

use std::sync::Arc;

use spblock_core::format::vbr::VbrLayout;
use spblock_core::matrix::{Csr, Sparsity};
use spblock_core::{Element, Format, Result};

use crate::borrowed::Borrowed;
use crate::checked::Operand;
use crate::kernel::{BLOCK_HEIGHT, TRIO_HEIGHT};
use crate::model::Costs;
use crate::packed::{Packed, RowSets, Shape};
use crate::pairs::PairUnit;

#[derive(Clone)]
pub(crate) enum Recipe {
    /// The CSR arrays as they are.
    Rows,
    /// Single rows, and any trios.
    Windows(Windows),
    /// These blocks; with a unit for them, in pairs.
    Vbr(Arc<VbrLayout>, Option<PairUnit>),
}

#[derive(Clone)]
pub(crate) struct Windows {
    pub sets: RowSets,
    /// The height of the tallest group that the sets were cut from. It is 1 for the format csr.
    pub tallest: usize,
    /// If given, rows stay together only where that is the cheaper by these costs.
    pub costs: Option<Costs>,
    /// Whether the sets are in an order that was found for the cache.
    pub ordered: bool,
    /// Whether they are stored for a narrow B.
    pub narrow: bool,
}

/// A, stored by a recipe.
pub(crate) enum Form<S> {
    Rows(Csr<S>),
    Packed(Packed<S>),
}

impl Recipe {
    pub fn format(&self) -> Format {
        match self {
            Self::Windows(Windows { tallest: 2.., .. }) => Format::Tiles,
            Self::Rows | Self::Windows(_) => Format::Csr,
            Self::Vbr(..) => Format::Vbr,
        }
    }

    /// The same choices and groups, for another pattern of the same shape.
    pub fn renewed(&self, a: &Sparsity) -> Result<Self> {
        match self {
            Self::Vbr(layout, pairs) => Ok(Self::Vbr(layout.renewed(a)?.into(), *pairs)),
            _ => Ok(self.clone()),
        }
    }

    pub fn kernel(&self) -> String {
        match (self, self.format()) {
            (Self::Vbr(_, Some(unit)), _) => {
                let modelled = if *unit == PairUnit::Model { "a model of " } else { "" };
                format!("GEMM on {BLOCK_HEIGHT} rows in registers, by {modelled}vdpbf16ps")
            }
            (_, Format::Tiles) => format!("windows of {TRIO_HEIGHT} rows in registers"),
            (_, Format::Vbr) => format!("GEMM on {BLOCK_HEIGHT} rows in registers"),
            (Self::Windows(Windows { narrow: true, .. }), _) => "quads of rows in registers".into(),
            _ => "one row in registers".into(),
        }
    }

    /// Returns A as stored, unless it stays as it is, and the blocking in figures.
    pub fn store<S: Element>(&self, a: &Csr<S>) -> Result<(Option<Form<S>>, String)> {
        Ok(match self {
            Self::Rows => (None, "none".into()),
            Self::Windows(windows) => {
                let Windows { sets, costs, narrow, .. } = windows;
                let keep = |rows: &[u32], buckets: &_| {
                    let cycles = costs.map(|costs| costs.together_and_apart(rows, buckets));
                    cycles.is_none_or(|[together, apart]| together < apart)
                };
                let packed = Packed::sparse(a, sets, &keep, *narrow)?;
                let figures = windows.figures(&packed);
                (Some(Form::Packed(packed)), figures)
            }
            Self::Vbr(layout, pairs) => {
                (Some(Form::Packed(Packed::blocks(a, layout, *pairs)?)), layout.to_string())
            }
        })
    }
}

impl Windows {
    fn figures<S>(&self, Packed { totals, .. }: &Packed<S>) -> String {
        let mut figures = "none".to_owned();
        if self.tallest > 1 {
            figures = format!("{} windows", totals.windows[Shape::Trio as usize]);
            if self.tallest > TRIO_HEIGHT {
                figures += &format!(" cut from groups of up to {} rows", self.tallest);
            }
            let reuse = totals.values.max(1) as f64 / totals.loads.max(1) as f64;
            let singles = [Shape::Row, Shape::Quad]
                .map(|shape| totals.windows[shape as usize] * shape.height());
            figures += &format!(", {} single rows, reuse {reuse:.2}", singles[0] + singles[1]);
        }
        if self.ordered {
            figures += "; ordered for the cache";
        }
        figures
    }
}

impl<S> Form<S> {
    pub fn operand(&self) -> Operand<'_, S> {
        match self {
            Self::Rows(a) => Operand::Rows(Borrowed::of(a)),
            Self::Packed(a) => Operand::Packed(a),
        }
    }

    pub fn is_paired(&self) -> bool {
        matches!(self, Self::Packed(a) if a.pairs.is_some())
    }

    /// Whether zeros pad the `nnz` entries so that a NaN or infinity in B spreads through them.
    pub fn spreads(&self, nnz: usize) -> bool {
        matches!(self, Self::Packed(a) if a.totals.values > nnz)
    }
}
