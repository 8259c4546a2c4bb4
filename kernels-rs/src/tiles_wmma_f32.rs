//! Condensed tiles on WMMA for a B in f32, which is gathered as it is and rounded in registers.
//!
//! No launch has measured B beforehand, so each task scales it by itself. It keeps the largest
//! entry that it has met at the top of the precision's range, and scales its sums down when a larger
//! one comes. No entry thus gets a lower scale than the best one for all of B would be.
//!
//! Whether B is fit for any scale is for the first blocks of the grid to find out, which measure it
//! as `convert` does. Only the host reads what they find.

use crate::convert;
use crate::epilogue::{Epilogue, Scaled};
use crate::intrinsics::memory::{Chunk, Shared};
use crate::intrinsics::opaque;
use crate::intrinsics::thread::{block_idx_x, grid_dim_x, sync_threads};
use crate::intrinsics::warp::{lane_id, sync_warp, warp_ballot, warp_max};
use crate::join::Written;
use crate::magnitude::{self, INFINITY};
use crate::number::{Number, times};
use crate::record::Step;
use crate::seat::Seat;
use crate::shared::arguments::{Conversion, Dense, MeasuredProduct};
use crate::shared::layout::{ROW_LANES, SIDE, WARP, WARPS, tiles_step};
use crate::shared::range::{log2, power};
use crate::tiles::Tile;

/// The warp loads a step's rows of B in so many turns, eight lanes to a row.
const TURNS: u32 = SIDE * ROW_LANES / WARP;
/// Each lane has two chunks of a row, so many columns apart.
const STRIDE: u32 = ROW_LANES * f32::PER_CHUNK;
/// Two to this is an `f32`, and lifts the least `f32` to a value that f16 holds exactly.
const HIGHEST_EXPONENT: i32 = 126;

/// A tile whose sums can be scaled.
pub trait Rescale: Tile {
    fn rescale(&mut self, factor: f32);
}

/// # Safety
/// `job` and the launch must be as the host's `launch` module makes them.
#[inline(always)]
pub unsafe fn run<T: Rescale>(job: &MeasuredProduct<f32>) {
    const { T::LAYOUT.rounding_block_bytes() };
    let product = &job.product;
    let measuring = grid_dim_x() - product.on_tensor_cores.blocks;
    let Some(block) = block_idx_x().checked_sub(measuring) else {
        return convert::measure(&job.measuring, block_idx_x(), measuring);
    };
    let seat = Seat::<T>::take(&product.on_tensor_cores, block);
    let mut sums = Sums { tile: T::ZERO, covered: 0, exponent: HIGHEST_EXPONENT };
    sums.sweep(&seat, &job.measuring);
    sums.agree_with_team(&seat);

    // Other teams have other scales, so a piece of a split row is given its last scale here.
    let (output, destination) = (&product.output, seat.destination());
    let epilogue = Epilogue::new(output, sums.exponent).scaling(Scaled::AllSums);
    seat.write(&sums.tile, &epilogue, destination.with_exponent_of_row(output));
    let (first_column, columns) = (seat.first_column, T::LAYOUT.columns);
    epilogue.scaling(Scaled::Nothing).join(Written { destination, first_column, columns });
}

/// A task's sums, and the scale that they have. Its unsafe methods are for all 32 lanes together.
struct Sums<T> {
    tile: T,
    /// The largest magnitude in B that the scale has room for.
    covered: u32,
    /// The power of two that B is multiplied by.
    exponent: i32,
}

impl<T: Rescale> Sums<T> {
    /// Multiplies all steps, each with the next on its way.
    #[inline(always)]
    unsafe fn sweep(&mut self, seat: &Seat<T>, b: &Conversion) {
        let (steps, panel) = (&seat.steps, Panel::new(b.source, b.n, seat.first_column));
        let (mut coming, mut operands, mut position) = (steps.head, Operands::NONE, 0);
        while position <= steps.count {
            if position > 0 {
                self.make_room(&operands, b.limits.ceiling);
                sync_warp();
                operands.store(seat, power(self.exponent));
                sync_warp();
            }
            if position < steps.count {
                operands.reload(seat, &panel, coming);
                coming = steps.load(position + 1);
            }
            if position > 0 {
                self.tile.multiply(seat.memory);
            }
            position = opaque(position + 1);
        }
    }

    /// Lowers the scale, if need be, so that the finite entries of B among `operands` stay below
    /// two to `ceiling`.
    #[inline(always)]
    unsafe fn make_room(&mut self, operands: &Operands, ceiling: i32) {
        let chunks = operands.b.as_flattened();
        let own = magnitude::largest(chunks);
        if warp_ballot(own > self.covered) == 0 {
            return;
        }
        let mut largest = warp_max(own);
        if largest >= INFINITY {
            largest = warp_max(magnitude::largest_finite(chunks)).max(self.covered);
        }
        self.lower_to((ceiling - 1 - log2(largest)).min(HIGHEST_EXPONENT));
        self.covered = magnitude::end_of_binade(largest);
    }

