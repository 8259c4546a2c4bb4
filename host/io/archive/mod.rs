//! Archives of files, of which one is the matrix. Nothing is unpacked to disk.

mod members;
pub(crate) mod tar;
pub(crate) mod zip;
