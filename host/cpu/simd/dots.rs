//! What dot products need of vectors, and the kernels of `sddmm` for each level.

use std::any::Any;
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;
use std::ops::Range;

use half::{bf16, f16};
use num_traits::Zero;
use spblock_core::Element;
use spblock_core::simd::Simd;

use super::level::table_for;
use super::portable::Lanes;
use super::{Stored, Vector};
use crate::sddmm::{ABREAST, Factors, in_scalars, in_vectors};

type Kernel<S> = unsafe fn(&Factors<S>, Range<usize>);

/// Kernels from the widest down, each with the level and the columns that it needs.
type Table<S> = &'static [(Simd, usize, Kernel<S>)];

/// The kernel with the widest vectors that the level has and that `n` columns of `T` fill.
pub(crate) fn dot_kernel<T: Element>(simd: Simd, n: usize) -> Kernel<T::Sum> {
    macro_rules! table {
        ($type:ty, $sum:ty: $wide:ty, $middle:ty, $narrow:ty) => {
            &[
                #[cfg(target_arch = "x86_64")]
                (Simd::Avx512, <$wide>::LANES, avx512::<$wide, $type> as Kernel<$sum>),
                #[cfg(target_arch = "x86_64")]
                (Simd::Avx2, <$middle>::LANES, avx2::<$middle, $type>),
                (Simd::Portable, <$narrow>::LANES, baseline::<$narrow, $type> as Kernel<$sum>),
                (Simd::Portable, 0, in_scalars::<$type>),
            ] as Table<$sum>
        };
    }
    let table: &'static dyn Any = table_for!(T:
        table!(f32, f32: __m512, __m256, Lanes<f32, 4>),
        table!(f64, f64: __m512d, __m256d, Lanes<f64, 2>),
        table!(f16, f32: __m512, __m256, Lanes<f32, 4>),
        table!(bf16, f32: __m512, __m256, Lanes<f32, 4>)
    );
    let table: &Table<T::Sum> = table.downcast_ref().expect("a table is for the type of its sums");
    let fits = table.iter().find(|&&(level, lanes, _)| level <= simd.or_narrower() && lanes <= n);
    fits.expect("the last kernel fits everything").2
}

macro_rules! entry {
    ($name:ident $(, $features:literal)?) => {
        $(#[target_feature(enable = $features)])?
        unsafe fn $name<V: Dots, T: Stored<V>>(factors: &Factors<V::Scalar>, places: Range<usize>) {
            // SAFETY: the contract is the same.
            unsafe { in_vectors::<V, T>(factors, places) }
        }
    };
}
entry!(baseline);
#[cfg(target_arch = "x86_64")]
entry!(avx2, "avx2,fma,f16c");
#[cfg(target_arch = "x86_64")]
entry!(avx512, "avx512f,avx512bw,avx512vl,avx2,fma,f16c");

/// # Safety
///
/// As for the methods of [`Vector`]. Their bodies here serve vectors of up to four lanes.
pub(crate) trait Dots: Vector {
    /// The sum of each vector's lanes, added in the same order for all of them.
    #[inline(always)]
    unsafe fn totals(vectors: [Self; ABREAST]) -> [Self::Scalar; ABREAST] {
        vectors.map(|vector| {
            let mut lanes = [Self::Scalar::zero(); 4];
            // SAFETY: there is room for the vector.
            unsafe { vector.store(lanes.as_mut_ptr()) };
            (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
        })
    }

    /// The vector with zeros in all but its last `count` lanes, whatever they held.
    #[inline(always)]
    unsafe fn keep_last(self, count: usize) -> Self {
        let mut lanes = [Self::Scalar::zero(); 4];
        // SAFETY: there is room for the vector.
        unsafe {
            self.store(lanes.as_mut_ptr());
            let kept = |lane| if lane + count >= Self::LANES { lanes[lane] } else { Zero::zero() };
            Self::load([0, 1, 2, 3].map(kept).as_ptr())
        }
    }
}

impl Dots for Lanes<f32, 4> {}
impl Dots for Lanes<f64, 2> {}

#[cfg(target_arch = "x86_64")]
impl Dots for __m256 {
    #[inline(always)]
    unsafe fn totals([a, b, c, d]: [Self; ABREAST]) -> [f32; ABREAST] {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            let ab = _mm256_unpacklo_ps(a, b).add(_mm256_unpackhi_ps(a, b));
            let cd = _mm256_unpacklo_ps(c, d).add(_mm256_unpackhi_ps(c, d));
            // Each half now holds a part of each total.
            let parts = _mm256_shuffle_ps::<0x44>(ab, cd).add(_mm256_shuffle_ps::<0xEE>(ab, cd));
            bytemuck::cast(_mm256_castps256_ps128(parts).add(_mm256_extractf128_ps::<1>(parts)))
        }
    }

    #[inline(always)]
    unsafe fn keep_last(self, count: usize) -> Self {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            let later_lanes = _mm256_setr_epi32(7, 6, 5, 4, 3, 2, 1, 0);
            let kept = _mm256_cmpgt_epi32(_mm256_set1_epi32(count as i32), later_lanes);
            _mm256_and_ps(self, _mm256_castsi256_ps(kept))
        }
    }
}

