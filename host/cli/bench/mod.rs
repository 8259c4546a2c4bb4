//! `spblock bench`.

mod journal;
mod measure;
mod report;
mod row;
mod sources;
mod summary;

use std::path::PathBuf;

use spblock::{Device, Precision, Result};
use spblock_bench::{Machine, Method, methods};

use crate::args::{Reading, named, positive, protect_inputs, usage};
use crate::conditions::ConditionArgs;
use crate::console::{self, Console, Report};
use crate::kernels::{Entrant, KernelArgs, Kernels};
use crate::outcome::verdict;
use crate::plot::PlotFile;
use crate::progress::Progress;
use crate::selection::select;
use journal::Journal;
use measure::Bench;
use report::{Results, setting};
use row::Row;
use sources::Source;
use summary::Summary;
pub use summary::geometric_mean;

/// Verify and time every method on this machine, side by side
///
/// On a GPU that includes cuSPARSE and cuBLAS, where they can be loaded, and any kernels of your
/// own. A method that does not apply is a row that says why. A wrong result is never timed, and
/// fails the run at its end.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spblock bench rmat:scale=14,degree=16 --n 128,1024
  spblock bench @benches/matrices/suitesparse.txt --storage f16 --csv results.csv --plot results.svg
  spblock bench A.mtx --kernel mine.toml --only mine,cusparse")]
pub struct Args {
    /// Files, folders, URLs, `suitesparse:GROUP/NAME`, specs such as `rmat:scale=14,degree=16`, or
    /// `@FILE` for a list of these
    #[arg(value_name = "MATRIX", required = true)]
    matrices: Vec<PathBuf>,

    /// The columns of the random B
    #[arg(short, long, value_name = "N,...", value_delimiter = ',', default_value = "128", value_parser = positive)]
    n: Vec<usize>,

    /// Where to multiply
    #[arg(long, default_value_t = Device::Auto, value_parser = named::<Device>())]
    device: Device,

    /// What A and B are rounded to [default: f32 on the CPU, f16 on a GPU]; a GPU adds f32
    #[arg(long, value_name = "P,...", value_delimiter = ',', value_parser = named::<Precision>())]
    precision: Vec<Precision>,

    /// Run only this method or kernel of yours; may be repeated
    ///
    /// It is a name, a pattern with `*` and `?`, or else a part of names, such as `cusparse`. A
    /// speed-up is shown only if its baseline runs too.
    #[arg(long, value_name = "METHOD", value_delimiter = ',')]
    only: Vec<String>,

    #[command(flatten)]
    conditions: ConditionArgs,

    /// Show the least, the median and the spread of this many timings, after a warm-up
    #[arg(long, value_name = "R", default_value_t = 10, value_parser = positive)]
    repeat: usize,

    /// Also write the rows, with the device and its versions, as CSV; `-` prints only that
    ///
    /// Each row is saved as it ends. If FILE exists, they go to FILE.partial until the run ends.
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,

    /// Keep the rows that an earlier run with this --csv has finished, and measure the rest
    #[arg(long, requires = "csv")]
    resume: bool,

    /// Draw each method's speed-ups, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PlotFile>,

    #[command(flatten)]
    kernels: KernelArgs,

    #[command(flatten)]
    reading: Reading,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let console = console.beside(args.csv.as_deref())?;
    let conditions = args.conditions.with(&args.precision)?;
    let mut sources = Source::all(&args.matrices)?;
    let lists = args.matrices.iter().map(|argument| spblock_io::list_file(argument));
    let inputs = sources.iter().map(|source| &source.path).chain(&args.kernels.manifests);
    let inputs: Vec<_> = inputs.map(|path| Some(path.as_path())).chain(lists).collect();
    protect_inputs(&[args.csv.as_deref(), args.plot.as_ref().map(PlotFile::path)], &inputs)?;
    let journal = Journal::open(args.csv.as_deref(), args.resume)?;
    let mut bench = Bench { conditions, repeat: args.repeat, journal };
    let device = args.device()?;
    // Users' kernels, which are for a GPU, run before this process starts the device.
    let start = || Progress::during("starting the device", || Machine::detect(device));
    let started = args.kernels.manifests.is_empty().then(start).transpose()?;
    let device = started.as_ref().map_or(device, |machine| machine.device);
    let ours = args.methods(device, conditions.storage, &[]).into_iter();
    let names: Vec<_> = ours.map(|method| method.to_string()).chain(args.kernels.names()).collect();
    let selected = select("--only", &args.only, &names)?;
    let kernels = Kernels::load(&args.kernels.only(&selected))?;
    if !kernels.entrants().is_empty() {
        bench.journal.describe(setting(None, conditions))?;
        args.run_kernels(&mut bench, &kernels, &mut sources);
    }

