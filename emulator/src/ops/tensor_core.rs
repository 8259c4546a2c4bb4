//! The sums of tensor cores, to the bit, by the model of Khattak and Mikaitis (*Accurate Models of
//! NVIDIA Tensor Cores*).
//!
//! A tensor core adds a *group* of exact products to an accumulator at once. It cuts each term
//! toward zero at a fixed distance below the largest exponent among them, adds what is left
//! exactly, and cuts the total toward zero again. A deeper instruction chains such sums.

use super::minifloat::{self, Rounding, from_f16, to_f16};
use crate::arch::Arch;
use crate::ptx::Type;

/// The most products that one instruction adds to an accumulator.
pub const DEPTH: usize = 16;
/// The exponent of zero, which takes no part: so low that no other factor lifts it.
const ABSENT: i32 = -1000;

/// How one architecture sums one type.
#[derive(Clone, Copy)]
pub struct TensorCore {
    /// The products in one sum.
    group: usize,
    /// The bits that a term keeps below the largest exponent.
    fraction: i32,
    /// The exponent of a subnormal factor.
    least_factor: i32,
    /// What the largest exponent is raised to, if it is lower.
    least_alignment: i32,
    /// Whether the accumulators are f16, to which a sum is rounded to nearest.
    half: bool,
}

impl TensorCore {
    /// For a machine instruction that adds `depth` products of `input` values.
    pub fn new(arch: Arch, input: Type, accumulator: Type, depth: usize) -> Self {
        let extra = match arch.capability {
            ..75 => 0,
            75..90 => 1,
            _ => 2,
        };
        let half = accumulator == Type::F16;
        Self {
            group: depth.min((8 << extra) / input.bytes()),
            fraction: 23 + extra,
            least_factor: if input == Type::F16 { -14 } else { -126 },
            least_alignment: if half { -19 } else { -131 } - extra,
            half,
        }
    }

    /// `sums` += `left` · `right`, all row-major. It is quickest if `left` is the sparser one.
    pub fn accumulate<const N: usize>(
        self,
        sums: &mut [[f32; N]],
        left: &[[f32; DEPTH]],
        right: &[[f32; N]],
    ) {
        match self.group {
            4 => self.chain::<N, 4>(sums, left, right),
            8 => self.chain::<N, 8>(sums, left, right),
            _ => self.chain::<N, 16>(sums, left, right),
        }
    }

    #[inline(never)]
    fn chain<const N: usize, const GROUP: usize>(
        self,
        sums: &mut [[f32; N]],
        left: &[[f32; DEPTH]],
        right: &[[f32; N]],
    ) {
        let mut ordinary = within(left.as_flattened(), 48)
            && within(right.as_flattened(), 48)
            && within(sums.as_flattened(), 100);
        for (index, right) in right.as_chunks::<GROUP>().0.iter().enumerate() {
            let mut exponents = [[0; N]; GROUP];
            for (exponent, &value) in
                exponents.as_flattened_mut().iter_mut().zip(right.as_flattened())
            {
                *exponent = exponent_of(value, self.least_factor);
            }
            for (sums, left) in sums.iter_mut().zip(left) {
                let left = &left.as_chunks::<GROUP>().0[index];
                if !ordinary {
                    for (column, sum) in sums.iter_mut().enumerate() {
                        *sum = self.sum(*sum, left.iter().zip(right).map(|(&a, b)| (a, b[column])));
                    }
                } else if left.iter().fold(0, |any, factor| any | factor.to_bits()) == 0 {
                    // All that a sum of zeros does is to turn -0 into 0.
                    sums.iter_mut().for_each(|sum| *sum += 0.0);
                } else {
                    self.sum_row(sums, left, right, &exponents);
                }
            }
            // Of ordinary numbers, only an f16 sum can overflow.
            ordinary &= !self.half || within(sums.as_flattened(), 100);
        }
    }

