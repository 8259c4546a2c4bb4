//! Reading and writing matrices and groups.
//!
//! `recognise` tells a text format from the content, and each format has a module of its own.

mod adjacency;
mod archive;
mod atomic;
mod dense;
mod dimacs;
mod edge_index;
mod edges;
mod encoding;
mod fields;
mod folder;
mod graph;
mod groups;
mod libsvm;
mod list;
mod market;
mod metis;
mod notes;
mod npy;
mod npz;
mod numbers;
mod octave;
mod options;
mod pajek;
mod petsc;
mod raw;
mod read_as;
mod recognise;
mod sample;
mod settings;
mod smtx;
mod source;
mod table;
mod text;
mod values;
mod write;

use std::path::Path;

use spblock_core::blocking::Grouping;
use spblock_core::{Matrix, Result};

pub use self::atomic::write_atomically;
pub use self::dense::{read_dense, read_operand};
pub use self::folder::read_folder;
pub use self::list::{Listed, SUITESPARSE, expand, is_remote, list_file};
pub use self::options::{Loaded, ReadOptions, adjust};
pub use self::raw::RawArray;
pub use self::read_as::ReadAs;
pub use self::write::{Output, misleading_name, write_dense, write_groups, write_matrix};

/// Reads a sparse matrix. [`ReadOptions`] has the options, and reports assumptions and warnings.
/// Having no way to warn, this refuses a diagonal entry in a skew-symmetric file.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<Matrix> {
    Ok(ReadOptions { unattended: true, ..ReadOptions::default() }.read(path)?.matrix)
}

/// Reads the groups of a matrix with `rows` rows: one id a line, where any integers serve as ids.
pub fn read_groups(path: impl AsRef<Path>, rows: usize) -> Result<Grouping> {
    source::with_path(path.as_ref(), |source, _| groups::read(source, rows))
}
