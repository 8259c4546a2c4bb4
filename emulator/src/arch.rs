//! The limits that all devices share. The rest is in the record of the one that is played.

pub use spblock_model::Device as Arch;

pub(crate) const MAX_BLOCK: [u32; 3] = [1024, 1024, 64];
pub(crate) const MAX_GRID: [u32; 3] = [i32::MAX as u32, 65_535, 65_535];
pub(crate) const MAX_THREADS: u32 = 1024;
pub(crate) const MAX_PARAMETER_BYTES: usize = 4096;
/// Shared bytes that a block may use without opting in to more.
pub(crate) const DEFAULT_SHARED: u32 = 48 << 10;
