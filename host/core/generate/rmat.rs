//! RMAT graphs with the quadrant probabilities 0.57, 0.19, 0.19 and 0.05.

use rayon::prelude::*;

use super::random::{Purpose, Random};
use super::{BATCH, SMALLER};
use crate::Result;
use crate::matrix::entries::{Entry, ensure_room};

/// Where the first three quadrants end, out of 2¹⁶.
const QUADRANTS: [u16; 3] = [37_356, 49_807, 62_259];
/// After so many rounds, only a nearly full matrix still lacks edges.
const MOST_ROUNDS: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rmat {
    /// There are 2 to this power rows. It is less than 64.
    pub scale: u32,
    /// The mean number of nonzeros in a row. It is at most the number of rows.
    pub degree: u64,
}

impl Rmat {
    pub fn rows(&self) -> u64 {
        1 << self.scale
    }

    pub fn entries(&self, seed: u64) -> Result<Vec<Vec<Entry>>> {
        let rows = u128::from(self.rows());
        let edges = rows * u128::from(self.degree);
        ensure_room(rows, rows, edges, SMALLER)?;
        let cells = self.distinct_cells(edges as usize, seed);
        let batches = cells.par_chunks(BATCH).enumerate().map(|(number, cells)| {
            let mut random = Random::new(seed, Purpose::Values, number as u64);
            let entry = |&cell: &u64| Entry {
                row: (cell >> self.scale) as u32,
                column: (cell % self.rows()) as u32,
                value: random.value(),
            };
            cells.iter().map(entry).collect()
        });
        Ok(batches.collect())
    }

    /// Edges that repeat another are drawn again, so that the degree is the one asked for.
    fn distinct_cells(&self, count: usize, seed: u64) -> Vec<u64> {
        // The later rounds are small, so they are kept apart from the first until the end.
        let (mut cells, mut later) = (self.draw(count, seed, 0), Vec::new());
        for round in 1..MOST_ROUNDS {
            let mut drawn = self.draw(count - cells.len() - later.len(), seed, round);
            drawn
                .retain(|cell| [&cells, &later].iter().all(|old| old.binary_search(cell).is_err()));
            if !drawn.is_empty() {
                later.append(&mut drawn);
                later.sort();
            }
        }
        cells.append(&mut later);
        cells.sort();

        // What is still missing is spread evenly over the free cells.
        let (taken, mut passed) = (cells.len(), 0);
        let free = self.rows().pow(2) - taken as u64;
        for rank in Random::new(seed, Purpose::Blocks, 0).sample(count - taken, free) {
            while passed < taken && cells[passed] <= rank + passed as u64 {
                passed += 1;
            }
            cells.push(rank + passed as u64);
        }
        cells
    }

    /// The different cells among `count` draws, ascending, as `row * rows + column`.
    fn draw(&self, count: usize, seed: u64, round: u64) -> Vec<u64> {
        let mut cells = vec![0; count];
        cells.par_chunks_mut(BATCH).enumerate().for_each(|(number, cells)| {
            let mut random = Random::new(seed, Purpose::Cells, number as u64 * MOST_ROUNDS + round);
            cells.fill_with(|| self.cell(&mut random));
        });
        cells.par_sort_unstable();
        cells.dedup();
        cells
    }

    fn cell(&self, random: &mut Random) -> u64 {
        let (mut row, mut column) = (0, 0);
        for _ in 0..self.scale.div_ceil(4) {
            let bits = random.bits();
            for level in 0..4 {
                let [a, b, c] = QUADRANTS.map(|end| (bits >> (16 * level)) as u16 >= end);
                (row, column) = (2 * row + u64::from(b), 2 * column + u64::from(a ^ b ^ c));
            }
        }
        (row % self.rows()) << self.scale | (column % self.rows())
    }
}
