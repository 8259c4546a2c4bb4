//! Sets of patterns as bits, and counters that are spread over such sets.

use std::array::from_fn;
use std::ops::{BitAnd, BitOr, BitXor, Not};

/// A bit for each of [`Bits::LANES`] consecutive patterns: a cache line, and an AVX-512 register.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Bits([u64; 8]);

impl Bits {
    pub(super) const LANES: usize = 512;
    pub(super) const NONE: Self = Self([0; 8]);

    #[inline(always)]
    pub(super) fn get(&self, lane: usize) -> bool {
        self.0[lane / 64] >> (lane % 64) & 1 == 1
    }

    #[inline(always)]
    pub(super) fn flip(&mut self, lane: usize) {
        self.0[lane / 64] ^= 1 << (lane % 64);
    }

    #[inline(always)]
    pub(super) fn is_empty(self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    /// The lowest set lane that is `from` or above.
    #[inline(always)]
    pub(super) fn next(&self, from: usize) -> Option<usize> {
        let mut mask = u64::MAX << (from % 64);
        for at in from / 64..self.0.len() {
            let word = self.0[at] & mask;
            if word != 0 {
                return Some(64 * at + word.trailing_zeros() as usize);
            }
            mask = u64::MAX;
        }
        None
    }
}

macro_rules! lanewise {
    ($trait:ident, $method:ident) => {
        impl $trait for Bits {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for at in 0..self.0.len() {
                    self.0[at] = self.0[at].$method(other.0[at]);
                }
                self
            }
        }
    };
}
lanewise!(BitAnd, bitand);
lanewise!(BitOr, bitor);
lanewise!(BitXor, bitxor);

impl Not for Bits {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        self ^ Self([u64::MAX; 8])
    }
}

/// The patterns that are in no group yet.
pub(super) struct Free(pub(super) Vec<Bits>);

impl Free {
    pub(super) fn all(count: usize) -> Self {
        let mut free = Self(vec![!Bits::NONE; count.div_ceil(Bits::LANES)]);
        (count..count.next_multiple_of(Bits::LANES)).for_each(|spare| free.take(spare as u32));
        free
    }

    #[inline(always)]
    pub(super) fn contains(&self, pattern: u32) -> bool {
        self.0[pattern as usize / Bits::LANES].get(pattern as usize % Bits::LANES)
    }

    /// Removes a pattern that is in the set.
    pub(super) fn take(&mut self, pattern: u32) {
        self.0[pattern as usize / Bits::LANES].flip(pattern as usize % Bits::LANES);
    }
}

/// A counter for each lane: plane `i` holds bit `i` of them all. There are at least three planes.
pub(super) struct Counters<'a>(pub(super) &'a mut [Bits]);

impl Counters<'_> {
    /// Adds `bitmaps[column]` for each of `columns`. Carry-save adders reduce eight bitmaps to one
    /// carry, so that the higher planes are touched only once in eight.
    #[inline(always)]
    pub(super) fn add(&mut self, bitmaps: &[Bits], columns: &[u32]) {
        let (eights, rest) = columns.as_chunks::<8>();
        let (low, high) = self.0.split_at_mut(3);
        let mut sums = [low[0], low[1], low[2]];
        for eight in eights {
            add_eight(&mut sums, high, from_fn(|at| &bitmaps[eight[at] as usize]));
        }
        if !rest.is_empty() {
            let input = |at| rest.get(at).map_or(&Bits::NONE, |&c: &u32| &bitmaps[c as usize]);
            add_eight(&mut sums, high, from_fn(input));
        }
        [low[0], low[1], low[2]] = sums;
    }

    /// The lanes whose counter reaches both `least` and that lane's number in `planes`.
    #[inline(always)]
    pub(super) fn reaching(&self, least: usize, planes: &[Bits]) -> Bits {
        let (mut first, mut second) = (!Bits::NONE, !Bits::NONE);
        for (bit, (&count, &needed)) in self.0.iter().zip(planes).enumerate() {
            let wanted = Bits([(least as u64 >> bit & 1).wrapping_neg(); 8]);
            first = majority(count, !wanted, first);
            second = majority(count, !needed, second);
        }
        first & second
    }

    #[inline(always)]
    pub(super) fn get(&self, lane: usize) -> usize {
        self.0.iter().rfold(0, |count, plane| 2 * count + usize::from(plane.get(lane)))
    }
}

#[inline(always)]
fn majority(a: Bits, b: Bits, c: Bits) -> Bits {
    (a & b) | ((a ^ b) & c)
}

/// Adds two bits to `sum`, and returns the carry.
#[inline(always)]
fn full_add(sum: &mut Bits, a: Bits, b: Bits) -> Bits {
    let carry = majority(a, b, *sum);
    *sum = a ^ b ^ *sum;
    carry
}

#[inline(always)]
fn add_eight([ones, twos, fours]: &mut [Bits; 3], high: &mut [Bits], inputs: [&Bits; 8]) {
    let [a, b, c, d, e, f, g, h] = inputs;
    let left = full_add(twos, full_add(ones, *a, *b), full_add(ones, *c, *d));
    let right = full_add(twos, full_add(ones, *e, *f), full_add(ones, *g, *h));
    let mut carry = full_add(fours, left, right);
    for plane in high {
        (*plane, carry) = (*plane ^ carry, *plane & carry);
    }
}