    /// Takes the lowest scale of the team, whose sums can then be added. The whole block must
    /// reach it.
    #[inline(always)]
    unsafe fn agree_with_team(&mut self, seat: &Seat<T>) {
        let of_warp = |warp: u32| Shared::start() + T::LAYOUT.block_bytes() + 4 * warp;
        of_warp(seat.warp).store_if(lane_id() == 0, self.exponent);
        sync_threads();
        let (leader, last) = (seat.warp - seat.rank, seat.steps.team - 1);
        let [a, b, c, d]: [i32; WARPS as usize] =
            core::array::from_fn(|member| of_warp(leader + (member as u32 & last)).load());
        self.lower_to(a.min(b).min(c.min(d)));
    }

    /// Sums that would be scaled by less than a normal `f32` become zero. They are then too small
    /// to count, or B is out of range.
    #[inline(always)]
    fn lower_to(&mut self, exponent: i32) {
        if (exponent != self.exponent) & (self.covered != 0) {
            self.tile.rescale(power((exponent - self.exponent).max(-127)));
        }
        self.exponent = exponent;
    }
}

/// This lane's columns of B.
struct Panel {
    b: Dense,
    /// The first of them.
    column: u32,
    /// How many columns B has from there on.
    remaining: u32,
    /// Whether all lanes can load whole chunks.
    is_chunked: bool,
}

impl Panel {
    #[inline(always)]
    fn new(b: Dense, n: u32, first_column: u32) -> Self {
        let column = first_column + lane_id() % ROW_LANES * f32::PER_CHUNK;
        let is_chunked = n.min(first_column + 2 * STRIDE) <= b.chunked_columns;
        Self { b, column, remaining: n.saturating_sub(column), is_chunked }
    }
}

/// A lane's share of a step, in registers.
struct Operands {
    /// No shape takes more.
    a: [u32; 8],
    b: [[Chunk; 2]; TURNS as usize],
}

impl Operands {
    const NONE: Self = Self { a: [0; 8], b: [[[0; 4]; 2]; _] };

    /// Only the step that comes first can lack vectors, and their rows of B are then still zero.
    #[inline(always)]
    unsafe fn reload<T: Tile>(&mut self, seat: &Seat<T>, panel: &Panel, step: Step) {
        let rows: [u32; TURNS as usize] =
            core::array::from_fn(|turn| step.word(tiles_step::COLUMNS + vector(turn as u32)));
        if panel.is_chunked {
            let chunks = panel.b.chunks_at(panel.column * f32::BYTES).counting_from_one();
            let inside = [0, STRIDE].map(|skip| if panel.remaining > skip { u32::MAX } else { 0 });
            let inside = inside.map(opaque);
            for (&row, [first, second]) in rows.iter().zip(&mut self.b) {
                chunks.at(row).reload_if_any(row & inside[0], first);
                chunks.at(row).offset(ROW_LANES).reload_if_any(row & inside[1], second);
            }
        } else {
            for (&row, [first, second]) in rows.iter().zip(&mut self.b) {
                let start = panel.b.entry::<f32>(row.wrapping_sub(1), panel.column).cast::<Chunk>();
                let count = if row != 0 { panel.remaining } else { 0 };
                *first = start.load_ragged(count, f32::BYTES);
                *second =
                    start.offset(ROW_LANES).load_ragged(count.saturating_sub(STRIDE), f32::BYTES);
            }
        }
        seat.sources_of_a(step, |slot, present, from| {
            self.a[slot as usize % 8] = from.load_if_any(present)
        });
    }

    /// Fills the warp's stage, with B times `factor` and rounded.
    #[inline(always)]
    unsafe fn store<T: Tile>(&self, seat: &Seat<T>, factor: f32) {
        let own = seat.memory + lane_id() % ROW_LANES * f32::PER_CHUNK * T::Number::BYTES;
        for turn in 0..TURNS {
            let row = own + T::place_of_b(vector(turn), 0);
            for half in 0..2 {
                let chunk = self.b[turn as usize][half as usize];
                let [low, high, ..] = T::Number::round(times(chunk, factor));
                (row + half * STRIDE * T::Number::BYTES).store([low, high]);
            }
        }
        for slot in 0..Seat::<T>::SLOTS {
            Seat::<T>::target_of_a(seat.memory, slot).store(self.a[slot as usize]);
        }
    }
}

/// The vector whose row of B this lane helps to load in a turn. Rows that are stored together lie
/// four apart, which puts them in different banks.
#[inline(always)]
fn vector(turn: u32) -> u32 {
    lane_id() / ROW_LANES * TURNS + turn
}
