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

mod curve;
mod figures;
mod grouping;
mod lists;
pub(crate) mod locality;
mod options;
mod partition;
pub(crate) mod progress;
pub(crate) mod sample;
mod search;
pub(crate) mod windows;

pub use curve::CurvePoint;
pub use figures::Figures;
pub use grouping::Grouping;
use options::Condition;
pub use options::{Algorithm, Blocking, Candidate, Merge, Similarity};
pub use partition::ColumnPartition;
pub(crate) use windows::MAX_HEIGHT;
