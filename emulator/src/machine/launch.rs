//! Spreads a launch's blocks over host threads.

use std::io::Write;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use super::Order;
use super::runner::Runner;
use super::turnstile::Turnstile;
use crate::caches::Trace;
use crate::counters::Counters;
use crate::decode::Kernel;
use crate::error::{Result, Status};
use crate::memory::{Footprint, History, Memory};

/// Fewer blocks than this do not repay a thread.
const BLOCKS_PER_THREAD: u64 = 4;

/// Faults that devices forgive, and that a launch is not to fail on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Allowed {
    /// Races on global or shared memory.
    pub races: bool,
    /// Threads that exit while the others go on to a barrier or a warp-wide instruction.
    pub exits: bool,
}

/// How to run a kernel.
#[derive(Clone, Copy, Debug)]
pub struct Launch<'a> {
    /// Blocks along x, y and z.
    pub grid: [u32; 3],
    /// Threads along x, y and z.
    pub block: [u32; 3],
    /// Bytes of dynamic shared memory.
    pub dynamic_shared: u32,
    /// The most dynamic shared memory that the kernel has opted in to.
    pub opt_in: Option<u32>,
    /// The parameters, each at its own alignment.
    pub parameters: &'a [u8],
    /// The most host threads to use. It changes nothing but the order of atomics.
    pub threads: usize,
    /// A block that issues more instructions than this is taken to be stuck.
    pub watchdog: u64,
    /// The order of the blocks, and of their warps.
    pub order: Order,
    /// What is not to count as a fault.
    pub allowed: Allowed,
    /// For each thread, which only an assembler can tell. They decide occupancy and waits.
    pub registers: u32,
    /// Whether to leave a trace for the caches.
    pub traced: bool,
}

impl Default for Launch<'_> {
    fn default() -> Self {
        Self {
            grid: [1, 1, 1],
            block: [32, 1, 1],
            dynamic_shared: 0,
            opt_in: None,
            parameters: &[],
            threads: 1,
            watchdog: 500_000_000,
            order: Order::Any,
            allowed: Allowed::default(),
            registers: 48,
            traced: false,
        }
    }
}

impl Launch<'_> {
    fn blocks(&self) -> u64 {
        self.grid.into_iter().map(u64::from).product()
    }
}

/// What a launch did.
#[derive(Debug, Default)]
pub struct Report {
    /// The work of all its blocks.
    pub counters: Counters,
    /// If the launch asked for one.
    pub trace: Option<Trace>,
    pub(crate) footprints: Vec<Footprint>,
}

impl Kernel {
    /// Runs every block. A failure is that of the first block that fails, and leaves `memory` as it was.
    /// What the kernel prints goes to standard error.
    pub fn launch(&self, launch: &Launch, memory: &mut Memory) -> Result<Report> {
        let mut printed = Vec::new();
        let outcome = self.launch_printing(launch, memory, &mut printed);
        let _ = std::io::stderr().write_all(&printed);
        outcome
    }

    /// Like [`launch`](Self::launch), but puts what the kernel prints in `printed`, even if it fails.
    pub fn launch_printing(
        &self,
        launch: &Launch,
        memory: &mut Memory,
        printed: &mut Vec<u8>,
    ) -> Result<Report> {
        self.admit(launch)?;
        let mut threads = (launch.threads as u64).min(launch.blocks() / BLOCKS_PER_THREAD).max(1);
        let mut history = History::new(launch.grid, launch.allowed.races);
        let mut failure = None;
        let mut report = loop {
            let output = Mutex::default();
            let outcome = self.attempt(launch, memory, &history, &output, threads);
            *printed = output.into_inner().unwrap_or_default();
            let error = match (outcome, &failure) {
                (Ok(report), None) => break report,
                (Ok(_), Some(error)) => Clone::clone(error),
                (Err(error), _) => error,
            };
            if history.undo(memory)? {
                continue;
            }
            if threads == 1 || error.status == Status::LAUNCH_TIMEOUT {
                return Err(error);
            }
            // Which fault several threads meet first is chance, so one thread looks for it again.
            (threads, failure) = (1, Some(error));
        };
        for footprint in report.footprints.iter().filter(|footprint| footprint.written) {
            memory.settle(&footprint.addresses)?;
        }
        if let Some(trace) = &mut report.trace {
            trace.chains.sort_by_key(|&(block, _)| block);
        }
        Ok(report)
    }

    fn attempt(
        &self,
        launch: &Launch,
        memory: &Memory,
        history: &History,
        printed: &Mutex<Vec<u8>>,
        threads: u64,
    ) -> Result<Report> {
        let blocks = launch.blocks();
        let in_order = self.communicates && (launch.traced || launch.order != Order::Any);
        let turnstile = in_order.then(|| Turnstile::new(threads as usize));
        let batch = if in_order { 1 } else { (blocks / threads / 64).clamp(1, 64) };
        let next = AtomicU64::new(0);
        let work = |thread: u64| -> Result<Report> {
            let place = turnstile.as_ref().map(|turnstile| turnstile.place(thread as usize));
            let mut runner = Runner::new(self, launch, memory, history, printed);
            runner.block.global.place = place.as_ref();
            let mut counters = Counters::default();
            let batches = std::iter::repeat_with(|| next.fetch_add(batch, Ordering::SeqCst));
            let turns = batches.flat_map(|start| start..start + batch);
            for turn in turns.take_while(|&turn| turn < blocks && !history.is_abandoned()) {
                place.iter().for_each(|place| place.start(turn));
                let counted = runner.run(launch.order.pick(turn, blocks, 0));
                counters.merge(&counted.inspect_err(|_| history.abandon())?);
            }
            Ok(Report {
                counters,
                trace: runner.take_trace(),
                footprints: runner.block.global.footprints,
            })
        };
        let shares = std::thread::scope(|scope| {
            let helpers = (1..threads).filter_map(|thread| {
                std::thread::Builder::new().spawn_scoped(scope, move || work(thread)).ok()
            });
            let helpers = Vec::from_iter(helpers);
            let mut shares = vec![work(0)];
            for helper in helpers {
                shares.push(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            shares
        });
        shares.into_iter().try_fold(Report::default(), |mut report, share| {
            let Report { counters, trace, footprints } = share?;
            report.trace = report.trace.into_iter().chain(trace).reduce(Trace::merge);
            report.counters.merge(&counters);
            footprints.into_iter().for_each(|footprint| footprint.add_to(&mut report.footprints));
            Ok(report)
        })
    }
}
