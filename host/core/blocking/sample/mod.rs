//! What a search would find, estimated from a few nonzeros before the search is made.
//!
//! Each estimate costs at most one parallel pass over the columns, and is the same for every thread
//! count. The rows that such a pass compares all others with are called *seeds*.

#![allow(clippy::needless_range_loop, reason = "constant bounds unroll into registers")]

mod likeness;

use std::ops::Range;

use rayon::prelude::*;

pub use self::likeness::Likeness;
use super::ColumnPartition;
use crate::matrix::Sparsity;

/// The nonzeros that a mean is taken over. That leaves a standard error of a few percent.
const NONZEROS: usize = 128;
/// As many as [`Marks`] has bits for.
const SEEDS: usize = u32::BITS as usize;
/// The fewest nonzeros that one thread compares with the seeds at a time.
const TASK: usize = 1 << 15;

/// An estimate of the mean of `measure(row, column)` over the nonzeros; 1 if there are none.
fn mean(a: &Sparsity, measure: impl Fn(usize, u32) -> f64) -> f64 {
    let sum: f64 = draw(a, NONZEROS).map(|(row, column)| measure(row, column)).sum();
    if a.nnz() == 0 { 1.0 } else { sum / NONZEROS as f64 }
}

/// The reuse, nonzeros over vectors, in windows of consecutive rows. This makes no pass.
pub fn own_reuse(a: &Sparsity, height: usize) -> f64 {
    1.0 / mean(a, |row, column| {
        let window = row - row % height..a.rows().min((row - row % height).saturating_add(height));
        1.0 / window.filter(|&row| a.row(row).binary_search(&column).is_ok()).count() as f64
    })
}

/// The share of nonzeros in the blocks that each row touches. No grouping of the rows gives denser
/// blocks. This makes no pass.
pub fn block_density(a: &Sparsity, partition: &ColumnPartition) -> f64 {
    1.0 / mean(a, |row, column| {
        let span = partition.span(partition.block_of(column), a.cols());
        span.len() as f64 / count_within(a.row(row), span) as f64
    })
}

/// How many of the ascending `columns` are in `span`.
fn count_within(columns: &[u32], span: Range<usize>) -> usize {
    let before = |bound| columns.partition_point(|&column| (column as usize) < bound);
    before(span.end) - before(span.start)
}

/// Whether 1-SA would find blocks of at least `density`, with at least `height` rows for most
/// nonzeros. Where the rows are too sparse for that, this makes no pass.
pub fn has_dense_blocks(
    a: &Sparsity,
    partition: &ColumnPartition,
    density: f64,
    height: usize,
) -> bool {
    if a.nnz() == 0 || block_density(a, partition) < density {
        return false;
    }
    let (mut marks, mut sizes) = (Marks::new(a), [0; SEEDS]);
    for (bit, (seed, _)) in draw(a, SEEDS).enumerate() {
        blocks(a, seed, partition).for_each(|block| *marks.at(block) |= 1 << bit);
        sizes[bit] = blocks(a, seed, partition).count() as u32;
    }
    // For each seed, the rows whose Jaccard similarity to it is at least a half.
    let similar = tasks(a).map(|rows| {
        let mut similar = [0; SEEDS];
        for row in rows {
            let (mut shared, mut size) = ([0; SEEDS], 0);
            for block in blocks(a, row, partition) {
                add_bits(&mut shared, marks.get(block));
                size += 1;
            }
            for seed in 0..SEEDS {
                similar[seed] += usize::from(shared[seed] >= (size + sizes[seed]).div_ceil(3));
            }
        }
        similar
    });
    let similar: Vec<[usize; SEEDS]> = similar.collect();
    let is_tall = |&seed: &usize| similar.iter().map(|rows| rows[seed]).sum::<usize>() >= height;
    2 * (0..SEEDS).filter(is_tall).count() >= SEEDS
}

