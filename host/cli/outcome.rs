//! What came of running one method on one product, as `bench` and `tune` report it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use spblock::{Error, ErrorKind, Result};
use spblock_bench::{MainLaunch, Measurement, is_skip};
use spblock_core::memory::Bytes;

use crate::console::count;
use crate::estimate::Estimate;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// Verified.
    #[default]
    Ok,
    /// Does not apply here.
    Skipped,
    /// Past the error bound.
    Wrong,
    Failed,
}

/// The fields that a [`Measurement`] has too mean what they do there.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    pub status: Status,
    /// The kernel that ran, or the reason why none did.
    pub note: String,
    pub seconds: Option<f64>,
    pub median_seconds: Option<f64>,
    pub spread: Option<f64>,
    pub kernel_seconds: Option<f64>,
    pub plan_seconds: Option<f64>,
    /// Absent if it is infinite, for which JSON has no number.
    pub error: Option<f64>,
    /// Whether the check was on a sample of the columns.
    pub sampled: Option<bool>,
    pub blocking: Option<String>,
    pub launch: Option<MainLaunch>,
    pub tile: Option<String>,
    pub planner_seconds: Option<f64>,
    /// On the emulator, an object for each launch.
    pub counters: Option<Vec<Value>>,
    /// From those counts, for the device that is played.
    pub estimate: Option<Estimate>,
    /// Its seconds by the name of the device, with those on a V100 and an A100.
    #[serde(default)]
    pub estimated_seconds: BTreeMap<String, f64>,
}

impl Outcome {
    pub fn new(measured: Result<Measurement>, sampled: bool) -> Self {
        let complete = |found: Measurement| {
            let estimates = found.estimates.iter().map(|json| Estimate::read(json));
            let mut estimates = estimates.collect::<Result<Vec<_>>>()?;
            // The stand-ins for the libraries launch nothing.
            estimates.retain(|estimate| !estimate.launches.is_empty());
            let seconds = estimates.iter().map(|one| (one.device.clone(), one.seconds)).collect();
            let estimate = estimates.into_iter().next();
            Ok(Self {
                status: if found.is_wrong() { Status::Wrong } else { Status::Ok },
                note: found.detail,
                seconds: found.seconds,
                median_seconds: found.median_seconds,
                spread: found.spread,
                kernel_seconds: found.kernel_seconds,
                plan_seconds: found.plan_seconds,
                error: Some(found.error).filter(|error| error.is_finite()),
                sampled: Some(sampled),
                blocking: found.blocking,
                launch: found.launch,
                tile: found.tile,
                planner_seconds: found.planner_seconds,
                counters: estimate.as_ref().map(|estimate| estimate.launches.clone()),
                estimate,
                estimated_seconds: seconds,
            })
        };
        measured.and_then(complete).unwrap_or_else(|error| Self::absent(&error))
    }

    /// Gives the reason why there is no result.
    pub fn absent(error: &Error) -> Self {
        let status = if is_skip(error) { Status::Skipped } else { Status::Failed };
        Self { status, note: error.to_string(), ..Self::default() }
    }

    /// One of the emulator's counters, summed over the launches.
    pub fn total(&self, counter: &str) -> Option<u64> {
        self.counters.as_ref()?.iter().map(|launch| launch[counter].as_u64()).sum()
    }

    /// The estimate, its reasons and the main counts, each with its header.
    pub fn emulated_cells(&self) -> impl Iterator<Item = (&'static str, Option<String>)> {
        let estimate = self.estimate.as_ref().map(|estimate| estimate.cells().map(Some));
        Estimate::HEADERS.into_iter().zip(estimate.unwrap_or_default()).chain([
            ("launches", self.counters.as_ref().map(|launches| count(launches.len()))),
            ("instructions", self.total("warp_instructions").map(count)),
            (
                "loaded",
                self.total("global_load_bytes").map(|bytes| Bytes(bytes.into()).to_string()),
            ),
        ])
    }

    pub fn error_cell(&self) -> Option<String> {
        let error = self.error.or((self.status == Status::Wrong).then_some(f64::INFINITY))?;
        Some(format!("{error:.1e}{}", if self.sampled == Some(true) { " ~" } else { "" }))
    }

    /// The status and the first line of the note.
    pub fn note_cell(&self) -> String {
        let verdict = match self.status {
            Status::Ok => "",
            Status::Skipped => "skipped: ",
            Status::Wrong => "WRONG: ",
            Status::Failed => "FAILED: ",
        };
        match self.note.split_once('\n') {
            Some((first, _)) => format!("{verdict}{first} (see standard error)"),
            None => format!("{verdict}{}", self.note),
        }
    }
}

/// Fails if a row is wrong or has failed, or if none has run.
pub fn verdict(statuses: &[Status]) -> Result<()> {
    let faults = statuses.iter().filter(|status| matches!(status, Status::Wrong | Status::Failed));
    let cause = match faults.count() {
        0 if statuses.contains(&Status::Ok) => return Ok(()),
        0 => "no method could run".into(),
        faults => format!("{faults} of {} rows are wrong or have failed", statuses.len()),
    };
    Err(Error::new(ErrorKind::Device, cause, "see the note of each row"))
}
