//! What the `vbr` kernels share: a dense GEMM over the nonzero fragments of each slab.
//!
//! A block multiplies one slab, or a piece of one, by one panel of B. [`vbr_step`] says what a step
//! holds. The values are 16 x 16 fragments, each stored as columns of chunks, which is the order in
//! which lanes copy it.

use crate::epilogue::{Epilogue, Staged};
#[cfg(feature = "sm_80")]
use crate::intrinsics::copy::Async;
use crate::intrinsics::copy::Copier;
#[cfg(not(feature = "sm_80"))]
use crate::intrinsics::copy::ThroughRegisters;
use crate::intrinsics::memory::{Chunk, Shared};
use crate::intrinsics::opaque;
use crate::intrinsics::thread::{block_idx_x, sync_threads, thread_idx_x};
use crate::intrinsics::warp::{lane_id, warp_id};
use crate::join::Written;
use crate::number::{Narrow, Number};
use crate::record::{Step, Steps};
use crate::shared::arguments::{Destination, Global, Product};
use crate::shared::layout::{CHUNK, SIDE, VbrMemory, WARP, vbr_step};
use crate::source::Source;

/// A warp's tile of sums, with the instructions that add to it. Its unsafe methods are for all 32
/// lanes together.
pub trait Tile {
    type Number: Narrow;
    const LAYOUT: VbrMemory;
    const THREADS: u32 = Self::LAYOUT.warps() * WARP;
    const ZERO: Self;

    /// Adds the product of one strip. The warp's fragments of A follow each other from `a` on, and
    /// `stored` has a bit for each that exists. Its columns of B start at `b`.
    unsafe fn multiply(&mut self, a: Shared, stored: u32, b: Shared);

    /// Leaves the sums of the fragments in row `down` at `to`, row by row.
    unsafe fn store(&self, down: u32, to: Shared);
}

/// # Safety
/// `product` and the launch must be as the host's `launch` module makes them.
#[inline(always)]
pub unsafe fn run<T: Tile>(product: &Product<f32>) {
    let (part, layout) = (&product.on_tensor_cores, T::LAYOUT);
    let ((panel, index), warp) = (part.blocks_per_panel.divide(block_idx_x()), warp_id());
    let mut slab = Slab {
        b: Source::open(product),
        steps: Steps::of_task(part, index, vbr_step::WORDS),
        values: Global::at(part.values),
        warp,
        first_column: panel * layout.columns,
        tile: T::ZERO,
    };
    slab.sweep();
    let destinations = part.destinations.offset(u64::from(index) * u64::from(layout.height));
    let epilogue = Epilogue::new(&product.output, slab.b.exponent);
    epilogue.join(slab.finish(&epilogue, destinations));
}

/// A block's share of the product. Its methods are for all of the block's threads together.
struct Slab<'a, T: Tile> {
    b: Source<'a, T::Number>,
    steps: Steps,
    values: Global<Chunk>,
    warp: u32,
    first_column: u32,
    tile: T,
}

