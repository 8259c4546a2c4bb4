//! B and C held in f16 and bf16.

use ndarray::{Array2, array, s};
use spblock::cuda::cust;
use spblock::half::{bf16, f16};
use spblock::{Element, ErrorKind, Format, Plan, PlanOptions, Precision};
use spblock_cuda::kernel::tile_shapes;

use crate::support::*;

/// Runs `test` for f16, and for bf16 where the device has it.
macro_rules! for_each_type {
    ($test:ident) => {
        $test::<f16>(Precision::F16);
        if narrow_precisions().contains(&Precision::Bf16) {
            $test::<bf16>(Precision::Bf16);
        }
    };
}

/// Each format, and the first shape of each kernel that takes `precision`.
fn kernels(precision: Precision) -> Vec<PlanOptions> {
    let shapes = tile_shapes().unwrap().into_iter();
    let shapes = shapes.filter(|(shape, precisions)| {
        shape.is_default() && shape.takes_storage(precision) && precisions.contains(&precision)
    });
    let shapes = shapes.map(|(shape, _)| cuda(Format::Auto).tile(shape.to_string()));
    shapes.chain([cuda(Format::Auto), cuda(Format::Csr)]).collect()
}

#[test]
fn any_width_is_within_the_bound() {
    fn test<T: Element + Into<f64>>(precision: Precision) {
        let a = ragged();
        for options in kernels(precision) {
            let plan = Plan::<T>::new(&a, &options).unwrap();
            assert_eq!(plan.choice().precision, precision);
            for n in [1, 12, 72, 131] {
                check(&plan, &a, &dense(a.cols(), n));
            }
        }
    }
    for_each_type!(test);
}

#[test]
fn alpha_and_beta_apply_to_any_columns_of_a_larger_matrix() {
    fn test<T: Element>(precision: Precision) {
        let _context = cust::quick_init().unwrap();
        // Small whole numbers, so that every sum is exact.
        let a = random((40, 90), 9, |row| [0.05, 0.9][row % 2]).map(|value| value.signum());
        let whole =
            |rows, cols| dense::<f32>(rows, cols).mapv(|value| f64::from((1.5 * value).round()));
        for options in kernels(precision) {
            let (plan, stream) = (Plan::<T>::new(&a, &options).unwrap(), stream());
            for (n, skip, leading) in [(64, 8, 80), (20, 0, 24), (9, 1, 13)] {
                let (b, mut expected) = (whole(90, leading), whole(40, leading));
                let [on_b, on_c] = [&b, &expected].map(|matrix| upload(&matrix.mapv(T::nearest)));
                let columns = s![.., skip..skip + n];
                let product: Array2<f64> = &a * &b.slice(columns).to_owned();
                expected
                    .slice_mut(columns)
                    .zip_mut_with(&product, |c, product| *c = 2.0 * product - *c);

                let [b, c] = [&on_b, &on_c]
                    .map(|buffer| (buffer.as_device_ptr().as_raw() + 2 * skip as u64, leading));
                let (mut workspace, [alpha, beta]) =
                    (plan.workspace(n).unwrap(), [2.0, -1.0].map(T::nearest));
                // SAFETY: the buffers hold the matrices, and outlive the `check` below.
                unsafe { plan.multiply_raw(alpha, b, beta, c, &mut workspace, stream.as_inner()) }
                    .unwrap();
                workspace.check(&stream).unwrap();
                assert_eq!(
                    download::<T>(&on_c, expected.dim()).mapv(T::as_f64),
                    expected,
                    "{plan:?}"
                );
            }
        }
    }
    for_each_type!(test);
}

#[test]
fn a_result_past_f16_is_an_error_on_the_host_and_infinite_on_the_device() {
    let _context = cust::quick_init().unwrap();
    let (a, b) = (matrix((2, 1), [(0, 0, 1e-3), (1, 0, 1e3)]), array![[f16::from_f32(1000.0)]]);
    for options in kernels(Precision::F16) {
        let plan = Plan::<f16>::new(&a, &options).unwrap();
        let error = plan.multiply(b.view()).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Range && error.to_string().contains("storage f32"),
            "{error}"
        );
        assert_eq!(OnDevice::new(&plan, &b).product(), array![[f16::ONE], [f16::INFINITY]]);
    }
}

#[test]
fn a_host_b_that_tensor_cores_would_get_wrong_goes_to_cuda_cores() {
    let a = matrix((2, 2), [(0, 0, 1e12), (0, 1, 1.234e-3), (1, 1, 1.0)]);
    for options in kernels(Precision::F16) {
        let plan = Plan::<f16>::new(&a, &options).unwrap();
        check(&plan, &a, &array![[f16::ZERO], [f16::ONE]]);
        let c = plan.multiply(array![[f16::NAN], [f16::ONE]].view()).unwrap();
        assert!(c[[0, 0]].is_nan() && c[[1, 0]] == f16::ONE, "{c} in {plan:?}");
    }
}

#[test]
fn an_address_that_cannot_hold_the_type_is_refused() {
    let _context = cust::quick_init().unwrap();
    let plan = Plan::<f16>::new(&matrix((2, 2), [(0, 0, 1.0)]), &cuda(Format::Auto)).unwrap();
    let mut workspace = plan.workspace(2).unwrap();
    for (b, cause) in
        [(0, "B is at the address 0x0"), (4097, "a multiple of 2"), (u64::MAX - 3, "B is 2 x 2")]
    {
        // SAFETY: nothing is enqueued.
        let done = unsafe {
            plan.multiply_raw(
                f16::ONE,
                (b, 2),
                f16::ZERO,
                (8192, 2),
                &mut workspace,
                std::ptr::null_mut(),
            )
        };
        assert!(done.as_ref().unwrap_err().to_string().contains(cause), "{done:?}");
    }
}
