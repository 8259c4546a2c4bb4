//! The process in which users' kernels run, and what it and its supervisor say to each other.
//!
//! It reads a line of JSON and then A's three arrays from standard input, and answers with a line
//! for each [`Message`].

use std::io::{self, BufRead, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use serde::{Deserialize, Serialize};
use spblock::{Error, ErrorKind, Matrix, Result};
use spblock_bench::kernels::{Code, Manifest, Terms, Variant};
use spblock_bench::{Cache, Conditions, Problem};
use spblock_cuda::emulator;

use super::Request;
use crate::args::BlockingArgs;
use crate::outcome::{Outcome, Status};
use crate::progress;

/// The first argument of a worker. It is no subcommand, so that no shell offers it.
pub const COMMAND: &str = "kernel-worker";
/// What starts a message. Anything else on standard output is from a kernel's `printf`.
const MARK: &str = "\u{1}spblock ";

#[derive(Serialize, Deserialize)]
pub enum Message {
    /// The next kernel is about to run for the first time.
    Launching {
        emulated: bool,
    },
    Done(Box<Outcome>),
}

impl Message {
    /// The message in a line of a worker's output. The rest of the line goes to standard error.
    pub fn read(line: &[u8]) -> Option<Self> {
        let line = String::from_utf8_lossy(line);
        let (printed, message) = line.split_once(MARK).unwrap_or((&line, ""));
        if !printed.is_empty() {
            progress::suspend(|| writeln!(io::stderr(), "{printed}").ok());
        }
        serde_json::from_str(message).ok()
    }
}

#[derive(Serialize, Deserialize)]
struct Job {
    /// A's rows, columns and nonzeros.
    sizes: [usize; 3],
    n: usize,
    storage: String,
    cold: bool,
    exhaustive: bool,
    repeat: usize,
    patience: Duration,
    kernels: Vec<Kernel>,
}

/// A [`Variant`] as it was checked, whatever has happened to its files since.
#[derive(Serialize, Deserialize)]
struct Kernel {
    path: String,
    manifest: String,
    /// Its place among the manifest's points.
    point: usize,
    code: Vec<Code>,
}

pub fn write_job(
    input: &mut impl Write,
    a: &Matrix,
    variants: &[&Variant],
    request: &Request,
    patience: Duration,
) -> io::Result<()> {
    let kernel = |Variant { manifest, point, code }: &Variant| Kernel {
        path: manifest.path.to_string_lossy().into(),
        manifest: manifest.text.clone(),
        point: manifest.points.iter().position(|one| one == point).expect("it is the manifest's"),
        code: code.clone(),
    };
    let Conditions { storage, cache, exhaustive } = request.conditions;
    let job = Job {
        sizes: [a.rows(), a.cols(), a.nnz()],
        n: request.n,
        storage: storage.to_string(),
        cold: cache == Cache::Cold,
        exhaustive,
        repeat: request.repeat,
        patience,
        kernels: variants.iter().copied().map(kernel).collect(),
    };
    input.write_all((serde_json::to_string(&job)? + "\n").as_bytes())?;
    input.write_all(bytemuck::cast_slice(&a.proper_indptr()))?;
    input.write_all(bytemuck::cast_slice(a.indices()))?;
    input.write_all(bytemuck::cast_slice(a.data()))
}

fn read_job(input: &mut impl BufRead) -> io::Result<(Job, Matrix)> {
    fn array<T: bytemuck::Pod>(input: &mut impl Read, length: usize) -> io::Result<Vec<T>> {
        let mut values = vec![T::zeroed(); length];
        input.read_exact(bytemuck::cast_slice_mut(&mut values)).map(|()| values)
    }
    let mut line = String::new();
    input.read_line(&mut line)?;
    let job: Job = serde_json::from_str(&line)?;
    let [rows, cols, nnz] = job.sizes;
    let a = Matrix::try_new(
        (rows, cols),
        array(input, rows + 1)?,
        array(input, nnz)?,
        array(input, nnz)?,
    );
    Ok((job, a.map_err(|(.., fault)| io::Error::other(fault))?))
}

/// What follows [`COMMAND`].
#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    blocking: BlockingArgs,
}

/// Does a worker's job, if this process was started as one.
pub fn run_if_asked() -> Option<Result<()>> {
    let mut words = std::env::args_os().skip(1).peekable();
    (*words.peek()? == COMMAND).then(|| run(&Flags::parse_from(words).blocking))
}

fn run(blocking: &BlockingArgs) -> Result<()> {
    let (job, a) = read_job(&mut io::stdin().lock()).map_err(|fault| {
        let remedy = "leave this command to `bench` and `tune`";
        Error::new(ErrorKind::Io, format!("cannot read the job: {fault}"), remedy)
    })?;
    // Standard input ends when the supervisor does. An endless kernel must not outlive it.
    std::thread::spawn(|| {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        // SAFETY: it only ends the process. `exit` would run the driver's handlers, which may wait
        // for the kernel.
        unsafe { libc::_exit(1) }
    });
    let variant = |Kernel { path, manifest, point, code }| {
        let manifest = Arc::new(Manifest::parse(Path::new(&path), &manifest)?);
        Ok(Variant { point: manifest.points[point].clone(), manifest, code })
    };
    let variants = job.kernels.into_iter().map(variant).collect::<Result<Vec<_>>>()?;
    let conditions = Conditions {
        storage: job.storage.parse()?,
        cache: if job.cold { Cache::Cold } else { Cache::Warm },
        exhaustive: job.exhaustive,
    };
    let request = Request { n: job.n, conditions, repeat: job.repeat, blocking };
    measure(&a, &variants.iter().collect::<Vec<_>>(), &request, job.patience, |message| {
        let goes_on = !matches!(&message, Message::Done(done) if done.status != Status::Ok);
        // If the supervisor has gone, the thread above ends this process.
        writeln!(io::stdout(), "{MARK}{}", serde_json::json!(message)).ok();
        if !goes_on {
            std::process::exit(0);
        }
    });
    Ok(())
}

/// Measures each of `variants` in this process, and tells how it goes. A `prepare` is stopped
/// after `patience`.
pub fn measure(
    a: &Matrix,
    variants: &[&Variant],
    request: &Request,
    patience: Duration,
    mut tell: impl FnMut(Message),
) {
    let Request { n, conditions, repeat, blocking } = *request;
    if variants.is_empty() {
        return;
    }
    let terms = Terms { blocking: blocking.blocking(), repeat, patience };
    let measured = conditions.random_b(a, n).and_then(|b| {
        let problem = Problem::under(conditions, a, b.view())?;
        for variant in variants {
            let launching =
                || tell(Message::Launching { emulated: emulator::take_counters().is_some() });
            // SAFETY: the user has asked for this kernel to be run, and it is given only
            // addresses on the device.
            let found = unsafe { variant.measure(&problem, &terms, launching) };
            tell(Message::Done(Outcome::new(found, !problem.checks_each_entry()).into()));
        }
        Ok(())
    });
    if let Err(error) = measured {
        variants.iter().for_each(|_| tell(Message::Done(Outcome::absent(&error).into())));
    }
}
