//! Seeded test matrices. Each depends on its arguments alone, not on the machine or the threads.

mod blocked;
mod random;
mod rmat;
mod spec;

use ndarray::Array2;
use rayon::prelude::*;

use self::random::{Purpose, Random, permutation};
pub use self::spec::Spec;
use crate::matrix::entries::{Batches, assemble, ensure_room};
use crate::matrix::for_each_entry;
use crate::{Element, Matrix, Result, SparseMatrix, memory};

/// How many numbers one task draws. Changing it changes every generated matrix.
const BATCH: usize = 1 << 15;
const SMALLER: &str = "generate a smaller or sparser matrix";

/// `a` with its rows in a random order.
pub fn scramble_rows(a: &impl SparseMatrix, seed: u64) -> Result<Matrix> {
    let view = a.sparse_view();
    let (rows, cols) = view.shape();
    ensure_room(rows as u128, cols as u128, view.nnz() as u128, "use a machine with more memory")?;
    let (places, mut batches) = (permutation(rows, seed), Batches::default());
    for_each_entry(a, |row, column, value| batches.push(places[row] as usize, column, value));
    assemble((rows, cols), batches.0)
}

/// A row-major matrix of values between -1 and 1, which are the same in `f32` and `f64`.
pub fn dense<T: Element>(rows: usize, cols: usize, seed: u64) -> Result<Array2<T>> {
    let mut dense = memory::zeros("a dense matrix", rows, cols)?;
    let values = dense.as_slice_mut().expect("a new matrix is contiguous");
    values.par_chunks_mut(BATCH).enumerate().for_each(|(number, values)| {
        let mut random = Random::new(seed, Purpose::Dense, number as u64);
        values.fill_with(|| T::nearest(random.value()));
    });
    Ok(dense)
}
