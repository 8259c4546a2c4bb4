//! The library's errors as Python's exceptions.

use pyo3::exceptions::{
    PyFileNotFoundError, PyMemoryError, PyOSError, PyRuntimeError, PyValueError,
};
use pyo3::prelude::*;
use spblock::{Error, ErrorKind};

pub trait Raise<T> {
    /// Turns an error into the exception for its kind, with the same message.
    fn raise(self) -> PyResult<T>;
}

impl<T> Raise<T> for spblock::Result<T> {
    fn raise(self) -> PyResult<T> {
        self.map_err(exception)
    }
}

/// The text of a warning if a product has overflowed or underflowed. NumPy warns of that, and
/// mixed-precision training looks for the infinities, so the result must still be returned.
pub fn warning(outcome: spblock::Result<()>) -> PyResult<Option<String>> {
    match outcome {
        Err(error) if error.has_result() => Ok(Some(error.to_string())),
        outcome => outcome.map(|()| None).raise(),
    }
}

fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    let is_missing = || error.file().is_some_and(|file| matches!(file.try_exists(), Ok(false)));
    match error.kind() {
        ErrorKind::Io if is_missing() => PyFileNotFoundError::new_err(message),
        ErrorKind::Io => PyOSError::new_err(message),
        ErrorKind::Memory => PyMemoryError::new_err(message),
        ErrorKind::Device => PyRuntimeError::new_err(message),
        _ if error.lacks_gpu() => PyRuntimeError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}
