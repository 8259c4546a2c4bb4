//! Adding up the pieces of rows that are split over blocks, within the same launch.
//!
//! Each piece is written to a row of partial sums, and then counted. The warp that counts a row's
//! last piece adds all of them in their stored order, so the bits do not depend on which warp that
//! is. Nothing waits for another block.

use core::mem::offset_of;

use crate::epilogue::{Epilogue, WARP_ROWS};
use crate::intrinsics::memory::Chunk;
use crate::intrinsics::opaque;
use crate::intrinsics::warp::{lane_id, warp_ballot, warp_shuffle_idx};
use crate::number::{Number, add};
use crate::shared::arguments::{Destination, Global, Join, Output};
use crate::shared::layout::{JOIN_COLUMNS, ROW_LANES};

/// Pieces whose loads are in flight together.
const AT_ONCE: u32 = 4;

/// What a warp has written: a row for each lane that names one, over the same columns.
pub struct Written {
    pub destination: Destination,
    pub first_column: u32,
    pub columns: u32,
}

impl Destination {
    /// The same row, with the exponent of the row of C that it is, or is a piece of.
    ///
    /// # Safety
    /// All 32 lanes must reach it together, each with a destination of the plan.
    #[inline(always)]
    pub unsafe fn with_exponent_of_row<T>(self, output: &Output<T>) -> Self {
        let (mut row, mut detail) = (self.row, self.detail as u32);
        loop {
            let is_piece = Self { row, detail: 0 }.is_piece();
            if warp_ballot(is_piece) == 0 {
                return Self { detail: detail as i32, ..self };
            }
            let join = output.joins.offset(detail).0 + offset_of!(Join, destination) as u64;
            Global::at(join).load_pair_if(is_piece, &mut row, &mut detail);
        }
    }

    #[inline(always)]
    fn is_piece(self) -> bool {
        (Self::PARTIAL..Self::NOWHERE.row).contains(&self.row)
    }
}

impl<N: Number> Epilogue<'_, N> {
    /// Counts the pieces among `written`, and finishes the rows that they complete.
    ///
    /// # Safety
    /// All 32 lanes must reach it together, once for each piece and panel.
    #[inline(always)]
    pub unsafe fn join(&self, written: Written) {
        let (output, mut destination) = (self.output, written.destination);
        let panel = u64::from(written.first_column / JOIN_COLUMNS);
        let arrivals = output.arrivals.offset(panel * u64::from(output.join_count));
        let end = output.n.min(written.first_column + written.columns);
        // A row of very many pieces has a tree of joins.
        loop {
            let is_piece = destination.is_piece();
            if warp_ballot(is_piece) == 0 {
                return;
            }
            let index = destination.detail as u32;
            let join = output.joins.offset(index).load_if(is_piece);
            let is_last = arrivals.offset(index).arrive_if(is_piece, join.count);
            let mut complete = warp_ballot(is_last);
            while complete != 0 {
                // Each few lanes take one of the complete rows.
                let mut own = 0;
                for taker in 0..WARP_ROWS {
                    own = if taker == lane_id() / ROW_LANES { complete } else { own };
                    complete &= complete.wrapping_sub(1);
                }
                let lane = (!own & own.wrapping_sub(1)).count_ones();
                let (first, count) =
                    (warp_shuffle_idx(join.first, lane), warp_shuffle_idx(join.count, lane));
                let join = Join { first, count, destination: join.destination.of_lane(lane) };
                if own != 0 {
                    self.add_up(join, written.first_column, end);
                }
            }
            destination = if is_last { join.destination } else { Destination::NOWHERE };
        }
    }

    /// Each lane takes two chunks at a time, which lie 128 bytes apart.
    #[inline(always)]
    unsafe fn add_up(&self, join: Join, first_column: u32, end: u32) {
        let (last, stride) = (join.first + join.count, ROW_LANES * N::Sum::PER_CHUNK);
        let mut column = first_column + lane_id() % ROW_LANES * N::Sum::PER_CHUNK;
        while column < end {
            let (partials, has_second) =
                (self.output.partials.chunks_at(column * N::Sum::BYTES), column + stride < end);
            let (mut sums, mut next) = ([[0; 4]; 2], join.first);
            while next < last {
                let mut pieces: [[Chunk; 2]; AT_ONCE as usize] = [[[0; 4]; 2]; _];
                for [first, second] in &mut pieces {
                    *first = partials.at(next).load_past_l1_if(next < last);
                    *second = partials
                        .at(next)
                        .offset(ROW_LANES)
                        .load_past_l1_if((next < last) & has_second);
                    next += 1;
                }
                for [first, second] in pieces {
                    sums = [add::<N::Sum>(sums[0], first), add::<N::Sum>(sums[1], second)];
                }
            }
            for _ in 0..opaque(1 + u32::from(has_second)) {
                self.write(join.destination, column, 0, &mut [sums[0]]);
                (sums[0], column) = (sums[1], column + stride);
            }
        }
    }
}
