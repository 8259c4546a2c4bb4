//! The parameters of the kernels that work on the entries of A: `refill` and `sddmm`.
//!
//! An *entry* is a nonzero as the caller lists it, and a *place* is its index in CSR order.

use super::arguments::{Dense, Global};

/// Threads in a block of these kernels.
pub const THREADS: u32 = 256;
/// Lanes that share a short row in `refill`, or a batch of places in `sddmm`.
pub const LANES: u32 = 8;
/// The places in such a batch.
pub const BATCH: u32 = 4;

/// Which entries each place holds.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Order {
    /// The entries, place by place. Null if entry i has place i.
    pub entries: Global<u32>,
    /// Where each place starts among them, and the end of the last. Null if each has one.
    pub starts: Global<u32>,
}

/// The parameter of `refill`, for values of the type `T`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Refill<T> {
    pub values: Global<T>,
    pub order: Order,
    /// First the long rows, which take a block each, and then the others.
    pub rows: Global<RefilledRow>,
    /// For each row, the address of the exponent in its destination.
    pub exponents: Global<u64>,
    /// For each place, the address of its packed value.
    pub addresses: Global<u64>,
    pub long_rows: u32,
    pub row_count: u32,
    /// Scaling brings a row's largest magnitude to this power of two.
    pub top: i32,
}

#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct RefilledRow {
    pub first_place: u32,
    pub count: u32,
    /// 1 if its values are rounded for tensor cores, and 0 if they stay as wide as the sums.
    pub rounded: u32,
    pub unused: u32,
}

/// The parameter of the `sddmm` kernels, whose results have the type `T`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Sampling<T> {
    pub x: Dense,
    pub y: Dense,
    pub dots: Global<T>,
    pub order: Order,
    /// On CUDA cores, the row and the column of each place. On tensor cores, each [`Patch`].
    pub pattern: u64,
    /// Of places, or of patches.
    pub count: u32,
    pub n: u32,
}

/// Up to 32 vectors of a window of up to 16 rows: what a warp of `sddmm_mma` computes.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Patch {
    pub rows: [PatchRow; 16],
    /// The column of vector `8 * j + i`, plus one, is at `[i][j]`. Zero stands for none.
    pub columns: [[u32; 4]; 8],
}

#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub struct PatchRow {
    /// The row of A.
    pub row: u32,
    /// A bit for each vector in which the row has a nonzero.
    pub vectors: u32,
    /// The place of the first of those; the others follow it.
    pub first_place: u32,
    pub unused: u32,
}
