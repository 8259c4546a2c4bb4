//! The measure of error that every precision is held to.

use ndarray::ArrayView2;
use rayon::prelude::*;

use crate::matrix::Csr;
use crate::matrix::check_shapes;
use crate::{Element, Result, SparseMatrix};

/// Columns of C compared at a time, so that the sums stay in cache for any N.
const STRIP: usize = 512;

/// The largest, over the rows, of a row's largest error against an f64 product divided by its
/// largest entry of |A|·|B|. Infinite if C is not finite in exactly the product's finite places.
pub fn product_error<T: Element>(
    a: &impl SparseMatrix,
    b: ArrayView2<T>,
    c: ArrayView2<T>,
) -> Result<f64> {
    let a = Csr::<f64>::of(a)?;
    check_shapes((a.sparsity().rows(), a.sparsity().cols()), b.dim(), Some(c.dim()))?;
    let errors = (0..c.nrows()).into_par_iter().map(|row| row_error(&a, b, c, row));
    Ok(errors.reduce(|| 0.0, f64::max))
}

fn row_error<T: Element>(a: &Csr<f64>, b: ArrayView2<T>, c: ArrayView2<T>, row: usize) -> f64 {
    let (columns, values) = a.row(row);
    let (mut error, mut scale) = (0.0_f64, 0.0_f64);
    for start in (0..b.ncols()).step_by(STRIP) {
        let strip = start..b.ncols().min(start + STRIP);
        let mut sums = vec![Sum::default(); strip.len()];
        for (&column, &value) in columns.iter().zip(values) {
            let line = b.slice(ndarray::s![column as usize, strip.clone()]);
            ndarray::Zip::from(&mut sums).and(line).for_each(|sum, x| sum.add(value * x.as_f64()));
        }
        for (sum, found) in sums.iter().zip(c.slice(ndarray::s![row, strip])) {
            match (sum.value.is_finite(), found.as_f64().is_finite()) {
                (true, true) => {
                    error = error.max((found.as_f64() - sum.value - sum.lost).abs());
                    scale = scale.max(sum.magnitude);
                }
                (false, false) => {}
                _ => return f64::INFINITY,
            }
        }
    }
    if error == 0.0 { 0.0 } else { error / scale }
}

/// A compensated sum, so that the reference is far more exact than an f64 kernel.
#[derive(Clone, Default)]
struct Sum {
    value: f64,
    lost: f64,
    magnitude: f64,
}

impl Sum {
    #[inline]
    fn add(&mut self, term: f64) {
        let value = self.value + term;
        let taken = value - self.value;
        self.lost += (self.value - (value - taken)) + (term - taken);
        self.value = value;
        self.magnitude += term.abs();
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn the_error_is_relative_to_each_rows_magnitude() {
        let a = sprs::CsMat::new((2, 2), vec![0, 2, 2], vec![0, 1], vec![1.0, -1.0]);
        let b = array![[1.0, 4.0], [1.0, 4.0]];
        let error = |c: ndarray::Array2<f64>| product_error(&a, b.view(), c.view()).unwrap();
        assert_eq!(error(array![[0.0, 0.0], [0.0, 0.0]]), 0.0);
        assert_eq!(error(array![[2.0, 0.0], [0.0, 0.0]]), 0.25);
        assert_eq!(error(array![[0.0, f64::NAN], [0.0, 0.0]]), f64::INFINITY);
        assert_eq!(error(array![[0.0, 0.0], [1e-300, 0.0]]), f64::INFINITY);
    }
}
