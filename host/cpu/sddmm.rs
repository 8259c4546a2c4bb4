//! The sampled dense-dense product: for each nonzero (i, j), row i of X times row j of Y.
//!
//! Four nonzeros of a row are taken abreast. They share the loads of X, and adding up the lanes of
//! four vectors costs little more than those of one. Each result is summed in the same order
//! wherever it falls, so the threads may cut the nonzeros anywhere, even within a row.

use std::ops::Range;

use ndarray::{ArrayView2, CowArray, Ix2};
use num_traits::Zero;
use spblock_core::matrix::Sparsity;
use spblock_core::simd::Simd;
use spblock_core::{Element, Result, memory};

use crate::caches::{CACHES, LINE};
use crate::dense::Dense;
use crate::schedule::workers;
use crate::simd::dots::{Dots, dot_kernel};
use crate::simd::{Stored, prefetch};
use crate::team::Team;

/// The nonzeros that are multiplied at once.
pub(crate) const ABREAST: usize = 4;
/// The cache lines of Y that one task reads.
const TASK_LINES: usize = 1 << 13;
/// The cache lines of Y that are asked for ahead of their use.
const LINES_AHEAD: usize = 64;

/// Where the nonzeros are, by rows. A row's columns may come in any order.
#[derive(Clone, Copy)]
pub(crate) struct Places<'a> {
    cols: usize,
    offsets: &'a [usize],
    columns: &'a [u32],
}

impl<'a> Places<'a> {
    pub fn of(a: &'a Sparsity) -> Self {
        Self { cols: a.cols(), offsets: a.offsets(), columns: a.columns() }
    }

    /// # Safety
    /// The offsets never fall, from 0 up to the number of `columns`, which are all below `cols`.
    pub unsafe fn new(cols: usize, offsets: &'a [usize], columns: &'a [u32]) -> Self {
        Self { cols, offsets, columns }
    }
}

/// The operands of a kernel. X and Y have `n` columns, with no gaps between them.
pub(crate) struct Factors<'a, S> {
    a: Places<'a>,
    x: Dense,
    y: Dense,
    n: usize,
    /// How many nonzeros ahead the rows of Y are prefetched; 0 if they stay in the cache anyway.
    ahead: usize,
    dots: *mut S,
}

// SAFETY: X and Y are only read, and each task writes its own part of `dots`.
unsafe impl<S> Sync for Factors<'_, S> {}

/// Sets `dots`, in CSR order, to X·Yᵀ at the nonzeros of `a`.
pub(crate) fn sddmm<T: Element>(
    simd: Simd,
    a: Places,
    x: ArrayView2<T>,
    y: ArrayView2<T>,
    dots: &mut [T::Sum],
) -> Result<()> {
    let (n, nnz) = (x.ncols(), a.columns.len());
    assert!(x.nrows() + 1 == a.offsets.len() && y.dim() == (a.cols, n) && dots.len() == nnz);
    if nnz == 0 {
        return Ok(());
    }
    let (x, y) = (without_gaps("a copy of X", x)?, without_gaps("a copy of Y", y)?);
    let lines = (n * size_of::<T>()).div_ceil(LINE).max(1);
    let stays = a.cols.saturating_mul(n * size_of::<T>()) <= CACHES.private;
    let factors = Factors {
        a,
        x: Dense::of(&x.view()),
        y: Dense::of(&y.view()),
        n,
        ahead: if stays || lines > LINES_AHEAD / 2 {
            0
        } else {
            (LINES_AHEAD / lines).max(ABREAST)
        },
        dots: dots.as_mut_ptr(),
    };
    let (kernel, size) = (dot_kernel::<T>(simd, n), (TASK_LINES / lines).max(4 * ABREAST));
    Team::default().run(workers(nnz, lines), nnz.div_ceil(size), 1, &|tasks| {
        // SAFETY: the kernel is for `T`, `n` and this machine, the shapes were asserted above, and
        // no task is dealt twice.
        tasks.for_each(|task| unsafe { kernel(&factors, task * size..nnz.min((task + 1) * size)) });
    });
    Ok(())
}

fn without_gaps<'a, T: Element>(
    name: &str,
    matrix: ArrayView2<'a, T>,
) -> Result<CowArray<'a, T, Ix2>> {
    if matrix.ncols() <= 1 || matrix.strides()[1] == 1 {
        return Ok(matrix.into());
    }
    let mut copy = memory::zeros(name, matrix.nrows(), matrix.ncols())?;
    copy.assign(&matrix);
    Ok(copy.into())
}

impl<S> Factors<'_, S> {
    /// Each row that has some of `places`, which is not empty: its start in X, and those places.
    #[inline(always)]
    fn rows<T>(&self, places: Range<usize>) -> impl Iterator<Item = (*const T, Range<usize>)> {
        let offsets = self.a.offsets;
        let first = offsets.partition_point(|&offset| offset <= places.start) - 1;
        let spans = offsets[first..].windows(2).take_while(move |ends| ends[0] < places.end);
        (first as u32..).zip(spans).map(move |(row, ends)| {
            let span = ends[0].max(places.start)..ends[1].min(places.end);
            (self.x.row(row).cast_const().cast(), span)
        })
    }
}

