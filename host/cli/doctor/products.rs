//! Products of awkward shapes, checked against f64.

use spblock::sprs::TriMatI;
use spblock::{Error, ErrorKind, Matrix, Precision, Result};
use spblock_bench::{Conditions, Method, Problem};

use super::worker::REPORT_IT;

/// No size is a multiple of a tile's. It has empty rows, a dense block, scattered entries, and a
/// full row that is long enough to be split between thread blocks.
pub fn ragged() -> Matrix {
    let is_stored = |row: usize, column: usize| match row {
        7 => true,
        _ if row % 9 == 4 => false,
        40..75 if (100..170).contains(&column) => true,
        _ => (row * 37 + column * column).is_multiple_of(211),
    };
    matrix((131, 2203), is_stored)
}

fn matrix(shape: (usize, usize), is_stored: impl Fn(usize, usize) -> bool) -> Matrix {
    let mut entries = TriMatI::new(shape);
    for (row, column) in ndarray::indices(shape).into_iter().filter(|&(r, c)| is_stored(r, c)) {
        let scale = [1.0, 50.0, 0.05][row % 3];
        entries.add_triplet(row, column, scale * ((row * shape.1 + column) as f64).cos());
    }
    entries.to_csr()
}

/// Runs each method, with B and C in the type beside it. Returns what was found, or the first fault.
pub fn verify(cases: impl IntoIterator<Item = (Method, Precision)>) -> Result<String> {
    let (ragged, single) = (ragged(), matrix((1, 1), |_, _| true));
    let mut worst = Worst::default();
    for (method, storage) in cases {
        let (conditions, precision) =
            (Conditions { storage, ..Default::default() }, method.precision());
        // Rows of B that are not aligned, and aligned ones that are wider than a tile.
        for (a, n) in [(&ragged, 37), (&ragged, 136), (&single, 1)] {
            let b = conditions.random_b(a, n)?;
            let problem = Problem::under(conditions, a, b.view())?;
            let error = problem.trial(&method)?.measurement.error;
            let what = format!("{method} on {} x {} at N = {n}", a.rows(), a.cols());
            worst.admit(&format!("{what} with B in {storage}"), precision, error)?;
        }
    }
    Ok(worst.to_string())
}

/// The errors of some results, each as a share of its bound.
#[derive(Default)]
pub struct Worst {
    results: usize,
    precisions: Vec<String>,
    share: f64,
}

impl Worst {
    /// Fails if the `error` of `what` is past the bound of `precision`.
    pub fn admit(&mut self, what: &str, precision: Precision, error: f64) -> Result<()> {
        let bound = precision.error_bound();
        if error.is_nan() || error > bound {
            let cause = format!("{what} is off by {error:.1e}, and {precision} allows {bound:e}");
            return Err(Error::new(ErrorKind::Device, cause, REPORT_IT));
        }
        if !self.precisions.contains(&precision.to_string()) {
            self.precisions.push(precision.to_string());
        }
        (self.results, self.share) = (self.results + 1, self.share.max(error / bound));
        Ok(())
    }
}

impl std::fmt::Display for Worst {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (precisions, percent) = (self.precisions.join(", "), (100.0 * self.share).ceil());
        write!(f, "{} results in {precisions}, within {percent}% of the error bound", self.results)
    }
}
