//! 1-SA and SA: the groups of the paper's quadratic loop, without most of its comparisons.
//!
//! Threads form the groups of the next few free patterns at once, each as if the others took
//! nothing. The drafts are then settled in order. A member that an earlier group has taken is
//! simply left out, unless it had widened the draft: then that group is formed again. So the
//! result is the sequential one, whatever the threads do.

mod bitmaps;
mod bits;
mod group;
mod index;
mod patterns;
mod prefix;
mod rule;

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use bits::Free;
use group::{Group, Member};
use index::{Index, Scratch};
pub(super) use patterns::Patterns;
use rayon::prelude::*;
pub(super) use rule::Rule;

use super::Grouping;
use super::lists::Lists;
use super::progress::Progress;
use crate::{Result, memory};

/// The sizes of a batch of openers. It shrinks when drafts fail, and the smallest is not drafted.
const BATCH: std::ops::RangeInclusive<usize> = 8..=1024;

/// The openers that a thread takes at a time.
const TURN: usize = 4;

impl Patterns {
    pub(super) fn group(&self, rule: &Rule, progress: &Progress) -> Result<Grouping> {
        let count = self.lists.count();
        let mut search = Search::new(&self.lists, rule)?;
        let (mut next, mut size, mut batch) = (0, *BATCH.start(), Vec::new());
        while next < count as u32 {
            progress.report(search.settled as f64 / count as f64);
            batch.clear();
            batch.extend((next..count as u32).filter(|&p| search.free.contains(p)).take(size));
            next = batch.last().map_or(count as u32, |last| last + 1);
            let drafts = search.draft(&batch);
            let failed = search.settle(&batch, drafts);
            size = if 4 * failed > size { size / 2 } else { size + size / 2 };
            size = size.clamp(*BATCH.start(), *BATCH.end());
        }
        Ok(self.grouping(&search.openers))
    }
}

struct Search<'a> {
    index: Index,
    workers: Vec<Worker<'a>>,
    free: Free,
    /// For each pattern, the one that opened its group.
    openers: Vec<u32>,
    settled: usize,
}

/// Aligned so that no two threads write to one cache line.
#[repr(align(128))]
struct Worker<'a> {
    group: Group<'a>,
    scratch: Scratch,
}

/// The members that an opener would have if the rest of its batch took nothing.
type Draft = OnceLock<Vec<Member>>;

impl<'a> Search<'a> {
    fn new(patterns: &'a Lists<'a>, rule: &'a Rule) -> Result<Self> {
        let index = Index::new(patterns, rule)?;
        let count = patterns.count();
        let threads = rayon::current_num_threads().min(count / 256 + 1);
        let bytes = threads as u128 * (patterns.universe + 16 * count) as u128;
        memory::ensure(bytes, "searching for groups", memory::SMALLER_MATRIX)?;
        let worker = |_| Worker { group: Group::new(patterns, rule), scratch: Scratch::default() };
        let (workers, openers) = ((0..threads).map(worker).collect(), (0..count as u32).collect());
        Ok(Self { index, workers, free: Free::all(count), openers, settled: 0 })
    }

    fn draft(&mut self, batch: &[u32]) -> Vec<Draft> {
        let drafts = vec![Draft::new(); batch.len()];
        if self.workers.len() == 1 || batch.len() <= *BATCH.start() {
            return drafts;
        }
        // An opener that another draft has as a member is unlikely to open a group.
        let claimed: Vec<_> = batch.iter().map(|_| AtomicBool::new(false)).collect();
        let next = AtomicUsize::new(0);
        // Large drafts overlap, and must not add up to more than there are patterns.
        let members = AtomicUsize::new(0);
        self.workers.par_iter_mut().for_each(|Worker { group, scratch }| {
            while members.load(Relaxed) < self.openers.len() {
                let start = next.fetch_add(TURN, Relaxed);
                if start >= batch.len() {
                    return;
                }
                let mut found = 0;
                for place in start..batch.len().min(start + TURN) {
                    if claimed[place].load(Relaxed) {
                        continue;
                    }
                    self.index.form(batch[place], &self.free, group, scratch);
                    let in_batch = |member: &Member| batch.binary_search(&member.pattern).ok();
                    let places = group.members.iter().map_while(in_batch);
                    places.for_each(|place| claimed[place].store(true, Relaxed));
                    found += drafts[place].get_or_init(|| group.members.clone()).len();
                }
                members.fetch_add(found, Relaxed);
            }
        });
        drafts
    }

    /// Forms the groups of a batch for good. Returns how many drafts were wasted.
    fn settle(&mut self, batch: &[u32], drafts: Vec<Draft>) -> usize {
        let Worker { group, scratch } = &mut self.workers[0];
        let mut wasted = 0;
        for (&opener, draft) in batch.iter().zip(drafts) {
            let draft = draft.into_inner();
            if !self.free.contains(opener) {
                wasted += usize::from(draft.is_some());
                continue;
            }
            let holds = |member: &Member| !member.widened || self.free.contains(member.pattern);
            let members = match &draft {
                Some(members) if members.iter().all(holds) => members,
                _ => {
                    wasted += usize::from(draft.is_some());
                    self.index.form(opener, &self.free, group, scratch);
                    &group.members
                }
            };
            for pattern in members.iter().map(|member| member.pattern).chain([opener]) {
                if self.free.contains(pattern) {
                    self.free.take(pattern);
                    self.openers[pattern as usize] = opener;
                    self.settled += 1;
                }
            }
        }
        wasted
    }
}
