//! Variable block rows on WMMA.

use spblock_core::Format;
use spblock_shared::layout::{SIDE, VbrMemory, WARP};

use super::{Block, Cost, Kernel, TileShape, Variant};
use crate::model::Units;

pub(super) struct VbrWmma;

impl Kernel for VbrWmma {
    fn name(&self) -> &'static str {
        "vbr"
    }

    fn entry_prefix(&self) -> &'static str {
        "vbr_wmma"
    }

    fn format(&self) -> Format {
        Format::Vbr
    }

    fn block(&self, variant: &Variant, _: u32) -> Block {
        block(memory(variant))
    }

    fn cost(&self, variant: &Variant, _: &Block) -> Cost {
        cost(variant, memory(variant), 1)
    }
}

fn memory(variant: &Variant) -> VbrMemory {
    let TileShape { height, columns, stages, .. } = variant.shape;
    VbrMemory::wmma(height, columns, stages, variant.bytes(), variant.capability >= 80)
}

/// The block of either `vbr` kernel.
pub(super) fn block(memory: VbrMemory) -> Block {
    let (threads, shared_bytes) = (memory.warps() * WARP, memory.block_bytes);
    Block { threads, shared_bytes, tasks: 1, columns: memory.columns }
}

/// The cost of either `vbr` kernel, which takes `instructions` for a product of 16-bit fragments.
pub(super) fn cost(variant: &Variant, memory: VbrMemory, instructions: u32) -> Cost {
    let (VbrMemory { height, columns, stages, .. }, bytes) = (memory, variant.bytes());
    // Every warp loads its own fragments from shared memory, in wavefronts of 128 bytes.
    let (fragment, fragments_of_b) = (SIDE * SIDE * bytes, 2 * columns / SIDE);
    let loads_of_b = memory.warps_down * fragments_of_b * if bytes == 2 { 1 } else { 24 };
    Cost {
        per_task: Units {
            instructions: f64::from(
                memory.warps() * (120 + 50 * memory.down) + height * columns / 10,
            ),
            wavefronts: f64::from(height * columns / 16),
            bytes: f64::from(8 * height),
            ..Units::NONE
        },
        per_step: Units {
            instructions: f64::from(
                65 * memory.warps() + (columns + height) * bytes * 3 / 4 + loads_of_b,
            ),
            wavefronts: f64::from((1 + memory.warps_down) * fragments_of_b * fragment / 128),
            bytes: 32.0,
            ..Units::NONE
        },
        per_value: Units {
            instructions: f64::from(
                (memory.warps_across + instructions * columns / SIDE) * bytes / 2,
            ),
            wavefronts: f64::from((1 + memory.warps_across) * fragment / 128),
            flops: variant.flops(SIDE * SIDE * columns),
            bytes: fragment.into(),
        },
        steps_in_flight: stages - 1,
    }
}
