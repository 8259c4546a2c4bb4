//! The machine's limits: multiply-adds from registers, and reading from each level of memory.

use std::hint::black_box;

use spblock::Matrix;
use spblock_core::simd::Simd;
use spblock_cpu::cache_sizes;

use super::timing::race;

/// The best of several runs, on all threads of the rayon pool.
pub struct Roofline {
    /// f32 operations a second.
    pub flops: f64,
    /// Bytes a second from the second-level cache, from the last level, and from memory.
    pub bandwidths: [f64; 3],
}

impl Roofline {
    pub fn measure() -> Self {
        let (smoke, [private, _]) = (super::is_smoke_test(), cache_sizes());
        let (steps, mut flops) = (if smoke { 100 } else { 1 << 20 }, 0);
        let seconds =
            race(1, 20, |_| flops = rayon::broadcast(|_| multiply_add(steps)).iter().sum());
        let sizes = [private / 4, 4 * private, (1 << 30) / rayon::current_num_threads()];
        let bandwidths =
            sizes.map(|bytes| bandwidth(if smoke { 1 << 12 } else { bytes }, steps / 4));
        Self { flops: flops as f64 / seconds[0], bandwidths }
    }

    /// The least time of a product that loads a row of B from the second-level cache for every
    /// `reuse` nonzeros, and moves A, C and the used rows of B once between that and the next levels.
    pub fn seconds(&self, a: &Matrix, n: usize, reuse: f64) -> f64 {
        let mut used = vec![false; a.cols()];
        a.indices().iter().for_each(|&column| used[column as usize] = true);
        let rows = a.rows() + used.iter().filter(|&&used| used).count();
        let ([private, shared], bytes) = (cache_sizes(), 8 * a.nnz() + 4 * rows * n);
        let beyond = |cache: usize| bytes.saturating_sub(cache) as f64;
        let (far, private) = (beyond(shared), private * rayon::current_num_threads());
        let [second, last, memory] = self.bandwidths;
        let moving = (beyond(private) - far).max(0.0) / last + far / memory;
        let terms = a.nnz() as f64 * n as f64;
        moving.max(2.0 * terms / self.flops).max(4.0 * terms / reuse / second)
    }
}

/// Each thread adds up `bytes` of its own in rows of 256, as often as it takes to read so many `rows`.
fn bandwidth(bytes: usize, rows: usize) -> f64 {
    #[inline(always)]
    fn add_up(rows: &[[f32; 64]]) {
        let mut sums = [0.0; 64];
        for row in rows {
            for (sum, value) in sums.iter_mut().zip(row) {
                *sum += value;
            }
        }
        black_box(sums);
    }
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn avx512(rows: &[[f32; 64]]) {
        add_up(rows);
    }
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn avx2(rows: &[[f32; 64]]) {
        add_up(rows);
    }
    let level = Simd::detect().unwrap();
    let pass = |rows: &[[f32; 64]]| match level {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `detect` found the instructions.
        Simd::Avx512 => unsafe { avx512(rows) },
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `detect` found the instructions.
        Simd::Avx2 => unsafe { avx2(rows) },
        _ => add_up(rows),
    };
    let (arrays, passes) =
        (rayon::broadcast(|_| super::matrices::dense(bytes / 256, 64)), rows.div_ceil(bytes / 256));
    let seconds = race(1, 20, |_| {
        rayon::broadcast(|thread| {
            let rows = arrays[thread.index()].as_slice().unwrap().as_chunks().0;
            (0..passes).for_each(|_| pass(black_box(rows)));
        });
    });
    (bytes * passes * arrays.len()) as f64 / seconds[0]
}

/// Runs independent chains of multiply-adds, and returns the number of operations.
fn multiply_add(steps: usize) -> usize {
    #[inline(always)]
    fn chains<const COUNT: usize>(steps: usize, step: impl Fn(f32) -> f32) -> usize {
        let mut sums = black_box([1.0; COUNT]);
        for _ in 0..steps {
            sums.iter_mut().for_each(|sum| *sum = step(*sum));
        }
        black_box(sums).len() * steps * 2
    }
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn avx512(steps: usize) -> usize {
        chains::<{ 12 * 16 }>(steps, |sum| sum.mul_add(0.75, 0.25))
    }
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,fma")]
    fn avx2(steps: usize) -> usize {
        chains::<{ 12 * 8 }>(steps, |sum| sum.mul_add(0.75, 0.25))
    }
    match Simd::detect().unwrap() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `detect` found the instructions.
        Simd::Avx512 => unsafe { avx512(steps) },
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `detect` found the instructions.
        Simd::Avx2 => unsafe { avx2(steps) },
        Simd::Neon => chains::<{ 24 * 4 }>(steps, |sum| sum.mul_add(0.75, 0.25)),
        _ => chains::<{ 12 * 4 }>(steps, |sum| sum * 0.75 + 0.25),
    }
}
