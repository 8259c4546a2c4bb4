//! The tables of `docs/performance.md`.
//!
//! Arguments choose among the parts, and none chooses those of that page. A number is an N for the
//! table of products; the others are named in [`PARTS`]. `--all` adds our other formats and sprs
//! to that table, and `--mkl` keeps only `auto` and MKL in it.

#[path = "../common/mod.rs"]
mod common;
mod forms;
mod generated;
#[path = "../common/heap.rs"]
mod heap;
mod operands;
mod planning;
mod products;
mod table;

use std::cell::LazyCell;

use spblock_core::simd::Simd;

use common::matrices::{Sample, dense, samples};
use common::peers::{Contestant, Mkl, verify};
use common::timing::race_by_median;

const WIDTHS: [usize; 3] = [16, 128, 1024];
const PARTS: [&str; 10] = [
    "forms",
    "planning",
    "command",
    "alignment",
    "storage",
    "pairs",
    "tiny",
    "gemm",
    "rmat",
    "scaling",
];
const ROUNDS: usize = 9;

fn main() {
    // SAFETY: nothing has started a thread.
    unsafe { common::timing::take_processors() };
    let mut parts: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if has_flag("--list") {
        return;
    }
    if parts.is_empty() {
        parts.extend(WIDTHS.map(|n| n.to_string()).into_iter().chain(PARTS.map(String::from)));
    }
    let mkl = Mkl::get().and_then(Mkl::code).map(|code| format!("; MKL runs {code}"));
    let (threads, simd) = (rayon::current_num_threads(), Simd::detect().unwrap());
    println!("{threads} threads, {simd}{}", mkl.unwrap_or_default());
    let (samples, roofline) = (LazyCell::new(samples), LazyCell::new(products::roofline));
    for part in &parts {
        match (part.as_str(), part.parse()) {
            (_, Ok(n @ 1..)) => products::table(&samples, n, &roofline),
            ("forms", _) => [16, 128].into_iter().for_each(|n| forms::table(&samples, n)),
            ("pairs", _) => operands::pairs(),
            ("planning", _) => planning::table(&samples),
            ("command", _) => planning::in_the_command(&samples),
            ("alignment", _) => operands::alignment(&samples),
            ("storage", _) => operands::storage(&samples),
            ("tiny", _) => generated::tiny(),
            ("gemm", _) => generated::against_dense_gemm(),
            ("rmat", _) => generated::rmat(),
            ("scaling", _) => generated::scaling(),
            // Under `cargo test`, this is a filter for the tests' names.
            _ if common::is_smoke_test() => {}
            _ => eprintln!("warning: `{part}` is no part; give an N or one of {PARTS:?}"),
        }
    }
}

fn has_flag(flag: &str) -> bool {
    std::env::args().any(|argument| argument == flag)
}

/// Verifies the contestants and returns the seconds of each one's product.
fn measure(sample: &Sample, n: usize, contestants: &[Contestant]) -> Vec<f64> {
    let a = &sample.matrix;
    let (b, mut c) = (dense(a.cols(), n), dense(a.rows(), n));
    verify(contestants, a, &b, &mut c);
    // PyTorch races by itself: its threads, in another process, would disturb whoever came next.
    let races = contestants.chunk_by(|left, right| left.is_here() == right.is_here()).map(|some| {
        let rounds = if some[0].is_here() { ROUNDS } else { 3 };
        race_by_median(some.len(), rounds, |index| some[index].time(b.view(), c.view_mut()))
    });
    races.flatten().collect()
}
