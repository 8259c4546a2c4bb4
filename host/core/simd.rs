//! Which vector instructions the machine has, and which of them may be used.

use crate::names::{Named, named};
use crate::{Error, ErrorKind, Result};

/// A set of vector instructions, from the narrowest to the widest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Simd {
    /// Plain Rust, which the compiler vectorises for the target's baseline.
    Portable,
    /// 128 bits, on AArch64.
    Neon,
    /// 256 bits with FMA and F16C, on x86-64.
    Avx2,
    /// 512 bits with the subsets BW and VL, on x86-64.
    Avx512,
}
named!(Simd, "SIMD level", { Avx512 => "avx512", Avx2 => "avx2", Neon => "neon", Portable => "portable" });

impl Simd {
    /// The levels that this machine has, widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        Self::NAMES.iter().map(|&(level, _)| level).filter(|level| level.is_present())
    }

    /// The widest level that the machine has and `SPBLOCK_SIMD` allows.
    pub fn detect() -> Result<Self> {
        let Some(cap) = std::env::var_os("SPBLOCK_SIMD").filter(|cap| !cap.is_empty()) else {
            return Ok(Self::Avx512.or_narrower());
        };
        let cap = cap.to_string_lossy();
        cap.parse().map(Self::or_narrower).map_err(|_| {
            let cause = format!("SPBLOCK_SIMD is `{cap}`, which is no SIMD level");
            let remedy = "set it to avx512, avx2, neon or portable, or unset it";
            Error::new(ErrorKind::InvalidOption, cause, remedy)
        })
    }

    /// The widest level up to this one that the machine has.
    pub fn or_narrower(self) -> Self {
        Self::available().find(|&level| level <= self).unwrap_or(Self::Portable)
    }

    fn is_present(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        use std::is_x86_feature_detected as has;
        match self {
            Self::Portable => true,
            Self::Neon => cfg!(target_arch = "aarch64"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => has!("avx2") && has!("fma") && has!("f16c"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => {
                Self::Avx2.is_present() && has!("avx512f") && has!("avx512bw") && has!("avx512vl")
            }
            #[cfg(not(target_arch = "x86_64"))]
            Self::Avx2 | Self::Avx512 => false,
        }
    }
}
