//! Every baseline computes the product. On a device, these tests run NVIDIA's libraries.

use cust::device::DeviceAttribute::ComputeCapabilityMajor;
use ndarray::Array2;
use proptest::prelude::*;
use spblock::blocking::Blocking;
use spblock::{Device, ErrorKind, Matrix, PlanOptions, Precision, Result, generate, io};
use spblock_bench::{
    Cache, Conditions, CsrAlgorithm, Machine, Measurement, Method, Problem, is_skip, methods,
};

use crate::common;

fn has_ampere() -> bool {
    Machine::detect(Device::Cuda).unwrap();
    cust::device::Device::get_device(0).unwrap().get_attribute(ComputeCapabilityMajor).unwrap() >= 8
}

/// The library methods in every precision that the device has.
fn baselines() -> Vec<Method> {
    let precisions = [Precision::F16, Precision::Bf16, Precision::Tf32];
    let machine = Machine::detect(Device::Cuda).unwrap();
    let mut methods = methods(machine.device, &precisions[..if has_ampere() { 3 } else { 1 }]);
    methods.retain(|method| !matches!(method, Method::Ours { .. }));
    methods.extend([Method::baseline(Device::Cuda), Method::DenseCublas(Precision::F32)]);
    methods
}

fn measure(a: &Matrix, n: usize, method: &Method) -> Result<Measurement> {
    let b = generate::dense(a.cols(), n, 1)?;
    Problem::new(a, b.view())?.measure(method, 1)
}

fn assert_right(a: &Matrix, b: &Array2<f32>, methods: &[Method]) {
    let emulated = Machine::detect(Device::Cuda).unwrap().emulated;
    let problem = Problem::new(a, b.view()).unwrap();
    for method in methods {
        match problem.measure(method, 1) {
            Ok(found) => {
                assert!(found.error <= method.precision().error_bound(), "{found:?}");
                assert_eq!(
                    [found.seconds, found.plan_seconds].map(|time| time.is_none()),
                    [emulated; 2]
                );
            }
            // A real release may be absent or lack a case. The stand-ins have them all.
            Err(error) => assert!(!emulated && is_skip(&error), "{method:?}: {error}"),
        }
    }
}

/// Ragged matrices with empty rows, whose rows differ in size by far more than f16 spans.
fn matrices() -> impl Strategy<Value = Matrix> {
    (1..150_usize, 1..150_usize).prop_flat_map(|(rows, cols)| {
        prop::collection::btree_map((0..rows, 0..cols), 0.1..1.0_f64, 1..300).prop_map(
            move |entries| {
                let mut triplets = sprs::TriMatI::<f64, u32>::new((rows, cols));
                for ((row, column), value) in entries {
                    triplets.add_triplet(row, column, value * [1.0, -1e12, 1e-12][row % 3]);
                }
                triplets.to_csr()
            },
        )
    })
}

proptest! {
    #![proptest_config(common::seeded(16))]

    #[test]
    fn every_baseline_is_within_its_bound(
        a in matrices(),
        n in prop::sample::select(vec![1, 7, 15, 17, 64]),
        size_of_b in prop::sample::select(vec![1e-9_f32, 1.0, 1e9]),
        width in 1..70_usize,
    ) {
        let mut methods = baselines();
        methods.push(Method::VbrCublas(PlanOptions::default().blocking(Blocking::default().width(width))));
        assert_right(&a, &(generate::dense::<f32>(a.cols(), n, 1).unwrap() * size_of_b), &methods);
    }
}

#[test]
fn the_timed_paths_run_and_give_no_time_on_the_emulator() {
    let machine = Machine::detect(Device::Cuda).unwrap();
    let a = "rmat:scale=4,degree=4".parse::<generate::Spec>().unwrap().generate().unwrap();
    let b = generate::dense(a.cols(), 9, 1).unwrap();
    let mut methods = methods(machine.device, &[]);
    methods
        .retain(|method| ["auto", "vbr-cublas", "blocked-ell-16"].contains(&&*method.to_string()));
    methods.push(Method::baseline(Device::Cuda));
    for cache in [Cache::Warm, Cache::Cold] {
        let conditions = Conditions { cache, ..Conditions::default() };
        let problem = Problem::under(conditions, &a, b.view()).unwrap();
        // All live at once, and end in the order of their making.
        let trials: Vec<_> = methods.iter().map(|method| problem.trial(method)).collect();
        for trial in trials {
            let mut trial = match trial {
                Err(error) if !machine.emulated && is_skip(&error) => continue,
                trial => trial.unwrap(),
            };
            assert_eq!(trial.time(2).unwrap().is_none(), machine.emulated);
            trial.take_times(1).unwrap();
            let found = &trial.measurement;
            let untimed = [found.seconds, found.kernel_seconds].map(|time| time.is_none());
            assert!(!found.is_wrong() && untimed == [machine.emulated; 2], "{found:?}");
        }
    }
}

