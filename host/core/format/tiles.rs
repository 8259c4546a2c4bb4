//! Condensed tiles: rows in small windows, each keeping only its nonzero columns.
//!
//! ```text
//!        0 1 2 3 4 5        columns   0     3     5
//! row 4  a . . b . .        masks     0b11  0b01  0b10
//! row 9  c . . . . d        values    a c   b     d
//! ```
//!
//! A kept column is a *vector*, and costs one read of a row of B however many rows use it. So
//! *reuse*, nnz over vectors, is the factor by which reads of B shrink against CSR.

use crate::blocking::Grouping;
use crate::matrix::{Csr, Sparsity};

/// The rows of each window: every group, cut into runs of at most `height`.
pub fn windows(grouping: &Grouping, height: usize) -> impl Iterator<Item = &[u32]> {
    grouping.groups().flat_map(move |rows| rows.chunks(height))
}

/// One window in condensed form. It is a buffer to refill, so that window after window
/// can be packed without holding a second copy of the whole matrix.
#[derive(Default)]
pub struct Window<T> {
    /// The column of each vector, ascending.
    pub columns: Vec<u32>,
    /// For each vector, bit `i` says that the window's row `i` has a nonzero there.
    pub masks: Vec<u32>,
    /// The nonzeros, vector by vector and from the lowest bit up.
    pub values: Vec<T>,
    entries: Vec<(u32, u32, T)>,
}

impl<T: Copy> Window<T> {
    /// Condenses `rows` of `a`, of which there are at most 32.
    pub fn fill(&mut self, a: &Csr<T>, rows: &[u32]) {
        self.fill_with(a.sparsity(), rows, |place| a.values()[place]);
    }

    /// As [`Self::fill`], where `value` is asked row by row for each nonzero's place in CSR order.
    pub fn fill_with(&mut self, a: &Sparsity, rows: &[u32], mut value: impl FnMut(usize) -> T) {
        assert!(rows.len() <= u32::BITS as usize);
        self.entries.clear();
        for (line, &row) in rows.iter().enumerate() {
            let entries = a.row(row as usize).iter().zip(a.span(row as usize));
            self.entries.extend(entries.map(|(&column, place)| (column, 1 << line, value(place))));
        }
        // Stable, so that each vector's values stay in row order.
        self.entries.sort_by_key(|&(column, ..)| column);
        self.columns.clear();
        self.masks.clear();
        for vector in self.entries.chunk_by(|left, right| left.0 == right.0) {
            self.columns.push(vector[0].0);
            self.masks.push(vector.iter().map(|&(_, bit, _)| bit).sum());
        }
        self.values.clear();
        self.values.extend(self.entries.iter().map(|&(.., value)| value));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_is_condensed_as_drawn() {
        let a = sprs::CsMat::new((2, 6), vec![0, 2, 4], vec![0, 3, 0, 5], vec![1.0, 2.0, 3.0, 4.0]);
        let mut window = Window::<f32>::default();
        window.fill(&Csr::of(&a).unwrap(), &[0, 1]);
        assert_eq!(window.columns, [0, 3, 5]);
        assert_eq!(window.masks, [0b11, 0b01, 0b10]);
        assert_eq!(window.values, [1.0, 3.0, 2.0, 4.0]);
    }
}
