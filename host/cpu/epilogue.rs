//! Putting sums into C, and noticing on the way whether they are finite.
//!
//! Zero times anything finite is zero, and times anything else NaN. So a vector that adds up zero
//! times each result, the *poison*, ends as NaN exactly when a result is not finite.

use spblock_core::element::Real;
use spblock_core::{Element, Precision};

use crate::caches::LINE;
use crate::dense::Dense;
use crate::packed::NO_ROW;
use crate::simd::{Stored, Vector};

/// The most sums in a vector of any level.
pub(crate) const MOST_LANES: usize = 16;

/// [`finish`], compiled for a level and a type of C.
pub(crate) type Finish<S> = unsafe fn(&Sums<S>, &Target<S>) -> bool;

/// C, and how it is updated.
#[derive(Clone, Copy)]
pub(crate) struct Target<S> {
    pub c: Dense,
    pub alpha: S,
    pub beta: S,
    /// Whether to store past the caches. Only for β = 0 and contiguous rows of C.
    pub stream: bool,
}

/// Rows of AB in memory, which [`finish`] may overwrite.
pub(crate) struct Sums<'a, S> {
    /// The row of C that each belongs to. Those of [`NO_ROW`] are left out.
    pub rows: &'a [u32],
    pub start: *mut S,
    /// The sums from one row to the next: a whole number of vectors.
    pub stride: usize,
    /// The columns of C that they are for.
    pub columns: std::ops::Range<usize>,
}

/// Adds to `poison` for a result that is about to be rounded to `T`.
///
/// # Safety
///
/// The machine has the instructions of `V`.
#[inline(always)]
pub(crate) unsafe fn taint<V: Vector, T: Stored<V>>(poison: V, result: V) -> V {
    // Times this, an f32 overflows where rounding it to `T` does. The factor for bf16 also makes a
    // subnormal number inexact, so that the processor flags what the rounding may turn into zero.
    let headroom = const {
        match T::PRECISION {
            Precision::F16 => 5.193_565_3e33,
            Precision::Bf16 => 1.001_957,
            _ => 1.0,
        }
    };
    // SAFETY: the caller vouches for the instructions.
    unsafe {
        let scaled = match const { size_of::<T>() == size_of::<V::Scalar>() } {
            true => result,
            false => result.mul(V::splat(V::Scalar::nearest(headroom))),
        };
        scaled.mul_add(V::splat(zero()), poison)
    }
}

/// Sets C to α·`sums` + βC, for any strides and any number of columns. Returns false if it stored a
/// NaN or an infinity without having read one from that row of C.
///
/// # Safety
///
/// The machine has the instructions of `V`. C holds `T` and is valid for the rows and columns, and
/// no other thread uses that part of it. Under `stream`, a fence follows.
#[inline(always)]
pub(crate) unsafe fn finish<V: Vector, T: Stored<V>>(
    sums: &Sums<V::Scalar>,
    target: &Target<V::Scalar>,
) -> bool {
    let Target { c, alpha, beta, stream } = *target;
    let (c, length) = (c.skip(sums.columns.start), sums.columns.len());
    // Entries up to here are read and written in vectors, and the others one by one.
    let whole = if c.is_contiguous(size_of::<T>()) { length - length % V::LANES } else { 0 };
    // SAFETY: C is touched only below `length`, and a row of sums only below `stride`. A vector of
    // `T` is no longer than one of sums, so staging it in place overwrites none that is still due.
    unsafe {
        let mut finite = true;
        for (line, &row) in sums.rows.iter().enumerate() {
            if row == NO_ROW {
                continue;
            }
            let (from, to) = (sums.start.add(line * sums.stride), c.row(row).cast::<T>());
            let entry = |column: usize| to.byte_offset(column as isize * c.strides[1]);
            let (staged, direct) = (from.cast::<T>(), if stream { 0 } else { whole });
            let (mut poison, mut excuse, mut done) = (V::splat(zero()), V::splat(zero()), 0);
            while done < length {
                let mut new = V::load(from.add(done)).mul(V::splat(alpha));
                if beta != zero() {
                    let old = if done < whole {
                        T::read(to.add(done))
                    } else {
                        let mut gathered = [T::zero(); MOST_LANES];
                        for column in done..length.min(done + V::LANES) {
                            gathered[column - done] = *entry(column);
                        }
                        T::read(gathered.as_ptr())
                    };
                    new = new.add(old.mul(V::splat(beta)));
                    excuse = old.mul_add(V::splat(zero()), excuse);
                }
                poison = taint::<V, T>(poison, new);
                T::write(new, if done < direct { to } else { staged }.add(done));
                done += V::LANES;
            }
            finite &= is_zero(poison) || !is_zero(excuse);
            if stream {
                stream_lines::<V>(staged.cast(), to.cast(), length * size_of::<T>());
            } else if c.is_contiguous(size_of::<T>()) {
                copy_short(
                    staged.add(whole).cast(),
                    to.add(whole).cast(),
                    (length - whole) * size_of::<T>(),
                );
            } else {
                (0..length).for_each(|column| *entry(column) = *staged.add(column));
            }
        }
        finite
    }
}

/// Copies `bytes`, streaming those that fill whole cache lines.
#[inline(always)]
unsafe fn stream_lines<V: Vector>(from: *const u8, to: *mut u8, bytes: usize) {
    let start = bytes.min(to.addr().wrapping_neg() % LINE);
    let end = bytes - (bytes - start) % LINE;
    // SAFETY: all is below `bytes`, and `start..end` is whole lines. The caller fences.
    unsafe {
        copy_short(from, to, start);
        let mut done = start;
        while done < end {
            V::load(from.add(done).cast()).stream(to.add(done).cast());
            done += size_of::<V>();
        }
        copy_short(from.add(end), to.add(end), bytes - end);
    }
}

/// Copies an even number of `bytes` below a cache line, in two moves that may overlap. The C
/// library's copy would cost a call, and the vector registers with it.
#[inline(always)]
pub(crate) unsafe fn copy_short(from: *const u8, to: *mut u8, bytes: usize) {
    macro_rules! first_that_fits {
        ($($size:literal)+) => {
            $(if bytes >= $size {
                // SAFETY: both moves lie within `bytes`, for which the caller vouches.
                return unsafe {
                    *to.cast::<[u8; $size]>() = *from.cast();
                    *to.add(bytes - $size).cast::<[u8; $size]>() = *from.add(bytes - $size).cast();
                };
            })+
        };
    }
    if bytes > 0 {
        first_that_fits!(32 16 8 4 2);
    }
}

#[inline(always)]
pub(crate) fn is_zero<V: Vector>(vector: V) -> bool {
    // SAFETY: a vector is `LANES` scalars.
    let lanes = unsafe { std::slice::from_raw_parts((&raw const vector).cast(), V::LANES) };
    lanes.iter().fold(true, |all, &lane: &V::Scalar| all & (lane == zero()))
}

#[inline(always)]
pub(crate) fn zero<T: Element>() -> T {
    T::zero()
}
