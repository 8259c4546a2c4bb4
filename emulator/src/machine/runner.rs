//! Runs blocks, one after another, on one host thread.

use std::sync::Mutex;

use spblock_model::{Chain, Resources, Units};

use super::barrier::Meetings;
use super::latency::Latency;
use super::registers::Registers;
use super::signals::Signals;
use super::vector::{ALL, LANES, Mask, first, has, lanes, mask_of};
use super::warp::{Pause, Warp};
use super::{Block, Launch};
use crate::caches::{Trace, Tracer};
use crate::counters::Counters;
use crate::decode::{Kernel, Special};
use crate::error::{Error, Fault, Outcome, Result, Status};
use crate::memory::{History, Local, Memory, POISON, Shared, View};

/// A block's state, kept from one block to the next.
pub struct Runner<'a> {
    kernel: &'a Kernel,
    launch: &'a Launch<'a>,
    warps: Vec<Warp>,
    history: &'a History,
    pub block: Block<'a>,
}

impl<'a> Runner<'a> {
    pub fn new(
        kernel: &'a Kernel,
        launch: &'a Launch<'a>,
        memory: &'a Memory,
        history: &'a History,
        printed: &'a Mutex<Vec<u8>>,
    ) -> Self {
        let threads = launch.block.iter().product::<u32>() as usize;
        let mut registers = Registers::new(kernel.layout.rows);
        for (&bits, &register) in &kernel.layout.constants {
            registers.write_bits(register, true, ALL, &[bits; LANES]);
        }
        let warps = Vec::from_iter((0..threads.div_ceil(LANES)).map(|index| {
            let mut registers = registers.clone();
            for &(special, register) in &kernel.layout.specials {
                registers.set_row(
                    register,
                    ALL,
                    lanes(|lane| read_special(special, kernel, launch, index, lane)),
                );
            }
            Warp::new(
                index,
                mask_of(|lane| index * LANES + lane < threads),
                registers,
                Latency::new(kernel.routes.len(), launch.registers),
                launch.allowed.exits,
            )
        }));
        let resources = Resources {
            threads: threads as u32,
            registers: launch.registers,
            shared_bytes: kernel.layout.static_shared as u32 + launch.dynamic_shared,
        };
        let tracer = launch.traced.then(|| Tracer::new(Trace::new(resources, &kernel.routes)));
        let block = Block {
            global: View::new(memory, history, warps.len(), tracer),
            shared: Shared::new(
                &kernel.layout,
                launch.dynamic_shared as usize,
                warps.len(),
                launch.allowed.races,
            ),
            local: Local::new(&kernel.layout, warps.len()),
            signals: Signals::default(),
            printed,
            parameters: launch.parameters,
            counters: Counters::default(),
        };
        Self { kernel, launch, history, warps, block }
    }

    /// Runs the block with this index in the grid, and returns its counts.
    pub fn run(&mut self, index: u64) -> Result<Counters> {
        let position = unflatten(index, self.launch.grid);
        for warp in &mut self.warps {
            warp.restart(self.kernel.layout.rows);
            for &register in &self.kernel.layout.undefined {
                warp.registers.set_row(register, ALL, [POISON; LANES]);
            }
            for &(special, register) in &self.kernel.layout.specials {
                let value = match special {
                    Special::Block(axis) => position[axis],
                    Special::Multiprocessor => {
                        (index % u64::from(self.kernel.arch.multiprocessors)) as u32
                    }
                    _ => continue,
                };
                warp.registers.set_row(register, ALL, [value; LANES]);
            }
        }
        self.block.shared.start_block();
        self.block.local.start_block();
        self.block.signals = Signals::default();
        self.block.global.watcher.causality.start_block(index);
        if let Some(tracer) = &mut self.block.global.tracer {
            tracer.block = index;
        }
        self.schedule(index).map_err(|(warp, fault)| self.report(position, warp, *fault))?;
        let counters = std::mem::take(&mut self.block.counters);
        let latencies = || self.warps.iter().map(|warp| &warp.latency);
        let trips = latencies().map(|latency| latency.trips).max().unwrap_or(0).into();
        let to_first_multiply = latencies().filter_map(|latency| latency.to_first_multiply).max();
        self.trace_block(&counters, trips);
        Ok(Counters {
            blocks: 1,
            max_block_instructions: counters.warp_instructions,
            round_trips: trips,
            max_block_round_trips: trips,
            round_trips_to_first_mma: to_first_multiply.unwrap_or(0).into(),
            ..counters
        })
    }

