//! The GPU back end, and products of matrices that are already on the device.
//!
//! A [`Plan`](crate::Plan) on a GPU multiplies host arrays like any other. To leave out the
//! copies, make a [`Workspace`] once and call
//! [`multiply_on_device`](crate::Plan::multiply_on_device) with [`cust`] buffers.
//!
//! # Range
//!
//! Nothing looks at a B on the device that tensor cores take unscaled: one in f16 or bf16, or
//! under the precision tf32. The error bound then holds unless a row of B that matters has only
//! subnormal entries, or in bf16 and tf32 any above 10³³.
//! Entries of A below 2⁻²⁸ of their row's largest keep fewer digits in f16, which shows only where
//! the larger ones meet rows of zeros in B.

// At plan time `choose` settles on a `recipe`, by the `model`'s estimate of each `schedule`. `pack`
// lays A out for a `kernel`, and `resident` holds the result on the device. `launch` enqueues a
// product; `engine` and `buffers` call it.

pub(crate) mod buffers;
mod choose;
pub(crate) mod code;
pub(crate) mod driver;
pub(crate) mod emulator;
pub(crate) mod engine;
mod fault;
pub(crate) mod kernel;
mod launch;
mod libcuda;
pub(crate) mod model;
pub(crate) mod module;
pub(crate) mod occupancy;
mod order;
mod outcome;
mod pack;
mod recipe;
mod refill;
mod resident;
pub(crate) mod scaling;
mod schedule;
mod sddmm;
pub(crate) mod search;
#[allow(dead_code, reason = "the kernels use the rest")]
mod shared;
pub(crate) mod startup;
pub(crate) mod timing;
#[allow(dead_code, reason = "build.rs and xtask use the rest")]
#[path = "../../build/mod.rs"]
pub(crate) mod toolchain;
mod workspace;

pub use cust;
pub(crate) use engine::{engine, is_suitable};
pub(crate) use resident::Resident;
pub use workspace::Workspace;

/// The content of `cell`, which `make` gives if there is none yet.
fn lazily<V>(
    cell: &std::sync::OnceLock<V>,
    make: impl FnOnce() -> crate::Result<V>,
) -> crate::Result<&V> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
