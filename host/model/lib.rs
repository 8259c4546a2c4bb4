//! An estimate of how long a launch takes on a GPU. docs/estimate.md has the method and its errors.
//!
//! The emulator counts the [`Work`] of any kernel, and the planner foresees that of ours. Both turn
//! it into an [`Estimate`] with the record of a [`Device`].

mod device;
mod estimate;
mod occupancy;
mod work;

pub use device::{Device, Latencies, Limits, Rates};
pub use estimate::{Bound, Estimate, USABLE_L2};
pub use occupancy::Resources;
pub use work::{Chain, Straggler, Units, Work};
