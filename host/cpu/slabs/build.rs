//! Cutting A's rows into pieces, and sorting those into foursomes.

use std::ops::Range;

use rayon::prelude::*;
use spblock_core::matrix::Csr;
use spblock_core::{Element, Result, memory};

use super::{ABREAST, Chunk, Foursome, Slab, Slabs};

/// The rows in a chunk. Each chunk copies B anew, which a taller one repays better; the sums of
/// this many take 128 KiB. The height does not change the order of any sum.
pub(super) const HEIGHT: usize = 512;
/// A chunk is no lower than this, even if that leaves threads idle.
const LEAST_HEIGHT: usize = 64;

impl<S: Element> Slabs<S> {
    /// Stores `a` in slabs of a `width` that [`width`](super::width) gave for a B of `n` columns.
    pub fn new(a: &Csr<S>, width: usize, n: usize) -> Result<Self> {
        let shape @ (rows, cols) = (a.sparsity().rows(), a.sparsity().cols());
        assert!(width <= u8::MAX.into());
        // A slab's padding is less than three times its longest piece.
        let entry = 4 + 4 * (1 + size_of::<S>() as u128);
        let bytes = entry * a.sparsity().nnz() as u128 + 4 * rows as u128;
        memory::ensure(bytes, "storing A for the kernels", memory::SMALLER_MATRIX)?;
        let chunks = cut(a.sparsity().offsets()).into_par_iter();
        let chunks = chunks.map(|rows| Chunk::new(a, rows, width, cols.div_ceil(width)));
        Ok(Self { chunks: chunks.collect(), shape, width, n })
    }
}

/// Ranges of rows with about equal work, as many for each thread.
fn cut(offsets: &[usize]) -> Vec<Range<usize>> {
    let (rows, threads) = (offsets.len() - 1, rayon::current_num_threads());
    let count = rows.div_ceil(HEIGHT).next_multiple_of(threads).min(rows.div_ceil(LEAST_HEIGHT));
    let share = (offsets[rows] + rows).div_ceil(count.max(1));
    let (mut ranges, mut start) = (Vec::new(), 0);
    for end in 1..=rows {
        let full = offsets[end] + end >= (ranges.len() + 1) * share || end - start == 4 * HEIGHT;
        if full || end == rows {
            ranges.push(std::mem::replace(&mut start, end)..end);
        }
    }
    ranges
}

impl<S: Element> Chunk<S> {
    fn new(a: &Csr<S>, rows: Range<usize>, width: usize, slabs: usize) -> Self {
        let height = rows.len();
        // Slab by slab, the length of each row's piece.
        let mut lengths = vec![0_u8; slabs * height];
        for (line, row) in rows.clone().enumerate() {
            let mut rest = a.sparsity().row(row);
            for slab in 0..slabs {
                let length = count_below(rest, ((slab + 1) * width) as u32, width);
                (lengths[slab * height + line], rest) = (length as u8, &rest[length..]);
            }
        }

        let (mut foursomes, mut spans, mut steps) = (Vec::new(), Vec::new(), 0);
        let mut by_length = vec![0; height];
        for (slab, lengths) in lengths.chunks(height).enumerate() {
            let (first, first_step) = (foursomes.len(), steps);
            for lines in longest_first(lengths, &mut by_length).chunks(ABREAST) {
                let mut foursome = Foursome { rows: [height as u16; ABREAST], steps: 0 };
                foursome.rows[..lines.len()].copy_from_slice(lines);
                foursome.steps = lengths[usize::from(lines[0])].into();
                steps += usize::from(foursome.steps);
                foursomes.push(foursome);
            }
            if first < foursomes.len() {
                let first_column = (slab * width) as u32;
                spans.push(Slab { first_column, foursomes: first..foursomes.len(), first_step });
            }
        }

        let mut columns = vec![[width as u8; ABREAST]; steps];
        let mut values = vec![[S::zero(); ABREAST]; steps];
        // Where each row's next piece starts in `a`. The spare row has none.
        let mut next = a.sparsity().offsets()[rows.clone()].to_vec();
        for Slab { first_column, foursomes: range, first_step } in &spans {
            let lengths = &lengths[*first_column as usize / width * height..][..height];
            let mut step = *first_step;
            for foursome in &foursomes[range.clone()] {
                for (place, line) in foursome.rows.into_iter().map(usize::from).enumerate() {
                    let Some(&length) = lengths.get(line) else { break };
                    let piece = next[line]..next[line] + usize::from(length);
                    next[line] = piece.end;
                    let from = a.sparsity().columns()[piece.clone()].iter().zip(&a.values()[piece]);
                    let to = columns[step..].iter_mut().zip(&mut values[step..]);
                    for ((&column, &value), (columns, values)) in from.zip(to) {
                        (columns[place], values[place]) = ((column - first_column) as u8, value);
                    }
                }
                step += usize::from(foursome.steps);
            }
        }
        let rows = (rows.start as u32..rows.end as u32).collect();
        Self { rows, slabs: spans, foursomes, columns, values, padding: width as u8 }
    }
}

/// How many of the ascending `columns` are below `end`, given that at most `most` are.
#[inline]
fn count_below(columns: &[u32], end: u32, most: usize) -> usize {
    columns[..most.min(columns.len())].partition_point(|&column| column < end)
}

/// The places of the `lengths` that are not zero, by falling length, in `buffer`.
fn longest_first<'a>(lengths: &[u8], buffer: &'a mut [u16]) -> &'a [u16] {
    let mut next = [0_u16; 1 << u8::BITS];
    lengths.iter().for_each(|&length| next[usize::from(length)] += 1);
    let mut end = 0;
    for place in next.iter_mut().rev() {
        (*place, end) = (end, end + *place);
    }
    let filled = usize::from(next[0]);
    for (line, &length) in lengths.iter().enumerate() {
        buffer[usize::from(next[usize::from(length)])] = line as u16;
        next[usize::from(length)] += 1;
    }
    &buffer[..filled]
}
