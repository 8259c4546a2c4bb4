//! Getting users' kernels ready, and keeping a worker running until each has an outcome.

use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use rayon::prelude::*;
use spblock::{Error, ErrorKind, Matrix, Result};
use spblock_bench::is_skip;
use spblock_bench::kernels::{Manifest, Variant};
use spblock_cuda::driver::capability_without_context;

use super::worker::{self, Message};
use super::{Entrant, KernelArgs, Request};
use crate::console;
use crate::outcome::{Outcome, Status};
use crate::progress::Progress;

/// How long a kernel has on a device, for its first run and all its timings together; and how
/// long its `prepare` has.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Every point of every manifest.
#[derive(Default)]
pub struct Kernels {
    entrants: Vec<Entrant>,
    /// For each entrant, what can be run or why nothing can.
    variants: Vec<Result<Variant>>,
    timeout: Option<Duration>,
}

impl Kernels {
    /// Reads, compiles and checks the kernels. A fault in one is told at once and becomes its row,
    /// unless all are faulty: then there is nothing to compare, and the run ends here.
    pub fn load(args: &KernelArgs) -> Result<Self> {
        let timeout = args.timeout.map(|seconds| Duration::from_secs(seconds as u64));
        let mut kernels = Self { timeout, ..Self::default() };
        for path in &args.manifests {
            kernels.add(path)?;
        }
        let faults = kernels.variants.iter().filter_map(|variant| variant.as_ref().err());
        let mut faults: Vec<_> = faults.filter(|error| !is_skip(error)).collect();
        let hopeless = !faults.is_empty() && faults.len() == kernels.variants.len();
        // The points of a sweep often share one mistake, which each may put in other words.
        faults.dedup_by_key(|error| (error.file(), error.line()));
        let last = faults.pop_if(|_| hopeless);
        faults.iter().for_each(|fault| console::say("error", fault));
        let is_last = |variant: &Result<_>| {
            variant.as_ref().err().zip(last).is_some_and(|(error, last)| std::ptr::eq(error, last))
        };
        match kernels.variants.iter().position(is_last) {
            Some(index) => kernels.variants.swap_remove(index).map(|_| kernels),
            None => Ok(kernels),
        }
    }

    fn add(&mut self, path: &Path) -> Result<()> {
        let name = Manifest::name_of(path);
        let manifest = match Manifest::read(path) {
            Ok(manifest) => Arc::new(manifest),
            Err(error) => {
                self.entrants.push(Entrant { name, ..Entrant::default() });
                self.variants.push(Err(error));
                return Ok(());
            }
        };
        let capability = capability_without_context()?;
        let variants: Vec<_> = Progress::during(&format!("compiling {name}"), || {
            manifest
                .points
                .par_iter()
                .map(|point| Variant::new(&manifest, point, capability))
                .collect()
        });
        self.entrants.extend(manifest.points.iter().zip(&variants).map(|(point, variant)| {
            Entrant {
                name: name.clone(),
                parameters: point.0.clone(),
                types: Some(manifest.types),
                ptx: variant.as_ref().ok().map(|variant| variant.code[variant.main()].ptx.clone()),
            }
        }));
        self.variants.extend(variants);
        Ok(())
    }

    pub fn entrants(&self) -> &[Entrant] {
        &self.entrants
    }

    /// An outcome for each entrant.
    pub fn run(&self, a: &Matrix, request: &Request) -> Vec<Outcome> {
        let ready: Vec<_> = self.variants.iter().flatten().collect();
        let (progress, mut outcomes) = (Progress::steps("your kernels", ready.len()), Vec::new());
        let patience = self.timeout.unwrap_or(TIMEOUT);
        if std::env::var_os("SPBLOCK_EMULATOR_COUNTERS").is_some() {
            // The emulator writes that file from one process, and its context outlives a fault.
            worker::measure(a, &ready, request, patience, |message| match message {
                Message::Launching { .. } => {}
                Message::Done(outcome) => outcomes.push(*outcome),
            });
        }
        let mut worker = None;
        while let waiting @ [next, ..] = &ready[outcomes.len()..] {
            let outcome = progress.step(&next.point.to_string(), || {
                let running = match &mut worker {
                    Some(running) => running,
                    None => worker.insert(Worker::start(a, waiting, request, patience)?),
                };
                running.next_outcome(self.timeout)
            });
            let outcome = outcome.unwrap_or_else(|error| Outcome::absent(&error));
            worker.take_if(|_| outcome.status != Status::Ok);
            outcomes.push(outcome);
        }
        let mut notes: Vec<_> = outcomes.iter().map(|outcome| &outcome.note).collect();
        notes.retain(|note| note.contains('\n'));
        notes.dedup();
        notes.iter().for_each(|note| console::say("error", note));
        let mut outcomes = outcomes.into_iter();
        let of = |variant: &Result<Variant>| match variant {
            Ok(_) => outcomes.next().expect("each that is ready has one"),
            Err(error) => Outcome::absent(error),
        };
        self.variants.iter().map(of).collect()
    }
}

/// A running worker, which is killed when this is dropped.
struct Worker {
    process: Child,
    messages: Receiver<Message>,
}

impl Worker {
    fn start(
        a: &Matrix,
        variants: &[&Variant],
        request: &Request,
        patience: Duration,
    ) -> Result<Self> {
        let spawn = || {
            let mut command = Command::new(std::env::current_exe()?);
            command.arg(worker::COMMAND).args(request.blocking.flags().split_whitespace());
            command.env("RAYON_NUM_THREADS", rayon::current_num_threads().to_string());
            let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
            let output = BufReader::new(process.stdout.take().expect("it is piped"));
            let (sender, messages) = mpsc::channel();
            let mut started = Self { process, messages };
            std::thread::Builder::new().spawn(move || {
                let lines = output.split(b'\n').map_while(io::Result::ok);
                let mut messages = lines.filter_map(|line| Message::read(&line));
                messages.try_for_each(|message| sender.send(message)).ok();
            })?;
            let input = started.process.stdin.as_mut().expect("it is piped");
            worker::write_job(input, a, variants, request, patience).map(|()| started)
        };
        spawn().map_err(|fault: io::Error| {
            let cause = format!("cannot start a process for the kernel: {fault}");
            Error::new(ErrorKind::Io, cause, "check the limits on processes and memory")
        })
    }

    fn next_outcome(&mut self, timeout: Option<Duration>) -> Result<Outcome> {
        // Blocking and the f64 product may take as long as they need. The worker times `prepare`.
        let mut limit = Duration::MAX;
        let (cause, remedy) = loop {
            match self.messages.recv_timeout(limit) {
                Ok(Message::Done(outcome)) => return Ok(*outcome),
                // The emulator is slow, and has a watchdog of its own.
                Ok(Message::Launching { emulated }) => {
                    limit = timeout.unwrap_or(if emulated { Duration::MAX } else { TIMEOUT });
                }
                Err(RecvTimeoutError::Timeout) => {
                    let cause = format!("the kernel was stopped after {} s", limit.as_secs());
                    break (cause, "look for an endless loop or a deadlock, or raise --timeout");
                }
                Err(RecvTimeoutError::Disconnected) => {
                    let end =
                        self.process.wait().map_or_else(|e| e.to_string(), |end| end.to_string());
                    break (format!("the kernel's process has died ({end})"), "see standard error");
                }
            }
        };
        Err(Error::new(ErrorKind::Device, cause, remedy))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Either fails only if the process has ended already.
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}
