//! From Rust kernels to PTX, for the build of ptx/, for `cargo xtask` and for a running program.

#![allow(missing_docs, reason = "only our own crates use it")]

pub mod cache;
pub mod compiler;
pub mod flags;
pub mod kernels;
pub mod nvidia;
pub mod ptx;
pub mod sources;
pub mod table;
#[cfg(test)]
mod tests;
pub mod user;

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

/// The result of a step that can fail.
pub type Result<T> = std::result::Result<T, Failure>;

/// What went wrong, and what to do about it.
#[derive(Debug)]
pub struct Failure {
    pub blame: Blame,
    pub file: Option<PathBuf>,
    pub cause: String,
    pub remedy: String,
}

/// What is at fault in a [`Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blame {
    /// The text of a kernel.
    Source,
    /// A tool that is missing or does not start.
    Tool,
    /// A file that cannot be read or written.
    File,
}

impl Failure {
    fn new(blame: Blame, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { blame, file: None, cause: cause.into(), remedy: remedy.into() }
    }

    fn in_file(self, file: &Path) -> Self {
        Self { file: self.file.or(Some(file.into())), ..self }
    }

    /// For `map_err` after an operation on `file`.
    fn on(file: &Path) -> impl Fn(io::Error) -> Self {
        |error| {
            let remedy = "check the path and its permissions";
            Self::new(Blame::File, error.to_string(), remedy).in_file(file)
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.file {
            write!(f, "{}: ", file.display())?;
        }
        write!(f, "{}; {}", self.cause, self.remedy)
    }
}

impl std::error::Error for Failure {}

/// The text of `file`, with Unix line endings.
pub fn read(file: &Path) -> Result<String> {
    Ok(fs::read_to_string(file).map_err(Failure::on(file))?.replace('\r', ""))
}
