//! Long sums, the same bits everywhere, and what is not finite.

use ndarray::{ShapeBuilder, s};
use spblock::ErrorKind;
use spblock::blocking::Grouping;

use super::*;

#[test]
fn a_row_of_5000_ones_sums_to_5000() {
    let a = sparse(1, 5000, |_, _| 1.0);
    for plan in plans::<f32>(&a) {
        for n in [1, 7, 15, 17] {
            let c = plan.multiply(Array2::ones((5000, n)).view()).unwrap();
            assert_eq!(c, Array2::from_elem((1, n), 5000.0));
        }
    }
}

fn assert_long_sums<T: Number>(rows: usize, terms: usize) {
    let a = sparse(rows, terms, |_, _| 0.1);
    let together = Grouping::from_ids(vec![0; rows]).unwrap();
    for format in [Format::Csr, Format::Tiles, Format::Vbr] {
        let plan = Plan::<T>::new(&a, &options(format).grouping(together.clone())).unwrap();
        for n in [1, 32] {
            let c = plan.multiply(Array2::ones((1, n)).broadcast((terms, n)).unwrap()).unwrap();
            let error = |sum: &T| (sum.as_f64() / (0.1 * terms as f64) - 1.0).abs();
            let bound = plan.choice().precision.error_bound();
            assert!(c.iter().all(|sum| error(sum) <= bound), "{c}: {plan:?}");
        }
    }
}

#[test]
fn very_long_rows_of_equal_terms_keep_the_bound() {
    assert_long_sums::<f32>(1, 1_000_000);
    assert_long_sums::<f64>(1, 1_000_000);
    assert_long_sums::<f32>(6, 100_000);
}

#[test]
fn every_number_of_segments_sums_exactly() {
    let a = sparse(2400, 2400, |row, column| f64::from(row % 37 == 0 && column <= row));
    let expected =
        Array2::from_shape_fn((2400, 33), |(row, _)| a.outer_view(row).unwrap().nnz() as f32);
    for plan in plans::<f32>(&a) {
        assert_eq!(plan.multiply(Array2::ones((2400, 33)).view()).unwrap(), expected);
    }
}

#[test]
fn the_bits_depend_on_neither_threads_nor_layout() {
    let a = random_sparse(300, 700, 0.5, 1);
    let pools = [1, 2, 5].map(pool);
    for format in FORMATS {
        for n in [1, 12, 16, 48, 144] {
            let b = dense::<f32>(700, n);
            let mut transposed = Array2::zeros((700, n).f());
            transposed.assign(&b);
            let products = pools.iter().flat_map(|pool| {
                pool.install(|| {
                    let plan = Plan::new(&a, &options(format).n(n)).unwrap();
                    [&b, &transposed].map(|b| plan.multiply(b.view()).unwrap().mapv(f32::to_bits))
                })
            });
            let products: Vec<_> = products.collect();
            assert!(products.iter().all(|c| c == products[0]), "{format} at N = {n}");
        }
    }
}

#[test]
fn nan_and_infinity_in_b_reach_only_linked_entries() {
    let a = sparse(384, 384, |row, column| f64::from(row / 192 == column / 192 && row != column));
    let linked = a.indices()[a.indptr().outer_inds_sz(0)].iter().map(|&column| column as usize);
    let mut b = dense::<f32>(384, 64);
    for (index, row) in linked.take(64).enumerate() {
        b[[row, index]] = [f32::NAN, f32::INFINITY][index % 2];
    }
    let expected = &a * &b.mapv(f64::from);
    let class = |value: f64| (value.is_nan(), value.is_infinite());
    for format in [Format::Csr, Format::Tiles, Format::Auto] {
        let plan = Plan::new(&a, &options(format).n(1024)).unwrap();
        assert!(format != Format::Auto || plan.choice().format == Format::Vbr, "{plan:?}");
        for beta in [0.0, 1.0] {
            let mut c = Array2::zeros(expected.dim());
            plan.multiply_into(1.0, b.view(), beta, c.view_mut()).unwrap();
            assert_eq!(c.mapv(|value| class(value.into())), expected.mapv(class), "{plan:?}");
        }
    }
}

#[test]
fn overflow_of_finite_operands_is_an_error() {
    let a = sparse(7, 4, |row, column| f64::from(column < 3) * if row == 5 { 1e30 } else { 1.0 });
    for plan in plans::<f32>(&a) {
        for n in [1, 7, 16, 130] {
            let outcome = |alpha, entry, beta, old| {
                let (mut b, mut c) = (Array2::ones((4, n)), Array2::from_elem((7, n), old));
                b.slice_mut(s![..3, n / 2]).fill(entry);
                plan.multiply_into(alpha, b.view(), beta, c.view_mut())
                    .map_err(|error| error.kind())
            };
            assert_eq!(outcome(1.0, 1e8, 0.0, f32::NAN), Ok(()));
            assert_eq!(outcome(1.0, 2e8, 0.0, f32::NAN), Err(ErrorKind::Range));
            assert_eq!(outcome(1e9, 1.0, 0.0, 0.0), Err(ErrorKind::Range));
            assert_eq!(outcome(1.0, 1.0, 2.0, f32::MAX), Err(ErrorKind::Range));
            assert_eq!(outcome(1.0, 1.0, 2.0, f32::INFINITY), Ok(()));
            assert_eq!(outcome(1.0, f32::INFINITY, 0.0, 0.0), Ok(()));
            assert_eq!(outcome(f32::NAN, 1.0, 0.0, 0.0), Ok(()));
        }
    }
}

#[test]
fn a_nan_in_one_row_of_c_does_not_excuse_an_overflow_in_another() {
    let a = sparse(2, 1, |row, _| [1.0, 1e30][row]);
    for plan in plans::<f32>(&a) {
        let (b, mut c) = (Array2::from_elem((1, 1), 1e30), ndarray::array![[f32::NAN], [0.0]]);
        let error = plan.multiply_into(1.0, b.view(), 1.0, c.view_mut()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Range, "{plan:?}");
    }
}

#[test]
fn a_row_that_underflows_to_zeros_is_an_error() {
    let a = sparse(9, 300, |row, _| {
        [1.0, 0.0, 1e-30][usize::from(row == 2) + 2 * usize::from(row == 7)]
    });
    for plan in plans::<f32>(&a) {
        for n in [1, 20] {
            let mut b = Array2::from_elem((300, n), 1e-30);
            let error = plan.multiply(b.view()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Range);
            assert!(error.to_string().starts_with("row 8 "), "{error}");
            // Beside terms that cancel, lost ones are within the bound.
            b.row_mut(0).fill(2.0);
            b.row_mut(1).fill(-2.0);
            plan.multiply(b.view()).unwrap();
        }
    }
}
