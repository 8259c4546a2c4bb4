//! What the host and the kernels both read. A change here calls for `cargo xtask ptx`.
//!
//! The kernels have no linker, so kernels-rs compiles these files as its module `shared`.

#![allow(missing_docs, reason = "only our own crates use it")]
#![no_std]

pub mod arguments;
pub mod entries;
pub mod layout;
pub mod range;
