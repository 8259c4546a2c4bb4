//! The `spblock` command: one module for each subcommand, over shared arguments and output.

mod args;
mod bench;
mod block;
mod compare;
mod conditions;
mod console;
mod curve;
mod doctor;
mod download;
mod estimate;
mod generate;
mod info;
mod kernels;
mod multiply;
mod outcome;
mod plot;
mod progress;
mod remote;
mod reproduce;
mod selection;
mod sheet;
mod storage;
mod tune;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use spblock::{Error, ErrorKind, Result};
use spblock_core::memory;

use console::Console;

/// Multiplies a sparse matrix by a dense one on hardware made for dense blocks.
#[derive(Parser)]
#[command(name = "spblock", version, long_version = VERSION, max_term_width = 100, after_help = EXAMPLE)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Print the result as one JSON object
    #[arg(long, global = true, help_heading = "General")]
    json: bool,

    /// CPU threads [default: one for each core]
    #[arg(long, global = true, value_name = "T", help_heading = "General")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
}

const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), "\n", env!("SPBLOCK_BUILD"));

const EXAMPLE: &str = "Example:
  spblock multiply blocked:n=4096,block=64,theta=0.1,rho=0.5 --format vbr --n 256 --check";

#[derive(Subcommand)]
enum Command {
    Info(info::Args),
    Generate(generate::Args),
    Download(download::Args),
    Block(block::Args),
    Multiply(multiply::Args),
    Curve(curve::Args),
    Bench(bench::Args),
    Tune(tune::Args),
    Compare(compare::Args),
    Doctor(doctor::Args),
    Reproduce(reproduce::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  spblock completions bash > spblock.bash")]
    Completions {
        /// The shell that will read the script
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    #[cfg(unix)]
    // SAFETY: ignoring a signal runs no code. A write past `ulimit -f` then fails, where it would
    // have killed the process.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    memory::tune_heap();
    match start() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            console::say("error", &error);
            ExitCode::from(if error.kind() == ErrorKind::InvalidOption { 2 } else { 1 })
        }
    }
}

fn start() -> Result<()> {
    #[cfg(feature = "cuda")]
    if let Some(outcome) = kernels::worker::run_if_asked() {
        return outcome;
    }
    run(Cli::parse())
}

fn run(cli: Cli) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(cli.threads.map_or(0, usize::from));
    pool.build_global().map_err(|fault| {
        let cause = format!("cannot start the threads: {fault}");
        Error::new(ErrorKind::Memory, cause, "ask for fewer with --threads")
    })?;
    // Asking the system takes as long as a small product, so that is done while the input is read.
    rayon::spawn(|| _ = spblock_cpu::cache_sizes());
    let console = &Console::new(cli.json);
    match &cli.command {
        Command::Info(args) => info::run(args, console),
        Command::Generate(args) => generate::run(args, console),
        Command::Download(args) => download::run(args, console),
        Command::Block(args) => block::run(args, console),
        Command::Multiply(args) => multiply::run(args, console),
        Command::Curve(args) => curve::run(args, console),
        Command::Bench(args) => bench::run(args, console),
        Command::Tune(args) => tune::run(args, console),
        Command::Compare(args) => compare::run(args, console),
        Command::Doctor(args) => doctor::run(args, console),
        Command::Reproduce(args) => reproduce::run(args, console),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "spblock", &mut script);
            let script = String::from_utf8_lossy(&script);
            console.print(serde_json::json!({ "script": script }), &script)
        }
    }
}
