//! The inner loops: one segment of a window, summed in registers.
//!
//! Everything here is inlined into the kernel, and is unsafe as that is.

#![allow(clippy::needless_range_loop, reason = "constant bounds unroll into registers")]

use crate::epilogue::zero;
use crate::kernel::{BLOCK_HEIGHT, QUAD_HEIGHT, TRIO_HEIGHT};
use crate::packed::Cursor;
use crate::simd::{Stored, Vector, opaque};
use crate::source::{Row, Source};

pub(crate) type Sums<V, const HEIGHT: usize, const WIDTH: usize> = [[V; WIDTH]; HEIGHT];

/// The sums of the next segment.
#[inline(always)]
pub(crate) unsafe fn segment<V, P, const HEIGHT: usize, const WIDTH: usize, const NARROW: bool>(
    cursor: &mut Cursor<V::Scalar>,
    source: Source<P>,
) -> Sums<V, HEIGHT, WIDTH>
where
    V: Vector,
    P: Stored<V>,
{
    // SAFETY: as in the kernel.
    unsafe {
        let mut sums = [[V::splat(zero()); WIDTH]; HEIGHT];
        macro_rules! buckets {
            ($($mask:expr),+) => {{
                $(let end = cursor.columns.wrapping_add(cursor.count());
                while cursor.columns != end {
                    step::<V, P, HEIGHT, WIDTH, { $mask }>(&mut sums, cursor, source);
                    cursor.columns = opaque(cursor.columns);
                })+
            }};
        }
        if const { HEIGHT == BLOCK_HEIGHT } {
            buckets!((1 << BLOCK_HEIGHT) - 1);
        } else if const { HEIGHT == TRIO_HEIGHT && NARROW } {
            // In two chains, since a step would wait out the latency of the one before.
            let mut others = sums;
            macro_rules! chained_buckets {
                ($($mask:expr),+) => {{
                    $(let count = cursor.count();
                    let end = cursor.columns.wrapping_add(count & !1);
                    while cursor.columns != end {
                        cursor.prefetch();
                        step::<V, P, HEIGHT, WIDTH, { $mask }>(&mut sums, cursor, source);
                        step::<V, P, HEIGHT, WIDTH, { $mask }>(&mut others, cursor, source);
                        cursor.columns = opaque(cursor.columns);
                    }
                    if count & 1 != 0 {
                        step::<V, P, HEIGHT, WIDTH, { $mask }>(&mut sums, cursor, source);
                    })+
                }};
            }
            chained_buckets!(1, 2, 3, 4, 5, 6, 7);
            for line in 0..HEIGHT {
                sums[line] = add(sums[line], others[line]);
            }
        } else if const { HEIGHT == TRIO_HEIGHT } {
            buckets!(1, 2, 3, 4, 5, 6, 7);
        } else if const { HEIGHT == QUAD_HEIGHT } {
            let count = cursor.count();
            fours::<V, P, WIDTH>(&mut sums, cursor, count, source);
        } else if const { NARROW } {
            sums[0] = chained::<V, P, WIDTH>(cursor, source);
        } else {
            buckets!(1);
        }
        sums
    }
}

/// Sums a segment of one row in four chains, since a lone sum would wait out the latency of each
/// multiply-add. What is left over after the fours goes to two.
#[inline(always)]
unsafe fn chained<V: Vector, P: Stored<V>, const WIDTH: usize>(
    cursor: &mut Cursor<V::Scalar>,
    source: Source<P>,
) -> [V; WIDTH] {
    // SAFETY: as in the kernel.
    unsafe {
        let (mut chains, count) = ([[V::splat(zero()); WIDTH]; 4], cursor.count());
        if count >= 4 {
            fours::<V, P, WIDTH>(&mut chains, cursor, count / 4, source);
            chains[0] = add(chains[0], chains[2]);
            chains[1] = add(chains[1], chains[3]);
        }
        if count & 2 != 0 {
            add_next::<V, P, WIDTH>(&mut chains[0], cursor, source);
            add_next::<V, P, WIDTH>(&mut chains[1], cursor, source);
        }
        if count & 1 != 0 {
            add_next::<V, P, WIDTH>(&mut chains[0], cursor, source);
        }
        add(chains[0], chains[1])
    }
}

#[inline(always)]
unsafe fn add<V: Vector, const WIDTH: usize>(
    mut sums: [V; WIDTH],
    terms: [V; WIDTH],
) -> [V; WIDTH] {
    for vector in 0..WIDTH {
        // SAFETY: as in the kernel.
        sums[vector] = unsafe { sums[vector].add(terms[vector]) };
    }
    sums
}

