//! The device memory that a product needs besides its operands.

use std::fmt;
use std::mem::offset_of;
use std::sync::Arc;

use cust::stream::Stream;
use cust::sys::{self, CUstream};
use spblock_core::{Error, ErrorKind, Format, Precision, Result};
use spblock_shared::arguments::{Dense, Findings, Global};
use spblock_shared::layout::JOIN_COLUMNS;
use spblock_shared::range::{Limits, Magnitudes};

use crate::driver::{Buffer, Doing, Gpu};
use crate::kernel::{bytes, convert};
use crate::resident::Resident;

/// The most columns of B, at which a row of partial sums still has a 32-bit size.
pub(crate) const MAX_COLUMNS: usize = 1 << 28;
/// Rows in a workspace start on whole sectors.
const ROW_ALIGNMENT: u32 = 32;
/// The parts of a lent workspace are aligned as the driver's allocations are.
const PART_ALIGNMENT: u128 = 256;

/// `n` as the kernels hold it.
pub(crate) fn columns(n: usize) -> Result<u32> {
    if n > MAX_COLUMNS {
        let cause =
            format!("a dense matrix has {n} columns, past the GPU's limit of {MAX_COLUMNS}");
        return Err(Error::new(ErrorKind::Range, cause, "multiply fewer columns at a time"));
    }
    Ok(n as u32)
}

/// Device memory for the products of one plan with a B of a given width: the copy of a B that
/// is converted, and the partial sums of split rows. `Plan::workspace`
/// makes one. Products that run at the same time need one each.
pub struct Workspace {
    pub(crate) n: u32,
    needs: Needs,
    parts: Parts<u64>,
    /// The memory at those addresses, unless it is lent.
    _buffers: Option<Parts<Buffer>>,
    /// What the last B was held to, and whether it may have rows of zeros.
    pub(crate) held_to: Option<(Limits, bool)>,
    gpu: Arc<Gpu>,
}

/// The size, the address or the memory of each part of a workspace.
struct Parts<T> {
    /// The [`Findings`] about B, then the counters of the joins. It starts as zeros.
    state: T,
    converted: T,
    partials: T,
}

#[derive(Clone, Copy, PartialEq)]
struct Needs {
    format: Format,
    precision: Precision,
    used_rows_hash: u64,
    converted_rows: u64,
    partial_rows: u32,
    join_count: u32,
}

impl Needs {
    fn of(a: &Resident) -> Self {
        Self {
            format: a.recipe.format(),
            precision: a.recipe.precision,
            used_rows_hash: a.used_rows_hash,
            converted_rows: if a.converter.is_some() { a.shape.1 as u64 } else { 0 },
            partial_rows: a.partial_rows,
            join_count: a.join_count,
        }
    }

    fn sizes(&self, n: u32) -> Parts<u128> {
        let counters = u128::from(self.join_count) * u128::from(n.div_ceil(JOIN_COLUMNS));
        Parts {
            state: size_of::<Findings>() as u128 + 4 * counters,
            converted: u128::from(self.converted_rows) * u128::from(self.converted_pitch(n)),
            partials: u128::from(self.partial_rows) * u128::from(self.partial_pitch(n)),
        }
    }

    fn converted_pitch(&self, n: u32) -> u32 {
        convert::padded(n) * 2
    }

    fn partial_pitch(&self, n: u32) -> u32 {
        (n * self.sum_bytes()).next_multiple_of(ROW_ALIGNMENT)
    }

    fn sum_bytes(&self) -> u32 {
        bytes(self.precision).max(4)
    }
}

/// What measuring B has found it to be.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Fine,
    NotFinite,
    /// The error bound may not hold.
    OutOfRange,
}

impl Workspace {
    pub fn new(a: &Resident, n: usize) -> Result<Self> {
        let (n, needs, gpu) = (columns(n)?, Needs::of(a), a.gpu.clone());
        a.check_grids(n)?;
        let sizes = needs.sizes(n);
        let what = format_args!("B in {} ({} x {n})", needs.precision, a.shape.1);
        let converted = gpu.allocate(sizes.converted, what)?;
        let what = format_args!("holding partial sums ({} x {n})", needs.partial_rows);
        let partials = gpu.allocate(sizes.partials, what)?;
        let mut state = gpu.allocate(sizes.state, "counting partial sums")?;
        state.clear()?;
        gpu.wait_for_copies()?;
        let parts = Parts {
            state: state.address(),
            converted: converted.address(),
            partials: partials.address(),
        };
        let _buffers = Some(Parts { state, converted, partials });
        Ok(Self { n, needs, parts, _buffers, held_to: None, gpu })
    }

    /// Waits for `stream`, and fails if the B of the last product was out of the range of the
    /// plan's precision: C may then be past its error bound.
    ///
    /// A B in f32 is scaled before it is rounded to 16 bits, and many rows share a scale. So the
    /// largest entries of its rows must lie within a factor of about 10⁶ of each other in f16, and
    /// 10³⁰ in bf16. A B that is not scaled is not measured either, so this cannot tell whether
    /// it keeps to [its wider limits](crate#range). In tf32 no B is scaled.
    pub fn check(&self, stream: &Stream) -> Result<()> {
        let _current = self.gpu.enter()?;
        stream.synchronize().doing("multiplying")?;
        self.check_finished()
    }

