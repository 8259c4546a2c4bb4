//! All of a launch that depends only on where A's nonzeros are.

use std::sync::Arc;

use super::{Joins, Packed, Survey, Tasks};
use crate::Result;
use crate::cuda::driver::Gpu;
use crate::cuda::kernel::Variant;
use crate::cuda::recipe::{Parts, Recipe};
use crate::matrix::Sparsity;

/// It is the same each time that it is made for one device, pattern and recipe.
pub(in crate::cuda) struct Layout {
    pub(in crate::cuda) parts: Vec<LaidOut>,
    pub(in crate::cuda) joins: Joins,
}

/// The rows of one kernel.
pub(in crate::cuda) struct LaidOut {
    pub(in crate::cuda) variant: Variant,
    pub(in crate::cuda) survey: Arc<Survey>,
    pub(in crate::cuda) packed: Packed,
    pub(in crate::cuda) tasks: Tasks,
}

impl Layout {
    /// `surveys` are the parts of `recipe` for `a`, which uses so many `used_rows` of B.
    pub(in crate::cuda) fn new(
        gpu: &Gpu,
        a: &Sparsity,
        (recipe, surveys): (&Recipe, Parts),
        used_rows: usize,
    ) -> Result<Self> {
        let cuts = recipe.setting(gpu, a, used_rows).schedule(&surveys).cuts;
        let mut parts = Vec::new();
        for ((variant, survey), cut) in surveys.into_iter().zip(cuts) {
            let packed = Packed::new(recipe.pattern(a), &survey, &variant)?;
            let tasks = Tasks::new(&survey, &packed, &variant, cut)?;
            parts.push(LaidOut { variant, survey, packed, tasks });
        }
        let joins = Joins::new(&Vec::from_iter(parts.iter().map(|part| &part.tasks)), a.rows())?;
        Ok(Self { parts, joins })
    }
}
