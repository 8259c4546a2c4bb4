//! Sorting the columns of a trio's rows by which of the rows have them.

#![allow(clippy::needless_range_loop, reason = "constant bounds unroll into registers")]

use super::{Chunk, Shape};
use crate::kernel::TRIO_HEIGHT;

const MASKS: usize = 1 << TRIO_HEIGHT;

/// For each mask, how many of a trio's columns have it.
pub(crate) type Buckets = [usize; MASKS];

/// A buffer for one trio's rows, merged. A *vector* is a column that some of them have.
#[derive(Default)]
pub(crate) struct Merged {
    /// The rows' columns one after another, each row with a sentinel after it. Once they are merged,
    /// this holds where each nonzero's value is stored.
    entries: Vec<u32>,
    /// Where each row starts in `entries`.
    starts: [usize; TRIO_HEIGHT],
    /// Starts with each vector's column and mask, in the order of the columns.
    vectors: Vec<(u32, u8)>,
    pub buckets: Buckets,
}

/// The loops here have no branch that depends on the columns, since it would mispredict.
impl Merged {
    pub fn fill(&mut self, rows: [&[u32]; TRIO_HEIGHT]) {
        self.entries.clear();
        for (start, columns) in self.starts.iter_mut().zip(rows) {
            *start = self.entries.len();
            self.entries.extend_from_slice(columns);
            self.entries.push(u32::MAX);
        }
        if self.vectors.len() < self.entries.len() {
            self.vectors.resize(self.entries.len(), (0, 0));
        }
        let (entries, mut next, mut buckets) = (self.entries.as_slice(), self.starts, [0; MASKS]);
        for vector in &mut self.vectors {
            let heads = [entries[next[0]], entries[next[1]], entries[next[2]]];
            let column = heads[0].min(heads[1]).min(heads[2]);
            if column == u32::MAX {
                break;
            }
            let mut mask = 0;
            for line in 0..TRIO_HEIGHT {
                next[line] += usize::from(heads[line] == column);
                mask |= u8::from(heads[line] == column) << line;
            }
            *vector = (column, mask);
            buckets[usize::from(mask) % MASKS] += 1;
        }
        self.buckets = buckets;
    }

    /// Adds the trio to `chunk`. `values` are those of the rows that were merged, and are fewer
    /// than 2³² together.
    pub(super) fn push_to<S: Copy + Default>(
        &mut self,
        chunk: &mut Chunk<S>,
        rows: &[u32],
        values: [&[S]; TRIO_HEIGHT],
    ) {
        let [_, mut counts @ ..] = self.buckets;
        chunk.open(Shape::Trio, rows, &mut counts);
        // For each mask, the places of its next column and value.
        let (mut places, mut end) = ([(0, 0); MASKS], (0, 0));
        for (mask, &count) in self.buckets.iter().enumerate() {
            places[mask] = (end.0 as u32, end.1 as u32);
            end = (end.0 + count, end.1 + count * mask.count_ones() as usize);
        }
        let (first_column, first_value) = (chunk.columns.len(), chunk.values.len());
        chunk.columns.resize(first_column + end.0, 0);
        chunk.values.resize(first_value + end.1, S::default());

        let (columns, entries) = (&mut chunk.columns[first_column..], self.entries.as_mut_slice());
        let mut next = self.starts;
        for &(column, mask) in &self.vectors[..end.0] {
            let (column_place, mut value_place) = places[usize::from(mask) % MASKS];
            columns[column_place as usize] = column;
            for line in 0..TRIO_HEIGHT {
                // For a row that lacks the column, its next one overwrites this.
                entries[next[line]] = value_place;
                next[line] += usize::from(mask >> line & 1);
                value_place += u32::from(mask >> line & 1);
            }
            places[usize::from(mask) % MASKS] = (column_place + 1, value_place);
        }
        let stored = &mut chunk.values[first_value..];
        for (values, start) in values.into_iter().zip(self.starts) {
            for (&value, &place) in values.iter().zip(&entries[start..]) {
                stored[place as usize] = value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trio_is_stored_as_drawn() {
        let (mut merged, mut chunk) = (Merged::default(), Chunk::with_capacity(0, 0, 0));
        merged.fill([&[0, 3], &[0, 5], &[0]]);
        merged.push_to(&mut chunk, &[4, 9, 7], [&['a', 'b'], &['c', 'd'], &['e']]);
        assert_eq!(chunk.rows, [4, 9, 7]);
        assert_eq!(chunk.counts, [1, 1, 0, 0, 0, 0, 1]);
        assert_eq!(chunk.columns, [3, 5, 0]);
        assert_eq!(chunk.values, ['b', 'd', 'a', 'c', 'e']);
    }
}
