//! NumPy's `.npy` arrays, of every version, number type, byte order and layout.
//!
//! The header is a Python literal, but of so fixed a form that a search for its three keys reads
//! it, in time and memory that a hostile file cannot inflate.

use std::io::{self, Read, Write};

use ndarray::{Array2, ArrayView2};
use spblock_core::matrix::entries::{Batches, assemble, ensure_assembly, ensure_room};
use spblock_core::{Element, Error, ErrorKind, Matrix, Precision, Result};

use crate::edge_index;
use crate::fields::{printable, quote};
use crate::notes::Notes;
use crate::options::{ReadOptions, TOO_LARGE};
use crate::read_as::ReadAs;
use crate::source::{malformed, read_error};
use crate::values::{Narrowed, complex_refused};

const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 1 << 16;
/// How many values are converted at a time.
const PIECE: usize = 1 << 13;
pub(crate) const SAVE_AGAIN: &str = "save or download the file again";

/// Appends the numbers in little-endian bytes.
type Convert = fn(&[u8], &mut Vec<f64>);

/// An array whose header has been read.
pub(crate) struct Array<R> {
    stream: R,
    /// NumPy's name for the type, such as `<f4`.
    pub descr: String,
    pub shape: Vec<u128>,
    pub column_major: bool,
}

impl<R: Read> Array<R> {
    pub fn open(mut stream: R) -> Result<Self> {
        let damaged = || malformed("the .npy header is damaged", SAVE_AGAIN);
        let mut read = |count: usize| {
            let bytes = read_up_to(&mut stream, count)?;
            if bytes.len() == count { Ok(bytes) } else { Err(damaged()) }
        };
        let length = match read(8)?.strip_prefix(MAGIC) {
            Some([1, _]) => read(2)?,
            Some([2 | 3, _]) => read(4)?,
            _ => return Err(damaged()),
        };
        let length = length.iter().rev().fold(0, |length, &byte| length << 8 | usize::from(byte));
        if length > LONGEST_HEADER {
            return Err(damaged());
        }
        let header = String::from_utf8_lossy(&read(length)?).replace('"', "'");
        let (descr, shape, column_major) = parse_header(&header).ok_or_else(damaged)?;
        Ok(Self { stream, descr, shape, column_major })
    }

    /// One little-endian number of the type `code`, with no header before it.
    pub fn headless(stream: R, code: &str) -> Self {
        Self { stream, descr: format!("<{code}"), shape: Vec::new(), column_major: false }
    }

    pub fn len(&self) -> u128 {
        self.shape.iter().fold(1, |product, &size| product.saturating_mul(size))
    }

    /// NumPy's letter for the kind of number, and its size in bytes.
    pub fn code(&self) -> &str {
        self.descr.trim_start_matches(['<', '>', '|', '='])
    }

    pub fn is_complex(&self) -> bool {
        self.code().starts_with('c')
    }

    pub fn is_integer(&self) -> bool {
        self.code().starts_with(['i', 'u'])
    }

    /// The size of one number, and how to convert it. A complex value is two numbers.
    fn conversion(&self) -> Result<(usize, Convert)> {
        macro_rules! by {
            ($size:literal, $convert:expr) => {
                ($size, |bytes, numbers| {
                    numbers.extend(bytes.as_chunks::<$size>().0.iter().copied().map($convert))
                })
            };
        }
        Ok(match self.code() {
            "b1" => by!(1, |bytes| f64::from(bytes != [0])),
            "u1" => by!(1, |bytes| f64::from(u8::from_le_bytes(bytes))),
            "u2" => by!(2, |bytes| f64::from(u16::from_le_bytes(bytes))),
            "u4" => by!(4, |bytes| f64::from(u32::from_le_bytes(bytes))),
            "u8" => by!(8, |bytes| u64::from_le_bytes(bytes) as f64),
            "i1" => by!(1, |bytes| f64::from(i8::from_le_bytes(bytes))),
            "i2" => by!(2, |bytes| f64::from(i16::from_le_bytes(bytes))),
            "i4" => by!(4, |bytes| f64::from(i32::from_le_bytes(bytes))),
            "i8" => by!(8, |bytes| i64::from_le_bytes(bytes) as f64),
            "f2" => by!(2, |bytes| half::f16::from_le_bytes(bytes).to_f64()),
            "f4" | "c8" => by!(4, |bytes| f64::from(f32::from_le_bytes(bytes))),
            "f8" | "c16" => by!(8, f64::from_le_bytes),
            _ => {
                let cause = format!("spblock does not read NumPy's type {}", quote(&self.descr));
                let remedy = "convert the array with .astype('float64') before saving it";
                return Err(Error::new(ErrorKind::Unsupported, cause, remedy));
            }
        })
    }

