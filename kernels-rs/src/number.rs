//! The types that B is read in, and those that sums are kept in.

use core::ops::{Add, Mul};

use crate::intrinsics::float;
use crate::intrinsics::memory::Chunk;
use crate::shared::layout::CHUNK;

/// A type that B is read in.
pub trait Number: Copy {
    type Sum: Real;
    const BYTES: u32;
    const PER_CHUNK: u32 = CHUNK / Self::BYTES;

    /// The value at `place` in `chunk`.
    fn unpack(chunk: Chunk, place: usize) -> Self::Sum;

    /// A chunk of sums, rounded to this type. Those of 16 bits fill only the first two words.
    #[inline(always)]
    fn round(sums: Chunk) -> Chunk {
        sums
    }
}

/// A type that tensor cores multiply.
pub trait Narrow: Number<Sum = f32> {
    const KIND: Kind;
    /// The columns of A that one tensor-core instruction takes.
    const DEPTH: u32 = 32 / Self::BYTES;

    /// A register of B as tensor cores should see it. They would cut an f32 short to make it a
    /// tf32, so it is rounded first.
    #[inline(always)]
    fn as_operand(word: u32) -> u32 {
        #[cfg(feature = "sm_80")]
        if matches!(Self::KIND, Kind::Tf32) {
            return float::round_tf32(f32::from_bits(word));
        }
        word
    }
}

/// Tells the [`Narrow`] types apart where their instructions differ.
pub enum Kind {
    F16,
    #[cfg(feature = "sm_80")]
    Bf16,
    #[cfg(feature = "sm_80")]
    Tf32,
}

/// A type that sums are kept in.
pub trait Real:
    Number<Sum = Self> + Add<Output = Self> + Mul<Output = Self> + PartialEq + From<f32>
{
    const ZERO: Self;

    /// `self * factor + term`, rounded once.
    fn fma(self, factor: Self, term: Self) -> Self;

    /// A chunk of the values that `value` gives for each place.
    fn pack(value: impl Fn(usize) -> Self) -> Chunk;
}

macro_rules! narrow {
    ($name:ident($bits:ty), |$chunk:ident, $place:ident| $unpack:expr $(, $pack:path)?) => {
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub struct $name($bits);

        impl Number for $name {
            type Sum = f32;
            const BYTES: u32 = size_of::<$bits>() as u32;

            #[inline(always)]
            fn unpack($chunk: Chunk, $place: usize) -> f32 {
                $unpack
            }

            $(
                #[inline(always)]
                fn round([x, y, z, w]: Chunk) -> Chunk {
                    let pack = |low, high| $pack(f32::from_bits(low), f32::from_bits(high));
                    [pack(x, y), pack(z, w), 0, 0]
                }
            )?
        }

        impl Narrow for $name {
            const KIND: Kind = Kind::$name;
        }
    };
}
narrow!(F16(u16), |chunk, place| float::unpack_f16(chunk[place / 2])[place % 2], float::pack_f16);
#[cfg(feature = "sm_80")]
narrow!(
    Bf16(u16),
    |chunk, place| {
        let word = chunk[place / 2];
        f32::from_bits([word << 16, word & 0xffff_0000][place % 2])
    },
    float::pack_bf16
);
// B stays in f32 until it is in registers.
#[cfg(feature = "sm_80")]
narrow!(Tf32(u32), |chunk, place| f32::from_bits(chunk[place]));

macro_rules! real {
    ($type:ty, $fma:path, [$($place:literal),+]) => {
        impl Number for $type {
            type Sum = Self;
            const BYTES: u32 = size_of::<Self>() as u32;

            #[inline(always)]
            fn unpack(chunk: Chunk, place: usize) -> Self {
                // SAFETY: the sizes agree, and any bits are a float.
                let values: [Self; Self::PER_CHUNK as usize] = unsafe { core::mem::transmute(chunk) };
                values[place]
            }
        }

        impl Real for $type {
            const ZERO: Self = 0.0;

            #[inline(always)]
            fn fma(self, factor: Self, term: Self) -> Self {
                $fma(self, factor, term)
            }

            #[inline(always)]
            fn pack(value: impl Fn(usize) -> Self) -> Chunk {
                // SAFETY: the sizes agree, and any bits are a word.
                unsafe { core::mem::transmute([$(value($place)),+]) }
            }
        }
    };
}
real!(f32, float::fma_f32, [0, 1, 2, 3]);
real!(f64, float::fma_f64, [0, 1]);

/// The sums of two chunks of `T`.
#[inline(always)]
pub fn add<T: Real>(left: Chunk, right: Chunk) -> Chunk {
    T::pack(|place| T::unpack(left, place) + T::unpack(right, place))
}

/// A chunk of `T` times `factor`.
#[inline(always)]
pub fn times<T: Real>(chunk: Chunk, factor: T) -> Chunk {
    T::pack(|place| T::unpack(chunk, place) * factor)
}

/// A chunk of `T` times one factor and then another.
#[inline(always)]
pub fn scale<T: Real>(chunk: Chunk, [first, second]: [T; 2]) -> Chunk {
    T::pack(|place| T::unpack(chunk, place) * first * second)
}