#[cfg(target_arch = "x86_64")]
impl Dots for __m256d {
    #[inline(always)]
    unsafe fn totals([a, b, c, d]: [Self; ABREAST]) -> [f64; ABREAST] {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            let (ab, cd) = (_mm256_hadd_pd(a, b), _mm256_hadd_pd(c, d));
            let low = _mm256_permute2f128_pd::<0x20>(ab, cd);
            bytemuck::cast(low.add(_mm256_permute2f128_pd::<0x31>(ab, cd)))
        }
    }

    #[inline(always)]
    unsafe fn keep_last(self, count: usize) -> Self {
        // SAFETY: the caller vouches for the instructions.
        unsafe { _mm256_castps_pd(_mm256_castpd_ps(self).keep_last(2 * count)) }
    }
}

#[cfg(target_arch = "x86_64")]
impl Dots for __m512 {
    #[inline(always)]
    unsafe fn totals([a, b, c, d]: [Self; ABREAST]) -> [f32; ABREAST] {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            let ab = _mm512_unpacklo_ps(a, b).add(_mm512_unpackhi_ps(a, b));
            let cd = _mm512_unpacklo_ps(c, d).add(_mm512_unpackhi_ps(c, d));
            // Each quarter now holds a part of each total.
            let parts = _mm512_shuffle_ps::<0x44>(ab, cd).add(_mm512_shuffle_ps::<0xEE>(ab, cd));
            let upper = _mm256_castpd_ps(_mm512_extractf64x4_pd::<1>(_mm512_castps_pd(parts)));
            let parts = _mm512_castps512_ps256(parts).add(upper);
            bytemuck::cast(_mm256_castps256_ps128(parts).add(_mm256_extractf128_ps::<1>(parts)))
        }
    }

    #[inline(always)]
    unsafe fn keep_last(self, count: usize) -> Self {
        // SAFETY: the caller vouches for the instructions.
        unsafe { _mm512_maskz_mov_ps(!(u16::MAX >> count), self) }
    }
}

#[cfg(target_arch = "x86_64")]
impl Dots for __m512d {
    #[inline(always)]
    unsafe fn totals([a, b, c, d]: [Self; ABREAST]) -> [f64; ABREAST] {
        // SAFETY: the caller vouches for the instructions.
        unsafe {
            let ab = _mm512_unpacklo_pd(a, b).add(_mm512_unpackhi_pd(a, b));
            let cd = _mm512_unpacklo_pd(c, d).add(_mm512_unpackhi_pd(c, d));
            // The quarters now hold parts of ab, ab, cd and cd; and then of ab, cd, ab and cd.
            let parts =
                _mm512_shuffle_f64x2::<0x44>(ab, cd).add(_mm512_shuffle_f64x2::<0xEE>(ab, cd));
            let parts = _mm512_shuffle_f64x2::<0xD8>(parts, parts);
            bytemuck::cast(_mm512_castpd512_pd256(parts).add(_mm512_extractf64x4_pd::<1>(parts)))
        }
    }

    #[inline(always)]
    unsafe fn keep_last(self, count: usize) -> Self {
        // SAFETY: the caller vouches for the instructions.
        unsafe { _mm512_maskz_mov_pd(!(u8::MAX >> count), self) }
    }
}
