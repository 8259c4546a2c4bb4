//! A matrix on the device, with the kernels that multiply it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use spblock_core::matrix::Csr;
use spblock_core::{Element, Format, Precision, Result};

use crate::driver::{Buffer, Gpu};
use crate::kernel::{TileShape, Variant, convert};
use crate::module::Loaded;
use crate::pack::{LaidOut, Layout};
use crate::recipe::{Parts, Recipe, used_columns};
use crate::scaling::{Tolerance, row_exponents};

/// All that a product needs apart from B, C and a workspace.
pub struct Resident {
    pub(crate) recipe: Recipe,
    /// The planner's own, for one warm product with as many columns as the plan was made for.
    pub estimate: spblock_model::Estimate,
    /// The rows and columns of A.
    pub(crate) shape: (usize, usize),
    /// The rows on tensor cores, if any, and then those on CUDA cores, if any. The first sets the
    /// kernel.
    pub(crate) parts: Vec<ResidentPart>,
    pub(crate) code: Arc<Loaded>,
    pub(crate) joins: Buffer,
    pub(crate) join_count: u32,
    pub(crate) partial_rows: u32,
    /// The rows of B that A uses, ascending.
    pub(crate) used_rows: Vec<u32>,
    /// Tells this pattern from others.
    pub(crate) used_rows_hash: u64,
    /// Present if A or B is rounded to less than f32.
    pub(crate) tolerance: Option<Tolerance>,
    pub(crate) converter: Option<Arc<Loaded>>,
    /// The used rows, for the pass that measures B. Empty if there is none, or if A uses all.
    pub(crate) listed_rows: Buffer,
    pub(crate) gpu: Arc<Gpu>,
}

/// The rows that one kernel multiplies.
pub(crate) struct ResidentPart {
    pub(crate) variant: Variant,
    pub(crate) task_count: u32,
    pub(crate) tasks: Buffer,
    pub(crate) destinations: Buffer,
    pub(crate) steps: Buffer,
    pub(crate) values: Buffer,
}

impl Resident {
    /// Packs `a` by `recipe`, and waits until it is on the device.
    pub(crate) fn new<T: Element>(gpu: &Arc<Gpu>, a: &Csr<T>, recipe: Recipe) -> Result<Self> {
        let (parts, used_rows) = (recipe.parts(gpu, a.sparsity())?, used_columns(a.sparsity()));
        Self::surveyed(gpu, a, (recipe, parts), used_rows)
    }

    /// As [`Self::new`], for a caller who has the recipe's parts and the columns that `a` uses.
    pub(crate) fn surveyed<T: Element>(
        gpu: &Arc<Gpu>,
        a: &Csr<T>,
        (recipe, surveys): (Recipe, Parts),
        used_rows: Vec<u32>,
    ) -> Result<Self> {
        let pattern = a.sparsity();
        let Layout { parts: laid_out, mut joins, estimate } =
            Layout::new(gpu, pattern, (&recipe, surveys), used_rows.len())?;
        let exponents = row_exponents(a, recipe.rounding());
        joins.scale(&exponents);

        let mut parts = Vec::new();
        for (LaidOut { variant, survey, packed, tasks }, destinations) in
            laid_out.into_iter().zip(&joins.destinations)
        {
            let mut values = gpu.allocate(packed.value_bytes as u128, "storing the values of A")?;
            values.write(&packed.values(a, &survey, &exponents))?;
            parts.push(ResidentPart {
                variant,
                task_count: tasks.count,
                tasks: gpu.upload(&tasks.words, "the list of tasks")?,
                destinations: gpu.upload(destinations, "the list of tasks")?,
                steps: gpu.upload(&packed.words, "the columns of A")?,
                values,
            });
        }

        let main = parts[0].variant;
        let converter = recipe
            .converts()
            .then(|| gpu.load(&convert::entry(recipe.precision), convert::SHARED_BYTES));
        let lists_rows = recipe.pass().is_some() && used_rows.len() < pattern.cols();
        let listed_rows =
            gpu.upload(if lists_rows { &used_rows[..] } else { &[] }, "the columns of A")?;
        let resident = Self {
            shape: (pattern.rows(), pattern.cols()),
            parts,
            code: gpu.load(&main.entry(), main.block(1).shared_bytes)?,
            joins: gpu.upload(&joins.joins, "the list of split rows")?,
            join_count: joins.joins.len() as u32,
            partial_rows: joins.partial_rows,
            used_rows_hash: BuildHasherDefault::<DefaultHasher>::new().hash_one(&used_rows),
            used_rows,
            tolerance: tolerance(&recipe, a, &exponents),
            converter: converter.transpose()?,
            listed_rows,
            estimate,
            recipe,
            gpu: gpu.clone(),
        };
        gpu.wait_for_copies()?;
        Ok(resident)
    }

    /// Notes what the values of `a`, which the device now has, ask of B.
    pub(crate) fn judge_values<T: Element>(&mut self, a: &Csr<T>) {
        self.tolerance = tolerance(&self.recipe, a, &row_exponents(a, self.recipe.rounding()));
    }

    /// The entry, the threads and the dynamic shared bytes of the launch that multiplies.
    pub fn main_kernel(&self) -> (String, u32, u32) {
        let (variant, block) = (self.parts[0].variant, self.parts[0].variant.block(1));
        (variant.entry(), block.threads, block.shared_bytes)
    }

    /// The tile shape, unless all rows go to CUDA cores.
    pub fn shape(&self) -> Option<TileShape> {
        self.recipe.shape()
    }

    pub fn is_one_launch(&self) -> bool {
        self.converter.is_none()
    }

    /// The kernels in words.
    pub(crate) fn describe(&self) -> String {
        let Recipe { precision, .. } = self.recipe;
        match (self.recipe.shape(), self.parts.len()) {
            (None, _) => format!("csr on CUDA cores, reading B in {precision}"),
            (Some(shape), 1) => format!("{shape} on tensor cores in {precision}"),
            (Some(shape), _) => {
                format!("{shape} on tensor cores in {precision}, and csr on CUDA cores")
            }
        }
    }
}

fn tolerance<T: Element>(recipe: &Recipe, a: &Csr<T>, exponents: &[i32]) -> Option<Tolerance> {
    let precision = recipe.rounding()?;
    let stored = if recipe.format() == Format::Csr { Precision::F32 } else { precision };
    Some(Tolerance::new(a, exponents, stored, precision))
}
