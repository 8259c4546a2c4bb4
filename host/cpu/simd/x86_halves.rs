//! Reading and writing f16 and bf16 with AVX2 and AVX-512.
//!
//! A bf16 is the upper half of an f32. The instruction that rounds to it is missing from most
//! processors, and flushes subnormal numbers to zero, so it is rounded here with integers.

use std::arch::x86_64::*;

use half::{bf16, f16};

use super::{Stored, Vector};

/// Implements [`Stored`] by way of `$bits`, a register that holds the elements as they are stored.
macro_rules! stored {
    ($half:ty, $vector:ty: $load:ident $widen:expr, $round:expr, $store:ident $stream:ident $(, $part:ident $unmix:ident)?) => {
        impl Stored<$vector> for $half {
            #[inline(always)]
            unsafe fn read(from: *const Self) -> $vector {
                // SAFETY: the caller vouches for the instructions and the elements.
                unsafe { $widen($load(from.cast())) }
            }

            #[inline(always)]
            unsafe fn write(vector: $vector, to: *mut Self) {
                // SAFETY: the caller vouches for the instructions and the elements.
                unsafe { $store(to.cast(), $round(vector)) }
            }

            #[inline(always)]
            unsafe fn write_streaming(vector: $vector, to: *mut Self) {
                // SAFETY: the caller vouches for the alignment and the fence as well.
                unsafe { $stream(to.cast(), $round(vector)) }
            }

            $(#[inline(always)]
            unsafe fn read_mixed(from: *const Self, part: usize) -> $vector {
                // SAFETY: the caller vouches for the instructions, and for a register's worth.
                unsafe { $part(<$vector>::load(from.cast()), part) }
            }

            #[inline(always)]
            unsafe fn unmix(evens: $vector, odds: $vector) -> [$vector; 2] {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $unmix(evens, odds) }
            })?
        }
    };
}

/// Adding and subtracting this rounds a small f32 to a multiple of the least f16.
const SUBNORMAL_ROUNDER: f32 = 0.75;

stored!(f16, __m256: _mm_loadu_si128 _mm256_cvtph_ps, round_f16_8,
    _mm_storeu_si128 _mm_stream_si128);
stored!(f16, __m512: _mm256_loadu_si256 _mm512_cvtph_ps, round_f16_16,
    _mm256_storeu_si256 _mm256_stream_si256);
stored!(bf16, __m256: _mm_loadu_si128 widen_bf16_8, round_bf16_8,
    _mm_storeu_si128 _mm_stream_si128, bf16_part_8 unmix_8);
stored!(bf16, __m512: _mm256_loadu_si256 widen_bf16_16, round_bf16_16,
    _mm256_storeu_si256 _mm256_stream_si256, bf16_part_16 unmix_16);

/// The conversion flags an underflow for every subnormal result that it rounds, which most products
/// have. So those are rounded beforehand, unless they turn into zero.
#[inline]
#[target_feature(enable = "avx2,f16c")]
fn round_f16_8(vector: __m256) -> __m128i {
    let rounder = _mm256_set1_ps(SUBNORMAL_ROUNDER);
    let rounded = _mm256_sub_ps(_mm256_add_ps(vector, rounder), rounder);
    let size = _mm256_andnot_ps(_mm256_set1_ps(-0.0), vector);
    let small = _mm256_cmp_ps::<_CMP_LT_OQ>(size, _mm256_set1_ps(f16::MIN_POSITIVE.to_f32_const()));
    let kept = _mm256_and_ps(small, _mm256_cmp_ps::<_CMP_NEQ_OQ>(rounded, _mm256_setzero_ps()));
    _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm256_blendv_ps(vector, rounded, kept))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn round_f16_16(vector: __m512) -> __m256i {
    let (rounder, size) = (_mm512_set1_ps(SUBNORMAL_ROUNDER), _mm512_abs_ps(vector));
    let small =
        _mm512_cmp_ps_mask::<_CMP_LT_OQ>(size, _mm512_set1_ps(f16::MIN_POSITIVE.to_f32_const()));
    let shifted = _mm512_add_ps(vector, rounder);
    let kept = _mm512_mask_cmp_ps_mask::<_CMP_NEQ_OQ>(small, shifted, rounder);
    _mm512_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm512_mask_sub_ps(vector, kept, shifted, rounder))
}

