//! Foreseeing the work of one kernel on its rows of A, as the emulator would count it.

use spblock_model::{Chain, Resources, Units, Work};
use spblock_shared::layout::{CHUNK, ROW_LANES, WARP};

use crate::code;
use crate::kernel::{Block, Cost, Variant};
use crate::locality::{self, Dealing};
use crate::pack::{Counts, Cut, Form, Joins, Survey};
use crate::schedule::{Blocks, Setting};

/// The lengths of tasks that are tried.
const LIMITS: [u64; 14] = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128];
/// A join takes about as long as this many steps.
const JOIN_STEPS: u64 = 2;
/// Counting a piece takes a fence and an atomic.
const COUNTING: Chain = Chain { round_trips: 2.0, instructions: 25.0 };
/// What a warp spends on writing a few rows that it has added up, and on each four of their pieces.
const WRITING: Chain = Chain { round_trips: 0.0, instructions: 90.0 };
const ADDING: Chain = Chain { round_trips: 1.0, instructions: 30.0 };
/// The least that a load moves, and the least room that it takes in a cache.
const SECTOR: u32 = 32;
const LINE: u32 = 128;
/// How many times the instructions and the waits it takes to gather a B whose rows are not aligned.
const UNALIGNED: f64 = 3.0;

/// One kernel in one product.
pub(crate) struct Load<'a> {
    setting: &'a Setting<'a>,
    variant: Variant,
    block: Block,
    cost: Cost,
    panels: f64,
    trips_per_step: f64,
}

impl<'a> Load<'a> {
    pub(crate) fn new(setting: &'a Setting<'a>, variant: &Variant) -> Self {
        let block = variant.block(setting.n);
        let mut cost = variant.shape.cost(variant, &block);
        let converted = variant.gathered_bytes() < setting.stored_bytes;
        let mut trips_per_step = 1.0;
        if !converted && !(setting.n * variant.gathered_bytes()).is_multiple_of(CHUNK) {
            cost.per_step.instructions *= UNALIGNED;
            (cost.free_steps, trips_per_step) = (0, UNALIGNED);
        }
        let panels = f64::from(setting.n.div_ceil(block.columns));
        Self { setting, variant: *variant, block, cost, panels, trips_per_step }
    }

    /// What a block takes, with the registers on record or else all that its launch bound allows.
    fn resources(&self) -> Resources {
        let Block { threads, shared_bytes, .. } = self.block;
        let allowed = ((1 << 16) / (threads * self.variant.shape.blocks) / 8 * 8).min(255);
        let recorded = code::recorded_resources(&self.variant.entry(), self.variant.capability);
        Resources {
            threads,
            shared_bytes,
            registers: recorded.map_or(allowed, |found| found.registers),
        }
    }

    /// A launch of this kernel, with no blocks yet.
    pub(crate) fn launch(&self) -> Work {
        let resident_blocks = self.setting.gpu.record.resident_blocks(self.resources()).into();
        Work { resident_blocks, past_l1: self.cost.past_l1, ..Work::NONE }
    }

    /// The work of so many `tasks`, which share `counts`, on all panels, if every read of B goes to
    /// L2. C is left out.
    pub(crate) fn units(&self, counts: Counts, tasks: f64) -> Units {
        let Cost { per_task, per_step, per_value, .. } = self.cost;
        let per_panel =
            per_task * tasks + per_step * counts.steps as f64 + per_value * counts.values as f64;
        per_panel * self.panels + self.rows(self.variant.gathered_bytes()) * counts.gathered as f64
    }

    /// Reading or writing one row of N entries of so many `bytes`, a panel at a time.
    fn rows(&self, bytes: u32) -> Units {
        let whole = u64::from(self.setting.n) * u64::from(bytes);
        let lines = (self.block.columns.min(self.setting.n) * bytes).div_ceil(LINE);
        let l2_bytes = whole.next_multiple_of(SECTOR.into()) as f64;
        Units { l2_bytes, wavefronts: f64::from(lines) * self.panels, ..Units::NONE }
    }

    pub(crate) fn cuts(&self) -> impl Iterator<Item = Cut> {
        let longest = u64::from(Form::of(&self.variant).longest_task);
        // Long tasks come first, and so win ties.
        let limits = LIMITS.into_iter().rev().filter(move |&limit| limit <= longest);
        limits.flat_map(move |limit| {
            [longest, limit + 3 * JOIN_STEPS, limit + 2 * JOIN_STEPS, limit + JOIN_STEPS, limit]
                .map(|reach| Cut { limit, reach: reach.min(longest) })
        })
    }

