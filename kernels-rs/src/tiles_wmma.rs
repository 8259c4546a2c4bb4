//! Condensed tiles on WMMA, from sm_70 on: m8n32k16 for windows of 8, m16n16k16 for higher ones.
//!
//! While one step is multiplied out of shared memory, the next are on their way into registers.

use crate::intrinsics::memory::{Chunk, Shared};
use crate::intrinsics::warp::{lane_id, sync_warp};
use crate::intrinsics::wmma::{Left, Right, Sums};
use crate::number::Narrow;
use crate::record::Step;
use crate::seat::Seat;
use crate::shared::layout::{CHUNK, SIDE, TilesMemory};
use crate::tiles::{Gather, Tile};
use crate::tiles_wmma_f32::Rescale;

pub struct Wmma<N, const HEIGHT: u32, const COLUMNS: u32, const STAGES: u32> {
    /// Fragments down and across; no shape takes more.
    sums: [[Sums<N, HEIGHT>; 8]; 2],
}

impl<N: Narrow, const HEIGHT: u32, const COLUMNS: u32, const STAGES: u32> Tile
    for Wmma<N, HEIGHT, COLUMNS, STAGES>
{
    type Number = N;
    const LAYOUT: TilesMemory = TilesMemory::wmma(HEIGHT, COLUMNS, STAGES);
    const ZERO: Self = Self { sums: [[Sums::ZERO; 8]; 2] };

    #[inline(always)]
    fn place_of_b(vector: u32, chunk: u32) -> u32 {
        vector * Self::LAYOUT.b_pitch + chunk * CHUNK
    }

    #[inline(always)]
    fn place_of_a(slot: u32) -> u32 {
        (slot / 2 * 8 + lane_id() / 4) * TilesMemory::A_PITCH + slot % 2 * CHUNK + lane_id() % 4 * 4
    }

    /// Each step in flight has its own turn in the loop's body, and so its own registers.
    #[inline(always)]
    unsafe fn sweep(&mut self, gather: &Gather<Self>) {
        let (steps, mut round) = (&gather.seat.steps, 0);
        let (mut coming, mut in_flight) = ([steps.head; 2], [Operands::NONE; 2]);
        for index in 1..STAGES {
            coming[index as usize] = steps.load(index);
        }
        while round < steps.count + STAGES {
            for index in 0..STAGES as usize {
                let position = round + index as u32;
                let is_due = position.wrapping_sub(STAGES) < steps.count;
                if is_due {
                    sync_warp();
                    in_flight[index].store(gather);
                    sync_warp();
                }
                if position < steps.count {
                    in_flight[index].reload(gather, coming[index]);
                    coming[index] = steps.load(position + STAGES);
                }
                if is_due {
                    self.multiply(gather.seat.memory);
                }
            }
            round += STAGES;
        }
    }

    #[inline(always)]
    unsafe fn multiply(&mut self, stage: Shared) {
        let (layout, width) = (Self::LAYOUT, Sums::<N, HEIGHT>::COLUMNS);
        let load_a = |down| {
            Left::load(stage + layout.a + down * SIDE * TilesMemory::A_PITCH, TilesMemory::A_PITCH)
        };
        let mut a = [load_a(0); 2];
        if HEIGHT > SIDE {
            a[1] = load_a(1);
        }
        for across in 0..COLUMNS / width {
            let b = Right::load(stage + across * width * N::BYTES, layout.b_pitch);
            for down in 0..HEIGHT.div_ceil(SIDE) {
                self.sums[down as usize][across as usize].multiply_add(&a[down as usize], &b);
            }
        }
    }

    #[inline(always)]
    unsafe fn store(&self, to: Shared) {
        let (pitch, width) = (Self::LAYOUT.sums_pitch, Sums::<N, HEIGHT>::COLUMNS);
        for down in 0..HEIGHT.div_ceil(SIDE) {
            for across in 0..COLUMNS / width {
                let sums = &self.sums[down as usize][across as usize];
                sums.store(to + down * SIDE * pitch + 4 * width * across, pitch);
            }
        }
    }
}

impl<N: Narrow, const HEIGHT: u32, const COLUMNS: u32, const STAGES: u32> Rescale
    for Wmma<N, HEIGHT, COLUMNS, STAGES>
{
    #[inline(always)]
    fn rescale(&mut self, factor: f32) {
        for down in 0..HEIGHT.div_ceil(SIDE) {
            for across in 0..COLUMNS / Sums::<N, HEIGHT>::COLUMNS {
                self.sums[down as usize][across as usize].scale(factor);
            }
        }
    }
}

/// A lane's share of a step, in registers; no shape takes more.
#[derive(Clone, Copy)]
struct Operands {
    a: [u32; 8],
    b: [Chunk; 8],
}

impl Operands {
    const NONE: Self = Self { a: [0; 8], b: [[0; 4]; 8] };

    /// Only the step that comes first can lack vectors, and their rows of B are then still zero.
    #[inline(always)]
    unsafe fn reload<T: Tile>(&mut self, gather: &Gather<T>, step: Step) {
        gather.sources_of_b(step, |turn, present, from| {
            from.reload_if_any(present, &mut self.b[turn as usize % 8])
        });
        gather.seat.sources_of_a(step, |slot, present, from| {
            self.a[slot as usize % 8] = from.load_if_any(present)
        });
    }

    #[inline(always)]
    unsafe fn store<T: Tile>(&self, gather: &Gather<T>) {
        for turn in 0..Gather::<T>::TURNS {
            Gather::<T>::target_of_b(gather.seat.memory, turn).store(self.b[turn as usize]);
        }
        for slot in 0..Seat::<T>::SLOTS {
            Seat::<T>::target_of_a(gather.seat.memory, slot).store(self.a[slot as usize]);
        }
    }
}
