//! From work to time.
//!
//! Each limit of the device gives a *term*: the time that the launch would take were that the only
//! one. The terms overlap, so the launch takes little more than the largest, unless a heavy block
//! that starts late outlasts the rest.

use crate::{Chain, Device, Straggler, Units, Work};

/// The share of L2 that behaves as a cache with perfect LRU.
pub const USABLE_L2: f64 = 0.75;
/// Bytes in a clock between L2 and one SM while the others are idle.
const L2_PORT: f64 = 64.0;

// These four, and the power in `overlapped`, were fitted to measured times: see docs/estimate.md.

/// The share of L2's measured bandwidth that scattered requests reach.
const L2_EFFICIENCY: f64 = 0.9;
/// A warp's wait for a batch of loads in a running kernel, over that for one load on an idle device.
const LOADED_LATENCY: f64 = 1.4;
/// Clocks from one instruction of a warp to its next.
const ISSUE_GAP: f64 = 3.7;
/// Instructions that an SM issues in a clock.
const ISSUE_RATE: f64 = 2.0;

/// What limits a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    /// Starting its kernels.
    Launch,
    /// The bandwidth of DRAM.
    Dram,
    /// The bandwidth of L2.
    L2,
    /// What warps do one thing after another, with too few of them to hide it.
    Latency,
    /// The rate at which SMs issue instructions.
    Issue,
    /// The bandwidth of shared memory and L1, which are one unit.
    Shared,
    /// Tensor cores.
    Tensor,
}

impl Bound {
    /// In the order of [`Estimate::terms`].
    pub const ALL: [Self; 7] = [
        Self::Launch,
        Self::Dram,
        Self::L2,
        Self::Latency,
        Self::Issue,
        Self::Shared,
        Self::Tensor,
    ];

    /// Its name in reports and JSON.
    pub fn word(self) -> &'static str {
        ["launch", "dram", "l2", "latency", "issue", "shared", "tensor"][self as usize]
    }
}

/// How long one product among many would take. It is not a measurement.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// For all its launches.
    pub seconds: f64,
    /// What most of that is spent on.
    pub bound: Bound,
    /// For each of [`Bound::ALL`], the seconds that it would take alone.
    pub terms: [f64; Bound::ALL.len()],
}

/// Clocks for each of [`Bound::ALL`].
type Terms = [f64; Bound::ALL.len()];

impl Device {
    /// For a product that takes these `launches`, one after another.
    pub fn estimate(&self, launches: impl IntoIterator<Item = Work>) -> Estimate {
        let (mut spent, mut terms) = (Terms::default(), Terms::default());
        for work in launches {
            let mut own = self.terms(&work);
            let (together, alone) =
                (overlapped(own), self.chain_clocks(work.straggler.chain, &work));
            let end = work.straggler.start * together + alone;
            // Some block always ends last. It binds only if it runs for most of the launch.
            let bound =
                if end > together && alone > end / 2.0 { Bound::Latency } else { largest(own) };
            spent[bound as usize] += together.max(end);

            own[Bound::Launch as usize] = self.rates.launch_seconds * self.hertz();
            own[Bound::Latency as usize] = own[Bound::Latency as usize].max(alone);
            spent[Bound::Launch as usize] += own[Bound::Launch as usize];
            terms = std::array::from_fn(|term| terms[term] + own[term]);
        }
        Estimate {
            seconds: spent.iter().sum::<f64>() / self.hertz(),
            bound: largest(spent),
            terms: terms.map(|clocks| clocks / self.hertz()),
        }
    }

    /// The clocks that a block with this `chain` takes within `work`.
    pub fn chain_clocks(&self, chain: Chain, work: &Work) -> f64 {
        let idle = self.rates.latencies;
        let round_trip =
            idle.l1 + work.past_l1 * (idle.l2 - idle.l1) + work.past_l2 * (idle.dram - idle.l2);
        chain.round_trips * LOADED_LATENCY * round_trip + chain.instructions * ISSUE_GAP
    }

    /// `work` with the one of `candidates` that would end last.
    pub fn with_straggler(
        &self,
        work: Work,
        candidates: impl IntoIterator<Item = Straggler>,
    ) -> Work {
        let together = overlapped(self.terms(&work));
        let end =
            |block: &Straggler| block.start * together + self.chain_clocks(block.chain, &work);
        let last = candidates.into_iter().max_by(|left, right| end(left).total_cmp(&end(right)));
        Work { straggler: last.unwrap_or_default(), ..work }
    }

