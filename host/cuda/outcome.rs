//! Making sure that finite operands have not left the range of C's type unannounced.

use ndarray::{ArrayView1, ArrayView2};
use spblock_core::backend::range;
use spblock_core::element::Real;
use spblock_core::matrix::Csr;
use spblock_core::{Element, Result};

pub(crate) fn is_finite<'a, T: Element>(values: impl IntoIterator<Item = &'a T>) -> bool {
    values.into_iter().fold(true, |all, value| all & value.as_f64().is_finite())
}

/// Fails if `c`, the result for `alpha`, `a`, `b` and a finite βC, has overflowed, or has a row
/// of zeros only because all its terms were too small. `a` uses only `used_rows` of `b`.
pub(crate) fn check<T: Element>(
    alpha: T::Sum,
    (a, used_rows): (&Csr<T::Sum>, &[u32]),
    b: ArrayView2<T>,
    c: ArrayView2<T>,
) -> Result<()> {
    let overflowed = !is_finite(c)
        && is_finite(a.values().iter().chain([&alpha]))
        && used_rows.iter().all(|&row| is_finite(b.row(row as usize)));
    if overflowed {
        return Err(range::overflow::<T>());
    }
    underflowed(alpha, a, b, c).map_or(Ok(()), |row| Err(range::underflow::<T>(row)))
}

fn underflowed<T: Element>(
    alpha: T::Sum,
    a: &Csr<T::Sum>,
    b: ArrayView2<T>,
    c: ArrayView2<T>,
) -> Option<usize> {
    // Logarithms, since the terms may be too small for f64 too.
    let log = |value: &T::Sum| value.as_f64().abs().log2();
    let largest =
        |row: ArrayView1<T>| row.fold(0.0, |most: f64, x| most.max(x.as_f64().abs())).log2();
    let of_b = std::cell::LazyCell::new(|| Vec::from_iter(b.outer_iter().map(largest)));
    let mut zero_rows = (0..c.nrows()).filter(|&row| c.row(row).iter().all(T::is_zero));
    zero_rows.find(|&row| {
        let (columns, values) = a.row(row);
        let terms = columns.iter().zip(values).map(|(&k, value)| log(value) + of_b[k as usize]);
        let most = terms.fold(f64::NEG_INFINITY, f64::max) + log(&alpha);
        most.is_finite() && most < T::MIN_NORMAL.log2()
    })
}
