//! A, B and C in the form that the libraries and users' kernels take.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cust::stream::Stream;
use cust::sys;
use half::{bf16, f16};
use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use spblock_core::matrix::{Csr, Sparsity};
use spblock_core::names::named;
use spblock_core::{Error, ErrorKind, Precision, Result, memory};
use spblock_cuda::driver::{Buffer, Doing, Gpu};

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
fn factor<'a>(values: impl IntoIterator<Item = &'a f32>, precision: Precision) -> f64 {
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
    b: ArrayView2<'a, f32>,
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

    /// B with zeros up to `b_rows`, a C of `c_rows`, and both widened to a `multiple` of columns.
    pub(crate) fn dense(&self, c_rows: usize, b_rows: usize, multiple: usize) -> Result<Dense> {
        let (n, order) = (self.n().next_multiple_of(multiple), Order::Rows);
        self.arranged(Arrangement { c_rows, b_rows, n, b_order: order, c_order: order })
    }

    /// B with zeros as its padding, and room for C.
    pub(crate) fn arranged(&self, arrangement: Arrangement) -> Result<Dense> {
        self.untimed(|| {
            let Arrangement { c_rows, b_rows, n, b_order, c_order } = arrangement;
            let (source, types, precision) = (self.b, self.types, self.types.precision);
            let mut b = self.zeros(b_rows as u128 * n as u128, &format!("B in {precision}"))?;
            let c = self.gpu.allocate(c_rows as u128 * (n * bytes(types.c)) as u128, "C")?;
            // Huge values show any entry that is left unwritten. Unlike a NaN, they do no harm
            // where a library applies β = 0 by multiplying.
            // SAFETY: the buffer has that many values of the type.
            unsafe {
                match types.c {
                    Precision::F16 => {
                        sys::cuMemsetD16_v2(c.address(), f16::MAX.to_bits(), c_rows * n)
                    }
                    Precision::Bf16 => {
                        sys::cuMemsetD16_v2(c.address(), bf16::MAX.to_bits(), c_rows * n)
                    }
                    _ => sys::cuMemsetD32_v2(c.address(), f32::MAX.to_bits(), c_rows * n),
                }
            }
            .doing("filling C")?;

            let (b_factor, size) = (factor(source, precision), bytes(precision));
            let source = if b_order == Order::Rows { source } else { source.reversed_axes() };
            let (_, length) = b_order.lines(b_rows, n);
            let lines = b.host.par_chunks_mut(length * size).take(source.nrows());
            lines.enumerate().for_each(|(row, line)| {
                for (place, &value) in line.chunks_mut(size).zip(source.row(row)) {
                    write((f64::from(value) * b_factor) as f32, precision, place);
                }
            });
            Ok(Dense { n, types, b: b.upload()?, b_factor, c, c_rows, c_order })
        })
    }
}

