//! Finding a group's members by bit-sliced counting, for few columns or long patterns.
//!
//! Each column has a bitmap of the patterns that hold it. Adding up the bitmaps of P's columns
//! gives |P ∩ V| for 512 patterns V at a time, in about two vector instructions a column.

use rayon::prelude::*;

use super::Rule;
use super::bits::{Bits, Counters, Free};
use super::group::Group;
use crate::blocking::lists::Lists;

/// For each run of [`Bits::LANES`] patterns: the bitmap of each column, and then the planes of
/// the fewest columns that each pattern must share.
pub(super) struct BitmapIndex {
    bits: Vec<Bits>,
    universe: usize,
    /// The planes that the size of the longest pattern takes.
    depth: usize,
}

fn depth(patterns: &Lists) -> usize {
    let longest = patterns.iter().map(<[u32]>::len).max().unwrap_or(0);
    longest.max(4).ilog2() as usize + 1
}

impl BitmapIndex {
    pub(super) fn bytes(patterns: &Lists) -> u128 {
        let runs = patterns.count().div_ceil(Bits::LANES);
        size_of::<Bits>() as u128 * runs as u128 * (patterns.universe + depth(patterns)) as u128
    }

    /// The rough cycles of a search in which nothing merges.
    pub(super) fn work(patterns: &Lists) -> f64 {
        let runs = (patterns.count() / Bits::LANES / 2 + 1) as f64;
        runs * (3 * patterns.items.len() + 60 * patterns.count()) as f64
    }

    pub(super) fn new(patterns: &Lists, rule: &Rule) -> Self {
        let (universe, depth) = (patterns.universe, depth(patterns));
        let mut bits =
            vec![Bits::NONE; patterns.count().div_ceil(Bits::LANES) * (universe + depth)];
        bits.par_chunks_mut(universe + depth).enumerate().for_each(|(run, bits)| {
            let numbers = run * Bits::LANES..patterns.count().min((run + 1) * Bits::LANES);
            for (lane, pattern) in numbers.map(|number| patterns.get(number as u32)).enumerate() {
                pattern.iter().for_each(|&column| bits[column as usize].flip(lane));
                let needed = rule.least_shared_of_row(pattern.len());
                let planes = (0..depth).filter(|plane| needed >> plane & 1 == 1);
                planes.for_each(|plane| bits[universe + plane].flip(lane));
            }
        });
        Self { bits, universe, depth }
    }

    /// Offers `group` every later free pattern that might join it, in order.
    #[inline(always)]
    pub(super) fn grow(&self, group: &mut Group, free: &Free, planes: &mut Vec<Bits>) {
        planes.resize(self.depth, Bits::NONE);
        let start = group.opener as usize + 1;
        let mut least = group.rule.least_shared_of_group(group.columns.len());
        let runs = self.bits.chunks_exact(self.universe + self.depth).zip(&free.0);
        for (run, (bits, &free)) in runs.enumerate().skip(start / Bits::LANES) {
            if free.is_empty() {
                continue;
            }
            let (bitmaps, needed) = bits.split_at(self.universe);
            planes.fill(Bits::NONE);
            let mut shared = Counters(planes);
            let (mut counted, mut from) = (0, start.saturating_sub(run * Bits::LANES));
            while counted < group.columns.len() {
                if least >> self.depth != 0 {
                    return;
                }
                shared.add(bitmaps, &group.columns[counted..]);
                counted = group.columns.len();
                let candidates = shared.reaching(least, needed) & free;
                if candidates.is_empty() {
                    break;
                }
                while let Some(lane) = candidates.next(from) {
                    from = lane + 1;
                    if group.offer((run * Bits::LANES + lane) as u32, shared.get(lane)) {
                        least = group.rule.least_shared_of_group(group.columns.len());
                        break;
                    }
                }
            }
        }
    }
}