    /// The blocks of `survey` under `cut`, if L1 serves no read of B and L2 serves all.
    pub(crate) fn blocks(&self, survey: &Survey, cut: Cut) -> Blocks {
        let Setting { gpu, stored_bytes, .. } = *self.setting;
        let (seats, warps) = (f64::from(self.block.tasks), f64::from(self.block.threads / WARP));
        let largest_team = Form::of(&self.variant).largest_team;
        // The tasks of a block run side by side, each on its share of the warps.
        let of_warp = |units: Units| units.instructions / self.panels * seats / warps;
        let per_task = of_warp(self.units(Counts::default(), 1.0));
        let per_step = of_warp(self.units(survey.total, 0.0)) / survey.total.steps.max(1) as f64;
        let Cost { round_trips, free_steps, .. } = self.cost;
        let chain = |steps: u64| Chain {
            round_trips: round_trips as f64
                + self.trips_per_step * steps.saturating_sub(free_steps) as f64,
            instructions: per_task + per_step * steps as f64,
        };

        let mut all = Blocks { panels: self.panels, ..Blocks::default() };
        let (mut tasks, mut pieces, mut joining) = (0.0, 0.0, 0.0);
        let clocks = |chain| gpu.record.chain_clocks(chain, &Blocks::FROM_L2);
        for (&steps, &runs) in &survey.lengths {
            let (teams, size) = cut.split(steps, largest_team);
            let (length, count) = (steps.div_ceil(teams * size), (runs * teams * size) as f64);
            let gathering = self.cost.per_member * (size - 1) as f64;
            let own = chain(length) + Chain { round_trips: 0.0, instructions: gathering };
            let (counting, adding) = self.join(teams);
            let join = counting + adding * (1.0 / teams as f64);
            let blocks = count / seats * self.panels;
            all.chains = all.chains + (own + join) * blocks;
            joining += join.instructions * warps * blocks;
            if tasks == 0.0 {
                all.lightest = own;
            }
            if clocks(own + counting + adding) > clocks(all.heaviest) {
                all.heaviest = own + counting + adding;
            }
            tasks += count;
            pieces += if teams > 1 { (runs * teams) as f64 } else { 0.0 };
        }
        let partial_rows = 2.0 * pieces * f64::from(self.variant.shape.height);
        all.count = (tasks / seats).ceil() * self.panels;
        all.total = self.units(survey.total, tasks)
            + self.rows(stored_bytes) * survey.rows() as f64
            + self.rows(stored_bytes.max(4)) * partial_rows
            + Units { instructions: joining, ..Units::NONE };
        all
    }

    /// What every team that has a piece of a run does about it, and what the one that adds them up does.
    fn join(&self, teams: u64) -> (Chain, Chain) {
        if teams == 1 {
            return (Chain::NONE, Chain::NONE);
        }
        let fan_in = u64::from(Joins::FAN_IN);
        let levels = f64::from((teams - 1).ilog(fan_in) + 1);
        // A warp adds 4 rows of 256 bytes at a time, with 4 pieces in flight.
        let rows = self.variant.shape.height.div_ceil(self.block.threads / WARP);
        let columns = self.block.columns.min(self.setting.n) * self.setting.stored_bytes.max(4);
        let turns = rows.div_ceil(WARP / ROW_LANES) * columns.div_ceil(2 * ROW_LANES * CHUNK);
        let turn = WRITING + ADDING * teams.min(fan_in).div_ceil(4) as f64;
        (COUNTING, turn * (f64::from(turns) * levels) + COUNTING * (levels - 1.0))
    }

    /// The bytes of B that L1 spares L2, when `survey` has so many `blocks` under `cut`.
    pub(crate) fn l1_hits(&self, survey: &Survey, cut: Cut, blocks: &Blocks) -> f64 {
        if !self.cost.through_l1 {
            return 0.0;
        }
        let (device, bytes) = (&self.setting.gpu.record, self.variant.gathered_bytes());
        let dealing = Dealing {
            cut,
            largest_team: Form::of(&self.variant).largest_team,
            tasks_per_block: self.block.tasks,
            multiprocessors: ((blocks.count / self.panels) as u64)
                .min(device.multiprocessors.into()),
        };
        let rows = f64::from(device.l1_bytes_beside(self.resources())) / self.room(bytes);
        let rate = 1.0 - locality::l1_miss_rate(self.setting.a, survey, &dealing, rows);
        rate * self.rows(bytes).l2_bytes * survey.total.gathered as f64
    }

    /// The bytes of the packed A, and those of the rows of C.
    pub(crate) fn bytes_of_a_and_c(&self, survey: &Survey) -> [f64; 2] {
        let counts = Counts { gathered: 0, ..survey.total };
        let a = self.units(counts, survey.runs().len() as f64).l2_bytes / self.panels;
        [a, self.rows(self.setting.stored_bytes).l2_bytes * survey.rows() as f64]
    }

    /// The bytes that are read from DRAM, if L2 keeps nothing from one product to the next.
    pub(crate) fn dram_reads(&self, survey: &Survey) -> f64 {
        let ([a, c], bytes) = (self.bytes_of_a_and_c(survey), self.variant.gathered_bytes());
        let (l2, room, other) = (self.setting.usable_l2(), self.room(bytes), a + c / self.panels);
        let rows = locality::l2_misses(self.setting.a, survey, l2 / room, other / room);
        let passes_over_a = if other + rows * room > l2 { self.panels } else { 1.0 };
        rows * self.rows(bytes).l2_bytes + passes_over_a * a
    }

    /// What one row of a panel takes in a cache.
    fn room(&self, bytes: u32) -> f64 {
        (self.block.columns.min(self.setting.n) * bytes).next_multiple_of(LINE).into()
    }
}
