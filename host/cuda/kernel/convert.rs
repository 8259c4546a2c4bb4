//! The kernel that rounds a B in f32 to 16 bits, and the blocks that only measure such a B.

use spblock_core::Precision;
use spblock_model::{Chain, Units};
use spblock_shared::layout::{CHUNK, WARP, WARPS, WIDE_WARPS};

use crate::driver::Gpu;
use crate::schedule::Blocks;

pub(crate) const SHARED_BYTES: u32 = WIDE_WARPS * CHUNK;
/// The rows of the copy are whole sectors of this many entries.
const SECTOR: u32 = 16;
/// The most columns of a row that one group of lanes converts.
const LONGEST_SPAN: u32 = 2048;
/// The blocks on each multiprocessor; they loop over the rest of B. One that only measures leaves
/// the rest of its multiprocessor to those that multiply.
const BLOCKS: u32 = 4;

pub(crate) fn entry(precision: Precision) -> String {
    format!("convert_{precision}")
}

/// The columns of the copy of a B that has `n`.
pub(crate) fn padded(n: u32) -> u32 {
    n.next_multiple_of(SECTOR)
}

/// How a launch covers the rows of B. Each is cut into equal *spans*, and a few lanes share one.
pub(crate) struct Grid {
    pub(crate) span: u32,
    pub(crate) spans: u32,
    pub(crate) items: u64,
    pub(crate) lanes: u32,
    pub(crate) blocks: u32,
    pub(crate) threads: u32,
    pass: Pass,
}

/// How a product goes over a B in f32 that it rounds to 16 bits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pass {
    /// A launch of its own measures B and makes a rounded copy.
    Converting,
    /// Further blocks of the launch that multiplies measure B.
    Measuring,
}

impl Grid {
    /// The blocks of a conversion on each multiprocessor.
    pub(crate) const RESIDENT: u32 = BLOCKS;

    pub(crate) fn new(gpu: &Gpu, pass: Pass, rows: u32, n: u32) -> Self {
        let threads = WARP * if pass == Pass::Converting { WIDE_WARPS } else { WARPS };
        let n = n.max(1);
        let span = padded(n.div_ceil(n.div_ceil(LONGEST_SPAN)));
        let spans = n.div_ceil(span);
        let items = u64::from(rows) * u64::from(spans);
        // Four chunks for each lane, but no run of less than 64 bytes if the row is longer.
        let lanes = (span / 16).max((span / 4).min(4)).next_power_of_two().min(WARP);
        let most = gpu.multiprocessors * if pass == Pass::Converting { BLOCKS } else { 1 };
        let blocks = items.div_ceil((threads / lanes).into()).clamp(1, most.into()) as u32;
        Self { span, spans, items, lanes, blocks, threads, pass }
    }

    pub(crate) fn blocks(&self) -> Blocks {
        let entry_bytes = if self.pass == Pass::Converting { 6.0 } else { 4.0 };
        let (blocks, warps) = (f64::from(self.blocks), f64::from(self.threads / WARP));
        let bytes = entry_bytes * self.items as f64 * f64::from(self.span);
        let passes =
            (self.items as f64 * f64::from(self.lanes) / (blocks * f64::from(self.threads))).ceil();
        let rounds = passes * f64::from(self.span.div_ceil(16 * self.lanes));
        // Handing in the findings takes a fence and an atomic, and the last block a load too.
        let chain = Chain { round_trips: rounds + 2.0, instructions: 45.0 + 190.0 * rounds };
        let instructions = blocks * warps * chain.instructions;
        Blocks {
            count: blocks,
            panels: 1.0,
            total: Units { l2_bytes: bytes, instructions, wavefronts: bytes / 72.0, flops: 0.0 },
            chains: chain * blocks,
            heaviest: chain + Chain { round_trips: 1.0, instructions: 50.0 },
            lightest: chain,
        }
    }
}
