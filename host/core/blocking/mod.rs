//! Grouping rows so that nonzeros gather in dense blocks.

mod curve;
mod figures;
mod grouping;
mod lists;
pub mod locality;
mod options;
mod partition;
pub mod progress;
pub mod sample;
mod search;
pub mod windows;

pub use curve::CurvePoint;
pub use figures::Figures;
pub use grouping::Grouping;
use options::Condition;
pub use options::{Algorithm, Blocking, Candidate, Merge, Similarity};
pub use partition::ColumnPartition;
pub use windows::MAX_HEIGHT;
