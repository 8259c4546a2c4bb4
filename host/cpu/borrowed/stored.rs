//! The positions of A's entries in any of the three usual layouts, in arrays that somebody else holds.

use std::ops::Range;

use spblock_core::matrix::check_dimensions;
use spblock_core::{Error, ErrorKind, Result, memory};

use super::check_offsets;
use super::indices::{Bits, Indices, with_slice};

/// What the two index arrays of a [`Stored`] are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// Row offsets, and each entry's column.
    Csr,
    /// Column offsets, and each entry's row.
    Csc,
    /// Each entry's row, and its column.
    Coo,
}

/// Entries in any order, which may repeat. Any offsets are checked. Each index is checked whenever it
/// is read, and nothing relies on its being the same twice.
#[derive(Clone, Copy, Debug)]
pub struct Stored<'a> {
    pub(crate) layout: Layout,
    pub(crate) shape: (usize, usize),
    pub(crate) major: Indices<'a>,
    pub(crate) minor: Indices<'a>,
}

impl<'a> Stored<'a> {
    pub fn new(
        layout: Layout,
        shape: (usize, usize),
        major: Indices<'a>,
        minor: Indices<'a>,
    ) -> Result<Self> {
        check_dimensions(shape.0 as u128, shape.1 as u128)?;
        match layout {
            Layout::Csr => check_offsets(("row", shape.0), major, minor.len())?,
            Layout::Csc => check_offsets(("column", shape.1), major, minor.len())?,
            Layout::Coo => super::check_lengths((major.len(), "rows"), (minor.len(), "columns"))?,
        }
        Ok(Self { layout, shape, major, minor })
    }

    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// The room for entries, of which offsets may leave some unused at the end.
    pub fn capacity(&self) -> usize {
        self.minor.len()
    }

    /// The row of each entry, and its column.
    pub fn positions(&self) -> Result<(Vec<u32>, Vec<u32>)> {
        let count = self.count()?;
        memory::ensure(8 * count as u128, "listing the entries", memory::SMALLER_MATRIX)?;
        let (mut rows, mut columns) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let push = |_, row, column| {
            rows.push(row);
            columns.push(column);
        };
        self.for_each(push).ok_or_else(|| self.bad_index())?;
        Ok((rows, columns))
    }

    /// The number of entries.
    pub(crate) fn count(&self) -> Result<usize> {
        if self.layout == Layout::Coo {
            return Ok(self.minor.len());
        }
        match self.major.get(0) {
            0 => Ok(self.major.get(self.major.len() - 1)),
            first => {
                let cause = format!("the first offset of A is {first}");
                Err(Error::new(ErrorKind::Malformed, cause, "give offsets that start at 0"))
            }
        }
    }

    /// Where the entries of a row of CSR, or of a column of CSC, are.
    #[inline(always)]
    pub(super) fn span(&self, line: usize) -> Range<usize> {
        self.major.get(line)..self.major.get(line + 1)
    }

    /// Visits each entry's place, row and column, in order, or returns `None` at one outside the shape.
    #[inline(always)]
    pub(super) fn for_each(self, mut visit: impl FnMut(usize, u32, u32)) -> Option<()> {
        let (rows, cols) = self.shape;
        let below = |index: u64, end: usize| (index < end as u64).then_some(index as u32);
        with_slice!(self.minor, minor => match self.layout {
            Layout::Coo => with_slice!(self.major, major => {
                for (place, (&row, &column)) in major.iter().zip(minor).enumerate() {
                    visit(place, below(row.into(), rows)?, below(column.into(), cols)?);
                }
            }),
            Layout::Csr => for row in 0..rows {
                for (place, &column) in self.span(row).zip(&minor[self.span(row)]) {
                    visit(place, row as u32, below(column.into(), cols)?);
                }
            },
            Layout::Csc => for column in 0..cols {
                for (place, &row) in self.span(column).zip(&minor[self.span(column)]) {
                    visit(place, below(row.into(), rows)?, column as u32);
                }
            },
        });
        Some(())
    }

    /// The error for an index that was found outside the shape.
    #[cold]
    pub(super) fn bad_index(&self) -> Error {
        let (rows, cols) = (("row", self.shape.0), ("column", self.shape.1));
        let lists: &[_] = match self.layout {
            Layout::Csr => &[(self.minor, cols)],
            Layout::Csc => &[(self.minor, rows)],
            Layout::Coo => &[(self.major, rows), (self.minor, cols)],
        };
        let fault = lists.iter().find_map(|&(indices, (name, end))| {
            let mut all = (0..indices.len()).map(|place| (place, indices.value(place)));
            let (place, index) = all.find(|(_, index)| !(0..end as i128).contains(index))?;
            let cause =
                format!("the {name} index at position {place} is {index}, and A has {end} {name}s");
            let remedy = format!("count the {name}s from 0, and give a shape that holds them");
            Some(Error::new(ErrorKind::Malformed, cause, remedy))
        });
        fault.unwrap_or_else(super::changed)
    }
}
