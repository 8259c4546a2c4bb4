//! What the readers share about values: narrowing, complex numbers and dense storage.

use ndarray::Array2;
use spblock_core::matrix::entries::{Batches, Entry, assemble};
use spblock_core::matrix::{check_dimensions, for_each_entry};
use spblock_core::phrase;
use spblock_core::{Element, Error, ErrorKind, Matrix, Precision, Result, memory};

use crate::options::TOO_LARGE;
use crate::settings::PATTERN;

/// A dense matrix that is being read, and rounded to `T`.
pub(crate) struct Narrowed<T> {
    dense: Array2<T>,
    /// For each row, whether a value was too small to keep its digits. Empty until one is.
    rounded_away: Vec<bool>,
}

impl<T: Element> Narrowed<T> {
    /// Room for a dense matrix of the size that a file claims.
    pub(crate) fn zeros(rows: u128, cols: u128) -> Result<Self> {
        let bytes = rows.saturating_mul(cols).saturating_mul(size_of::<T>() as u128);
        memory::ensure(bytes, format_args!("a dense {rows} x {cols} matrix"), TOO_LARGE)?;
        check_dimensions(rows, cols)?;
        let dense = memory::zeros("the dense matrix", rows as usize, cols as usize)?;
        Ok(Self { dense, rounded_away: Vec::new() })
    }

    pub(crate) fn dim(&self) -> (usize, usize) {
        self.dense.dim()
    }

    /// Stores a value, unless that would make it infinite.
    #[inline]
    pub(crate) fn set(&mut self, row: usize, column: usize, value: f64) -> Result<()> {
        let narrowed = T::nearest(value);
        if value.is_finite() && narrowed.as_f64().is_infinite() {
            let (row, column) = (row + 1, column + 1);
            return Err(Self::out_of_range(format!(
                "the value {value:e} in row {row}, column {column} (from 1) is too large"
            )));
        }
        if value.abs() < T::MIN_NORMAL && narrowed.as_f64() != value {
            self.rounded_away.resize(self.dense.nrows(), false);
            self.rounded_away[row] = true;
        }
        self.dense[[row, column]] = narrowed;
        Ok(())
    }

    /// Refuses a row that has lost its digits. Beside a normal value, a tiny one does no harm.
    pub(crate) fn finish(self) -> Result<Array2<T>> {
        let is_tiny = |value: &T| value.as_f64().abs() < T::MIN_NORMAL;
        let mut rows = self.rounded_away.iter().zip(self.dense.rows());
        match rows.position(|(&rounded, row)| rounded && row.iter().all(is_tiny)) {
            Some(row) => Err(Self::out_of_range(format!(
                "all values in row {} (from 1) are too small",
                row + 1
            ))),
            None => Ok(self.dense),
        }
    }

    fn out_of_range(what: String) -> Error {
        let cause = format!("{what} for {}", T::PRECISION);
        let wider =
            if T::PRECISION == Precision::F16 { "--storage f32" } else { "--precision f64" };
        Error::new(ErrorKind::Range, cause, format!("use {wider}, or scale the matrix"))
    }
}

pub(crate) fn complex_refused(sparse: bool) -> Error {
    let remedy = match sparse {
        true => phrase!["pass ", PATTERN, " to read the positions alone"],
        false => "save the real and the imaginary part as matrices of their own".into(),
    };
    let cause = "the values are complex, and spblock multiplies real matrices";
    Error::new(ErrorKind::Unsupported, cause, remedy)
}

/// A complex value as two entries in a matrix of twice the width, so that each part is summed
/// with its own duplicates.
pub(crate) fn complex_entries(row: u32, column: u32, value: [f64; 2]) -> [Entry; 2] {
    [0, 1].map(|part| Entry { row, column: 2 * column + part, value: value[part as usize] })
}

/// The positions at which the [`complex_entries`] in `batches` do not sum to zero.
pub(crate) fn complex_pattern(shape: (usize, usize), batches: Vec<Vec<Entry>>) -> Result<Matrix> {
    let mut positions = Batches::default();
    for_each_entry(&assemble((shape.0, 2 * shape.1), batches)?, |row, column, _| {
        positions.push(row, column / 2, 1.0);
    });
    assemble(shape, positions.0)
}
