//! Dense blocks in bf16 on `vdpbf16ps`: on its model, and on the processor's own if it has one.

use ndarray::{ShapeBuilder, s};
use spblock::blocking::Blocking;
use spblock::half::bf16;
use spblock::{ErrorKind, Operator};
use spblock_cpu::PairUnit;

use super::*;

fn blocks(width: usize) -> PlanOptions {
    options(Format::Vbr).blocking(Blocking::default().width(width).tau(0.2))
}

fn paired(unit: PairUnit, a: &Matrix, options: &PlanOptions) -> Plan<bf16> {
    let plan = unit.force(|| Plan::new(a, options).unwrap());
    assert!(plan.choice().kernel.contains("vdpbf16ps"), "{plan:?}");
    plan
}

fn halves(rows: usize, n: usize) -> Array2<bf16> {
    dense::<f32>(rows, n).mapv(bf16::from_f32)
}

#[test]
fn whole_numbers_are_exact_for_odd_shapes_widths_and_strides() {
    let a = random_sparse(41, 531, 0.7, 3).map(|value| (8.0 * value).round());
    for (unit, width) in PairUnit::available().flat_map(|unit| [(unit, 64), (unit, 7)]) {
        let plan = paired(unit, &a, &blocks(width));
        for (n, beta) in [(1, 0.0), (16, -2.0), (37, 0.0), (135, 0.0)] {
            let whole = |rows| dense::<f64>(rows, n).mapv(|value| (9.0 * value).round());
            let (b, old) = (whole(a.cols()), whole(a.rows()));
            let mut stored = Array2::zeros(b.dim().set_f(n == 37));
            stored.zip_mut_with(&b, |stored, &value| *stored = bf16::from_f64(value));
            let mut c = old.mapv(bf16::from_f64);
            plan.multiply_into(bf16::ONE, stored.view(), bf16::from_f64(beta), c.view_mut())
                .unwrap();
            assert_eq!(c, (&a * &b + beta * &old).mapv(bf16::from_f64), "N = {n}: {plan:?}");
        }
    }
}

#[test]
fn the_bound_holds_with_the_same_bits_on_any_threads() {
    let a = generated("blocked:n=256,block=32,theta=0.4,rho=0.8");
    let b = halves(256, 96);
    let products = PairUnit::available().map(|unit| {
        let [alone, other] = [1, 3].map(|threads| {
            pool(threads).install(|| paired(unit, &a, &blocks(32)).multiply(b.view()).unwrap())
        });
        assert_eq!(alone, other);
        assert!(common::error(&a, b.view(), alone.view()) < 2e-2);
        alone
    });
    // The model and the hardware may differ in the last bit of a sum, which seldom shows in bf16.
    let products: Vec<_> = products.collect();
    let differing = products[0].iter().zip(&products[products.len() - 1]).filter(|(x, y)| x != y);
    assert!(differing.count() <= products[0].len() / 1000);
}

#[test]
fn nothing_is_flushed_to_zero() {
    let tiny_terms = (1e-15, 1e-24);
    for (unit, (value, entry)) in PairUnit::available()
        .flat_map(|unit| [(unit, (1e30, 1e-39)), (unit, tiny_terms), (unit, (2e-17, 2e-17))])
    {
        let (a, b) =
            (sparse(6, 256, |_, _| value), Array2::from_elem((256, 20), bf16::from_f64(entry)));
        for beta in [bf16::ZERO, bf16::ONE] {
            let mut c = Array2::zeros((6, 20));
            paired(unit, &a, &blocks(64))
                .multiply_into(bf16::ONE, b.view(), beta, c.view_mut())
                .unwrap();
            assert!(common::error(&a, b.view(), c.view()) < 2e-2, "{value:e} times {entry:e}");
        }
    }
}

#[test]
fn an_infinity_reaches_only_its_entries_and_an_overflow_is_an_error() {
    let a = sparse(12, 9, |row, column| if (row + column) % 4 == 0 { 0.0 } else { 3e20 });
    for unit in PairUnit::available() {
        let (plan, mut b) = (paired(unit, &a, &blocks(3)), halves(9, 5));
        b[[8, 2]] = bf16::INFINITY;
        let exact = &a * &b.mapv(f64::from);
        assert_eq!(
            plan.multiply(b.view()).unwrap().mapv(bf16::is_finite),
            exact.mapv(f64::is_finite)
        );
        b.slice_mut(s![.., 2]).fill(bf16::from_f32(1e20));
        assert_eq!(plan.multiply(b.view()).unwrap_err().kind(), ErrorKind::Range);
    }
}

#[test]
fn new_values_are_taken_even_out_of_the_instructions_range() {
    let (a, b) = (random_sparse(30, 45, 0.9, 5), halves(45, 24).mapv(|x| x * bf16::from_f32(1e9)));
    for unit in PairUnit::available() {
        let mut operator = unit.force(|| Operator::<bf16>::new(&a, &blocks(5)).unwrap());
        for (scale, beta) in [(-3.0, 0.0), (1e-39, 0.0), (1e-39, 1.0), (0.5, 1.0)] {
            let new = a.map(|value| f64::from((scale * value) as f32));
            operator.set_values(&Vec::from_iter(new.data().iter().map(|&x| x as f32))).unwrap();
            let (plan, mut c) = (operator.plan(), Array2::zeros((30, 24)));
            plan.multiply_into(bf16::ONE, b.view(), bf16::from_f32(beta), c.view_mut()).unwrap();
            assert!(common::error(&new, b.view(), c.view()) < 2e-2, "{scale:e}: {plan:?}");
        }
    }
}

#[test]
fn auto_takes_the_instruction_for_blocks_and_f32_never_does() {
    let a = generated("blocked:n=256,block=64,theta=0.3,rho=0.8");
    paired(PairUnit::Model, &a, &options(Format::Auto).n(256));
    let single = PairUnit::Model.force(|| Plan::<f32>::new(&a, &blocks(64)).unwrap());
    assert_product(&single, &a, dense(256, 8).view());
}
