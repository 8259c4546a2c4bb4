//! What the caches of a device would make of a product's accesses to global memory.
//!
//! The emulator runs one block after another, and a device runs hundreds side by side. So a launch
//! only leaves a [`Trace`]. Later, `timeline` gives each block an SM and a start, and [`replay`]
//! sends the accesses through `sectored` caches in that order. One trace serves any device.

mod replay;
mod sectored;
mod timeline;
mod trace;
mod tracer;

pub use replay::{Replayed, Start, Traffic, replay};
pub use trace::{Route, Trace};
pub(crate) use tracer::Tracer;