#[test]
fn blocked_ell_is_skipped_past_the_block_rows_that_it_can_launch() {
    let tall = |rows: usize| {
        let mut triplets = sprs::TriMatI::<f64, u32>::new((rows, 16));
        triplets.add_triplet(rows - 1, 3, 1.0);
        triplets.to_csr()
    };
    let (limit, method) = (65_535 * 16, Method::BlockedEll(Precision::F16, 16));
    let error = measure(&tall(limit + 1), 1, &method).unwrap_err();
    assert!(is_skip(&error), "{error}");
    assert!(!crate::on_emulator() || error.to_string().contains("65536 block rows"), "{error}");
    assert_right(&tall(limit), &generate::dense(16, 1, 1).unwrap(), &[method]);
}

#[test]
fn a_stiffness_matrix_is_scaled_into_f16() {
    let Some(folder) = common::shared("matrices") else { return };
    let a = io::read_matrix(folder.join("bcsstk13.mtx")).unwrap();
    let mut methods = baselines();
    methods.retain(|method| method.precision() == Precision::F16);
    assert_right(&a, &generate::dense(a.cols(), 24, 1).unwrap(), &methods);
}

#[test]
fn the_libraries_round_as_the_precision_says() {
    if !crate::on_emulator() {
        return;
    }
    let a = "rmat:scale=6,degree=4".parse::<generate::Spec>().unwrap().generate().unwrap();
    for method in baselines() {
        let (error, bound) =
            (measure(&a, 16, &method).unwrap().error, method.precision().error_bound());
        assert!(error > bound / 1000.0, "{method:?} is off by only {error}");
    }
}

#[test]
fn blocked_ell_finds_planted_blocks_without_padding() {
    if !crate::on_emulator() {
        return;
    }
    // Two dense blocks of 16, with their rows interleaved.
    let dense = Array2::from_shape_fn((32, 32), |(row, column)| f64::from(row % 2 == column / 16));
    let a = Matrix::csr_from_dense(dense.view(), 0.0);
    let found = measure(&a, 8, &Method::BlockedEll(Precision::F16, 16)).unwrap();
    assert_eq!(found.detail, "2 x 1 blocks, 100.0% dense");
}

#[test]
fn what_does_not_fit_is_skipped_and_the_rest_goes_on() {
    let side = 1_000_000;
    let mut triplets = sprs::TriMatI::<f64, u32>::new((side, side));
    // One full row makes every block row of Blocked-ELL as wide as the matrix.
    (0..side).step_by(64).for_each(|column| triplets.add_triplet(0, column, 1.0));
    let a = triplets.to_csr();
    for method in [Method::DenseCublas(Precision::F16), Method::BlockedEll(Precision::F16, 64)] {
        let error = measure(&a, 1, &method).unwrap_err();
        assert!(is_skip(&error), "{error}");
        assert!(
            error.kind() != ErrorKind::Memory || error.to_string().contains("1.8 TiB"),
            "{error}"
        );
    }
    let method = Method::Cusparse(Precision::F16, CsrAlgorithm::Two);
    assert_right(&a, &generate::dense(side, 1, 1).unwrap(), &[method]);
}

#[test]
fn a_precision_that_a_library_or_the_device_lacks_is_skipped() {
    let mut methods = vec![
        Method::CusparseBest(Precision::Tf32),
        Method::BlockedEll(Precision::F32, 16),
        Method::DenseCublas(Precision::F64),
    ];
    if !has_ampere() {
        methods
            .extend([Method::DenseCublas(Precision::Tf32), Method::CusparseBest(Precision::Bf16)]);
    }
    for method in methods {
        let error = measure(&Matrix::eye(4), 4, &method).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{method:?}: {error}");
    }
}
