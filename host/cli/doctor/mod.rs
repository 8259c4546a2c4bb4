//! `spblock doctor`.

mod check;
#[cfg(feature = "cuda")]
mod gpu;
mod products;
#[cfg(feature = "cuda")]
mod speed;
mod worker;

use serde_json::json;
use spblock::{Device, Error, ErrorKind, Format, PlanOptions, Precision, Result};
use spblock_bench::{Machine, Method};

use crate::console::{Console, Report, Table};
use check::{Check, Status, Step};

/// Check this machine's GPU, driver and libraries, and every kernel on it
///
/// Each kernel is verified on awkward shapes, in a second process that may fault. On a real GPU the
/// launch time, the bandwidths and a few products are measured, and shown beside what spblock expects.
/// Attach the output to a bug report. Nothing is sent anywhere.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  spblock doctor > report.txt")]
pub struct Args {
    /// Be the second process, and start at this step
    #[arg(long, hide = true)]
    worker_from: Option<usize>,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    if let Some(first) = args.worker_from {
        worker::run(first, steps());
        return Ok(());
    }
    let build = format!("spblock {}, {}", env!("CARGO_PKG_VERSION"), env!("SPBLOCK_BUILD"));
    let mut checks = vec![Check::new("build", Status::Ok, build)];
    checks.extend(worker::supervise()?);

    let mut table = Table::new(&["check", "status", "found"]);
    for Check { name, status, detail, remedy } in &checks {
        let mut lines = detail.lines();
        table.row([name.clone(), status.to_string(), lines.next().unwrap_or_default().into()]);
        let remedy = remedy.as_ref().map(|remedy| format!("remedy: {remedy}"));
        for line in lines.chain(remedy.iter().flat_map(|remedy| remedy.lines())) {
            table.row([String::new(), String::new(), line.into()]);
        }
    }
    let count = |status| checks.iter().filter(|check| check.status == status).count();
    let found = Status::ALL.into_iter().filter(|&status| count(status) > 0);
    let found: Vec<_> = found.map(|status| format!("{} {status}", count(status))).collect();
    let mut report = Report::default();
    report.line("checks", found.join(", "));
    report.table(&table);
    report.keys(json!({ "spblock": env!("CARGO_PKG_VERSION"), "checks": checks }));
    console.report(report)?;
    match count(Status::Failed) {
        0 => Ok(()),
        failed => {
            let cause = format!("{failed} of {} checks have failed", checks.len());
            Err(Error::new(ErrorKind::Device, cause, "see the remedy of each"))
        }
    }
}

/// The same in every worker. The GPU's own are listed only once the device has had its check.
fn steps() -> impl Iterator<Item = Step> {
    #[cfg(feature = "cuda")]
    let on_gpu = gpu::steps();
    #[cfg(not(feature = "cuda"))]
    let on_gpu = [Step::optional("device", || Err(spblock_plan::built_without_cuda()))];
    [Step::new("cpu", cpu)].into_iter().chain(on_gpu)
}

fn cpu() -> Result<check::Finding> {
    let cases = [Format::Csr, Format::Vbr, Format::Tiles].map(|format| {
        let options = PlanOptions::default().format(format).precision(Precision::F32);
        (Method::ours(format.to_string(), options), Precision::F32)
    });
    Ok(format!("{}; {}", Machine::detect(Device::Cpu)?, products::verify(cases)?).into())
}
