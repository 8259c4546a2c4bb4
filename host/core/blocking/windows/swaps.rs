//! Improving a packing by swapping rows between windows.

use super::partners::{self, Partners};
use crate::Result;
use crate::blocking::lists::Lists;
use crate::vectorise::Vectoriser;

/// The passes over all pairs of partners. A third gains under 0.05%.
const SWEEPS: u32 = 2;

/// A window leaves alone a partner with more than this many times its vectors. Otherwise one dense
/// row could be read once for every window.
const LOPSIDED: usize = 4;

/// Swaps rows within `order` so that its windows, of at most 16 rows, have fewer vectors.
pub(super) fn refine(
    rows: &Lists,
    order: &mut [u32],
    height: usize,
    report: &dyn Fn(f64),
) -> Result<()> {
    let vectoriser = Vectoriser::detect()?;
    match height {
        ..=4 => Refiner::<4>::new(rows, order, height).run(vectoriser, report),
        5..=8 => Refiner::<8>::new(rows, order, height).run(vectoriser, report),
        _ => Refiner::<16>::new(rows, order, height).run(vectoriser, report),
    }
    Ok(())
}

/// A column of a window, with a bit for each of the window's rows that has it.
#[derive(Clone, Copy, Default)]
pub(super) struct Vector {
    pub(super) column: u32,
    mask: u16,
}

/// A window of at most `LANES` rows.
struct Window<const LANES: usize> {
    vectors: Vec<Vector>,
    /// For each row, its columns that another row of the window has too.
    saved: [i32; LANES],
    /// The last sweep that changed it.
    changed: u32,
}

struct Refiner<'a, const LANES: usize> {
    rows: &'a Lists<'a>,
    order: &'a mut [u32],
    height: usize,
    windows: Vec<Window<LANES>>,
    /// The masks of one window by column, and zeros elsewhere.
    masks: Vec<u16>,
    /// A buffer for one window's columns.
    columns: Vec<u32>,
    /// A buffer for the two masks of each column that two windows share.
    common: Vec<(u16, u16)>,
}

/// A mask's bits, as a 0 or 1 in each lane.
#[inline(always)]
fn spread<const LANES: usize>(mask: u16) -> [i32; LANES] {
    let mut lanes = [0; LANES];
    for (lane, bit) in lanes.iter_mut().enumerate() {
        *bit = i32::from(mask) >> lane & 1;
    }
    lanes
}

#[inline(always)]
fn add<const LANES: usize>(sums: &mut [i32; LANES], terms: [i32; LANES]) {
    for lane in 0..LANES {
        sums[lane] += terms[lane];
    }
}

#[inline(always)]
fn is_alone(mask: u16) -> bool {
    mask & mask.wrapping_sub(1) == 0
}

/// If `owner` has one bit, adds the bits of `others` to that line of `table`.
#[inline(always)]
fn add_if_alone<const LANES: usize>(table: &mut [[i32; LANES]; LANES], owner: u16, others: u16) {
    let line = &mut table[owner.trailing_zeros() as usize % LANES];
    add(line, spread(others * u16::from(is_alone(owner))));
}

impl<'a, const LANES: usize> Refiner<'a, LANES> {
    fn new(rows: &'a Lists<'a>, order: &'a mut [u32], height: usize) -> Self {
        let empty = |_| Window { vectors: Vec::new(), saved: [0; LANES], changed: 0 };
        let windows = order.chunks(height).map(empty).collect();
        let masks = vec![0; rows.universe];
        Self { rows, order, height, windows, masks, columns: Vec::new(), common: Vec::new() }
    }

    fn run(mut self, vectoriser: Vectoriser, report: &dyn Fn(f64)) {
        let count = self.windows.len();
        vectoriser.run(
            #[inline(always)]
            || {
                for number in 0..count {
                    self.condense(number, 0);
                }
            },
        );
        let vectors: Vec<_> = self.windows.iter().map(|window| &window.vectors[..]).collect();
        let partners = partners::find(&vectors, self.rows.universe, self.height);
        for sweep in 1..=SWEEPS {
            for (number, partners) in partners.iter().enumerate() {
                if number.is_multiple_of(1024) {
                    let done = f64::from(sweep) + number as f64 / count as f64;
                    report(done / f64::from(SWEEPS + 1));
                }
                vectoriser.run(
                    #[inline(always)]
                    || self.improve(number, partners, sweep),
                );
            }
        }
    }

    fn members(&self, window: usize) -> &[u32] {
        let rest = &self.order[window * self.height..];
        &rest[..self.height.min(rest.len())]
    }