/// Values in a precision, on their way to the device.
pub(crate) struct Values {
    precision: Precision,
    host: Vec<u8>,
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

fn bytes(precision: Precision) -> usize {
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
fn write(value: f32, precision: Precision, place: &mut [u8]) {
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

fn read(place: &[u8], precision: Precision) -> f64 {
    match precision {
        Precision::F16 => bytemuck::pod_read_unaligned::<f16>(place).into(),
        Precision::Bf16 => bytemuck::pod_read_unaligned::<bf16>(place).into(),
        _ => bytemuck::pod_read_unaligned::<f32>(place).into(),
    }
}

/// Whether a dense matrix is stored row by row, or column by column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    Rows,
    Columns,
}
named!(Order, "order", { Rows => "rows", Columns => "columns" });

impl Order {
    /// From a row and a column to the line that is stored together and the place in that line.
    fn lines(self, row: usize, column: usize) -> (usize, usize) {
        if self == Self::Rows { (row, column) } else { (column, row) }
    }
}

/// The sizes of B and C, padding included, and their orders.
#[derive(Clone, Copy)]
pub(crate) struct Arrangement {
    pub(crate) c_rows: usize,
    pub(crate) b_rows: usize,
    pub(crate) n: usize,
    pub(crate) b_order: Order,
    pub(crate) c_order: Order,
}

/// B and C, both without gaps. Only row 0 of a column-major one has an address.
pub(crate) struct Dense {
    /// Their columns, padding included.
    pub(crate) n: usize,
    types: Types,
    b: Buffer,
    /// The power of two that B was multiplied by.
    b_factor: f64,
    c: Buffer,
    c_rows: usize,
    c_order: Order,
}

impl Dense {
    pub(crate) fn b_row(&self, row: usize) -> u64 {
        self.b.address() + (row * self.n * bytes(self.types.b)) as u64
    }

    pub(crate) fn c_row(&self, row: usize) -> u64 {
        self.c.address() + (row * self.c_pitch()) as u64
    }

    fn c_pitch(&self) -> usize {
        self.n * bytes(self.types.c)
    }

    pub(crate) fn clear_c(&self, stream: &Stream) -> Result<()> {
        let size = self.c_rows * self.c_pitch();
        // SAFETY: the buffer has that many bytes, and freeing it waits for the work that uses it.
        unsafe { sys::cuMemsetD8Async(self.c.address(), 0, size, stream.as_inner()) }
            .doing("clearing C")
    }

    /// Zeroes what C has past `rows` and `columns`.
    pub(crate) fn clear_padding(&self, rows: usize, columns: usize) -> Result<()> {
        let (lines, length) = self.c_order.lines(self.c_rows, self.n);
        let (used_lines, used) = self.c_order.lines(rows, columns);
        let [pitch, used] = [length, used].map(|values| values * bytes(self.types.c));
        // The ends of the lines that are used, and then the other lines.
        let parts =
            [(used, pitch - used, used_lines), (used_lines * pitch, pitch, lines - used_lines)];
        for (start, width, height) in parts.into_iter().filter(|part| part.1 * part.2 > 0) {
            // SAFETY: the rectangle lies within the buffer.
            unsafe {
                sys::cuMemsetD2D8_v2(self.c.address() + start as u64, pitch, 0, width, height)
            }
            .doing("filling C")?;
        }
        Ok(())
    }

    /// The first `n` columns of the rows of C at `places`, with the scaling undone.
    pub(crate) fn download(
        &self,
        stream: &Stream,
        places: &[usize],
        row_factors: &[f64],
        n: usize,
    ) -> Result<Array2<f32>> {
        let size = self.c_rows * self.c_pitch();
        memory::ensure(size as u128, "a copy of C", "lower N")?;
        let mut raw = memory::zeroed::<u8>(size);
        // In the stream's order, so that work which the events would miss is missed here too.
        // SAFETY: both sides have that many bytes, and the copy has ended before `raw` is used.
        unsafe {
            sys::cuMemcpyDtoHAsync_v2(
                raw.as_mut_ptr().cast(),
                self.c_row(0),
                size,
                stream.as_inner(),
            )
        }
        .doing("multiplying")?;
        stream.synchronize().doing("multiplying")?;

        let mut c = memory::zeros("C", places.len(), n)?;
        let ((_, length), width) = (self.c_order.lines(self.c_rows, self.n), bytes(self.types.c));
        for ((mut line, &place), factor) in c.outer_iter_mut().zip(places).zip(row_factors) {
            for (column, value) in line.iter_mut().enumerate() {
                let (stored, at) = self.c_order.lines(place, column);
                let sum = &raw[(stored * length + at) * width..][..width];
                *value = (read(sum, self.types.c) / (factor * self.b_factor)) as f32;
            }
        }
        Ok(c)
    }
}

/// Fails unless `count` fits a 32-bit index, even a signed one.
pub(crate) fn check_indices(count: u128, what: &str) -> Result<()> {
    if count <= i32::MAX as u128 {
        return Ok(());
    }
    let cause = format!("{what} has {count} entries, too many for 32-bit indices");
    Err(Error::new(ErrorKind::Range, cause, "use a smaller matrix"))
}
