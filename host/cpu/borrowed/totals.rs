//! The inner loop of a [`scatter`](super::scatter).
//!
//! A row may have any number of terms, which all come in sequence. To keep the error bound, the sums
//! are in f64. Where the terms are f64 too, each sum has a second number beside it, which either
//! collects its rounding errors or, more cheaply, counts its terms to show that they were few.

use std::ops::Range;

use spblock_core::Element;
use spblock_core::vectorise::Vectoriser;

use super::indices::{Bits, with_slice};
use super::stored::Stored;

/// So many roundings of an f64 stay within 1e-13 for any input.
const MOST_TERMS: usize = 768;
/// Long rows are looked for in one of so many entries.
const SAMPLING: usize = 61;
/// The entries whose terms are computed at once.
const ABREAST: usize = 4;
/// Shorter columns take one entry at a time, since the end of each loop is likely mispredicted.
const LONG_COLUMN: usize = 24;

/// Some columns of CSC, and their rows of B.
pub(super) struct Part<'a, S, const WIDTH: usize> {
    pub a: &'a Stored<'a>,
    pub values: &'a [S],
    pub columns: Range<usize>,
    pub factors: &'a [[S; WIDTH]],
}

impl<S: Element, const WIDTH: usize> Part<'_, S, WIDTH> {
    /// Adds the terms to `totals`, which are zeros, or returns `None` for a row outside them. Each
    /// total is `WIDTH` sums and, if `SIZE` is twice that, their errors.
    #[inline(never)]
    pub fn add_up<const SIZE: usize>(
        &self,
        totals: &mut [[f64; SIZE]],
        vectoriser: Vectoriser,
    ) -> Option<()> {
        if const { WIDTH == 1 && SIZE == 2 } && !self.seems_to_have_a_long_row() {
            self.scatter(totals, vectoriser, |_, _| 1.0)?;
            let is_long =
                |total: &mut [f64; SIZE]| std::mem::take(&mut total[WIDTH]) > MOST_TERMS as f64;
            let any_is_long = vectoriser.run(
                #[inline(always)]
                || totals.iter_mut().fold(false, |any, total| any | is_long(total)),
            );
            if !any_is_long {
                return Some(());
            }
            totals.fill([0.0; SIZE]);
        }
        // What the sum loses of the term. If that is the larger, this is off by one rounding of it.
        self.scatter(totals, vectoriser, |sum, term| term - ((sum + term) - sum))
    }

    /// `beside` gives what is added beside a sum, from that sum and its next term.
    #[inline(always)]
    fn scatter<const SIZE: usize>(
        &self,
        totals: &mut [[f64; SIZE]],
        vectoriser: Vectoriser,
        beside: impl Fn(f64, f64) -> f64,
    ) -> Option<()> {
        let Self { a, values, ref columns, factors } = *self;
        vectoriser.run(
            #[inline(always)]
            move || {
                // The closure's own fields would be loaded anew after every store.
                let (a, totals) = (*a, totals);
                let mut add = |row: u64, terms: [f64; WIDTH]| {
                    let total = totals.get_mut(row as usize)?;
                    let old = *total;
                    *total = std::array::from_fn(|at| match at.checked_sub(WIDTH) {
                        None => old[at] + terms[at],
                        Some(lane) => old[at] + beside(old[lane], terms[lane]),
                    });
                    Some(())
                };
                with_slice!(a.major, offsets => with_slice!(a.minor, rows => {
                    let (ends, values) = (&offsets[columns.start + 1..], &values[..rows.len()]);
                    let mut start = offsets[columns.start] as usize;
                    for (&end, factors) in ends.iter().zip(factors) {
                        let span = std::mem::replace(&mut start, end as usize)..end as usize;
                        let factors = factors.map(S::as_f64);
                        let terms = |value: S| factors.map(|factor| value.as_f64() * factor);
                        let (mut rows, mut values) = (&rows[span.clone()], &values[span]);
                        if WIDTH == 1 && rows.len() >= LONG_COLUMN {
                            let (row_groups, value_groups);
                            (row_groups, rows) = rows.as_chunks::<ABREAST>();
                            (value_groups, values) = values.as_chunks::<ABREAST>();
                            for (&rows, &values) in row_groups.iter().zip(value_groups) {
                                for (row, terms) in rows.into_iter().zip(values.map(terms)) {
                                    add(row.into(), terms)?;
                                }
                            }
                        }
                        for (&row, &value) in rows.iter().zip(values) {
                            add(row.into(), terms(value))?;
                        }
                    }
                }));
                Some(())
            },
        )
    }

    /// A guess, which only chooses between two ways that both keep the bound.
    fn seems_to_have_a_long_row(&self) -> bool {
        let span = self.a.major.get(self.columns.start)..self.a.major.get(self.columns.end);
        let mut seen = vec![0_u8; self.a.shape.0];
        with_slice!(self.a.minor, rows => rows[span].iter().step_by(SAMPLING).any(|&row| {
            seen.get_mut(row as usize).is_some_and(|times| {
                *times += 1;
                usize::from(*times) * SAMPLING > MOST_TERMS * 3 / 4
            })
        }))
    }
}
