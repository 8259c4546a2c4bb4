//! What the `tiles` kernels share: a warp's tile, and the gather of a B that is read in the type
//! that it is multiplied in.

use crate::csr;
use crate::epilogue::Epilogue;
use crate::intrinsics::memory::{Chunk, Shared};
use crate::intrinsics::opaque;
use crate::intrinsics::thread::block_idx_x;
use crate::intrinsics::warp::{lane_id, sync_warp};
use crate::join::Written;
use crate::number::{Narrow, Number};
use crate::record::Step;
use crate::seat::Seat;
use crate::shared::arguments::{Global, Product};
use crate::shared::layout::{SIDE, TilesMemory, WARP, WARPS, carries_csr, tiles_step};
use crate::source::Source;

/// A warp's tile of sums, with the instructions that add to it. Its unsafe methods are for all 32
/// lanes together.
pub trait Tile: Sized {
    type Number: Narrow;
    const LAYOUT: TilesMemory;
    const THREADS: u32 = WARPS * WARP;
    const ZERO: Self;

    /// Where in a stage a chunk of the row of B for `vector` lies.
    fn place_of_b(vector: u32, chunk: u32) -> u32;

    /// Where among a stage's entries of A this lane's word of `slot` lies.
    fn place_of_a(slot: u32) -> u32;

    /// Adds the product of the step in `stage`.
    unsafe fn multiply(&mut self, stage: Shared);

    /// Multiplies all steps of `gather`, with later ones on their way meanwhile.
    unsafe fn sweep(&mut self, gather: &Gather<Self>);

    /// Leaves the sums at `to`, row by row.
    unsafe fn store(&self, to: Shared);
}

/// # Safety
/// `product` and the launch must be as the host's `launch` module makes them.
#[inline(always)]
pub unsafe fn run<T: Tile>(product: &Product<f32>) {
    let (written, b_exponent) = match block_idx_x().checked_sub(product.on_tensor_cores.blocks) {
        Some(block) if carries_csr(T::LAYOUT.height, T::LAYOUT.columns) => {
            csr::run_block::<T::Number>(product, block)
        }
        _ => run_block::<T>(product),
    };
    Epilogue::<T::Number>::new(&product.output, b_exponent).join(written);
}

/// As [`csr::run_block`], for this block of those on tensor cores.
#[inline(always)]
unsafe fn run_block<T: Tile>(product: &Product<f32>) -> (Written, i32) {
    let (b, seat) =
        (&Source::open(product), &Seat::<T>::take(&product.on_tensor_cores, block_idx_x()));
    let (first_column, columns) = (seat.first_column, T::LAYOUT.columns);
    let column = first_column + Gather::<T>::chunk() * T::Number::PER_CHUNK;
    let inside = opaque(if b.has(column) { u32::MAX } else { 0 });
    let gather = Gather { seat, b, column, inside };
    let mut tile = T::ZERO;
    if b.is_chunked(first_column + columns) {
        tile.sweep(&gather);
    } else {
        gather.sweep_entry_by_entry(&mut tile);
    }
    let destination = seat.destination();
    seat.write(&tile, &Epilogue::new(&product.output, b.exponent), destination);
    (Written { destination, first_column, columns }, b.exponent)
}

/// The operands of a warp's task. Its unsafe methods are for all 32 lanes together.
pub struct Gather<'a, T: Tile> {
    pub seat: &'a Seat<T>,
    b: &'a Source<'a, T::Number>,
    /// The first of this lane's columns of B.
    column: u32,
    /// All ones if B has that column.
    inside: u32,
}

impl<T: Tile> Gather<'_, T> {
    const ROW_CHUNKS: u32 = T::LAYOUT.columns / T::Number::PER_CHUNK;
    /// The warp copies a step's rows of B in this many turns.
    pub const TURNS: u32 = SIDE * Self::ROW_CHUNKS / WARP;

    /// Calls `copy` with each turn of `step`, a word that is zero unless this lane has a chunk of B
    /// in it, and where that is.
    #[inline(always)]
    pub unsafe fn sources_of_b(&self, step: Step, mut copy: impl FnMut(u32, u32, Global<Chunk>)) {
        let (chunks, inside) = (self.b.chunks(self.column).counting_from_one(), self.inside);
        let mut rows = [0; SIDE as usize];
        for turn in 0..Self::TURNS {
            rows[turn as usize] = step.word(tiles_step::COLUMNS + Self::vector(turn));
        }
        for turn in 0..Self::TURNS {
            let row = rows[turn as usize];
            copy(turn, row & inside, chunks.at(row));
        }
    }

    /// Where the chunk of `turn` goes in `stage`.
    #[inline(always)]
    pub fn target_of_b(stage: Shared, turn: u32) -> Shared {
        stage + T::place_of_b(Self::vector(turn), Self::chunk())
    }

    /// As [`Tile::sweep`], for a B that cannot be copied in chunks.
    #[inline(always)]
    unsafe fn sweep_entry_by_entry(&self, tile: &mut T) {
        let (mut step, stage) = (self.seat.steps.head, self.seat.memory);
        for position in 0..self.seat.steps.count {
            sync_warp();
            for turn in 0..opaque(Self::TURNS) {
                let row = step.word(tiles_step::COLUMNS + Self::vector(turn));
                let chunk = self.b.assemble(row != 0, row.wrapping_sub(1), self.column);
                Self::target_of_b(stage, turn).store(chunk);
            }
            self.seat.sources_of_a(step, |slot, present, from| {
                Seat::<T>::target_of_a(stage, slot).store(from.load_if_any(present));
            });
            step = self.seat.steps.load(position + 1);
            sync_warp();
            tile.multiply(stage);
        }
    }

    /// The vector whose row of B this lane helps to copy in a turn.
    #[inline(always)]
    fn vector(turn: u32) -> u32 {
        turn * (WARP / Self::ROW_CHUNKS) + lane_id() / Self::ROW_CHUNKS
    }

    /// The chunk of each row that this lane copies.
    #[inline(always)]
    fn chunk() -> u32 {
        lane_id() % Self::ROW_CHUNKS
    }
}
