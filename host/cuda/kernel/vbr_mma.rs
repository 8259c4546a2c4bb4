//! Variable block rows on `mma.sync`.

use spblock_core::Format;
use spblock_shared::layout::VbrMemory;

use super::{Block, Cost, Kernel, TileShape, Variant, vbr_wmma};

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
        vbr_wmma::cost(variant, memory(variant), 2)
    }
}

fn memory(variant: &Variant) -> VbrMemory {
    let TileShape { height, columns, stages, .. } = variant.shape;
    VbrMemory::mma(height, columns, stages, variant.bytes())
}
