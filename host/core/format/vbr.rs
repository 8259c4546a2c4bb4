//! Variable block rows: rows in groups, columns cut by a partition, nonzero blocks stored dense.
//!
//! ```text
//!        0 1 | 2 3 | 4       groups          [0 2] [1]
//! row 0  a . | . . | b       block columns   [0 2] [1]
//! row 2  c d | . . | .       values          a . b
//!        ----+-----+--                       c d .
//! row 1  . . | e . | .                       e .
//! ```
//!
//! A group's nonzero blocks, pushed together, are one dense matrix: its *panel*.

use std::fmt;
use std::ops::Range;

use rayon::prelude::*;

use crate::blocking::{ColumnPartition, Grouping};
use crate::matrix::{Csr, Sparsity};
use crate::{Element, Result, SparseMatrix, memory};

/// The remedy for blocks that do not fit in memory.
pub const SMALLER_BLOCKS: &str = "raise tau, lower the width, or use the format tiles or auto";

/// Which blocks are nonzero. It takes memory in proportion to nnz, whatever the blocks' area.
#[derive(Clone, Debug)]
pub struct VbrLayout {
    cols: usize,
    nnz: usize,
    grouping: Grouping,
    partition: ColumnPartition,
    /// Where each group starts in `block_columns`, and the end of the last.
    block_starts: Vec<usize>,
    block_columns: Vec<u32>,
}

impl VbrLayout {
    /// Finds the nonzero blocks of `a`.
    pub fn new(a: &Sparsity, grouping: Grouping, partition: ColumnPartition) -> Result<Self> {
        grouping.check_rows(a.rows())?;
        partition.validate(a.cols())?;
        let bytes = 8 * a.nnz() as u128 + 32 * grouping.count() as u128;
        memory::ensure(bytes, "the list of blocks", memory::SMALLER_MATRIX)?;
        let patterns: Vec<Vec<u32>> = (0..grouping.count())
            .into_par_iter()
            .map(|group| pattern(a, grouping.group(group), &partition))
            .collect();
        let mut block_starts = vec![0];
        block_starts.extend(patterns.iter().scan(0, |end, pattern| {
            *end += pattern.len();
            Some(*end)
        }));
        let block_columns = patterns.concat();
        Ok(Self { cols: a.cols(), nnz: a.nnz(), grouping, partition, block_starts, block_columns })
    }

    /// The same groups and column partition, over another pattern of the same shape.
    pub fn renewed(&self, a: &Sparsity) -> Result<Self> {
        Self::new(a, self.grouping.clone(), self.partition.clone())
    }

    /// The rows of each block row.
    pub fn grouping(&self) -> &Grouping {
        &self.grouping
    }

    /// The number of nonzero blocks.
    pub fn block_count(&self) -> usize {
        self.block_columns.len()
    }

    /// The columns of each nonzero block of a group, ascending.
    pub fn blocks(&self, group: usize) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.block_columns(group).iter().map(|&block| self.partition.span(block, self.cols))
    }

    fn block_columns(&self, group: usize) -> &[u32] {
        &self.block_columns[self.block_starts[group]..self.block_starts[group + 1]]
    }

    /// The rows and columns of a group's panel.
    pub fn panel_shape(&self, group: usize) -> (usize, usize) {
        (self.grouping.group(group).len(), self.blocks(group).map(|block| block.len()).sum())
    }

    /// The total area of the nonzero blocks.
    pub fn stored(&self) -> u64 {
        let shapes = (0..self.grouping.count()).map(|group| self.panel_shape(group));
        shapes.map(|(height, width)| height as u64 * width as u64).sum()
    }

    /// Splits the `columns` of a row of `group` among the group's blocks. Each block that holds some
    /// comes with all its columns, and then with those.
    pub fn split_row<'a>(
        &'a self,
        group: usize,
        mut columns: &'a [u32],
    ) -> impl Iterator<Item = (Range<usize>, &'a [u32])> {
        let mut blocks = self.block_columns(group);
        let span = |block: &u32| self.partition.span(*block, self.cols);
        std::iter::from_fn(move || {
            let first = *columns.first()? as usize;
            // A group's rows are alike, so the very next block is the likely one.
            if span(&blocks[0]).end <= first {
                blocks = &blocks[blocks.partition_point(|block| span(block).end <= first)..];
            }
            let block = span(blocks.split_off_first()?);
            assert!(block.contains(&first), "the layout is for another matrix");
            let count = columns.iter().take_while(|&&column| (column as usize) < block.end).count();
            Some((block, columns.split_off(..count)?))
        })
    }

    /// Visits the nonzeros of one row of `a`, which is in `group`, by their column in the panel.
    pub fn scatter_row<T: Copy>(
        &self,
        a: &Csr<T>,
        group: usize,
        row: u32,
        mut put: impl FnMut(usize, T),
    ) {
        let (columns, values) = a.row(row as usize);
        let mut entries = columns.iter().zip(values).peekable();
        let mut left = 0;
        for block in self.blocks(group) {
            while let Some((&column, &value)) =
                entries.next_if(|entry| (*entry.0 as usize) < block.end)
            {
                put(left + column as usize - block.start, value);
            }
            left += block.len();
        }
    }
}

