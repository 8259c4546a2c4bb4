//! `spblock tune`.

#[cfg(feature = "cuda")]
mod candidates;
#[cfg(feature = "cuda")]
mod ranking;
#[cfg(feature = "cuda")]
mod report;
#[cfg(feature = "cuda")]
mod save;
#[cfg(feature = "cuda")]
mod shortlist;

use spblock::{Precision, Result};

use crate::args::{BlockingArgs, Input, named, positive};
use crate::conditions::ConditionArgs;
use crate::console::Console;
use crate::kernels::KernelArgs;

/// Rank the GPU's tile shapes and blockings, and any kernels of your own, for one matrix
///
/// Each product is checked, then timed. A blocking that is given is the only one tried. On the
/// development emulator nothing is timed, and the ranking is by an estimate. The row that
/// `--format auto` would take is marked.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spblock tune rmat:scale=14,degree=16 --n 256 --save tuning.tsv
  spblock tune A.mtx --storage f16 --kernel mine.toml
  cargo xtask emulate -- tune rmat:scale=10,degree=16    (in a checkout, with no GPU)")]
pub struct Args {
    /// The columns of B
    #[arg(short, long, default_value_t = 128, value_parser = positive)]
    n: usize,

    /// What A and B are rounded to [default: f16, or as --storage]
    #[arg(long, value_parser = named::<Precision>())]
    precision: Option<Precision>,

    /// Try only these of our tile shapes, where `csr` is the kernel with none; may be repeated
    ///
    /// It is a name, a pattern with `*` and `?`, or else a part of names, such as `vbr`.
    #[arg(long = "tile", value_name = "PATTERN", value_delimiter = ',')]
    tiles: Vec<String>,

    /// Also try the plans that are estimated far behind, as --tile does for its own
    #[arg(long)]
    all: bool,

    #[command(flatten)]
    conditions: ConditionArgs,

    /// Rank by the least of this many timings
    #[arg(long, value_name = "R", default_value_t = 20, value_parser = positive)]
    repeat: usize,

    /// Add the best of our plans to this tuning file, for `multiply --tuning`
    #[arg(long, value_name = "FILE")]
    save: Option<std::path::PathBuf>,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    blocking: BlockingArgs,

    #[command(flatten)]
    kernels: KernelArgs,
}

#[cfg(feature = "cuda")]
pub fn run(args: &Args, console: &Console) -> Result<()> {
    use spblock_bench::Conditions;

    // `multiply --check` with the winner's flags then shows the same error.
    let conditions =
        Conditions { exhaustive: true, ..args.conditions.with(args.precision.as_slice())? };
    let narrow = Some(conditions.storage).filter(|&storage| storage != Precision::F32);
    let precision = args.precision.or(narrow).unwrap_or(Precision::F16);
    if matches!(precision, Precision::F32 | Precision::F64) && args.kernels.manifests.is_empty() {
        let cause = format!("{precision} runs on the CSR kernel, which has no tile shapes");
        return Err(crate::args::usage(cause, "use --precision f16, bf16 or tf32"));
    }
    args.save.as_deref().map_or(Ok(()), save::check)?;
    let kernels = crate::kernels::Kernels::load(&args.kernels)?;
    let operand = &args.input.load()?;
    let ranking = &ranking::Ranking::new(args, &operand.matrix, (precision, conditions), &kernels)?;
    let results = report::Results { args, operand, precision, conditions, ranking };
    console.report(results.report())?;
    let statuses: Vec<_> = ranking.places.iter().map(|place| place.outcome.status).collect();
    crate::outcome::verdict(&statuses)?;
    args.save.as_deref().map_or(Ok(()), |path| save::save(path, &results))
}

#[cfg(not(feature = "cuda"))]
pub fn run(_: &Args, _: &Console) -> Result<()> {
    Err(spblock::Error::new(
        spblock::ErrorKind::Unsupported,
        "tune ranks GPU kernels, and this build has no GPU support",
        "rebuild with `--features cuda`; with no GPU, run `cargo xtask emulate -- tune MATRIX` \
         in a checkout; `spblock bench` ranks the CPU's formats",
    ))
}
