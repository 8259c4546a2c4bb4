//! A in the CSR arrays that somebody else holds, multiplied where it lies.

mod chunks;
mod indices;

use std::ops::Range;

use spblock_core::matrix::{Csr, MAX_DIMENSION};
use spblock_core::{Error, ErrorKind, Result};

pub use self::indices::Indices;
use self::indices::{Bits, with_slice};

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
        check_offsets(shape.0, offsets, columns.len(), values.len())?;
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
    /// Visits the entries as row, column and value. The columns must have been checked.
    pub(crate) fn for_each_entry(&self, visit: &mut dyn FnMut(usize, usize, S)) {
        for row in 0..self.shape.0 {
            for place in self.span(row..row + 1) {
                visit(row, self.columns.get(place), self.values[place]);
            }
        }
    }
}

fn check_offsets(rows: usize, offsets: Indices, columns: usize, values: usize) -> Result<()> {
    let refuse = |cause: String, remedy: &str| Err(Error::new(ErrorKind::Malformed, cause, remedy));
    if offsets.len() != rows + 1 {
        let cause = format!("A has {rows} rows and {} row offsets", offsets.len());
        return refuse(cause, "give one offset for each row, and the end of the last");
    }
    if columns != values {
        let cause = format!("A has {columns} column indices and {values} values");
        return refuse(cause, "give one of each for every stored entry");
    }
    // A negative number has the greatest bits, so the last offset would be negative too.
    let rises = with_slice!(offsets, slice => {
        slice.iter().zip(&slice[1..]).fold(true, |all, (start, end)| all & (start <= end))
    });
    let within = |row: usize| (0..=values as i128).contains(&offsets.value(row));
    if !(rises && within(rows)) {
        let falls = |row: usize| row > 0 && offsets.value(row) < offsets.value(row - 1);
        let row = (0..rows).find(|&row| !within(row) || falls(row)).unwrap_or(rows);
        let cause = format!("the row offset at position {row} is {}", offsets.value(row));
        let remedy =
            format!("give offsets that never fall, from 0 up to the {values} stored entries");
        return refuse(cause, &remedy);
    }
    let is_long = |&row: &usize| offsets.get(row + 1) - offsets.get(row) > MAX_DIMENSION;
    if values > MAX_DIMENSION
        && let Some(row) = (0..rows).find(is_long)
    {
        let cause = format!("row {row} of A (counting from 0) has over {MAX_DIMENSION} entries");
        return Err(Error::new(ErrorKind::Range, cause, "add up its repeated columns"));
    }
    Ok(())
}
