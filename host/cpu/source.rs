//! Finding a strip's vectors in the rows of B and C.
//!
//! A strip of several vectors also covers any width down to half of its own, with no masks and no
//! padding: its right half moves left until it ends at the edge, and overlaps the left half.

use super::caches::LINE;
use super::dense::Dense;
use super::simd::{Stored, Vector, opaque, prefetch};

/// The columns by which the halves of a strip overlap.
#[derive(Clone, Copy)]
pub(super) struct Halves(usize);

impl Halves {
    /// For a `strip` of columns that is to cover a `length`.
    #[inline(always)]
    pub fn new(strip: usize, length: usize) -> Self {
        Self(strip - length)
    }

    /// The strip that begins at `start`.
    #[inline(always)]
    pub fn at<P>(self, start: *const P) -> Row<P> {
        Row([start, start.wrapping_sub(self.0)])
    }
}

/// A strip of one row, by the addresses from which the vectors of each half count.
#[derive(Clone, Copy)]
pub(super) struct Row<P>([*const P; 2]);

/// Whether a strip of so many vectors is read two at a time, by [`Stored::read_mixed`]. The two must be
/// in the same half.
#[inline(always)]
pub(super) const fn is_mixed(width: usize) -> bool {
    width >= 4
}

impl<P> Row<P> {
    #[inline(always)]
    pub fn place<V: Vector, const WIDTH: usize>(&self, vector: usize) -> *mut P {
        let half = if vector < WIDTH / 2 || WIDTH == 1 { self.0[0] } else { self.0[1] };
        half.wrapping_add(vector.wrapping_mul(V::LANES)).cast_mut()
    }

    /// # Safety
    ///
    /// The machine has the instructions of `V`, and the strip is valid.
    #[inline(always)]
    pub unsafe fn read<V: Vector, const WIDTH: usize>(&self, vector: usize) -> V
    where
        P: Stored<V>,
    {
        // SAFETY: the caller vouches for the strip, and a pair lies within one half of it.
        unsafe {
            match const { is_mixed(WIDTH) } {
                true => P::read_mixed(self.place::<V, WIDTH>(vector & !1), vector & 1),
                false => P::read(self.place::<V, WIDTH>(vector)),
            }
        }
    }

    /// The same, with each address in one register. On Intel's cores, a multiply-add that loads from
    /// a sum of two registers takes two slots.
    #[inline(always)]
    pub fn summed(self) -> Self {
        Self([opaque(self.0[0]), opaque(self.0[1])])
    }
}

/// How a kernel gets at the rows of B.
#[derive(Clone, Copy)]
pub(super) struct Access {
    /// Whether each row that is read starts less than 4 GiB after the first.
    pub is_compact: bool,
    /// How many steps ahead it prefetches, at most [`LOOKAHEAD`](super::packed::LOOKAHEAD); 0 for not at all.
    pub ahead: usize,
    /// Whether it prefetches every line of a long strip, or leaves most for the processor to guess.
    pub whole: bool,
}

/// One strip of B.
#[derive(Clone, Copy)]
pub(super) struct Source<P> {
    first: Row<P>,
    stride: isize,
    pub access: Access,
}

impl<P> Source<P> {
    #[inline(always)]
    pub fn new(b: Dense, left: usize, halves: Halves, access: Access) -> Self {
        let first = halves.at(b.start.cast::<P>().wrapping_add(left));
        Self { first, stride: b.strides[0], access }
    }

    #[inline(always)]
    pub fn row(&self, row: u32) -> Row<P> {
        self.at((row as isize).wrapping_mul(self.stride))
    }

    /// Two rows of a compact B, whose numbers are the low and the high half of `both`. Against a
    /// narrow B every instruction counts, and this takes one load and one multiplication.
    #[inline(always)]
    pub fn two_rows(&self, both: u64) -> [Row<P>; 2] {
        let offsets = both.wrapping_mul(self.stride as u64);
        [self.at(offsets as u32 as isize), self.at((offsets >> 32) as isize)]
    }

    #[inline(always)]
    fn at(&self, offset: isize) -> Row<P> {
        let [left, right] = self.first.0;
        Row([left.wrapping_byte_offset(offset), right.wrapping_byte_offset(offset)])
    }

    /// Asks for so many `bytes` of a `row`, which need not exist.
    #[inline(always)]
    pub fn prefetch(&self, row: u32, bytes: usize) {
        let (Row([start, _]), least) =
            (self.row(row), if bytes > 4 * LINE { 2 * LINE } else { bytes });
        prefetch(start, least);
        if self.access.whole {
            prefetch(start.wrapping_byte_add(least), bytes - least);
        }
    }
}
