//! `spblock reproduce`: the paper's experiments, as CSV and plots.

mod journal;
mod products;
mod recovery;
mod speedups;

use std::path::PathBuf;

use serde_json::json;
use spblock::generate::Spec;
use spblock::{Device, Error, ErrorKind, Precision, Result};

use crate::args::{named, positive, usage};
use crate::console::{self, Console, Report};
use crate::plot::{Picture, PlotFile};
use crate::storage::Storage;
use journal::{Journal, Row};

/// The paper's shares of nonzero blocks, θ.
const THETAS: [f64; 5] = [0.01, 0.1, 0.2, 0.3, 0.4];
/// The paper's densities within blocks, ρ.
const RHOS: [f64; 6] = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5];

/// Run the paper's experiments, and write their results as CSV and plots
///
/// Each finished row is saved at once. A second run into the same folder goes on from there;
/// delete a CSV file to measure its rows again.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  spblock reproduce all --quick -o results")]
pub struct Args {
    experiment: Experiment,

    /// The folder for the results
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,

    /// Use small matrices in place of the paper's sizes
    #[arg(long)]
    quick: bool,

    /// The folder of matrices for `real`, or `@FILE` for a list of them
    #[arg(long, value_name = "DIR", env = "SPBLOCK_MATRICES")]
    matrices: Option<PathBuf>,

    /// Where to multiply
    #[arg(long, default_value_t = Device::Auto, value_parser = named::<Device>())]
    device: Device,

    /// The type that B and C are held in; f16 and bf16 get files of their own [default: f32]
    #[arg(long, value_parser = named::<Storage>())]
    storage: Option<Storage>,

    /// The columns of B [default: 2048,4096,8192 in `speedup`, otherwise 4096]
    #[arg(short, long, value_name = "N,...", value_delimiter = ',', value_parser = positive)]
    n: Option<Vec<usize>>,

    /// Keep the least time of this many products
    #[arg(long, value_name = "R", default_value_t = 3, value_parser = positive)]
    repeat: usize,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Experiment {
    /// Blocking curves of 1-SA and SA, with the planted blocking marked
    Curves,
    /// How well 1-SA recovers planted blocks, over theta and rho
    Landscape,
    /// Speed-ups of the multiplication, over theta and rho
    Speedup,
    /// Speed-ups on RMAT graphs of degree 8 to 128, at widths 64, 128 and 256
    Rmat,
    /// The same for the matrices in a folder
    Real,
    /// All of these
    All,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let wants = |experiment| args.experiment == experiment || args.experiment == Experiment::All;
    let real = match &args.matrices {
        Some(matrices) if wants(Experiment::Real) => Some(match spblock_io::list_file(matrices) {
            Some(_) => spblock_io::expand(matrices)?,
            None => spblock_io::read_folder(matrices)?,
        }),
        None if args.experiment == Experiment::Real => {
            return Err(usage("`real` needs matrices", "name their folder with --matrices"));
        }
        None if args.experiment == Experiment::All => {
            console::say("warning", "leaving out `real`; name a folder for it with --matrices");
            None
        }
        _ => None,
    };
    std::fs::create_dir_all(&args.output).map_err(|fault| {
        let cause = format!("cannot make the folder {}: {fault}", args.output.display());
        Error::new(ErrorKind::Io, cause, "choose another with -o")
    })?;

    let mut run = Run { args, storage: Storage::element(args.storage, None)?, files: Vec::new() };
    if wants(Experiment::Curves) {
        recovery::curves(&mut run)?;
    }
    if wants(Experiment::Landscape) {
        recovery::landscape(&mut run)?;
    }
    if wants(Experiment::Speedup) {
        speedups::blocked(&mut run)?;
    }
    if wants(Experiment::Rmat) {
        speedups::rmat(&mut run)?;
    }
    if let Some(files) = real {
        speedups::real(&mut run, files)?;
    }

    let mut report = Report::default();
    run.files.iter().for_each(|file| report.wrote(file));
    let files: Vec<_> = run.files.iter().map(|file| file.to_string_lossy()).collect();
    report.keys(json!({ "files": files }));
    console.report(report)
}

/// The settings of one run, and the files that it has written.
struct Run<'a> {
    args: &'a Args,
    storage: Precision,
    files: Vec<PathBuf>,
}

impl Run<'_> {
    /// The side of a blocked matrix, and the side Δ of its blocks.
    fn blocked_size(&self) -> (usize, usize) {
        if self.args.quick { (1536, 32) } else { (8192, 64) }
    }

    fn blocked(&self, theta: f64, rho: f64) -> Result<Spec> {
        let (n, block) = self.blocked_size();
        format!("blocked:n={n},block={block},theta={theta},rho={rho}").parse()
    }

    /// The values of N: the user's, or the paper's, which `--quick` scales down.
    fn columns(&self, paper: &[usize]) -> Vec<usize> {
        let scaled = paper.iter().map(|n| if self.args.quick { n / 32 } else { *n });
        self.args.n.clone().unwrap_or_else(|| scaled.collect())
    }

    /// The name of the files of an `experiment` that multiplies.
    fn stem(&self, experiment: &str) -> String {
        match self.storage {
            Precision::F32 => experiment.into(),
            half => format!("{experiment}-{half}"),
        }
    }

    fn journal<R: Row>(&mut self, name: &str) -> Result<Journal<R>> {
        Journal::open(self.file(name, "csv"))
    }

    fn plot(&mut self, name: &str, picture: &impl Picture) -> Result<()> {
        PlotFile::Svg(self.file(name, "svg")).draw(picture)?;
        PlotFile::Png(self.file(name, "png")).draw(picture)
    }

    fn file(&mut self, name: &str, extension: &str) -> PathBuf {
        let path = self.args.output.join(name).with_extension(extension);
        self.files.push(path.clone());
        path
    }
}

/// Every θ with every ρ, in the order of a heat map's cells.
fn landscape_points() -> impl Iterator<Item = (f64, f64)> + Clone {
    THETAS.into_iter().flat_map(|theta| RHOS.map(|rho| (theta, rho)))
}
