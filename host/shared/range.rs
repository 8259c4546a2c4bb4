//! Scaling B into the range of a narrow precision.
//!
//! The conversion guesses a scale and measures B on the way. If the guess proves bad, the kernel
//! that multiplies leaves the copy aside, and rounds the original under the right scale itself.

/// The power of two that the conversion multiplies B by.
pub const GUESS: i32 = 8;

/// What the conversion finds. Magnitudes are the bits of an `f32`, which sort as integers, and
/// each field is gathered as a maximum from zero.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub struct Magnitudes {
    /// The largest finite magnitude.
    pub largest: u32,
    /// The complement of the least, over the rows that are not zero, of a row's largest magnitude.
    pub not_least: u32,
    /// 1 if a row is zero.
    pub zero_row: u32,
    /// 1 if there is a NaN or an infinity.
    pub non_finite: u32,
}

/// Between which powers of two the largest magnitude of each row of B must lie after scaling.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Limits {
    pub floor: i32,
    pub ceiling: i32,
}

impl Magnitudes {
    /// The power of two to multiply B by: the guess if it will do, or else the highest possible.
    #[inline(always)]
    pub fn exponent(&self, limits: Limits) -> i32 {
        if self.fit(limits, GUESS) { GUESS } else { limits.ceiling - 1 - log2(self.largest) }
    }

    /// Whether B, multiplied by two to `exponent`, is within `limits`.
    #[inline(always)]
    pub fn fit(&self, limits: Limits, exponent: i32) -> bool {
        self.largest == 0
            || log2(self.largest) + exponent < limits.ceiling
                && log2(!self.not_least) + exponent >= limits.floor
    }
}

/// ⌊log₂ x⌋ for the bits of a finite, positive `f32`.
#[inline(always)]
pub fn log2(bits: u32) -> i32 {
    if bits >> 23 == 0 { -118 - bits.leading_zeros() as i32 } else { (bits >> 23) as i32 - 127 }
}

/// Two to an `exponent` from -126 to 127.
#[inline(always)]
pub fn power(exponent: i32) -> f32 {
    f32::from_bits(((exponent + 127) as u32) << 23)
}

/// Two to `exponent` as two factors, since it may be past the range of one `f32`.
#[inline(always)]
pub fn factors(exponent: i32) -> [f32; 2] {
    let exponent = exponent.clamp(-252, 254);
    [power(exponent >> 1), power(exponent - (exponent >> 1))]
}
