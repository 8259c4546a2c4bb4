//! α, β, and views of any stride and alignment.

use ndarray::{ArrayViewMut2, Axis, ShapeBuilder, s};
use proptest::prelude::*;

use super::*;

/// How a view lies in a larger array.
#[derive(Clone, Copy, Debug)]
struct Layout {
    column_major: bool,
    margin: usize,
    steps: [isize; 2],
}

impl Layout {
    fn backing<T: Number>(self, (rows, cols): (usize, usize)) -> Array2<T> {
        let length = |count, step: isize| count * step.unsigned_abs() + 2 * self.margin;
        let shape = (length(rows, self.steps[0]), length(cols, self.steps[1]));
        Array2::from_elem(shape.set_f(self.column_major), f32::NAN.into())
    }

    fn view<T>(self, backing: &mut Array2<T>) -> ArrayViewMut2<'_, T> {
        let (margin, (rows, cols), [down, across]) = (self.margin, backing.dim(), self.steps);
        backing.slice_mut(s![margin..rows - margin; down, margin..cols - margin; across])
    }
}

fn layout() -> impl Strategy<Value = Layout> {
    let step = || proptest::sample::select(&[1, 1, 1, 1, -1, 2, -3][..]);
    (proptest::bool::weighted(0.25), 0_usize..10, step(), step()).prop_map(
        |(column_major, margin, down, across)| Layout {
            column_major,
            margin,
            steps: [down, across],
        },
    )
}

/// Small integers make every sum exact, so that the results must be equal.
fn assert_update<T: Number>(a: &Matrix, n: usize, layouts: [Layout; 2], alpha: f32, beta: f32) {
    let integers = |rows| dense::<f64>(rows, n).mapv(|value| (8.0 * value).round());
    let (a, b, old) =
        (a.map(|value| (2.0 * value).round()), integers(a.cols()), integers(a.rows()));
    let expected = f64::from(alpha) * (&a * &b) + f64::from(beta) * &old;
    let mut b_backing = layouts[0].backing::<T>(b.dim());
    let mut b_view = layouts[0].view(&mut b_backing);
    b_view.assign(&b.mapv(T::nearest));
    for plan in plans::<T>(&a) {
        let mut backing = layouts[1].backing::<T>(old.dim());
        let mut c = layouts[1].view(&mut backing);
        if beta != 0.0 {
            c.assign(&old.mapv(T::nearest));
        }
        plan.multiply_into(alpha.into(), b_view.view(), beta.into(), c.view_mut()).unwrap();
        assert_eq!(c.mapv(Into::<f64>::into), expected, "{plan:?}");
        let written = backing.iter().filter(|value| !value.as_f64().is_nan()).count();
        assert_eq!(written, old.len(), "written outside of C: {plan:?}");
    }
}

proptest! {
    #![proptest_config(common::seeded(80))]

    #[test]
    fn any_views_are_updated_exactly(
        n in prop_oneof![1_usize..18, 1_usize..150, Just(64), Just(128)],
        layouts in [layout(), layout()],
        alpha in proptest::sample::select(&[1.0_f32, 0.0, -0.5, 3.0][..]),
        beta in proptest::sample::select(&[0.0_f32, 0.0, 1.0, -2.0][..]),
        density in prop_oneof![Just(0.05), Just(0.7)],
        seed: u64,
    ) {
        let a = random_sparse(25, 35, density, seed);
        assert_update::<f32>(&a, n, layouts, alpha, beta);
        assert_update::<f64>(&a, n, layouts, alpha, beta);
    }
}

#[test]
fn b_may_repeat_one_row_or_one_column() {
    let a = random_sparse(30, 40, 0.3, 1);
    for plan in plans::<f32>(&a) {
        for n in [1, 5, 128] {
            assert_product(&plan, &a, dense(1, n).broadcast((40, n)).unwrap());
            assert_product(&plan, &a, dense(40, 1).broadcast((40, n)).unwrap());
        }
    }
}

/// B is surrounded by NaN, which no result may take up.
#[test]
fn the_bits_are_the_same_however_far_into_a_cache_line_b_starts() {
    fn assert_alike<T: Number>(a: &Matrix) {
        let plans: Vec<Plan<T>> = plans(a).collect();
        for (plan, n) in plans.iter().flat_map(|plan| [32, 64, 256].map(|n| (plan, n))) {
            let b = dense::<T>(a.cols(), n);
            let expected = plan.multiply(b.view()).unwrap();
            for start in 0..16 {
                let mut backing = Array2::from_elem((a.cols(), n + 16), f32::NAN.into());
                let mut shifted = backing.slice_mut(s![.., start..start + n]);
                shifted.assign(&b);
                assert_eq!(plan.multiply(shifted.view()).unwrap(), expected, "{start}: {plan:?}");
            }
        }
    }
    let long = sparse(5, 300, |row, column| f64::from(column % 31 != row));
    for a in [random_sparse(25, 35, 0.5, 1), long] {
        assert_alike::<f32>(&a);
        assert_alike::<f64>(&a);
    }
}

#[test]
#[cfg(target_pointer_width = "64")]
fn rows_of_b_may_be_over_4_gib_apart() {
    let (a, b) = (random_sparse(40, 9, 1.0, 1), dense::<f32>(9, 16));
    // Only the pages that hold the rows are ever touched.
    let stride = (1 << 27) + 16;
    let mut backing = Vec::<f32>::with_capacity(8 * stride + 16);
    let shape = (9, 16).strides((stride, 1));
    let mut spread = ArrayViewMut2::from_shape(shape, backing.spare_capacity_mut()).unwrap();
    b.assign_to(&mut spread);
    // SAFETY: every entry of the view has just been written.
    let spread = unsafe { spread.assume_init() };
    plans::<f32>(&a).for_each(|plan| assert_product(&plan, &a, spread.view()));
}

#[test]
fn a_c_far_past_the_caches_is_right_at_any_alignment() {
    let (rows, n) = (24_000, 1024);
    let a = sparse(rows, 16, |row, column| if column == row % 16 { 2.0 } else { 0.0 });
    let b = dense::<f32>(16, n);
    let mut backing = Array2::<f32>::zeros((rows, n + 32));
    let aligned = backing.as_ptr().align_offset(64);
    for (level, offset) in Simd::available().flat_map(|level| [(level, 0), (level, 5)]) {
        let plan = with_simd(level, || Plan::new(&a, &options(Format::Tiles)).unwrap());
        let mut c = backing.slice_mut(s![.., aligned + offset..aligned + offset + n]);
        plan.multiply_into(1.0, b.view(), 0.0, c.view_mut()).unwrap();
        let expected = 2.0 * &b;
        for part in c.axis_chunks_iter(Axis(0), 16) {
            let mut rows = part.outer_iter().zip(expected.outer_iter());
            assert!(rows.all(|(found, expected)| found == expected), "{level}, {offset}");
        }
    }
}