    /// Hands over the numbers in storage order, some whole values at a time.
    pub fn for_each_piece(mut self, mut visit: impl FnMut(&[f64]) -> Result<()>) -> Result<()> {
        let (size, convert) = self.conversion()?;
        let value_size = size << usize::from(self.is_complex());
        let (total, mut done, mut numbers) = (self.len(), 0, Vec::new());
        while done < total {
            let wanted = (total - done).min(PIECE as u128) as usize * value_size;
            let mut bytes = read_up_to(&mut self.stream, wanted)?;
            done += (bytes.len() / value_size) as u128;
            if bytes.len() < wanted {
                let cause = format!("the array is cut off after {done} of its {total} values");
                return Err(malformed(cause, SAVE_AGAIN));
            }
            if self.descr.starts_with('>') {
                bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
            }
            numbers.clear();
            convert(&bytes, &mut numbers);
            visit(&numbers)?;
        }
        // Reading to the end also makes a decompressor compare its checksum.
        if !read_up_to(&mut self.stream, 1)?.is_empty() {
            let cause = format!("more data follows the array's {total} values");
            return Err(malformed(cause, "save one array to a file"));
        }
        Ok(())
    }

    /// The content of an array of one short string.
    pub fn text(mut self) -> Result<String> {
        let bytes = read_up_to(&mut self.stream, 64)?;
        Ok(bytes.into_iter().filter(|&byte| byte != 0).map(char::from).collect())
    }

    /// The shape as a matrix: a vector is one column.
    pub fn matrix_shape(&self) -> Result<(u128, u128)> {
        match self.shape[..] {
            [] => Ok((1, 1)),
            [rows] => Ok((rows, 1)),
            [rows, cols] => Ok((rows, cols)),
            _ => {
                let cause =
                    format!("the array has {} dimensions, and is no matrix", self.shape.len());
                Err(Error::new(ErrorKind::Shape, cause, "reshape it to two dimensions"))
            }
        }
    }

    /// Visits each row, column and value, which is two numbers if it is complex.
    pub fn for_each_value(
        self,
        (rows, cols): (usize, usize),
        mut visit: impl FnMut(usize, usize, &[f64]) -> Result<()>,
    ) -> Result<()> {
        let (column_major, numbers) = (self.column_major, 1 + usize::from(self.is_complex()));
        let (mut outer, mut inner, length) = (0, 0, if column_major { rows } else { cols });
        self.for_each_piece(|piece| {
            for value in piece.chunks_exact(numbers) {
                let (row, column) = if column_major { (inner, outer) } else { (outer, inner) };
                visit(row, column, value)?;
                inner += 1;
                if inner == length {
                    (outer, inner) = (outer + 1, 0);
                }
            }
            Ok(())
        })
    }
}

fn read_up_to(stream: &mut impl Read, count: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(count);
    stream.take(count as u64).read_to_end(&mut bytes).map_err(read_error)?;
    Ok(bytes)
}

