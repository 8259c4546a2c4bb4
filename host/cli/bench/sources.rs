//! The matrices of a run.

use std::path::PathBuf;

use spblock::Result;
use spblock::io::ReadOptions;

use super::row::Row;
use crate::args::{Operand, Reading};

/// A matrix to be read, with the flags that its list or its folder's index gives it.
pub struct Source {
    pub path: PathBuf,
    pub name: String,
    options: Option<ReadOptions>,
    /// The matrix, if it has been read for users' kernels and is not to be read again.
    pub kept: Option<Result<Operand>>,
    /// For each N, the rows of users' kernels.
    pub own: Vec<Vec<Row>>,
}

impl Source {
    /// The arguments, with each folder and list replaced by its matrices. Each is called by its
    /// file's name, or by its whole path if another has that name too.
    pub fn all(arguments: &[PathBuf]) -> Result<Vec<Self>> {
        let mut listed = Vec::new();
        for argument in arguments {
            listed.extend(spblock_io::expand(argument)?);
        }
        let source = |(path, options): &(PathBuf, Option<ReadOptions>)| {
            let is_twin = |other: &PathBuf| other != path && other.file_name() == path.file_name();
            let name = match listed.iter().any(|(other, _)| is_twin(other)) {
                true => path.display().to_string(),
                false => Operand::name_of(path),
            };
            Self { path: path.clone(), name, options: options.clone(), kept: None, own: Vec::new() }
        };
        Ok(listed.iter().map(source).collect())
    }

    pub fn load(&self, reading: &Reading) -> Result<Operand> {
        let mut operand = reading.load_listed(&self.path, self.options.as_ref())?;
        if self.name != Operand::name_of(&self.path) {
            operand.name = self.name.clone();
        }
        Ok(operand)
    }
}