    /// One sum, of any numbers. Every step but the last is exact in `f64`.
    fn sum(self, addend: f32, factors: impl Iterator<Item = (f32, f32)> + Clone) -> f32 {
        let exponent = |factor| exponent_of(factor, self.least_factor);
        let largest = (factors.clone().map(|(a, b)| exponent(a) + exponent(b)))
            .fold(exponent_of(addend, -126).max(self.least_alignment), i32::max);
        let unit = 2f64.powi(largest - self.fraction);
        let terms = factors.map(|(a, b)| f64::from(a) * f64::from(b)).chain([addend.into()]);
        let total = terms.fold(0.0, |total, term| total + (term / unit).trunc()) * unit;
        if total.is_nan() {
            f32::from_bits(0x7fff_ffff)
        } else if self.half {
            from_f16(minifloat::encode(Type::F16, total, Rounding::NearestEven) as u32)
        } else if total.abs() >= 2f64.powi(128) {
            total as f32
        } else {
            f32::from_bits(minifloat::encode(Type::F32, total, Rounding::Zero) as u32)
        }
    }

    /// [`sum`](Self::sum) for a row, as vector code. Factors must lie within 2^±48 and `sums`
    /// be below 2¹⁰¹, so that products and units are normal `f32` numbers.
    #[inline(never)]
    fn sum_row<const N: usize, const GROUP: usize>(
        &self,
        sums: &mut [f32; N],
        left: &[f32; GROUP],
        right: &[[f32; N]; GROUP],
        exponents: &[[i32; N]; GROUP],
    ) {
        let mut own = [0; GROUP];
        own.iter_mut()
            .zip(left)
            .for_each(|(own, &factor)| *own = exponent_of(factor, self.least_factor));
        // A sum of ordinary numbers has no bits that a floor of -100 would cut.
        let floor = self.least_alignment.max(-100);
        for (column, sum) in sums.iter_mut().enumerate() {
            let largest = (0..GROUP).fold(exponent_of(*sum, -126).max(floor), |largest, k| {
                largest.max(own[k] + exponents[k][column])
            });
            let scale = power_of_two(self.fraction - largest);
            // SAFETY: each term is finite and below 2^(largest + 2), so it scales to less than 2²⁷.
            let cut = |term: f32| unsafe { (term * scale).to_int_unchecked::<i32>() };
            let products = (0..GROUP)
                .fold(0, |total: i32, k| total.wrapping_add(cut(left[k] * right[k][column])));
            // The products fit in 32 bits; with the addend, the total may need one more for its sign.
            let total = products.wrapping_add(cut(*sum));
            let negative =
                if products.unsigned_abs() >> 30 == 0 { total < 0 } else { products < 0 };
            let magnitude = if negative { total.wrapping_neg() } else { total } as u32;
            let excess = [1, 2, 4].into_iter().fold(magnitude >> 24, |bits, by| bits | bits >> by);
            let kept = (magnitude & !excess) as f32 * power_of_two(largest - self.fraction);
            // For f16, an odd last bit stands for what was cut, so that a near tie rounds rightly.
            let odd = self.half & (magnitude & excess != 0);
            *sum = f32::from_bits(u32::from(negative) << 31 | kept.to_bits() | u32::from(odd));
        }
        if self.half {
            sums.iter_mut().for_each(|sum| *sum = from_f16(to_f16(*sum)));
        }
    }
}

#[inline(always)]
fn exponent_of(value: f32, least: i32) -> i32 {
    let magnitude = value.to_bits() << 1;
    if magnitude == 0 { ABSENT } else { ((magnitude >> 24) as i32 - 127).max(least) }
}

#[inline(always)]
fn power_of_two(exponent: i32) -> f32 {
    f32::from_bits(((exponent + 127) as u32) << 23)
}

/// Whether each value is zero, or has an exponent within ±`limit`.
#[inline(always)]
fn within(values: &[f32], limit: i32) -> bool {
    let outside =
        |magnitude: u32| (magnitude != 0) & (((magnitude >> 24) as i32 - 127).abs() > limit);
    values.iter().fold(0, |any, value| any | u32::from(outside(value.to_bits() << 1))) == 0
}
