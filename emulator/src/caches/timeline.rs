//! When and where each block of a launch would run.
//!
//! An SM has a *slot* for each block that it can hold. Blocks start in the order of their indices,
//! each in the slot that is free first. How long a block takes depends on the caches, which depend
//! on this order, so the clocks here are nominal: every round trip is taken to end in L2.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use spblock_model::{Device, Straggler, Work};

use super::Trace;
use super::trace::Access;

struct Turn {
    multiprocessor: u32,
    start: u64,
    clocks: u64,
}

pub struct Timeline<'a> {
    trace: &'a Trace,
    /// For each block.
    turns: Vec<Turn>,
    slots: u32,
}

impl<'a> Timeline<'a> {
    pub fn new(trace: &'a Trace, device: &Device, resident_blocks: u32) -> Self {
        let nominal = Work { past_l1: 1.0, ..Work::NONE };
        let slots = device.multiprocessors * resident_blocks;
        let mut free = BinaryHeap::from_iter((0..slots).map(|slot| Reverse((0, slot))));
        let turns = trace.chains.iter().map(|&(_, chain)| {
            let mut first = free.peek_mut().expect("a device has slots");
            let Reverse((start, slot)) = *first;
            let clocks = (device.chain_clocks(chain, &nominal) as u64).max(1);
            *first = Reverse((start + clocks, slot));
            Turn { multiprocessor: slot % device.multiprocessors, start, clocks }
        });
        Self { trace, turns: turns.collect(), slots }
    }

    /// The accesses that `keep` lets through, each with its time and its SM, the earliest first.
    pub fn interleave(
        &self,
        keep: impl Fn(&Access) -> bool,
    ) -> impl Iterator<Item = (u64, usize, &'a Access)> {
        let accesses = &self.trace.accesses;
        let kept = accesses.iter().enumerate().filter(|(_, access)| keep(access));
        let mut order = Vec::from_iter(kept.map(|(place, access)| {
            let (turn, (_, chain)) =
                (&self.turns[access.block as usize], self.trace.chains[access.block as usize]);
            let progress = f64::from(access.trip) / (chain.round_trips + 1.0);
            (turn.start + (progress * turn.clocks as f64) as u64, access.block, place)
        }));
        order.sort_unstable();
        order.into_iter().map(|(time, block, place)| {
            (time, self.turns[block as usize].multiprocessor as usize, &accesses[place])
        })
    }

    /// The blocks that may end last: those that are longer than all which start after them.
    pub fn stragglers(&self) -> impl Iterator<Item = Straggler> {
        let busy = self.turns.iter().map(|turn| turn.clocks as f64).sum::<f64>();
        let mut longest = 0;
        let blocks = self.turns.iter().zip(&self.trace.chains).rev();
        blocks.filter_map(move |(turn, &(_, chain))| {
            let is_longer = turn.clocks > longest;
            longest = longest.max(turn.clocks);
            let start = turn.start as f64 * f64::from(self.slots) / busy;
            is_longer.then_some(Straggler { start, chain })
        })
    }
}
