//! What every other crate of spblock stands on. Only what the crate `spblock` exports is stable.
//!
//! In the order of the data: a [`matrix`] is checked, [`blocking`] groups its rows, [`format`](mod@format) finds
//! the blocks that this makes, and a [`backend`] packs and multiplies them.

pub mod backend;
pub mod blocking;
pub mod check;
pub mod element;
mod error;
pub mod format;
pub mod generate;
pub mod matrix;
pub mod memory;
pub mod names;
pub mod phrase;
mod precision;
pub mod simd;
pub mod vectorise;

pub use backend::{Choice, Device, Format, PlanOptions};
pub use element::Element;
pub use error::{Error, ErrorKind, Result};
pub use matrix::{Matrix, SparseMatrix};
pub use precision::Precision;
