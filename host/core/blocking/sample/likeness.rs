//! Finding, for each seed, the rows that are most like it.

use std::ops::Range;

use rayon::prelude::*;

use super::{Marks, SEEDS, add_bits, draw, tasks};
use crate::Result;
use crate::matrix::Sparsity;
use crate::vectorise::Vectoriser;

/// The part of a seed's length in another row's fit, as in the search itself.
const SEED_SHARE: f32 = 0.4;
/// If rows have less than this share of their rare columns in common with others, no order helps.
const KINSHIP: f64 = 0.2;

/// The seeds, and for each the rows that are most like it.
pub struct Likeness<'a> {
    a: &'a Sparsity,
    /// Each seed, and how often it was drawn.
    seeds: Vec<(usize, usize)>,
    partners: Vec<Partners>,
    /// All clear.
    marks: Marks,
}

impl<'a> Likeness<'a> {
    /// Makes the pass, and keeps enough rows for windows of up to `height`.
    pub fn of(a: &'a Sparsity, height: usize) -> Result<Self> {
        let drawn: Vec<usize> = draw(a, SEEDS).map(|(row, _)| row).collect();
        let seeds: Vec<_> = drawn.chunk_by(usize::eq).map(|same| (same[0], same.len())).collect();
        let mut marks = Marks::new(a);
        for (bit, &(seed, _)) in seeds.iter().enumerate() {
            a.row(seed).iter().for_each(|&column| *marks.at(column) |= 1 << bit);
        }
        let partners = best_partners(a, &seeds, &marks, height.max(2) - 1)?;
        seeds.iter().for_each(|&(seed, _)| marks.clear(a.row(seed)));
        Ok(Self { a, seeds, partners, marks })
    }

    /// The reuse that `windows` would reach. Each seed gets the rows that it likes best, so this is
    /// too high where all want the same few: by up to 5% on most matrices, and 30% on a few.
    pub fn reuse(&mut self, height: usize) -> f64 {
        let Self { a, seeds, partners, marks } = self;
        let mut cost = 0.0;
        for (&(seed, drawn), partners) in seeds.iter().zip(partners) {
            let others = partners.iter().take(height - 1).map(|&(_, row)| row as usize);
            let rows = others.chain([seed]).map(|row| a.row(row));
            // A window that is left short is filled with rows like the seed that share nothing.
            let strangers = (height.min(a.rows()) - rows.clone().count()) * a.row(seed).len();
            let (mut vectors, mut nnz) = (strangers, strangers);
            for &column in rows.clone().flatten() {
                vectors += usize::from(std::mem::replace(marks.at(column), 1) == 0);
                nnz += 1;
            }
            rows.for_each(|columns| marks.clear(columns));
            cost += drawn as f64 * vectors as f64 / nnz as f64;
        }
        if seeds.is_empty() { 1.0 } else { SEEDS as f64 / cost }
    }

    /// Whether an order of the rows could spare many misses in a cache of `capacity` columns.
    pub fn has_neighbours(&mut self, capacity: usize) -> bool {
        self.rare_columns_shared(capacity) >= KINSHIP
    }

    /// The share of a row's rare columns that the rows most like it have too. A column is rare if
    /// it is not among `common` nonzeros drawn from all.
    pub(super) fn rare_columns_shared(&mut self, common: usize) -> f64 {
        const COMMON: u32 = 1;
        const SHARED: u32 = 2;
        let Self { a, seeds, partners, marks } = self;
        let drawn_columns = || a.columns().iter().step_by((a.nnz() / common.max(1)).max(1));
        drawn_columns().for_each(|&column| *marks.at(column) = COMMON);
        let (mut rare, mut shared) = (0.0, 0.0);
        for (&(seed, drawn), partners) in seeds.iter().zip(partners) {
            let theirs = || partners.iter().flat_map(|&(_, row)| a.row(row as usize));
            theirs().for_each(|&column| *marks.at(column) |= SHARED);
            let weight = drawn as f64 / a.row(seed).len() as f64;
            let count = |mark| a.row(seed).iter().filter(|&&at| marks.get(at) == mark).count();
            shared += weight * count(SHARED) as f64;
            rare += weight * (count(SHARED) + count(0)) as f64;
            theirs().for_each(|&column| *marks.at(column) &= !SHARED);
        }
        drawn_columns().for_each(|&column| *marks.at(column) = 0);
        if rare > 0.0 { shared / rare } else { 0.0 }
    }
}

/// Rows with their fits, the best first.
type Partners = Vec<(f32, u32)>;

fn offer(partners: &mut Partners, most: usize, entry: (f32, u32)) {
    let place = partners.partition_point(|&(fit, _)| fit >= entry.0);
    partners.insert(place, entry);
    partners.truncate(most);
}

/// For each seed, up to `most` other rows that share the most with it for their length.
fn best_partners(
    a: &Sparsity,
    seeds: &[(usize, usize)],
    marks: &Marks,
    most: usize,
) -> Result<Vec<Partners>> {
    let vectoriser = Vectoriser::detect()?;
    let bias: [f32; SEEDS] = std::array::from_fn(|at| {
        SEED_SHARE * seeds.get(at).map_or(0, |&(seed, _)| a.row(seed).len()) as f32
    });
    let search = |rows: Range<usize>| {
        let mut partners = vec![Partners::with_capacity(most + 1); seeds.len()];
        // The fit that a row must beat.
        let mut bars = [0.0; SEEDS];
        vectoriser.run(
            #[inline(always)]
            || {
                for row in rows {
                    let (columns, mut shared) = (a.row(row), [0; SEEDS]);
                    for &column in columns {
                        add_bits(&mut shared, marks.get(column));
                    }
                    let (mut fits, mut beaten) = ([0.0; SEEDS], 0_u32);
                    for seed in 0..SEEDS {
                        fits[seed] =
                            shared[seed] as i32 as f32 / (bias[seed] + columns.len() as f32);
                        beaten |= u32::from(fits[seed] > bars[seed]) << seed;
                    }
                    while beaten != 0 {
                        let seed = beaten.trailing_zeros() as usize;
                        beaten &= beaten - 1;
                        if row != seeds[seed].0 {
                            offer(&mut partners[seed], most, (fits[seed], row as u32));
                            bars[seed] = partners[seed].get(most - 1).map_or(0.0, |last| last.0);
                        }
                    }
                }
            },
        );
        partners
    };
    let mut best = vec![Partners::new(); seeds.len()];
    for found in tasks(a).map(search).collect::<Vec<_>>() {
        for (best, found) in best.iter_mut().zip(found) {
            found.into_iter().for_each(|entry| offer(best, most, entry));
        }
    }
    Ok(best)
}
