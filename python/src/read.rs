//! Reading a sparse matrix from a file.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use spblock::io::ReadOptions;

use crate::errors::{Raise, with_keywords};
use crate::threads::Threads;

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

/// The shape, the CSR arrays in SciPy's order, and the warnings.
type Loaded<'py> =
    ((usize, usize), (Vector<'py, f64>, Vector<'py, u32>, Vector<'py, usize>), Vec<String>);

#[pyfunction]
pub fn read<'py>(
    py: Python<'py>,
    path: PathBuf,
    pattern: bool,
    symmetrize: bool,
    read_as: Option<&str>,
    base: Option<usize>,
    shape: Option<(usize, usize)>,
) -> PyResult<Loaded<'py>> {
    let mut options = ReadOptions::default().pattern(pattern).symmetrize(symmetrize);
    if let Some(reading) = read_as {
        options = options.read_as(reading.parse().raise()?);
    }
    if let Some(base) = base {
        options = options.base(base);
    }
    if let Some((rows, cols)) = shape {
        options = options.shape(rows, cols);
    }
    let threads = Threads::choose(py, None, usize::MAX);
    let loaded = py.detach(|| threads.run(|| options.read(path))).raise()?;
    let (shape, warnings) =
        (loaded.matrix.shape(), loaded.doubts().iter().map(with_keywords).collect());
    let (offsets, columns, values) = loaded.matrix.into_raw_storage();
    let arrays = (values.into_pyarray(py), columns.into_pyarray(py), offsets.into_pyarray(py));
    Ok((shape, arrays, warnings))
}
