//! A warp's task in a `tiles` kernel, apart from B: its steps, its values of A, and the way to C.
//!
//! A warp multiplies one window, or a piece of one, by one panel of B. The pieces of a window that
//! lie in one block form a team. [`tiles_step`] says what a step holds.

use core::marker::PhantomData;

use crate::epilogue::{Epilogue, Staged};
use crate::intrinsics::memory::{Shared, Strided};
use crate::intrinsics::opaque;
use crate::intrinsics::thread::sync_threads;
use crate::intrinsics::warp::{lane_id, sync_warp, warp_id};
use crate::number::Number;
use crate::record::{Step, Steps};
use crate::shared::arguments::{Destination, Global, Part};
use crate::shared::layout::{TilesMemory, WARPS, tiles_step};
use crate::tiles::Tile;

/// Its unsafe methods are for all 32 lanes together.
pub struct Seat<T> {
    pub steps: Steps,
    /// The warp's own shared memory.
    pub memory: Shared,
    /// The warp's index in its block, and in its team.
    pub warp: u32,
    pub rank: u32,
    /// Where the panel starts.
    pub first_column: u32,
    /// Each member of the team writes so many of the window's rows.
    rows: u32,
    /// The fields of [`Self::destination`]. As one value, LLVM would put them together at once, and
    /// so wait for their load before the first step.
    destination: (u32, i32),
    values: Global<u32>,
    tile: PhantomData<T>,
}

impl<T: Tile> Seat<T> {
    pub const SLOTS: u32 = tiles_step::slots(T::LAYOUT.height, T::Number::BYTES);

    /// # Safety
    /// `block` must be one of `part`, which was packed for `T`.
    #[inline(always)]
    pub unsafe fn take(part: &Part, block: u32) -> Self {
        let TilesMemory { height, columns, warp_bytes, .. } = T::LAYOUT;
        let ((panel, block), warp) = (part.blocks_per_panel.divide(block), warp_id());
        let (index, first_column) = (block * WARPS + warp, panel * columns);
        let steps = Steps::of_task(part, index, tiles_step::words(height, T::Number::BYTES));

        let rank = warp & (steps.team - 1);
        let rows = height >> (steps.team / 2);
        let destinations = part.destinations.offset(u64::from(index - rank) * u64::from(height));
        let Destination { row, detail } =
            Destination::load_if(destinations.offset(rank * rows + lane_id()), lane_id() < rows);
        let destination = (row, detail);
        let (memory, values) = (Shared::start() + warp * warp_bytes, Global::at(part.values));
        Self {
            steps,
            memory,
            warp,
            rank,
            first_column,
            rows,
            destination,
            values,
            tile: PhantomData,
        }
    }

    /// For lane i, where the i-th of this member's rows goes.
    #[inline(always)]
    pub fn destination(&self) -> Destination {
        Destination { row: self.destination.0, detail: self.destination.1 }
    }

    /// Calls `copy` with each slot of `step`, a word that is zero unless this lane has a value of A
    /// in it, and where that is.
    #[inline(always)]
    pub unsafe fn sources_of_a(&self, step: Step, mut copy: impl FnMut(u32, u32, Global<u32>)) {
        let (mut first, own) = (step.word(tiles_step::FIRST_VALUE), opaque(1 << lane_id()));
        let mut bitmap = [0; 16];
        for slot in 0..Self::SLOTS {
            bitmap[slot as usize] = step.far_word(tiles_step::BITMAP + slot);
        }
        let values = Strided::of_words(self.values);
        for slot in 0..Self::SLOTS {
            let lanes = bitmap[slot as usize];
            copy(slot, lanes & own, values.at(first + (lanes & (own - 1)).count_ones()).cast());
            first += lanes.count_ones();
        }
    }

    /// Where this lane's word of `slot` goes in `stage`.
    #[inline(always)]
    pub fn target_of_a(stage: Shared, slot: u32) -> Shared {
        stage + T::LAYOUT.a + T::place_of_a(slot)
    }

    /// Adds up the tiles of the team, and writes this member's rows to `destination`.
    ///
    /// # Safety
    /// The whole block must reach it.
    #[inline(always)]
    pub unsafe fn write(&self, tile: &T, epilogue: &Epilogue<T::Number>, destination: Destination) {
        let TilesMemory { columns, warp_bytes, sums_pitch: pitch, .. } = T::LAYOUT;
        let Self { warp, rank, rows, .. } = *self;
        sync_warp();
        tile.store(self.memory);
        sync_threads();

        let start = Shared::start() + (warp - rank) * warp_bytes + rank * rows * pitch;
        let staged =
            Staged { start, pitch, rows, columns, pieces: self.steps.team, distance: warp_bytes };
        epilogue.write_rows(staged, (destination, 0), self.first_column);
    }
}
