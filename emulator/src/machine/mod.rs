//! Runs kernels: a grid over host threads, a block warp by warp, a warp 32 lanes at a time.

mod barrier;
mod block;
pub mod latency;
mod launch;
mod limits;
mod order;
pub mod registers;
mod runner;
mod signals;
mod turnstile;
pub mod vector;
mod warp;

pub use barrier::{Barrier, Reduction};
pub use block::Block;
pub use launch::{Allowed, Launch, Report};
pub use order::Order;
pub use runner::unflatten;
pub use turnstile::Place;
pub use warp::Warp;