    let machine = started.map_or_else(start, Ok)?;
    bench.journal.describe(setting(Some(&machine), conditions))?;
    let mut methods = args.methods(device, conditions.storage, kernels.entrants());
    methods.retain(|method| args.only.is_empty() || selected.contains(&method.to_string()));
    let progress = Progress::steps("measuring", sources.len() * args.n.len() * methods.len());
    let (mut rows, alone) = (Vec::new(), sources.len() == 1);
    for mut source in sources {
        let operand = match source.kept.take().unwrap_or_else(|| source.load(&args.reading)) {
            Ok(operand) => operand,
            Err(error) if alone => return Err(error),
            Err(error) => {
                rows.push(Row::unreadable(&source.name, &error));
                continue;
            }
        };
        let mut own = source.own.into_iter();
        for &n in &args.n {
            rows.extend(bench.case(
                (&operand, n),
                &methods,
                own.next().unwrap_or_default(),
                &progress,
            ));
        }
    }
    drop(progress);

    // The table is printed even if the file cannot be written, so that no result is lost.
    let statuses: Vec<_> = rows.iter().map(|row| row.outcome.status).collect();
    let results = Results { machine, conditions, repeat: args.repeat, rows };
    let mut report = results.report();
    let written =
        bench.journal.finish(&results.rows).map(|file| file.map(|file| report.wrote(file)));
    let drawn = args.plot.as_ref().map_or(Ok(()), |file| plot(&results, file, &mut report));
    console.report(report)?;
    written.and(drawn).and_then(|()| verdict(&statuses))
}

fn plot(results: &Results, file: &PlotFile, report: &mut Report) -> Result<()> {
    let Results { machine, rows, .. } = results;
    let baseline = if machine.device == Device::Cpu { "csr" } else { "cuSPARSE's fastest CSR" };
    match Summary::picture(&Summary::all(rows), machine.to_string(), baseline) {
        Some(picture) => file.draw(&picture).map(|()| report.wrote(file.path())),
        None => {
            console::say("warning", "there is no plot, since no row was timed beside its baseline");
            Ok(())
        }
    }
}

impl Args {
    /// The flags that only a GPU can follow ask for one.
    fn device(&self) -> Result<Device> {
        let flags =
            [("--kernel", !self.kernels.manifests.is_empty()), ("--cold", self.conditions.cold)];
        match flags.into_iter().find(|&(_, given)| given) {
            None => Ok(self.device),
            Some((flag, _)) if self.device == Device::Cpu => {
                Err(usage(format!("{flag} is for a GPU"), "leave it out, or use --device cuda"))
            }
            Some(_) => Ok(Device::Cuda),
        }
    }

    /// Unless precisions are asked for, those of users' kernels are compared too.
    fn methods(&self, device: Device, storage: Precision, kernels: &[Entrant]) -> Vec<Method> {
        let mut theirs = Vec::new();
        for (entrant, types) in kernels.iter().filter_map(|one| Some((one, one.types?))) {
            if types.c != storage && !theirs.contains(&(&entrant.name, types.precision)) {
                let (name, c) = (&entrant.name, types.c);
                let warning =
                    format!("{name} gives C in {c}, so it has a baseline only under --storage {c}");
                console::say("warning", warning);
            }
            theirs.push((&entrant.name, types.precision));
        }
        if storage != Precision::F32 {
            let all = methods(device, &[storage]).into_iter();
            return all.filter(|method| method.precision() == storage).collect();
        }
        let mut precisions = self.precision.clone();
        if precisions.is_empty() && !theirs.is_empty() {
            precisions.push(Precision::F16);
            precisions.extend(theirs.iter().map(|&(_, precision)| precision));
        }
        methods(device, &precisions)
    }

    /// Runs users' kernels on every case. Of many files, only one is in memory at a time.
    fn run_kernels(&self, bench: &mut Bench, kernels: &Kernels, sources: &mut [Source]) {
        let alone = sources.len() == 1;
        for source in sources {
            let loaded = source.load(&self.reading);
            if let Ok(operand) = &loaded {
                source.own = self.n.iter().map(|&n| bench.kernels(kernels, operand, n)).collect();
            }
            let can_be_read_again = source.path.is_file() || spblock_io::is_remote(&source.path);
            source.kept = (alone || loaded.is_err() || !can_be_read_again).then_some(loaded);
        }
    }
}
