//! An order of the rows in which their columns come again soon.
//!
//! In that order a product finds rows of B in the cache, and rows that are alike are neighbours.
//! The search works on a sample of a few columns a row.

use std::ops::RangeInclusive;

use rayon::prelude::*;

use super::lists::{Lists, offsets};
use super::progress::Progress;
use crate::matrix::Sparsity;
use crate::{Result, memory};

/// The share of a search's progress that the order stands for.
pub(super) const SHARE: f64 = 0.4;
/// The steps in which a row's share of cached columns is ranked.
const RANKS: usize = 16;
/// The most rows that wait in one rank. Older ones are forgotten.
const WAITING: usize = 1 << 10;
/// The most free rows that loading one column credits, so that hubs cost no more than others.
/// It falls while more than [`STEPS`] were looked at for each column of the sample, as where rows are
/// too unlike to gain from an order.
const REACH: RangeInclusive<u32> = 2..=64;
const STEPS: usize = 12;
/// The sample has this many columns a row on average, and half as many of any row that has them.
const SAMPLE: usize = 16;
/// The rows that one thread samples at a time.
const TASK: usize = 1 << 12;

/// Orders the rows of `a` for a cache that holds `capacity` rows of B.
pub fn order(a: &Sparsity, capacity: usize, progress: &Progress) -> Result<Vec<u32>> {
    let (sample, columns) = (a.nnz().min(2 * SAMPLE * a.rows()), a.cols().min(a.nnz() + a.rows()));
    let walker = 4 * sample as u128 + 12 * a.rows() as u128 + 12 * columns as u128;
    let bytes =
        8 * sample as u128 + 32 * a.rows() as u128 + walkers(a.rows(), a.nnz()) as u128 * walker;
    memory::ensure(bytes, "ordering the rows", memory::SMALLER_MATRIX)?;
    Ok(order_lists(&Lists::rows_of(a).0, capacity, progress))
}

/// The order of [`Walker`]s that start from different rows. They go in rounds, and learn only between
/// those what the others have visited, so the result does not depend on the threads.
pub(super) fn order_lists(rows: &Lists, capacity: usize, progress: &Progress) -> Vec<u32> {
    let sample = sample(rows);
    let (users, free) = rayon::join(|| Users::new(&sample), || Free::new(&sample));
    let count = walkers(rows.count(), rows.items.len());
    let mut walkers = vec![Walker::new(users, free); count];
    for (number, walker) in walkers.iter_mut().enumerate() {
        walker.free.next = number * (rows.count() / count);
    }
    let (mut taken, mut orders) = (vec![false; rows.count()], vec![Vec::new(); count]);
    let (mut done, mut news) = (0, Vec::new());
    while done < rows.count() {
        progress.report(SHARE * done as f64 / rows.count() as f64);
        let round = |walker: &mut Walker| {
            news.iter().for_each(|&row| _ = walker.free.claim(row));
            walker.fill_cache(rows, &sample, capacity)
        };
        let visited: Vec<Vec<u32>> = walkers.par_iter_mut().with_max_len(1).map(round).collect();
        news.clear();
        for ((walker, order), mut visited) in walkers.iter_mut().zip(&mut orders).zip(visited) {
            let count = visited.len();
            visited.retain(|&row| !std::mem::replace(&mut taken[row as usize], true));
            // It has run into another, and would follow that one from now on.
            if visited.len() < count - count / 8 {
                walker.free.forget();
            }
            order.extend(&visited);
            news.extend(visited);
        }
        done += news.len();
    }
    orders.concat()
}

/// Each needs many rows so as to seldom meet another, and a copy of the sample, which more than two
/// do not repay.
fn walkers(rows: usize, nnz: usize) -> usize {
    if rows >= 1 << 15 && nnz >= 1 << 19 { 2 } else { 1 }
}

/// Visits, again and again, the free row that has the largest share of its columns in the cache.
#[derive(Clone)]
struct Walker {
    users: Users,
    free: Free,
    /// See [`REACH`].
    reach: u32,
    steps: usize,
    budget: usize,
}

impl Walker {
    fn new(users: Users, free: Free) -> Self {
        Self { users, free, reach: *REACH.end(), steps: 0, budget: 1 << 20 }
    }

    /// Starts with an empty cache, and returns the rows that it visits until that is full.
    fn fill_cache(&mut self, rows: &Lists, sample: &Lists, capacity: usize) -> Vec<u32> {
        let (mut visited, mut loads) = (Vec::new(), 0);
        while let Some(row) = self.free.take() {
            if visited.is_empty() {
                // It was the best row for the last cache, and so carries on in the same region.
                self.free.forget();
            }
            visited.push(row);
            let new = self.load(sample.get(row));
            loads += new * rows.get(row).len() / sample.get(row).len().max(1);
            if loads >= capacity || visited.len() >= capacity {
                break;
            }
        }
        let reach = if self.steps > self.budget { self.reach / 2 } else { self.reach * 2 };
        self.reach = reach.clamp(*REACH.start(), *REACH.end());
        visited
    }

    /// Brings `wanted` columns into the cache, and returns how many were not there.
    fn load(&mut self, wanted: &[u32]) -> usize {
        let (Users { columns, users }, free, mut new) = (&mut self.users, &mut self.free, 0);
        for &column in wanted {
            let column = &mut columns[column as usize];
            if std::mem::replace(&mut column.epoch, free.epoch) == free.epoch {
                continue;
            }
            new += 1;
            // Users that are taken are dropped as they are met.
            let visited = column.start..column.end.min(column.start.saturating_add(self.reach));
            self.steps += visited.len();
            let mut start = visited.end;
            for place in visited.rev() {
                let user = users[place as usize];
                users[start as usize - 1] = user;
                start -= u32::from(free.credit(user));
            }
            column.start = start;
        }
        self.budget += STEPS * wanted.len();
        new
    }
}

