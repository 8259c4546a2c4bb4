//! A in the order that the kernels read it: in chunks of four flat arrays, window after window.
//!
//! ```text
//!        0 1 2 3 4 5     rows     4 9 7
//! row 4  a . . b . .     counts   1 1 0 0 0 0 1    of the columns with the mask 001, 010, ... 111
//! row 9  c . . . . d     columns  3  5  0
//! row 7  e . . . . .     values   b  d  a c e
//! ```
//!
//! A single row and a dense block have only the full mask, and so one count. So has a quad, whose
//! rows take turns in the columns and the values, and whose count is that of each row.
//!
//! A *segment* is what a kernel sums at one go. Most windows are one; a *long* one is cut into
//! several, each with counts of its own. The columns end with [`LOOKAHEAD`] spare ones.

mod blocks;
mod build;
mod chunk;
mod trio;

use std::ops::Range;

use spblock_core::Element;

pub(crate) use self::blocks::slices;
pub(crate) use self::build::RowSets;
pub(crate) use self::chunk::{Chunk, cut_segments};
pub(crate) use self::trio::{Buckets, Merged};
use crate::caches::{LINE, Misses};
use crate::kernel::{BLOCK_HEIGHT, QUAD_HEIGHT, TRIO_HEIGHT};
use crate::pairs::PairUnit;
use crate::panel::Rows;
use crate::product::{Chunked, Scratch};
use crate::schedule::Profile;
use crate::simd::prefetch;

/// The most terms summed in sequence. 256 roundings of an f32 stay within 2e-5 for any input.
pub(crate) const SEGMENT: usize = 256;
/// How far ahead a kernel may look at the columns.
pub(crate) const LOOKAHEAD: usize = 32;
/// How many bytes ahead the columns and the values are prefetched.
pub(crate) const LEAD: usize = 1024;
/// Fills the rows of a window that has fewer than its shape.
pub(crate) const NO_ROW: u32 = u32::MAX;
/// Rows of C this close to each other count as in order.
pub(crate) const NEAR: u32 = 64;
/// What storing a row of C costs, in values of A.
pub(crate) const ROW_WORK: usize = 4;

/// The chunks of a matrix that has so much `work`.
/// Against a `narrow` B, more work is needed to repay the taking of a chunk.
pub(crate) fn chunk_count(work: usize, narrow: bool) -> usize {
    let most = (work / 64).clamp(if narrow { 1 << 14 } else { 1 << 12 }, 1 << 15);
    chunks_of(work, most)
}

/// Enough chunks for each to have at `most` so much `work`: a power of two, which threads share evenly.
pub(crate) fn chunks_of(work: usize, most: usize) -> usize {
    work.div_ceil(most).next_power_of_two()
}

/// The kernel that a window is stored for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Row,
    Quad,
    Trio,
    Block,
}

impl Shape {
    pub const COUNT: usize = 4;

    pub fn height(self) -> usize {
        match self {
            Self::Row => 1,
            Self::Quad => QUAD_HEIGHT,
            Self::Trio => TRIO_HEIGHT,
            Self::Block => BLOCK_HEIGHT,
        }
    }

    /// The smallest shape in which so many `rows` share their columns.
    pub fn holding(rows: usize) -> Self {
        match rows {
            1 => Self::Row,
            ..=TRIO_HEIGHT => Self::Trio,
            _ => Self::Block,
        }
    }

    /// The sets of rows for which the kernel has a loop, in its order.
    fn masks(self) -> Range<u16> {
        let end = 1 << self.height();
        if self == Self::Trio { 1..end } else { end - 1..end }
    }
}

/// Consecutive windows of one shape, with as many segments each.
pub(crate) struct Run<S> {
    pub shape: Shape,
    pub start: Cursor<S>,
    pub windows: usize,
    pub segments: usize,
}

