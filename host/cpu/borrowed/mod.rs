//! A in arrays that somebody else holds, multiplied where it lies.
//!
//! CSR goes to the kernels in `chunks`. CSC and COO are `sorted` first, unless B is so narrow that
//! it is faster to `scatter` its rows.

mod chunks;
mod indices;
mod scatter;
mod sorted;
mod stored;
mod totals;

use std::ops::Range;

use spblock_core::matrix::{Csr, MAX_DIMENSION};
use spblock_core::{Error, ErrorKind, Result};

pub(crate) use self::chunks::Chunks;
pub use self::indices::Indices;
use self::indices::{Bits, with_slice};
pub(crate) use self::sorted::{ByRows, Room};
pub use self::stored::{Layout, Stored};

/// CSR arrays whose offsets are checked: they never fall, and lie within the other two arrays. The
/// columns are checked as they are used.
#[derive(Clone, Copy, Debug)]
pub struct Borrowed<'a, S> {
    shape: (usize, usize),
    offsets: Indices<'a>,
    columns: Indices<'a>,
    values: &'a [S],
}

impl<'a, S> Borrowed<'a, S> {
    pub fn new(
        shape: (usize, usize),
        offsets: Indices<'a>,
        columns: Indices<'a>,
        values: &'a [S],
    ) -> Result<Self> {
        spblock_core::matrix::check_dimensions(shape.0 as u128, shape.1 as u128)?;
        check_lengths((columns.len(), "column indices"), (values.len(), "values"))?;
        check_offsets(("row", shape.0), offsets, values.len())?;
        Ok(Self { shape, offsets, columns, values })
    }

    pub(crate) fn of(a: &'a Csr<S>) -> Self {
        let sparsity = a.sparsity();
        Self {
            shape: (sparsity.rows(), sparsity.cols()),
            offsets: Indices::new(sparsity.offsets(), false),
            columns: Indices::new(sparsity.columns(), false),
            values: a.values(),
        }
    }

    /// `a` is CSR, and there is a value for each of its indices.
    pub(crate) fn of_stored(a: Stored<'a>, values: &'a [S]) -> Self {
        assert!(a.layout == Layout::Csr && a.capacity() == values.len());
        Self { shape: a.shape, offsets: a.major, columns: a.minor, values }
    }

    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// Where the entries of some rows are.
    fn span(&self, rows: Range<usize>) -> Range<usize> {
        self.offsets.get(rows.start)..self.offsets.get(rows.end)
    }

    /// Fails if a column index is outside the matrix.
    pub(crate) fn check_columns(&self) -> Result<()> {
        let (rows, cols) = self.shape;
        for (row, place) in
            (0..rows).flat_map(|row| self.span(row..row + 1).map(move |at| (row, at)))
        {
            let column = self.columns.value(place);
            if !(0..cols as i128).contains(&column) {
                let cause = format!(
                    "the column index at position {place}, in row {row}, is {column}, and A has \
                     {cols} columns"
                );
                let remedy = "count the columns from 0, and give a shape that holds them";
                return Err(Error::new(ErrorKind::Malformed, cause, remedy));
            }
        }
        Ok(())
    }
}

impl<S: Copy> Borrowed<'_, S> {
    /// Visits the entries as row, column and value. The columns have been checked, but Python
    /// may have changed one since: any that is outside the matrix is left out.
    pub(crate) fn for_each_entry(&self, visit: &mut dyn FnMut(usize, usize, S)) {
        for row in 0..self.shape.0 {
            for place in self.span(row..row + 1) {
                let column = self.columns.get(place);
                if column < self.shape.1 {
                    visit(row, column, self.values[place]);
                }
            }
        }
    }
}

/// The error for an index that was outside the matrix when it was read, and is so no longer.
pub(crate) fn changed() -> Error {
    let cause = "the indices of A have changed while they were read";
    Error::new(ErrorKind::Malformed, cause, "let no other thread write them meanwhile")
}

/// Fails unless two lists, each given by its length and its name, are equally long.
pub(crate) fn check_lengths(left: (usize, &str), right: (usize, &str)) -> Result<()> {
    if left.0 == right.0 {
        return Ok(());
    }
    let cause = format!("A has {} {} and {} {}", left.0, left.1, right.0, right.1);
    Err(Error::new(ErrorKind::Malformed, cause, "give one of each for every stored entry"))
}

/// For so many `lines`, which `line` calls rows or columns, and room for so many `values`.
fn check_offsets((line, lines): (&str, usize), offsets: Indices, values: usize) -> Result<()> {
    let refuse = |cause: String, remedy: &str| Err(Error::new(ErrorKind::Malformed, cause, remedy));
    if offsets.len() != lines + 1 {
        let cause = format!("A has {lines} {line}s and {} {line} offsets", offsets.len());
        return refuse(cause, &format!("give one offset for each {line}, and the end of the last"));
    }
    // A negative number has the greatest bits, so the last offset would be negative too.
    let rises = with_slice!(offsets, slice => {
        slice.iter().zip(&slice[1..]).fold(true, |all, (start, end)| all & (start <= end))
    });
    let within = |at: usize| (0..=values as i128).contains(&offsets.value(at));
    if !(rises && within(lines)) {
        let falls = |at: usize| at > 0 && offsets.value(at) < offsets.value(at - 1);
        let at = (0..lines).find(|&at| !within(at) || falls(at)).unwrap_or(lines);
        let cause = format!("the {line} offset at position {at} is {}", offsets.value(at));
        let remedy =
            format!("give offsets that never fall, from 0 up to the {values} stored entries");
        return refuse(cause, &remedy);
    }
    let is_long = |&at: &usize| offsets.get(at + 1) - offsets.get(at) > MAX_DIMENSION;
    if values > MAX_DIMENSION
        && let Some(at) = (0..lines).find(is_long)
    {
        let cause = format!("{line} {at} of A (counting from 0) has over {MAX_DIMENSION} entries");
        return Err(Error::new(ErrorKind::Range, cause, "add up its repeated entries"));
    }
    Ok(())
}
