//! The checks that time a real device.

use spblock::Result;
use spblock_bench::probe::Probe;

use super::check::{Finding, Status, Step};
use crate::console::{count, seconds};

pub fn steps() -> Vec<Step> {
    let probes =
        [("launch", Probe::Launch), ("L2 bandwidth", Probe::L2), ("DRAM bandwidth", Probe::Dram)];
    probes.map(|(name, kind)| Step::new(name, move || probe(kind))).into()
}

fn probe(kind: Probe) -> Result<Finding> {
    let show = |value: f64| match kind {
        Probe::Launch => seconds(value),
        _ => format!("{} GB/s", count((value / 1e9).round() as u64)),
    };
    Ok(match kind.measure()? {
        Some(measured) => show(measured).into(),
        None => {
            let detail = "not timed: this GPU is emulated".into();
            Finding { status: Status::Skipped, detail, remedy: None }
        }
    })
}
