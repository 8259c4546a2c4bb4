//! Whether the values of A survive being rounded to a narrower type.

use std::collections::BTreeMap;

use super::{SparseMatrix, for_each_entry};
use crate::{Element, Error, ErrorKind, Precision, Result};

/// What rounding would ruin. Rows and columns count from 0.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are those of an entry")]
pub enum OutOfRange {
    /// A finite value would become an infinity.
    TooLarge { row: usize, column: usize, value: f64 },
    /// A row has no normal value, and `value` would lose digits.
    TooSmall { row: usize, value: f64 },
}

/// `for_each` visits every entry's row, column and value, and may be called twice.
pub fn out_of_range<T: Element>(
    for_each: impl Fn(&mut dyn FnMut(usize, usize, f64)),
) -> Option<OutOfRange> {
    if T::PRECISION == Precision::F64 {
        return None;
    }
    let (mut too_large, mut tiny) = (None, BTreeMap::new());
    for_each(&mut |row, column, value| {
        if value.is_finite() && T::nearest(value).as_f64().is_infinite() {
            too_large.get_or_insert(OutOfRange::TooLarge { row, column, value });
        } else if value != 0.0 && value.abs() < T::MIN_NORMAL && T::nearest(value).as_f64() != value
        {
            tiny.insert(row, value);
        }
    });
    // Beside a normal value of its row, the rounding of a tiny one is within the error bound.
    if !tiny.is_empty() {
        for_each(&mut |row, _, value| {
            if value.abs() >= T::MIN_NORMAL {
                tiny.remove(&row);
            }
        });
    }
    too_large.or(tiny.first_key_value().map(|(&row, &value)| OutOfRange::TooSmall { row, value }))
}

pub(super) fn check<T: Element>(a: &impl SparseMatrix) -> Result<()> {
    let what = match out_of_range::<T>(|visit| for_each_entry(a, visit)) {
        None => return Ok(()),
        Some(OutOfRange::TooLarge { row, column, value }) => {
            format!(
                "the value {value:e} in row {}, column {} of A is too large",
                row + 1,
                column + 1
            )
        }
        Some(OutOfRange::TooSmall { row, value }) => {
            format!("all values in row {} of A, such as {value:e}, are too small", row + 1)
        }
    };
    let cause = format!("{what} for {} (rows and columns count from 1)", T::PRECISION);
    Err(Error::new(ErrorKind::Range, cause, "use precision f64, or scale the matrix"))
}
