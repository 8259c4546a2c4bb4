//! Variable block rows on `mma.sync`.

use spblock_core::Format;
use spblock_shared::layout::VbrMemory;

use super::vbr_wmma::{self, Instructions};
use super::{Block, Cost, Kernel, TileShape, Variant};

pub(super) struct VbrMma;

impl Kernel for VbrMma {
    fn name(&self) -> &'static str {
        "vbr_mma"
    }

    fn entry_prefix(&self) -> &'static str {
        "vbr_mma"
    }

    fn format(&self) -> Format {
        Format::Vbr
    }

    fn least_capability(&self) -> u32 {
        80
    }

    fn block(&self, variant: &Variant, _: u32) -> Block {
        vbr_wmma::block(memory(variant))
    }

    fn cost(&self, variant: &Variant, _: &Block) -> Cost {
        // In tf32 each register of B is loaded and rounded by itself.
        let instructions = Instructions {
            per_warp: 535,
            per_warp_and_step: 0,
            per_byte: [if variant.bytes() == 2 { 1.2 } else { 1.6 }, 0.8],
            per_product: variant.tensor_instructions(false),
        };
        vbr_wmma::cost(variant, memory(variant), instructions)
    }
}

fn memory(variant: &Variant) -> VbrMemory {
    let TileShape { height, columns, stages, .. } = variant.shape;
    VbrMemory::mma(height, columns, stages, variant.bytes())
}
