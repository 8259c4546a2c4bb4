//! Skipping the candidates that the planner estimates far behind, before any is compiled or run.

use std::collections::HashMap;

use serde_json::{Value, json};
use spblock::{Format, Matrix, Precision, Result};
use spblock_core::blocking::MAX_HEIGHT;
use spblock_core::matrix::Sparsity;
use spblock_cuda::driver::Gpu;

use super::candidates::Candidate;
use crate::console::Report;
use crate::progress::Progress;

/// A plan with over this many times the least estimate is skipped. That is well past the
/// estimate's error.
const FAR_BEHIND: f64 = 2.0;

/// The candidates that were not tried, each with its estimate over the least.
#[derive(Default)]
pub struct Skipped(Vec<(Candidate, f64)>);

impl Skipped {
    /// Takes them out of `candidates`. The CSR kernel stays, as what the others are judged by, and
    /// so does any that cannot be estimated.
    pub fn take(
        candidates: &mut Vec<Candidate>,
        a: &Matrix,
        n: usize,
        (storage, precision): (Precision, Precision),
    ) -> Result<Self> {
        let (gpu, a) = (Gpu::open()?, &Sparsity::of(a)?);
        // Shapes that have one blocking, and windows of one height, share a search.
        let mut groupings = HashMap::new();
        let mut estimate = |candidate: &Candidate| {
            let mut options = candidate.options(precision).n(n);
            if let Some(tile) = candidate.tile {
                let height =
                    (tile.format() == Format::Tiles).then(|| MAX_HEIGHT.min(tile.height as usize));
                let search = || match height {
                    Some(height) => {
                        options.tiles_grouping(a, height).ok().map(|found| found.into_owned())
                    }
                    None => options.blocking.group_sparsity(a).ok(),
                };
                let found = groupings
                    .entry((candidate.blocking_flags.clone(), height))
                    .or_insert_with(search);
                options = options.grouping(found.clone()?);
            }
            spblock_cuda::estimate_seconds(&gpu, a, &options, (storage, precision)).ok()
        };
        let progress = Progress::steps("estimating", candidates.len());
        let estimates: Vec<_> =
            candidates.iter().map(|one| progress.step(&one.name(), || estimate(one))).collect();
        let least = estimates.iter().flatten().copied().fold(f64::INFINITY, f64::min);

        let mut skipped = Self::default();
        for (candidate, estimate) in std::mem::take(candidates).into_iter().zip(estimates) {
            match estimate.map(|seconds| seconds / least) {
                Some(ratio) if ratio > FAR_BEHIND && candidate.tile.is_some() => {
                    skipped.0.push((candidate, ratio));
                }
                _ => candidates.push(candidate),
            }
        }
        Ok(skipped)
    }

    pub fn report(&self, report: &mut Report) {
        if !self.0.is_empty() {
            let count = self.0.len();
            report.line(
                "skipped",
                format!("{count} plans estimated at over {FAR_BEHIND}x the best; --all tries them"),
            );
        }
        let json = |(candidate, ratio): &(Candidate, f64)| json!({ "tile": candidate.name(), "blocking_flags": candidate.blocking_flags, "relative_estimate": ratio });
        report.keys(json!({ "skipped": self.0.iter().map(json).collect::<Value>() }));
    }
}
