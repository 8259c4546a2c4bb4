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

    /// The cost model knows nothing of L1, so only a measurement can prefer it.
    fn is_candidate(&self, _: u32) -> bool {
        !self.through_l1
    }

    fn block(&self, variant: &Variant, _: u32) -> Block {
        let TileShape { height, columns, stages, .. } = variant.shape;
        let memory = TilesMemory::mma(height, columns, stages, variant.bytes());
        tiles::block(variant, memory.block_bytes())
    }

    fn cost(&self, variant: &Variant, _: &Block) -> Cost {
        // In tf32 each register of B is loaded and rounded by itself.
        let loads = if variant.bytes() == 2 { 1 } else { 12 };
        let instructions = Instructions {
            per_task: 230,
            entries_for_one: 5,
            per_step: 25,
            per_turn: 6 + loads + variant.shape.height / 8,
            per_slot: 12,
        };
        tiles::cost(variant, instructions)
    }
}
