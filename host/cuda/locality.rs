//! How many of a launch's reads of B the caches would serve, from a sample.
//!
//! The emulator replays every address through LRU caches. A plan has only A's pattern, so it follows
//! the rows of B that a few SMs gather through L1, and a share of all rows through L2. Its caches drop
//! their oldest row, which is quicker to follow and misses about as often.

use std::cmp::Reverse;
use std::collections::hash_map::Entry;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;
use spblock_core::matrix::Sparsity;

use crate::pack::{Cut, Survey};

/// The SMs whose L1 is followed.
const SAMPLED_MULTIPROCESSORS: u64 = 4;
/// About how many nonzeros are followed through L2, but at least one in `SPARSEST_SAMPLE`.
const SAMPLED_NONZEROS: usize = 1 << 15;
const SPARSEST_SAMPLE: usize = 64;

/// What the samples of one survey have in common, whatever the kernel.
#[derive(Default)]
pub(crate) struct Reads {
    /// The runs, in about the order that `pack::tasks` gives them under any cut.
    order: OnceLock<Vec<u32>>,
    /// The sampled columns of the nonzeros, in that order.
    columns: OnceLock<Vec<u32>>,
}

/// How the tasks of one panel are dealt out to SMs.
pub(crate) struct Dealing {
    pub(crate) cut: Cut,
    pub(crate) largest_team: u32,
    pub(crate) tasks_per_block: u32,
    /// The SMs that get a block.
    pub(crate) multiprocessors: u64,
}

fn order(survey: &Survey) -> &[u32] {
    survey.reads.order.get_or_init(|| {
        let mut order = Vec::from_iter(0..survey.runs().len() as u32);
        let steps = |run: u32| survey.run(run as usize).1.steps;
        order.sort_by_cached_key(|&run| Reverse(steps(run).saturating_pow(2).checked_ilog2()));
        order
    })
}

/// The share of the gathered rows of B that miss an L1 which holds so many `rows`.
pub(crate) fn l1_miss_rate(a: &Sparsity, survey: &Survey, dealing: &Dealing, rows: f64) -> f64 {
    let Dealing { cut, largest_team, tasks_per_block, multiprocessors } = *dealing;
    let stride = multiprocessors.div_ceil(SAMPLED_MULTIPROCESSORS).max(1);
    // For each sampled SM: its misses, and for each row of B that count and the team at its last use.
    let mut caches = vec![(0, FxHashMap::default()); SAMPLED_MULTIPROCESSORS as usize];
    let (mut task, mut gathered) = (0, 0_u64);
    for &run in order(survey) {
        let (run, counts) = survey.run(run as usize);
        let (teams, size) = cut.split(counts.steps, largest_team);
        for team in 0..teams {
            let multiprocessor = task / u64::from(tasks_per_block) % multiprocessors.max(1);
            task += size;
            if multiprocessor % stride != stride / 2 {
                continue;
            }
            let (misses, known) = &mut caches[(multiprocessor / stride) as usize];
            for column in piece(a, run.rows, team, teams) {
                let (filled, user) = known.entry(column).or_insert((f64::NEG_INFINITY, 0));
                if std::mem::replace(user, task) != task {
                    gathered += 1;
                    if *misses as f64 - *filled >= rows {
                        *filled = *misses as f64;
                        *misses += 1_u64;
                    }
                }
            }
        }
    }
    let misses = caches.iter().map(|(misses, _)| misses).sum::<u64>();
    if gathered == 0 { 1.0 } else { misses as f64 / gathered as f64 }
}

/// The columns of `rows` in one of so many `pieces`, which are cut where the longest row is.
fn piece(a: &Sparsity, rows: &[u32], piece: u64, pieces: u64) -> impl Iterator<Item = u32> {
    let rows = rows.iter().map(|&row| a.row(row as usize));
    let longest = rows.clone().max_by_key(|row| row.len()).unwrap_or_default();
    let edge = |piece: u64| match piece {
        0 => 0,
        _ => *longest.get(longest.len() * piece as usize / pieces as usize).unwrap_or(&u32::MAX),
    };
    let edges = [piece, piece + 1].map(edge);
    rows.flat_map(move |row| {
        let [start, end] = edges.map(|edge| row.partition_point(|&column| column < edge));
        row[start..end].iter().copied()
    })
}

/// The rows of one panel of B that are read from DRAM, if L2 starts without them and holds so many
/// `rows`. Meanwhile A and C pass through it too, and take as much room as so many `other` rows.
pub(crate) fn l2_misses(a: &Sparsity, survey: &Survey, rows: f64, other: f64) -> f64 {
    let scale = (a.nnz() / SAMPLED_NONZEROS).next_power_of_two().min(SPARSEST_SAMPLE) as u32;
    let columns = survey.reads.columns.get_or_init(|| {
        let rows = order(survey).iter().flat_map(|&run| survey.run(run as usize).0.rows);
        let columns = rows.flat_map(|&row| a.row(row as usize)).copied();
        let hash = |column: u32| column.wrapping_mul(0x9e37_79b9);
        columns.filter(|&column| hash(column) <= u32::MAX / scale).collect()
    });
    let (scale, other_for_each) = (f64::from(scale), other / columns.len().max(1) as f64);
    let (mut filled, mut misses) = (FxHashMap::default(), 0.0);
    for (place, &column) in columns.iter().enumerate() {
        let passed = misses + place as f64 * other_for_each;
        match filled.entry(column) {
            Entry::Occupied(since) if passed - since.get() < rows => {}
            entry => {
                entry.insert_entry(passed);
                misses += scale;
            }
        }
    }
    misses
}

#[cfg(test)]
mod tests {
    use spblock_core::generate::Spec;
    use spblock_core::matrix::Csr;

    use super::*;

    /// Under uniform reads, a cache that holds a share of the rows hits as often.
    #[test]
    fn uniform_reads_hit_as_often_as_the_cache_is_large() {
        let spec: Spec = "blocked:n=8192,block=8192,theta=1,rho=0.008".parse().unwrap();
        let a = Csr::<f32>::of(&spec.generate().unwrap()).unwrap();
        let (a, nnz) = (a.sparsity(), a.sparsity().nnz() as f64);
        let survey = Survey::of_rows(a, (0..8192).collect()).unwrap();
        let cut = Cut { limit: 1, reach: 1 };
        let dealing = Dealing { cut, largest_team: 4, tasks_per_block: 16, multiprocessors: 8 };
        for (rows, expected) in [(2048.0, 0.75), (6144.0, 0.28)] {
            assert!((l1_miss_rate(a, &survey, &dealing, rows) - expected).abs() < 0.04);
            assert!((l2_misses(a, &survey, rows, 0.0) / nnz - expected).abs() < 0.04);
        }
        assert!((l2_misses(a, &survey, 8200.0, 0.0) / 8192.0 - 1.0).abs() < 0.01);
        assert!(l2_misses(a, &survey, 8200.0, nnz) > 0.5 * nnz);
    }
}
