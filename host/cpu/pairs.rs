//! Dense blocks on the processor's own matrix instruction, `vdpbf16ps`.
//!
//! In each lane it multiplies a *pair* of bf16 by another pair, and adds both products to an f32:
//! twice the work of a multiply-add. A pair is as large as an f32, so the blocks' kernel runs as it
//! is on a problem of half the depth:
//!
//! ```text
//! A   a0 a1 | a2 a3       one value for each two columns
//! B   b00 b10  b01 b11    one row of the panel for each two rows, which take turns
//! ```
//!
//! The instruction takes subnormal numbers for zero, and flushes such sums. None arises from factors
//! of at least [`LEAST`], so packing turns any smaller one into NaN. A product that is not finite
//! is done over on A's CSR form, which rounds nothing.

use std::cell::Cell;

use half::bf16;
use ndarray::ArrayView2;
use spblock_core::simd::Simd;
use spblock_core::{Element, Precision};

use crate::caches::CACHES;
use crate::panel::Transfer;
use crate::simd::prefetch;

/// The bits of 2⁻⁵⁶. A product of two such numbers is a multiple of the least normal f32.
const LEAST: u16 = (127 - 56) << 7;

/// What carries out the instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PairUnit {
    /// AVX-512 BF16.
    Hardware,
    /// A slow, portable model of it, with which any machine can test this path.
    Model,
}

thread_local! {
    static FORCED: Cell<Option<PairUnit>> = const { Cell::new(None) };
}

impl PairUnit {
    /// Those that this machine has.
    pub fn available() -> impl Iterator<Item = Self> {
        [Self::Hardware, Self::Model].into_iter().filter(|unit| unit.is_present())
    }

    /// Calls `make`, whose plans in bf16 on this thread take this unit for their dense blocks.
    pub fn force<R>(self, make: impl FnOnce() -> R) -> R {
        let outer = FORCED.replace(Some(self).filter(|unit| unit.is_present()));
        let made = make();
        FORCED.set(outer);
        made
    }

    /// The unit for `values` of A and a B of `T`, where there is one that beats f32. Intel's cores
    /// issue the instruction at less than half the rate of a multiply-add.
    pub(crate) fn suiting<T: Element>(simd: Simd, values: &[T::Sum]) -> Option<Self> {
        let is_faster = || simd == Simd::Avx512 && CACHES.is_amd && Self::Hardware.is_present();
        let unit = FORCED.get().or_else(|| is_faster().then_some(Self::Hardware));
        unit.filter(|_| T::PRECISION == Precision::Bf16 && in_range(values))
    }

    pub(crate) fn is_present(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        if self == Self::Hardware {
            return Simd::Avx512.or_narrower() == Simd::Avx512
                && std::is_x86_feature_detected!("avx512bf16");
        }
        self == Self::Model
    }
}

/// Whether the instruction takes all these `values` of A, which are f32.
pub(crate) fn in_range<S: Element>(values: &[S]) -> bool {
    bytemuck::cast_slice(values).iter().fold(true, |all, &value| all & is_in_range(value))
}

/// Whether it takes all finite entries of `b`, which is in bf16.
pub(crate) fn takes<T: Element>(b: ArrayView2<T>) -> bool {
    !b.fold(false, |any, &entry| any | is_too_small(bytemuck::cast(entry)))
}

fn is_in_range(value: f32) -> bool {
    let least = bf16::from_bits(LEAST).to_f32();
    (value == 0.0) | (value.abs() >= least) & (value.abs() <= bf16::MAX.to_f32())
}

/// A value of A as the instruction takes it.
pub(crate) fn factor<S: Element>(value: S) -> bf16 {
    let value = value.as_f64() as f32;
    if is_in_range(value) { bf16::from_f32(value) } else { bf16::NAN }
}

/// Whether an entry of B would become NaN in a panel, although it is none.
#[inline(always)]
fn is_too_small(bits: u16) -> bool {
    (bits & 0x7FFF).wrapping_sub(1) < LEAST - 1
}

/// Packs a panel whose row `p` has the rows `2p` and `2p + 1` of a B in bf16, and zeros past its edges.
///
/// # Safety
///
/// As for [`pack`](crate::panel::pack), where the rows of the transfer are those of the panel.
#[inline(always)]
pub(crate) unsafe fn pack(transfer: &Transfer) {
    /// How many rows of the panel ahead B is prefetched.
    const AHEAD: usize = 8;
    let Transfer { from, height, ref rows, columns, to, width } = *transfer;
    let guard = |bits: u16| if is_too_small(bits) { bf16::NAN.to_bits() } else { bits };
    for index in 0..rows.len() {
        let (pair, later) = (rows.get(index), rows.get((index + AHEAD).min(rows.len() - 1)));
        // An odd B ends with its last row twice, and A has zeros there.
        let [even, odd] = [0, 1].map(|half| from.row((2 * pair + half).min(height as u32 - 1)));
        // SAFETY: both rows of B have `columns`, and the row of the panel is this thread's.
        unsafe {
            let line = to.row(pair).cast::<[u16; 2]>();
            line.add(columns).write_bytes(0, width - columns);
            if from.is_contiguous(size_of::<bf16>()) {
                prefetch(from.row(2 * later), 2 * columns);
                prefetch(from.row(2 * later + 1), 2 * columns);
                for column in 0..columns {
                    let pair = [even, odd].map(|row| guard(*row.cast::<u16>().add(column)));
                    *line.add(column) = pair;
                }
            } else {
                for column in 0..columns {
                    let offset = column as isize * from.strides[1];
                    *line.add(column) = [even, odd].map(|row| guard(*row.offset(offset).cast()));
                }
            }
        }
    }
}
