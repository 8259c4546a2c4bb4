//! Finding a group's members by prefix filtering, for many columns and short patterns.
//!
//! Two patterns that share i columns share one among the first `size − i + 1` of each. So only
//! those prefixes are indexed and probed, and they hold the rarest columns. Long patterns often
//! share one by chance, so their prefixes take e *extra* columns, and must share e + 1.

use std::ops::Range;

use super::Rule;
use super::bits::Free;
use super::group::Group;
use super::rule::Sieve;
use crate::blocking::lists::{Lists, offsets};

/// The postings that are sieved at once.
const LANES: usize = 16;

/// For each column, a posting for each pattern that has it in its prefix. They descend, so that
/// the patterns after an opener are found without a search.
pub(super) struct PrefixIndex {
    /// Where each column's postings start, counted in lanes, and the end of the last.
    starts: Vec<usize>,
    postings: Vec<Postings>,
    /// The extra columns of each pattern.
    extras: Vec<u32>,
}

#[derive(Clone, Default)]
#[repr(C, align(64))]
struct Postings {
    patterns: [u32; LANES],
    sizes: [i32; LANES],
    /// See [`remaining`].
    remaining: [i32; LANES],
    signatures: [u64; LANES],
}

/// The start of a sorted pattern.
struct Prefix<'a> {
    columns: &'a [u32],
    extra: usize,
}

impl<'a> Prefix<'a> {
    #[inline(always)]
    fn new(pattern: &'a [u32], least_shared: usize) -> Self {
        let extra = (pattern.len() / 12).min(least_shared / 4);
        Self { columns: &pattern[..=pattern.len() - least_shared + extra], extra }
    }

    /// That under which a pattern is indexed.
    fn of_row(pattern: &'a [u32], rule: &Rule) -> Self {
        Self::new(pattern, rule.least_shared_of_row(pattern.len()))
    }

    /// That which a group looks up.
    #[inline(always)]
    fn of_group(pattern: &'a [u32], rule: &Rule) -> Self {
        Self::new(pattern, rule.least_shared_of_group(pattern.len()))
    }
}

/// One thread's count of the postings that passed, for each pattern.
#[derive(Default)]
pub(super) struct Hits {
    counts: Vec<u32>,
    /// Counts up to this are left from earlier probes, and stand for 0.
    floor: u32,
    candidates: Vec<u32>,
}

/// A bit that one signature has and another lacks stands for a column that is not shared.
fn signature(columns: &[u32]) -> u64 {
    columns.iter().fold(0, |bits, column| bits | 1 << (column % u64::BITS))
}

/// The most columns that a pattern can share, if that at `position` is among the first
/// `extra + 1` that it shares.
#[inline(always)]
fn remaining(size: usize, position: usize, extra: usize) -> i32 {
    (size - position.saturating_sub(extra)) as i32
}

impl PrefixIndex {
    pub(super) fn bytes(lengths: &[u32]) -> u128 {
        let posting = (size_of::<Postings>() / LANES) as u128;
        lengths.iter().map(|&length| 16 + posting * u128::from(length)).sum()
    }

    /// The number of postings of each column.
    pub(super) fn lengths(patterns: &Lists, rule: &Rule) -> Vec<u32> {
        let mut lengths = vec![0; patterns.universe];
        let prefixes = patterns.iter().flat_map(|pattern| Prefix::of_row(pattern, rule).columns);
        prefixes.for_each(|&column| lengths[column as usize] += 1);
        lengths
    }

    /// The rough cycles of a search in which nothing merges.
    pub(super) fn work(patterns: &Lists, rule: &Rule, lengths: &[u32]) -> f64 {
        let probes = patterns.iter().flat_map(|pattern| Prefix::of_group(pattern, rule).columns);
        probes.map(|&column| f64::from(lengths[column as usize]) + 64.0).sum()
    }

    pub(super) fn new(patterns: &Lists, rule: &Rule, lengths: &[u32]) -> Self {
        let starts = offsets(lengths.iter().map(|&length| length as usize));
        let mut postings = vec![Postings::default(); starts[lengths.len()].div_ceil(LANES)];
        let (mut ends, mut extras) = (starts[1..].to_vec(), Vec::with_capacity(patterns.count()));
        for (number, pattern) in (0..).zip(patterns.iter()) {
            let (signature, prefix) = (signature(pattern), Prefix::of_row(pattern, rule));
            extras.push(prefix.extra as u32);
            for (position, &column) in prefix.columns.iter().enumerate() {
                let end = &mut ends[column as usize];
                *end -= 1;
                let (postings, lane) = (&mut postings[*end / LANES], *end % LANES);
                postings.patterns[lane] = number;
                postings.sizes[lane] = pattern.len() as i32;
                postings.remaining[lane] = remaining(pattern.len(), position, prefix.extra);
                postings.signatures[lane] = signature;
            }
        }
        Self { starts, postings, extras }
    }