    /// As [`Self::check`], for a caller who has already waited for the last product.
    pub fn check_finished(&self) -> Result<()> {
        if self.verdict()? != Verdict::OutOfRange {
            return Ok(());
        }
        let precision = self.needs.precision;
        let cause = format!(
            "the magnitudes in A's rows or among B's rows are too far apart for {precision}"
        );
        let remedy = match precision {
            Precision::F16 => "use precision tf32, bf16 or f32",
            _ => "use precision f32",
        };
        Err(Error::new(ErrorKind::Range, cause, remedy))
    }

    /// Of the last product, which has finished.
    pub(crate) fn verdict(&self) -> Result<Verdict> {
        let Some((limits, zero_rows_allowed)) = self.held_to else { return Ok(Verdict::Fine) };
        let (_current, mut fields) = (self.gpu.enter()?, [0; 4]);
        // SAFETY: the state starts with these four numbers, and lives as long as `self`.
        unsafe {
            sys::cuMemcpyDtoH_v2(fields.as_mut_ptr().cast(), self.parts.state, size_of_val(&fields))
        }
        .doing("copying from the device")?;
        let [largest, not_least, zero_row, non_finite] = fields;
        let found = Magnitudes { largest, not_least, zero_row, non_finite };
        let harmed = zero_row != 0 && largest != 0 && !zero_rows_allowed;
        Ok(if harmed || !found.fit(limits, found.exponent(limits)) {
            Verdict::OutOfRange
        } else if non_finite != 0 {
            Verdict::NotFinite
        } else {
            Verdict::Fine
        })
    }

    /// Whether this was made for a plan like `a`, whose products stay within this memory.
    pub(crate) fn suits(&self, a: &Resident) -> bool {
        let (needs, Needs { partial_rows, join_count, .. }) = (Needs::of(a), self.needs);
        Arc::ptr_eq(&self.gpu, &a.gpu)
            && needs.partial_rows <= partial_rows
            && needs.join_count <= join_count
            && self.needs == Needs { partial_rows, join_count, ..needs }
    }

    /// The copy of B, with its padding.
    pub(crate) fn converted(&self) -> Dense {
        let pitch = self.needs.converted_pitch(self.n).into();
        Dense::new(self.parts.converted, pitch, convert::padded(self.n), 2)
    }

    pub(crate) fn partials(&self) -> Dense {
        let pitch = self.needs.partial_pitch(self.n).into();
        Dense::new(self.parts.partials, pitch, self.n, self.needs.sum_bytes())
    }

    pub(crate) fn findings(&self) -> Global<Findings> {
        Global::at(self.parts.state)
    }

    pub(crate) fn exponent(&self) -> Global<i32> {
        Global::at(self.parts.state + offset_of!(Findings, exponent) as u64)
    }

    pub(crate) fn arrivals(&self) -> Global<u32> {
        Global::at(self.parts.state + size_of::<Findings>() as u64)
    }
}

/// The memory that [`lent`] needs for a B of `n` columns.
pub fn lent_bytes(a: &Resident, n: usize) -> Result<usize> {
    let Parts { state, converted, partials } = Needs::of(a).sizes(columns(n)?);
    let sizes = [state, converted, partials].map(|size| size.next_multiple_of(PART_ALIGNMENT));
    // The first alignment is for the start. No allocator gives the largest size.
    Ok((PART_ALIGNMENT + sizes.iter().sum::<u128>()).min(isize::MAX as u128) as usize)
}

/// A workspace in `bytes` at `address`, from the caller's own allocator. Nothing is allocated or
/// waited for: the counters are cleared on `stream`, so a CUDA graph can capture this too.
///
/// # Safety
/// The memory and the stream belong to the matrix's context. The memory lives, and nothing outside
/// the stream's order uses it, for as long as the workspace or any work on it does.
pub unsafe fn lent(
    a: &Resident,
    n: usize,
    (address, bytes): (u64, usize),
    stream: CUstream,
) -> Result<Workspace> {
    let needed = lent_bytes(a, n)?;
    if bytes < needed {
        let (cause, remedy) =
            (format!("the workspace has {bytes} bytes"), format!("give {needed}"));
        return Err(Error::new(ErrorKind::Shape, cause, remedy));
    }
    let (n, needs, gpu) = (columns(n)?, Needs::of(a), a.gpu.clone());
    a.check_grids(n)?;
    let after =
        |start: u64, size: u128| (u128::from(start) + size).next_multiple_of(PART_ALIGNMENT) as u64;
    let (sizes, state) = (needs.sizes(n), after(address, 0));
    let converted = after(state, sizes.state);
    let parts = Parts { state, converted, partials: after(converted, sizes.converted) };
    if needs.join_count > 0 || a.tolerance.is_some() {
        let _current = gpu.enter()?;
        // SAFETY: the state lies within the memory, which the caller vouches for, as for the stream.
        unsafe { sys::cuMemsetD8Async(state, 0, sizes.state as usize, stream) }
            .doing("clearing a workspace")?;
    }
    Ok(Workspace { n, needs, parts, _buffers: None, held_to: None, gpu })
}

impl fmt::Debug for Workspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workspace").field("n", &self.n).finish_non_exhaustive()
    }
}
