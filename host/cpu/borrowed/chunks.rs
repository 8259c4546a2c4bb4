//! Handing CSR arrays to the kernels.
//!
//! A thread checks the indices of the few rows that it is about to multiply, and notes them in the
//! kernels' form in a buffer that stays in its cache. The values are read in place.

use std::hint::select_unpredictable;
use std::ops::Range;

use spblock_core::Element;
use spblock_core::vectorise::Vectoriser;

use super::Borrowed;
use super::indices::{Bits, with_slice};
use crate::caches::{CACHES, LINE, Misses};
use crate::packed::{Cursor, LOOKAHEAD, ROW_WORK, Run, SEGMENT, Shape, chunks_of, cut_segments};
use crate::panel::Rows;
use crate::product::{Chunked, Scratch};
use crate::schedule::Profile;

/// The most work in a chunk, unless one row has more.
const CHUNK_WORK: usize = 1 << 13;

/// The rows of a matrix, and the instructions with which their indices are copied.
pub(crate) struct Chunks<'a, S>(pub Borrowed<'a, S>, pub Vectoriser);

impl<S> Borrowed<'_, S> {
    /// The cost of one column of C, in values of A.
    fn work(&self) -> usize {
        self.span(0..self.shape.0).len() + ROW_WORK * self.shape.0
    }

    fn chunks(&self) -> usize {
        chunks_of(self.work(), CHUNK_WORK)
    }

    /// The first row that has so much work before it, or else the number of rows.
    fn row_at(&self, work: usize) -> usize {
        with_slice!(self.offsets, offsets => {
            let before = |row: usize| (offsets[row] - offsets[0]) as usize + ROW_WORK * row;
            let (mut low, mut count) = (0, offsets.len());
            while count > 1 {
                let half = count / 2;
                low = select_unpredictable(before(low + half - 1) < work, low + half, low);
                count -= half;
            }
            low
        })
    }

    /// A guess at the range of columns that neighbouring rows use, from the ends of a few.
    fn bandwidth(&self) -> usize {
        const ROWS: usize = 8;
        let (rows, cols) = self.shape;
        if rows < ROWS || cols <= CACHES.capacity(8 * LINE) {
            return cols;
        }
        let ends = (0..ROWS)
            .map(|part| (2 * part + 1) * (rows / ROWS) / 2)
            .map(|row| self.span(row..row + 1));
        let width = |span: Range<usize>| {
            self.columns.get(span.start).abs_diff(self.columns.get(span.end - 1))
        };
        let widths = ends.filter(|span| span.len() > 1).map(width);
        widths.max().map_or(cols, |widest| widest.saturating_add(1).min(cols))
    }
}

// SAFETY: the offsets never fall, so the chunks' rows are disjoint and their values are in bounds.
// The kernel reads the copy of the columns that was checked, and all rows of B count as used.
unsafe impl<S: Element> Chunked<S> for Chunks<'_, S> {
    fn profile(&self) -> Profile<'_> {
        let a = &self.0;
        let (rows, cols) = a.shape;
        let nnz = a.span(0..rows).len();
        Profile {
            shape: a.shape,
            chunks: a.chunks(),
            values: nnz,
            loads: nnz,
            tallest: Shape::Row,
            used: Rows::All(0..cols as u32),
            misses: Misses::guess(a.bandwidth()),
            scattered: false,
        }
    }

    fn runs(&self, chunk: usize, scratch: &mut Scratch, visit: &mut dyn FnMut(&Run<S>)) -> bool {
        let Self(a, vectoriser) = self;
        let work = a.work().div_ceil(a.chunks());
        let own = a.row_at(chunk * work)..a.row_at((chunk + 1) * work);
        let (span, Scratch { rows, counts, segments, columns }) = (a.span(own.clone()), scratch);
        let (rows, counts) = (room(rows, own.len()), room(counts, own.len()));
        let (columns, cols) = (room(columns, span.len() + LOOKAHEAD), a.shape.1);
        let longest = vectoriser.run(
            #[inline(always)]
            || {
                rows.iter_mut().zip(own.start as u32..).for_each(|(to, row)| *to = row);
                with_slice!(a.columns, all => copy(&all[span.start..], cols, columns))
                    .then_some(with_slice!(a.offsets, all => lengths(&all[own.start..], counts)))
            },
        );
        let Some(longest) = longest else { return false };
        // The copy is in the cache, so the kernel prefetches the columns of the next chunk.
        let next = with_slice!(a.columns, all => all[span.end..].as_ptr().addr());
        let start = Cursor {
            rows: rows.as_ptr(),
            counts: counts.as_ptr(),
            columns: columns.as_ptr(),
            values: a.values[span].as_ptr(),
            lead: next.wrapping_sub(columns.as_ptr().addr()).cast_signed(),
        };
        match longest as usize {
            ..=SEGMENT => visit(&Run { shape: Shape::Row, start, windows: own.len(), segments: 1 }),
            _ => visit_by_segments(start, counts, segments, visit),
        }
        true
    }
}

