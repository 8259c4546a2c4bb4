//! The GPU back end.
//!
//! A matrix takes five steps to the tensor cores:
//!
//! | Step | Where |
//! |---|---|
//! | The matrix, checked | `spblock_core::matrix` |
//! | Its rows in groups, by 1-SA or as windows | `spblock_core::blocking` |
//! | The nonzero blocks, or the vectors, of each group | `spblock_core::format` |
//! | Those blocks packed as a kernel reads them | `pack`, and then `resident` on the device |
//! | The kernel | `launch` enqueues it; [`kernel`] describes each of kernels-rs to the host |
//!
//! `choose` tries each format and tile shape, and settles on a `recipe`. `load` and `locality`
//! foresee the work of each, from which `schedule` estimates its time.
//! [`engine`] multiplies host arrays, and [`buffers`] those on the device.

#![allow(missing_docs, reason = "only our own crates use it")]

pub mod buffers;
mod choose;
pub mod code;
pub mod driver;
pub mod emulator;
pub mod engine;
mod fault;
pub mod kernel;
mod launch;
mod libcuda;
mod load;
mod locality;
pub mod module;
pub mod occupancy;
mod order;
mod outcome;
mod pack;
mod recipe;
mod refill;
mod resident;
pub mod scaling;
mod schedule;
mod sddmm;
mod search;
pub mod startup;
pub mod timing;
pub mod workspace;

pub use choose::estimate_seconds;
pub use engine::{engine, is_suitable};
pub use resident::Resident;
pub use workspace::Workspace;

/// The content of `cell`, which `make` gives if there is none yet.
fn lazily<V>(
    cell: &std::sync::OnceLock<V>,
    make: impl FnOnce() -> spblock_core::Result<V>,
) -> spblock_core::Result<&V> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
