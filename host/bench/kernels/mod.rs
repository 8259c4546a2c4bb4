//! Users' own kernels as contestants. docs/own-kernels.md is their manual.
//!
//! A [`Manifest`] says how to call a kernel. Each [`Point`] of its sweep gives every parameter a
//! value, and with the PTX for that point makes a [`Variant`], which can be measured.

mod argument;
mod call;
mod command;
mod cuda_source;
mod document;
mod expression;
mod launch;
mod layout;
mod manifest;
mod operands;
mod prepare;
mod scope;
mod shape;
mod signature;
mod sweep;
mod variant;

pub use launch::Terms;
pub use manifest::Manifest;
pub use sweep::Point;
pub use variant::{Code, Variant};

use spblock_core::{Error, ErrorKind};

/// Something read from a manifest, and the line that it stands on.
#[derive(Clone, Debug)]
struct Located<T> {
    value: T,
    line: u64,
}

impl<T> Located<T> {
    /// An error that blames this line.
    fn fault(&self, cause: impl Into<String>, remedy: impl Into<String>) -> Error {
        Error::new(ErrorKind::Malformed, cause, remedy).at_line(self.line)
    }

    fn with<U>(&self, value: U) -> Located<U> {
        Located { value, line: self.line }
    }
}
