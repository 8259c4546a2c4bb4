//! The kernels as the host knows them: one file for each, behind one trait.

pub(crate) mod convert;
mod csr;
mod shape;
mod tiles;
mod tiles_mma;
mod tiles_wmma;
mod tiles_wmma_f32;
mod vbr_mma;
mod vbr_wmma;

use spblock_core::Format;
use spblock_core::{Error, ErrorKind, Precision, Result};

pub use self::shape::{TileShape, tile_shapes};
use spblock_model::Units;

use crate::driver::Gpu;

/// Every kernel that the table of tile shapes may name.
const ON_TENSOR_CORES: &[&dyn Kernel] = &[
    &tiles_mma::TilesMma { through_l1: false },
    &tiles_mma::TilesMma { through_l1: true },
    &tiles_wmma::TilesWmma,
    &tiles_wmma_f32::TilesWmmaF32,
    &vbr_wmma::VbrWmma,
    &vbr_mma::VbrMma,
];

/// A kernel that multiplies. Its device code is the file of the same name in kernels-rs.
pub(crate) trait Kernel: Sync {
    /// Its name in the table of tile shapes, and in the names of its shapes.
    fn name(&self) -> &'static str;

    /// How the names of its entries start.
    fn entry_prefix(&self) -> &'static str;

    /// How it wants A laid out.
    fn format(&self) -> Format;

    /// The lowest compute capability that runs it.
    fn least_capability(&self) -> u32 {
        70
    }

    /// Whether it multiplies in `precision`, where the device has that.
    fn takes(&self, precision: Precision) -> bool {
        is_narrow(precision)
    }

    /// Whether it takes only a B in f32, and scales and rounds that to 16 bits itself. Its launch
    /// then has further blocks, which measure B.
    fn rounds_b(&self) -> bool {
        false
    }

    /// Its block, for a B of `n` columns. Only the grid may depend on `n`.
    fn block(&self, variant: &Variant, n: u32) -> Block;

    /// What its tasks cost, for the estimate.
    fn cost(&self, variant: &Variant, block: &Block) -> Cost;
}

/// A kernel with all that its code depends on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Variant {
    pub(crate) shape: TileShape,
    /// What it multiplies in.
    pub(crate) precision: Precision,
    pub(crate) capability: u32,
}

/// What one thread block takes and covers.
#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub(crate) threads: u32,
    pub(crate) shared_bytes: u32,
    pub(crate) tasks: u32,
    /// The width of a panel of B.
    pub(crate) columns: u32,
}

/// A linear model of one task's work on one panel, apart from the bytes of B and C. The numbers follow
/// the emulator's counts: tests/gpu/estimates.rs fails if a kernel drifts from them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub(crate) per_task: Units,
    pub(crate) per_step: Units,
    /// For each of the packing's values: a nonzero, or a fragment.
    pub(crate) per_value: Units,
    /// The instructions with which a warp adds in each further task of its team, if one warp adds all.
    pub(crate) per_member: f64,
    /// A warp waits for global memory so many times, and once more for each step past `free_steps`.
    pub(crate) round_trips: u64,
    pub(crate) free_steps: u64,
    /// The share of those waits that L1 does not shorten.
    pub(crate) past_l1: f64,
    /// Whether it reads B through L1.
    pub(crate) through_l1: bool,
}

impl Variant {
    pub(crate) fn new(gpu: &Gpu, shape: TileShape, precision: Precision) -> Self {
        Self { shape, precision, capability: gpu.capability }
    }

    /// The kernel on CUDA cores.
    pub(crate) fn csr(gpu: &Gpu, precision: Precision) -> Self {
        // tf32 is held as f32, and CUDA cores have no use for rounding it.
        let precision = if precision == Precision::Tf32 { Precision::F32 } else { precision };
        Self::new(gpu, csr::SHAPE, precision)
    }

    pub(crate) fn entry(&self) -> String {
        let TileShape { kernel, height, columns, stages, blocks } = self.shape;
        match (kernel.entry_prefix(), self.precision) {
            (prefix, precision) if self.shape == csr::SHAPE => format!("{prefix}_{precision}"),
            (prefix, precision) => {
                format!("{prefix}_{height}x{columns}_s{stages}_b{blocks}_{precision}")
            }
        }
    }

    pub(crate) fn block(&self, n: u32) -> Block {
        self.shape.kernel.block(self, n)
    }

    /// The bytes of an entry of B, as it is gathered.
    pub(crate) fn gathered_bytes(&self) -> u32 {
        if self.shape.rounds_b() { bytes(Precision::F32) } else { self.bytes() }
    }

    /// The bytes of an entry of B, as it is multiplied.
    pub(crate) fn bytes(&self) -> u32 {
        bytes(self.precision)
    }

    /// The machine instructions for a product of two 16 x 16 fragments, by WMMA or by `mma.sync`.
    fn tensor_instructions(&self, by_wmma: bool) -> u32 {
        match self.capability {
            ..75 => 16,
            75..80 => 4,
            _ if by_wmma && self.bytes() == 4 => 8,
            _ => self.bytes(),
        }
    }

    /// The arithmetic of `multiply_adds` on tensor cores, which do half as many in tf32.
    fn flops(&self, multiply_adds: u32) -> f64 {
        f64::from(multiply_adds * self.bytes())
    }
}

/// The compute capability, times ten, of the device of a new plan.
pub fn capability() -> Result<u32> {
    Ok(Gpu::open()?.capability)
}

pub fn check_precision(gpu: &Gpu, precision: Precision) -> Result<()> {
    if gpu.capability >= 80 || !matches!(precision, Precision::Bf16 | Precision::Tf32) {
        return Ok(());
    }
    let Gpu { name, capability, .. } = gpu;
    let cause = format!("{precision} needs sm_80 or later, and {name} is sm_{capability}");
    Err(Error::new(ErrorKind::Unsupported, cause, "use precision f16 or f32"))
}

/// Whether tensor cores multiply in `precision`.
pub(crate) fn is_narrow(precision: Precision) -> bool {
    !matches!(precision, Precision::F32 | Precision::F64)
}

/// The bytes of one value.
pub fn bytes(precision: Precision) -> u32 {
    match precision {
        Precision::F16 | Precision::Bf16 => 2,
        Precision::F64 => 8,
        _ => 4,
    }
}
