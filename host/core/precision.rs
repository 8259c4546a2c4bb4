//! The precisions, and the error bound of each.

use crate::names::named;

/// What A and B are rounded to. Sums are kept in f32, or in f64 under [`Precision::F64`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// Single precision: the default of a `Plan<f32>` on the CPU.
    F32,
    /// Double precision: the only precision of a `Plan<f64>`.
    F64,
    /// Half precision: the default of a `Plan<f32>` on a GPU.
    F16,
    /// bfloat16, on sm_80 and later.
    Bf16,
    /// TensorFloat-32, on sm_80 and later.
    Tf32,
}
named!(Precision, "precision", { F32 => "f32", F64 => "f64", F16 => "f16", Bf16 => "bf16", Tf32 => "tf32" });

impl Precision {
    /// The most that an entry of C may be off, over the largest entry of its row of |A|·|B|.
    pub fn error_bound(self) -> f64 {
        match self {
            Self::F64 => 1e-13,
            Self::F32 => 2e-5,
            Self::F16 | Self::Tf32 => 2e-3,
            Self::Bf16 => 2e-2,
        }
    }
}
