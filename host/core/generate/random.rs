//! Random numbers that are the same on every machine, for every thread count and in every release.
//!
//! `rand` keeps the right to change how it samples, so the little that we need is fixed here.

use rayon::prelude::*;

/// What a stream is for. Each purpose has its own, so that scrambling changes nothing else.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Blocks = 1,
    Cells = 2,
    Values = 3,
    Rows = 4,
    Dense = 5,
}

/// The SplitMix64 generator.
pub(super) struct Random(u64);

impl Random {
    /// The `number`th of the independent streams that `seed` gives for `purpose`.
    pub fn new(seed: u64, purpose: Purpose, number: u64) -> Self {
        let branch = |state: u64, key: u64| Self(state ^ key).bits();
        Self(branch(branch(branch(0, seed), purpose as u64), number))
    }

    #[inline]
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    /// Uniform in `0..bound`, to within `bound` parts in 2⁶⁴.
    #[inline]
    pub fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.bits()) * u128::from(bound)) >> 64) as u64
    }

    /// Uniform between -1 and 1, never zero, and exact in `f32`.
    #[inline]
    pub fn value(&mut self) -> f64 {
        f64::from((self.bits() as i32 >> 7) | 1) / f64::from(1 << 24)
    }

    /// `count` different numbers below `bound`, ascending, in memory proportional to `count`.
    pub fn sample(&mut self, count: usize, bound: u64) -> Vec<u64> {
        let mut chosen = Vec::with_capacity(count);
        if bound / 64 > count as u64 {
            while chosen.len() < count {
                (chosen.len()..count).for_each(|_| chosen.push(self.below(bound)));
                chosen.par_sort_unstable();
                chosen.dedup();
            }
            return chosen;
        }
        // Floyd's algorithm, on a bitmap.
        let mut taken = vec![0_u64; bound.div_ceil(64) as usize];
        for last in bound - count as u64..bound {
            let drawn = self.below(last + 1);
            let free = taken[drawn as usize / 64] >> (drawn % 64) & 1 == 0;
            let number = if free { drawn } else { last };
            taken[number as usize / 64] |= 1 << (number % 64);
        }
        for (place, mut word) in taken.into_iter().enumerate() {
            while word != 0 {
                chosen.push(64 * place as u64 + u64::from(word.trailing_zeros()));
                word &= word - 1;
            }
        }
        chosen
    }
}

/// Where each row goes when `seed` scrambles them.
pub(super) fn permutation(rows: usize, seed: u64) -> Vec<u32> {
    let mut random = Random::new(seed, Purpose::Rows, 0);
    let mut places: Vec<_> = (0..rows as u32).collect();
    for last in (1..rows).rev() {
        places.swap(last, random.below(last as u64 + 1) as usize);
    }
    places
}
