//! A B in f32 that is rounded in registers, where each task finds its own scale.
//!
//! The products are of device buffers, so that no other kernel can stand in.

use ndarray::{Array2, array, s};
use proptest::prelude::*;
use spblock::blocking::Grouping;
use spblock::cuda::cust;
use spblock::half::f16;
use spblock::{ErrorKind, Format, Matrix, Plan, PlanOptions, Precision};
use spblock_cuda::emulator::{set_block_order, stream_operations};

use crate::common;
use crate::support::*;

/// The kernel in f16, and in bf16 where the device has it.
fn kernels() -> Vec<PlanOptions> {
    let precisions = narrow_precisions().into_iter().filter(|&narrow| narrow != Precision::Tf32);
    precisions.map(|precision| cuda(Format::Tiles).tile(ROUNDING).precision(precision)).collect()
}

#[track_caller]
fn check_on_device(plan: &Plan, a: &Matrix, b: &Array2<f32>) -> Array2<f32> {
    let c = OnDevice::new(plan, b).product();
    let error = common::error(a, b.view(), c.view());
    assert!(error <= plan.choice().precision.error_bound(), "an error of {error:e} in {plan:?}");
    c
}

/// A B whose row i is scaled by two to `exponent(i)`, and in no row has only small entries.
fn scaled_b(rows: usize, n: usize, exponent: impl Fn(usize) -> i32) -> Array2<f32> {
    let mut b = dense::<f32>(rows, n);
    for (row, mut line) in b.outer_iter_mut().enumerate() {
        line[row % n] = 0.9999;
        line.mapv_inplace(|value| (f64::from(value) * 2_f64.powi(exponent(row))) as f32);
    }
    b
}

#[test]
fn it_is_one_operation_with_the_same_bits_in_every_block_order() {
    let _context = cust::quick_init().unwrap();
    let (a, b) = (with_hubs(), scaled_b(6000, 24, |row| (row / 37 % 19) as i32));
    for options in kernels() {
        let plan = plan(&a, &options.n(1));
        let (expected, mut on_device) = (check_on_device(&plan, &a, &b), OnDevice::new(&plan, &b));
        for seed in [1, 2, 0] {
            set_block_order(seed);
            let before = stream_operations();
            on_device.enqueue();
            assert_eq!(stream_operations(), before.map(|count| count + 1));
            assert_eq!(on_device.result(), expected, "{plan:?}");
        }
    }
}

/// One window of 600 steps, which takes a tree of joins. Row i of A has only the columns around the
/// i-th of B's scales, so the bound holds each scale to its own magnitude.
#[test]
fn pieces_with_different_scales_add_up_at_either_end_of_f32() {
    let _context = cust::quick_init().unwrap();
    let (rows, length) = (16, 9600);
    let one_window = Grouping::from_ids(vec![0; rows]).unwrap();
    for (lowest, of_a) in [(112, 1e-6), (-145, 1e9)] {
        let row = |row: usize| {
            let columns = if row == 0 { 0..length } else { 600 * row - 300..600 * row + 300 };
            columns.map(move |column| (row, column, of_a * (1.0 + (column % 7) as f64)))
        };
        let a = matrix((rows, length), (0..rows).flat_map(row));
        let b = scaled_b(length, 4, |row| lowest + (row / 600) as i32);
        for options in kernels() {
            check_on_device(&plan(&a, &options.grouping(one_window.clone()).n(1)), &a, &b);
        }
    }
}

#[test]
fn panels_of_b_may_differ_by_any_factor_or_be_zero() {
    let _context = cust::quick_init().unwrap();
    let (a, mut b) = (ragged(), dense::<f32>(709, 130));
    b.slice_mut(s![.., ..64]).mapv_inplace(|value| value * 1e-30);
    b.slice_mut(s![..300, 64..128]).fill(0.0);
    b.slice_mut(s![.., 128..]).mapv_inplace(|value| 1e30 * (value + 2.0));
    for options in kernels() {
        let plan = plan(&a, &options);
        let c = check_on_device(&plan, &a, &b);
        for panel in [s![.., ..64], s![.., 64..128]] {
            let error = common::error(&a, b.slice(panel), c.slice(panel));
            assert!(error <= plan.choice().precision.error_bound(), "{error:e} in {plan:?}");
        }
    }
}

#[test]
fn what_is_not_finite_spoils_no_other_column() {
    let _context = cust::quick_init().unwrap();
    let (a, mut b) = (random((40, 200), 11, |_| 0.5), dense::<f32>(200, 64) * 1e-12);
    (b[[0, 0]], b[[77, 1]], b[[199, 2]]) = (f32::INFINITY, f32::NAN, f32::NEG_INFINITY);
    let expected: Array2<f64> = &a * &b.mapv(f64::from);
    for options in kernels() {
        let plan = plan(&a, &options);
        let c = OnDevice::new(&plan, &b).product();
        assert!(c.iter().zip(&expected).all(|(c, exact)| exact.is_finite() || !c.is_finite()));
        let error = common::error(&a, b.slice(s![.., 3..]), c.slice(s![.., 3..]));
        assert!(error <= plan.choice().precision.error_bound(), "{error:e} in {plan:?}");
    }
}

#[test]
fn a_b_out_of_range_is_told_on_the_device_and_mended_on_the_host() {
    let _context = cust::quick_init().unwrap();
    let a = matrix((2, 2), [(0, 0, 1e12), (0, 1, 1.234e-3), (1, 1, 1.0)]);
    let plan = plan(&a, &cuda(Format::Tiles).tile(ROUNDING));
    for b in [array![[0.0], [1.0]], array![[1e-16], [1.0]]] {
        let mut on_device = OnDevice::new(&plan, &b);
        on_device.enqueue();
        assert_eq!(on_device.outcome().unwrap_err().kind(), ErrorKind::Range);

        // The product that finds this out must leave no trace in C.
        let mut c = array![[1.0], [2.0]];
        plan.multiply_into(1.0, b.view(), 1.0, c.view_mut()).unwrap();
        assert_eq!(c[[1, 0]], 3.0);
    }
}

#[test]
fn a_b_in_16_bits_is_refused() {
    let error = Plan::<f16>::new(&ragged(), &cuda(Format::Auto).tile(ROUNDING)).unwrap_err();
    assert!(error.to_string().contains("is for a B in f32, not in f16"), "{error}");
}

proptest! {
    #![proptest_config(common::seeded(40))]

    /// Rows of B rise, fall or jump within the range that f16 allows, anywhere in that of f32.
    #[test]
    fn any_b_in_range_is_within_the_bound(
        (rows, cols, seed) in (1..40_usize, 1..500_usize, any::<u64>()),
        (lowest, run, stride) in (-149..108_i32, 1..40_usize, 1..20_usize),
        n in prop::sample::select(vec![1, 3, 32, 36, 64, 67, 132]),
        planned_n in prop::sample::select(vec![1, 1 << 20]),
        kernel in any::<prop::sample::Index>(),
    ) {
        let _context = cust::quick_init().unwrap();
        let a = random((rows, cols), seed, |row| [0.01, 0.1, 0.9][row % 3]);
        let a = a.map(|value| value * 2_f64.powi(-lowest / 2));
        let b = scaled_b(cols, n, |row| lowest + (row / run * stride % 20) as i32);
        check_on_device(&plan(&a, &kernel.get(&kernels()).clone().n(planned_n)), &a, &b);
    }
}
