//! Matrices with planted blocks: the paper's A(Δ, θ, ρ).

use rayon::prelude::*;

use super::random::{Purpose, Random};
use super::{BATCH, SMALLER};
use crate::matrix::entries::{Entry, ensure_room};
use crate::{Result, memory};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Blocked {
    pub n: u64,
    /// The side of a block, Δ.
    pub block: u64,
    /// The fraction of the blocks that are nonzero.
    pub theta: f64,
    /// The fraction of a nonzero block's entries that are nonzero.
    pub rho: f64,
}

/// The nearest count to a fraction of `whole`, but not none of it unless the fraction is zero.
fn share(fraction: f64, whole: u128) -> u128 {
    ((fraction * whole as f64).round() as u128).max(u128::from(fraction > 0.0)).min(whole)
}

impl Blocked {
    pub fn entries(&self, seed: u64) -> Result<Vec<Vec<Entry>>> {
        let (n, side) = (self.n, self.block.min(self.n));
        let across = n.div_ceil(side);
        let per_block = share(self.rho, u128::from(side).pow(2));
        let blocks = if per_block == 0 { 0 } else { share(self.theta, u128::from(across).pow(2)) };
        let nonzeros = blocks.saturating_mul(per_block).min(u128::from(n).pow(2));
        ensure_room(n.into(), n.into(), nonzeros, SMALLER)?;
        memory::ensure(16 * (blocks + nonzeros + per_block), "choosing the entries", SMALLER)?;

        let blocks = Random::new(seed, Purpose::Blocks, 0).sample(blocks as usize, across * across);
        let fill = |block: u64, entries: &mut Vec<Entry>| {
            let (top, left) = (block / across * side, block % across * side);
            let (height, width) = (side.min(n - top), side.min(n - left));
            let count = share(self.rho, (height * width).into()) as usize;
            let mut random = Random::new(seed, Purpose::Cells, block);
            entries.extend(random.sample(count, height * width).into_iter().map(|cell| Entry {
                row: (top + cell / width) as u32,
                column: (left + cell % width) as u32,
                value: random.value(),
            }));
        };
        let batches = blocks.par_chunks(BATCH.div_ceil(per_block.max(1) as usize)).map(|blocks| {
            let mut entries = Vec::with_capacity(blocks.len() * per_block as usize);
            blocks.iter().for_each(|&block| fill(block, &mut entries));
            entries.shrink_to_fit();
            entries
        });
        Ok(batches.collect())
    }
}