/// The type, the shape, and whether the layout is Fortran's.
fn parse_header(header: &str) -> Option<(String, Vec<u128>, bool)> {
    let value = |key: &str| Some(header.split_once(key)?.1.trim_start().strip_prefix(':')?.trim());
    let descr = value("'descr'")?;
    let descr = match descr.strip_prefix('\'') {
        Some(name) => name.split_once('\'')?.0,
        None => descr.split_inclusive(']').next()?,
    };
    let sizes =
        value("'shape'")?.strip_prefix('(')?.split_once(')')?.0.trim().split_terminator(',');
    // Python 2 wrote long integers with an L.
    let shape = sizes.map(|size| size.trim().trim_end_matches('L').parse().ok());
    let column_major = match value("'fortran_order'")?.get(..4)? {
        "True" => true,
        "Fals" => false,
        _ => return None,
    };
    Some((descr.to_owned(), shape.collect::<Option<_>>()?, column_major))
}

pub(crate) fn read_dense<T: Element>(stream: impl Read) -> Result<Array2<T>> {
    let array = Array::open(stream)?;
    if array.is_complex() {
        return Err(complex_refused(false));
    }
    let (rows, cols) = array.matrix_shape()?;
    let mut dense = Narrowed::zeros(rows, cols)?;
    array.for_each_value(dense.dim(), |row, column, value| dense.set(row, column, value[0]))?;
    dense.finish()
}

/// The nonzeros of a dense array, or the edges that it lists if it is read as such.
pub(crate) fn read_sparse(
    stream: impl Read,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let array = Array::open(stream)?;
    notes.format = format!("NumPy .npy ({})", printable(&array.descr, 48));
    match options.read_as {
        None => notes.warnings.extend(edge_index::hint(&array)),
        Some(ReadAs::Dense) => {}
        Some(ReadAs::Edges | ReadAs::EdgeIndex) => {
            return edge_index::read_array(array, options, notes);
        }
        Some(reading) => return Err(ReadOptions::cannot_read_as(reading, "a NumPy array")),
    }
    options.require_base_zero(".npy")?;
    if array.is_complex() && !options.pattern {
        return Err(complex_refused(true));
    }
    let (rows, cols) = array.matrix_shape()?;
    ensure_room(rows, cols, 0, TOO_LARGE)?;
    let (shape, mut batches, mut nonzeros) =
        ((rows as usize, cols as usize), Batches::default(), 0_u128);
    array.for_each_value(shape, |row, column, value| {
        if let Some(&value) = value.iter().find(|&&part| part != 0.0) {
            batches.push(row, column, value);
            nonzeros += 1;
            if nonzeros.is_multiple_of(1 << 19) {
                ensure_assembly(rows, cols, nonzeros, TOO_LARGE)?;
            }
        }
        Ok(())
    })?;
    let matrix = assemble(shape, batches.0)?;
    notes.binary_values(&matrix, options);
    Ok(matrix)
}

/// Starts a version 1 array in C order, of at most two dimensions and of the type `descr`.
pub(crate) fn write_header(out: &mut dyn Write, descr: &str, shape: &[usize]) -> io::Result<()> {
    // Padded so that the values start at byte 128, which is aligned as NumPy asks.
    const HEADER: u16 = 118;
    let extents = Vec::from_iter(shape.iter().map(usize::to_string)).join(", ");
    let comma = if shape.len() == 1 { "," } else { "" };
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({extents}{comma}), }}");
    out.write_all(&[MAGIC, &[1, 0], &HEADER.to_le_bytes()].concat())?;
    writeln!(out, "{header:0$}", usize::from(HEADER) - 1)
}

/// Writes a version 1 array in C order and this machine's byte order. NumPy has no bf16, so that
/// is written as f32, which holds it exactly.
pub(crate) fn write<T: Element>(out: &mut dyn Write, dense: ArrayView2<T>) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { '>' } else { '<' };
    let widened = T::PRECISION == Precision::Bf16;
    let (size, shape) = (if widened { size_of::<T::Sum>() } else { size_of::<T>() }, dense.dim());
    write_header(out, &format!("{order}f{size}"), &[shape.0, shape.1])?;
    match dense.as_slice() {
        _ if widened => {
            dense.iter().try_for_each(|value| out.write_all(bytemuck::bytes_of(&value.widen())))
        }
        Some(values) => out.write_all(bytemuck::cast_slice(values)),
        None => dense.iter().try_for_each(|value| out.write_all(bytemuck::bytes_of(value))),
    }
}
