//! New values and the sampled product, from the host and on the device.

use ndarray::{Array1, Array2, Axis, array};
use spblock::cuda::cust;
use spblock::half::{bf16, f16};
use spblock::{Element, Format, Matrix, Operator, PlanOptions, Precision};
use spblock_cuda::emulator::{allocations_and_waits, take_counters};

use crate::common;
use crate::support::*;

type Entry = (usize, usize, f64);

/// The entries of [`ragged`] in CSR order, or else backwards and with some of them twice.
fn entries(in_order: bool) -> Vec<Entry> {
    let a = ragged();
    let listed = a.iter().map(|(&value, (row, column))| (row as usize, column as usize, value));
    let listed: Vec<_> = listed.collect();
    if in_order {
        listed
    } else {
        listed.iter().rev().chain(listed.iter().step_by(9)).copied().collect()
    }
}

/// With zeros for all values.
fn operator<T: Element>(entries: &[Entry], options: &PlanOptions) -> Operator<T> {
    let zeros = entries.iter().map(|&(row, column, _)| (row, column, Default::default()));
    Operator::from_entries(ragged().shape(), zeros, options).unwrap()
}

/// The values of `entries` with each row at a scale of its own, and the matrix that they make.
fn rescaled(entries: &[Entry], base: f64) -> (Vec<f32>, Matrix) {
    let scaled = entries
        .iter()
        .map(|&(row, column, value)| (row, column, value * base.powi(row as i32 % 5)));
    (scaled.clone().map(|(.., value)| value as f32).collect(), matrix(ragged().shape(), scaled))
}

#[test]
fn new_values_from_the_host_give_the_bits_of_a_new_plan() {
    let entries = entries(true);
    let ((values, a), b) = (rescaled(&entries, 1e4), dense(709, 16));
    for options in every_format() {
        let mut operator = operator::<f32>(&entries, &options);
        operator.set_values(&values).unwrap();
        assert_eq!(
            check(operator.plan(), &a, &b),
            check(&plan(&a, &options), &a, &b),
            "{operator:?}"
        );
    }
    let mut double = operator::<f64>(&entries, &cuda(Format::Auto));
    double.set_values(a.data()).unwrap();
    check(double.plan(), &a, &dense(709, 3));
}

#[test]
fn new_values_on_the_device_reach_both_plans_without_the_host() {
    let _context = cust::quick_init().unwrap();
    let (entries, stream) = (entries(false), stream());
    for format in FORMATS {
        let mut operator = operator::<f32>(&entries, &cuda(format));
        operator.transposed().unwrap();
        for (round, base) in [3.0, 0.1].into_iter().enumerate() {
            let (values, a) = rescaled(&entries, base);
            let values = upload(&Array1::from(values).insert_axis(Axis(0)));
            let calls = allocations_and_waits();
            // SAFETY: there is a value for each entry, and the stream is waited for below.
            unsafe { operator.set_values_raw(values.as_device_ptr().as_raw(), stream.as_inner()) }
                .unwrap();
            assert!(round == 0 || allocations_and_waits() == calls);
            stream.synchronize().unwrap();
            for (plan, a) in [
                (operator.plan(), a.clone()),
                (operator.transposed().unwrap(), a.transpose_into().to_csr()),
            ] {
                let b = dense::<f32>(a.cols(), 8);
                let error = common::error(&a, b.view(), OnDevice::new(plan, &b).product().view());
                assert!(error <= 2e-3, "{error} in {plan:?}");
            }
        }
        let b = dense(709, 2);
        let refusal = operator.plan().multiply(b.view()).unwrap_err().to_string();
        assert!(refusal.contains("last set on the device"), "{refusal}");
        let (values, a) = rescaled(&entries, 1.0);
        operator.set_values(&values).unwrap();
        check(operator.plan(), &a, &b);
    }
}

#[test]
fn a_stored_zero_does_not_put_a_zero_row_of_b_out_of_range() {
    let _context = cust::quick_init().unwrap();
    let entries = [(0, 0, 2.0), (0, 1, 0.0)];
    let operator = Operator::<f32>::from_entries((1, 2), entries, &cuda(Format::Tiles)).unwrap();
    assert_eq!(OnDevice::new(operator.plan(), &array![[3.0], [0.0]]).product(), array![[6.0]]);
}

#[test]
fn sampled_products_are_within_the_bound_on_both_kernels() {
    fn test<T: Element>(options: &PlanOptions, in_order: bool) {
        let (entries, stream) = (entries(in_order), stream());
        let operator = operator::<T>(&entries, options);
        let (bound, is_blocked) = (
            operator.plan().choice().precision.error_bound(),
            operator.plan().choice().format != Format::Csr,
        );
        for n in [0, 5, 40] {
            let (x, y) = (dense::<T>(141, n), dense::<T>(709, n));
            take_counters();
            let dots = operator.sddmm(x.view(), y.view()).unwrap();
            if let Some(launches) = take_counters().filter(|_| n > 0) {
                let on_tensor_cores = is_blocked && n == 40 && narrow_precisions().len() > 1;
                assert_eq!(launches.contains("sddmm_mma"), on_tensor_cores, "{launches}");
            }
            let found = Array2::from_shape_vec((1, dots.len()), dots).unwrap();
            let [wide_x, wide_y] = [&x, &y].map(|matrix| matrix.mapv(T::as_f64));
            let (exact, scale) = (wide_x.dot(&wide_y.t()), wide_x.abs().dot(&wide_y.abs().t()));
            for (&(row, column, _), dot) in entries.iter().zip(found.mapv(as_f64)) {
                assert!(
                    (dot - exact[[row, column]]).abs() <= bound * scale[[row, column]],
                    "N = {n} in {operator:?}"
                );
            }

            let buffers = [upload(&x), upload(&y), upload(&found.mapv(|_| <T::Sum>::default()))];
            let [x, y, dots] = buffers.each_ref().map(|buffer| buffer.as_device_ptr().as_raw());
            // SAFETY: the buffers have these sizes, and the stream is waited for next.
            unsafe { operator.sddmm_raw((x, n), (y, n), n, dots, stream.as_inner()) }.unwrap();
            stream.synchronize().unwrap();
            assert_eq!(download::<T::Sum>(&buffers[2], found.dim()), found);
        }
    }
    fn as_f64<S: Element>(value: S) -> f64 {
        value.as_f64()
    }
    let _context = cust::quick_init().unwrap();
    test::<f64>(&cuda(Format::Auto), false);
    test::<f32>(&cuda(Format::Csr).precision(Precision::F32), true);
    test::<f32>(&cuda(Format::Tiles), false);
    test::<f16>(&cuda(Format::Vbr), true);
    if narrow_precisions().contains(&Precision::Bf16) {
        test::<bf16>(&cuda(Format::Tiles), true);
    }
}
