//! Vectors whose kernels multiply [pairs](crate::pairs) of bf16.

use half::bf16;

use super::Vector;
use super::portable::Lanes;

/// A vector of f32 that has `vdpbf16ps`, or a model of it.
pub(crate) trait PairDot: Vector<Scalar = f32> {
    /// Each lane of `sums`, plus both products of that lane's pairs in `self` and `other`.
    ///
    /// # Safety
    ///
    /// The machine has the instruction.
    unsafe fn dot(self, other: Self, sums: Self) -> Self;
}

/// A register of `V`, for a kernel whose A and B hold a pair in the place of each f32.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Paired<V>(V);

impl<V: PairDot> Vector for Paired<V> {
    type Scalar = f32;
    const LANES: usize = V::LANES;

    #[inline(always)]
    unsafe fn splat(value: f32) -> Self {
        // SAFETY: the contract is the same.
        Self(unsafe { V::splat(value) })
    }

    #[inline(always)]
    unsafe fn add(self, other: Self) -> Self {
        // SAFETY: the contract is the same.
        Self(unsafe { self.0.add(other.0) })
    }

    #[inline(always)]
    unsafe fn mul(self, other: Self) -> Self {
        // SAFETY: the contract is the same.
        Self(unsafe { self.0.mul(other.0) })
    }

    #[inline(always)]
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
        // SAFETY: the contract is the same.
        Self(unsafe { self.0.mul_add(factor.0, addend.0) })
    }

    #[inline(always)]
    unsafe fn accumulate(self, b: Self, sums: Self) -> Self {
        // SAFETY: the instruction belongs to this type's level.
        Self(unsafe { self.0.dot(b.0, sums.0) })
    }
}

#[cfg(target_arch = "x86_64")]
impl PairDot for std::arch::x86_64::__m512 {
    #[inline(always)]
    unsafe fn dot(self, other: Self, sums: Self) -> Self {
        use std::arch::x86_64::{__m512bh, _mm512_dpbf16_ps};
        // SAFETY: any bits are a vector, and the caller vouches for the instruction.
        unsafe {
            let [left, right] = std::mem::transmute::<[Self; 2], [__m512bh; 2]>([self, other]);
            _mm512_dpbf16_ps(sums, left, right)
        }
    }
}

impl PairDot for Lanes<f32, 4> {
    #[inline(never)]
    unsafe fn dot(self, other: Self, sums: Self) -> Self {
        Self(std::array::from_fn(|lane| model(self.0[lane], other.0[lane], sums.0[lane])))
    }
}

/// One lane, as Intel's manual defines it: two fused multiply-adds, the odd pair first, which round
/// to nearest and take whatever is subnormal for zero.
fn model(left: f32, right: f32, sum: f32) -> f32 {
    let flushed = |value: f32| if value.is_subnormal() { 0_f32.copysign(value) } else { value };
    let [left, right] = [left, right].map(bytemuck::cast::<f32, [bf16; 2]>);
    [1, 0].into_iter().fold(flushed(sum), |sum, half| {
        flushed(flushed(left[half].to_f32()).mul_add(flushed(right[half].to_f32()), sum))
    })
}
