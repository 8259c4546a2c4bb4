//! What PETSc's `MatView` prints by default: a heading, then `row 0: (column, value) ...` for each
//! row, with indices from 0. It does not give the number of columns.

use spblock_core::matrix::entries::Entry;
use spblock_core::phrase;
use spblock_core::{Error, ErrorKind, Matrix, Result};

use crate::fields::{is_comment, quote};
use crate::graph::{Edges, Size, Stated};
use crate::notes::Notes;
use crate::numbers::id;
use crate::options::ReadOptions;
use crate::read_as::ReadAs;
use crate::sample::Sample;
use crate::settings::shape;
use crate::source::malformed;
use crate::text::Text;

const VIEW_AGAIN: &str =
    "view one sparse matrix in PETSc's default format, or as ascii_matrixmarket";

fn is_heading(line: &str) -> bool {
    ["Mat Object:", "Matrix Object:"].iter().any(|start| line.trim_start().starts_with(start))
}

/// The row's number, and the rest of the line.
fn row(line: &str) -> Option<(u32, &str)> {
    let (number, rest) = line.trim_start().strip_prefix("row ")?.split_once(':')?;
    Some((id(number.trim()).ok()?, rest.trim()))
}

pub(crate) fn is_shown_by(sample: &Sample) -> bool {
    let mut lines = sample.comments.iter().chain(sample.lines.iter().take(6));
    lines.any(|line| is_heading(&line.text)) || row(sample.first()).is_some()
}

pub(crate) fn read(text: &mut Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    options.require_base_zero("PETSc")?;
    let (mut edges, mut rows, mut symmetric, first_line) =
        (Edges::default(), 0, false, text.line());
    text.for_each_line(|line, number| match row(line) {
        Some((row, entries)) if row == rows => {
            rows += 1;
            add_row(row, entries, number, options.pattern, &mut edges)
        }
        Some((row, _)) => {
            Err(malformed(format!("PETSc's row {row} stands where row {rows} should"), VIEW_AGAIN))
        }
        None if line.trim().is_empty() || is_comment(line.trim_start()) => Ok(()),
        None if rows == 0 => {
            symmetric |= line.trim_start().starts_with("type:") && line.contains("sbaij");
            Ok(())
        }
        None => Err(malformed(format!("{} is no row of a PETSc matrix", quote(line)), VIEW_AGAIN)),
    })?;
    if rows == 0 {
        let cause = "this view of a PETSc matrix has no line `row 0: (column, value) ...`";
        return Err(Error::new(ErrorKind::Unsupported, cause, VIEW_AGAIN).at_line(first_line));
    }
    notes.format = "PETSc matrix view".into();
    if symmetric {
        notes.find("the matrix is symmetric, so each entry stands for its mirror too");
    }
    let used = if edges.extent.edges == 0 { 0 } else { edges.extent.largest[1].0 + 1 };
    let cols = match options.shape {
        Some((_, cols)) => cols as u128,
        None if symmetric => rows.into(),
        // A file that is cut off looks like a wide matrix.
        None if used != rows && options.read_as.is_none() => {
            let cause = format!(
                "PETSc does not print the number of columns, and the {rows} rows here use {used}"
            );
            let or_square = format!(" to take {}", used.max(rows));
            let remedy =
                phrase!["pass ", shape(rows, "COLUMNS"), ", or ", ReadAs::Petsc, or_square];
            return Err(malformed(cause, remedy).at_line(first_line));
        }
        None => {
            notes.assume(format!("there are {} columns (--shape sets this)", used.max(rows)));
            used.max(rows).into()
        }
    };
    let size = Size::Exactly { rows: rows.into(), cols, line: first_line };
    let stated = Stated { base: Some(0), size, undirected: symmetric, ..Stated::default() };
    edges.into_matrix(&stated, options, notes)
}

fn add_row(row: u32, mut rest: &str, line: u64, pattern: bool, edges: &mut Edges) -> Result<()> {
    while !rest.is_empty() {
        let pair = rest.strip_prefix('(').and_then(|rest| rest.split_once(')'));
        let Some(((column, value), after)) =
            pair.and_then(|(pair, after)| Some((pair.split_once(',')?, after)))
        else {
            let cause = format!("{} is not PETSc's `(column, value)`", quote(rest));
            return Err(malformed(cause, "fetch the file again if it is cut off"));
        };
        let value = edges.seen.weight(value.trim(), pattern, line)?;
        edges.push(Entry { row, column: id(column.trim())?, value }, false, line)?;
        rest = after.trim_start();
    }
    Ok(())
}
