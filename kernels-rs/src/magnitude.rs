//! The magnitudes of values in f32, as their bits without the sign, which sort as integers.

use crate::intrinsics::memory::Chunk;

/// That of a NaN is larger.
pub const INFINITY: u32 = f32::INFINITY.to_bits();
const FRACTION: u32 = f32::MIN_POSITIVE.to_bits() - 1;

/// The largest in `chunks`, or a NaN's if there is nothing else. It takes one instruction a value.
#[inline(always)]
pub fn largest(chunks: &[Chunk]) -> u32 {
    // Four chains, so that no instruction waits for the one before.
    let magnitudes = |chunk: &Chunk| chunk.map(|bits| f32::from_bits(bits).abs());
    let [x, y, z, w] =
        chunks[1..].iter().map(magnitudes).fold(magnitudes(&chunks[0]), |most, new| {
            core::array::from_fn(|place| most[place].max(new[place]))
        });
    x.max(y).max(z.max(w)).to_bits()
}

/// As [`largest`], but a NaN counts too. It takes two instructions a value.
#[inline(always)]
pub fn largest_or_nan(chunks: &[Chunk]) -> u32 {
    chunks.as_flattened().iter().fold(0, |most, &bits| of(bits).max(most))
}

/// The largest in `chunks` that is finite, or zero.
#[inline(always)]
pub fn largest_finite(chunks: &[Chunk]) -> u32 {
    let finite = |&bits: &u32| if of(bits) < INFINITY { of(bits) } else { 0 };
    chunks.as_flattened().iter().map(finite).fold(0, u32::max)
}

/// A magnitude from the finite `magnitude` up, and below the next power of two. Unless it is
/// subnormal or zero, the largest such.
#[inline(always)]
pub fn end_of_binade(magnitude: u32) -> u32 {
    if magnitude > FRACTION { magnitude | FRACTION } else { magnitude }
}

#[inline(always)]
fn of(bits: u32) -> u32 {
    bits & !(1 << 31)
}
