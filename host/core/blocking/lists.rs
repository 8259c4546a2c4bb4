//! Many short lists of numbers in two arrays: the form in which the searches hold a matrix.

use std::borrow::Cow;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::matrix::Sparsity;

/// Lists whose items are all below `universe`, which is small enough to index arrays by.
#[derive(Clone, Debug)]
pub(super) struct Lists<'a> {
    pub(super) offsets: Cow<'a, [usize]>,
    pub(super) items: Cow<'a, [u32]>,
    pub(super) universe: usize,
}

impl<'a> Lists<'a> {
    pub(super) fn new(offsets: Vec<usize>, items: Vec<u32>, universe: usize) -> Self {
        Self { offsets: offsets.into(), items: items.into(), universe }
    }

    /// The rows of `a`. See [`Self::compact`] for the second value.
    pub(super) fn rows_of(a: &'a Sparsity) -> (Self, Option<Vec<u32>>) {
        let (offsets, items) = (a.offsets().into(), a.columns().into());
        Self { offsets, items, universe: a.cols() }.compact()
    }

    /// Where the universe is far larger than the lists, renumbers the items that occur, in order,
    /// and gives their old numbers too.
    pub(super) fn compact(self) -> (Self, Option<Vec<u32>>) {
        if self.universe <= self.items.len() + self.count() {
            return (self, None);
        }
        let mut used = self.items.to_vec();
        used.par_sort_unstable();
        used.dedup();
        let renumber = |item: &u32| used.partition_point(|other| other < item) as u32;
        let items = self.items.par_iter().map(renumber).collect::<Vec<_>>().into();
        (Self { offsets: self.offsets, items, universe: used.len() }, Some(used))
    }

    /// The given lists, in that order, with their items numbered anew as they first occur.
    pub(super) fn select(&self, lists: &[u32]) -> Lists<'static> {
        let offsets = offsets(lists.iter().map(|&list| self.get(list).len()));
        let mut items = Vec::with_capacity(offsets[lists.len()]);
        let mut numbers = FxHashMap::default();
        numbers.reserve(self.universe.min(items.capacity() / 4));
        for &list in lists {
            items.extend(self.get(list).iter().map(|&item| {
                let next = numbers.len() as u32;
                *numbers.entry(item).or_insert(next)
            }));
        }
        Lists::new(offsets, items, numbers.len())
    }

    /// The number of lists.
    pub(super) fn count(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub(super) fn get(&self, list: u32) -> &[u32] {
        &self.items[self.offsets[list as usize]..self.offsets[list as usize + 1]]
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> + Clone {
        let items = &*self.items;
        self.offsets.windows(2).map(|ends| &items[ends[0]..ends[1]])
    }

    /// How many lists hold each item.
    pub(super) fn frequencies(&self) -> Vec<u32> {
        let mut frequencies = vec![0; self.universe];
        self.items.iter().for_each(|&item| frequencies[item as usize] += 1);
        frequencies
    }
}

/// Where each of a sequence of lists starts, given their lengths, and the end of the last.
pub(super) fn offsets(lengths: impl IntoIterator<Item = usize>) -> Vec<usize> {
    let mut end = 0;
    let ends = lengths.into_iter().map(|length| {
        end += length;
        end
    });
    std::iter::once(0).chain(ends).collect()
}

#[cfg(test)]
pub(super) mod tests {
    use std::collections::BTreeSet;

    use proptest::test_runner::{Config, RngSeed};

    use super::{Lists, offsets};

    pub(in crate::blocking) fn from_sets(
        sets: &[BTreeSet<u32>],
        universe: usize,
    ) -> Lists<'static> {
        let items = sets.iter().flatten().copied().collect();
        Lists::new(offsets(sets.iter().map(BTreeSet::len)), items, universe)
    }

    pub(in crate::blocking) fn seeded(cases: u32) -> Config {
        Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..<_>::default() }
    }
}
