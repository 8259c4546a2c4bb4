//! Cutting the runs of a launch so that it ends soonest, and estimating the product's time.

use std::sync::Arc;

use spblock_core::matrix::Sparsity;
use spblock_model::{Chain, Estimate, Straggler, USABLE_L2, Units, Work};

use crate::driver::Gpu;
use crate::kernel::Variant;
use crate::kernel::convert::{Grid, Pass};
use crate::load::Load;
use crate::pack::{Cut, Survey};

/// With this many multiply-adds for each multiprocessor, none may stay idle. The estimate alone would
/// accept a few idle ones to spare a join, by a margin that is smaller than its own error.
const WORTH_A_BLOCK: f64 = 45_000.0;

/// The product that a plan is made for.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub(crate) gpu: &'a Gpu,
    pub(crate) a: &'a Sparsity,
    pub(crate) n: u32,
    /// The rows of B that A uses.
    pub(crate) used_rows: u32,
    /// The bytes of an entry of B and C, as the caller holds them.
    pub(crate) stored_bytes: u32,
}

/// The thread blocks of a launch that do one job. The heaviest of each panel come first.
#[derive(Clone, Copy, Default)]
pub(crate) struct Blocks {
    pub(crate) count: f64,
    pub(crate) panels: f64,
    pub(crate) total: Units,
    /// Summed over the blocks.
    pub(crate) chains: Chain,
    pub(crate) heaviest: Chain,
    pub(crate) lightest: Chain,
}

impl Blocks {
    /// No work yet, with every round trip ending in L2.
    pub(crate) const FROM_L2: Work = Work { past_l1: 1.0, ..Work::NONE };

    /// Roughly, that of the block with this `index`: the mean up to the middle of its panel, and from
    /// there falling to the lightest.
    fn chain_at(&self, index: f64) -> Chain {
        let late = (2.0 * (index * self.panels / self.count).fract() - 1.0).max(0.0);
        self.chains * ((1.0 - late) / self.count) + self.lightest * late
    }
}

/// A product, as the planner foresees it.
pub(crate) struct Schedule {
    /// For each part.
    pub(crate) cuts: Vec<Cut>,
    pub(crate) estimate: Estimate,
    /// Whether it leaves multiprocessors idle although there is work for all.
    pub(crate) underfills: bool,
}

