//! The first packing: open a window with the longest free row, and add the free row that fits the
//! window's columns best until it is full.
//!
//! A row's fit is the weight of the columns that it shares with the window, over its own weight
//! plus part of the window's. Rare columns weigh more, since a hub is shared in any window. Rows
//! go by *rank* here, their place in the order of falling length.

use std::cmp::Reverse;

use crate::blocking::lists::{Lists, offsets};

/// The part of the window's weight in a row's fit. Less favours short rows, more favours long.
const WINDOW_SHARE: f32 = 0.4;

/// How many of a column's longest free rows a window looks at. This keeps hubs from making the
/// work quadratic. It falls while the steps are over their budget, and rises otherwise.
const REACH: std::ops::RangeInclusive<usize> = 12..=128;

/// The fewest columns that stand in for all that a row brings.
const SAMPLE: usize = 32;

/// Up to this many nonzeros, the columns' lists stay in the cache.
const CACHED: usize = 1 << 20;

/// Stands for the shared weight of a row that is in a window. No sum changes it.
const TAKEN: f32 = f32::NEG_INFINITY;

/// An order of the rows, with the empty ones last, and the vectors of its windows.
///
/// It looks at about `2 * height` rows for each nonzero, and at `spare` more.
pub(super) fn pack(
    rows: &Lists,
    height: usize,
    spare: usize,
    report: &dyn Fn(f64),
) -> (Vec<u32>, usize) {
    let mut by_rank: Vec<u32> = (0..rows.count() as u32).collect();
    by_rank.sort_by_cached_key(|&row| Reverse(rows.get(row).len() as u32));
    let filled = by_rank.partition_point(|&row| !rows.get(row).is_empty());
    let mut packer = Packer::new(rows, &by_rank[..filled]);
    let mut order = Vec::with_capacity(rows.count());
    let (mut placed, mut vectors) = (0, 0);
    while order.len() < filled {
        if packer.window.is_multiple_of(256) {
            report(placed as f64 / rows.items.len() as f64);
        }
        packer.open(spare + 2 * height * placed);
        for vacant in (0..height.min(filled - order.len())).rev() {
            let rank = packer.best_fit().unwrap_or_else(|| packer.longest());
            let columns = rows.get(by_rank[rank]);
            let new = packer.add(rank, columns);
            if vacant > 0 {
                packer.credit_users(new);
            }
            (placed, vectors) = (placed + columns.len(), vectors + new);
            order.push(by_rank[rank]);
        }
    }
    order.extend(&by_rank[filled..]);
    (order, vectors)
}

/// A row that brings many hubs learns more from all the rows of a few than from a few rows of all.
/// So of its `new` columns with that many `users`, one in this power of two is read, that much
/// further, and counts that much more.
#[inline]
fn sample(new: usize, users: usize, reach: usize) -> usize {
    if new < 2 * SAMPLE || users < 2 * reach {
        return 1;
    }
    1 << (new / SAMPLE).min(users / reach).ilog2()
}

#[derive(Clone, Copy, Default)]
struct Row {
    /// The weight of its columns that the open window has, or [`TAKEN`].
    shared: f32,
    /// The weight of all its columns.
    weight: f32,
}

struct Column {
    /// Its rows are `users[start..start + count]`, longest last. Taken ones go as they are met.
    start: usize,
    count: u32,
    /// The last window to have it.
    window: u32,
    weight: f32,
}

#[derive(Default)]
struct Packer {
    rows: Vec<Row>,
    columns: Vec<Column>,
    users: Vec<u32>,
    /// No rank below this is free.
    longest: usize,
    /// The entries of `users` read so far.
    steps: usize,
    reach: usize,
    /// The number of the open window, from 1.
    window: u32,
    /// The weight of its columns.
    weight: f32,
    /// Starts with the columns that its last row brought.
    new_columns: Vec<u32>,
    /// The first `candidates` entries are the rows that share a column with it.
    touched: Vec<u32>,
    candidates: usize,
}

