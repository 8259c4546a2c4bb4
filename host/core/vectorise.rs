//! Compiling a loop once for each instruction set, and choosing among the copies at run time.

use crate::Result;
use crate::simd::Simd;

/// The widest instruction set that may be used.
#[derive(Clone, Copy)]
pub struct Vectoriser(Level);

#[derive(Clone, Copy)]
enum Level {
    /// What the target always has: SSE2 or NEON.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Vectoriser {
    /// The widest that the machine has and `SPBLOCK_SIMD` allows.
    pub fn detect() -> Result<Self> {
        Simd::detect().map(Self::up_to)
    }

    /// The widest that the machine has, up to `cap`.
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub fn up_to(cap: Simd) -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::is_x86_feature_detected as has;
            let avx2 = has!("avx2") && has!("popcnt");
            if cap >= Simd::Avx512 && avx2 && has!("avx512vl") && has!("avx512vpopcntdq") {
                return Self(Level::Avx512);
            } else if cap >= Simd::Avx2 && avx2 {
                return Self(Level::Avx2);
            }
        }
        Self(Level::Baseline)
    }

    /// Calls `job`. Only what is inlined into it is vectorised, so it and the functions of its hot
    /// loops must be `#[inline(always)]`.
    #[inline(always)]
    pub fn run<T>(self, job: impl FnOnce() -> T) -> T {
        match self.0 {
            Level::Baseline => job(),
            // SAFETY: only `up_to` makes this level, after finding the features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { with_avx2(job) },
            // SAFETY: only `up_to` makes this level, after finding the features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { with_avx512(job) },
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,popcnt")]
fn with_avx2<T>(job: impl FnOnce() -> T) -> T {
    job()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512vl,avx512vpopcntdq,popcnt")]
fn with_avx512<T>(job: impl FnOnce() -> T) -> T {
    job()
}
