//! `spblock bench`.

mod report;
mod row;

use std::path::PathBuf;

use spblock::io::ReadOptions;
use spblock::{Device, Precision, Result};
use spblock_bench::{Conditions, Machine, Method, Problem, methods};

use crate::args::{BlockingArgs, Operand, Reading, named, positive, protect_inputs, usage};
use crate::conditions::ConditionArgs;
use crate::console::{self, Console};
use crate::kernels::{Entrant, KernelArgs, Kernels, Request};
use crate::outcome::{Outcome, verdict};
use crate::progress::Progress;
use crate::selection::select;
use report::Results;
use row::{Case, Row};

/// Verify and time every method on this machine, side by side
///
/// On a GPU that includes cuSPARSE and cuBLAS, where they can be loaded, and any kernels of your
/// own. A method that does not apply is a row that says why. A wrong result is never timed, and
/// fails the run at its end.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spblock bench rmat:scale=14,degree=16 --n 128,1024
  spblock bench matrices/ --storage f16 --csv results.csv
  spblock bench A.mtx --kernel mine.toml --only mine,cusparse")]
pub struct Args {
    /// Files, folders of files, or specs such as `rmat:scale=14,degree=16`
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

    /// Show the least of this many timings, after a warm-up
    #[arg(long, value_name = "R", default_value_t = 10, value_parser = positive)]
    repeat: usize,

    /// Also write the rows, with the device and its versions, as CSV; `-` prints only that
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,

    #[command(flatten)]
    kernels: KernelArgs,

    #[command(flatten)]
    reading: Reading,
}

/// A matrix to be read, with the flags that its folder's index gives it.
struct Source {
    path: PathBuf,
    options: Option<ReadOptions>,
    /// The matrix, if it has been read for users' kernels and is not to be read again.
    kept: Option<Result<Operand>>,
    /// For each N, the outcomes of users' kernels.
    own: Vec<Vec<Outcome>>,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let console = console.beside(args.csv.as_deref())?;
    let conditions = args.conditions.with(&args.precision)?;
    let mut sources = sources(&args.matrices)?;
    let inputs = sources.iter().map(|source| &source.path).chain(&args.kernels.manifests);
    let inputs: Vec<_> = inputs.map(|path| Some(path.as_path())).collect();
    protect_inputs(&[args.csv.as_deref()], &inputs)?;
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
        args.run_kernels(&kernels, conditions, &mut sources);
    }

    let machine = started.map_or_else(start, Ok)?;
    let mut methods = args.methods(device, conditions.storage, kernels.entrants());
    methods.retain(|method| args.only.is_empty() || selected.contains(&method.to_string()));
    let progress = Progress::steps("measuring", sources.len() * args.n.len() * methods.len());
    let (mut rows, alone) = (Vec::new(), sources.len() == 1);
    for mut source in sources {
        let operand = match source.kept.take().unwrap_or_else(|| args.load(&source)) {
            Ok(operand) => operand,
            Err(error) if alone => return Err(error),
            Err(error) => {
                rows.push(Row::unreadable(&source.path, &error));
                continue;
            }
        };
        let mut own = source.own.into_iter();
        for &n in &args.n {
            let case = Case::new(&operand, n);
            let compared = args.compare(&operand, n, conditions, &methods, &progress);
            let mut compared = compared.unwrap_or_else(|error| vec![Row::absent(&case, &error)]);
            let own = kernels.entrants().iter().zip(own.next().unwrap_or_default());
            compared.extend(own.map(|(entrant, outcome)| Row::of_kernel(&case, entrant, outcome)));
            row::rate(&mut compared);
            rows.extend(compared);
        }
    }
    drop(progress);

    // The table is printed even if the file cannot be written, so that no result is lost.
    let statuses: Vec<_> = rows.iter().map(|row| row.outcome.status).collect();
    let results = Results { machine, conditions, repeat: args.repeat, rows };
    let mut report = results.report();
    let write = |path| results.write_csv(path).inspect(|()| report.wrote(path));
    let written = args.csv.as_deref().map_or(Ok(()), write);
    console.report(report)?;
    written.and_then(|()| verdict(&statuses))
}

/// The arguments, with each folder replaced by its matrices.
fn sources(arguments: &[PathBuf]) -> Result<Vec<Source>> {
    let mut files = Vec::new();
    for argument in arguments {
        match argument.is_dir() {
            true => files.extend(spblock_io::read_folder(argument)?),
            false => files.push((argument.clone(), None)),
        }
    }
    let source = |(path, options)| Source { path, options, kept: None, own: Vec::new() };
    Ok(files.into_iter().map(source).collect())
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

    fn load(&self, source: &Source) -> Result<Operand> {
        match &source.options {
            Some(options) => Operand::read(&source.path, options),
            None => self.reading.load(&source.path),
        }
    }

    /// Runs users' kernels on every case. Of many files, only one is in memory at a time.
    fn run_kernels(&self, kernels: &Kernels, conditions: Conditions, sources: &mut [Source]) {
        let (blocking, alone) = (&BlockingArgs::default(), sources.len() == 1);
        for source in sources {
            let loaded = self.load(source);
            if let Ok(Operand { matrix, .. }) = &loaded {
                let request = |n| Request { n, conditions, repeat: self.repeat, blocking };
                source.own = self.n.iter().map(|&n| kernels.run(matrix, &request(n))).collect();
            }
            source.kept = (alone || loaded.is_err() || !source.path.is_file()).then_some(loaded);
        }
    }

    /// A row for each method. Fails if the case as a whole cannot run.
    fn compare(
        &self,
        operand: &Operand,
        n: usize,
        conditions: Conditions,
        methods: &[Method],
        progress: &Progress,
    ) -> Result<Vec<Row>> {
        if methods.is_empty() {
            return Ok(Vec::new());
        }
        let (case, b) = (Case::new(operand, n), conditions.random_b(&operand.matrix, n)?);
        let problem = Problem::under(conditions, &operand.matrix, b.view())?;
        let measure = |method: &Method| {
            let label = format!("{}, N = {n}: {method}", operand.name);
            let found = progress.step(&label, || problem.measure(method, self.repeat));
            let outcome = Outcome::new(found, !problem.checks_each_entry());
            Row::new(&case, method, conditions.storage, outcome)
        };
        Ok(methods.iter().map(measure).collect())
    }
}
