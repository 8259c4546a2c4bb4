//! Runs PTX on the CPU, behind the CUDA driver's C interface, and fails on whatever a device
//! would only sometimes forgive.
//!
//! Text flows through `ptx` (syntax), `decode` (names and control flow) and `ops` (one closure an
//! instruction) into a [`Kernel`]. `machine` steps it 32 lanes at a time over the checked
//! `memory`, and may leave a [`Trace`] for the `caches`. [`driver`] puts the C interface on top.

#![cfg(target_os = "linux")]

mod arch;
mod caches;
mod counters;
mod decode;
pub mod driver;
mod error;
mod machine;
mod memory;
mod ops;
mod ptx;

pub use arch::Arch;
pub use caches::{Replayed, Start, Trace, Traffic, replay};
pub use counters::Counters;
pub use decode::{Kernel, Module};
pub use error::{Error, Status};
pub use machine::{Allowed, Launch, Order, Report};
pub use memory::Memory;
