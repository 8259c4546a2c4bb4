//! B and C on the device, in the form that the libraries and users' kernels take.

use cust::stream::Stream;
use cust::sys;
use half::{bf16, f16};
use ndarray::Array2;
use rayon::prelude::*;
use spblock_core::names::named;
use spblock_core::{Precision, Result, memory};
use spblock_cuda::driver::{Buffer, Doing};

use crate::Types;
use crate::operands::{Setting, bytes, factor, write};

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

impl Setting<'_> {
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

fn read(place: &[u8], precision: Precision) -> f64 {
    match precision {
        Precision::F16 => bytemuck::pod_read_unaligned::<f16>(place).into(),
        Precision::Bf16 => bytemuck::pod_read_unaligned::<bf16>(place).into(),
        _ => bytemuck::pod_read_unaligned::<f32>(place).into(),
    }
}
