//! How good a blocking is.

use super::lists::Lists;
use super::{Blocking, ColumnPartition, Grouping};
use crate::matrix::Sparsity;
use crate::{Result, SparseMatrix, memory};

/// What a grouping of the rows and a partition of the columns make of a matrix. The three ratios
/// are 0 for a matrix with no nonzeros.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    /// The number of groups, those of empty rows included.
    pub groups: usize,
    /// The number of blocks that hold a nonzero.
    pub blocks: u64,
    /// The total area of those blocks: the values that VBR stores.
    pub stored: u64,
    /// The nonzeros over `stored`: the paper's ρ′.
    pub density: f64,
    /// The mean height of those blocks: the paper's Δ′_H.
    pub mean_height: f64,
    /// The pairs of a group and a column that hold a nonzero: the rows of B that tiles read.
    pub vectors: u64,
    /// The nonzeros over `vectors`: the factor by which reads of B shrink against CSR.
    pub reuse: f64,
}

impl Blocking {
    /// The figures of `grouping` on `a`. Of the settings, only the column partition counts.
    pub fn figures(&self, a: &impl SparseMatrix, grouping: &Grouping) -> Result<Figures> {
        let a = Sparsity::of(a)?;
        self.validate(a.cols())?;
        grouping.check_rows(a.rows())?;
        Ok(Survey::new(&a, &self.partition())?.figures(grouping))
    }
}

/// A matrix and a column partition, ready to measure any number of groupings.
pub(super) struct Survey<'a> {
    rows: Lists<'a>,
    /// For each column of `rows`, its block column's place in `widths`.
    blocks: Vec<u32>,
    widths: Vec<u32>,
}

impl<'a> Survey<'a> {
    pub(super) fn new(a: &'a Sparsity, partition: &ColumnPartition) -> Result<Self> {
        let bytes = 8 * a.nnz() as u128 + 16 * a.cols().min(a.nnz() + a.rows()) as u128;
        memory::ensure(bytes, "counting the blocks", memory::SMALLER_MATRIX)?;
        let (rows, original) = Lists::rows_of(a);
        let (mut widths, mut end) = (Vec::new(), 0);
        let blocks = (0..rows.universe).map(|place| {
            let column = original.as_ref().map_or(place as u32, |original| original[place]);
            if column as usize >= end {
                let span = partition.span(partition.block_of(column), a.cols());
                widths.push(span.len() as u32);
                end = span.end;
            }
            widths.len() as u32 - 1
        });
        Ok(Self { blocks: blocks.collect(), rows, widths })
    }

    pub(super) fn figures(&self, grouping: &Grouping) -> Figures {
        let mut last_in_column = vec![0; self.blocks.len()];
        let mut last_in_block = vec![0; self.widths.len()];
        let (mut blocks, mut stored, mut heights, mut vectors) = (0, 0, 0, 0);
        for (group, rows) in (1_u32..).zip(grouping.groups()) {
            let (mut count, mut width) = (0, 0);
            for &column in rows.iter().flat_map(|&row| self.rows.get(row)) {
                let block = self.blocks[column as usize] as usize;
                let new_column = std::mem::replace(&mut last_in_column[column as usize], group);
                let new_block = std::mem::replace(&mut last_in_block[block], group);
                vectors += u64::from(new_column != group);
                count += u64::from(new_block != group);
                width += u64::from(new_block != group) * u64::from(self.widths[block]);
            }
            blocks += count;
            heights += count * rows.len() as u64;
            stored += width * rows.len() as u64;
        }
        let nnz = self.rows.items.len() as u64;
        let ratio = |above: u64, below: u64| above as f64 / below.max(1) as f64;
        Figures {
            groups: grouping.count(),
            blocks,
            stored,
            density: ratio(nnz, stored),
            mean_height: ratio(heights, blocks),
            vectors,
            reuse: ratio(nnz, vectors),
        }
    }
}
