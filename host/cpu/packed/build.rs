//! Writing A's windows, chunk by chunk on all threads.

use std::ops::Range;

use rayon::prelude::*;
use spblock_core::matrix::Csr;
use spblock_core::{Element, Result, memory};

use super::trio::Merged;
use super::{Buckets, Chunk, NEAR, Packed, ROW_WORK, Totals, chunk_count, depth};
use crate::caches::Misses;
use crate::kernel::{QUAD_HEIGHT, TRIO_HEIGHT};
use crate::pairs::PairUnit;

/// The rows of each window, in the order of multiplication.
#[derive(Clone)]
pub(crate) struct RowSets {
    rows: Vec<u32>,
    /// Where each window starts in `rows`, and the end of the last.
    starts: Vec<u32>,
}

impl RowSets {
    /// No windows yet.
    pub fn new() -> Self {
        Self { rows: Vec::new(), starts: vec![0] }
    }

    /// `order`, cut every `height`.
    pub fn cut(order: Vec<u32>, height: usize) -> Self {
        let end = order.len() as u32;
        Self { starts: (0..end).step_by(height).chain([end]).collect(), rows: order }
    }

    pub fn push(&mut self, rows: &[u32]) {
        self.rows.extend(rows);
        self.starts.push(self.rows.len() as u32);
    }

    /// The sets in the order in which `rows` has their first rows.
    pub fn following(&self, rows: &[u32]) -> Self {
        let mut opened = vec![u32::MAX; rows.len()];
        (0..self.count()).for_each(|set| opened[self.get(set)[0] as usize] = set as u32);
        let sets = rows.iter().map(|&row| opened[row as usize]).filter(|&set| set != u32::MAX);
        let mut ordered = Self::new();
        sets.for_each(|set| ordered.push(self.get(set as usize)));
        ordered
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn get(&self, window: usize) -> &[u32] {
        &self.rows[self.starts[window] as usize..self.starts[window + 1] as usize]
    }
}

/// Says whether some rows, which share columns as the buckets count, are to be stored as a trio.
type Keep<'a> = &'a (dyn Fn(&[u32], &Buckets) -> bool + Sync);

impl<S: Element> Packed<S> {
    /// Stores the nonzeros alone. `sets` holds each row once, at most [`TRIO_HEIGHT`] together.
    /// For a `narrow` B, a chunk's single rows go by length, so that the processor can foresee where
    /// their loops end, and four of one length make a quad.
    pub fn sparse(a: &Csr<S>, sets: &RowSets, keep: Keep, narrow: bool) -> Result<Self> {
        let (rows, nnz) = (a.sparsity().rows(), a.sparsity().nnz());
        ensure_memory(a, nnz as u128, nnz as u128, memory::SMALLER_MATRIX)?;
        assert_eq!(sets.rows.len(), rows);
        let length = |&row: &u32| a.sparsity().span(row as usize).len();
        let sizes: Vec<usize> = (0..sets.count())
            .into_par_iter()
            .with_min_len(1 << 13)
            .map(|window| sets.get(window).iter().map(length).sum())
            .collect();
        let work = |window: usize| sizes[window] + ROW_WORK * sets.get(window).len();
        let ranges = cut((0..sets.count()).map(work), narrow);

        let buffers = || (Merged::default(), Vec::new());
        let build = |(merged, singles): &mut (Merged, Vec<u32>), windows: Range<usize>| {
            let size = sizes[windows.clone()].iter().sum();
            let rows = sets.starts[windows.end] - sets.starts[windows.start];
            let mut chunk = Chunk::with_capacity(rows as usize, size, size);
            for window in windows {
                let rows = sets.get(window);
                if rows.len() > 1 && u32::try_from(sizes[window]).is_ok() {
                    let line = |line: usize| rows.get(line).map(|&row| a.row(row as usize));
                    let lines: [_; TRIO_HEIGHT] =
                        std::array::from_fn(|at| line(at).unwrap_or_default());
                    merged.fill(lines.map(|(columns, _)| columns));
                    let shares = merged.buckets.iter().sum::<usize>() < sizes[window];
                    if shares && keep(rows, &merged.buckets) {
                        merged.push_to(&mut chunk, rows, lines.map(|(_, values)| values));
                        continue;
                    }
                }
                // They come last, so that each shape is one kernel call.
                singles.extend(rows);
            }
            if narrow {
                push_quads(&mut chunk, a, singles);
            }
            singles.drain(..).for_each(|row| chunk.push_row(row, a.row(row as usize)));
            chunk.close()
        };
        let chunks = ranges.into_par_iter().map_init(buffers, build).collect();
        Ok(Self::of(a, chunks, is_scattered(sets.rows.iter()), None))
    }

