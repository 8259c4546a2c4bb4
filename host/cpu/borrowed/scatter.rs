//! CSC times a narrow B, with no sorting.
//!
//! ```text
//! for each part of A's columns, on any thread:
//!     for each column j, and each of its entries (i, value):
//!         the part's totals[i] += value * B[j]
//! C = the sum of the parts' totals
//! ```
//!
//! The parts depend on A alone, so the bits do not depend on the threads.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2};
use num_traits::Zero;
use spblock_core::element::Real;
use spblock_core::vectorise::Vectoriser;
use spblock_core::{Element, Precision, Result, memory};

use super::indices::{Bits, with_slice};
use super::stored::{Layout, Stored};
use super::totals::Part;
use crate::checked::with_workspace;
use crate::product::Workspace;
use crate::schedule::workers;
use crate::underflow;

const MOST_PARTS: usize = 8;
/// The least entries in a part. Fewer take no longer than a thread may take to wake.
const PART_ENTRIES: usize = 1 << 19;

impl Stored<'_> {
    /// Sets C to A·B and returns true, if this way is the fastest and finds nothing that may be an
    /// overflow or the loss of a row. The shapes fit, and there is a value for each index.
    pub(crate) fn scatter<T: Element>(
        &self,
        values: &[T::Sum],
        b: ArrayView2<T>,
        c: ArrayViewMut2<T>,
    ) -> Result<bool> {
        let is_wide = const { matches!(T::PRECISION, Precision::F64) };
        let in_parts = match (self.layout, b.ncols()) {
            (Layout::Csc, 1) if is_wide => Self::in_parts::<T, 1, 2>,
            (Layout::Csc, 2..=4) if is_wide => Self::in_parts::<T, 4, 8>,
            (Layout::Csc, 1) => Self::in_parts::<T, 1, 1>,
            (Layout::Csc, 2..=4) => Self::in_parts::<T, 4, 4>,
            (Layout::Csc, 5..=8) if !is_wide => Self::in_parts::<T, 8, 8>,
            _ => return Ok(false),
        };
        with_workspace(None, |workspace| in_parts(self, values, b, c, workspace))
    }

    /// For a B of up to `WIDTH` columns, with totals of `SIZE` numbers as [`Part::add_up`] has them.
    fn in_parts<T: Element, const WIDTH: usize, const SIZE: usize>(
        &self,
        values: &[T::Sum],
        b: ArrayView2<T>,
        c: ArrayViewMut2<T>,
        workspace: &mut Workspace,
    ) -> Result<bool> {
        let ((rows, cols), count) = (self.shape, self.count()?);
        // Each part's totals must be cleared and added up, which only long rows repay.
        let most = (count / PART_ENTRIES).min((count / (2 * rows.max(1))).isqrt());
        let parts = 1 << most.clamp(1, MOST_PARTS).ilog2();
        let each = size_of::<[f64; SIZE]>() as u128 * rows as u128;
        let bytes = parts as u128 * each + size_of::<[T::Sum; WIDTH]>() as u128 * cols as u128;
        memory::ensure(bytes, "a product by columns", memory::SMALLER_MATRIX)?;
        workspace.reserve(parts, each)?;
        let Workspace { team, buffers, .. } = workspace;
        let first_column = |part: usize| match part == parts {
            true => cols,
            false => with_slice!(self.major, offsets => {
                offsets.partition_point(|&offset| (offset as usize) < count / parts * part)
            }),
        };

        let (factors, vectoriser) = (factors::<T, WIDTH>(b), Vectoriser::up_to(crate::level()?));
        let (bad_row, underflowed) = (AtomicBool::new(false), AtomicBool::new(false));
        team.run(workers(count, 1).min(parts), parts, 1, &|tasks| {
            for number in tasks {
                let columns = first_column(number)..first_column(number + 1);
                let part = Part { a: self, values, factors: &factors[columns.clone()], columns };
                let start = buffers[number].start::<[f64; SIZE]>();
                // SAFETY: the buffer is aligned and has room, and each part is dealt once.
                let totals = unsafe {
                    start.write_bytes(0, rows);
                    std::slice::from_raw_parts_mut(start, rows)
                };
                let (added, flag) = underflow::during(|| part.add_up(totals, vectoriser));
                bad_row.fetch_or(added.is_none(), Relaxed);
                underflowed.fetch_or(flag, Relaxed);
            }
        });
        if bad_row.into_inner() {
            return Err(self.bad_index());
        }
        // SAFETY: every part has written all of its totals, and no two share a buffer.
        let mut all = buffers[..parts]
            .iter()
            .map(|buffer| unsafe { std::slice::from_raw_parts_mut(buffer.start(), rows * SIZE) });
        let totals: &mut [f64] = all.next().expect("there is a part");
        all.for_each(|part| totals.iter_mut().zip(part).for_each(|(total, more)| *total += *more));
        Ok(vectoriser.run(
            #[inline(always)]
            || store::<T, WIDTH, SIZE>(totals.as_chunks().0, underflowed.into_inner(), c),
        ))
    }
}

/// The rows of `b` in the type of the sums, filled up with zeros.
fn factors<'a, T: Element, const WIDTH: usize>(b: ArrayView2<'a, T>) -> Cow<'a, [[T::Sum; WIDTH]]> {
    let fits = b.ncols() == WIDTH && T::PRECISION == <T::Sum as Real>::PRECISION;
    if let Some(all) = b.to_slice().filter(|_| fits) {
        return bytemuck::cast_slice::<T, T::Sum>(all).as_chunks().0.into();
    }
    let mut copy = vec![[T::Sum::zero(); WIDTH]; b.nrows()];
    for (lane, column) in b.columns().into_iter().enumerate() {
        copy.iter_mut().zip(column).for_each(|(to, from)| to[lane] = from.widen());
    }
    copy.into()
}

/// Rounds the `totals` to C. Returns whether that is finite, and has certainly lost no row.
#[inline(always)]
fn store<T: Element, const WIDTH: usize, const SIZE: usize>(
    totals: &[[f64; SIZE]],
    underflowed: bool,
    mut c: ArrayViewMut2<T>,
) -> bool {
    // Counts, unlike booleans, are cheap in vectors.
    let (mut not_finite, mut tiny) = (0, u64::from(underflowed));
    for (lane, mut column) in (0..WIDTH).zip(c.columns_mut()) {
        let round = |(not_finite, tiny): (u64, u64), (to, total): (&mut T, &[f64; SIZE])| {
            let sum = if SIZE > WIDTH { total[lane] + total[WIDTH + lane] } else { total[lane] };
            *to = T::nearest(sum);
            let is_tiny = (sum != 0.0) & (sum.abs() < T::MIN_NORMAL);
            (not_finite + u64::from(!to.as_f64().is_finite()), tiny + u64::from(is_tiny))
        };
        (not_finite, tiny) = match column.as_slice_mut() {
            Some(column) => column.iter_mut().zip(totals).fold((not_finite, tiny), round),
            None => column.iter_mut().zip(totals).fold((not_finite, tiny), round),
        };
    }
    let is_blank = |row: ArrayView1<T>| row.iter().all(T::is_zero);
    not_finite == 0 && (tiny == 0 || !c.rows().into_iter().any(is_blank))
}
