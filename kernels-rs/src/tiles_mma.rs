//! Condensed tiles on `mma.sync`, from sm_80 on. `cp.async` fills a ring of stages.
//!
//! The instruction's result is 16 x 8, and the operands are swapped: it computes Cᵀ = BᵀAᵀ, with
//! eight rows of the window as the side of 8. Higher windows use each fragment of B again.

use core::marker::PhantomData;

use crate::intrinsics::copy::Async;
use crate::intrinsics::memory::Shared;
use crate::intrinsics::mma::{load_transposed, multiply_add};
use crate::intrinsics::warp::{lane_id, sync_warp};
use crate::number::Narrow;
use crate::seat::Seat;
use crate::shared::layout::{CHUNK, SIDE, TilesMemory, WARP};
use crate::tiles::{Gather, Tile};

/// With `KEEP`, gathered rows stay in the L1 cache for the windows of other warps.
pub struct Mma<
    N,
    const HEIGHT: u32,
    const COLUMNS: u32,
    const STAGES: u32,
    const KEEP: bool = false,
> {
    /// For each eight rows and each 16 columns, a fragment; no shape takes more.
    sums: [[[f32; 4]; 8]; 4],
    number: PhantomData<N>,
}

/// [`Mma`], gathering through the L1 cache.
pub type MmaThroughL1<N, const HEIGHT: u32, const COLUMNS: u32, const STAGES: u32> =
    Mma<N, HEIGHT, COLUMNS, STAGES, true>;

impl<N: Narrow, const HEIGHT: u32, const COLUMNS: u32, const STAGES: u32, const KEEP: bool> Tile
    for Mma<N, HEIGHT, COLUMNS, STAGES, KEEP>
{
    type Number = N;
    const LAYOUT: TilesMemory = TilesMemory::mma(HEIGHT, COLUMNS, STAGES, N::BYTES);
    const ZERO: Self = Self { sums: [[[0.0; 4]; 8]; 4], number: PhantomData };

    /// Chunks are swizzled, so that those which are read together, from eight rows (four in
    /// tf32), lie in different banks.
    #[inline(always)]
    fn place_of_b(vector: u32, chunk: u32) -> u32 {
        let key = match (N::BYTES, COLUMNS) {
            (2, 32) => vector / 2 % 4,
            (2, _) => vector % 8,
            _ => vector % 4 * 2,
        };
        vector * COLUMNS * N::BYTES + (chunk ^ key) * CHUNK
    }

    #[inline(always)]
    fn place_of_a(slot: u32) -> u32 {
        4 * (slot * WARP + lane_id())
    }

    /// Each stage has its own turn in the loop's body and its own register for the step to come,
    /// so that a step is loaded a whole round before its addresses are needed.
    #[inline(always)]
    unsafe fn sweep(&mut self, gather: &Gather<Self>) {
        let (steps, mut round) = (&gather.seat.steps, 0);
        let mut coming = [steps.head; 4];
        for index in 1..STAGES {
            coming[index as usize] = steps.load(index);
        }
        while round < steps.count + STAGES {
            for index in 0..STAGES {
                let (position, step) = (round + index, &mut coming[index as usize]);
                let stage = gather.seat.memory + index * Self::LAYOUT.stage_bytes;
                if position.wrapping_sub(STAGES) < steps.count {
                    Async::wait_for_all_but(STAGES - 1);
                    sync_warp();
                    self.multiply(stage);
                }
                if position < steps.count {
                    sync_warp();
                    gather.sources_of_b(*step, |turn, present, from| {
                        Async::fill(
                            present != 0,
                            Gather::<Self>::target_of_b(stage, turn),
                            from,
                            KEEP,
                        );
                    });
                    gather.seat.sources_of_a(*step, |slot, present, from| {
                        Async::fill(
                            present != 0,
                            Seat::<Self>::target_of_a(stage, slot),
                            from,
                            true,
                        );
                    });
                    *step = steps.load(position + STAGES);
                }
                Async::commit();
            }
            round += STAGES;
        }
    }

    #[inline(always)]
    unsafe fn multiply(&mut self, stage: Shared) {
        let parts = SIDE / N::DEPTH;
        for part in 0..parts {
            let mut a = [[0; 2]; 4];
            for eighth in 0..HEIGHT / 8 {
                let word = |slot| {
                    Seat::<Self>::target_of_a(stage, 2 * (eighth * parts + part) + slot).load()
                };
                a[eighth as usize] = [word(0), word(1)];
            }
            // All loads come first, so that each has registers of its own.
            let mut b = [[0; 4]; 8];
            for across in 0..COLUMNS / SIDE {
                b[across as usize] = Self::load_b(stage, across, part);
            }
            for across in 0..COLUMNS / SIDE {
                for eighth in 0..HEIGHT / 8 {
                    let sums = &mut self.sums[eighth as usize][across as usize];
                    multiply_add::<N>(sums, b[across as usize], a[eighth as usize]);
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn store(&self, to: Shared) {
        let pitch = Self::LAYOUT.sums_pitch;
        let own = to + lane_id() % 4 * 2 * pitch + lane_id() / 4 * 4;
        for eighth in 0..HEIGHT / 8 {
            for across in 0..COLUMNS / SIDE {
                for place in 0..4 {
                    let (row, column) = (8 * eighth + place % 2, SIDE * across + place / 2 * 8);
                    let sum = self.sums[eighth as usize][across as usize][place as usize];
                    (own + row * pitch + 4 * column).store(sum);
                }
            }
        }
    }
}

impl<N: Narrow, const HEIGHT: u32, const COLUMNS: u32, const STAGES: u32, const KEEP: bool>
    Mma<N, HEIGHT, COLUMNS, STAGES, KEEP>
{
    /// Sixteen columns of the gathered rows that one instruction takes, transposed.
    #[inline(always)]
    unsafe fn load_b(stage: Shared, across: u32, part: u32) -> [u32; 4] {
        let lane = lane_id();
        if N::BYTES == 2 {
            let (vector, chunk) = (lane % 8 + lane / 16 * 8, 2 * across + lane / 8 % 2);
            return load_transposed(stage + Self::place_of_b(vector, chunk));
        }
        // `ldmatrix` transposes only 16-bit values.
        let entry = |vector: u32, column: u32| {
            let first = Self::place_of_b(lane % 4, 4 * across + column / 4 + lane / 16);
            N::as_operand(
                (stage + first + lane / 4 % 4 * 4 + (8 * part + vector) * COLUMNS * 4).load(),
            )
        };
        [entry(0, 0), entry(0, 8), entry(4, 0), entry(4, 8)]
    }
}
