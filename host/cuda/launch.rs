//! Enqueuing a product. Nothing here allocates or waits, and nothing on the host tells one product
//! from the next, so a CUDA graph can capture and replay it.

use cust::sys::{self, CUstream};
use spblock_core::{Element, Error, ErrorKind, Format, Result};
use spblock_shared::arguments::{
    Conversion, Dense, Divisor, Global, Input, MeasuredProduct, Output, Part, Product,
};
use spblock_shared::range::log2;

use crate::driver::Doing;
use crate::kernel::bytes;
use crate::kernel::convert::Grid;
use crate::module::Loaded;
use crate::resident::{Resident, ResidentPart};
use crate::scaling::scaled;
use crate::workspace::Workspace;

/// The most blocks in a grid, and the most pieces of rows in a conversion.
const GRID_LIMIT: u64 = i32::MAX as u64;

/// C = αAB + βC, on the device. `S` is the type of the sums.
#[derive(Clone, Copy)]
pub(crate) struct Operands<S> {
    pub(crate) alpha: S,
    pub(crate) b: Dense,
    pub(crate) beta: S,
    pub(crate) c: Dense,
}

impl Resident {
    /// Fails if a B of `n` columns would take a larger grid than a device allows.
    pub(crate) fn check_grids(&self, n: u32) -> Result<()> {
        let (items, further) = self.pass_grid(n).map_or((0, 0), |grid| (grid.items, grid.blocks));
        let blocks = self.parts.iter().map(|part| part.grid(n).1).sum::<u64>() + u64::from(further);
        if items.max(blocks) <= GRID_LIMIT {
            return Ok(());
        }
        let cause = format!("a product with {n} columns takes more than {GRID_LIMIT} blocks");
        Err(Error::new(ErrorKind::Range, cause, "multiply fewer columns at a time"))
    }

    /// Enqueues a product or, without `converting`, only its main launch once more.
    ///
    /// # Safety
    /// The context is current. `S` is the type that the matrix was packed from. The workspace
    /// suits the matrix, and C is not empty. B and C are valid for `n` columns of the matrix's
    /// shape in the recipe's storage, and do not overlap. All of that memory lives, and nothing
    /// else writes it or reads C, until the stream has done the work.
    pub(crate) unsafe fn enqueue<S: Element>(
        &self,
        operands: Operands<S>,
        converting: bool,
        workspace: &mut Workspace,
        stream: CUstream,
    ) -> Result<()> {
        let product = self.product(operands, workspace);
        let blocks = product.on_tensor_cores.blocks + product.on_cuda_cores.blocks;
        let threads = self.parts[0].variant.block(workspace.n).threads;
        // SAFETY: the workspace holds the findings and any copy of B, which `Needs` has sized for
        // these rows and `n`. `pack` has made the tasks for this kernel from a checked matrix, so
        // that they name only rows of B, C and the partial sums, which the caller vouches for.
        unsafe {
            match (self.pass_over(operands.b, workspace), &self.converter) {
                (Some((grid, measuring)), None) => {
                    let job = MeasuredProduct { product, measuring };
                    return launch(&self.code, (blocks + grid.blocks, threads), &job, stream);
                }
                (Some((grid, job)), Some(converter)) if converting => {
                    launch(converter, (grid.blocks, grid.threads), &job, stream)?;
                }
                _ => {}
            }
            launch(&self.code, (blocks, threads), &product, stream)
        }
    }

    /// The pass that measures `b`, if there is one. The workspace notes what `b` is held to.
    fn pass_over(&self, b: Dense, workspace: &mut Workspace) -> Option<(Grid, Conversion)> {
        let (n, grid, tolerance) = (workspace.n, self.pass_grid(workspace.n)?, self.tolerance?);
        let job = Conversion {
            source: b,
            target: workspace.converted(),
            rows: Global::at(self.listed_rows.address()),
            findings: workspace.findings(),
            limits: tolerance.limits(grid.span.min(n)),
            items: grid.items as u32,
            spans: Divisor::new(grid.spans),
            span: grid.span,
            n,
            lanes_log2: grid.lanes.ilog2(),
        };
        workspace.held_to = Some((job.limits, tolerance.allows_zero_rows()));
        Some((grid, job))
    }

