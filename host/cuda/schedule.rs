//! Foreseeing the work of a launch, and cutting its runs so that it fills the device.

use std::sync::Arc;

use spblock_shared::layout::{CHUNK, ROW_LANES, WARP};

use crate::driver::Gpu;
use crate::kernel::convert::{Grid, Pass};
use crate::kernel::{Block, Cost, Variant};
use crate::model::{Model, Units, Work};
use crate::pack::{Counts, Cut, Form, Joins, Survey};

/// The lengths of tasks that are tried.
const LIMITS: [u64; 14] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128];
/// A join takes about as long as this many steps.
const JOIN_STEPS: u64 = 2;
/// Counting a piece takes a fence and an atomic. The instructions around them take as long as a
/// third round trip, and so again do those that write a row.
const JOIN_ROUND_TRIPS: f64 = 3.0;
/// What a warp that has pieces spends on them, on average.
const JOIN_INSTRUCTIONS: f64 = 100.0;
/// With this many multiply-adds for each multiprocessor, none may stay idle. The model alone would
/// accept a few idle ones to spare a join, by a margin that is smaller than its own error.
const WORTH_A_BLOCK: f64 = 45_000.0;
/// The least that a load moves.
const SECTOR: u32 = 32;
/// How many times the instructions it takes to gather a B whose rows are not aligned.
const UNALIGNED: f64 = 3.0;

/// The product that a plan is made for.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub(crate) gpu: &'a Gpu,
    pub(crate) model: Model,
    pub(crate) n: u32,
    pub(crate) nnz: usize,
    /// The rows of B that A uses.
    pub(crate) used_rows: u32,
    /// The bytes of an entry of B and C, as the caller holds them.
    pub(crate) stored_bytes: u32,
}

/// A launch, as the cost model sees it.
pub(crate) struct Schedule {
    /// For each part.
    pub(crate) cuts: Vec<Cut>,
    pub(crate) clocks: f64,
    /// To and from the L2 cache.
    pub(crate) bytes: f64,
    /// Whether it leaves multiprocessors idle although there is work for all.
    pub(crate) underfills: bool,
}

impl Setting<'_> {
    /// The best cuts for one launch of `parts`, whose first sets the kernel.
    pub(crate) fn schedule(&self, parts: &[(Variant, Arc<Survey>)]) -> Schedule {
        let loads: Vec<_> =
            parts.iter().map(|(variant, survey)| (self.load(variant), &**survey)).collect();
        let mut chosen: Vec<_> = loads
            .iter()
            .map(|(load, survey)| load.with(survey, Cut { limit: 4, reach: 4 }))
            .collect();
        let measures = parts.iter().any(|(variant, _)| variant.shape.rounds_b());
        let measuring = measures.then(|| self.pass(Pass::Measuring));
        let rate = |chosen: &[(Cut, Work)]| {
            let work =
                chosen.iter().map(|&(_, work)| work).reduce(Work::beside).unwrap_or_default();
            let worth = self.nnz as f64 * f64::from(self.n) / WORTH_A_BLOCK;
            (
                work.blocks < self.model.multiprocessors && worth >= self.model.multiprocessors,
                self.model
                    .clocks(&measuring.map_or(work, |measuring| work.with_short_blocks(measuring))),
            )
        };
        for (part, (load, survey)) in loads.iter().enumerate() {
            for cut in load.cuts() {
                let mut trial = chosen.clone();
                trial[part] = load.with(survey, cut);
                if rate(&trial) < rate(&chosen) {
                    chosen = trial;
                }
            }
        }
        let (underfills, clocks) = rate(&chosen);
        let works = chosen.iter().map(|&(_, work)| work).chain(measuring);
        let bytes = works.map(|work| work.total.bytes).sum();
        Schedule { bytes, cuts: chosen.iter().map(|&(cut, _)| cut).collect(), clocks, underfills }
    }

    /// The work of going over B once.
    pub(crate) fn pass(&self, pass: Pass) -> Work {
        Grid::new(self.gpu, pass, self.used_rows, self.n).work()
    }

    /// What `variant` has to do in this product, whatever the matrix.
    pub(crate) fn load(&self, variant: &Variant) -> Load<'_> {
        let block = variant.block(self.n);
        let mut cost = variant.shape.cost(variant, &block);
        let converted = variant.gathered_bytes() < self.stored_bytes;
        if !converted && !(self.n * variant.gathered_bytes()).is_multiple_of(CHUNK) {
            cost.per_step.instructions *= UNALIGNED;
        }
        let panels = f64::from(self.n.div_ceil(block.columns));
        Load { setting: self, variant: *variant, block, cost, panels }
    }
}

/// One kernel in one product.
pub(crate) struct Load<'a> {
    setting: &'a Setting<'a>,
    variant: Variant,
    block: Block,
    cost: Cost,
    panels: f64,
}

