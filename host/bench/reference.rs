//! The f64 product that results are held to, at a cost that does not swamp the benchmark.
//!
//! A small product is kept whole. Of a large one, only *probes* are kept: a sample of the columns,
//! and the mean of every short run of columns under random signs. Probing is linear, so the
//! probes of C must equal A times the probes of B. No entry escapes: a fault in one shows in its
//! run's mean, divided by the length of the run.

use ndarray::{Array2, ArrayView1, ArrayView2};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use spblock_core::{Element, Error, ErrorKind, Matrix, Result, memory};

/// The multiply-adds that a whole reference may take: about a second.
const WHOLE_WORK: u128 = 1 << 31;
/// The columns of a large product that are checked entry by entry.
const SAMPLE: usize = 64;
/// The columns in a run.
const RUN: usize = 32;

pub(crate) struct Reference {
    probes: Probes,
    /// A times the probes of B.
    expected: Array2<f64>,
    /// Each row's largest entry of |A| times the magnitudes of the probes of B.
    scales: Vec<f64>,
}

impl Reference {
    pub(crate) fn new(a: &Matrix, b: ArrayView2<f32>) -> Result<Self> {
        if a.nnz() == 0 || b.is_empty() {
            let remedy = "give a matrix with nonzeros, and an N of 1 or more";
            return Err(Error::new(ErrorKind::Unsupported, "there is no work to time", remedy));
        }
        let n = b.ncols();
        // A row of B or C costs memory and page faults, worth some sixteen nonzeros.
        let work = (a.nnz() + 16 * (a.rows() + a.cols())) as u128 * n as u128;
        let whole = work <= WHOLE_WORK || n <= 2 * SAMPLE;
        Self::through(if whole { Probes::whole(n) } else { Probes::sampled(n) }, a, b)
    }

    fn through(probes: Probes, a: &Matrix, b: ArrayView2<f32>) -> Result<Self> {
        let count = probes.count();
        let mut probed = memory::zeros::<f64>("B in f64", b.nrows(), count)?;
        let probed = probed.as_slice_mut().expect("a new array is contiguous");
        probed.par_chunks_mut(count).enumerate().for_each(|(row, line)| {
            line.iter_mut().zip(probes.of(b.row(row))).for_each(|(place, probe)| *place = probe);
        });

        let mut expected = memory::zeros::<f64>("the f64 product", a.rows(), count)?;
        let lines = expected.as_slice_mut().expect("a new array is contiguous");
        let multiply_row = |(row, sums): (usize, &mut [f64])| {
            let mut magnitudes = vec![0.0; count];
            for (column, value) in a.outer_view(row).expect("the row exists").iter() {
                let terms = probed[column * count..][..count].iter().map(|probe| value * probe);
                for ((sum, magnitude), term) in sums.iter_mut().zip(&mut magnitudes).zip(terms) {
                    *sum += term;
                    *magnitude += term.abs();
                }
            }
            magnitudes.into_iter().filter(|magnitude| magnitude.is_finite()).fold(0.0, f64::max)
        };
        let scales = lines.par_chunks_mut(count).enumerate().map(multiply_row).collect();
        Ok(Self { probes, expected, scales })
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.probes.signs.is_empty()
    }

    /// The measure of [`product_error`](spblock_core::check::product_error), over the probes.
    pub(crate) fn error<T: Element>(&self, c: ArrayView2<T>) -> f64 {
        let row_error = |(row, scale): (usize, &f64)| {
            let pairs = self.probes.of(c.row(row)).zip(self.expected.row(row));
            let errors = pairs.map(|(found, exact)| match (found.is_finite(), exact.is_finite()) {
                (true, true) => (found - exact).abs(),
                (false, false) => 0.0,
                _ => f64::INFINITY,
            });
            let error = errors.fold(0.0, f64::max);
            if error == 0.0 { 0.0 } else { error / scale }
        };
        self.scales.par_iter().enumerate().map(row_error).reduce(|| 0.0, f64::max)
    }
}

/// A linear map from a row of B or C to the numbers that are compared.
struct Probes {
    /// The columns that are taken as they are.
    columns: Vec<usize>,
    /// A sign for every column, or none if all are in `columns`.
    signs: Vec<f64>,
}

impl Probes {
    fn whole(n: usize) -> Self {
        Self { columns: (0..n).collect(), signs: Vec::new() }
    }

    fn sampled(n: usize) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut columns: Vec<usize> = (1..n - 1).collect();
        columns.shuffle(&mut random);
        columns.truncate(SAMPLE - 2);
        // Kernels go wrong at the edges.
        columns.extend([0, n - 1]);
        let signs = (0..n).map(|_| if random.random() { 1.0 } else { -1.0 }).collect();
        Self { columns, signs }
    }

    fn count(&self) -> usize {
        self.columns.len() + self.signs.len().div_ceil(RUN)
    }

    fn of<T: Element>(&self, row: ArrayView1<T>) -> impl Iterator<Item = f64> {
        let means = self.signs.chunks(RUN).enumerate().map(move |(run, signs)| {
            let terms = signs.iter().zip(run * RUN..).map(|(sign, at)| sign * row[at].as_f64());
            terms.sum::<f64>() / signs.len() as f64
        });
        self.columns.iter().map(move |&column| row[column].as_f64()).chain(means)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use spblock_core::check::product_error;

    const N: usize = 201;

    fn operands() -> (Matrix, Array2<f32>, Array2<f64>) {
        let a = Matrix::new((3, 2), vec![0, 2, 2, 3], vec![0, 1, 1], vec![1e9, -3e9, 0.25]);
        let b = Array2::from_shape_fn((2, N), |(row, column)| ((row * N + column) as f32).sin());
        let c = &a * &b.mapv(f64::from);
        (a, b, c)
    }

    #[test]
    fn a_whole_reference_measures_as_the_check_does() {
        let (a, b, c) = operands();
        let c = c.mapv(|value| value as f32);
        let reference = Reference::new(&a, b.view()).unwrap();
        let ratio = reference.error(c.view()) / product_error(&a, b.view(), c.view()).unwrap();
        assert!(reference.is_whole() && (ratio - 1.0).abs() < 1e-6, "{ratio}");
    }

    #[test]
    fn probes_notice_a_fault_in_any_one_entry() {
        let (a, b, mut c) = operands();
        let reference = Reference::through(Probes::sampled(N), &a, b.view()).unwrap();
        assert!(!reference.is_whole() && reference.error(c.view()) < 1e-15);
        for place in ndarray::indices(c.dim()) {
            let (right, size) = (c[place], [4e9, 1e-30, 0.25][place.0]);
            for wrong in [right + size / 10.0, f64::NAN] {
                c[place] = wrong;
                assert!(reference.error(c.view()) > 0.1 / RUN as f64 * 0.99, "{place:?}");
            }
            c[place] = right;
        }
    }
}
