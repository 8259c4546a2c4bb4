//! The tables of `docs/blocking.md`: what blocking costs, and the reuse that it finds.
//!
//! Arguments choose among the parts `product`, `literal` and `scaling`.

mod blocking_cases;
mod common;
#[path = "common/heap.rs"]
mod heap;

use std::time::Instant;

use spblock::blocking::{Algorithm, Blocking};
use spblock::generate::scramble_rows;
use spblock_core::memory::Bytes;

use blocking_cases::{N, families, literal_one_sa, one_sa, sizes, windows};
use common::matrices::{Sample, dense, samples};
use common::peers::{Contestant, verify};
use common::timing::{geometric_mean, race};

const ROUNDS: usize = 3;

/// Smaller matrices are not set against the literal loop.
const LITERAL_ROWS: usize = 8000;

fn main() {
    let (flags, parts): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|word| word.starts_with('-'));
    let wanted = |part: &str| parts.is_empty() || parts.iter().any(|given| given == part);
    if flags.iter().any(|flag| flag == "--list") {
        return;
    }
    println!("{} threads", rayon::current_num_threads());
    if wanted("product") {
        against_a_product(&samples());
    }
    if wanted("literal") {
        against_the_literal_loop(&samples());
    }
    if wanted("scaling") {
        scaling();
    }
}

/// Prints a row for each sample, and the geometric mean of each column.
fn table<'a, const COLUMNS: usize>(
    names: [&str; COLUMNS],
    samples: impl IntoIterator<Item = &'a Sample>,
    measure: impl Fn(&Sample) -> [Option<f64>; COLUMNS],
) {
    let print = |name: &str, cells: [String; COLUMNS]| {
        println!("{name:<28.28}{}", cells.map(|cell| format!("{cell:>12}")).concat());
    };
    let show = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.3}"));
    print("matrix", names.map(String::from));
    let mut rows = Vec::new();
    for sample in samples {
        let row = measure(sample);
        print(&sample.name, row.map(show));
        rows.push(row);
    }
    let mean = |column: usize| geometric_mean(rows.iter().filter_map(|row| row[column]));
    print("geometric mean", std::array::from_fn(mean).map(show));
}

fn against_a_product(samples: &[Sample]) {
    println!(
        "\n1sa and windows of 8 against one MKL product at N = {N}, and reuse in windows of 8"
    );
    let names = [
        "1sa ms",
        "windows ms",
        "mkl ms",
        "1sa/mkl",
        "windows/mkl",
        "own order",
        "windows",
        "scrambled",
    ];
    table(names, samples, |sample @ Sample { matrix: a, .. }| {
        let (blockings, mkl) = ([one_sa(), windows()], Contestant::mkl(sample, Some(N)));
        let (b, mut c) = (dense(a.cols(), N), dense(a.rows(), N));
        verify(mkl.as_slice(), a, &b, &mut c);
        let seconds = race(2 + mkl.as_slice().len(), ROUNDS, |index| match (index, &mkl) {
            (2, Some(mkl)) => _ = mkl.time(b.view(), c.view_mut()),
            _ => drop(blockings[index].group(a).unwrap()),
        });
        let milliseconds = |index| seconds.get(index).map(|seconds: &f64| 1e3 * seconds);
        let over_mkl = |index: usize| seconds.get(2).map(|mkl| seconds[index] / mkl);
        let reuse = |blocking: Blocking, a| {
            Some(blocking.figures(a, &blocking.group(a).unwrap()).unwrap().reuse)
        };
        let scrambled = scramble_rows(a, 1).unwrap();
        [
            milliseconds(0),
            milliseconds(1),
            milliseconds(2),
            over_mkl(0),
            over_mkl(1),
            reuse(windows().algorithm(Algorithm::None), a),
            reuse(windows(), a),
            reuse(windows(), &scrambled),
        ]
    });
}

fn against_the_literal_loop(samples: &[Sample]) {
    let least = if common::is_smoke_test() { 0 } else { LITERAL_ROWS };
    println!("\n1sa against the literal loop, on matrices of {least} rows or more");
    let large = samples.iter().filter(|sample| sample.matrix.rows() >= least);
    table(["1sa ms", "literal ms", "speed-up"], large, |Sample { matrix: a, .. }| {
        let start = Instant::now();
        let expected = literal_one_sa(a);
        let literal = start.elapsed().as_secs_f64();
        assert!(one_sa().group(a).unwrap().ids() == expected, "1sa is wrong");
        let ours = race(1, ROUNDS, |_| drop(one_sa().group(a).unwrap()))[0];
        [1e3 * ours, 1e3 * literal, literal / ours].map(Some)
    });
}

fn scaling() {
    println!("\nten times the rows at constant degree");
    for family in families() {
        let [small, large] = sizes().map(|rows| {
            let (a, mut bytes) = ((family.matrix)(rows), 0);
            let group = || drop(family.blocking.group(&a).unwrap());
            let seconds = race(1, ROUNDS, |_| bytes = heap::peak_during(group))[0];
            let (name, nnz, peak) = (family.name, a.nnz(), Bytes(bytes as u128));
            println!("{name}: {rows} rows, {nnz} nonzeros, {:.1} ms, {peak}", 1e3 * seconds);
            (seconds, bytes as f64)
        });
        let (time, memory) = (large.0 / small.0, large.1 / small.1);
        println!("{}: {time:.1} times the time, {memory:.1} times the memory", family.name);
    }
}
