//! Finding a strip's vectors in the rows of B and C.
//!
//! A strip of several vectors also covers any width down to half of its own, with no masks and no
//! padding: its right half moves left until it ends at the edge, and overlaps the left half.

use crate::caches::LINE;
use crate::dense::Dense;
use crate::simd::{Stored, Vector, opaque, prefetch};

/// How a strip lies over the columns that it covers.
#[derive(Clone, Copy)]
pub(crate) struct Fit {
    /// The columns by which its halves overlap.
    overlap: usize,
    /// The columns by which it is [turned](Vector::IS_TURNED).
    pub turn: usize,
}

impl Fit {
    /// For `WIDTH` vectors over so many `columns` of `b`. A turned strip must not be wider than those.
    #[inline(always)]
    pub fn new<V: Vector, const WIDTH: usize>(b: Dense, columns: usize) -> Self {
        let whole = WIDTH == 1 || V::IS_TURNED;
        Self {
            overlap: if whole { 0 } else { (WIDTH * V::LANES).saturating_sub(columns) },
            turn: if V::IS_TURNED { b.start.addr() / size_of::<V::Scalar>() % V::LANES } else { 0 },
        }
    }

    /// The strip of C that begins at `start`.
    #[inline(always)]
    pub fn at<P>(self, start: *const P) -> Row<P> {
        Row { halves: [start, start.wrapping_sub(self.overlap)], turn: 0 }
    }
}

/// A strip of one row.
#[derive(Clone, Copy)]
pub(crate) struct Row<P> {
    /// The addresses from which the vectors of each half count.
    halves: [*const P; 2],
    turn: usize,
}

/// Whether a strip of so many vectors is read two at a time, by [`Stored::read_mixed`]. The two must be
/// in the same half.
#[inline(always)]
pub(crate) const fn is_mixed(width: usize) -> bool {
    width >= 4
}

impl<P> Row<P> {
    #[inline(always)]
    pub fn place<V: Vector, const WIDTH: usize>(&self, vector: usize) -> *mut P {
        let [left, right] = self.halves;
        let half = if vector < WIDTH / 2 || WIDTH == 1 || V::IS_TURNED { left } else { right };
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
            if V::IS_TURNED && vector == 0 {
                let (head, tail) = (self.place::<V, WIDTH>(0), self.place::<V, WIDTH>(WIDTH));
                return V::load_ends(head.cast(), tail.cast(), self.turn);
            }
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
        Self { halves: [opaque(self.halves[0]), opaque(self.halves[1])], ..self }
    }
}

/// How a kernel gets at the rows of B.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    /// Whether strips are turned, where there are kernels for that. B then has whole strips.
    pub turns: bool,
    /// Whether each row that is read starts less than 4 GiB after the first.
    pub is_compact: bool,
    /// How many steps ahead it prefetches, at most [`LOOKAHEAD`](crate::packed::LOOKAHEAD); 0 for not at all.
    pub ahead: usize,
    /// Whether it prefetches every line of a long strip, or leaves most for the processor to guess.
    pub whole: bool,
}

/// One strip of B.
#[derive(Clone, Copy)]
pub(crate) struct Source<P> {
    first: Row<P>,
    stride: isize,
    pub access: Access,
}

impl<P> Source<P> {
    #[inline(always)]
    pub fn new(b: Dense, left: usize, fit: Fit, access: Access) -> Self {
        let start = b.start.cast::<P>().wrapping_add(left).wrapping_sub(fit.turn);
        let first = Row { turn: fit.turn, ..fit.at(start) };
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
        let [left, right] = self.first.halves;
        let halves = [left.wrapping_byte_offset(offset), right.wrapping_byte_offset(offset)];
        Row { halves, turn: self.first.turn }
    }

    /// Asks for so many `bytes` of a `row`, which need not exist.
    #[inline(always)]
    pub fn prefetch(&self, row: u32, bytes: usize) {
        let (start, least) =
            (self.row(row).halves[0], if bytes > 4 * LINE { 2 * LINE } else { bytes });
        prefetch(start, least);
        if self.access.whole {
            prefetch(start.wrapping_byte_add(least), bytes - least);
        }
    }
}
