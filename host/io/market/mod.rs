//! Matrix Market files.

mod array;
mod coordinate;
mod header;

use ndarray::Array2;
use spblock_core::matrix::entries::ensure_room;
use spblock_core::{Element, Matrix, Result};

use self::header::{Field, Header, Layout};
pub(crate) use self::header::{find_banner, is_next};
use crate::notes::Notes;
use crate::options::{ReadOptions, TOO_LARGE};
use crate::text::Text;
use crate::values::{Narrowed, complex_refused};

/// Reads either layout as a sparse matrix. The banner is the next line.
pub(crate) fn read_sparse(
    text: &mut Text,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let header = Header::read(text)?;
    sparse_body(text, &header, options, notes)
}

/// Reads either layout as a dense matrix. The banner is the next line.
pub(crate) fn read_dense<T: Element>(text: &mut Text) -> Result<Array2<T>> {
    let header = Header::read(text)?;
    if header.field == Field::Complex {
        return Err(complex_refused(false).at_line(header.banner_line));
    }
    let mut dense =
        Narrowed::zeros(header.rows, header.cols).map_err(|e| e.at_line(header.size_line))?;
    if header.layout == Layout::Array {
        let seen = array::read(text, &header, false, |row, column, [value, _], line| {
            dense.set(row, column, value).map_err(|e| e.at_line(line))
        })?;
        seen.decimal_commas()?;
    } else {
        let matrix = sparse_body(text, &header, &ReadOptions::default(), &mut Notes::default())?;
        for (&value, (row, column)) in &matrix {
            dense.set(row as usize, column as usize, value)?;
        }
    }
    dense.finish()
}

fn sparse_body(
    text: &mut Text,
    header: &Header,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let complex = header.field == Field::Complex;
    if complex && !options.pattern {
        return Err(complex_refused(true).at_line(header.banner_line));
    }
    let copies = (1 + u128::from(header.symmetry.mirror().is_some())) * (1 + u128::from(complex));
    ensure_room(header.rows, header.cols, header.entries.saturating_mul(copies), TOO_LARGE)
        .map_err(|error| error.at_line(header.size_line))?;
    notes.format.clone_from(&header.description);
    if header.commented_sizes {
        notes.find(format!("the comment on line {} is the size line", header.size_line));
    }
    match header.layout {
        Layout::Coordinate => coordinate::read(text, header, options, notes),
        Layout::Array => array::read_sparse(text, header, options, notes),
    }
}