impl<T: Tile> Slab<'_, T> {
    /// Multiplies step after step, while `cp.async` fills the other stages.
    #[cfg(feature = "sm_80")]
    #[inline(always)]
    unsafe fn sweep(&mut self) {
        let ahead = T::LAYOUT.stages - 1;
        // The fragments of the steps in flight, 16 bits each, the oldest lowest.
        let (mut in_flight, mut step) = (0_u64, self.steps.head);
        let mut free = 0;
        for position in 0..self.steps.count + ahead {
            Async::wait_for_all_but(ahead - 1);
            sync_threads();
            let fragments = self.fetch(&mut Async, Self::stage(free), step);
            Async::commit();
            step = self.steps.load(position + 1);
            free = if free == ahead { 0 } else { free + 1 };
            self.multiply(Self::stage(free), in_flight as u32);
            in_flight = in_flight >> 16 | u64::from(fragments) << (16 * (ahead - 1));
        }
    }

    /// Multiplies step after step from one stage, while the next passes through registers into
    /// the other.
    #[cfg(not(feature = "sm_80"))]
    #[inline(always)]
    unsafe fn sweep(&mut self) {
        let (mut landed, mut step) = (0, self.steps.head);
        for position in 0..self.steps.count + 1 {
            sync_threads();
            let mut copies = ThroughRegisters::new();
            let fragments = self.fetch(&mut copies, Self::stage(position % 2), step);
            step = self.steps.load(position + 1);
            self.multiply(Self::stage(1 - position % 2), landed);
            copies.land();
            landed = fragments;
        }
    }

    #[inline(always)]
    fn stage(index: u32) -> Shared {
        Shared::start() + index * T::LAYOUT.stage_bytes
    }

    /// Starts copying a step into `stage`, and returns which fragments it has.
    #[inline(always)]
    unsafe fn fetch(&self, copier: &mut impl Copier, stage: Shared, step: Step) -> u32 {
        let fragments = step.word(vbr_step::FRAGMENTS);
        self.fetch_a(copier, stage, fragments, step.word(vbr_step::FIRST_FRAGMENT));
        let columns = [step.word(vbr_step::COLUMNS), step.word(vbr_step::COLUMNS + 1)];
        self.fetch_b(copier, stage, columns, step.word(vbr_step::USED));
        fragments
    }

    #[inline(always)]
    unsafe fn fetch_a(&self, copier: &mut impl Copier, stage: Shared, fragments: u32, first: u32) {
        let (layout, lane) = (T::LAYOUT, lane_id());
        let (per_strip, chunks) = (layout.height / SIDE, SIDE * SIDE / T::Number::PER_CHUNK);
        for turn in 0..(2 * per_strip).div_ceil(layout.warps()) {
            let place = turn * layout.warps() + self.warp;
            let bit =
                u32::from(place < 2 * per_strip) << (place / per_strip * 8 + place % per_strip);
            let stored = first + (fragments & bit.wrapping_sub(1)).count_ones();
            let from = self.values.offset(lane).offset(u64::from(stored) * u64::from(chunks));
            let to = stage + place * layout.fragment_bytes + lane % SIDE * layout.a_pitch;
            for part in 0..chunks / WARP {
                let to = to + (2 * part + lane / SIDE) * layout.a_chunk_pitch;
                copier.copy_if(fragments & bit != 0, to, from.offset(part * WARP));
            }
        }
    }

    /// Rows of B that no nonzero meets are not read, and become zero.
    #[inline(always)]
    unsafe fn fetch_b(
        &self,
        copier: &mut impl Copier,
        stage: Shared,
        columns: [u32; 2],
        used: u32,
    ) {
        let layout = T::LAYOUT;
        let row_chunks = layout.columns / T::Number::PER_CHUNK;
        let (thread, turn_rows) = (thread_idx_x() % T::THREADS, T::THREADS / row_chunks);
        let column = self.first_column + thread % row_chunks * T::Number::PER_CHUNK;
        // Whether this thread has a chunk in `turn`, its row of B, and where it goes.
        let share = |turn: u32| {
            let place = turn * turn_rows + thread / row_chunks;
            let row = if place < SIDE { columns[0] } else { columns[1] } + place % SIDE;
            let to = stage + layout.b + place * layout.b_pitch + thread % row_chunks * CHUNK;
            (used >> place & 1 != 0, row, to)
        };
        let (turns, chunked) =
            (2 * SIDE / turn_rows, self.b.is_chunked(self.first_column + layout.columns));
        for turn in 0..turns {
            let (present, row, to) = share(turn);
            let from = self.b.chunks(column).at(row);
            copier.fill_if(chunked & (used != 0), present & self.b.has(column), to, from);
        }
        for turn in 0..opaque(if chunked | (used == 0) { 0 } else { turns }) {
            let (present, row, to) = share(turn);
            to.store(self.b.assemble(present, row, column));
        }
    }

    /// Adds the products of the warp's stored `fragments` in `stage`. The others cost nothing.
    #[inline(always)]
    unsafe fn multiply(&mut self, stage: Shared, fragments: u32) {
        let all = ((1 << T::LAYOUT.down) - 1) * 0x101;
        let own = (fragments >> (self.corner().0 * T::LAYOUT.down)) & all;
        // With a constant mask there are no branches, so that loads and products overlap.
        if own == all { self.multiply_strips(stage, all) } else { self.multiply_strips(stage, own) }
    }

    /// Bit `8 * strip + i` of `own` stands for the warp's i-th fragment of the strip.
    #[inline(always)]
    unsafe fn multiply_strips(&mut self, stage: Shared, own: u32) {
        let (layout, (top, left)) = (T::LAYOUT, self.corner());
        for strip in 0..2 {
            let stored = (own >> (8 * strip)) & 0xff;
            if stored != 0 {
                let a = (strip * layout.height / SIDE + top * layout.down) * layout.fragment_bytes;
                let b = layout.b + strip * SIDE * layout.b_pitch + left * T::Number::BYTES;
                self.tile.multiply(stage + a, stored, stage + b);
            }
        }
    }

    /// Scatters the sums to their rows. In each round every warp passes one row of its fragments
    /// through shared memory, and then writes out an equal share of all those rows.
    #[inline(always)]
    unsafe fn finish(
        &self,
        epilogue: &Epilogue<T::Number>,
        destinations: Global<Destination>,
    ) -> Written {
        let (layout, (top, left), lane) = (T::LAYOUT, self.corner(), lane_id());
        let (rows, pitch) = (SIDE / layout.warps_across, layout.sums_pitch);
        // Lane l answers for row l % rows of the warp's share in round l / rows.
        let (round, place) = (lane / rows, self.warp * rows + lane % rows);
        let own = destinations.offset((place / SIDE * layout.down + round) * SIDE + place % SIDE);
        let destination = Destination::load_if(own, round < layout.down);
        let (first_column, columns) = (self.first_column, layout.columns);
        let start = Shared::start() + self.warp * rows * pitch;
        let staged = Staged { start, pitch, rows, columns, pieces: 1, distance: 0 };
        for round in 0..opaque(layout.down) {
            sync_threads();
            for down in 0..layout.down {
                // A test of equality would become a table of jumps.
                if opaque(1 << round) >> down & 1 != 0 {
                    self.tile.store(down, Shared::start() + top * SIDE * pitch + 4 * left);
                }
            }
            sync_threads();
            epilogue.write_rows(staged, (destination, round * rows), first_column);
        }
        Written { destination, first_column, columns }
    }

    /// The warp's row in the grid of warps, and its first column in the block's tile.
    #[inline(always)]
    fn corner(&self) -> (u32, u32) {
        // Neighbouring warps, which go to different schedulers, share their rows. So a step
        // whose fragments all lie in one half of the slab still keeps every tensor core busy.
        let VbrMemory { warps_across, across, .. } = T::LAYOUT;
        (self.warp / warps_across, self.warp % warps_across * across * SIDE)
    }
}
