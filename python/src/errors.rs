//! The library's errors as Python's exceptions.

use pyo3::exceptions::{
    PyFileNotFoundError, PyMemoryError, PyOSError, PyRuntimeError, PyValueError,
};
use pyo3::prelude::*;
use spblock::{Error, ErrorKind};
use spblock_core::backend::range::Flaw;
use spblock_core::phrase::{Phrase, Setting};

pub trait Raise<T> {
    /// Turns an error into the exception for its kind, with the same message.
    fn raise(self) -> PyResult<T>;
}

impl<T> Raise<T> for spblock::Result<T> {
    fn raise(self) -> PyResult<T> {
        self.map_err(exception)
    }
}

/// "overflow" or "underflow" if a product has left its type's range. NumPy warns of that, and
/// mixed-precision training looks for the infinities, so the result must still be returned.
pub fn warning(outcome: spblock::Result<()>) -> PyResult<Option<&'static str>> {
    match outcome.as_ref().err().and_then(Error::flaw) {
        Some(Flaw::Overflow) => Ok(Some("overflow")),
        Some(Flaw::Underflow) => Ok(Some("underflow")),
        None => outcome.map(|()| None).raise(),
    }
}

/// The text, with the options that it names as Python's keywords.
pub fn with_keywords(text: &Phrase) -> String {
    let keyword = |name: &str| name.replace('-', "_");
    text.spelled(|setting| match setting {
        Setting::Named(name) => format!("`{}`", keyword(name)),
        Setting::On(name) => format!("{}=True", keyword(name)),
        Setting::Choice(name, value) => format!("{}=\"{value}\"", keyword(name)),
        Setting::Number(name, value) => format!("{}={value}", keyword(name)),
        Setting::Sizes(name, rows, cols) => format!("{}=({rows}, {cols})", keyword(name)),
    })
}

fn exception(error: Error) -> PyErr {
    let message = with_keywords(&error.message());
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
