//! The micro-kernel: `HEIGHT` rows by `WIDTH` vectors of C, summed in registers.
//!
//! One row is the CSR kernel. A *trio*, three rows, loads each piece of B once for all its rows that
//! use it. It has a loop for each set of rows that can share a column, and so does no padded
//! arithmetic. A block has only the loop for all its rows, which is a GEMM micro-kernel. A *quad* is
//! four rows of one length that share nothing but their loop.
//!
//! A kernel only ever overwrites contiguous rows, and makes no call, so that short rows cost little.
//! For all else, [`staging`](crate::staging) points it at a buffer.
//!
//! Everything here is inlined into an entry point that enables the instructions. Closures would
//! not inherit them, so vectors are handled in index loops.

#![allow(clippy::needless_range_loop, reason = "constant bounds unroll into registers")]

use crate::caches::LINE;
use crate::dense::Dense;
use crate::epilogue::{self, zero};
use crate::packed::{Cursor, NO_ROW};
use crate::segment::{Sums, segment};
use crate::simd::{Stored, Vector};
use crate::source::{Access, Fit, Source, is_mixed};

/// A fourth row would halve the strip and double the loops.
pub(crate) const TRIO_HEIGHT: usize = 3;
/// Enough sums to hide the latency of a multiply-add.
pub(crate) const QUAD_HEIGHT: usize = 4;
/// The rows of the GEMM micro-kernel.
pub(crate) const BLOCK_HEIGHT: usize = 6;

/// [`multiply`], compiled for a level, a type of B and a shape.
pub(crate) type Kernel<S> = unsafe fn(&mut Cursor<S>, usize, &Operands<S>) -> bool;

/// The same columns of B and of C. The rows of both are contiguous.
#[derive(Clone, Copy)]
pub(crate) struct Operands<S> {
    pub b: Dense,
    pub c: Dense,
    /// At least the fewest that the strip covers, and no more than it has if it is narrow. A
    /// turned strip covers no fewer than it has.
    pub columns: usize,
    pub alpha: S,
    pub store: Store,
    pub access: Access,
}

/// How the results are written.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Store {
    /// In the type of B.
    Plain,
    /// The same, but past the caches. Every strip of C must be whole cache lines.
    Streaming,
    /// In the type of the sums, for an α of 1.
    Sums,
}

/// Sets the rows of the next `segments` in C to αAB, and moves `start` past them. Returns false if
/// it stored a NaN or an infinity.
///
/// # Safety
///
/// The machine has the instructions of `V`. The segments have `HEIGHT` rows. B holds `P`.
/// `operands` is valid for their rows and columns, its `access` is true of B, and no other thread
/// uses that part of C. If C is streamed, a fence follows.
#[inline(always)]
pub(crate) unsafe fn multiply<V, P, const HEIGHT: usize, const WIDTH: usize, const NARROW: bool>(
    start: &mut Cursor<V::Scalar>,
    segments: usize,
    operands: &Operands<V::Scalar>,
) -> bool
where
    V: Vector,
    P: Stored<V>,
{
    let Operands { b, c, columns, alpha, store, access } = *operands;
    let (strip, fit) = (WIDTH * V::LANES, Fit::new::<V, WIDTH>(b, columns));
    let (mut cursor, end) = (*start, start.rows.wrapping_add(segments * HEIGHT));
    // SAFETY: the arrays are laid out as `packed` says, and each strip lies within `columns`. The
    // caller vouches for the rest.
    unsafe {
        let (alpha, mut poison) = (V::splat(alpha), V::splat(zero()));
        while cursor.rows != end {
            let (first, mut left) = (cursor, 0);
            loop {
                let source = Source::new(b, left, fit, access);
                let sums = segment::<V, P, HEIGHT, WIDTH, NARROW>(&mut cursor, source);
                let to = (c, cursor.rows, left, fit);
                poison = poison.add(match store {
                    Store::Streaming if const { size_of::<[P; WIDTH]>() * V::LANES >= LINE } => {
                        write::<V, P, P, HEIGHT, WIDTH, true>(sums, alpha, to)
                    }
                    Store::Sums if const { size_of::<P>() < size_of::<V::Scalar>() } => {
                        write::<V, P, V::Scalar, HEIGHT, WIDTH, false>(sums, alpha, to)
                    }
                    _ => write::<V, P, P, HEIGHT, WIDTH, false>(sums, alpha, to),
                });
                if NARROW || left + strip >= columns {
                    break;
                }
                // The last strip ends at the edge, and may overlap the one before.
                (cursor, left) = (first, (left + strip).min(columns - strip));
            }
            cursor.rows = cursor.rows.wrapping_add(HEIGHT);
        }
        *start = cursor;
        epilogue::is_zero(poison)
    }
}

/// Stores α·`sums`, which come from a B of `P`, in some `rows` of a C of `T`, from the column `left`
/// on. Returns their poison.
#[inline(always)]
unsafe fn write<V, P, T, const HEIGHT: usize, const WIDTH: usize, const STREAM: bool>(
    sums: Sums<V, HEIGHT, WIDTH>,
    alpha: V,
    (c, rows, left, fit): (Dense, *const u32, usize, Fit),
) -> V
where
    V: Vector,
    P: Stored<V>,
    T: Stored<V>,
{
    // SAFETY: as in `multiply`.
    unsafe {
        let mut poisons = [V::splat(zero()); 2];
        for line in 0..HEIGHT {
            let (row, mut sums) = (*rows.wrapping_add(line), sums[line]);
            if line > 0 && HEIGHT != QUAD_HEIGHT && row == NO_ROW {
                break;
            }
            for pair in 0..if is_mixed(WIDTH) { WIDTH / 2 } else { 0 } {
                [sums[2 * pair], sums[2 * pair + 1]] = P::unmix(sums[2 * pair], sums[2 * pair + 1]);
            }
            let turned = sums;
            for vector in 0..if V::IS_TURNED { WIDTH } else { 0 } {
                sums[vector] = turned[vector].turn_back(turned[(vector + 1) % WIDTH], fit.turn);
            }
            let to = fit.at(c.row(row).cast::<T>().wrapping_add(left));
            for vector in 0..WIDTH {
                let (result, to) = (sums[vector].mul(alpha), to.place::<V, WIDTH>(vector));
                let poison = &mut poisons[usize::from(vector >= 4)];
                *poison = epilogue::taint::<V, T>(*poison, result);
                if STREAM { T::write_streaming(result, to) } else { T::write(result, to) }
            }
        }
        if WIDTH > 4 { poisons[0].add(poisons[1]) } else { poisons[0] }
    }
}