/// Visits the rows at `start`, which have such `lengths`, in runs of as many segments each.
fn visit_by_segments<S: Copy>(
    mut start: Cursor<S>,
    lengths: &[u32],
    counts: &mut Vec<u32>,
    visit: &mut dyn FnMut(&Run<S>),
) {
    let segments_in = |length: &u32| (*length as usize).div_ceil(SEGMENT).max(1);
    for alike in lengths.chunk_by(|left, right| segments_in(left) == segments_in(right)) {
        let (windows, segments) = (alike.len(), segments_in(&alike[0]));
        counts.clear();
        if segments > 1 {
            alike.iter().for_each(|&length| _ = cut_segments(&mut [length as usize], counts));
        }
        start.counts = if segments > 1 { counts.as_ptr() } else { alike.as_ptr() };
        visit(&Run { shape: Shape::Row, start, windows, segments });
        let entries = alike.iter().map(|&length| length as usize).sum();
        start.rows = start.rows.wrapping_add(windows);
        start.columns = start.columns.wrapping_add(entries);
        start.values = start.values.wrapping_add(entries);
    }
}

/// Sets `counts` to the lengths of the first rows between `offsets`, and returns the greatest.
#[inline(always)]
fn lengths<I: Copy + Into<u64>>(offsets: &[I], counts: &mut [u32]) -> u32 {
    let mut longest = 0;
    for (count, (&start, &end)) in counts.iter_mut().zip(offsets.iter().zip(&offsets[1..])) {
        *count = (end.into() - start.into()) as u32;
        longest = longest.max(*count);
    }
    longest
}

/// Copies the first of `columns`, and returns whether they are below `bound`. The last [`LOOKAHEAD`]
/// places of `to` are for prefetching only, and so are not checked.
#[inline(always)]
fn copy<I: Copy + Into<u64>>(columns: &[I], bound: usize, to: &mut [u32]) -> bool {
    let (own, spare) = to.split_at_mut(to.len() - LOOKAHEAD);
    spare.iter_mut().zip(&columns[own.len()..]).for_each(|(to, &index)| *to = index.into() as u32);
    let (last, mut signs, mut upper) = ((bound as u32).wrapping_sub(1), 0, 0);
    for (to, &index) in own.iter_mut().zip(columns) {
        *to = index.into() as u32;
        // The bound is below 2³¹. Unlike a comparison, this is cheap in all vector instructions.
        signs |= *to | last.wrapping_sub(*to);
        upper |= (index.into() >> 32) as u32;
    }
    signs >> 31 | upper == 0
}

/// The first `count` numbers of `buffer`, which grows to have them.
#[inline]
fn room(buffer: &mut Vec<u32>, count: usize) -> &mut [u32] {
    if buffer.len() < count {
        buffer.resize(count, 0);
    }
    &mut buffer[..count]
}
