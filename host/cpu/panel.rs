//! Panels: copies of a few columns of B, contiguous and aligned.
//!
//! In B itself a strip's rows may straddle cache lines, each lie in a page of their own, and, at a
//! stride that is a power of two, compete for a fraction of the cache's sets.

use std::alloc::{Layout, alloc, dealloc};
use std::ops::Range;
use std::ptr::NonNull;

use spblock_core::{Error, ErrorKind, Result, memory};

use crate::caches::LINE;
use crate::dense::Dense;
use crate::epilogue::{MOST_LANES, copy_short, zero};
use crate::simd::{Stored, Vector, opaque, prefetch};

const HUGE_PAGE: usize = 2 << 20;

/// Uninitialised, aligned memory that only grows.
#[derive(Default)]
pub(crate) struct Buffer(Option<(NonNull<u8>, Layout)>);

// SAFETY: a buffer owns its memory, and gives access to it only through raw pointers.
unsafe impl Send for Buffer {}
// SAFETY: as above.
unsafe impl Sync for Buffer {}

impl Buffer {
    /// Makes room for `bytes`, and does not keep the contents.
    pub fn reserve(&mut self, bytes: u128) -> Result<()> {
        const REMEDY: &str = "give a row-major B, or multiply fewer columns at a time";
        if self.0.is_some_and(|(_, layout)| layout.size() as u128 >= bytes) {
            return Ok(());
        }
        *self = Self(None);
        memory::ensure(bytes, "a packed panel of B", REMEDY)?;
        // Rows are gathered at random, so that small pages would miss in the TLB.
        let align = if bytes >= HUGE_PAGE as u128 / 4 { HUGE_PAGE } else { LINE };
        let size = usize::try_from(bytes.max(1)).ok();
        let layout = size.and_then(|size| Layout::from_size_align(size, align).ok());
        // SAFETY: the size is not zero.
        let allocate = |layout| Some((NonNull::new(unsafe { alloc(layout) })?, layout));
        let Some((start, layout)) = layout.and_then(|layout| allocate(layout.pad_to_align()))
        else {
            let cause = format!("no {} could be had for a panel of B", memory::Bytes(bytes));
            return Err(Error::new(ErrorKind::Memory, cause, REMEDY));
        };
        #[cfg(target_os = "linux")]
        if align == HUGE_PAGE {
            // SAFETY: the range is ours, and the advice changes no content. A refusal is harmless.
            unsafe { libc::madvise(start.as_ptr().cast(), layout.size(), libc::MADV_HUGEPAGE) };
        }
        self.0 = Some((start, layout));
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.0.map_or(0, |(_, layout)| layout.size())
    }

    pub fn start<T>(&self) -> *mut T {
        self.0.map_or(std::ptr::null_mut(), |(start, _)| start.as_ptr().cast())
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Some((start, layout)) = self.0 {
            // SAFETY: `reserve` allocated it with this layout.
            unsafe { dealloc(start.as_ptr(), layout) };
        }
    }
}

/// [`pack`], compiled for a level and two types.
pub(crate) type Pack = unsafe fn(&Transfer);

/// Some rows of B.
#[derive(Clone)]
pub(crate) enum Rows<'a> {
    All(Range<u32>),
    Listed(&'a [u32]),
}

impl Rows<'_> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        match self {
            Self::All(range) => range.len(),
            Self::Listed(rows) => rows.len(),
        }
    }

    /// The row at `index`, which is below the length.
    #[inline(always)]
    pub fn get(&self, index: usize) -> u32 {
        match self {
            Self::All(range) => range.start + index as u32,
            Self::Listed(rows) => rows[index],
        }
    }

    /// One past the last row.
    pub fn end(&self) -> usize {
        self.len().checked_sub(1).map_or(0, |last| self.get(last) as usize + 1)
    }

    /// The rows at those of `indices` that are below the length. The first must be.
    pub fn part(&self, indices: Range<usize>) -> Self {
        let Range { start, end } = indices.start..indices.end.min(self.len());
        match self {
            Self::All(range) => Self::All(range.start + start as u32..range.start + end as u32),
            Self::Listed(rows) => Self::Listed(&rows[start..end]),
        }
    }
}

/// The first `columns` entries of some rows of B, and the panel that they go to.
pub(crate) struct Transfer<'a> {
    pub from: Dense,
    /// All the rows that B has.
    pub height: usize,
    pub rows: Rows<'a>,
    pub columns: usize,
    /// Has the same row numbers as B. Its rows are contiguous.
    pub to: Dense,
    /// The entries in a row of the panel: a whole number of vectors.
    pub width: usize,
}

/// Copies the rows from a B of `T` to a panel of `P`, which is `T` or the type of the sums, and
/// fills what is left of each with zeros.
///
/// # Safety
///
/// The machine has the instructions of `V`. `columns` is at most `width`, both matrices are valid
/// for the rows, and no other thread uses those rows of the panel.
#[inline(always)]
pub(crate) unsafe fn pack<V: Vector, T: Stored<V>, P: Stored<V>>(transfer: &Transfer) {
    /// Rows transposed together, so that a cache line of a column-major B is read at one go.
    const BATCH: usize = 16;
    /// How many bytes ahead B is prefetched.
    const AHEAD: usize = 4096;
    let Transfer { from, ref rows, columns, to, width, .. } = *transfer;
    let bytes = columns * size_of::<T>();
    let (contiguous, ahead) = (from.is_contiguous(size_of::<T>()), AHEAD / bytes.max(LINE));
    // SAFETY: every access is to one of `rows`, below `columns` in B and `width` in the panel.
    unsafe {
        for first in (0..rows.len()).step_by(BATCH) {
            let batch = first..rows.len().min(first + BATCH);
            for index in batch.clone() {
                let row = rows.get(index);
                let (source, target) = (from.row(row).cast::<T>(), to.row(row).cast::<P>());
                for vector in columns / V::LANES..width / V::LANES {
                    P::write(V::splat(zero()), target.add(vector * V::LANES));
                }
                if !contiguous {
                    continue;
                }
                if index + ahead < rows.len() {
                    prefetch(from.row(rows.get(index + ahead)), bytes);
                }
                if columns < V::LANES {
                    let mut padded = [T::zero(); MOST_LANES];
                    copy_short(source.cast(), padded.as_mut_ptr().cast(), bytes);
                    copy::<V, T, P>(padded.as_ptr(), target);
                    continue;
                }
                let mut column = 0;
                while column + V::LANES < columns {
                    copy::<V, T, P>(opaque(source.add(column)), target.add(column));
                    column += V::LANES;
                }
                // The last vector ends at the edge, and may overlap the one before.
                copy::<V, T, P>(source.add(columns - V::LANES), target.add(columns - V::LANES));
            }
            for column in (0..columns).filter(|_| !contiguous) {
                for row in batch.clone().map(|index| rows.get(index)) {
                    let entry = from.skip(column).row(row).cast::<T>();
                    let target = to.row(row).cast::<P>().add(column);
                    match const { size_of::<T>() == size_of::<P>() } {
                        true => *target.cast() = *entry,
                        false => *target.cast() = (*entry).widen(),
                    }
                }
            }
        }
    }
}

/// Copies a vector's worth of entries.
#[inline(always)]
unsafe fn copy<V: Vector, T: Stored<V>, P: Stored<V>>(from: *const T, to: *mut P) {
    // SAFETY: as in `pack`, where types of one size are the same.
    unsafe {
        match const { size_of::<T>() == size_of::<P>() } {
            true => to.cast::<T>().copy_from_nonoverlapping(from, V::LANES),
            false => P::write(T::read(from), to),
        }
    }
}
