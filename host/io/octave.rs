//! Octave's text format, in which comments give each variable's type and sizes.

use spblock_core::{Error, ErrorKind, Matrix, Result};

use crate::edges::{self, Reading};
use crate::fields::quote;
use crate::graph::{Count, Size, Stated};
use crate::notes::Notes;
use crate::numbers::count;
use crate::options::ReadOptions;
use crate::sample::Sample;
use crate::source::malformed;
use crate::table;
use crate::text::Text;
use crate::values::complex_refused;

const SAVE_AGAIN: &str = "save one matrix alone: `A = sparse(A); save -text FILE A`";

pub(crate) fn is_shown_by(sample: &Sample) -> bool {
    let has = |key| sample.stated(key).is_some();
    let is_known = |(kind, _): (&str, u64)| kind.ends_with("matrix") || kind.ends_with("scalar");
    has("name") && sample.stated("type").is_some_and(|kind| is_known(kind) || has("ndims"))
}

/// The variable's type, and the line that gives it.
fn kind(sample: &Sample) -> (&str, u64) {
    let (kind, line) = sample.stated("type").unwrap_or_default();
    (kind.trim_start_matches("global "), line)
}

fn size(sample: &Sample, key: &str) -> Option<(u128, u64)> {
    sample.stated(key).and_then(|(value, line)| Some((count(value)?, line)))
}

/// The rows and columns of a variable that is written as a table, one row a line.
pub(crate) fn table_shape(sample: &Sample) -> Result<(u128, u128)> {
    match (kind(sample), size(sample, "rows"), size(sample, "columns")) {
        (("matrix" | "float matrix", _), Some((rows, _)), Some((cols, _))) => Ok((rows, cols)),
        ((kind, line), ..) => {
            let cause = format!("spblock does not read this Octave {} here", quote(kind));
            let remedy = "save A as `sparse(A)` and B as `full(double(B))`, each in its own file";
            Err(Error::new(ErrorKind::Unsupported, cause, remedy).at_line(line))
        }
    }
}

pub(crate) fn hold_to(stated: (u128, u128), (rows, cols): (usize, usize)) -> Result<()> {
    if stated == (rows as u128, cols as u128) {
        return Ok(());
    }
    let cause = format!("the file states {} x {}, and has {rows} x {cols}", stated.0, stated.1);
    Err(malformed(cause, "fetch it again if it is cut off, and keep one variable in a file"))
}

pub(crate) fn read(
    text: &mut Text,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let (kind, line) = kind(sample);
    let (reading, description) = if kind.starts_with("sparse") {
        if kind.contains("complex") && !options.pattern {
            return Err(complex_refused(true).at_line(line));
        }
        let (Some((rows, line)), Some((cols, _))) = (size(sample, "rows"), size(sample, "columns"))
        else {
            return Err(
                malformed("Octave's rows and columns are missing", SAVE_AGAIN).at_line(line)
            );
        };
        let stated = Stated {
            base: Some(1),
            size: Size::Exactly { rows, cols, line },
            count: size(sample, "nnz").map(|(edges, line)| Count { edges, line, binding: true }),
            ..Stated::default()
        };
        notes.find(format!("the matrix is {rows} x {cols}"));
        (Reading::Stated(stated), "Octave sparse matrix")
    } else {
        // A narrow table may well hold edges, and is judged as it would be without the comments.
        let shape @ (edges, 2..=4) = table_shape(sample)? else {
            let matrix = table::read_sparse(text, sample, options, notes)?;
            hold_to(table_shape(sample)?, matrix.shape()).map_err(|error| error.at_line(line))?;
            notes.format = "Octave dense matrix".into();
            return Ok(matrix);
        };
        notes.assume(format!("each row of this {} x {} table is an edge", shape.0, shape.1));
        (Reading::Table(Count { edges, line, binding: true }), "Octave table of edges")
    };
    let matrix = edges::read(text, sample, reading, options, notes)?;
    notes.format = description.into();
    Ok(matrix)
}
