//! A, and values in a precision, in the form that the libraries and users' kernels take.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cust::stream::Stream;
use half::{bf16, f16};
use ndarray::ArrayView2;
use spblock_core::matrix::{Csr, Sparsity};
use spblock_core::{Error, ErrorKind, Precision, Result, memory};
use spblock_cuda::driver::{Buffer, Gpu};

use crate::{Problem, Types};

/// A, with a power of two for each row that brings it into the range of a precision.
pub(crate) struct Scaled {
    pub(crate) unscaled: Csr<f32>,
    pub(crate) factors: Vec<f64>,
}

impl Scaled {
    pub(crate) fn new(unscaled: Csr<f32>, precision: Precision) -> Self {
        let rows = 0..unscaled.sparsity().rows();
        let factors = rows.map(|row| factor(unscaled.row(row).1, precision)).collect();
        Self { unscaled, factors }
    }

    pub(crate) fn sparsity(&self) -> &Sparsity {
        self.unscaled.sparsity()
    }

    pub(crate) fn scale(&self, row: usize, value: f32) -> f32 {
        (f64::from(value) * self.factors[row]) as f32
    }

    /// The columns and the scaled values of a row.
    pub(crate) fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f32)> {
        let (columns, values) = self.unscaled.row(row);
        let entries = columns.iter().zip(values);
        entries.map(move |(&column, &value)| (column as usize, self.scale(row, value)))
    }
}

/// The power of two that puts the largest finite magnitude of `values` between 1 and 2, so that
/// even their sums fit in f16. The other precisions have the range of f32, and need none.
pub(crate) fn factor<'a>(values: impl IntoIterator<Item = &'a f32>, precision: Precision) -> f64 {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    if precision != Precision::F16 {
        return 1.0;
    }
    let magnitudes = values.into_iter().map(|value| value.abs()).filter(|size| size.is_finite());
    let largest = f64::from(magnitudes.fold(0.0, f32::max));
    if largest == 0.0 { 1.0 } else { 1.0 / f64::from_bits(largest.to_bits() & EXPONENT_BITS) }
}

/// What every routine is made from.
pub(crate) struct Setting<'a> {
    pub(crate) gpu: &'a Arc<Gpu>,
    pub(crate) stream: &'a Stream,
    pub(crate) types: Types,
    pub(crate) a: Scaled,
    pub(crate) b: ArrayView2<'a, f32>,
    /// The time that has gone on what a plan does not include.
    pub(crate) untimed: Cell<Duration>,
}

impl<'a> Setting<'a> {
    pub(crate) fn new(
        gpu: &'a Arc<Gpu>,
        stream: &'a Stream,
        problem: &'a Problem,
        types: Types,
    ) -> Result<Self> {
        let a = Scaled::new(Csr::of(problem.a)?, types.precision);
        Ok(Self { gpu, stream, types, a, b: problem.b.view(), untimed: Cell::default() })
    }

    /// Leaves `work` out of the plan's time.
    pub(crate) fn untimed<R>(&self, work: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = work();
        self.untimed.update(|time| time + start.elapsed());
        result
    }

    /// Room for `count` values in the precision, called `what` in the error if it is lacking.
    pub(crate) fn zeros(&self, count: u128, what: &str) -> Result<Values> {
        let precision = self.types.precision;
        let size = count * bytes(precision) as u128;
        let device = self.gpu.allocate(size, what)?;
        memory::ensure(size, what, memory::SMALLER_MATRIX)?;
        Ok(Values { precision, host: memory::zeroed(size as usize), device })
    }

    /// The columns of B, without padding.
    pub(crate) fn n(&self) -> usize {
        self.b.ncols()
    }
}

/// Values in a precision, on their way to the device.
pub(crate) struct Values {
    precision: Precision,
    pub(crate) host: Vec<u8>,
    device: Buffer,
}

impl Values {
    pub(crate) fn set(&mut self, index: usize, value: f32) {
        write(value, self.precision, &mut self.host[index * bytes(self.precision)..]);
    }

    /// The address that a value will have.
    pub(crate) fn address(&self, index: usize) -> u64 {
        self.device.address() + (index * bytes(self.precision)) as u64
    }

    pub(crate) fn upload(mut self) -> Result<Buffer> {
        self.device.write(&self.host)?;
        Ok(self.device)
    }
}

pub(crate) fn bytes(precision: Precision) -> usize {
    if matches!(precision, Precision::F16 | Precision::Bf16) { 2 } else { 4 }
}

/// The bytes of `values` in `precision`, called `what` in the error if memory is lacking.
pub(crate) fn rounded(values: &[f32], precision: Precision, what: &str) -> Result<Vec<u8>> {
    let size = values.len() * bytes(precision);
    memory::ensure(size as u128, what, memory::SMALLER_MATRIX)?;
    let mut raw = memory::zeroed(size);
    let places = raw.chunks_mut(bytes(precision));
    places.zip(values).for_each(|(place, &value)| write(value, precision, place));
    Ok(raw)
}

/// Rounds `value`, and puts it at the start of `place`.
pub(crate) fn write(value: f32, precision: Precision, place: &mut [u8]) {
    let bits = match precision {
        Precision::F16 => f16::from_f32(value).to_bits().into(),
        Precision::Bf16 => bf16::from_f32(value).to_bits().into(),
        // Tensor cores ignore the low 13 bits, so adding half of their range rounds.
        Precision::Tf32 if value.is_finite() => (value.to_bits() + 0x1000) & !0x1fff,
        _ => value.to_bits(),
    };
    let size = bytes(precision);
    place[..size].copy_from_slice(&u32::to_le_bytes(bits)[..size]);
}

/// Fails unless `count` fits a 32-bit index, even a signed one.
pub(crate) fn check_indices(count: u128, what: &str) -> Result<()> {
    if count <= i32::MAX as u128 {
        return Ok(());
    }
    let cause = format!("{what} has {count} entries, too many for 32-bit indices");
    Err(Error::new(ErrorKind::Range, cause, "use a smaller matrix"))
}