    pub(super) fn of(
        a: &Csr<S>,
        chunks: Vec<Chunk<S>>,
        scattered: bool,
        pairs: Option<PairUnit>,
    ) -> Self {
        let (shape, cols) = (a.sparsity().shape(), depth(a.sparsity().cols(), pairs));
        let mut totals = Totals::default();
        chunks.iter().for_each(|chunk| chunk.add_to(&mut totals));
        let loads: Vec<&[u32]> = chunks.iter().map(Chunk::loads).collect();
        let misses = || Misses::estimate(loads.iter().copied(), totals.loads, cols);
        let (used, misses) = rayon::join(|| used(&loads, cols), misses);
        Self { chunks, shape, pairs, used, misses, scattered, totals }
    }
}

/// Moves to `chunk` those `rows` of `a` that make up quads, and leaves the others, by length.
fn push_quads<S: Element>(chunk: &mut Chunk<S>, a: &Csr<S>, rows: &mut Vec<u32>) {
    let key = |row: u32| (a.sparsity().span(row as usize).len() as u64) << 32 | u64::from(row);
    let mut keys: Vec<u64> = rows.drain(..).map(key).collect();
    keys.sort_unstable();
    for equal in keys.chunk_by(|left, right| left >> 32 == right >> 32) {
        let (quads, rest) = equal.as_chunks::<QUAD_HEIGHT>();
        for quad in quads.iter().map(|keys| keys.map(|key| key as u32)) {
            chunk.push_quad(&quad, quad.map(|row| a.row(row as usize)));
        }
        rows.extend(rest.iter().map(|&key| key as u32));
    }
}

/// Whether more than a quarter of these rows come far from the one before.
pub(super) fn is_scattered<'a>(rows: impl Iterator<Item = &'a u32>) -> bool {
    let (mut last, mut far, mut count) = (0, 0_usize, 0);
    for &row in rows {
        (last, far, count) = (row, far + usize::from(row.abs_diff(last) > NEAR), count + 1);
    }
    4 * far > count
}

pub(super) fn ensure_memory<S>(a: &Csr<S>, loads: u128, values: u128, remedy: &str) -> Result<()> {
    let (rows, cols) = (a.sparsity().rows() as u128, a.sparsity().cols() as u128);
    let (words, used) = (6 * rows + loads / 32, cols / 8 + 12 * loads.min(cols));
    let bytes = 4 * (words + loads) + values * size_of::<S>() as u128 + used;
    memory::ensure(bytes, "storing A for the kernels", remedy)
}

/// The windows of each chunk, given the work of each window.
pub(super) fn cut(works: impl Iterator<Item = usize> + Clone, narrow: bool) -> Vec<Range<usize>> {
    let total: usize = works.clone().sum();
    let share = total.div_ceil(chunk_count(total, narrow));
    let (mut ranges, mut start, mut gathered, mut enough) = (Vec::new(), 0, 0, share);
    for (end, work) in (1..).zip(works) {
        gathered += work;
        if gathered >= enough.min(total) {
            ranges.push(start..end);
            (start, enough) = (end, (gathered / share + 1) * share);
        }
    }
    ranges
}

/// The rows of B among `loads`, ascending, unless they are so many that copying all is as good.
fn used(loads: &[&[u32]], cols: usize) -> Option<Vec<u32>> {
    let (mut seen, mut count) = (vec![0_u64; cols.div_ceil(64)], 0);
    for &columns in loads {
        for &column in columns {
            let (word, bit) = (&mut seen[column as usize / 64], 1 << (column % 64));
            count += usize::from(*word & bit == 0);
            *word |= bit;
        }
        if count >= cols - cols / 8 {
            return None;
        }
    }
    let mut used = Vec::with_capacity(count);
    for (word, mut bits) in seen.into_iter().enumerate() {
        while bits != 0 {
            used.push(word as u32 * 64 + bits.trailing_zeros());
            bits &= bits - 1;
        }
    }
    Some(used)
}
