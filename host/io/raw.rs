//! `.npy` arrays of any number type and shape, as the bytes that a device takes.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use spblock_core::{Result, memory};

use crate::npy::{self, Array};
use crate::source::{malformed, read_error};

/// An array in C order, with its numbers little-endian.
pub struct RawArray {
    /// NumPy's letter for the kind of number, and its size in bytes, such as `f2`.
    code: String,
    shape: Vec<usize>,
    bytes: Vec<u8>,
}

impl RawArray {
    /// Of one dimension. `code` is NumPy's letter for the kind of number, and then its size.
    pub fn vector(code: &str, bytes: Vec<u8>) -> Self {
        let size = size_of_code(code).expect("the code is that of a number");
        Self { code: code.into(), shape: vec![bytes.len() / size], bytes }
    }

    /// Of no dimensions, with a `code` as for [`Self::vector`].
    pub fn number(code: &str, bytes: [u8; 8]) -> Self {
        Self { code: code.into(), shape: Vec::new(), bytes: bytes.into() }
    }

    /// Reads a file of either byte order and either layout.
    pub fn read(path: &Path) -> Result<Self> {
        // Opening a pipe would wait for a writer.
        if !path.is_file() {
            return Err(malformed("it is not a file", "save the array with `np.save`"));
        }
        let mut file = BufReader::new(File::open(path).map_err(read_error)?);
        let array = Array::open(&mut file)?;
        let (code, count) = (array.code().to_owned(), array.len());
        let Array { descr, shape, column_major, .. } = array;
        let size = size_of_code(&code).ok_or_else(|| {
            let cause = format!("NumPy's type {} is not a number", crate::fields::quote(&descr));
            malformed(cause, "save numbers, or the bytes of records by `.view(np.uint8)`")
        })?;
        let stored = file.get_ref().metadata().map_err(read_error)?.len();
        memory::ensure(2 * u128::from(stored), "the array", memory::SMALLER_MATRIX)?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).map_err(read_error)?;
        if count.checked_mul(size as u128) != Some(bytes.len() as u128) {
            let cause = format!("it has {} bytes for {count} values of {size}", bytes.len());
            return Err(malformed(cause, "save one whole array to a file"));
        }
        if descr.starts_with('>') {
            let part = if code.starts_with('c') { size.div_ceil(2) } else { size };
            bytes.chunks_exact_mut(part).for_each(<[u8]>::reverse);
        }
        let shape: Vec<_> = shape.into_iter().map(|extent| extent as usize).collect();
        if column_major && !bytes.is_empty() {
            // Fortran's order is C's with the axes reversed, and each value's bytes stay together.
            let reversed: Vec<_> = shape.iter().rev().copied().chain([size]).collect();
            let axes: Vec<_> = (0..shape.len()).rev().chain([shape.len()]).collect();
            let stored = ndarray::ArrayD::from_shape_vec(reversed, bytes);
            bytes = stored.expect("the size is checked").permuted_axes(axes).into_iter().collect();
        }
        Ok(Self { code, shape, bytes })
    }

    /// Writes the file at `path`.
    pub fn write(&self, path: &Path) -> io::Result<()> {
        let mut file = File::create(path)?;
        npy::write_header(&mut file, &format!("<{}", self.code), &self.shape)?;
        file.write_all(&self.bytes)
    }

    /// Its values.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether its numbers are floats.
    pub fn is_float(&self) -> bool {
        self.code.starts_with('f')
    }

    /// Its one value, if it has no dimensions.
    pub fn scalar(&self) -> Result<Option<f64>> {
        let mut value = None;
        if self.shape.is_empty() {
            let array = Array::headless(&self.bytes[..], &self.code);
            array.for_each_piece(|numbers| {
                value = numbers.first().copied();
                Ok(())
            })?;
        }
        Ok(value)
    }
}

/// `V` is what NumPy saves the types of other packages as, such as their bf16.
fn size_of_code(code: &str) -> Option<usize> {
    let size = code.strip_prefix(['b', 'i', 'u', 'f', 'c', 'V'])?;
    size.parse().ok().filter(|&size| size > 0)
}
