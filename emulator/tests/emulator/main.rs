//! The emulator against other compilers' kernels, hand-worked results and deliberate faults.

#![cfg(target_os = "linux")]

mod arithmetic;
mod barriers;
mod caches;
mod calls;
mod control;
mod counters;
mod driver;
mod faults;
mod functions;
mod global_races;
mod graphs;
mod harness;
mod loading;
mod matrices;
mod races;
mod reference;
mod signals;
mod spmm;
mod tensor_cores;
mod waits;
