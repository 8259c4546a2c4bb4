//! Condensed tiles on WMMA, for a B in f32 that is rounded in registers.

use spblock_core::Format;
use spblock_core::Precision;

use super::tiles::{self, Instructions};
use super::{Block, Cost, Kernel, Variant, bytes, tiles_wmma};

pub(super) struct TilesWmmaF32;

impl Kernel for TilesWmmaF32 {
    fn name(&self) -> &'static str {
        "wmma_f32"
    }

    fn entry_prefix(&self) -> &'static str {
        "tiles_wmma_f32"
    }

    fn format(&self) -> Format {
        Format::Tiles
    }

    fn takes(&self, precision: Precision) -> bool {
        bytes(precision) == 2
    }

    fn rounds_b(&self) -> bool {
        true
    }

    fn block(&self, variant: &Variant, _: u32) -> Block {
        tiles::block(variant, tiles_wmma::memory(variant).rounding_block_bytes())
    }

    /// A task finds its scale and agrees on it with its team. Each entry of B is measured, scaled
    /// and rounded.
    fn cost(&self, variant: &Variant, _: &Block) -> Cost {
        let plain = tiles_wmma::instructions(variant);
        let (per_task, per_turn) = (plain.per_task + 14, plain.per_turn + 41);
        tiles::cost(variant, Instructions { per_task, per_turn, ..plain })
    }
}