impl fmt::Display for VbrLayout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} groups, {} blocks", self.grouping.count(), self.block_count())?;
        if let Some(width) = self.partition.width() {
            write!(f, " of width {width}")?;
        }
        write!(f, ", {:.1}% dense", 100.0 * self.nnz as f64 / self.stored().max(1) as f64)
    }
}

/// The block columns that any of `rows` touches, ascending.
fn pattern(a: &Sparsity, rows: &[u32], partition: &ColumnPartition) -> Vec<u32> {
    let mut blocks = Vec::new();
    for &row in rows {
        let mut end = 0;
        for &column in a.row(row as usize) {
            if column as usize >= end {
                let block = partition.block_of(column);
                end = partition.span(block, a.cols()).end;
                blocks.push(block);
            }
        }
    }
    blocks.sort_unstable();
    blocks.dedup();
    blocks.shrink_to_fit();
    blocks
}

/// A matrix in variable block row form: rows in groups, columns cut by a partition, and every
/// nonzero block stored dense.
///
/// ```
/// use spblock::blocking::{ColumnPartition, Grouping};
/// use spblock::{Vbr, ndarray::array, sprs::CsMatI};
///
/// let a = CsMatI::new((3, 4), vec![0_usize, 1, 2, 3], vec![0_u32, 3, 1], vec![1.0, 2.0, 3.0]);
/// let vbr = Vbr::<f64>::from_csr(&a, Grouping::from_ids([7, 9, 7])?, ColumnPartition::uniform(2))?;
/// let first = vbr.blocks().next().unwrap();
/// assert_eq!((first.rows, first.columns), (&[0, 2][..], 0..2));
/// assert_eq!(first.values, array![[1.0, 0.0], [0.0, 3.0]]);
/// assert_eq!(vbr.to_csr(), a);
/// # Ok::<(), spblock::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Vbr<T> {
    layout: VbrLayout,
    panels: Vec<ndarray::Array2<T>>,
}

/// One nonzero block of a [`Vbr`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Block<'a, T> {
    /// The rows of the matrix that the block's rows are.
    pub rows: &'a [u32],
    /// The columns of the matrix that it covers.
    pub columns: Range<usize>,
    /// Its entries, zeros included.
    pub values: ndarray::ArrayView2<'a, T>,
}

impl<T: Element> Vbr<T> {
    /// Stores `a` under the given blocking. Blocks that would not fit in memory are refused.
    pub fn from_csr(
        a: &impl SparseMatrix,
        grouping: Grouping,
        columns: ColumnPartition,
    ) -> Result<Self> {
        let a = Csr::<T>::of(a)?;
        let layout = VbrLayout::new(a.sparsity(), grouping, columns)?;
        let bytes = u128::from(layout.stored()) * size_of::<T>() as u128;
        memory::ensure(bytes, "storing the blocks", SMALLER_BLOCKS)?;
        let panel = |group| {
            let mut panel = ndarray::Array2::zeros(layout.panel_shape(group));
            for (mut line, &row) in panel.outer_iter_mut().zip(layout.grouping.group(group)) {
                layout.scatter_row(&a, group, row, |column, value| line[column] = value);
            }
            panel
        };
        let panels = (0..layout.grouping.count()).into_par_iter().map(panel).collect();
        Ok(Self { layout, panels })
    }

    /// The rows and columns of the matrix.
    pub fn shape(&self) -> (usize, usize) {
        (self.layout.grouping.rows(), self.layout.cols)
    }

    /// The nonzero blocks, group by group and from left to right.
    pub fn blocks(&self) -> impl Iterator<Item = Block<'_, T>> {
        self.panels.iter().enumerate().flat_map(|(group, panel)| {
            let rows = self.layout.grouping.group(group);
            self.layout.blocks(group).scan(0, move |left, columns| {
                let values = panel.slice(ndarray::s![.., *left..*left + columns.len()]);
                *left += columns.len();
                Some(Block { rows, columns, values })
            })
        })
    }

    /// The matrix in its own row order, without the zeros that fill the blocks.
    pub fn to_csr(&self) -> sprs::CsMatI<T, u32, usize> {
        let rows = self.layout.grouping.rows();
        let mut places = vec![(0, 0); rows];
        for (group, members) in self.layout.grouping.groups().enumerate() {
            members
                .iter()
                .enumerate()
                .for_each(|(line, &row)| places[row as usize] = (group, line));
        }
        let (mut offsets, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        for (group, line) in places {
            let entries = self.layout.blocks(group).flatten().zip(self.panels[group].row(line));
            for (column, &value) in entries.filter(|(_, value)| !value.is_zero()) {
                columns.push(column as u32);
                values.push(value);
            }
            offsets.push(columns.len());
        }
        sprs::CsMatI::new(self.shape(), offsets, columns, values)
    }
}
