//! A cut into *slabs*: ranges of columns so short that their rows of B stay in the first-level cache.
//!
//! That pays where A is dense enough for each row to have several nonzeros in a slab, as pruned
//! weights are. A thread copies a strip of the slab's rows of B to a buffer, and adds each row's
//! *piece*, its nonzeros in the slab, to sums that it keeps in the second-level cache.
//!
//! Pieces are short, and a mispredicted end of a loop would cost as much as one. So they are sorted
//! by length, and multiplied four abreast, as a *foursome*. The shorter ones are padded with zeros that
//! point to a row of zeros in the buffer, so no NaN or infinity spreads.
//!
//! ```text
//!        0 1 2 3      rows     1 0 2 spare
//! row 0  a . . b      columns  [0 0 1 4]  [2 3 4 4]  [3 4 4 4]
//! row 1  c . d e      values   [c a f 0]  [d b 0 0]  [e 0 0 0]
//! row 2  . f . .
//! ```

#![allow(clippy::needless_range_loop, reason = "constant bounds unroll into registers")]

mod build;
mod multiply;

use spblock_core::blocking::sample;
use spblock_core::matrix::Sparsity;

use crate::caches::{CACHES, LINE};
use crate::epilogue::zero;
use crate::model::Costs;
use crate::packed::{LEAD, NO_ROW};
use crate::refill::Stock;
use crate::simd::{Vector, opaque, prefetch};

/// The pieces in a foursome.
const ABREAST: usize = 4;
/// A sum is rounded once for each term of a piece, and once for each slab. The error bound of f32
/// has room for this many roundings in sequence.
const ROUNDINGS: usize = 330;

/// The width of the slabs, if a matrix of `cols` columns can have any, where a row of the buffer
/// has `row_bytes`.
pub(crate) fn width(cols: usize, row_bytes: usize) -> Option<usize> {
    let most = (CACHES.first * 2 / 3 / row_bytes).clamp(16, u8::MAX.into());
    let count = (16..=most).rev().map(|width| (width, cols.div_ceil(width).max(1)));
    let (_, count) = count.into_iter().find(|(width, count)| width + count <= ROUNDINGS)?;
    Some(cols.div_ceil(count).max(1))
}

/// An estimate of the cycles of a product with slabs of `width`.
pub(crate) fn cycles(a: &Sparsity, width: usize, costs: &Costs) -> f64 {
    let pieces_each = sample::mean(a, |row, column| {
        let first = column as usize / width * width;
        1.0 / sample::count_within(a.row(row), first..first + width) as f64
    });
    let pieces = pieces_each * a.nnz() as f64;
    let copied = a.rows().div_ceil(build::HEIGHT).max(2) as f64 * a.cols() as f64;
    costs.slabs(a.rows(), a.nnz(), pieces, copied.min(pieces * width as f64))
}

/// Every row of A, in exactly one chunk.
pub(crate) struct Slabs<S> {
    pub chunks: Vec<Chunk<S>>,
    shape: (usize, usize),
    /// The columns in a slab, and so the number of the buffer's row of zeros.
    width: usize,
    /// The N that the width was chosen for.
    n: usize,
}

/// Consecutive rows, few enough for their sums to stay in the second-level cache.
pub(crate) struct Chunk<S> {
    rows: Vec<u32>,
    /// The slabs in which the rows have nonzeros.
    slabs: Vec<Slab>,
    foursomes: Vec<Foursome>,
    /// For each step of each foursome, counted from the slab's first column.
    columns: Vec<[u8; ABREAST]>,
    values: Vec<[S; ABREAST]>,
    /// The column of a zero that pads a piece.
    padding: u8,
}

struct Slab {
    first_column: u32,
    foursomes: std::ops::Range<usize>,
    first_step: usize,
}

#[derive(Clone, Copy)]
struct Foursome {
    /// Counted from the chunk's first row. One past its last is a spare row of sums.
    rows: [u16; ABREAST],
    /// The length of the longest piece: at least 1.
    steps: u16,
}

/// One slab of one chunk, ready for the kernel.
pub(crate) struct Pieces<'a, S> {
    foursomes: &'a [Foursome],
    columns: *const [u8; ABREAST],
    values: *const [S; ABREAST],
    /// The buffer of B. Its rows and those of `sums` are as long as the kernel is wide.
    b: *const S,
    sums: *mut S,
}

/// Adds the pieces times B to the sums, with `ROWS` of a foursome in registers at a time.
///
/// # Safety
///
/// The machine has the instructions of `V`. The arrays hold all steps of the foursomes, the buffer
/// has a row for each column, and no other thread uses the sums, which have each row.
#[inline(always)]
pub(crate) unsafe fn add_pieces<V: Vector, const ROWS: usize, const WIDTH: usize>(
    pieces: &Pieces<V::Scalar>,
) {
    let Pieces { foursomes, mut columns, mut values, b, sums } = *pieces;
    // SAFETY: the caller vouches for all of it.
    unsafe {
        for foursome in foursomes {
            let end = columns.wrapping_add(foursome.steps.into());
            for part in 0..ABREAST / ROWS {
                let mut piece_sums = [[V::splat(zero()); WIDTH]; ROWS];
                let (mut column, mut value) = (columns, values);
                loop {
                    prefetch(column.wrapping_add(LEAD / size_of::<[V::Scalar; ABREAST]>()), LINE);
                    prefetch(value.wrapping_byte_add(LEAD), LINE);
                    let packed = u32::from_le_bytes(*column) as usize;
                    for line in 0..ROWS {
                        let place = part * ROWS + line;
                        let row = b.wrapping_add((packed >> (8 * place) & 0xFF) * WIDTH * V::LANES);
                        let (row, factor) = (opaque(row), V::splat((*value)[place]));
                        for vector in 0..WIDTH {
                            let piece = V::load(row.wrapping_add(vector * V::LANES));
                            piece_sums[line][vector] =
                                factor.mul_add(piece, piece_sums[line][vector]);
                        }
                    }
                    (column, value) = (opaque(column.wrapping_add(1)), value.wrapping_add(1));
                    if column == end {
                        break;
                    }
                }
                for line in 0..ROWS {
                    let row = usize::from(foursome.rows[part * ROWS + line]);
                    for vector in 0..WIDTH {
                        let sum = sums.wrapping_add((row * WIDTH + vector) * V::LANES);
                        V::load(sum).add(piece_sums[line][vector]).store(sum);
                    }
                }
            }
            (columns, values) = (end, values.wrapping_add(foursome.steps.into()));
        }
    }
}

impl<S: Copy + Send + Sync> Stock<S> for Chunk<S> {
    fn values_mut(&mut self) -> &mut [S] {
        self.values.as_flattened_mut()
    }

    fn for_each_value(&self, visit: &mut dyn FnMut(u32, u32, S)) {
        let mut steps = self.columns.iter().zip(&self.values);
        for slab in &self.slabs {
            for foursome in &self.foursomes[slab.foursomes.clone()] {
                for (columns, values) in steps.by_ref().take(foursome.steps.into()) {
                    for line in 0..ABREAST {
                        let pads = columns[line] == self.padding;
                        let row =
                            if pads { NO_ROW } else { self.rows[usize::from(foursome.rows[line])] };
                        visit(row, slab.first_column + u32::from(columns[line]), values[line]);
                    }
                }
            }
        }
    }
}
