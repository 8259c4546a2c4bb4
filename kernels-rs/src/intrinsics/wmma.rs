//! WMMA on row-major tiles in shared memory: f16 from sm_70 on, bf16 and tf32 from sm_80 on.
//!
//! `ROWS` picks the shape: 8 for m8n32k16, in f16 only, and more for m16n16k16 (m16n16k8 in tf32).
//! Which lane holds which entry differs between architectures, so fragments are opaque.
//!
//! # Safety
//! All 32 lanes must reach each function here together, with equal arguments. A tile starts at a
//! multiple of 32 bytes, and its pitch, in bytes, is a multiple of 16.

use core::arch::asm;
use core::marker::PhantomData;

use super::memory::Shared;
use crate::number::{Kind, Narrow};

/// A fragment of A.
#[derive(Clone, Copy)]
pub struct Left<N, const ROWS: u32>([u32; 8], PhantomData<N>);

/// A fragment of B.
#[derive(Clone, Copy)]
pub struct Right<N, const ROWS: u32>([u32; 8], PhantomData<N>);

/// A fragment of C.
#[derive(Clone, Copy)]
pub struct Sums<N, const ROWS: u32>([f32; 8], PhantomData<N>);

/// Calls `$instruction!` with the shape, the type, and the indices of an operand's registers.
macro_rules! for_variant {
    ($instruction:ident) => {
        match (N::KIND, ROWS) {
            (Kind::F16, 8) => $instruction!("m8n32k16", "f16", 0 1 2 3 4 5 6 7),
            (Kind::F16, _) => $instruction!("m16n16k16", "f16", 0 1 2 3 4 5 6 7),
            #[cfg(feature = "sm_80")]
            (Kind::Bf16, _) => $instruction!("m16n16k16", "bf16", 0 1 2 3),
            #[cfg(feature = "sm_80")]
            (Kind::Tf32, _) => $instruction!("m16n16k8", "tf32", 0 1 2 3),
        }
    };
}

/// A vector operand with one place for each index.
macro_rules! places {
    (0 1 2 3) => {
        "{{{}, {}, {}, {}}}"
    };
    (0 1 2 3 4 5 6 7) => {
        "{{{}, {}, {}, {}, {}, {}, {}, {}}}"
    };
}

macro_rules! operand {
    ($fragment:ident, $name:literal) => {
        impl<N: Narrow, const ROWS: u32> $fragment<N, ROWS> {
            /// `wmma.load`.
            #[inline(always)]
            pub unsafe fn load(tile: Shared, pitch: u32) -> Self {
                let mut words = [0; 8];
                macro_rules! load {
                    ($shape:literal, $type:literal, $$($$index:tt)+) => {
                        asm!(
                            concat!(
                                "wmma.load.", $name, ".sync.aligned.row.", $shape, ".shared.",
                                $type, " ", places!($$($$index)+), ", [{}], {};",
                            ),
                            $$(out(reg32) words[$$index],)+
                            in(reg32) tile.0, in(reg32) pitch / N::BYTES, options(nostack),
                        )
                    };
                }
                for_variant!(load);
                Self(words, PhantomData)
            }
        }
    };
}
operand!(Left, "a");
operand!(Right, "b");

impl<N: Narrow, const ROWS: u32> Right<N, ROWS> {
    /// The fragment as tensor cores should see it; see [`Narrow::as_operand`].
    #[inline(always)]
    pub fn rounded(mut self) -> Self {
        for word in &mut self.0[..4] {
            *word = N::as_operand(*word);
        }
        self
    }
}

impl<N: Narrow, const ROWS: u32> Sums<N, ROWS> {
    pub const ZERO: Self = Self([0.0; 8], PhantomData);
    pub const COLUMNS: u32 = if ROWS == 8 { 32 } else { 16 };

    /// `wmma.mma`: adds `left` times `right`.
    #[inline(always)]
    pub unsafe fn multiply_add(&mut self, left: &Left<N, ROWS>, right: &Right<N, ROWS>) {
        let sums = &mut self.0;
        macro_rules! types {
            ("f16") => {
                ".f32.f32 "
            };
            ($type:tt) => {
                concat!(".f32.", $type, ".", $type, ".f32 ")
            };
        }
        macro_rules! mma {
            ($shape:literal, $type:tt, $($index:tt)+) => {
                asm!(
                    concat!(
                        "wmma.mma.sync.aligned.row.row.", $shape, types!($type),
                        places!(0 1 2 3 4 5 6 7), ", ", places!($($index)+), ", ",
                        places!($($index)+), ", {{{0}, {1}, {2}, {3}, {4}, {5}, {6}, {7}}};",
                    ),
                    inout(reg32) sums[0], inout(reg32) sums[1], inout(reg32) sums[2], inout(reg32) sums[3],
                    inout(reg32) sums[4], inout(reg32) sums[5], inout(reg32) sums[6], inout(reg32) sums[7],
                    $(in(reg32) left.0[$index],)+ $(in(reg32) right.0[$index],)+
                    options(nostack),
                )
            };
        }
        for_variant!(mma);
    }

    /// Multiplies every entry, which needs no knowledge of where each lies.
    #[inline(always)]
    pub fn scale(&mut self, factor: f32) {
        self.0 = self.0.map(|sum| sum * factor);
    }

    /// `wmma.store.d`.
    #[inline(always)]
    pub unsafe fn store(&self, tile: Shared, pitch: u32) {
        let sums = self.0;
        macro_rules! store {
            ($shape:literal, $($unused:tt)+) => {
                asm!(
                    concat!(
                        "wmma.store.d.sync.aligned.row.", $shape, ".shared.f32 [{}], ",
                        places!(0 1 2 3 4 5 6 7), ", {};",
                    ),
                    in(reg32) tile.0,
                    in(reg32) sums[0], in(reg32) sums[1], in(reg32) sums[2], in(reg32) sums[3],
                    in(reg32) sums[4], in(reg32) sums[5], in(reg32) sums[6], in(reg32) sums[7],
                    in(reg32) pitch / 4, options(nostack),
                )
            };
        }
        for_variant!(store);
    }
}
