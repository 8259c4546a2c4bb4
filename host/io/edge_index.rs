//! Edges as an array of node ids from 0: PyTorch Geometric's `edge_index`, with a row of sources
//! and a row of targets, or its transpose. A third row or column holds weights.

use std::io::Read;

use spblock_core::matrix::MAX_DIMENSION;
use spblock_core::matrix::entries::{Entry, ensure_room};
use spblock_core::phrase;
use spblock_core::{Error, ErrorKind, Matrix, Result};

use crate::graph::{Edges, Stated};
use crate::notes::Notes;
use crate::npy::Array;
use crate::numbers::{is_unix_time, number};
use crate::options::{ReadOptions, TOO_LARGE};
use crate::read_as::ReadAs;
use crate::sample::Sample;
use crate::source::malformed;
use crate::table::Table;
use crate::text::Text;

/// Whether a text is two lines of ids, each too long to be one edge.
pub(crate) fn is_shown_by(sample: &Sample) -> bool {
    let is_id = |cell| number(cell).is_some_and(|x| x.fract() == 0.0 && !is_unix_time(x));
    let lines = if sample.complete { 2..=2 } else { 1..=2 };
    lines.contains(&sample.lines.len())
        && sample
            .lines
            .iter()
            .all(|line| line.fields().count() > 3 && line.fields().iter().all(is_id))
}

/// What to tell someone who has such an array read as a dense matrix.
pub(crate) fn hint(array: &Array<impl Read>) -> Option<Error> {
    let &[rows, cols] = &array.shape[..] else { return None };
    let cause = format!("this {rows} x {cols} array of integers is read as a dense matrix");
    let remedy = phrase![
        "pass ",
        ReadAs::Edges,
        " if it is an edge_index or a list of edges, or ",
        ReadAs::Dense
    ];
    (array.is_integer() && rows.min(cols) == 2 && rows != cols).then(|| malformed(cause, remedy))
}

pub(crate) fn read_text(
    text: &mut Text,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let table = Table::bare(sample);
    let (mut list, mut rows) = (List::with_room(table.cols as u128)?, 0);
    let seen = table.read(text, options.pattern, |values, line| {
        rows += 1;
        if rows > 3 {
            return Err(misshapen("more than three rows".into()).at_line(line));
        }
        let mut values = values.iter().enumerate();
        values.try_for_each(|(edge, &x)| list.set(edge, rows - 1, x)).map_err(|e| e.at_line(line))
    })?;
    if rows < 2 {
        return Err(misshapen("fewer than two rows".into()).at_line(text.last_line()));
    }
    notes.format = "edge_index".into();
    notes.spellings(seen, options)?;
    list.into_matrix(options, notes)
}

pub(crate) fn read_array(
    array: Array<impl Read>,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let (rows, cols) = array.matrix_shape()?;
    let edges_are_columns = match (rows, cols) {
        _ if array.is_complex() => return Err(misshapen("complex values".into())),
        (2..=3, _) if options.read_as == Some(ReadAs::EdgeIndex) => true,
        (2, 0..=1 | 3..) | (3, 4..) => true,
        (_, 2 | 3) => false,
        _ => return Err(misshapen(format!("the shape {rows} x {cols}"))),
    };
    notes.assume(format!("each {} is an edge", if edges_are_columns { "column" } else { "row" }));
    let mut list = List::with_room(if edges_are_columns { cols } else { rows })?;
    array.for_each_value((rows as usize, cols as usize), |row, column, value| {
        let (edge, part) = if edges_are_columns { (column, row) } else { (row, column) };
        list.set(edge, part, value[0])
    })?;
    let matrix = list.into_matrix(options, notes)?;
    notes.binary_values(&matrix, options);
    Ok(matrix)
}

fn misshapen(fault: String) -> Error {
    let remedy = "give 2 x E or E x 2 node ids, with any weights as a third row or column";
    Error::new(ErrorKind::Shape, format!("an array of edges cannot have {fault}"), remedy)
}

/// Edges whose sources, targets and weights arrive in any order.
struct List(Vec<Entry>);

impl List {
    fn with_room(edges: u128) -> Result<Self> {
        // They are copied into batches at the end.
        ensure_room(0, 0, edges.saturating_mul(2), TOO_LARGE)?;
        Ok(Self(vec![Entry { row: 0, column: 0, value: 1.0 }; edges as usize]))
    }

    /// Sets an edge's source, target or weight, for a `part` of 0, 1 or 2.
    fn set(&mut self, edge: usize, part: usize, value: f64) -> Result<()> {
        let edge = &mut self.0[edge];
        match part {
            2 => edge.value = value,
            _ if value.fract() != 0.0 || !(0.0..=MAX_DIMENSION as f64).contains(&value) => {
                let cause = format!("{value:?} is no node id from 0 to {MAX_DIMENSION}");
                return Err(malformed(
                    cause,
                    phrase!["pass ", ReadAs::Dense, " if this is a dense matrix"],
                ));
            }
            0 => edge.row = value as u32,
            _ => edge.column = value as u32,
        }
        Ok(())
    }

    fn into_matrix(self, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
        let mut edges = Edges::default();
        self.0.into_iter().try_for_each(|edge| edges.push(edge, false, 1))?;
        if options.base.is_none() {
            notes.assume("indices start at 0, as in an edge_index (--base sets this)");
        }
        edges.into_matrix(&Stated { base: Some(0), ..Stated::default() }, options, notes)
    }
}
