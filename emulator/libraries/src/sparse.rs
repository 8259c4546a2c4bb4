//! Sparse operands on the device: CSR and Blocked-ELL, with 32-bit indices.

use std::collections::HashSet;
use std::ffi::c_int;

use crate::dense::{Dense, Type};
use crate::driver::{Address, Queue};
use crate::{Result, require, size, support};

const INDEX_32I: c_int = 2;

/// A row, a column and a value.
pub type Entry = (usize, usize, f32);

#[derive(Clone, Copy)]
pub struct Sparse {
    pub rows: usize,
    pub cols: usize,
    pub layout: Layout,
    /// One row for CSR; `rows` by `ellCols` for Blocked-ELL.
    pub values: Dense,
    columns: Indices,
}

#[derive(Clone, Copy)]
pub enum Layout {
    Csr { offsets: Indices },
    BlockedEll { block: usize },
}

/// An array of indices that count from `base`.
#[derive(Clone, Copy)]
pub struct Indices {
    address: Address,
    base: c_int,
}

impl Indices {
    pub fn new(address: Address, kind: c_int, base: c_int) -> Result<Self> {
        support(kind == INDEX_32I, "only 32-bit indices are covered")?;
        require(matches!(base, 0 | 1), "the index base must be 0 or 1")?;
        require(address.is_multiple_of(4), "indices must be aligned to their size")?;
        Ok(Self { address, base })
    }

    /// The first `count`, each of which must be less than `end`.
    fn read(&self, queue: &Queue, count: usize, end: usize) -> Result<Vec<usize>> {
        let indices = self.read_padded(queue, count, end)?;
        require(indices.iter().all(Option::is_some), "an index is out of range")?;
        Ok(indices.into_iter().flatten().collect())
    }

    /// As [`Self::read`], where -1 stands for none.
    fn read_padded(&self, queue: &Queue, count: usize, end: usize) -> Result<Vec<Option<usize>>> {
        let mut words = vec![[0; 4]; count];
        if count > 0 {
            queue.read(self.address, words.as_flattened_mut())?;
        }
        let index = |word| {
            let index = match i32::from_le_bytes(word) {
                -1 => return Ok(None),
                index => i64::from(index) - i64::from(self.base),
            };
            require((0..end as i64).contains(&index), "an index is out of range")?;
            size(index).map(Some)
        };
        words.into_iter().map(index).collect()
    }
}

impl Sparse {
    pub fn csr(
        [rows, cols, nnz]: [usize; 3],
        offsets: Indices,
        columns: Indices,
        values: Address,
        kind: Type,
    ) -> Result<Self> {
        require(nnz as u128 <= rows as u128 * cols as u128, "nnz must fit the matrix")?;
        require(rows.max(cols).max(nnz) <= i32::MAX as usize, "sizes must fit the index type")?;
        let values = Dense::new((1, nnz), true, nnz.max(1), values, kind)?;
        Ok(Self { rows, cols, layout: Layout::Csr { offsets }, values, columns })
    }

    pub fn blocked_ell(
        [rows, cols, block, ell_cols]: [usize; 4],
        columns: Indices,
        values: Address,
        kind: Type,
    ) -> Result<Self> {
        require((1..=rows).contains(&block), "the block size must be from 1 to the rows")?;
        let whole = [rows, cols, ell_cols].iter().all(|length| length.is_multiple_of(block));
        require(whole, "rows, cols and ellCols must be multiples of the block size")?;
        require(ell_cols <= cols, "ellCols must be at most cols")?;
        let values = Dense::new((rows, ell_cols), true, ell_cols.max(1), values, kind)?;
        Ok(Self { rows, cols, layout: Layout::BlockedEll { block }, values, columns })
    }

    /// The stored entries whose value `matters`.
    pub fn entries(&self, queue: &Queue, matters: impl Fn(f32) -> bool) -> Result<Vec<Entry>> {
        let values = self.values.read(queue)?;
        let kept = |entry: &Entry| matters(entry.2);
        match self.layout {
            Layout::Csr { offsets } => {
                let offsets = offsets.read(queue, self.rows + 1, values.len() + 1)?;
                let spans_all = offsets[0] == 0 && offsets[self.rows] == values.len();
                require(spans_all && offsets.is_sorted(), "offsets must ascend from 0 to nnz")?;
                let columns = self.columns.read(queue, values.len(), self.cols)?;
                let places = (0..self.rows)
                    .flat_map(|row| (offsets[row]..offsets[row + 1]).map(move |at| (row, at)));
                Ok(places.map(|(row, at)| (row, columns[at], values[at])).filter(kept).collect())
            }
            Layout::BlockedEll { block } => {
                let (width, count) = (self.values.cols, values.len() / block / block);
                let blocks = self.columns.read_padded(queue, count, self.cols / block)?;
                let distinct = |row: &[Option<usize>]| {
                    let mut seen = HashSet::new();
                    row.iter().flatten().all(|column| seen.insert(column))
                };
                let mut block_rows = blocks.chunks((width / block).max(1));
                require(block_rows.all(distinct), "a block row must not repeat a column")?;
                let entry = |(at, &value)| {
                    let (row, place): (usize, usize) = (at / width, at % width);
                    let first = blocks[row / block * (width / block) + place / block]? * block;
                    Some((row, first + place % block, value))
                };
                let stored = values.iter().enumerate().filter(|(_, value)| matters(**value));
                Ok(stored.filter_map(entry).collect())
            }
        }
    }
}
