//! Condensed tiles on `mma.sync`.

use spblock_core::Format;
use spblock_shared::layout::TilesMemory;

use super::tiles::{self, Instructions};
use super::{Block, Cost, Kernel, TileShape, Variant};

pub(super) struct TilesMma {
    /// Whether gathered rows of B stay in the L1 cache.
    pub(super) through_l1: bool,
}

impl Kernel for TilesMma {
    fn name(&self) -> &'static str {
        if self.through_l1 { "mma_l1" } else { "mma" }
    }

    fn entry_prefix(&self) -> &'static str {
        if self.through_l1 { "tiles_mma_l1" } else { "tiles_mma" }
    }

    fn format(&self) -> Format {
        Format::Tiles
    }

    fn least_capability(&self) -> u32 {
        80
    }

    fn block(&self, variant: &Variant, _: u32) -> Block {
        let TileShape { height, columns, stages, .. } = variant.shape;
        let memory = TilesMemory::mma(height, columns, stages, variant.bytes());
        tiles::block(variant, memory.block_bytes())
    }

    fn cost(&self, variant: &Variant, _: &Block) -> Cost {
        let per_product = variant.tensor_instructions(false);
        // In tf32 each register of B is loaded and rounded by itself.
        let [per_task, entries_for_one, per_stage, per_turn, per_slot] =
            if variant.bytes() == 2 { [194, 8, 33, 12, 13] } else { [120, 6, 80, 19, 10] };
        let instructions =
            Instructions { per_task, entries_for_one, per_stage, per_product, per_turn, per_slot };
        // The records of the first stages come together. Each later one is waited for, since all share a scoreboard.
        let (free_steps, through_l1) = (variant.shape.stages.into(), self.through_l1);
        Cost { round_trips: 3, free_steps, through_l1, ..tiles::cost(variant, instructions) }
    }
}