    fn product<S: Element>(
        &self,
        Operands { alpha, b, beta, c }: Operands<S>,
        workspace: &Workspace,
    ) -> Product<S> {
        let (alpha, alpha_exponent) =
            if self.tolerance.is_some() { split(alpha) } else { (alpha, 0) };
        let part = |on_cuda_cores: bool| {
            let is_it = |part: &&ResidentPart| {
                (part.variant.shape.format() == Format::Csr) == on_cuda_cores
            };
            self.parts.iter().find(is_it).map_or(NO_PART, |part| part.arguments(workspace.n))
        };
        Product {
            on_tensor_cores: part(false),
            on_cuda_cores: part(true),
            b: match self.converter {
                Some(_) => Input {
                    matrix: workspace.converted(),
                    original: b,
                    exponent: workspace.exponent(),
                },
                None => Input { matrix: b, original: b, exponent: Global::at(0) },
            },
            output: Output {
                c,
                partials: workspace.partials(),
                joins: Global::at(self.joins.address()),
                arrivals: workspace.arrivals(),
                alpha,
                beta,
                alpha_exponent,
                join_count: self.join_count,
                n: workspace.n,
                c_like_b: (bytes(self.recipe.storage) == 2).into(),
            },
        }
    }

    fn pass_grid(&self, n: u32) -> Option<Grid> {
        Some(Grid::new(&self.gpu, self.recipe.pass()?, self.used_rows.len() as u32, n))
    }
}

const NO_PART: Part = Part {
    tasks: Global::at(0),
    destinations: Global::at(0),
    steps: Global::at(0),
    values: 0,
    task_count: 0,
    blocks: 0,
    blocks_per_panel: Divisor::new(1),
    lanes_log2: 0,
};

impl ResidentPart {
    /// The blocks for one panel, and for all.
    fn grid(&self, n: u32) -> (u32, u64) {
        let block = self.variant.block(n);
        let per_panel = self.task_count.div_ceil(block.tasks);
        (per_panel, u64::from(per_panel) * u64::from(n.div_ceil(block.columns)))
    }

    fn arguments(&self, n: u32) -> Part {
        let ((per_panel, blocks), block) = (self.grid(n), self.variant.block(n));
        Part {
            tasks: Global::at(self.tasks.address()),
            destinations: Global::at(self.destinations.address()),
            steps: Global::at(self.steps.address()),
            values: self.values.address(),
            task_count: self.task_count,
            blocks: blocks as u32,
            blocks_per_panel: Divisor::new(per_panel.max(1)),
            lanes_log2: (block.threads / block.tasks).ilog2(),
        }
    }
}

/// α as a factor from 1 to 2 and a power of two, if it is finite and not zero.
fn split<S: Element>(alpha: S) -> (S, i32) {
    let magnitude = (alpha.as_f64() as f32).abs();
    let exponent =
        if magnitude > 0.0 && magnitude.is_finite() { log2(magnitude.to_bits()) } else { 0 };
    (S::nearest(scaled(alpha, exponent).into()), exponent)
}

/// # Safety
/// `parameter` is the kernel's parameter, and meets its contract for this grid and block.
pub(crate) unsafe fn launch<P>(
    code: &Loaded,
    (blocks, threads): (u32, u32),
    parameter: &P,
    stream: CUstream,
) -> Result<()> {
    let mut parameters = [std::ptr::from_ref(parameter).cast_mut().cast()];
    let (function, shared, extra) =
        (code.function().to_raw(), code.shared_bytes, std::ptr::null_mut());
    // SAFETY: the driver only reads the parameter; the caller vouches for the rest.
    unsafe {
        sys::cuLaunchKernel(
            function,
            blocks,
            1,
            1,
            threads,
            1,
            1,
            shared,
            stream,
            parameters.as_mut_ptr(),
            extra,
        )
    }
    .doing("running a kernel")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_divisor_divides_as_the_operator_does() {
        let edges = (0..31).flat_map(|bit| {
            [(1 << bit) + 1, 1 << bit, (2 << bit) - 1, 7 * (1 << bit) / 8 + 1]
                .map(|x: u64| x as u32)
        });
        for value in edges.clone() {
            let last_multiple = i32::MAX as u32 / value * value;
            for number in edges.clone().chain([0, last_multiple, last_multiple - 1]) {
                assert_eq!(Divisor::new(value).divide(number), (number / value, number % value));
            }
        }
    }
}
