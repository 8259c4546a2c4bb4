//! Hash compression: the distinct patterns of a matrix's rows.

use std::hash::{BuildHasher, Hash};

use rayon::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::blocking::lists::{Lists, offsets};
use crate::blocking::{ColumnPartition, Grouping};
use crate::matrix::Sparsity;
use crate::{Result, memory};

/// The rows that one task takes.
const RUN: usize = 1024;

/// The pattern number of an empty row.
const EMPTY: u32 = u32::MAX;

/// The distinct nonempty patterns, in the order of their first rows.
pub(in crate::blocking) struct Patterns {
    /// Block columns are renumbered from the rarest up, and each pattern ascends.
    pub(super) lists: Lists<'static>,
    of_row: Vec<u32>,
}

impl Patterns {
    pub(in crate::blocking) fn new(a: &Sparsity, partition: &ColumnPartition) -> Result<Self> {
        let bytes = 16 * a.nnz() as u128 + 96 * a.rows() as u128;
        memory::ensure(bytes, "listing the rows' patterns", memory::SMALLER_MATRIX)?;
        let runs: Vec<_> = (0..a.rows().div_ceil(RUN))
            .into_par_iter()
            .map(|run| project(a, run * RUN..a.rows().min((run + 1) * RUN), partition))
            .collect();

        let (lists, of_row) = distinct(&runs, |pattern| FxBuildHasher.hash_one(pattern));
        drop(runs);
        Ok(Self { lists: rarest_first(lists.compact().0), of_row })
    }

    /// The rows' groups, given for each pattern the one that opened its group.
    pub(super) fn grouping(&self, openers: &[u32]) -> Grouping {
        // If any row is empty there are fewer patterns than rows, so this label is unused.
        let empty = openers.len() as u32;
        let label = |&pattern: &u32| openers.get(pattern as usize).copied().unwrap_or(empty);
        Grouping::from_labels(&self.of_row.iter().map(label).collect::<Vec<_>>())
    }
}

/// The distinct patterns of `runs`, and the number of each row's.
///
/// Rows are numbered by their hashes alone and checked afterwards, so that the one sequential pass
/// never waits for an earlier pattern to come from memory.
fn distinct(runs: &[Lists], hash: fn(&[u32]) -> u64) -> (Lists<'static>, Vec<u32>) {
    let hashes: Vec<Vec<_>> = runs.par_iter().map(|run| run.iter().map(hash).collect()).collect();
    let (lists, of_row) = number(runs, hashes.into_iter().flatten());
    let right =
        |(pattern, &number): (&[u32], &u32)| number == EMPTY || lists.get(number) == pattern;
    let parts = runs.par_iter().zip(of_row.par_chunks(RUN));
    if parts.all(|(run, numbers)| run.iter().zip(numbers).all(right)) {
        return (lists, of_row);
    }
    drop((lists, of_row));
    number(runs, runs.iter().flat_map(Lists::iter))
}

/// As [`distinct`], taking patterns to be equal if their keys are.
fn number(runs: &[Lists], keys: impl Iterator<Item: Hash + Eq>) -> (Lists<'static>, Vec<u32>) {
    let (mut numbers, mut starts, mut items) = (FxHashMap::default(), vec![0], Vec::new());
    let mut of_row = Vec::with_capacity(runs.iter().map(Lists::count).sum());
    for (pattern, key) in runs.iter().flat_map(Lists::iter).zip(keys) {
        let new = || {
            items.extend_from_slice(pattern);
            starts.push(items.len());
            starts.len() as u32 - 2
        };
        of_row.push(if pattern.is_empty() {
            EMPTY
        } else {
            *numbers.entry(key).or_insert_with(new)
        });
    }
    items.shrink_to_fit();
    let universe = runs.iter().map(|run| run.universe).max().unwrap_or(0);
    (Lists::new(starts, items, universe), of_row)
}

/// The block columns of each of `rows`.
fn project(
    a: &Sparsity,
    rows: std::ops::Range<usize>,
    partition: &ColumnPartition,
) -> Lists<'static> {
    let columns = &a.columns()[a.offsets()[rows.start]..a.offsets()[rows.end]];
    let mut blocks: Vec<u32> = match partition.width() {
        Some(width) if width.is_power_of_two() && width.ilog2() < u32::BITS => {
            columns.iter().map(|column| column >> width.ilog2()).collect()
        }
        _ => columns.iter().map(|&column| partition.block_of(column)).collect(),
    };
    let universe = blocks.iter().max().map_or(0, |&last| last as usize + 1);
    let (mut read, mut written) = (0, 0);
    let starts = offsets(rows.map(|row| {
        let (start, mut previous) = (written, u32::MAX);
        for _ in a.span(row) {
            let block = blocks[read];
            blocks[written] = block;
            written += usize::from(block != previous);
            (previous, read) = (block, read + 1);
        }
        written - start
    }));
    blocks.truncate(written);
    blocks.shrink_to_fit();
    Lists::new(starts, blocks, universe)
}

/// Renumbers the items that occur by rising frequency, and sorts each list.
fn rarest_first(lists: Lists<'static>) -> Lists<'static> {
    let mut ranks = lists.frequencies();
    let mut order: Vec<u32> = (0..ranks.len() as u32).filter(|&i| ranks[i as usize] > 0).collect();
    order.sort_by_key(|&item| ranks[item as usize]);
    (0..).zip(&order).for_each(|(rank, &item)| ranks[item as usize] = rank);

    let mut items = lists.items.into_owned();
    let mut rest = items.as_mut_slice();
    let lengths = lists.offsets.windows(2).map(|ends| ends[1] - ends[0]);
    let mut each: Vec<_> = lengths.filter_map(|length| rest.split_off_mut(..length)).collect();
    each.par_iter_mut().with_min_len(RUN / 4).for_each(|list| {
        list.iter_mut().for_each(|item| *item = ranks[*item as usize]);
        list.sort_unstable();
    });
    Lists::new(lists.offsets.into_owned(), items, order.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_with_one_hash_stay_apart() {
        let run = Lists::new(vec![0, 2, 2, 4, 6], vec![0, 1, 0, 2, 0, 1], 3);
        let (lists, of_row) = distinct(&[run], |_| 0);
        assert_eq!(lists.iter().collect::<Vec<_>>(), [[0, 1], [0, 2]]);
        assert_eq!(of_row, [0, EMPTY, 1, 0]);
    }
}