impl Setting<'_> {
    /// The best cuts for one launch of `parts`, whose first sets the kernel, with a `pass` over B.
    pub(crate) fn schedule(
        &self,
        parts: &[(Variant, Arc<Survey>)],
        pass: Option<Pass>,
    ) -> Schedule {
        let device = &self.gpu.record;
        let loads =
            Vec::from_iter(parts.iter().map(|(kernel, rows)| (Load::new(self, kernel), &**rows)));
        let grid = |wanted| {
            (pass == Some(wanted)).then(|| Grid::new(self.gpu, wanted, self.used_rows, self.n))
        };
        let mut main = loads[0].0.launch();

        let mut cuts = vec![Cut { limit: 4, reach: 4 }; parts.len()];
        let blocks = loads.iter().zip(&cuts).map(|((load, survey), &cut)| load.blocks(survey, cut));
        let mut all = Vec::from_iter(blocks);
        // The blocks that only measure B come first in the grid.
        let measuring = grid(Pass::Measuring).map_or(Blocks::default(), |grid| grid.blocks());
        let launch = |all: &[Blocks], work| self.launch(&[&[measuring], all].concat(), work);
        let rate =
            |all: &[Blocks]| (self.underfills(all), device.estimate([launch(all, main)]).seconds);
        for (part, (load, survey)) in loads.iter().enumerate() {
            let (mut best, mut trial) = (rate(&all), all.clone());
            for cut in load.cuts() {
                trial[part] = load.blocks(survey, cut);
                let rating = rate(&trial);
                if rating < best {
                    (best, cuts[part], all[part]) = (rating, cut, trial[part]);
                }
            }
        }

        for (((load, survey), &cut), blocks) in loads.iter().zip(&cuts).zip(&mut all) {
            blocks.total.l2_bytes -= load.l1_hits(survey, cut, blocks);
        }
        let converting = grid(Pass::Converting).map(|grid| [grid.blocks()]);
        let mut conversion = Work { resident_blocks: Grid::RESIDENT.into(), ..Blocks::FROM_L2 };
        if self.footprint(&loads, converting.is_some()) > self.usable_l2() {
            let read = loads.iter().map(|(load, survey)| load.dram_reads(survey)).sum::<f64>();
            let written =
                loads.iter().map(|(load, survey)| load.bytes_of_a_and_c(survey)[1]).sum::<f64>();
            let asked = all.iter().map(|blocks| blocks.total.l2_bytes).sum::<f64>() - written;
            // Blocks that measure B find in L2 as much of it as fits.
            let measured = (measuring.total.l2_bytes - self.usable_l2()).max(0.0);
            main.dram_bytes = read + measured + written;
            main.past_l2 = main.past_l1 * ((read + measured) / asked.max(1.0)).min(1.0);
            conversion.dram_bytes = converting.map_or(0.0, |[blocks]| blocks.total.l2_bytes);
            conversion.past_l2 = 1.0;
        }
        let conversion = converting.map(|blocks| self.launch(&blocks, conversion));
        let estimate = device.estimate(conversion.into_iter().chain([launch(&all, main)]));
        Schedule { cuts, estimate, underfills: self.underfills(&all) }
    }

    pub(crate) fn usable_l2(&self) -> f64 {
        USABLE_L2 * f64::from(self.gpu.record.l2_bytes)
    }

    /// The bytes that a product touches: A, B, C and any copy of B.
    fn footprint(&self, loads: &[(Load, &Survey)], converts: bool) -> f64 {
        let entry_bytes = self.stored_bytes + if converts { 2 } else { 0 };
        let b = f64::from(self.used_rows) * f64::from(self.n) * f64::from(entry_bytes);
        b + loads.iter().flat_map(|(load, survey)| load.bytes_of_a_and_c(survey)).sum::<f64>()
    }

    fn underfills(&self, all: &[Blocks]) -> bool {
        let worth = self.a.nnz() as f64 * f64::from(self.n) / WORTH_A_BLOCK;
        let multiprocessors = f64::from(self.gpu.multiprocessors);
        worth >= multiprocessors
            && all.iter().map(|blocks| blocks.count).sum::<f64>() < multiprocessors
    }

    /// `work` with the blocks of `all`, in that order.
    fn launch(&self, all: &[Blocks], mut work: Work) -> Work {
        let device = &self.gpu.record;
        for blocks in all {
            work.blocks += blocks.count;
            work.total = work.total + blocks.total;
            work.chains = work.chains + blocks.chains;
        }
        // The block that ends last is the heaviest of a job's last panel, or the first of its last wave.
        // Each starts with its wave, when the share of the work before that is done.
        let slots = f64::from(device.multiprocessors) * work.resident_blocks.max(1.0);
        let (mut first, mut done, mut stragglers) = (0.0, 0.0, Vec::new());
        let whole = device.chain_clocks(work.chains, &work).max(1.0);
        for blocks in all.iter().filter(|blocks| blocks.count > 0.0) {
            let share = device.chain_clocks(blocks.chains, &work) / whole;
            let last_panel = blocks.count - blocks.count / blocks.panels;
            let last_wave =
                (((first + blocks.count - 1.0) / slots).floor() * slots - first).max(0.0);
            for (before, chain) in
                [(last_panel, blocks.heaviest), (last_wave, blocks.chain_at(last_wave))]
            {
                let in_waves = 1.0 - (first + before) % slots / (first + before).max(1.0);
                stragglers.push(Straggler {
                    start: (done + share * before / blocks.count) * in_waves,
                    chain,
                });
            }
            (first, done) = (first + blocks.count, done + share);
        }
        device.with_straggler(work, stragglers)
    }
}