    /// Adds to the trace what the block that has just ended did besides its accesses.
    fn trace_block(&mut self, counters: &Counters, round_trips: u64) {
        let Some(Tracer { trace, block, .. }) = &mut self.block.global.tracer else { return };
        let instructions = || self.warps.iter().map(|warp| warp.instructions);
        let shuffles = self.warps.iter().map(|warp| warp.shuffles).sum::<u64>();
        let own = Units {
            wavefronts: (counters.shared_wavefronts + shuffles) as f64,
            instructions: instructions().sum::<u64>() as f64,
            flops: counters.mma_flops as f64 * if self.kernel.in_tf32 { 2.0 } else { 1.0 },
            ..Units::NONE
        };
        trace.units = trace.units + own;
        let instructions = instructions().max().unwrap_or(0) as f64;
        trace.chains.push((*block, Chain { round_trips: round_trips as f64, instructions }));
    }

    /// The trace of all the blocks that it has run, if the launch is traced.
    pub fn take_trace(&mut self) -> Option<Trace> {
        let mut trace = self.block.global.tracer.take()?.trace;
        for warp in &self.warps {
            let sites = trace.sites.iter_mut().zip(&warp.latency.waits);
            sites.for_each(|(site, waits)| site.waits += waits);
        }
        Some(trace)
    }

    /// Gives the warps turns until all have exited, or the launch is abandoned. The masks here have
    /// a bit for each warp.
    fn schedule(&mut self, block: u64) -> Result<(), (usize, Box<Fault>)> {
        let count = self.warps.len();
        let turns = lanes(|turn| {
            self.launch.order.pick((turn % count) as u64, count as u64, block + 1) as usize
        });
        let all = ALL >> (LANES - count);
        let (mut meetings, mut ready, mut exited) = (Meetings::default(), all, 0);
        while exited != all && !self.history.is_abandoned() {
            if ready == 0 {
                let excused = self
                    .launch
                    .allowed
                    .exits
                    .then(|| meetings.excuse(exited, &mut self.warps, &mut self.block));
                let waiting = first(!exited);
                ready = excused.flatten().ok_or_else(|| (waiting, meetings.deadlock(waiting)))?;
            }
            for &index in &turns[..count] {
                if has(ready, index) {
                    ready &= !(1 << index);
                    ready |= self
                        .take_turn(index, &mut meetings, &mut exited)
                        .map_err(|fault| (index, fault))?;
                }
            }
        }
        Ok(())
    }

    /// Runs one warp until it pauses, and returns the warps that this leaves ready.
    fn take_turn(
        &mut self,
        index: usize,
        meetings: &mut Meetings,
        exited: &mut Mask,
    ) -> Outcome<Mask> {
        match self.warps[index].run(&self.kernel.code, &mut self.block)? {
            Pause::Exited => {
                *exited |= 1 << index;
                Ok(0)
            }
            _ if self.block.counters.warp_instructions > self.launch.watchdog => {
                let cause = format!(
                    "watchdog: the block is still running after {} instructions: a deadlock or an endless loop",
                    self.launch.watchdog
                );
                Err(Status::LAUNCH_TIMEOUT.in_lane(0, cause))
            }
            Pause::Yielded => Ok(1 << index),
            Pause::Barrier(barrier) => {
                meetings.arrive(barrier, index, &mut self.warps, &mut self.block)
            }
        }
    }

    fn report(&self, block: [u32; 3], warp: usize, Fault { lane, error }: Fault) -> Error {
        let Kernel { name, code, text, .. } = self.kernel;
        let line = code[self.warps[warp].stopped_at].line as usize;
        let statement = text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
        let statement = Vec::from_iter(statement.split_whitespace()).join(" ");
        let origin = crate::ptx::origin(text, line)
            .map_or(String::new(), |origin| format!(" from {origin}"));
        let thread = unflatten((warp * LANES + lane) as u64, self.launch.block);
        error.status.because(format!(
            "kernel `{name}`, PTX line {line} (`{statement}`){origin}, block {block:?}, thread {thread:?}: {error}"
        ))
    }
}

/// The coordinates of the thread or block with this index.
pub fn unflatten(index: u64, extents: [u32; 3]) -> [u32; 3] {
    let [x, y, _] = extents.map(u64::from);
    [index % x, index / x % y, index / x / y].map(|coordinate| coordinate as u32)
}

fn read_special(
    special: Special,
    kernel: &Kernel,
    launch: &Launch,
    warp: usize,
    lane: usize,
) -> u32 {
    match special {
        Special::Thread(axis) => unflatten((warp * LANES + lane) as u64, launch.block)[axis],
        Special::BlockSize(axis) => launch.block[axis],
        Special::GridSize(axis) => launch.grid[axis],
        Special::Block(_) | Special::Multiprocessor => 0,
        Special::Multiprocessors => kernel.arch.multiprocessors,
        Special::Lane => lane as u32,
        Special::Warp => warp as u32,
        Special::LaneMask(included) => {
            mask_of(|other| included[(other.cmp(&lane) as i8 + 1) as usize])
        }
        Special::DynamicShared => launch.dynamic_shared,
    }
}
