//! The figures that are taken on generated matrices.

use spblock::{Format, Plan, PlanOptions};

use crate::common::is_smoke_test;
use crate::common::matrices::{Sample, dense};
use crate::common::peers::Contestant;
use crate::common::timing::{race, seconds};
use crate::{heap, measure};

pub fn tiny() {
    const CALLS: usize = 100;
    let sample = Sample::generated("blocked:n=10,block=2,theta=0.4,rho=1");
    let (product, b, mut c) = (Contestant::unplanned(&sample), dense(10, 10), dense(10, 10));
    let least = race(1, 5, |_| (0..CALLS).for_each(|_| _ = product.time(b.view(), c.view_mut())));
    println!("\n10 x 10 times 10 x 10 with no plan: {:.2} µs", 1e6 * least[0] / CALLS as f64);
}

pub fn against_dense_gemm() {
    let (size, theta) = if is_smoke_test() { (128, 0.5) } else { (4096, 0.1) };
    let sample = Sample::generated(&format!("blocked:n={size},block=64,theta={theta},rho=1"));
    let a = &sample.matrix;
    println!("\n{}: useful GFLOP/s of vbr, and all of MKL's dense GEMM", sample.name);
    for n in [128, 1024] {
        let vbr = Contestant::ours(&sample, Format::Vbr, n).expect("the blocks fit");
        let Some(dense) = Contestant::mkl_dense(a) else { return };
        let seconds = measure(&sample, n, &[vbr, dense]);
        let ours = sample.flops(n) / seconds[0] / 1e9;
        let theirs = 2.0 * (size * size * n) as f64 / seconds[1] / 1e9;
        println!("N = {n}: {ours:.0} against {theirs:.0}, or {:.0}%", 100.0 * ours / theirs);
    }
}

/// A graph with nothing for a search to find.
pub fn rmat() {
    let (scale, n) = (if is_smoke_test() { 8 } else { 20 }, 64);
    let sample = Sample::generated(&format!("rmat:scale={scale},degree=16"));
    let mut all = vec![Contestant::ours(&sample, Format::Auto, n).expect("auto fits")];
    all.extend(Contestant::mkl(&sample, Some(n)));
    let products = measure(&sample, n, &all);
    let plan = race(1, 3, |_| _ = all[0].time_set_up())[0];
    println!(
        "\n{}, N = {n}: a plan takes {plan:.2} s, or {:.1} products",
        sample.name,
        plan / products[0]
    );
    for (contestant, seconds) in all.iter().zip(products) {
        println!("{}: {seconds:.3} s a product", contestant.name);
    }
}

/// Ten times the nonzeros of RMAT at one degree: the first rows of the next larger graph.
pub fn scaling() {
    let (rows, n) = (if is_smoke_test() { 100_usize } else { 100_000 }, 128);
    println!("\nten times the nonzeros of RMAT, N = {n}");
    let matrices = [rows, 10 * rows].map(|rows| {
        let spec = format!("rmat:scale={},degree=16", rows.next_power_of_two().ilog2());
        Sample::generated(&spec).matrix.slice_outer(..rows).to_owned()
    });
    for format in [Format::Auto, Format::Tiles] {
        let options = PlanOptions::default().format(format).n(n);
        let [small, large] = matrices.each_ref().map(|a| {
            let plan = || drop(Plan::<f32>::new(a, &options).unwrap());
            let mut time = 0.0;
            let peak = heap::peak_during(|| time = seconds(plan));
            let time = if time < 1.0 { race(1, 3, |_| plan())[0] } else { time };
            let memory = peak as f64 / (8 * a.nnz() + 4 * a.rows()) as f64;
            println!("{format}: {} nonzeros, planned in {time:.3} s and {memory:.1} times the CSR arrays", a.nnz());
            time
        });
        println!("{format}: {:.1} times the time", large / small);
    }
}
