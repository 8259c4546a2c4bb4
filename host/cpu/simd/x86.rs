//! AVX2 with FMA, and AVX-512.

use std::any::Any;
use std::arch::asm;
use std::arch::x86_64::*;

use half::{bf16, f16};
use spblock_core::Element;

use super::level::{level, table_for};
use super::portable::Lanes;
use super::x86_turned::Turned;
use super::{Stored, Vector, vector};
use crate::strips::{Kernels, Strip};

vector!(__m512, f32: _mm512_set1_ps _mm512_add_ps _mm512_mul_ps _mm512_fmadd_ps _mm512_stream_ps hold_ps);
vector!(__m512d, f64: _mm512_set1_pd _mm512_add_pd _mm512_mul_pd _mm512_fmadd_pd _mm512_stream_pd hold_pd);
vector!(__m256, f32: _mm256_set1_ps _mm256_add_ps _mm256_mul_ps _mm256_fmadd_ps _mm256_stream_ps);
vector!(__m256d, f64: _mm256_set1_pd _mm256_add_pd _mm256_mul_pd _mm256_fmadd_pd _mm256_stream_pd);
vector!(__m128, f32: _mm_set1_ps _mm_add_ps _mm_mul_ps _mm_fmadd_ps);
vector!(__m128d, f64: _mm_set1_pd _mm_add_pd _mm_mul_pd _mm_fmadd_pd);

/// See [`Vector::in_register`]. Only AVX-512 can spread a number from memory within a multiply-add.
#[inline]
#[target_feature(enable = "avx512f")]
fn hold_ps(mut vector: __m512) -> __m512 {
    // SAFETY: the assembly is empty.
    unsafe {
        asm!("/* {} */", inout(zmm_reg) vector, options(pure, nomem, nostack, preserves_flags))
    };
    vector
}

#[inline]
#[target_feature(enable = "avx512f")]
fn hold_pd(vector: __m512d) -> __m512d {
    _mm512_castps_pd(hold_ps(_mm512_castpd_ps(vector)))
}

