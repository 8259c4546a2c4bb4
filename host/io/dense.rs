//! Reading a dense matrix, of whichever format.

use std::path::Path;

use ndarray::Array2;
use spblock_core::{Element, Error, ErrorKind, Result};

use crate::archive::zip::Zip;
use crate::notes::Notes;
use crate::sample::Sample;
use crate::source::{self, Content, Source};
use crate::text::Text;
use crate::{market, npy, npz, octave, table};

/// Reads a dense matrix, in row-major order, from `.npy`, Matrix Market or a table of text. A
/// vector is one column. A table may have a header and a column of row labels, as pandas writes.
///
/// A finite value that is too large for `T` is an error, and so is a row whose values are all too
/// small.
pub fn read_dense<T: Element>(path: impl AsRef<Path>) -> Result<Array2<T>> {
    source::with_path(path.as_ref(), |source, _| read(source, None, &mut Notes::default()))
}

/// As [`read_dense`], with any warnings. Knowing how many `rows` there should be settles whether a
/// first line of numbers is a header.
pub fn read_operand<T: Element>(path: &Path, rows: usize) -> Result<(Array2<T>, Vec<String>)> {
    source::with_path(path, |source, name| {
        let mut notes = Notes::default();
        let dense = read(source, Some(rows), &mut notes)?;
        Ok((
            dense,
            notes.warnings.into_iter().map(|doubt| doubt.in_file(name).to_string()).collect(),
        ))
    })
}

fn read<T: Element>(source: Source, rows: Option<usize>, notes: &mut Notes) -> Result<Array2<T>> {
    match source.content {
        Content::Npy => npy::read_dense(source.stream),
        Content::Zip => npz::read_dense(Zip::load(source.stream)?),
        Content::Tar => {
            let remedy = "unpack it with `tar -xf` and name the dense matrix inside";
            Err(Error::new(ErrorKind::Unsupported, "the file is a tar archive", remedy))
        }
        Content::Text => {
            let mut text = Text::new(source)?;
            if market::is_next(&mut text)? {
                return market::read_dense(&mut text);
            }
            let sample = Sample::of(&mut text)?;
            let stated =
                octave::is_shown_by(&sample).then(|| octave::table_shape(&sample)).transpose()?;
            let dense = table::read_dense(&mut text, &sample, rows, notes)?;
            stated.map_or(Ok(()), |stated| octave::hold_to(stated, dense.dim()))?;
            Ok(dense)
        }
    }
}