/// A kernel's place in the arrays.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<S> {
    pub rows: *const u32,
    pub counts: *const u32,
    pub columns: *const u32,
    pub values: *const S,
    /// The bytes from `columns` to those that are worth prefetching.
    pub lead: isize,
}

impl<S> Cursor<S> {
    /// Asks for the entries that come somewhat later. The processor's own guesses are taken up by B.
    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch(self.columns.wrapping_byte_offset(self.lead), LINE);
        prefetch(self.values.wrapping_byte_add(LEAD), LINE);
    }
}

/// Each method takes the next entries of one array.
///
/// # Safety
///
/// The calls follow the layout of the run's windows, and the arrays are alive.
impl<S: Copy> Cursor<S> {
    #[inline(always)]
    pub unsafe fn count(&mut self) -> usize {
        // SAFETY: by the contract, the array has one more.
        unsafe { take::<_, 1>(&mut self.counts)[0] as usize }
    }

    #[inline(always)]
    pub unsafe fn column(&mut self) -> u32 {
        // SAFETY: by the contract, the array has one more.
        unsafe { take::<_, 1>(&mut self.columns)[0] }
    }

    /// The first in the low half.
    #[inline(always)]
    pub unsafe fn two_columns(&mut self) -> u64 {
        // SAFETY: by the contract, the array has two more.
        let [low, high] = unsafe { take(&mut self.columns) };
        u64::from(low) | u64::from(high) << 32
    }

    #[inline(always)]
    pub unsafe fn value(&mut self) -> S {
        // SAFETY: by the contract, the array has one more.
        unsafe { take::<_, 1>(&mut self.values)[0] }
    }
}

#[inline(always)]
unsafe fn take<T: Copy, const COUNT: usize>(next: &mut *const T) -> [T; COUNT] {
    let start = std::mem::replace(next, next.wrapping_add(COUNT));
    // SAFETY: the caller vouches for `COUNT` elements.
    unsafe { *start.cast() }
}

/// Every row of A, in exactly one window.
pub(crate) struct Packed<S> {
    pub chunks: Vec<Chunk<S>>,
    shape: (usize, usize),
    /// If the columns and values are [pairs](crate::pairs), what multiplies them.
    pub pairs: Option<PairUnit>,
    /// The rows of B that are read, ascending, unless that is nearly all.
    used: Option<Vec<u32>>,
    misses: Misses,
    scattered: bool,
    pub totals: Totals,
}

/// The columns that the kernels see of so many of A.
pub(crate) fn depth(cols: usize, pairs: Option<PairUnit>) -> usize {
    if pairs.is_some() { cols.div_ceil(2) } else { cols }
}

/// What some windows add up to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    /// The windows of each [`Shape`].
    pub windows: [usize; Shape::COUNT],
    /// How often a row of B is loaded.
    pub loads: usize,
    /// The values of A, with any padding.
    pub values: usize,
}

// SAFETY: the builders put each row in one window, take the columns from a checked matrix, and
// list every one of them in `used`.
unsafe impl<S: Element> Chunked<S> for Packed<S> {
    fn profile(&self) -> Profile<'_> {
        let tallest = [Shape::Block, Shape::Trio].into_iter();
        let mut tallest = tallest.filter(|&shape| self.totals.windows[shape as usize] > 0);
        Profile {
            shape: self.shape,
            chunks: self.chunks.len(),
            values: self.totals.values,
            loads: self.totals.loads,
            tallest: tallest.next().unwrap_or(Shape::Row),
            used: self
                .used
                .as_deref()
                .map_or(Rows::All(0..depth(self.shape.1, self.pairs) as u32), Rows::Listed),
            misses: self.misses,
            scattered: self.scattered,
        }
    }

    fn runs(&self, chunk: usize, _: &mut Scratch, visit: &mut dyn FnMut(&Run<S>)) -> bool {
        self.chunks.get(chunk + 1).inspect(|next| next.prefetch());
        self.chunks[chunk].runs().for_each(|run| visit(&run));
        true
    }
}
