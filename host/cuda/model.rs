//! How long a launch takes, estimated from its work. Plans choose by it, and `spblock tune` shows
//! it for the emulator's counts. It is an estimate: no constant has been measured by us.
//!
//! A launch has a fixed cost. Its blocks then wait for loads, move bytes and compute, and only so
//! many are resident at a time: a *wave*. The blocks of one wave start together, so those three
//! take turns; the more waves there are, the more they overlap. docs/kernels.md has the source of
//! each constant.

use std::ops::{Add, Mul};

use crate::driver::Gpu;

/// Clocks from one launch to the next on a stream.
const LAUNCH: f64 = 5000.0;
/// Clocks from a load to its data, where L2 has them.
const ROUND_TRIP: f64 = 200.0;
/// Clocks from an instruction to the next of its warp that needs the result.
const DEPENDENT_ISSUE: f64 = 4.0;
/// Instructions that a multiprocessor's 64 integer or 64 f32 lanes finish in a clock.
const ISSUE_RATE: f64 = 2.0;

/// What the units of a multiprocessor have to do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Units {
    /// To and from the L2 cache.
    pub bytes: f64,
    /// Of warps.
    pub instructions: f64,
    /// Of shared memory.
    pub wavefronts: f64,
    /// On tensor cores, in f16. One in tf32 counts twice.
    pub flops: f64,
}

impl Units {
    pub(crate) const NONE: Self =
        Self { bytes: 0.0, instructions: 0.0, wavefronts: 0.0, flops: 0.0 };
}

impl Add for Units {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            instructions: self.instructions + other.instructions,
            wavefronts: self.wavefronts + other.wavefronts,
            flops: self.flops + other.flops,
        }
    }
}

impl Mul<f64> for Units {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self {
            bytes: self.bytes * factor,
            instructions: self.instructions * factor,
            wavefronts: self.wavefronts * factor,
            flops: self.flops * factor,
        }
    }
}

/// The work of one launch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    /// In the grid.
    pub blocks: f64,
    /// In each of them.
    pub warps_per_block: f64,
    /// On a multiprocessor, at a time.
    pub resident_blocks: f64,
    /// Over all blocks.
    pub total: Units,
    /// The waits for global memory, one after another, of each block's slowest warp, summed.
    pub round_trips: f64,
    /// The same for the one slowest block.
    pub longest_round_trips: f64,
    /// The instructions of the block that has most.
    pub longest_instructions: f64,
    /// What must come from or go to device memory, unless it all fits in L2.
    pub memory_bytes: f64,
}

impl Work {
    /// With the blocks of `other` in the same launch, under this one's limits.
    pub(crate) fn beside(self, other: Self) -> Self {
        Self {
            blocks: self.blocks + other.blocks,
            total: self.total + other.total,
            round_trips: self.round_trips + other.round_trips,
            longest_round_trips: self.longest_round_trips.max(other.longest_round_trips),
            longest_instructions: self.longest_instructions.max(other.longest_instructions),
            memory_bytes: self.memory_bytes + other.memory_bytes,
            ..self
        }
    }

    /// With the few and short blocks of `other` in the same launch. They add work, but no wave.
    pub(crate) fn with_short_blocks(self, other: Self) -> Self {
        Self { blocks: self.blocks, round_trips: self.round_trips, ..self.beside(other) }
    }
}

/// A device's sizes and peak rates.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    /// The compute capability times ten.
    pub capability: u32,
    pub(crate) multiprocessors: f64,
    hertz: f64,
    /// In f16, for each multiprocessor and clock.
    tensor_flops: f64,
    /// For each multiprocessor and clock.
    l2_rate: f64,
    pub(crate) l2_bytes: f64,
    /// For each second.
    memory_rate: f64,
}

impl Model {
    /// The SXM2 card.
    pub const V100: Self = Self {
        capability: 70,
        multiprocessors: 80.0,
        hertz: 1.53e9,
        tensor_flops: 1024.0,
        l2_rate: 2048.0 / 80.0,
        l2_bytes: (6 << 20) as f64,
        memory_rate: 900e9,
    };

