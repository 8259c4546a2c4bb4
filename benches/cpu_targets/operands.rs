//! What the alignment and the type of B and C do to a product.

use ndarray::{Array2, ArrayView2, ArrayViewMut2};
use spblock::half::{bf16, f16};
use spblock::{Element, Format, Plan, PlanOptions};
use spblock_core::check::product_error;
use spblock_core::memory::zeros;

use crate::ROUNDS;
use crate::common::is_smoke_test;
use crate::common::matrices::{Sample, dense};
use crate::common::timing::{race_by_median, seconds};
use crate::table::{self, Row};

const N: usize = 128;
/// The entries by which a large NumPy array starts past a cache line.
const SHIFT: usize = 4;

pub fn alignment(samples: &[Sample]) {
    let title = format!(
        "N = {N}: the time with C, and with B and C, 16 bytes off a cache line, over aligned"
    );
    table::print(&title, samples, |Sample { matrix: a, .. }| {
        let plan = Plan::<f32>::new(a, &PlanOptions::default().n(N)).unwrap();
        let (b, mut c) = (dense(a.cols() + 1, N), dense(a.rows() + 1, N));
        let (b, c) = (b.as_slice().unwrap(), c.as_slice_mut().unwrap());
        let times = race_by_median(3, ROUNDS, |index| {
            let [b_shift, c_shift] = [[0, 0], [0, SHIFT], [SHIFT, SHIFT]][index];
            let b = ArrayView2::from_shape((a.cols(), N), &b[b_shift..]).unwrap();
            let c = ArrayViewMut2::from_shape((a.rows(), N), &mut c[c_shift..]).unwrap();
            seconds(|| plan.multiply_into(1.0, b, 0.0, c).unwrap())
        });
        let figures =
            vec![("C".into(), times[1] / times[0]), ("B and C".into(), times[2] / times[0])];
        Row { figures, remark: String::new() }
    });
}

pub fn storage(samples: &[Sample]) {
    let title = format!("N = {N}: the speed with B and C in a half type, over f32");
    table::print(&title, samples, |sample| {
        let b = dense(sample.matrix.cols(), N);
        let mut products = [
            product(sample, Format::Auto, &b, |value| value),
            product(sample, Format::Auto, &b, bf16::from_f32),
            product(sample, Format::Auto, &b, f16::from_f32),
        ];
        let times = race_by_median(products.len(), ROUNDS, |index| seconds(&mut products[index]));
        let figures =
            vec![("bf16".into(), times[0] / times[1]), ("f16".into(), times[0] / times[2])];
        Row { figures, remark: String::new() }
    });
}

pub fn pairs() {
    const N: usize = 256;
    let size = if is_smoke_test() { 128 } else { 4096 };
    let shapes =
        [(64, 0.1, 1.0), (64, 0.1, 0.7), (64, 0.4, 0.85), (128, 0.2, 1.0), (64, 0.03, 1.0)];
    let samples = shapes.map(|(block, theta, rho)| {
        let mut sample =
            Sample::generated(&format!("blocked:n={size},block={block},theta={theta},rho={rho}"));
        sample.name = format!("{block}, θ = {theta}, ρ = {rho}");
        sample
    });
    let title = format!(
        "Planted blocks, N = {N}: useful GFLOP/s of vbr in f32, and of vbr and auto in bf16"
    );
    table::print(&title, &samples, |sample| {
        let b = dense(sample.matrix.cols(), N);
        let mut products = [
            product(sample, Format::Vbr, &b, |value| value),
            product(sample, Format::Vbr, &b, bf16::from_f32),
            product(sample, Format::Auto, &b, bf16::from_f32),
        ];
        let times = race_by_median(products.len(), ROUNDS, |index| seconds(&mut products[index]));
        let rates = times.iter().map(|seconds| sample.flops(N) / seconds / 1e9);
        let mut figures: Vec<_> =
            ["f32", "bf16", "auto"].map(String::from).into_iter().zip(rates).collect();
        figures.push(("bf16/f32".into(), times[0] / times[1]));
        Row { figures, remark: String::new() }
    });
}

/// A product, verified, with `b` rounded to `T`.
fn product<T: Element>(
    sample: &Sample,
    format: Format,
    b: &Array2<f32>,
    round: fn(f32) -> T,
) -> Box<dyn FnMut()> {
    let a = &sample.matrix;
    let plan = Plan::<T>::new(a, &PlanOptions::default().format(format).n(b.ncols())).unwrap();
    let mut rounded = zeros::<T>("B", a.cols(), b.ncols()).unwrap();
    rounded.zip_mut_with(b, |rounded, &value| *rounded = round(value));
    let mut c = plan.multiply(rounded.view()).unwrap();
    let some = ndarray::s![.., ..;N / 4];
    let error = product_error(a, rounded.slice(some), c.slice(some)).unwrap();
    assert!(error <= plan.choice().precision.error_bound(), "{plan:?} is off by {error:e}");
    Box::new(move || plan.multiply_into(T::one(), rounded.view(), T::zero(), c.view_mut()).unwrap())
}