/// Computes the results at `places` in vectors of `V`.
///
/// # Safety
/// The machine has the instructions of `V`, X and Y hold `T`, and `n` is at least `V::LANES`.
/// `places` are some of A's, at least one, and no other thread uses their results.
#[inline(always)]
pub(crate) unsafe fn in_vectors<V: Dots, T: Stored<V>>(
    factors: &Factors<V::Scalar>,
    places: Range<usize>,
) {
    // SAFETY: the contract is the same, and `n` is so many vectors.
    unsafe {
        match factors.n.is_multiple_of(V::LANES).then_some(factors.n / V::LANES) {
            Some(1) => in_rows::<V, T, 1>(factors, places),
            Some(2) => in_rows::<V, T, 2>(factors, places),
            Some(4) => in_rows::<V, T, 4>(factors, places),
            Some(8) => in_rows::<V, T, 8>(factors, places),
            _ => in_rows::<V, T, 0>(factors, places),
        }
    }
}

/// With a row of X in `HELD` registers, or for any `n` if that is 0.
///
/// # Safety
/// As for [`in_vectors`], and `n` is `HELD` vectors unless that is 0.
#[inline(always)]
unsafe fn in_rows<V: Dots, T: Stored<V>, const HELD: usize>(
    factors: &Factors<V::Scalar>,
    places: Range<usize>,
) {
    let &Factors { a, y, ahead, dots, .. } = factors;
    let n = if HELD > 0 { HELD * V::LANES } else { factors.n };
    let columns = &a.columns[..places.end];
    // SAFETY: each column is below the rows of Y, every vector lies within the `n` entries of a
    // row, and no result is written past the end of `places`.
    unsafe {
        let zero = V::splat(V::Scalar::zero());
        for (x, span) in factors.rows::<T>(places) {
            let mut held = [zero; HELD];
            for (vector, held) in held.iter_mut().enumerate() {
                *held = T::read(x.add(vector * V::LANES));
            }
            // Past the end of a row, the results are wrong until the next rows overwrite them.
            for place in span.step_by(ABREAST) {
                let rest = columns.get_unchecked(place..);
                if let Some(later) = rest.get(ahead..ahead + ABREAST).filter(|_| ahead > 0) {
                    later.iter().for_each(|&column| prefetch(y.row(column), n * size_of::<T>()));
                }
                let group = rest.first_chunk().copied().unwrap_or_else(|| padded(rest));
                let ys = group.map(|column| y.row(column).cast_const().cast::<T>());
                let mut sums = [zero; ABREAST];
                for (vector, &from_x) in held.iter().enumerate() {
                    add_products(&mut sums, from_x, ys, vector * V::LANES);
                }
                if HELD == 0 {
                    add_rows(&mut sums, x, ys, n);
                }
                match V::totals(sums) {
                    totals if rest.len() >= ABREAST => *dots.add(place).cast() = totals,
                    totals => dots.add(place).copy_from_nonoverlapping(totals.as_ptr(), rest.len()),
                }
            }
        }
    }
}

/// The last few columns of a task, filled up with the first of them.
#[cold]
fn padded(columns: &[u32]) -> [u32; ABREAST] {
    std::array::from_fn(|at| *columns.get(at).unwrap_or(&columns[0]))
}

/// Adds the products of the whole rows at `x` and at each of `ys` to `sums`.
///
/// # Safety
/// The machine has the instructions of `V`, and the rows have `n` entries: at least one vector.
#[inline(always)]
unsafe fn add_rows<V: Dots, T: Stored<V>>(
    sums: &mut [V; ABREAST],
    x: *const T,
    ys: [*const T; ABREAST],
    n: usize,
) {
    // SAFETY: every vector lies within the rows.
    unsafe {
        for start in (0..n / V::LANES).map(|vector| vector * V::LANES) {
            add_products(sums, T::read(x.add(start)), ys, start);
        }
        // The last vector of a row overlaps the one before, and only its new lanes count.
        if let new @ 1.. = n % V::LANES {
            let from_x = T::read(x.add(n - V::LANES));
            for (sum, y) in sums.iter_mut().zip(ys) {
                *sum = sum.add(T::read(y.add(n - V::LANES)).mul(from_x).keep_last(new));
            }
        }
    }
}

/// # Safety
/// The machine has the instructions of `V`, and each of `ys` has a vector from `start` on.
#[inline(always)]
unsafe fn add_products<V: Dots, T: Stored<V>>(
    sums: &mut [V; ABREAST],
    from_x: V,
    ys: [*const T; ABREAST],
    start: usize,
) {
    for (sum, y) in sums.iter_mut().zip(ys) {
        // SAFETY: the caller's.
        *sum = unsafe { T::read(y.add(start)).mul_add(from_x, *sum) };
    }
}

/// As [`in_vectors`], for rows that are shorter than any vector.
///
/// # Safety
/// As there, with any `n`.
pub(crate) unsafe fn in_scalars<T: Element>(factors: &Factors<T::Sum>, places: Range<usize>) {
    for (x, span) in factors.rows::<T>(places) {
        for (place, &column) in span.clone().zip(&factors.a.columns[span]) {
            let y = factors.y.row(column).cast::<T>();
            // SAFETY: both rows have `n` entries, and the place is this call's.
            unsafe {
                let products = (0..factors.n).map(|at| (*x.add(at)).widen() * (*y.add(at)).widen());
                *factors.dots.add(place) = products.fold(T::Sum::zero(), |sum, next| sum + next);
            }
        }
    }
}
