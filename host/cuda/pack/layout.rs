//! All of a launch that depends only on where A's nonzeros are.

use std::sync::Arc;

use spblock_core::Result;
use spblock_core::matrix::Sparsity;
use spblock_model::Estimate;

use super::{Joins, Packed, Survey, Tasks};
use crate::driver::Gpu;
use crate::kernel::Variant;
use crate::recipe::{Parts, Recipe};
use crate::schedule::Schedule;

/// It is the same each time that it is made for one device, pattern and recipe.
pub(crate) struct Layout {
    pub(crate) parts: Vec<LaidOut>,
    pub(crate) joins: Joins,
    pub(crate) estimate: Estimate,
}

/// The rows of one kernel.
pub(crate) struct LaidOut {
    pub(crate) variant: Variant,
    pub(crate) survey: Arc<Survey>,
    pub(crate) packed: Packed,
    pub(crate) tasks: Tasks,
}

impl Layout {
    /// `surveys` are the parts of `recipe` for `a`, which uses so many `used_rows` of B.
    pub(crate) fn new(
        gpu: &Gpu,
        a: &Sparsity,
        (recipe, surveys): (&Recipe, Parts),
        used_rows: usize,
    ) -> Result<Self> {
        let Schedule { cuts, estimate, .. } =
            recipe.setting(gpu, a, used_rows).schedule(&surveys, recipe.pass());
        let mut parts = Vec::new();
        for ((variant, survey), cut) in surveys.into_iter().zip(cuts) {
            let packed = Packed::new(a, &survey, &variant)?;
            let tasks = Tasks::new(&survey, &packed, &variant, cut)?;
            parts.push(LaidOut { variant, survey, packed, tasks });
        }
        let joins = Joins::new(&Vec::from_iter(parts.iter().map(|part| &part.tasks)), a.rows())?;
        Ok(Self { parts, joins, estimate })
    }
}
