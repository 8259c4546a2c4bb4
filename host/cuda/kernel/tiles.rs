//! What the `tiles` kernels have in common.

use spblock_shared::layout::{CHUNK, SIDE, WARP, WARPS, tiles_step};

use super::{Block, Cost, TileShape, Variant};
use crate::model::Units;

/// The instructions of one of these kernels, as the emulator counts them.
pub(super) struct Instructions {
    pub(super) per_task: u32,
    /// A task takes one more for so many entries of its tile.
    pub(super) entries_for_one: u32,
    pub(super) per_step: u32,
    /// For each chunk of B that a lane stages, with its multiplications.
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
    let Instructions { per_task, entries_for_one, per_step, per_turn, per_slot } = instructions;
    Cost {
        per_task: Units {
            instructions: f64::from(per_task + height * columns / entries_for_one),
            wavefronts: f64::from(height * columns / 16),
            bytes: f64::from(8 * height),
            ..Units::NONE
        },
        per_step: Units {
            instructions: f64::from(per_step + per_turn * turns + per_slot * slots),
            wavefronts: f64::from(9 * turns + 3 * slots),
            flops: variant.flops(height * SIDE * columns),
            bytes: f64::from(4 * tiles_step::words(height, bytes)),
        },
        per_value: Units { bytes: f64::from(bytes / 2 + 2), ..Units::NONE },
        steps_in_flight: stages,
    }
}
