//! The CPU back end, through `Plan`, at every SIMD level that the machine has.

#[path = "../common/mod.rs"]
mod common;

mod auto;
mod halves;
mod layouts;
mod numbers;
mod pairs;
mod products;
mod resources;
mod unplanned;

use ndarray::{Array2, ArrayView2};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use spblock::generate::Spec;
use spblock::{Device, Element, Format, Matrix, Plan, PlanOptions};
use spblock_core::simd::Simd;
use spblock_cpu::with_simd;

const FORMATS: [Format; 4] = [Format::Csr, Format::Tiles, Format::Vbr, Format::Auto];

/// f32 or f64, as the tests need them.
trait Number: Element + From<f32> + Into<f64> {}
impl Number for f32 {}
impl Number for f64 {}

fn options(format: Format) -> PlanOptions {
    PlanOptions::default().device(Device::Cpu).format(format)
}

/// For each SIMD level, a plan in each format, and one whose rows are in quads for a narrow B.
fn plans<T: Element>(a: &Matrix) -> impl Iterator<Item = Plan<T>> {
    Simd::available().flat_map(move |level| {
        let all = FORMATS.map(options).into_iter().chain([options(Format::Csr).n(1)]);
        all.map(move |options| with_simd(level, || Plan::new(a, &options).unwrap()))
    })
}

fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

/// A matrix with `value` at each place, where that is not zero.
fn sparse(rows: usize, cols: usize, mut value: impl FnMut(usize, usize) -> f64) -> Matrix {
    let mut matrix = sprs::TriMatI::new((rows, cols));
    for (row, column) in ndarray::indices((rows, cols)) {
        let value = value(row, column);
        if value != 0.0 {
            matrix.add_triplet(row, column, value);
        }
    }
    matrix.to_csr()
}

/// Each row has a density of its own, up to `density`, and one in five is empty.
fn random_sparse(rows: usize, cols: usize, density: f64, seed: u64) -> Matrix {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let densities: Vec<f64> =
        (0..rows).map(|_| density * random.random_range(-0.5_f64..2.0).clamp(0.0, 1.0)).collect();
    sparse(rows, cols, |row, _| {
        if random.random_bool(densities[row]) { random.random_range(-2.0..2.0) } else { 0.0 }
    })
}

fn generated(spec: &str) -> Matrix {
    spec.parse::<Spec>().unwrap().generate().unwrap()
}

fn dense<T: Number>(rows: usize, cols: usize) -> Array2<T> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
    Array2::from_shape_simple_fn((rows, cols), || random.random_range(-1.0_f32..1.0).into())
}

/// Multiplies into a C full of NaN, and holds the result to the bound of the plan's precision.
#[track_caller]
fn assert_product<T: Number>(plan: &Plan<T>, a: &Matrix, b: ArrayView2<T>) {
    let mut c = Array2::from_elem((a.rows(), b.ncols()), f32::NAN.into());
    plan.multiply_into(T::one(), b, T::zero(), c.view_mut()).unwrap();
    let error = common::error(a, b, c.view());
    assert!(
        error <= plan.choice().precision.error_bound(),
        "{error:e} at N = {}: {plan:?}",
        b.ncols()
    );
}