/// One shuffle, since the load fills both halves of the register.
#[inline]
#[target_feature(enable = "avx2")]
fn widen_bf16_8(bits: __m128i) -> __m256 {
    // Lane i takes the bytes 2i and 2i + 1, above two zero bytes.
    let step = _mm256_mullo_epi32(
        _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7),
        _mm256_set1_epi32(0x0202_0000),
    );
    let bytes = _mm256_add_epi32(step, _mm256_set1_epi32(0x0100_8080));
    _mm256_castsi256_ps(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(bits), bytes))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn widen_bf16_16(bits: __m256i) -> __m512 {
    _mm512_castsi512_ps(_mm512_slli_epi32::<16>(_mm512_cvtepu16_epi32(bits)))
}

/// The even or the odd ones of a register of bf16, which one instruction widens.
#[inline]
#[target_feature(enable = "avx2")]
fn bf16_part_8(pairs: __m256, part: usize) -> __m256 {
    let pairs = _mm256_castps_si256(pairs);
    _mm256_castsi256_ps(match part {
        0 => _mm256_slli_epi32::<16>(pairs),
        _ => _mm256_and_si256(pairs, _mm256_set1_epi32(!0xFFFF)),
    })
}

#[inline]
#[target_feature(enable = "avx512f")]
fn bf16_part_16(pairs: __m512, part: usize) -> __m512 {
    let pairs = _mm512_castps_si512(pairs);
    _mm512_castsi512_ps(match part {
        0 => _mm512_slli_epi32::<16>(pairs),
        _ => _mm512_and_si512(pairs, _mm512_set1_epi32(!0xFFFF)),
    })
}

#[inline]
#[target_feature(enable = "avx2")]
fn unmix_8(evens: __m256, odds: __m256) -> [__m256; 2] {
    let (low, high) = (_mm256_unpacklo_ps(evens, odds), _mm256_unpackhi_ps(evens, odds));
    [_mm256_permute2f128_ps::<0x20>(low, high), _mm256_permute2f128_ps::<0x31>(low, high)]
}

#[inline]
#[target_feature(enable = "avx512f")]
fn unmix_16(evens: __m512, odds: __m512) -> [__m512; 2] {
    let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
    [_mm512_permutex2var_ps(evens, low, odds), _mm512_permutex2var_ps(evens, high, odds)]
}

/// To nearest, and a tie to even. A NaN is left as it is, or it could carry into the sign.
#[inline]
#[target_feature(enable = "avx2")]
fn round_bf16_8(vector: __m256) -> __m128i {
    let bits = _mm256_castps_si256(vector);
    let odd = _mm256_and_si256(_mm256_srli_epi32::<16>(bits), _mm256_set1_epi32(1));
    let number = _mm256_castps_si256(_mm256_cmp_ps::<_CMP_ORD_Q>(vector, vector));
    let bias = _mm256_and_si256(_mm256_add_epi32(odd, _mm256_set1_epi32(0x7FFF)), number);
    let upper = _mm256_srli_epi32::<16>(_mm256_add_epi32(bits, bias));
    _mm_packus_epi32(_mm256_castsi256_si128(upper), _mm256_extracti128_si256::<1>(upper))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn round_bf16_16(vector: __m512) -> __m256i {
    let bits = _mm512_castps_si512(vector);
    let odd = _mm512_and_si512(_mm512_srli_epi32::<16>(bits), _mm512_set1_epi32(1));
    let number = _mm512_cmp_ps_mask::<_CMP_ORD_Q>(vector, vector);
    let bias = _mm512_add_epi32(odd, _mm512_set1_epi32(0x7FFF));
    _mm512_cvtepi32_epi16(_mm512_srli_epi32::<16>(_mm512_mask_add_epi32(bits, number, bits, bias)))
}
