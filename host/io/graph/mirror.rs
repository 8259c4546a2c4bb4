//! Mirrors: the mirror of the entry in row i and column j is in row j and column i.

use rayon::prelude::*;
use spblock_core::matrix::entries::{Batches, assemble, ensure_room};
use spblock_core::matrix::for_each_entry;
use spblock_core::phrase;
use spblock_core::phrase::Phrase;
use spblock_core::{Error, ErrorKind, Matrix, Result, memory};

use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::read_as::ReadAs;
use crate::settings::{PATTERN, SHAPE, SYMMETRIZE};
use crate::source::malformed;

/// Adds the mirror of each entry whose mirror is absent.
pub(crate) fn symmetrized(matrix: &Matrix) -> Result<Matrix> {
    let remedy = phrase!["leave out ", SYMMETRIZE];
    let mut batches = room_for_mirrors(matrix, remedy.clone(), remedy)?;
    for_each_entry(matrix, |row, column, value| {
        batches.push(row, column, value);
        if matrix.get(column, row).is_none() {
            batches.push(column, row, value);
        }
    });
    assemble(matrix.shape(), batches.0)
}

/// The entries of the undirected graph whose edges are `listed`, and how many pairs of nodes they
/// join. A pair that is listed both ways is one edge, unless edges may be `parallel`.
pub(super) fn undirected(
    listed: &Matrix,
    parallel: bool,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<(Batches, u64)> {
    let remedy =
        phrase!["leave out ", SHAPE, ", or pass ", ReadAs::Edges, " to take the edges as directed"];
    let mut batches = room_for_mirrors(listed, remedy, memory::SMALLER_MATRIX.into())?;
    let (mut above, mut below) = (false, false);
    for_each_entry(listed, |row, column, _| {
        (above, below) = (above || row < column, below || row > column);
    });
    let (mut both_ways, mut conflict) = (0, None);
    for_each_entry(listed, |row, column, value| {
        batches.push(row, column, value);
        if row == column {
            return;
        }
        let mirror = if above && below { listed.get(column, row) } else { None };
        both_ways += u64::from(mirror.is_some() && row < column);
        match mirror.filter(|_| !parallel) {
            None => batches.push(column, row, value),
            Some(&other) if same(other, value) || options.pattern => {}
            Some(&other) => conflict = conflict.or(Some((row + 1, column + 1, value, other))),
        }
    });
    if let Some((row, column, value, other)) = conflict {
        let cause = format!(
            "the graph is undirected, but the edge between nodes {row} and {column} (from 1) has \
             the weight {value:?} one way and {other:?} the other"
        );
        let remedy = phrase![
            "list it once, or pass ",
            PATTERN,
            " to ignore the weights, or ",
            ReadAs::Edges,
            " to take the edges as directed"
        ];
        return Err(malformed(cause, remedy));
    }
    if both_ways > 0 && !parallel {
        notes.assume(format!("the {both_ways} edges that are listed both ways count once"));
    }
    Ok((batches, listed.nnz() as u64 - both_ways))
}

/// The first position of a square matrix whose mirror is absent or has another value.
pub(crate) fn first_asymmetry(matrix: &Matrix) -> Option<(usize, usize)> {
    (0..matrix.rows()).into_par_iter().find_map_first(|row| {
        let entries = matrix.outer_view(row)?;
        let is_mirrored = |column, value| matrix.get(column, row).is_some_and(|&x| same(x, value));
        let (column, _) = entries.iter().find(|&(column, &value)| !is_mirrored(column, value))?;
        Some((row, column))
    })
}

fn same(left: f64, right: f64) -> bool {
    left == right || (left.is_nan() && right.is_nan())
}

fn room_for_mirrors(matrix: &Matrix, if_oblong: Phrase, if_large: Phrase) -> Result<Batches> {
    let (rows, cols) = matrix.shape();
    if rows != cols {
        let cause = format!("a {rows} x {cols} matrix is not square, so it cannot be symmetric");
        return Err(Error::new(ErrorKind::Shape, cause, if_oblong));
    }
    ensure_room(rows as u128, cols as u128, 2 * matrix.nnz() as u128, if_large)?;
    Ok(Batches::default())
}