    /// Lists a window's vectors anew. The masks must be clear, and are left so.
    #[inline(always)]
    fn condense(&mut self, number: usize, sweep: u32) {
        let mut count = 0;
        for line in 0..self.members(number).len() {
            let row = self.rows.get(self.members(number)[line]);
            if self.columns.len() < count + row.len() {
                self.columns.resize(count + row.len(), 0);
            }
            let (masks, columns) = (self.masks.as_mut_slice(), self.columns.as_mut_slice());
            for &column in row {
                let mask = &mut masks[column as usize];
                columns[count] = column;
                count += usize::from(*mask == 0);
                *mask |= 1 << line;
            }
        }
        let window = &mut self.windows[number];
        let mut saved = [0; LANES];
        window.vectors.clear();
        window.vectors.reserve_exact(count);
        window.vectors.resize(count, Vector::default());
        let masks = self.masks.as_mut_slice();
        for (vector, &column) in window.vectors.iter_mut().zip(&self.columns) {
            let mask = std::mem::take(&mut masks[column as usize]);
            add(&mut saved, spread(mask * u16::from(!is_alone(mask))));
            *vector = Vector { column, mask };
        }
        (window.saved, window.changed) = (saved, sweep);
    }

    /// Writes a window's masks, or clears them.
    #[inline(always)]
    fn show(&mut self, number: usize, shown: bool) {
        let masks = self.masks.as_mut_slice();
        for vector in &self.windows[number].vectors {
            masks[vector.column as usize] = if shown { vector.mask } else { 0 };
        }
    }

    /// Makes the swaps that pay between a window and each of its partners.
    #[inline(always)]
    fn improve(&mut self, number: usize, partners: &Partners, sweep: u32) {
        let mut shown = false;
        for other in partners.iter() {
            let (ours, theirs) = (&self.windows[number], &self.windows[other]);
            let settled = ours.changed.max(theirs.changed) + 1 < sweep;
            if settled || theirs.vectors.len() > LOPSIDED * ours.vectors.len() {
                continue;
            }
            for _ in 0..self.height {
                if !std::mem::replace(&mut shown, true) {
                    self.show(number, true);
                }
                let Some((ours, theirs)) = self.best_swap(number, other) else { break };
                self.order.swap(number * self.height + ours, other * self.height + theirs);
                self.show(number, false);
                shown = false;
                self.condense(number, sweep);
                self.condense(other, sweep);
            }
        }
        if shown {
            self.show(number, false);
        }
    }

    /// The lines, in the shown window A and in B, of the rows whose swap removes most vectors.
    ///
    /// Swapping r in A for s in B removes |s ∩ (A − r)| + |r ∩ (B − s)| − saved(r) − saved(s).
    /// The first term is |s ∩ A|, less the columns of s that only r has in A. So one pass over
    /// the columns that A and B share prices every swap.
    #[inline(always)]
    fn best_swap(&mut self, a: usize, b: usize) -> Option<(usize, usize)> {
        let vectors = &self.windows[b].vectors;
        if self.common.len() < vectors.len() {
            self.common.resize(vectors.len(), (0, 0));
        }
        let (masks, common, mut count) = (self.masks.as_slice(), self.common.as_mut_slice(), 0);
        for vector in vectors {
            let mask = masks[vector.column as usize];
            common[count] = (mask, vector.mask);
            count += usize::from(mask != 0);
        }
        let (mut into_a, mut into_b) = ([0; LANES], [0; LANES]);
        let (mut only_in_a, mut only_in_b) = ([[0; LANES]; LANES], [[0; LANES]; LANES]);
        for &(in_a, in_b) in &common[..count] {
            add(&mut into_a, spread(in_b));
            add(&mut into_b, spread(in_a));
            add_if_alone(&mut only_in_a, in_a, in_b);
            add_if_alone(&mut only_in_b, in_b, in_a);
        }
        let (saved_a, saved_b) = (&self.windows[a].saved, &self.windows[b].saved);
        let mut best = (0, None);
        for r in 0..self.members(a).len() {
            for s in 0..self.members(b).len() {
                let gain = i64::from(into_a[s] - only_in_a[r][s] - saved_a[r])
                    + i64::from(into_b[r] - only_in_b[s][r] - saved_b[s]);
                if gain > best.0 {
                    best = (gain, Some((r, s)));
                }
            }
        }
        best.1
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::super::vectors;
    use super::*;
    use crate::blocking::lists::tests::{from_sets, seeded};

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn the_best_swap_is_the_best_of_all(sets in vec(btree_set(0..40_u32, 0..9), 8..=14)) {
            const HEIGHT: usize = 7;
            let (rows, count) = (from_sets(&sets, 40), sets.len());
            let mut order: Vec<_> = (0..count as u32).collect();
            let after = |r, s| {
                let mut order: Vec<_> = (0..count as u32).collect();
                order.swap(r, s);
                vectors(&rows, &order, HEIGHT)
            };
            let mut refiner = Refiner::<8>::new(&rows, &mut order, HEIGHT);
            refiner.condense(0, 0);
            refiner.condense(1, 0);
            refiner.show(0, true);
            let found = refiner.best_swap(0, 1).map_or(after(0, 0), |(r, s)| after(r, HEIGHT + s));
            let all = (0..HEIGHT).flat_map(|r| (0..count).map(move |s| (r, s)));
            prop_assert_eq!(Some(found), all.map(|(r, s)| after(r, s)).min());
        }
    }
}
