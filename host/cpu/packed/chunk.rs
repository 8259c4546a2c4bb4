//! A chunk: the windows that a thread takes at one go.

use crate::simd::prefetch;

use super::{Cursor, LEAD, LOOKAHEAD, NO_ROW, Run, SEGMENT, Shape, Totals};
use crate::caches::LINE;
use crate::kernel::QUAD_HEIGHT;

/// A [`Run`], by its offsets in the four arrays.
struct Span {
    shape: Shape,
    windows: usize,
    segments: usize,
    offsets: [usize; 4],
}

pub(crate) struct Chunk<S> {
    pub(super) rows: Vec<u32>,
    pub(super) counts: Vec<u32>,
    /// Once the chunk is closed, this ends with [`LOOKAHEAD`] spare entries.
    pub(super) columns: Vec<u32>,
    pub(super) values: Vec<S>,
    spans: Vec<Span>,
}

/// Cuts a window into segments, given how many columns it has `left` with each mask. Appends their
/// counts, and returns how many they are.
#[inline]
pub(crate) fn cut_segments(left: &mut [usize], counts: &mut Vec<u32>) -> usize {
    let segments = left.iter().sum::<usize>().div_ceil(SEGMENT).max(1);
    for _ in 0..segments {
        let mut room = SEGMENT;
        counts.extend(left.iter_mut().map(|left| {
            let taken = room.min(*left);
            (room, *left) = (room - taken, *left - taken);
            taken as u32
        }));
    }
    segments
}

impl<S: Copy + Default> Chunk<S> {
    pub(super) fn with_capacity(rows: usize, columns: usize, values: usize) -> Self {
        Self {
            rows: Vec::with_capacity(rows),
            counts: Vec::with_capacity(rows),
            columns: Vec::with_capacity(columns + LOOKAHEAD),
            values: Vec::with_capacity(values),
            spans: Vec::new(),
        }
    }

    /// Starts a window, which has so many columns with each mask of its shape.
    #[inline]
    pub(super) fn open(&mut self, shape: Shape, rows: &[u32], counts: &mut [usize]) {
        assert!(rows.len() <= shape.height() && counts.len() == shape.masks().len());
        let offsets = [self.rows.len(), self.counts.len(), self.columns.len(), self.values.len()];
        let segments = cut_segments(counts, &mut self.counts);
        match self.spans.last_mut() {
            Some(span) if span.shape == shape && span.segments == segments => span.windows += 1,
            _ => self.spans.push(Span { shape, windows: 1, segments, offsets }),
        }
        let lines = (0..shape.height()).map(|line| rows.get(line).copied().unwrap_or(NO_ROW));
        self.rows.extend(lines);
    }

    #[inline]
    pub(super) fn push_row(&mut self, row: u32, (columns, values): (&[u32], &[S])) {
        self.open(Shape::Row, &[row], &mut [columns.len()]);
        self.columns.extend_from_slice(columns);
        self.values.extend_from_slice(values);
    }

    /// Adds four `rows`, whose `lines` of columns and values are all as long.
    pub(super) fn push_quad(
        &mut self,
        rows: &[u32; QUAD_HEIGHT],
        lines: [(&[u32], &[S]); QUAD_HEIGHT],
    ) {
        fn take_turns<T: Copy>([a, b, c, d]: [&[T]; QUAD_HEIGHT], to: &mut Vec<T>) {
            let fours = a.iter().zip(b).zip(c).zip(d);
            to.extend(fours.flat_map(|(((&a, &b), &c), &d)| [a, b, c, d]));
        }
        let count = lines[0].0.len();
        assert!(lines.iter().all(|line| line.0.len() == count && line.1.len() == count));
        self.open(Shape::Quad, rows, &mut [count]);
        take_turns(lines.map(|(columns, _)| columns), &mut self.columns);
        take_turns(lines.map(|(_, values)| values), &mut self.values);
    }

    /// Adds a window whose rows all have `columns`, and returns its values, column by column.
    pub(super) fn push_dense(&mut self, rows: &[u32], columns: &[u32]) -> &mut [S] {
        let (shape, start) = (Shape::holding(rows.len()), self.values.len());
        let mut counts = [0, 0, 0, 0, 0, 0, columns.len()];
        self.open(shape, rows, &mut counts[7 - shape.masks().len()..]);
        self.columns.extend_from_slice(columns);
        self.values.resize(start + columns.len() * shape.height(), S::default());
        &mut self.values[start..]
    }

    pub(super) fn close(mut self) -> Self {
        let last = self.columns.last().copied().unwrap_or(0);
        self.columns.extend([last; LOOKAHEAD]);
        self.columns.shrink_to_fit();
        self
    }

    /// The row of B that each step loads.
    pub(super) fn loads(&self) -> &[u32] {
        &self.columns[..self.columns.len() - LOOKAHEAD]
    }

    pub(super) fn add_to(&self, totals: &mut Totals) {
        self.spans.iter().for_each(|span| totals.windows[span.shape as usize] += span.windows);
        totals.loads += self.loads().len();
        totals.values += self.values.len();
    }

    /// Asks for the first entries, which the kernels' own prefetching does not reach.
    pub(super) fn prefetch(&self) {
        prefetch(self.spans.as_ptr(), LINE);
        prefetch(self.rows.as_ptr(), 2 * LINE);
        prefetch(self.counts.as_ptr(), 2 * LINE);
        prefetch(self.columns.as_ptr(), LEAD / 2);
        prefetch(self.values.as_ptr(), LEAD / 2);
    }

    pub(super) fn runs(&self) -> impl Iterator<Item = Run<S>> {
        self.spans.iter().map(|span| {
            let start = Cursor {
                rows: self.rows[span.offsets[0]..].as_ptr(),
                counts: self.counts[span.offsets[1]..].as_ptr(),
                columns: self.columns[span.offsets[2]..].as_ptr(),
                values: self.values[span.offsets[3]..].as_ptr(),
                lead: LEAD as isize,
            };
            Run { shape: span.shape, start, windows: span.windows, segments: span.segments }
        })
    }

    pub fn values_mut(&mut self) -> &mut [S] {
        &mut self.values
    }

    /// Visits the values that some row of C gets, with their rows and columns.
    pub fn for_each_entry(&self, visit: &mut dyn FnMut(usize, usize, S)) {
        self.for_each_value(&mut |row, column, value| {
            if row != NO_ROW {
                visit(row as usize, column as usize, value);
            }
        });
    }

    /// Visits all values in order. A zero that no row of C gets has the row [`NO_ROW`].
    pub fn for_each_value(&self, visit: &mut dyn FnMut(u32, u32, S)) {
        let mut counts = self.counts.iter();
        let (mut columns, mut values) = (self.columns.iter(), self.values.iter());
        for &Span { shape, windows, segments, offsets } in &self.spans {
            let turns = if shape == Shape::Quad { QUAD_HEIGHT } else { 1 };
            for window in (0..windows * segments).map(|segment| segment / segments) {
                let rows = &self.rows[offsets[0] + window * shape.height()..][..shape.height()];
                for (mask, &count) in shape.masks().zip(&mut counts) {
                    let steps = columns.by_ref().take(turns * count as usize);
                    for (step, &column) in steps.enumerate() {
                        let mask = if turns > 1 { 1 << (step % turns) } else { mask };
                        let users = (0..rows.len()).filter(|line| mask >> line & 1 == 1);
                        users
                            .zip(&mut values)
                            .for_each(|(line, &at)| visit(rows[line], column, at));
                    }
                }
            }
        }
    }
}
