//! `spblock multiply`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use ndarray::Array2;
use serde_json::json;
use spblock::half::{bf16, f16};
use spblock::{
    Choice, Device, Element, Error, ErrorKind, Format, Matrix, Plan, PlanOptions, Precision,
    Result, generate, io,
};
use spblock_core::{check, matrix, memory};

use crate::args::{BlockingArgs, Input, Maybe, named, positive, protect_inputs};
use crate::args::{usage, warn_if_misnamed};
use crate::console::{Console, Report, count, figure, say, seconds};
use crate::estimate::{self, Estimate};
use crate::progress::Progress;
use crate::storage::Storage;

/// Compute C = A·B, and show how it was done and how fast
#[derive(clap::Args)]
#[command(after_help = "Examples:
  spblock multiply rmat:scale=14,degree=16 --n 256 --check
  spblock multiply A.mtx B.npy -o C.npy")]
pub struct Args {
    /// B, as .npy, Matrix Market, or a table of text such as .csv [default: random]
    #[arg(index = 2, conflicts_with_all = ["dense", "n", "seed"])]
    b: Option<PathBuf>,

    /// Another way to name B
    #[arg(long, value_name = "B.npy", conflicts_with = "n")]
    dense: Option<PathBuf>,

    /// Make a random B of this many columns
    #[arg(short, long, default_value_t = 128, value_parser = positive)]
    n: usize,

    /// The seed of the random B
    #[arg(long, default_value_t = 0, conflicts_with = "dense")]
    seed: u64,

    /// Write C to a .npy, .mtx, .csv, .tsv or .txt file
    #[arg(short, long, value_name = "C.npy")]
    output: Option<PathBuf>,

    /// Take the groups from a file that `block` wrote, and skip the search
    #[arg(long, value_name = "FILE")]
    groups: Option<PathBuf>,

    /// Where to multiply
    #[arg(long, default_value_t = Device::Auto, value_parser = named::<Device>())]
    device: Device,

    /// How to store A
    #[arg(long, default_value_t, value_parser = named::<Format>())]
    format: Format,

    /// What A and B are rounded to [default: f32 on the CPU, f16 on a GPU]
    #[arg(long, value_parser = named::<Precision>())]
    precision: Option<Precision>,

    /// The type that B and C are held in; f16 and bf16 set the precision too [default: f32]
    #[arg(long, value_parser = named::<Storage>())]
    storage: Option<Storage>,

    /// How many products the plan should pay for itself in [default: as --repeat; on a GPU many,
    /// if the search takes less than starting the device]
    #[arg(long, value_name = "P", value_parser = positive)]
    products: Option<usize>,

    /// A GPU tile shape, as `tune` names it
    #[arg(long, value_name = "NAME")]
    tile: Option<String>,

    /// Take the format, tile shape and blocking from a file that `tune --save` wrote
    #[arg(long, value_name = "FILE")]
    tuning: Option<PathBuf>,

    /// Show the least time of this many products, after one to warm up
    #[arg(long, value_name = "R", default_value_t = 3, value_parser = positive)]
    repeat: usize,

    /// Compare with an f64 product, and fail past the precision's error bound
    #[arg(long)]
    check: bool,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    blocking: BlockingArgs,
}

impl Args {
    fn dense(&self) -> Option<&Path> {
        self.b.as_deref().or(self.dense.as_deref())
    }
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let console = &console.beside(args.output.as_deref())?;
    let inputs = [
        Some(args.input.matrix.as_path()),
        args.dense(),
        args.groups.as_deref(),
        args.tuning.as_deref(),
    ];
    protect_inputs(&[args.output.as_deref()], &inputs)?;
    if inputs.iter().filter(|&&path| path == Some(Path::new("-"))).count() > 1 {
        return Err(usage("standard input is named twice", "give `-` for one file only"));
    }
    let search = ["algorithm", "tau", "merge", "similarity"];
    if args.format == Format::Csr {
        args.blocking.warn_unused(&[&search[..], &["width", "height"]].concat(), "the format csr");
    } else if args.groups.is_some() {
        args.blocking.warn_unused(&search, "--groups");
    }
    match Storage::element(args.storage, args.precision)? {
        Precision::F64 => multiply::<f64>(args, console),
        Precision::F16 => multiply::<f16>(args, console),
        Precision::Bf16 => multiply::<bf16>(args, console),
        _ => multiply::<f32>(args, console),
    }
}