level!(avx2, #[target_feature(enable = "avx2,fma,f16c")]);
level!(avx512, #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx2,fma,f16c")]);
level!(avx512_bf16, #[target_feature(enable = "avx512bf16,avx512f,avx512bw,avx512vl,avx2,fma,f16c")]);

pub(super) static PAIRS: Kernels<f32> = Kernels::for_pairs(
    16,
    &[
        avx512_bf16::paired::<__m512, 8, 4, 4, false>(),
        avx512_bf16::paired::<__m512, 4, 4, 4, false>(),
        avx512_bf16::paired::<__m512, 2, 2, 2, false>(),
        avx512_bf16::paired::<__m512, 1, 1, 1, true>(),
    ],
);

/// The sums take up to 24 of the 32 registers.
const fn avx512_strips<V: Vector, T: Stored<V>>() -> [Strip<V::Scalar>; 4] {
    use avx512::full;
    [
        full::<V, T, 8, 8, 4, false>(),
        full::<V, T, 4, 4, 4, false>(),
        full::<V, T, 2, 2, 2, false>(),
        full::<V, T, 1, 1, 1, true>(),
    ]
}

/// The sums take up to 12 of the 16 registers.
const fn avx2_strips<V: Vector, T: Stored<V>>() -> [Strip<V::Scalar>; 4] {
    use avx2::full;
    [
        full::<V, T, 8, 4, 2, false>(),
        full::<V, T, 4, 4, 2, false>(),
        full::<V, T, 2, 2, 2, false>(),
        full::<V, T, 1, 1, 1, true>(),
    ]
}

/// With a narrow strip of two vectors as well, and turned strips where those spare many loads.
const fn avx512_plain_strips<V: Vector>() -> [Strip<V::Scalar>; 5]
where
    Turned<V>: Vector<Scalar = V::Scalar>,
    V::Scalar: Stored<Turned<V>>,
{
    let [mut eight, mut four, two, one] = avx512_strips::<V, V::Scalar>();
    eight.turned = avx512::kernels::<Turned<V>, V::Scalar, 8, 8, 4, false>();
    four.turned = avx512::kernels::<Turned<V>, V::Scalar, 4, 4, 4, false>();
    [eight, four, two, one, avx512::full::<V, V::Scalar, 2, 2, 2, true>()]
}

/// Rows and trios read a half type as it is. Dense blocks use it often enough to widen it first.
const fn avx512_half_strips<T: Stored<__m512>>() -> [Strip<f32>; 8] {
    use avx512::strip;
    let [eight, four, two, one] = avx512_strips::<__m512, T>();
    [
        strip::<__m512, T, T, 8, 8, 4, false>(),
        strip::<__m512, T, T, 4, 4, 4, false>(),
        strip::<__m512, T, T, 2, 2, 2, false>(),
        strip::<__m512, T, T, 1, 1, 1, true>(),
        eight,
        four,
        two,
        one,
    ]
}

const fn avx2_half_strips<T: Stored<__m256>>() -> [Strip<f32>; 8] {
    use avx2::strip;
    let [eight, four, two, one] = avx2_strips::<__m256, T>();
    [
        strip::<__m256, T, T, 8, 4, 2, false>(),
        strip::<__m256, T, T, 4, 4, 2, false>(),
        strip::<__m256, T, T, 2, 2, 2, false>(),
        strip::<__m256, T, T, 1, 1, 1, true>(),
        eight,
        four,
        two,
        one,
    ]
}

/// Both levels share the strips of short vectors: for N = 1, 2, 3 to 4, and so on.
const SHORT_F32: &[Strip<f32>] = &[
    avx2::strip::<Lanes<f32, 1, true>, f32, f32, 1, 1, 1, true>(),
    avx2::strip::<Lanes<f32, 2, true>, f32, f32, 1, 1, 1, true>(),
    avx2::strip::<__m128, f32, f32, 1, 1, 1, true>(),
    avx2::strip::<Lanes<f32, 2, true>, f32, f32, 2, 2, 2, true>(),
    avx2::full::<__m256, f32, 1, 1, 1, true>(),
    avx2::strip::<__m128, f32, f32, 2, 2, 2, true>(),
    avx2::full::<__m256, f32, 2, 2, 2, true>(),
];

const SHORT_F64: &[Strip<f64>] = &[
    avx2::strip::<Lanes<f64, 1, true>, f64, f64, 1, 1, 1, true>(),
    avx2::strip::<__m128d, f64, f64, 1, 1, 1, true>(),
    avx2::full::<__m256d, f64, 1, 1, 1, true>(),
    avx2::strip::<__m128d, f64, f64, 2, 2, 2, true>(),
    avx2::full::<__m256d, f64, 2, 2, 2, true>(),
];

pub(super) fn avx512_table<T: Element>() -> &'static dyn Any {
    table_for!(T:
        Kernels::new::<f32>(16, const { &avx512_plain_strips::<__m512>() })
            .with_short(SHORT_F32),
        Kernels::new::<f64>(8, const { &avx512_plain_strips::<__m512d>() })
            .with_short(SHORT_F64),
        Kernels::new::<f16>(16, const { &avx512_half_strips::<f16>() }),
        Kernels::new::<bf16>(16, const { &avx512_half_strips::<bf16>() })
    )
}

pub(super) fn avx2_table<T: Element>() -> &'static dyn Any {
    table_for!(T:
        Kernels::new::<f32>(8, const { &avx2_strips::<__m256, f32>() })
            .with_short(SHORT_F32),
        Kernels::new::<f64>(4, const { &avx2_strips::<__m256d, f64>() })
            .with_short(SHORT_F64),
        Kernels::new::<f16>(8, const { &avx2_half_strips::<f16>() }),
        Kernels::new::<bf16>(8, const { &avx2_half_strips::<bf16>() })
    )
}
