//! Variable block rows on WMMA.

use spblock_core::Format;
use spblock_model::Units;
use spblock_shared::layout::{SIDE, VbrMemory, WARP};

use super::{Block, Cost, Kernel, TileShape, Variant};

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
        // Without `cp.async`, A and B pass through registers.
        let (per_warp, per_warp_and_step, per_byte) =
            if variant.capability < 80 { (300, 15, [1.0, 2.5]) } else { (380, 35, [0.7, 1.3]) };
        let per_product = variant.tensor_instructions(true);
        cost(
            variant,
            memory(variant),
            Instructions { per_warp, per_warp_and_step, per_byte, per_product },
        )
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

/// The instructions of either `vbr` kernel, as the emulator counts them.
pub(super) struct Instructions {
    /// In each task.
    pub(super) per_warp: u32,
    pub(super) per_warp_and_step: u32,
    /// In each step, for a byte of the tile's width and for one of its height.
    pub(super) per_byte: [f64; 2],
    /// For a product of two 16 x 16 fragments.
    pub(super) per_product: u32,
}

/// The cost of either `vbr` kernel.
pub(super) fn cost(variant: &Variant, memory: VbrMemory, instructions: Instructions) -> Cost {
    let (VbrMemory { height, columns, .. }, bytes) = (memory, variant.bytes());
    let Instructions { per_warp, per_warp_and_step, per_byte: [across, down], per_product } =
        instructions;
    // Every warp loads its own fragments from shared memory, in wavefronts of 128 bytes.
    let (fragment, fragments_of_b) = (SIDE * SIDE * bytes, 2 * columns / SIDE);
    Cost {
        per_task: Units {
            instructions: f64::from(memory.warps() * per_warp + height * columns / 7),
            wavefronts: f64::from(height * columns / 16),
            l2_bytes: f64::from(8 * height),
            ..Units::NONE
        },
        per_step: Units {
            instructions: f64::from(memory.warps() * per_warp_and_step)
                + across * f64::from(columns * bytes)
                + down * f64::from(height * bytes),
            wavefronts: f64::from((1 + memory.warps_down) * fragments_of_b * fragment / 128),
            l2_bytes: 32.0,
            ..Units::NONE
        },
        per_value: Units {
            instructions: f64::from(per_product * columns / SIDE),
            wavefronts: f64::from((1 + memory.warps_across) * fragment / 128),
            flops: variant.flops(SIDE * SIDE * columns),
            l2_bytes: fragment.into(),
        },
        per_member: 0.0,
        round_trips: 2,
        free_steps: 0,
        past_l1: 0.9,
        through_l1: variant.capability < 80,
    }
}
