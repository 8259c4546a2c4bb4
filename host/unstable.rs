//! What the command, the benchmarks and the tests share with the library.
//!
//! Nothing here is part of the public interface: it may change in any release.

pub use crate::blocking::progress::with_progress;
pub use crate::check::product_error;
pub use crate::cpu::{cache_sizes, with_simd};
pub use crate::io::atomic::write_atomically;
pub use crate::io::dense::read_operand;
pub use crate::io::folder::read_folder;
pub use crate::io::options::adjust;
pub use crate::io::write::{Output, misleading_name};
pub use crate::matrix::check_shapes;
pub use crate::memory::{
    Bytes, advise_huge_pages, ensure as ensure_memory, share_heaps, zeros as dense_zeros,
};
pub use crate::names::{Named, parse as parse_name};
pub use crate::plan::{NO_GPU, time_multiply};
pub use crate::simd::Simd;

/// An error of the given kind, for failures that the command finds itself.
pub fn error(
    kind: crate::ErrorKind,
    cause: impl Into<String>,
    remedy: impl Into<String>,
) -> crate::Error {
    crate::Error::new(kind, cause, remedy)
}

/// Names the file at fault in an error that knows of none.
pub fn in_file(error: crate::Error, file: &std::path::Path) -> crate::Error {
    error.in_file(file)
}

/// The GPU's tile shapes, what they take of a multiprocessor, users' kernels, and the emulator's counts.
#[cfg(feature = "cuda")]
pub mod gpu {
    #[cfg(feature = "cli")]
    pub use crate::bench::kernels::{Manifest, Point, Variant};
    pub use crate::bench::sass::MainLoop;
    pub use crate::cuda::code::{compile_rust, disassemble, entry_ptx};
    pub use crate::cuda::driver::capability_without_context;
    pub use crate::cuda::emulator::{
        allocations_and_waits, set_block_order, stream_operations, take_counters,
    };
    pub use crate::cuda::kernel::{TileShape, capability, tile_shapes};
    pub use crate::cuda::model::{Model, Units, Work};
    pub use crate::cuda::occupancy::Occupancy;
    pub use crate::cuda::search::search_goes_unnoticed;
    pub use crate::cuda::startup::Startup;
}

/// The harness that sets our plans beside NVIDIA's libraries.
pub mod bench {
    pub use crate::bench::{
        Cache, Conditions, CsrAlgorithm, Machine, MainLaunch, Measurement, Method, Problem, Trial,
        Types, is_skip, methods,
    };
}