fn multiply<T: Element>(args: &Args, console: &Console) -> Result<()> {
    let operand = args.input.load()?;
    let a = &operand.matrix;
    let (b, mut c) = dense_operands::<T>(args, a)?;
    let n = b.ncols();
    let groups = args.groups.as_ref().map(|path| io::read_groups(path, a.rows())).transpose()?;
    let mut options = PlanOptions::default()
        .device(args.device)
        .format(args.format)
        .n(n)
        .products(args.products.unwrap_or(args.repeat) as u64)
        .maybe(args.precision, PlanOptions::precision)
        .maybe(args.tile.clone(), PlanOptions::tile)
        .maybe(args.tuning.clone(), PlanOptions::tuning)
        .maybe(groups, PlanOptions::grouping);
    options.is_alone = args.products.is_none();

    let (plan, plan_time) = Progress::blocking("planning", args.blocking.blocking(), |blocking| {
        let start = Instant::now();
        let plan = Plan::<T>::new(a, &options.blocking(blocking));
        plan.map(|plan| (plan, start.elapsed().as_secs_f64()))
    })
    .map_err(|error| match error.kind() {
        ErrorKind::Range => Error::in_file(error, &args.input.matrix),
        _ => error,
    })?;
    let startup = gpu_startup();
    let plan_time = (plan_time - startup.iter().sum::<f64>()).max(0.0);
    let (time, estimate) = Progress::during("multiplying", || {
        let product = || spblock_plan::time_multiply(&plan, b.view(), c.view_mut(), args.repeat);
        Estimate::of(plan.choice().emulated, product)
    })?;
    let measure = || check::product_error(a, b.view(), c.view());
    let error = args.check.then(|| Progress::during("checking", measure)).transpose()?;

    let mut report = operand.report();
    describe(plan.choice(), n, &mut report);
    let not_tuned = &plan.choice().not_tuned;
    not_tuned.iter().for_each(|cause| say("warning", format!("not tuned, since {cause}")));
    report.keys(json!({ "tuned": args.tuning.is_some() && not_tuned.is_none() }));
    let time = time.map(|time| time.as_secs_f64());
    let gflops = time.map(|time| 2e-9 * a.nnz() as f64 * n as f64 / time.max(1e-9));
    let [device_time, jit_time] =
        startup.map(|time| (plan.choice().device == Device::Cuda).then_some(time));
    if let Some((device, jit)) = device_time.zip(jit_time) {
        let (device, jit) = (seconds(device), seconds(jit));
        report.line("start-up", format!("{device} for the device, {jit} to compile its kernels"));
    }
    report.line("plan", seconds(plan_time));
    report.line(
        "multiply",
        match time.zip(gflops) {
            Some((time, gflops)) => {
                format!("{}, {} GFLOP/s of useful work", seconds(time), figure(gflops))
            }
            None if plan.choice().emulated => "not timed: this GPU is emulated".into(),
            None => {
                "not timed: B is out of this precision's range, so csr in f32 ran instead".into()
            }
        },
    );
    if let Some(estimate) = &estimate {
        let [time, bound, l1, l2, dram] = estimate.cells();
        report.line("estimate", format!("{time}, bound by {bound}; {}", estimate::CAVEAT));
        report.line("caches", format!("{l1} hits in L1 and {l2} in L2; {dram} to and from DRAM"));
    }
    let bound = plan.choice().precision.error_bound();
    let passed = error.map(|error| error <= bound);
    if let Some(error) = error {
        let verdict = if error <= bound { "passed" } else { "FAILED" };
        report.line("error", format!("{error:.1e} against a bound of {bound:e}: {verdict}"));
    }
    report.keys(json!({
        "storage": T::PRECISION.to_string(),
        "seconds": { "plan": plan_time, "multiply": time, "device": device_time, "jit": jit_time },
        "gflops": gflops,
        "estimate": estimate,
        "error": error,
        "error_bound": bound,
        "passed": passed,
    }));

    if passed == Some(false) {
        console.report(report)?;
        let remedy =
            "use a wider --precision; unless a row of C is below 1e-38, report it as a bug";
        return Err(Error::new(ErrorKind::Range, "the product is past its error bound", remedy));
    }
    if let Some(path) = &args.output {
        Progress::during("writing", || io::write_dense(path, c.view()))?;
        warn_if_misnamed(path, spblock_io::Output::Dense);
        report.wrote(path);
    }
    console.report(report)
}

/// The seconds that this process has spent on starting a GPU, and on compiling kernels for it.
fn gpu_startup() -> [f64; 2] {
    #[cfg(feature = "cuda")]
    {
        let spent = spblock_cuda::startup::Startup::so_far();
        [spent.device, spent.kernels].map(|time| time.as_secs_f64())
    }
    #[cfg(not(feature = "cuda"))]
    [0.0; 2]
}

/// B, and room for C.
fn dense_operands<T: Element>(args: &Args, a: &Matrix) -> Result<(Array2<T>, Array2<T>)> {
    let b = match args.dense() {
        Some(path) => {
            let read = || spblock_io::read_operand::<T>(path, a.cols());
            let (b, warnings) = Progress::during("reading B", read)?;
            warnings.iter().for_each(|warning| say("warning", warning));
            matrix::check_shapes(a.shape(), b.dim(), None)
                .map_err(|error| Error::in_file(error, path))?;
            b
        }
        None => {
            let lines = a.rows() as u128 + a.cols() as u128;
            let bytes = lines * args.n as u128 * size_of::<T>() as u128;
            let what = format!("holding B and C at N = {}", args.n);
            memory::ensure(bytes, what, "lower --n, or use a larger machine")?;
            Progress::during("making B", || generate::dense(a.cols(), args.n, args.seed))?
        }
    };
    let c = memory::zeros("C", a.rows(), b.ncols())?;
    Ok((b, c))
}

fn describe(choice: &Choice, n: usize, report: &mut Report) {
    let threads = (choice.device == Device::Cpu).then(rayon::current_num_threads);
    let on_threads = match threads {
        None => String::new(),
        Some(1) => ", 1 thread".into(),
        Some(threads) => format!(", {threads} threads"),
    };
    report.line("B", format!("N = {}, in {}", count(n), choice.precision));
    report.line("device", format!("{} ({}{on_threads})", choice.device, choice.device_name));
    if let Some(cause) = &choice.no_gpu {
        report.line("no GPU", cause);
    }
    report.line("format", format!("{}: {}", choice.format, choice.format_reason));
    report.line("blocking", &choice.blocking);
    report.line("kernel", &choice.kernel);
    report.keys(json!({
        "n": n,
        "device": choice.device.to_string(),
        "device_name": choice.device_name,
        "emulated": choice.emulated,
        "threads": threads,
        "format": choice.format.to_string(),
        "precision": choice.precision.to_string(),
        "kernel": choice.kernel,
        "blocking": choice.blocking,
        "reason": choice.reason,
        "no_gpu": choice.no_gpu,
    }));
}