    /// The SXM4 card with 40 GB.
    pub const A100: Self = Self {
        capability: 80,
        multiprocessors: 108.0,
        hertz: 1.41e9,
        tensor_flops: 2048.0,
        l2_rate: 5120.0 / 108.0,
        l2_bytes: (40 << 20) as f64,
        memory_rate: 1555e9,
    };

    /// What the driver tells of `gpu`, and for the rest a V100's rates or, from sm_80 on, an A100's.
    pub(crate) fn of(gpu: &Gpu) -> Self {
        let like = if gpu.capability >= 80 { Self::A100 } else { Self::V100 };
        let told = |value: f64, otherwise| if value > 0.0 { value } else { otherwise };
        Self {
            capability: gpu.capability,
            multiprocessors: told(gpu.multiprocessors.into(), like.multiprocessors),
            hertz: told(1e3 * f64::from(gpu.clock_khz), like.hertz),
            l2_bytes: told(gpu.l2_bytes.into(), like.l2_bytes),
            memory_rate: told(gpu.memory_bytes_per_second as f64, like.memory_rate),
            ..like
        }
    }

    /// The estimate for one launch, in the multiprocessors' clocks.
    pub fn clocks(&self, work: &Work) -> f64 {
        let blocks = work.blocks.max(1.0);
        let on_busiest = (blocks / self.multiprocessors).ceil();
        let waves = (on_busiest / work.resident_blocks.max(1.0)).ceil();
        let busiest = work.total * (on_busiest / blocks);

        let waiting =
            ROUND_TRIP * (work.round_trips / blocks * waves).max(work.longest_round_trips);
        let from_memory = if work.memory_bytes > self.l2_bytes { work.memory_bytes } else { 0.0 };
        let moving =
            (busiest.bytes / self.l2_rate).max(from_memory * self.hertz / self.memory_rate);
        let in_turn = (work.total.instructions / blocks * waves).max(work.longest_instructions);
        let one_warp = in_turn / work.warps_per_block.max(1.0) * DEPENDENT_ISSUE;
        let computing = self.busy_clocks(Units { bytes: 0.0, ..busiest }).max(one_warp);

        let most = waiting.max(moving).max(computing);
        LAUNCH + most + (waiting + moving + computing - most) / waves
    }

    /// `clocks` as a time.
    pub fn seconds(&self, clocks: f64) -> f64 {
        clocks / self.hertz
    }

    /// The least time in which L2 gives so many `bytes`.
    pub(crate) fn seconds_to_move(&self, bytes: f64) -> f64 {
        self.seconds(bytes / (self.l2_rate * self.multiprocessors))
    }

    /// The clocks that the busiest unit of one multiprocessor takes for `units`.
    pub(crate) fn busy_clocks(&self, units: Units) -> f64 {
        let Units { bytes, instructions, wavefronts, flops } = units;
        let clocks = [
            bytes / self.l2_rate,
            instructions / ISSUE_RATE,
            wavefronts,
            flops / self.tensor_flops,
        ];
        clocks.into_iter().fold(0.0, f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Blocks of four warps that each move `bytes` and wait ten times.
    fn work(blocks: f64, resident_blocks: f64, bytes: f64) -> Work {
        Work {
            blocks,
            warps_per_block: 4.0,
            resident_blocks,
            total: Units { bytes: blocks * bytes, ..Units::NONE },
            round_trips: 10.0 * blocks,
            longest_round_trips: 10.0,
            ..Work::default()
        }
    }

    #[test]
    fn each_wave_of_blocks_waits_anew() {
        let clocks = |blocks, resident| Model::V100.clocks(&work(blocks, resident, 0.0)) - LAUNCH;
        assert_eq!([clocks(1.0, 4.0), clocks(320.0, 4.0), clocks(320.0, 1.0)], [2e3, 2e3, 8e3]);
    }

    #[test]
    fn idle_multiprocessors_lend_no_bandwidth() {
        let clocks =
            |blocks: f64, bytes: f64| Model::A100.clocks(&work(blocks, 4.0, bytes / blocks));
        let moving = |blocks| clocks(blocks, 1e8) - clocks(blocks, 0.0);
        assert!((moving(27.0) / moving(108.0) - 4.0).abs() < 1e-9);
    }
}
