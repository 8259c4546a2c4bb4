//! Condensed tiles on WMMA.

use spblock_core::Format;
use spblock_core::Precision;
use spblock_shared::layout::TilesMemory;

use super::tiles::{self, Instructions};
use super::{Block, Cost, Kernel, TileShape, Variant};

pub(super) struct TilesWmma;

impl Kernel for TilesWmma {
    fn name(&self) -> &'static str {
        "wmma"
    }

    fn entry_prefix(&self) -> &'static str {
        "tiles_wmma"
    }

    fn format(&self) -> Format {
        Format::Tiles
    }

    fn takes(&self, precision: Precision) -> bool {
        precision == Precision::F16
    }

    fn block(&self, variant: &Variant, _: u32) -> Block {
        tiles::block(variant, memory(variant).block_bytes())
    }

    fn cost(&self, variant: &Variant, _: &Block) -> Cost {
        tiles::cost(variant, instructions(variant))
    }
}

pub(super) fn memory(variant: &Variant) -> TilesMemory {
    let TileShape { height, columns, stages, .. } = variant.shape;
    TilesMemory::wmma(height, columns, stages)
}

pub(super) fn instructions(variant: &Variant) -> Instructions {
    let per_product = variant.tensor_instructions(true);
    Instructions {
        per_task: 185,
        entries_for_one: 20,
        per_stage: 18,
        per_product,
        per_turn: 10,
        per_slot: 15,
    }
}