    /// The clocks that one SM takes for `units` while all are busy.
    pub fn busy_clocks(&self, units: Units) -> f64 {
        let (all, resident_blocks) = (f64::from(self.multiprocessors), 1.0);
        let work = Work { blocks: all, resident_blocks, total: units * all, ..Work::NONE };
        overlapped(self.terms(&work))
    }

    /// With none for the launch, which overlaps with nothing.
    fn terms(&self, work: &Work) -> Terms {
        let (all, blocks) = (f64::from(self.multiprocessors), work.blocks.max(1.0));
        let busiest = work.total * ((blocks / all).ceil() / blocks);
        let l2_shared_out = work.total.l2_bytes / all / (L2_EFFICIENCY * self.rates.l2);
        Bound::ALL.map(|bound| match bound {
            Bound::Launch => 0.0,
            Bound::Dram => work.dram_bytes / self.dram_bytes_per_second() * self.hertz(),
            Bound::L2 => l2_shared_out.max(busiest.l2_bytes / L2_PORT),
            Bound::Latency => {
                self.chain_clocks(work.chains, work) / (all * work.resident_blocks.max(1.0))
            }
            Bound::Issue => busiest.instructions / ISSUE_RATE,
            Bound::Shared => busiest.wavefronts,
            Bound::Tensor => busiest.flops / self.tensor_flops,
        })
    }
}

/// A soft maximum, the 4-norm: two equal terms take 1.19 times as long as one.
fn overlapped(terms: Terms) -> f64 {
    terms.iter().map(|term| (term * term) * (term * term)).sum::<f64>().sqrt().sqrt()
}

fn largest(terms: Terms) -> Bound {
    let larger = |most: Bound, next: Bound| terms[next as usize] > terms[most as usize];
    Bound::ALL
        .into_iter()
        .fold(Bound::Launch, |most, next| if larger(most, next) { next } else { most })
}

#[cfg(test)]
mod tests {
    use super::*;

    const DEVICE: Device = Device::A100;

    /// Ten waves of blocks that do nothing.
    fn idle() -> Work {
        Work { blocks: 4320.0, resident_blocks: 4.0, past_l1: 1.0, ..Work::NONE }
    }

    fn running_seconds(work: Work) -> f64 {
        DEVICE.estimate([work]).seconds - DEVICE.rates.launch_seconds
    }

    #[test]
    fn each_limit_can_bind() {
        let with = |total| Work { total, ..idle() };
        let works = [
            idle(),
            Work { dram_bytes: 1e9, ..idle() },
            with(Units { l2_bytes: 1e9, ..Units::NONE }),
            Work { chains: Chain { round_trips: 1e6, instructions: 0.0 }, ..idle() },
            with(Units { instructions: 1e9, ..Units::NONE }),
            with(Units { wavefronts: 1e9, ..Units::NONE }),
            with(Units { flops: 312e9, ..Units::NONE }),
        ];
        assert_eq!(works.map(|work| DEVICE.estimate([work]).bound), Bound::ALL);
        // An A100 copies at 1,382 GB/s, and has 312 TFLOP/s.
        assert!((running_seconds(works[1]) * 1382.0 - 1.0).abs() < 0.01);
        assert!((running_seconds(works[6]) * 1e3 - 1.0).abs() < 0.01);
    }

    #[test]
    fn a_heavy_block_costs_more_the_later_it_starts() {
        let chain = Chain { round_trips: 2800.0, instructions: 0.0 };
        let starting =
            |start| Work { dram_bytes: 1e9, straggler: Straggler { start, chain }, ..idle() };
        let [first, last] = [0.0, 0.5].map(|start| DEVICE.estimate([starting(start)]));
        assert_eq!([first.bound, last.bound], [Bound::Dram, Bound::Latency]);
        assert!(last.seconds > 1.25 * first.seconds);
    }

    #[test]
    fn idle_multiprocessors_lend_no_bandwidth() {
        let total = Units { l2_bytes: 1e8, ..Units::NONE };
        let seconds = |blocks| running_seconds(Work { blocks, total, ..idle() });
        assert!((seconds(5.0) / seconds(20.0) - 4.0).abs() < 1e-9);
    }
}