impl Packer {
    fn new(lists: &Lists, by_rank: &[u32]) -> Self {
        let frequencies = lists.frequencies();
        let starts = offsets(frequencies.iter().map(|&count| count as usize));
        let column = |(start, &users): (usize, &u32)| {
            // A column of one row costs a vector wherever that row goes. Square roots, unlike
            // `powf`, give the same bits on every machine.
            let weight = if users > 1 { 1.0 / (users as f32).sqrt().sqrt() } else { 0.0 };
            Column { start, count: 0, window: 0, weight }
        };
        let mut columns: Vec<_> = starts.into_iter().zip(&frequencies).map(column).collect();
        let mut users = vec![0; lists.items.len()];
        let mut rows = vec![Row::default(); by_rank.len()];
        for (rank, &row) in by_rank.iter().enumerate().rev() {
            let mut weight = 0.0;
            for &column in lists.get(row) {
                let column = &mut columns[column as usize];
                users[column.start + column.count as usize] = rank as u32;
                column.count += 1;
                weight += column.weight;
            }
            rows[rank].weight = weight;
        }
        let new_columns = vec![0; by_rank.first().map_or(0, |&row| lists.get(row).len())];
        let touched = vec![0; rows.len() + 1];
        Self { rows, columns, users, new_columns, touched, reach: *REACH.end(), ..Self::default() }
    }

    fn open(&mut self, budget: usize) {
        for &rank in &self.touched[..self.candidates] {
            let shared = &mut self.rows[rank as usize].shared;
            *shared = if *shared < 0.0 { TAKEN } else { 0.0 };
        }
        let quarters = if self.steps < budget { 5 } else { 3 };
        self.reach = (self.reach * quarters / 4).clamp(*REACH.start(), *REACH.end());
        (self.window, self.weight, self.candidates) = (self.window + 1, 0.0, 0);
    }

    /// The longest free row. There must be one.
    fn longest(&mut self) -> usize {
        while self.rows[self.longest].shared == TAKEN {
            self.longest += 1;
        }
        self.longest
    }

    /// The free row that fits best, or the longest of several, if any shares a column.
    fn best_fit(&self) -> Option<usize> {
        let bias = WINDOW_SHARE * self.weight;
        // Positive floats order as their bits do, and the bits of a taken row's fit are negative.
        let key = |&rank: &u32| {
            let Row { shared, weight } = self.rows[rank as usize];
            i64::from((shared / (bias + weight)).to_bits() as i32) << 32 | i64::from(!rank)
        };
        let best = self.touched[..self.candidates].iter().map(key).fold(-1, i64::max);
        (best >= 0).then_some(!(best as u32) as usize)
    }

    /// Puts a row in the open window, and returns how many of its columns are new there.
    fn add(&mut self, rank: usize, columns: &[u32]) -> usize {
        self.rows[rank].shared = TAKEN;
        let (new_columns, mut new) = (self.new_columns.as_mut_slice(), 0);
        for &column in columns {
            let window = &mut self.columns[column as usize].window;
            new_columns[new] = column;
            new += usize::from(std::mem::replace(window, self.window) != self.window);
        }
        new
    }

    /// Adds the weight of each of the `new` columns to the rows that have it.
    fn credit_users(&mut self, new: usize) {
        if self.users.len() > CACHED {
            self.prefetch_users(new);
        }
        let (rows, touched) = (self.rows.as_mut_slice(), self.touched.as_mut_slice());
        let mut candidates = self.candidates;
        for (place, &column) in self.new_columns[..new].iter().enumerate() {
            let column = &mut self.columns[column as usize];
            self.weight += column.weight;
            let sample = sample(new, column.count as usize, self.reach);
            if place & (sample - 1) != 0 {
                continue;
            }
            let unseen = (column.count as usize).saturating_sub(sample * self.reach);
            let users = &mut self.users[column.start..][unseen..column.count as usize];
            let (mut kept, weight) = (0, sample as f32 * column.weight);
            // Both lists are always written and sometimes lengthened: branches would mispredict.
            for at in 0..users.len() {
                let user = users[at];
                let shared = &mut rows[user as usize].shared;
                let before = shared.to_bits();
                *shared += weight;
                (users[kept], touched[candidates]) = (user, user);
                kept += usize::from(before != TAKEN.to_bits());
                candidates += usize::from(before == 0);
            }
            column.count = (unseen + kept) as u32;
            self.steps += users.len();
        }
        self.candidates = candidates;
    }

    /// Reads the ends of the new columns' lists in one tight loop, so that the misses overlap.
    fn prefetch_users(&self, new: usize) {
        let ends = self.new_columns[..new].iter().map(|&column| {
            let Column { start, count, .. } = self.columns[column as usize];
            let last = start + count as usize - 1;
            self.users[last] ^ self.users[last.saturating_sub(16).max(start)]
        });
        std::hint::black_box(ends.fold(0, |all, users| all ^ users));
    }
}