    /// Offers `group` every later free pattern that might join it, in order.
    ///
    /// The filters hold for one P only, so the probe starts afresh past each pattern that widens
    /// it. As more may follow, it then looks only a little way ahead at first.
    #[inline(always)]
    pub(super) fn grow(&self, group: &mut Group, free: &Free, hits: &mut Hits) {
        let count = group.patterns.count() as u32;
        let (mut from, mut reach) = (group.opener + 1, count);
        while from < count {
            let until = count.min(from.saturating_add(reach));
            let sieve = group.rule.sieve(group.first, group.columns.len());
            self.probe(group, sieve, from..until, free, hits);
            // Reading the candidates in one tight loop lets their cache misses overlap.
            let heads = hits.candidates.iter().map(|&pattern| group.patterns.get(pattern)[0]);
            std::hint::black_box(heads.fold(0, |all, head| all ^ head));
            let widener = hits.candidates.iter().copied().find(|&pattern| {
                shared_if_viable(group, sieve, pattern).is_some_and(|i| group.offer(pattern, i))
            });
            (from, reach) = match widener {
                Some(pattern) => {
                    group.columns.sort();
                    (pattern + 1, (pattern - from).saturating_mul(4).max(count / 16 + 1))
                }
                None => (until, reach.saturating_mul(4)),
            };
        }
    }

    /// Lists the free patterns in `range` that pass the filters, ascending.
    #[inline(always)]
    fn probe(
        &self,
        group: &Group,
        sieve: Sieve,
        range: Range<u32>,
        free: &Free,
        Hits { counts, floor, candidates }: &mut Hits,
    ) {
        let prefix = Prefix::of_group(&group.columns, group.rule);
        if counts.is_empty() || floor.checked_add(prefix.columns.len() as u32).is_none() {
            (*counts, *floor) = (vec![0; self.extras.len()], 0);
        }
        candidates.clear();
        let (size, bits) = (group.columns.len() as i32, signature(&group.columns));
        for (position, &column) in prefix.columns.iter().enumerate() {
            let ours = remaining(group.columns.len(), position, prefix.extra);
            let (mut at, end) = (self.starts[column as usize], self.starts[column as usize + 1]);
            if (range.end as usize) < self.extras.len() {
                at = self.first_below(range.end, at..end);
            }
            while at < end && self.pattern(at) >= range.start {
                let (postings, first) = (&self.postings[at / LANES], at - at % LANES);
                let mut passed = 0_u32;
                for lane in 0..LANES {
                    let (their_size, their_bits) =
                        (postings.sizes[lane], postings.signatures[lane]);
                    let shared = ours
                        .min(postings.remaining[lane])
                        .min(size - (bits & !their_bits).count_ones() as i32)
                        .min(their_size - (their_bits & !bits).count_ones() as i32);
                    let later = postings.patterns[lane] >= range.start;
                    passed |= u32::from(later & sieve.passes(shared, their_size)) << lane;
                }
                passed &= (1 << (end - first).min(LANES)) - (1 << (at - first));
                at = first + LANES;
                while passed != 0 {
                    let pattern = postings.patterns[passed.trailing_zeros() as usize % LANES];
                    passed &= passed - 1;
                    let count = &mut counts[pattern as usize];
                    *count = (*count).max(*floor) + 1;
                    let extra = self.extras[pattern as usize].min(prefix.extra as u32);
                    if *count - *floor == extra + 1 && free.contains(pattern) {
                        candidates.push(pattern);
                    }
                }
            }
        }
        candidates.sort_unstable();
        *floor += prefix.columns.len() as u32;
    }

    #[inline(always)]
    fn pattern(&self, posting: usize) -> u32 {
        self.postings[posting / LANES].patterns[posting % LANES]
    }

    /// The first of one column's `postings` whose pattern is below `limit`.
    fn first_below(&self, limit: u32, mut postings: Range<usize>) -> usize {
        while !postings.is_empty() {
            let middle = postings.start.midpoint(postings.end);
            if self.pattern(middle) < limit {
                postings.end = middle;
            } else {
                postings.start = middle + 1;
            }
        }
        postings.start
    }
}

/// The columns that `pattern` shares with the group, unless it soon misses too many to join.
#[inline(always)]
fn shared_if_viable(group: &Group, sieve: Sieve, pattern: u32) -> Option<usize> {
    let columns = group.patterns.get(pattern);
    columns.chunks(16).try_fold(columns.len(), |most, chunk| {
        let most = most - (chunk.len() - group.shared(chunk));
        sieve.passes(most as i32, columns.len() as i32).then_some(most)
    })
}
