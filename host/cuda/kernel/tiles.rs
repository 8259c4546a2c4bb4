//! What the `tiles` kernels have in common.

use spblock_model::Units;
use spblock_shared::layout::{CHUNK, SIDE, WARP, WARPS, tiles_step};

use super::{Block, Cost, TileShape, Variant};

/// The instructions of one of these kernels, as the emulator counts them.
pub(super) struct Instructions {
    pub(super) per_task: u32,
    /// A task takes one more for so many entries of its tile.
    pub(super) entries_for_one: u32,
    /// And so many for each stage.
    pub(super) per_stage: u32,
    /// For a product of two 16 x 16 fragments.
    pub(super) per_product: u32,
    /// For each chunk of B that a lane stages.
    pub(super) per_turn: u32,
    /// For each register of A that a lane stages.
    pub(super) per_slot: u32,
}

pub(super) fn block(variant: &Variant, shared_bytes: u32) -> Block {
    Block { threads: WARPS * WARP, shared_bytes, tasks: WARPS, columns: variant.shape.columns }
}

pub(super) fn cost(variant: &Variant, instructions: Instructions) -> Cost {
    let (TileShape { height, columns, stages, .. }, bytes) = (variant.shape, variant.bytes());
    let (turns, slots) = (SIDE * columns * bytes / CHUNK / WARP, tiles_step::slots(height, bytes));
    let Instructions { per_task, entries_for_one, per_stage, per_product, per_turn, per_slot } =
        instructions;
    Cost {
        per_task: Units {
            instructions: f64::from(
                per_task + height * columns / entries_for_one + per_stage * stages,
            ),
            wavefronts: f64::from(12 + height * columns / 18),
            l2_bytes: f64::from(8 * height),
            ..Units::NONE
        },
        per_step: Units {
            instructions: f64::from(
                per_product * height * columns / (SIDE * SIDE)
                    + per_turn * turns
                    + per_slot * slots,
            ),
            wavefronts: f64::from(2 + 9 * turns + 5 * slots),
            flops: variant.flops(height * SIDE * columns),
            l2_bytes: f64::from(4 * tiles_step::words(height, bytes)),
        },
        per_value: Units { l2_bytes: f64::from(bytes / 2 + 2), ..Units::NONE },
        per_member: 0.0,
        round_trips: 2,
        free_steps: 0,
        past_l1: 0.9,
        through_l1: true,
    }
}
