//! Every GPU kernel, tile shape and baseline, timed by CUDA events.
//!
//! Each is verified first. On the emulator that is all: it has no times to give.

mod common;

use std::process::ExitCode;
use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};
use spblock::{Device, PlanOptions, Precision, Result};
use spblock_bench::{Machine, Method, Problem, is_skip, methods};
use spblock_cuda::kernel::tile_shapes;

use common::matrices::{Sample, dense, samples};

const COLUMNS: &[usize] = &[128, 1024];
/// Ragged, and quick to emulate.
const SMOKE_COLUMNS: &[usize] = &[40];

fn main() -> Result<ExitCode> {
    let machine = Machine::detect(Device::Cuda)?;
    println!("{machine}");
    let methods = contestants(&machine)?;
    // A product takes microseconds, and there are hundreds to time.
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400))
        .configure_from_args();
    let columns = if common::is_smoke_test() { SMOKE_COLUMNS } else { COLUMNS };
    let (filter, mut faults) = (common::name_filter(), 0);
    for sample in samples() {
        for &n in columns {
            // Criterion would only leave the others untimed. They would still be compiled and run.
            let name = |method: &Method| format!("{}/{}", group_name(&sample, n), id(method));
            let wanted: Vec<_> = methods.iter().filter(|one| filter.is_match(&name(one))).collect();
            if !wanted.is_empty() {
                faults += compare(&mut criterion, &machine, &sample, n, &wanted);
            }
        }
    }
    criterion.final_summary();
    if faults > 0 {
        eprintln!("error: {faults} results are wrong or have failed");
    }
    Ok(ExitCode::from(u8::from(faults > 0)))
}

/// What `spblock bench` runs, and every tile shape, in each precision that the device has.
fn contestants(machine: &Machine) -> Result<Vec<Method>> {
    let shapes = tile_shapes()?;
    let precisions: Vec<_> =
        shapes.iter().flat_map(|(_, precisions)| precisions).copied().collect();
    let mut methods = methods(machine.device, &precisions);
    let on_gpu = PlanOptions::default().device(Device::Cuda);
    methods.push(Method::ours("csr", on_gpu.clone().precision(Precision::F64)));
    for (tile, precisions) in shapes {
        let options = |precision| on_gpu.clone().tile(tile.to_string()).precision(precision);
        methods.extend(
            precisions
                .into_iter()
                .map(|precision| Method::ours(tile.to_string(), options(precision))),
        );
    }
    Ok(methods)
}

fn group_name(sample: &Sample, n: usize) -> String {
    format!("gpu/{}/{n}", sample.name)
}

fn id(method: &Method) -> String {
    format!("{method}/{}", method.precision())
}

/// Returns the number of methods that are wrong or have failed.
fn compare(
    criterion: &mut Criterion,
    machine: &Machine,
    sample: &Sample,
    n: usize,
    methods: &[&Method],
) -> usize {
    let name = group_name(sample, n);
    let b = dense(sample.matrix.cols(), n);
    let problem = match Problem::new(&sample.matrix, b.view()) {
        Ok(problem) => problem,
        Err(error) => {
            println!("{name}: skipped: {error}");
            return 0;
        }
    };
    let mut group = criterion.benchmark_group(&name);
    group
        .sampling_mode(SamplingMode::Flat)
        .throughput(Throughput::Elements(problem.flops() as u64));
    let mut faults = 0;
    for method in methods {
        let id = id(method);
        match problem.trial(method) {
            Ok(trial) if trial.measurement.is_wrong() => {
                println!("{name}/{id}: WRONG: the error is {:.1e}", trial.measurement.error);
                faults += 1;
            }
            Ok(trial) if machine.emulated => {
                let error = trial.measurement.error;
                println!("{name}/{id}: error {error:.1e}; emulated, so not timed");
            }
            Ok(mut trial) => {
                let mut time =
                    |count| trial.time(count).unwrap().expect("a right result on a device");
                group.bench_function(id, |bencher| bencher.iter_custom(&mut time));
            }
            Err(error) if is_skip(&error) => println!("{name}/{id}: skipped: {error}"),
            Err(error) => {
                println!("{name}/{id}: FAILED: {error}");
                faults += 1;
            }
        }
    }
    faults
}