/// The rows and columns of `count` nonzeros, one from each of as many equal parts of all. There are
/// none in a matrix without nonzeros.
fn draw(a: &Sparsity, count: usize) -> impl Iterator<Item = (usize, u32)> {
    (0..count).filter(|_| a.nnz() > 0).map(move |part| {
        // Multiples of the golden ratio never fall into step with a pattern in the matrix.
        let within = (part as f64 * 0.618_033_988_749_895 + 0.5).fract();
        let place = ((part as f64 + within) / count as f64 * a.nnz() as f64) as usize;
        let place = place.min(a.nnz() - 1);
        (a.offsets().partition_point(|&offset| offset <= place) - 1, a.columns()[place])
    })
}

/// The block columns that a row touches.
fn blocks(a: &Sparsity, row: usize, partition: &ColumnPartition) -> impl Iterator<Item = u32> {
    let mut end = 0;
    a.row(row).iter().filter_map(move |&column| {
        let block = (column as usize >= end).then(|| partition.block_of(column))?;
        end = partition.span(block, a.cols()).end;
        Some(block)
    })
}

/// Ranges of rows with about [`TASK`] nonzeros each.
fn tasks(a: &Sparsity) -> impl IndexedParallelIterator<Item = Range<usize>> {
    let size = TASK.max(a.nnz() / 64);
    let row = move |task: usize| a.offsets()[..a.rows()].partition_point(|&at| at < task * size);
    (0..a.nnz().div_ceil(size)).into_par_iter().map(move |task| row(task)..row(task + 1))
}

/// For each column, a bit for each seed that has it. Where the columns far outnumber the nonzeros,
/// several share a place.
struct Marks(Vec<u32>);

impl Marks {
    fn new(a: &Sparsity) -> Self {
        Self(vec![0; a.cols().min(8 * a.nnz()).min(1 << 24).next_power_of_two()])
    }

    #[inline(always)]
    fn get(&self, column: u32) -> u32 {
        self.0[column as usize & (self.0.len() - 1)]
    }

    fn at(&mut self, column: u32) -> &mut u32 {
        let last = self.0.len() - 1;
        &mut self.0[column as usize & last]
    }

    fn clear(&mut self, columns: &[u32]) {
        columns.iter().for_each(|&column| *self.at(column) = 0);
    }
}

#[inline(always)]
fn add_bits(counts: &mut [u32; SEEDS], bits: u32) {
    for seed in 0..SEEDS {
        counts[seed] += bits >> seed & 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sixty groups of eight rows, with one row from each in turn. A group fills `width` of the first
    /// columns of a block of 64.
    fn interleaved(width: usize) -> Sparsity {
        let columns = (0..480).flat_map(|row| (0..width).map(move |column| row % 60 * 64 + column));
        let offsets = (0..=480).map(|row| row * width).collect();
        let a =
            sprs::CsMat::new((480, 60 * 64), offsets, columns.collect(), vec![1.0; 480 * width]);
        Sparsity::of(&a).unwrap()
    }

    #[test]
    fn scattered_groups_are_noticed() {
        let a = interleaved(16);
        let mut likeness = Likeness::of(&a, 16).unwrap();
        assert_eq!([own_reuse(&a, 8), own_reuse(&a, 120)], [1.0, 2.0]);
        assert_eq!([likeness.reuse(4), likeness.reuse(8)], [4.0, 8.0]);
        assert_eq!(likeness.rare_columns_shared(10), 1.0);
    }

    #[test]
    fn blocks_must_be_dense_and_tall() {
        let (a, partition) = (interleaved(16), ColumnPartition::uniform(64));
        assert_eq!(block_density(&a, &partition), 0.25);
        let found = [(0.25, 8), (0.3, 8), (0.25, 9)]
            .map(|(density, height)| has_dense_blocks(&a, &partition, density, height));
        assert_eq!(found, [true, false, false]);
    }

    #[test]
    fn a_matrix_without_nonzeros_has_nothing_to_find() {
        let a = interleaved(0);
        assert_eq!([own_reuse(&a, 8), Likeness::of(&a, 8).unwrap().reuse(8)], [1.0; 2]);
        assert!(!has_dense_blocks(&a, &ColumnPartition::uniform(64), 0.0, 1));
    }
}
