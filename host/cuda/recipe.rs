//! All that a plan settles on before it looks at values.

use std::sync::Arc;

use spblock_core::matrix::Sparsity;
use spblock_core::{Format, Precision, Result};

use crate::driver::Gpu;
use crate::kernel::convert::Pass;
use crate::kernel::{TileShape, Variant, bytes};
use crate::pack::{Packing, Survey};
use crate::schedule::Setting;

#[derive(Clone)]
pub(crate) struct Recipe {
    /// The type of B and C, named by its precision.
    pub(crate) storage: Precision,
    /// What the kernels multiply in.
    pub(crate) precision: Precision,
    /// The columns of B that the work is cut for.
    pub(crate) n: u32,
    /// Without it, all rows go to CUDA cores.
    pub(crate) on_tensor_cores: Option<Blocked>,
}

/// The rows that go to tensor cores.
#[derive(Clone)]
pub(crate) struct Blocked {
    pub(crate) shape: TileShape,
    pub(crate) packing: Packing,
    /// For each run, whether it goes to CUDA cores instead. Empty if none does.
    pub(crate) left_out: Vec<bool>,
}

/// The kernels of a launch, each with its rows. Together they have each row once.
pub(crate) type Parts = Vec<(Variant, Arc<Survey>)>;

impl Recipe {
    pub(crate) fn shape(&self) -> Option<TileShape> {
        self.on_tensor_cores.as_ref().map(|blocked| blocked.shape)
    }

    pub(crate) fn format(&self) -> Format {
        self.shape().map_or(Format::Csr, TileShape::format)
    }

    /// How B is measured, if it is scaled and rounded to fewer bytes.
    pub(crate) fn pass(&self) -> Option<Pass> {
        let in_registers = self.shape().is_some_and(TileShape::rounds_b);
        let pass = if in_registers { Pass::Measuring } else { Pass::Converting };
        (bytes(self.precision) < bytes(self.storage)).then_some(pass)
    }

    /// Whether a launch of its own must round B first.
    pub(crate) fn converts(&self) -> bool {
        self.pass() == Some(Pass::Converting)
    }

    /// What A or B is rounded to, if either is. The rows of A are then scaled to suit it.
    pub(crate) fn rounding(&self) -> Option<Precision> {
        (self.on_tensor_cores.is_some() || self.converts()).then_some(self.precision)
    }

    /// The same choices and groups, for another pattern of the same shape.
    pub(crate) fn renewed(&self, a: &Sparsity) -> Result<Self> {
        let mut recipe = self.clone();
        if let Some(blocked) = &mut recipe.on_tensor_cores {
            blocked.packing = blocked.packing.renewed(a)?;
        }
        Ok(recipe)
    }

    /// Surveys `a` anew. The candidate that a recipe came from has the same parts.
    pub(crate) fn parts(&self, gpu: &Gpu, a: &Sparsity) -> Result<Parts> {
        let csr = Variant::csr(gpu, self.precision);
        let of_rows = |rows| Result::<_>::Ok((csr, Survey::of_rows(a, rows)?.into()));
        let Some(Blocked { shape, packing, left_out }) = &self.on_tensor_cores else {
            return Ok(vec![of_rows((0..a.rows() as u32).collect())?]);
        };
        let variant = Variant::new(gpu, *shape, self.precision);
        let survey = Survey::of_groups(packing, a, shape.height as usize)?;
        if left_out.is_empty() {
            return Ok(vec![(variant, survey.into())]);
        }
        let (survey, rest) = survey.without(left_out);
        Ok(vec![(variant, survey.into()), of_rows(rest)?])
    }

    pub(crate) fn setting<'a>(
        &self,
        gpu: &'a Gpu,
        a: &'a Sparsity,
        used_rows: usize,
    ) -> Setting<'a> {
        Setting {
            gpu,
            a,
            n: self.n,
            used_rows: used_rows as u32,
            stored_bytes: bytes(self.storage),
        }
    }
}

/// The columns that hold a nonzero, ascending.
pub(crate) fn used_columns(a: &Sparsity) -> Vec<u32> {
    let mut used = vec![false; a.cols()];
    a.columns().iter().for_each(|&column| used[column as usize] = true);
    (0..).zip(used).filter_map(|(column, used)| used.then_some(column)).collect()
}
