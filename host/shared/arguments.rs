//! The kernels' parameters, and the records that they point to.
//!
//! A *step* is what a kernel multiplies at a time, and a *task* is a run of steps that add to the
//! same rows of C. The glossary in docs/architecture.md has the other words.

use core::marker::PhantomData;

use super::layout::CHUNK;
use super::range::{Limits, Magnitudes};

/// The address of a `T` in the device's global memory.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Global<T>(pub u64, PhantomData<T>);

impl<T> Global<T> {
    pub const fn at(address: u64) -> Self {
        Self(address, PhantomData)
    }
}

/// A row-major matrix in global memory.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Dense {
    pub address: u64,
    /// Bytes from one row to the next.
    pub pitch: u64,
    /// The leading columns that can be moved in aligned chunks of 16 bytes. Zero if the rows are
    /// not aligned, or if the pitch does not fit 32 bits.
    pub chunked_columns: u32,
}

impl Dense {
    /// A matrix of `n` columns of `entry_bytes` each.
    pub fn new(address: u64, pitch: u64, n: u32, entry_bytes: u32) -> Self {
        let chunked = (address | pitch).is_multiple_of(CHUNK.into()) && pitch <= u32::MAX.into();
        let chunked_columns = if chunked { n - n % (CHUNK / entry_bytes) } else { 0 };
        Self { address, pitch, chunked_columns }
    }
}

/// The start of a task's record. A copy of the task's last step follows it, and is multiplied
/// first: so one load gives the addresses in B, and a second the operands.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct Task {
    /// The index of the first step.
    pub first: u32,
    /// The number of steps.
    pub count: u32,
    /// How many neighbouring tasks add their sums through shared memory, this one included. It is
    /// a power of two, and the first of them has an index that it divides.
    pub team: u32,
    pub unused: u32,
}

/// Where one row of a team's sums goes.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Destination {
    /// A row of C, [`Self::PARTIAL`] plus a row of the partial sums, or [`Self::NOWHERE`]'s.
    pub row: u32,
    /// For a row of C, the power of two that undoes the scaling of A's row. For a row of partial
    /// sums, the index of its [`Join`].
    pub detail: i32,
}

impl Destination {
    pub const PARTIAL: u32 = 1 << 31;
    pub const NOWHERE: Self = Self { row: u32::MAX, detail: 0 };
}

/// Consecutive rows of partial sums that belong to one row of C. Whoever writes the last of them
/// adds them up, in their order.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct Join {
    pub first: u32,
    pub count: u32,
    pub destination: Destination,
}

/// The parameter of every kernel that multiplies. Sums have the type `T`.
///
/// The grid has one dimension: the blocks on tensor cores, then those on CUDA cores.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Product<T> {
    pub on_tensor_cores: Part,
    pub on_cuda_cores: Part,
    pub b: Input,
    pub output: Output<T>,
}

/// The parameter of the kernels that round a B in f32 themselves. The grid starts with some
/// blocks that measure B, so that those do not hold up its end.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct MeasuredProduct<T> {
    /// It has no rows on CUDA cores.
    pub product: Product<T>,
    /// Its target is not written.
    pub measuring: Conversion,
}

/// The rows of A that one kernel multiplies.
///
/// Its blocks cover one *panel* of the columns of B, then the next, which keeps a panel in the L2
/// cache while it is in use.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Part {
    /// Each [`Task`] with its last step, in words.
    pub tasks: Global<u32>,
    /// For each task, as many as the kernel's tile is high.
    pub destinations: Global<Destination>,
    /// In the kernel's own form, as are the values.
    pub steps: Global<u32>,
    pub values: u64,
    pub task_count: u32,
    /// For all panels together.
    pub blocks: u32,
    pub blocks_per_panel: Divisor,
    /// On CUDA cores, two to this power of lanes share a task.
    pub lanes_log2: u32,
}

/// A positive number below 2³¹ with its reciprocal, since a GPU has no instruction that divides.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Divisor {
    value: u32,
    reciprocal: u32,
    shift: u32,
}

impl Divisor {
    #[inline]
    pub const fn new(value: u32) -> Self {
        let shift = 31 + value.next_power_of_two().ilog2();
        Self { value, reciprocal: (1_u64 << shift).div_ceil(value as u64) as u32, shift }
    }

    /// The quotient and remainder of a `number` below 2³¹.
    #[inline(always)]
    pub const fn divide(self, number: u32) -> (u32, u32) {
        let quotient = (number as u64 * self.reciprocal as u64).wrapping_shr(self.shift) as u32;
        (quotient, number - quotient * self.value)
    }
}

/// Where a kernel finds B.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Input {
    /// In the kernel's own type: the caller's B, or the copy that `convert` has made.
    pub matrix: Dense,
    /// The caller's B in f32, if it has been converted.
    pub original: Dense,
    /// The power of two that `convert` has found B to need. Null if B has not been converted.
    pub exponent: Global<i32>,
}

/// What becomes of the sums.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Output<T> {
    pub c: Dense,
    /// Where the pieces of split rows wait for their [`Join`].
    pub partials: Dense,
    pub joins: Global<Join>,
    /// How many pieces have arrived: `join_count` counters for each [`JOIN_COLUMNS`] of C. All
    /// are zero between launches.
    ///
    /// [`JOIN_COLUMNS`]: super::layout::JOIN_COLUMNS
    pub arrivals: Global<u32>,
    pub alpha: T,
    pub beta: T,
    /// A power of two split off α, so that no intermediate factor leaves the range of `T`.
    pub alpha_exponent: i32,
    pub join_count: u32,
    pub n: u32,
    /// 1 if C has the type that B is read in, and 0 if that of the sums.
    pub c_like_b: u32,
}

/// The parameter of the `convert` kernels.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Conversion {
    pub source: Dense,
    pub target: Dense,
    /// The rows of B that A uses; no other row is read or written. Null if A uses all.
    pub rows: Global<u32>,
    pub findings: Global<Findings>,
    pub limits: Limits,
    /// The number of rows times `spans`; less than 2³¹.
    pub items: u32,
    /// The pieces that each row is cut into, of `span` columns each: a multiple of 4.
    pub spans: Divisor,
    pub span: u32,
    /// The columns of the source. Those of the target from `n` on become zero.
    pub n: u32,
    /// Two to this power of lanes share an item.
    pub lanes_log2: u32,
}

/// What `convert` leaves in the workspace.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Findings {
    /// Of the last B.
    pub magnitudes: Magnitudes,
    /// Of the blocks that have finished so far. Zero between launches, as is `arrivals`.
    pub so_far: Magnitudes,
    pub arrivals: u32,
    pub exponent: i32,
}