/// Takes the next four nonzeros `count` times, and adds each of the four to sums of its own.
#[inline(always)]
unsafe fn fours<V: Vector, P: Stored<V>, const WIDTH: usize>(
    sums: &mut [[V; WIDTH]],
    cursor: &mut Cursor<V::Scalar>,
    count: usize,
    source: Source<P>,
) {
    let end = cursor.columns.wrapping_add(4 * count);
    // SAFETY: as in the kernel.
    unsafe {
        if source.access.is_compact && source.access.ahead == 0 {
            while cursor.columns != end {
                cursor.prefetch();
                for pair in 0..2 {
                    let [one, other] = source.two_rows(cursor.two_columns());
                    add_row::<V, P, WIDTH>(&mut sums[2 * pair], one, cursor.value());
                    add_row::<V, P, WIDTH>(&mut sums[2 * pair + 1], other, cursor.value());
                }
                (cursor.columns, cursor.values) = (opaque(cursor.columns), opaque(cursor.values));
            }
        } else {
            while cursor.columns != end {
                cursor.prefetch();
                for line in 0..4 {
                    prefetch::<V, P, WIDTH>(cursor.columns, source);
                    add_next::<V, P, WIDTH>(&mut sums[line], cursor, source);
                }
                (cursor.columns, cursor.values) = (opaque(cursor.columns), opaque(cursor.values));
            }
        }
    }
}

/// Adds the next nonzero, times its row of B, to `sums`.
#[inline(always)]
unsafe fn add_next<V: Vector, P: Stored<V>, const WIDTH: usize>(
    sums: &mut [V; WIDTH],
    cursor: &mut Cursor<V::Scalar>,
    source: Source<P>,
) {
    // SAFETY: as in the kernel.
    unsafe { add_row::<V, P, WIDTH>(sums, source.row(cursor.column()), cursor.value()) }
}

#[inline(always)]
unsafe fn add_row<V: Vector, P: Stored<V>, const WIDTH: usize>(
    sums: &mut [V; WIDTH],
    b: Row<P>,
    value: V::Scalar,
) {
    let b = if const { WIDTH > 2 } { b.summed() } else { b };
    // SAFETY: as in the kernel.
    unsafe {
        for vector in 0..WIDTH {
            let piece = b.read::<V, WIDTH>(vector);
            let piece = if const { WIDTH == 1 } { piece.in_register() } else { piece };
            sums[vector] = V::splat(value).accumulate(piece, sums[vector]);
        }
    }
}

/// Adds one row of B to the rows in `MASK`, each times its own value of A.
#[inline(always)]
unsafe fn step<V, P, const HEIGHT: usize, const WIDTH: usize, const MASK: usize>(
    sums: &mut Sums<V, HEIGHT, WIDTH>,
    cursor: &mut Cursor<V::Scalar>,
    source: Source<P>,
) where
    V: Vector,
    P: Stored<V>,
{
    // SAFETY: as in the kernel.
    unsafe {
        if source.access.ahead != 0 {
            cursor.prefetch();
            prefetch::<V, P, WIDTH>(cursor.columns, source);
        }
        let b = source.row(cursor.column());
        let b = if const { WIDTH > 2 && MASK.is_power_of_two() } { b.summed() } else { b };
        // Whichever of the two operands needs fewer registers is held in them.
        if const { HEIGHT <= WIDTH } {
            let mut values = [V::splat(zero()); HEIGHT];
            for line in 0..HEIGHT {
                if MASK >> line & 1 == 1 {
                    values[line] = V::splat(cursor.value());
                }
            }
            for vector in 0..WIDTH {
                let piece = b.read::<V, WIDTH>(vector);
                for line in 0..HEIGHT {
                    if MASK >> line & 1 == 1 {
                        sums[line][vector] = values[line].accumulate(piece, sums[line][vector]);
                    }
                }
            }
        } else {
            let mut pieces = [V::splat(zero()); WIDTH];
            for vector in 0..WIDTH {
                pieces[vector] = b.read::<V, WIDTH>(vector);
            }
            for line in 0..HEIGHT {
                if MASK >> line & 1 == 1 {
                    let value = V::splat(cursor.value());
                    for vector in 0..WIDTH {
                        sums[line][vector] = value.accumulate(pieces[vector], sums[line][vector]);
                    }
                }
            }
        }
    }
}

/// Asks for the row of B that is used some steps after that of `column`.
#[inline(always)]
unsafe fn prefetch<V: Vector, P, const WIDTH: usize>(column: *const u32, source: Source<P>) {
    // SAFETY: the columns end with `LOOKAHEAD` spare ones.
    let row = unsafe { *column.wrapping_add(source.access.ahead) };
    source.prefetch(row, const { (WIDTH + V::IS_TURNED as usize) * V::LANES * size_of::<P>() });
}
