//! The CPU's sampled product against one in f64, for every type, level and remainder of a vector.

use ndarray::{Array2, ShapeBuilder, s};
use num_traits::NumCast;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use spblock::half::{bf16, f16};
use spblock::{Element, Format, Operator};
use spblock_core::simd::Simd;
use spblock_cpu::with_simd;

use crate::on_cpu;

const SHAPE: (usize, usize) = (37, 53);

/// Unsorted and repeated, with empty rows, short ones and long ones.
fn positions(count: usize) -> Vec<(usize, usize)> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
    let mut below = |end: usize| random.random_range(0..end);
    (0..count).map(|_| (below(7) * below(7), below(SHAPE.1))).collect()
}

fn operator<T: Element>(positions: &[(usize, usize)]) -> Operator<T> {
    let entries = positions.iter().map(|&(row, column)| (row, column, Default::default()));
    Operator::from_entries(SHAPE, entries, &on_cpu().format(Format::Csr)).unwrap()
}

fn factor<T: NumCast>(rows: usize, n: usize) -> Array2<T> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64((rows * n) as u64);
    Array2::from_shape_simple_fn((rows, n), || T::from(random.random_range(-1.0..1.0)).unwrap())
}

fn matches_f64<T: Element<Sum: Into<f64>> + NumCast + Into<f64>>(bound: f64) {
    let positions = positions(301);
    for simd in Simd::available() {
        let a = with_simd(simd, || operator::<T>(&positions));
        for n in (0..=35).chain([64, 128, 131]) {
            let (x, y) = (factor::<T>(SHAPE.0, n), factor::<T>(SHAPE.1, n));
            let dots = a.sddmm(x.view(), y.view()).unwrap();
            assert_eq!(dots.len(), positions.len());
            for (dot, &(row, column)) in dots.into_iter().zip(&positions) {
                let terms =
                    &x.row(row).mapv(Into::<f64>::into) * &y.row(column).mapv(Into::<f64>::into);
                let error = (dot.into() - terms.sum()).abs();
                assert!(error <= bound * terms.abs().sum(), "{simd}, n = {n}: off by {error}");
            }
        }
    }
}

#[test]
fn every_type_level_and_width_is_within_rounding() {
    matches_f64::<f32>(2e-6);
    matches_f64::<f64>(1e-14);
    matches_f64::<f16>(2e-6);
    matches_f64::<bf16>(2e-6);
}

#[test]
fn an_infinity_reaches_only_its_own_entries() {
    let positions = positions(301);
    for (simd, n) in Simd::available().flat_map(|simd| [3, 7, 13, 21].map(|n| (simd, n))) {
        let a = with_simd(simd, || operator::<f32>(&positions));
        for at in 0..n {
            let (x, mut y) = (Array2::ones((SHAPE.0, n)), Array2::ones((SHAPE.1, n)));
            y[[positions[0].1, at]] = f32::INFINITY;
            let dot =
                |entry: &(_, _)| if entry.1 == positions[0].1 { f32::INFINITY } else { n as f32 };
            let expected: Vec<_> = positions.iter().map(dot).collect();
            assert_eq!(a.sddmm(x.view(), y.view()).unwrap(), expected, "{simd}, n = {n}");
        }
    }
}

/// Its rows are then prefetched.
#[test]
fn a_y_larger_than_any_private_cache() {
    let entries = (0..999_usize).map(|entry| (entry / 10, entry * 7919 % 50_000, 0.0));
    let a = Operator::<f32>::from_entries((100, 50_000), entries.clone(), &on_cpu()).unwrap();
    let numbered = |rows| Array2::from_shape_fn((rows, 64), |(row, _)| (row % 100) as f32);
    let dots = entries.map(|(row, column, _)| (64 * row * (column % 100)) as f32);
    assert!(dots.eq(a.sddmm(numbered(100).view(), numbered(50_000).view()).unwrap()));
}

#[test]
fn neither_strides_nor_threads_change_a_bit() {
    let (a, n) = (operator::<f32>(&positions(3000)), 1500);
    let (x, y) = (factor::<f32>(SHAPE.0, n), factor::<f32>(SHAPE.1, n));
    let with_threads = |count| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(count).build().unwrap();
        pool.install(|| a.sddmm(x.view(), y.view()).unwrap())
    };
    let dots = with_threads(1);
    assert_eq!(with_threads(5), dots);

    let mut by_columns = Array2::zeros(x.raw_dim().f());
    by_columns.assign(&x);
    let upside_down = y.slice(s![..;-1, ..]).as_standard_layout().into_owned();
    assert_eq!(a.sddmm(by_columns.view(), upside_down.slice(s![..;-1, ..])).unwrap(), dots);
}
