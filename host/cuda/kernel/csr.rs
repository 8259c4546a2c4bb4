//! CSR on CUDA cores. Its blocks also run within the launches of the `tiles` kernels.

use spblock_core::Format;
use spblock_core::Precision;
use spblock_model::Units;
use spblock_shared::layout::{BATCH, CHUNK, CSR_BLOCKS, CSR_SHARED_BYTES, ROW_LANES, WARP, WARPS};

use super::{Block, Cost, Kernel, TileShape, Variant};

/// Its tile is one row, and as wide as suits B.
pub(super) const SHAPE: TileShape =
    TileShape { kernel: &Csr, height: 1, columns: 0, stages: 1, blocks: CSR_BLOCKS };

struct Csr;

impl Kernel for Csr {
    fn name(&self) -> &'static str {
        "csr"
    }

    fn entry_prefix(&self) -> &'static str {
        "csr"
    }

    fn format(&self) -> Format {
        Format::Csr
    }

    fn takes(&self, _: Precision) -> bool {
        true
    }

    /// A narrow B takes fewer lanes for a task, and so more tasks in a block.
    fn block(&self, variant: &Variant, n: u32) -> Block {
        let (threads, per_lane) = (WARPS * WARP, 2 * CHUNK / variant.bytes().max(4));
        let lanes = n.div_ceil(per_lane).next_power_of_two().min(ROW_LANES);
        Block {
            threads,
            shared_bytes: CSR_SHARED_BYTES,
            tasks: threads / lanes,
            columns: lanes * per_lane,
        }
    }

    fn cost(&self, variant: &Variant, block: &Block) -> Cost {
        // The tasks of a warp issue their instructions together.
        let share = f64::from(WARPS) / f64::from(block.tasks);
        let per_entry = if variant.bytes() == 2 { 20 } else { 15 };
        Cost {
            per_task: Units {
                instructions: 125.0 * share,
                l2_bytes: 24.0,
                wavefronts: 5.0,
                ..Units::NONE
            },
            per_step: Units {
                instructions: f64::from(11 + BATCH * per_entry) * share,
                l2_bytes: f64::from(BATCH * (4 + variant.bytes().max(4))),
                ..Units::NONE
            },
            per_value: Units::NONE,
            per_member: 14.0,
            round_trips: 1,
            free_steps: 0,
            past_l1: 0.85,
            through_l1: true,
        }
    }
}
