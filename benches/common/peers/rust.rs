//! The product of sprs.

use ndarray::Axis;
use rayon::prelude::*;
use spblock::Matrix;

use super::Contestant;

impl Contestant<'static> {
    /// Its product uses one thread, so slices of A are dealt to the pool.
    pub fn sprs(a: &Matrix) -> Self {
        let height = a.rows().div_ceil(16 * rayon::current_num_threads()).max(1);
        let slice = |top| a.slice_outer(top..a.rows().min(top + height)).map(|&value| value as f32);
        let slices: Vec<_> = (0..a.rows()).step_by(height).map(slice).collect();
        Self::new("sprs", move |b, mut c| {
            let parts: Vec<_> = c.axis_chunks_iter_mut(Axis(0), height).collect();
            parts.into_par_iter().zip(&slices).for_each(|(mut c, a)| {
                c.fill(0.0);
                sprs::prod::csr_mulacc_dense_rowmaj(a.view(), b, c);
            });
        })
    }
}
