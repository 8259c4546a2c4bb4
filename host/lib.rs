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

// This file is the whole public interface. The crates that it draws on promise nothing.

#[doc(inline)]
pub use spblock_core::format::vbr::{Block, Vbr};
#[doc(inline)]
pub use spblock_core::{
    Choice, Device, Element, Error, ErrorKind, Format, Matrix, PlanOptions, Precision, Result,
    SparseMatrix,
};
#[doc(inline)]
pub use spblock_plan::{CsrIndex, CsrView, Operator, Plan};
pub use {half, ndarray, sprs};

pub mod blocking {
    //! Grouping rows so that nonzeros gather in dense blocks.
    //!
    //! A [`Blocking`] holds the settings, finds a [`Grouping`] of the rows, and measures it.
    //!
    //! ```
    //! use spblock::{blocking::Blocking, sprs::CsMat};
    //!
    //! // a b . .
    //! // . . c .
    //! // . d . .
    //! let a = CsMat::new((3, 4), vec![0, 2, 3, 4], vec![0, 1, 2, 1], vec![1.0; 4]);
    //! let blocking = Blocking::default().width(2);
    //! let grouping = blocking.group(&a)?;
    //! assert_eq!(grouping.ids(), [0, 1, 0]);
    //! assert_eq!(blocking.figures(&a, &grouping)?.stored, 6);
    //! # Ok::<(), spblock::Error>(())
    //! ```

    #[doc(inline)]
    pub use spblock_core::blocking::{
        Algorithm, Blocking, Candidate, ColumnPartition, CurvePoint, Figures, Grouping, Merge,
        Similarity,
    };
}

#[cfg(feature = "cuda")]
pub mod cuda {
    //! The GPU back end, and products of matrices that are already on the device.
    //!
    //! A [`Plan`](spblock_plan::Plan) on a GPU multiplies host arrays like any other. To leave out the
    //! copies, make a [`Workspace`] once and call
    //! [`multiply_on_device`](spblock_plan::Plan::multiply_on_device) with [`cust`] buffers.
    //!
    //! # Range
    //!
    //! Nothing looks at a B on the device that tensor cores take unscaled: one in f16 or bf16, or
    //! under the precision tf32. The error bound then holds unless a row of B that matters has only
    //! subnormal entries, or in bf16 and tf32 any above 10³³.
    //! Entries of A below 2⁻²⁸ of their row's largest keep fewer digits in f16, which shows only where
    //! the larger ones meet rows of zeros in B.

    pub use cust;
    #[doc(inline)]
    pub use spblock_cuda::Workspace;
}

pub mod generate {
    //! Seeded test matrices. Each depends on its arguments alone, not on the machine or the threads.

    #[doc(inline)]
    pub use spblock_core::generate::{Spec, dense, scramble_rows};
}

pub mod io {
    //! Reading and writing matrices and groups.
    //!
    //! Sparse matrices are read from Matrix Market, edge lists, NumPy's and SciPy's files, and the
    //! formats of [`ReadAs`]. The format is told from the content, and a file that could be read in two
    //! ways is refused. gzip, bzip2, tar and zip are opened on the way, and the path `-` is standard
    //! input. Duplicates are summed, then zeros are dropped.

    #[doc(inline)]
    pub use spblock_io::{
        Loaded, ReadAs, ReadOptions, read_dense, read_groups, read_matrix, write_dense,
        write_groups, write_matrix,
    };
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/tuning.md")]
struct Tuning;