impl Load<'_> {
    /// The work of so many `tasks`, which share `counts`, on all panels. C is left out.
    pub(crate) fn units(&self, counts: Counts, tasks: f64) -> Units {
        let Cost { per_task, per_step, per_value, .. } = self.cost;
        let per_panel =
            per_task * tasks + per_step * counts.steps as f64 + per_value * counts.values as f64;
        per_panel * self.panels
            + Units { bytes: counts.gathered as f64 * self.row_bytes(), ..Units::NONE }
    }

    fn row_bytes(&self) -> f64 {
        (f64::from(self.setting.n) * f64::from(self.variant.gathered_bytes()) / f64::from(SECTOR))
            .ceil()
            * f64::from(SECTOR)
    }

    fn cuts(&self) -> impl Iterator<Item = Cut> {
        let longest = u64::from(Form::of(&self.variant).longest_task);
        // Long tasks come first, and so win ties.
        let limits = LIMITS.into_iter().rev().filter(move |&limit| limit <= longest);
        limits.flat_map(move |limit| {
            [longest, limit + 3 * JOIN_STEPS, limit + 2 * JOIN_STEPS, limit + JOIN_STEPS, limit]
                .map(|reach| Cut { limit, reach: reach.min(longest) })
        })
    }

    /// The work of `survey` under `cut`.
    fn with(&self, survey: &Survey, cut: Cut) -> (Cut, Work) {
        let (Setting { gpu, n, stored_bytes, .. }, Block { threads, tasks: seats, .. }) =
            (*self.setting, self.block);
        let largest_team = Form::of(&self.variant).largest_team;
        let (mut tasks, mut pieces, mut round_trips) = (0.0, 0.0, 0.0);
        let (mut longest_round_trips, mut longest_task) = (0.0_f64, 0);
        for (&steps, &runs) in &survey.lengths {
            let (teams, size) = cut.split(steps, largest_team);
            let (length, count) = (steps.div_ceil(teams * size), (runs * teams * size) as f64);
            // The task's record, its steps, and the stores.
            let own = (2 + length.div_ceil(self.cost.steps_in_flight.into())) as f64;
            let (counting, adding) = self.join_round_trips(teams);
            tasks += count;
            pieces += if teams > 1 { (runs * teams) as f64 } else { 0.0 };
            round_trips += count * (own + counting + adding / teams as f64);
            longest_round_trips = longest_round_trips.max(own + counting + adding);
            longest_task = longest_task.max(length);
        }

        let row_of_c = f64::from(n) * f64::from(stored_bytes);
        let partials = 2.0
            * pieces
            * f64::from(self.variant.shape.height)
            * f64::from(n)
            * f64::from(stored_bytes.max(4));
        let written = survey.rows() as f64 * row_of_c;
        let joining_blocks = pieces * f64::from(largest_team) / f64::from(seats) * self.panels;
        let joining = JOIN_INSTRUCTIONS * joining_blocks * f64::from(threads / WARP);
        let total = self.units(survey.total, tasks)
            + Units { bytes: written + partials, instructions: joining, ..Units::NONE };
        let per_step = self.units(survey.total, 0.0).instructions
            / self.panels
            / survey.total.steps.max(1) as f64;
        let by_shared = gpu.per_multiprocessor.shared_bytes
            / (self.block.shared_bytes + gpu.per_multiprocessor.reserved_shared_bytes).max(1);
        let by_threads = gpu.per_multiprocessor.threads / threads;
        let work = Work {
            blocks: (tasks / f64::from(seats)).ceil() * self.panels,
            warps_per_block: (threads / WARP).into(),
            resident_blocks: self.variant.shape.blocks.min(by_shared).min(by_threads).into(),
            total,
            round_trips: round_trips / f64::from(seats) * self.panels,
            longest_round_trips,
            longest_instructions: f64::from(seats)
                * (self.cost.per_task.instructions + longest_task as f64 * per_step),
            memory_bytes: written + self.bytes_of_b_from_memory(survey),
        };
        (cut, work)
    }

    /// The waits of every team that has a piece of a run, and those of the one that adds them up.
    fn join_round_trips(&self, teams: u64) -> (f64, f64) {
        if teams == 1 {
            return (0.0, 0.0);
        }
        let fan_in = u64::from(Joins::FAN_IN);
        let levels = (teams - 1).ilog(fan_in) + 1;
        // A warp adds 4 rows of 256 bytes at a time, with 4 pieces in flight.
        let rows = self.variant.shape.height.div_ceil(self.block.threads / WARP);
        let columns = self.block.columns.min(self.setting.n) * self.setting.stored_bytes.max(4);
        let turns = rows.div_ceil(WARP / ROW_LANES) * columns.div_ceil(2 * ROW_LANES * CHUNK);
        let adding =
            f64::from(turns) * (JOIN_ROUND_TRIPS + 2.0 * teams.min(fan_in).div_ceil(4) as f64);
        (JOIN_ROUND_TRIPS, f64::from(levels) * (adding + JOIN_ROUND_TRIPS) - JOIN_ROUND_TRIPS)
    }

    /// Each row of B comes once, and again each time that L2 cannot hold its panel.
    fn bytes_of_b_from_memory(&self, survey: &Survey) -> f64 {
        let all = f64::from(self.setting.used_rows) * self.row_bytes();
        let misses = (1.0 - self.setting.model.l2_bytes * self.panels / all.max(1.0)).max(0.0);
        let gathered = survey.total.gathered as f64 * self.row_bytes();
        all.min(gathered).max(misses * gathered)
    }
}