/// Some columns of each row, chosen by a hash, so that rows which share a column agree on it.
fn sample(rows: &Lists) -> Lists<'static> {
    // Places in the sample must fit 32 bits.
    let each = (SAMPLE as f32).min((1 << 30) as f32 / rows.count() as f32);
    let share = each * rows.count() as f32 / rows.items.len() as f32;
    let take = |task: usize| {
        let (mut columns, mut lengths) = (Vec::new(), Vec::new());
        for row in
            (task * TASK..rows.count().min((task + 1) * TASK)).map(|row| rows.get(row as u32))
        {
            let share = share.max(each / 2.0 / row.len() as f32);
            let (limit, start) = ((share * u32::MAX as f32) as u32, columns.len());
            columns.resize(start + row.len(), 0);
            let (room, mut kept) = (&mut columns[start..], 0);
            for &column in row {
                room[kept] = column;
                kept += usize::from(column.wrapping_add(1).wrapping_mul(0x9E37_79B9) <= limit);
            }
            columns.truncate(start + kept);
            lengths.push(kept as u32);
        }
        columns.shrink_to_fit();
        (columns, lengths)
    };
    let parts: Vec<_> = (0..rows.count().div_ceil(TASK)).into_par_iter().map(take).collect();
    let offsets = offsets(parts.iter().flat_map(|part| &part.1).map(|&length| length as usize));
    let mut columns = Vec::with_capacity(offsets[rows.count()]);
    parts.into_iter().for_each(|part| columns.extend_from_slice(&part.0));
    Lists::new(offsets, columns, rows.universe)
}

#[derive(Clone, Copy, Default)]
struct Column {
    /// Where its users are.
    start: u32,
    end: u32,
    /// The last filling of the cache that has it.
    epoch: u32,
}

/// For each column, the rows that use it and may still be free.
#[derive(Clone)]
struct Users {
    columns: Vec<Column>,
    users: Vec<u32>,
}

impl Users {
    fn new(sample: &Lists) -> Self {
        let mut next = sample.frequencies();
        let mut end = 0_u32;
        let place = |next: &mut u32| {
            let start = end;
            end = end
                .checked_add(std::mem::replace(next, start))
                .expect("the sample is small enough");
            Column { start, end, epoch: 0 }
        };
        let columns = next.iter_mut().map(place).collect();
        let mut users = memory::zeroed(end as usize);
        for (row, own) in (0..).zip(sample.iter()) {
            for &column in own {
                users[next[column as usize] as usize] = row;
                next[column as usize] += 1;
            }
        }
        Self { columns, users }
    }
}

#[derive(Clone, Copy)]
struct Row {
    /// What one column adds to the share; 0 once the row is taken.
    step: u16,
    /// The share that is cached, as of `epoch`, in 256ths of a rank.
    share: u16,
    epoch: u32,
}

/// The free rows, by rank. A row is listed anew as it rises; stale entries are skipped.
#[derive(Clone)]
struct Free {
    rows: Vec<Row>,
    /// For each rank from the second, a stack in a ring.
    ranks: Box<[[u32; WAITING]; RANKS]>,
    heights: [usize; RANKS],
    /// Where the search for any free row goes on, around the end, and how many it has not passed.
    next: usize,
    unseen: usize,
    epoch: u32,
}

impl Free {
    fn new(sample: &Lists) -> Self {
        let step = |columns: &[u32]| (256 * RANKS / columns.len().max(1)).max(1) as u16;
        let rows = sample.iter().map(|columns| Row { step: step(columns), share: 0, epoch: 0 });
        let ranks = Box::new([[0; WAITING]; RANKS]);
        Self {
            rows: rows.collect(),
            ranks,
            heights: [0; RANKS],
            next: 0,
            unseen: sample.count(),
            epoch: 1,
        }
    }

    /// Counts one more cached column for a row, and returns whether that is free. A stack is always
    /// written and sometimes raised: a branch would mispredict.
    #[inline]
    fn credit(&mut self, index: u32) -> bool {
        let row = &mut self.rows[index as usize];
        let before = row.share * u16::from(row.epoch == self.epoch);
        (row.share, row.epoch) = (before.saturating_add(row.step), self.epoch);
        let rank = usize::from(row.share / 256).clamp(1, RANKS) - 1;
        self.ranks[rank][self.heights[rank] % WAITING] = index;
        self.heights[rank] += usize::from(row.share / 256 > before / 256);
        row.step != 0
    }

    /// Starts over with an empty cache.
    fn forget(&mut self) {
        (self.heights, self.epoch) = ([0; RANKS], self.epoch + 1);
    }

    /// Takes a row, and returns whether it was free.
    fn claim(&mut self, index: u32) -> bool {
        std::mem::take(&mut self.rows[index as usize].step) != 0
    }

    /// Takes the free row of the highest rank.
    fn take(&mut self) -> Option<u32> {
        for rank in (0..RANKS).rev() {
            while self.heights[rank] > 0 {
                self.heights[rank] -= 1;
                let index = self.ranks[rank][self.heights[rank] % WAITING];
                if self.claim(index) {
                    return Some(index);
                }
            }
        }
        while self.unseen > 0 {
            let index = self.next as u32;
            (self.next, self.unseen) = ((self.next + 1) % self.rows.len(), self.unseen - 1);
            if self.claim(index) {
                return Some(index);
            }
        }
        None
    }
}
