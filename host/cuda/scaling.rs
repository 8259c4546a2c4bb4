//! Scaling A's rows into the range of a narrow precision, and the range that B must then keep.

use half::{bf16, f16};
use ndarray::ArrayView2;
use rayon::prelude::*;
use spblock_core::matrix::Csr;
use spblock_core::{Element, Precision};
use spblock_shared::range::{Limits, Magnitudes, log2};

/// After scaling, a row's largest magnitude is at least two to this, and less than twice that. In
/// bf16 and tf32, which have the range of f32, the sums then stay near the magnitudes of B.
pub(crate) fn top(precision: Precision) -> i32 {
    if precision == Precision::F16 { 14 } else { 0 }
}

/// For each row, the power of two that it is divided by to suit `precision`; zeros without one.
pub(crate) fn row_exponents<T: Element>(a: &Csr<T>, precision: Option<Precision>) -> Vec<i32> {
    let exponent = |row| precision.map_or(0, |precision| row_exponent(a.row(row).1, precision));
    (0..a.sparsity().rows()).into_par_iter().with_min_len(1024).map(exponent).collect()
}

/// NaN and infinity do not count.
fn row_exponent<T: Element>(values: &[T], precision: Precision) -> i32 {
    let magnitudes = values.iter().map(|value| (value.as_f64() as f32).abs());
    let largest = magnitudes.filter(|value| value.is_finite()).fold(0.0, f32::max);
    if largest == 0.0 { 0 } else { log2(largest.to_bits()) - top(precision) }
}

/// `value` over two to `exponent`, which is from [`row_exponents`].
pub(crate) fn scaled<T: Element>(value: T, exponent: i32) -> f32 {
    (value.as_f64() * f64::from_bits(((1023 - exponent) as u64) << 52)) as f32
}

/// Writes `value` over two to `exponent`, rounded to `precision`, at the start of `bytes`.
pub(crate) fn write_scaled<T: Element>(
    value: T,
    exponent: i32,
    precision: Precision,
    bytes: &mut [u8],
) {
    let (exact, value) = (value.as_f64(), scaled(value, exponent));
    match precision {
        Precision::F64 => bytes[..8].copy_from_slice(&exact.to_le_bytes()),
        Precision::F16 => bytes[..2].copy_from_slice(&f16::from_f32(value).to_le_bytes()),
        Precision::Bf16 => bytes[..2].copy_from_slice(&bf16::from_f32(value).to_le_bytes()),
        Precision::Tf32 => {
            // Tensor cores ignore the low 13 bits, so adding half of their range rounds.
            let bits = value.to_bits();
            let bits = if value.is_nan() { f32::NAN.to_bits() } else { (bits + 0x1000) & !0x1fff };
            bytes[..4].copy_from_slice(&bits.to_le_bytes());
        }
        _ => bytes[..4].copy_from_slice(&value.to_le_bytes()),
    }
}

/// The powers of two from which a precision keeps all its digits, and below which it cannot
/// overflow. Those of bf16 and tf32 leave room for products and their sums in f32.
fn full_range(precision: Precision) -> (i32, i32) {
    if precision == Precision::F16 { (-14, 15) } else { (-60, 50) }
}

/// What it takes of B for the error bound to hold with one A.
///
/// Rounding uses half of the bound. A quarter goes to the values below the full range, each of
/// which is off by at most 2⁻¹¹ of the range's lower end, while the bound's own yardstick for a row
/// is at least its largest |a| times the largest |b| that this meets. The rest is for the sums.
#[derive(Clone, Copy)]
pub(crate) struct Tolerance {
    precision: Precision,
    longest_row: usize,
    /// The most values in one row of A that scaling leaves below the full range.
    tiny_values: usize,
    /// The lower end of the range that A is kept in.
    least_of_a: i32,
}

impl Tolerance {
    /// `stored` is what A's values are rounded to.
    pub(crate) fn new<T: Element>(
        a: &Csr<T>,
        exponents: &[i32],
        stored: Precision,
        precision: Precision,
    ) -> Self {
        let (least_of_a, _) = full_range(stored);
        let threshold = 2_f32.powi(least_of_a);
        let (mut longest_row, mut tiny_values) = (0, 0);
        for (row, &exponent) in exponents.iter().enumerate() {
            let values = a.row(row).1;
            // A stored zero loses nothing.
            let is_tiny =
                |&&value: &&T| !value.is_zero() && scaled(value, exponent).abs() < threshold;
            let tiny = values.iter().filter(is_tiny);
            longest_row = longest_row.max(values.len());
            tiny_values = tiny_values.max(tiny.count());
        }
        Self { precision, longest_row, tiny_values, least_of_a }
    }

    /// For a B that is converted, and whose rows are measured in pieces of `span` columns.
    pub(crate) fn limits(&self, span: u32) -> Limits {
        let (least, ceiling) = full_range(self.precision);
        // The sum of |a| times the largest |b| beside it is at most this many yardsticks.
        let yardsticks = self.longest_row.min(span as usize);
        Limits {
            floor: (least + 1 + log2_up(yardsticks)).max(self.floor_for_tiny_values(ceiling)),
            ceiling,
        }
    }

    /// Whether the bound holds for `b` as it is, of which A uses `rows`, and all of those are finite.
    pub(crate) fn admits<T: Element>(&self, b: ArrayView2<T>, rows: &[u32]) -> bool {
        let largest = |&row: &u32| {
            b.row(row as usize).fold(0, |most, x| most.max((x.as_f64() as f32).abs().to_bits()))
        };
        let largest: Vec<u32> = rows.par_iter().with_min_len(256).map(largest).collect();
        let most = largest.iter().copied().max().unwrap_or(0);
        let least = largest.iter().copied().filter(|&bits| bits != 0).min().unwrap_or(0);
        let found = Magnitudes { largest: most, not_least: !least, ..Magnitudes::default() };
        // All of f16 will do but its subnormals. Otherwise the sums need some room in f32.
        let (floor, ceiling) =
            if self.precision == Precision::F16 { (-14, 16) } else { (-110, 110) };
        let floor = self.floor_for_tiny_values(log2(most.max(1)) + 1).max(floor);
        found.fit(Limits { floor, ceiling }, 0)
            && (self.allows_zero_rows() || most == 0 || !largest.contains(&0))
    }

    /// The least power of two that each row of B must reach, if none reaches two to `ceiling`.
    fn floor_for_tiny_values(&self, ceiling: i32) -> i32 {
        match self.tiny_values {
            0 => i32::MIN,
            count => log2_up(count) + self.least_of_a + ceiling + 1 - top(self.precision),
        }
    }

    /// A zero row of B can leave a row of C with nothing but A's tiny values.
    pub(crate) fn allows_zero_rows(&self) -> bool {
        self.tiny_values == 0
    }
}

fn log2_up(count: usize) -> i32 {
    count.next_power_of_two().ilog2() as i32
}
