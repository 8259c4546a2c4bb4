//! The checks that time a real device, beside what its record and the planner lead us to expect.

use spblock::generate::Spec;
use spblock::{Device, Format, PlanOptions, Precision, Result};
use spblock_bench::probe::Probe;
use spblock_bench::{Conditions, Method, Problem};
use spblock_cuda::driver::Gpu;

use super::check::{Finding, Status, Step};
use super::products::Worst;
use crate::console::{count, seconds};

/// A measurement that is off by more than this factor draws a warning.
const TOLERANCE: f64 = 1.5;
const N: usize = 128;
const REPEAT: usize = 10;
/// Their products are meant to be limited by tensor cores, by L2 and by DRAM.
const MATRICES: [(&str, &str); 3] = [
    ("blocks", "blocked:n=8192,block=64,theta=0.05,rho=0.5"),
    ("a small graph", "rmat:scale=13,degree=16"),
    ("a large graph", "rmat:scale=18,degree=8"),
];
/// What the emulator multiplies in their place.
const TINY: &str = "rmat:scale=6,degree=4";

pub fn steps() -> Vec<Step> {
    let probes =
        [("launch", Probe::Launch), ("L2 bandwidth", Probe::L2), ("DRAM bandwidth", Probe::Dram)];
    let mut steps = Vec::from(probes.map(|(name, kind)| Step::new(name, move || probe(kind))));
    for (name, spec) in MATRICES {
        for format in [Format::Csr, Format::Auto] {
            steps.push(Step::new(format!("{format} on {name}"), move || product(spec, format)));
        }
    }
    steps
}

fn probe(kind: Probe) -> Result<Finding> {
    let record = Gpu::open()?.record;
    let rate: fn(f64) -> String = |rate| format!("{} GB/s", count((rate / 1e9).round() as u64));
    let (expected, show) = match kind {
        Probe::Launch => (record.rates.launch_seconds, seconds as fn(f64) -> String),
        Probe::L2 => (record.l2_bytes_per_second(), rate),
        Probe::Dram => (record.dram_bytes_per_second(), rate),
    };
    let source = format!("in our record of the {}", record.name);
    Ok(judge(kind.measure()?.map(|measured| [measured, expected]), show, &source))
}

fn product(spec: &str, format: Format) -> Result<Finding> {
    let spec = if Gpu::open()?.is_emulated() { TINY } else { spec };
    let a = spec.parse::<Spec>()?.generate()?;
    let conditions = Conditions { storage: Precision::F16, ..Conditions::default() };
    let b = conditions.random_b(&a, N)?;
    let options = PlanOptions::default().device(Device::Cuda).precision(Precision::F16);
    let method = Method::ours(format.to_string(), options.format(format));
    let found = Problem::under(conditions, &a, b.view())?.measure(&method, REPEAT)?;
    Worst::default().admit(spec, Precision::F16, found.error)?;
    let source =
        format!("estimated for {} on {spec}, N = {N}", found.tile.as_deref().unwrap_or("csr"));
    Ok(judge(found.seconds.zip(found.planner_seconds).map(Into::into), seconds, &source))
}

/// `figures` are the measured one and the expected one, which is from `source`. The emulator has none.
fn judge(figures: Option<[f64; 2]>, show: fn(f64) -> String, source: &str) -> Finding {
    let Some([measured, expected]) = figures else {
        let detail = "right, but not timed: this GPU is emulated".into();
        return Finding { status: Status::Skipped, detail, remedy: None };
    };
    let detail = format!("{} measured, {} {source}", show(measured), show(expected));
    if (measured / expected).max(expected / measured) <= TOLERANCE {
        return detail.into();
    }
    let remedy = "stop other work on the GPU, and check its clocks with nvidia-smi; if this stays, \
                  trust `spblock tune` over `auto`, and report it";
    Finding { status: Status::Warning, detail, remedy: Some(remedy.into()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_far_off_either_way_draws_a_warning() {
        let found = |measured| judge(Some([measured, 2e-6]), seconds, "expected");
        assert_eq!(found(2.5e-6).detail, "2.50 µs measured, 2.00 µs expected");
        assert!(found(2.5e-6).status == Status::Ok && found(1.5e-6).status == Status::Ok);
        assert!(found(4e-6).status == Status::Warning && found(1e-6).status == Status::Warning);
    }
}
