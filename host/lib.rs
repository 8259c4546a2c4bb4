//! Sparse times dense matrix products, C = A·B, on hardware made for dense blocks.
//!
//! A [`Plan`] groups the similar rows of A once, stores the blocks that this makes, and then
//! multiplies on the CPU's vector units or, with the feature `cuda`, on tensor cores. A is any
//! [`sprs`] matrix; B and C are [`ndarray`] views.
//!
//! ```
//! use spblock::{Plan, PlanOptions, ndarray::array, sprs::CsMat};
//!
//! let a = CsMat::new((2, 3), vec![0, 2, 3], vec![0, 2, 1], vec![1.0, 2.0, 3.0]);
//! let b = array![[1.0_f32, 0.0], [0.0, 1.0], [1.0, 1.0]];
//! let plan = Plan::new(&a, &PlanOptions::default())?;
//! assert_eq!(plan.multiply(b.view())?, array![[3.0, 2.0], [0.0, 3.0]]);
//! # Ok::<(), spblock::Error>(())
//! ```
//!
//! A [`CsrView`] multiplies borrowed arrays with no plan. An [`Operator`] adds to a plan the
//! transpose, new values and their gradient.
//!
//! [`io`] reads and writes matrices, [`generate`] makes random ones, and [`blocking`] gives the
//! groups by themselves.
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `cli` | on | The `spblock` command. Libraries should turn it off. |
//! | `cuda` | off | The GPU back end, for plans with [`Device::Cuda`] or [`Device::Auto`]. On Linux a program starts without NVIDIA's driver, and [`Device::Auto`] then takes the CPU. |
//!
//! The GPU code has been assembled by ptxas and run on an emulator, and never on a device.

mod backend;
mod bench;
pub mod blocking;
mod check;
mod cpu;
#[cfg(feature = "cuda")]
pub mod cuda;
mod element;
mod error;
mod format;
pub mod generate;
pub mod io;
mod matrix;
mod memory;
mod names;
mod plan;
mod precision;
mod simd;
#[doc(hidden)]
pub mod unstable;
mod vectorise;

pub use backend::{Choice, Device, Format, PlanOptions};
pub use element::Element;
pub use error::{Error, ErrorKind, Result};
pub use format::vbr::{Block, Vbr};
pub use matrix::{Matrix, SparseMatrix};
pub use plan::{CsrIndex, CsrView, Operator, Plan};
pub use precision::Precision;
pub use {half, ndarray, sprs};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
