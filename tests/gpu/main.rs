//! The GPU back end, on whatever driver is loaded: a device's or the emulator.

mod buffers;
mod choices;
#[cfg(feature = "cli")]
mod command;
#[path = "../common/mod.rs"]
mod common;
mod counts;
#[cfg(all(feature = "cli", target_os = "linux"))]
mod driver;
mod entries;
#[cfg(feature = "cli")]
mod estimates;
mod launches;
mod limits;
mod numbers;
mod products;
mod rounding;
mod storage;
mod support;
mod toolchain;
