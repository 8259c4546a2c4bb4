//! Reading a B whose rows all start equally far into a cache line, as those of NumPy's arrays do.
//!
//! With AVX-512, every load of such a row would straddle two lines. A *turned* strip is read line by
//! line instead, and its first vector takes both ends. The sums are turned back as they are stored.
//!
//! ```text
//! lines    . a b c   d e f g   h . . .
//! vectors  h a b c   d e f g               the turn is 1
//! ```

use std::arch::x86_64::*;

use super::Vector;

/// A register of `V`, for a kernel that reads turned strips.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Turned<V>(V);

macro_rules! turned {
    ($vector:ty, $scalar:ty, $mask:ty, $index:ty: $load:ident $merge:ident $permute:ident) => {
        impl Vector for Turned<$vector> {
            type Scalar = $scalar;
            const LANES: usize = <$vector>::LANES;
            const IS_TURNED: bool = true;

            #[inline(always)]
            unsafe fn splat(value: $scalar) -> Self {
                // SAFETY: the contract is the same.
                Self(unsafe { <$vector>::splat(value) })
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
            unsafe fn stream(self, to: *mut $scalar) {
                // SAFETY: the contract is the same.
                unsafe { self.0.stream(to) }
            }

            #[inline(always)]
            unsafe fn load_ends(head: *const $scalar, tail: *const $scalar, turn: usize) -> Self {
                let mask = <$mask>::MAX << turn;
                // SAFETY: the caller vouches for the instructions, and for the lanes that are read.
                Self(unsafe { $merge($load(mask, head), !mask, tail) })
            }

            #[inline(always)]
            unsafe fn turn_back(self, next: Self, turn: usize) -> Self {
                static NUMBERS: [$index; 32] = {
                    let (mut lanes, mut lane) = ([0; 32], 0);
                    while lane < lanes.len() {
                        (lanes[lane], lane) = (lane as $index, lane + 1);
                    }
                    lanes
                };
                // SAFETY: the caller vouches for the instructions, and `turn` is below a vector's lanes.
                unsafe {
                    let lanes = _mm512_loadu_si512(NUMBERS.as_ptr().add(turn).cast());
                    Self($permute(self.0, lanes, next.0))
                }
            }
        }
    };
}
turned!(__m512, f32, u16, u32: _mm512_maskz_loadu_ps _mm512_mask_loadu_ps _mm512_permutex2var_ps);
turned!(__m512d, f64, u8, u64: _mm512_maskz_loadu_pd _mm512_mask_loadu_pd _mm512_permutex2var_pd);
