//! `.npz` files, which are zip archives of `.npy` arrays: those of `scipy.sparse.save_npz`, and
//! the same arrays or a graph's edges as people save them with `numpy.savez`.

mod arrays;
mod contents;
mod positions;

use ndarray::Array2;
use spblock_core::matrix::MAX_DIMENSION;
use spblock_core::matrix::entries::{Batches, assemble, ensure_assembly, ensure_room};
use spblock_core::{Element, Matrix, Result};

use self::arrays::{Arrays, inconsistent};
use self::contents::{Contents, Storage};
use crate::archive::zip::Zip;
use crate::folder::{Promise, promise};
use crate::notes::Notes;
use crate::npy;
use crate::options::{ReadOptions, TOO_LARGE};
use crate::read_as::ReadAs;
use crate::values::{complex_entries, complex_pattern, complex_refused};

/// Whether the archive is an `.npz` file, and not one of other files.
pub(crate) fn is_held_by(zip: &Zip) -> bool {
    let is_file = |name: &String| promise(name.as_ref()) >= Some(Promise::Table);
    zip.has("format.npy")
        || (zip.names.iter().any(|name| name.ends_with(".npy")) && !zip.names.iter().any(is_file))
}

/// The one array of an archive from `numpy.savez`.
pub(crate) fn read_dense<T: Element>(mut zip: Zip) -> Result<Array2<T>> {
    match &zip.names.clone()[..] {
        [name] if name.ends_with(".npy") => npy::read_dense(zip.member(name)?),
        _ => Err(zip.is_not("one dense array", "save the array alone, with numpy.save")),
    }
}

pub(crate) fn read(mut zip: Zip, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    if let [name] = &zip.names.clone()[..]
        && name != "edge_index.npy"
    {
        return npy::read_sparse(zip.member(name)?, options, notes);
    }
    if let Some(reading) =
        options.read_as.filter(|r| !matches!(r, ReadAs::Edges | ReadAs::EdgeIndex))
    {
        return Err(ReadOptions::cannot_read_as(reading, "an .npz archive of several arrays"));
    }
    options.require_base_zero(".npz")?;
    let (mut arrays, contents) = Contents::of(zip, options, notes)?;
    let Contents { values, stored, .. } = contents;
    let complex =
        values.map_or(Ok(false), |name| arrays.open(name).map(|data| data.is_complex()))?;
    if complex && !options.pattern {
        return Err(complex_refused(true));
    }
    let (rows, cols) = contents.shape.unwrap_or_default();
    let entries = stored.saturating_mul(1 + 2 * u128::from(complex));
    ensure_room(rows as u128, cols as u128, entries, TOO_LARGE)?;
    let (mut batches, shape) = positions(&mut arrays, &contents, notes)?;

    let mut entries = batches.0.iter_mut().flatten();
    let mut parts = Vec::new();
    if let Some(name) = values {
        arrays.open(name)?.for_each_piece(|piece| {
            if complex {
                let values = piece.as_chunks().0.iter().zip(&mut entries);
                let inside = values.filter(|(_, at)| at.row != positions::PADDING);
                parts.push(
                    inside.flat_map(|(&z, at)| complex_entries(at.row, at.column, z)).collect(),
                );
            } else {
                piece.iter().zip(&mut entries).for_each(|(&value, entry)| entry.value = value);
            }
            Ok(())
        })?;
    }
    drop(arrays);
    if complex {
        drop(batches);
        return complex_pattern(shape, parts);
    }
    if contents.storage == Storage::Dia {
        batches
            .0
            .iter_mut()
            .for_each(|batch| batch.retain(|entry| entry.row != positions::PADDING));
    }
    let matrix = assemble(shape, batches.0)?;
    notes.binary_values(&matrix, options);
    Ok(matrix)
}

/// An entry for each stored value, and the shape: the least that holds them, if none is given.
fn positions(
    arrays: &mut Arrays,
    contents: &Contents,
    notes: &mut Notes,
) -> Result<(Batches, (usize, usize))> {
    let (names, stored) = (contents.indices, contents.stored as usize);
    let Some((rows, cols)) = contents.shape else {
        let (batches, rows) = match contents.storage {
            Storage::Coo => (
                positions::coordinates(arrays, names, (MAX_DIMENSION, MAX_DIMENSION), stored)?,
                None,
            ),
            Storage::Csr => {
                let rows = arrays.open(names[0])?.len().saturating_sub(1);
                ensure_room(rows, 0, stored as u128, TOO_LARGE)?;
                let shape = (rows as usize, MAX_DIMENSION);
                (positions::compressed(arrays, names, shape, stored, false)?, Some(shape.0))
            }
            _ => return Err(inconsistent("the array `shape` is missing".into())),
        };
        let largest = batches.0.iter().flatten().map(|entry| entry.row.max(entry.column)).max();
        let side = largest.map_or(0, |index| index as usize + 1).max(rows.unwrap_or(0));
        let (rows, cols) = (rows.unwrap_or(side), side);
        ensure_assembly(rows as u128, cols as u128, stored as u128, TOO_LARGE)?;
        notes.assume(format!(
            "no shape is saved, and the matrix is {rows} x {cols} (--shape sets this)"
        ));
        return Ok((batches, (rows, cols)));
    };
    let batches = match contents.storage {
        Storage::Csr => positions::compressed(arrays, names, (rows, cols), stored, false),
        Storage::Csc => positions::compressed(arrays, names, (cols, rows), stored, true),
        Storage::Coo => positions::coordinates(arrays, names, (rows, cols), stored),
        Storage::Bsr => positions::blocks(arrays, names, (rows, cols), stored),
        Storage::Dia => positions::diagonals(arrays, (rows, cols), stored),
    };
    Ok((batches?, (rows, cols)))
}
