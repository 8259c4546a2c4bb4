//! The arrays of an `.npz` file whose names share a prefix.

use std::io::Read;

use spblock_core::{Error, ErrorKind, Result};

use crate::archive::zip::Zip;
use crate::fields::quote;
use crate::npy::Array;
use crate::source::malformed;

pub(super) struct Arrays {
    pub zip: Zip,
    /// Such as `adj_`, in `adj_data`.
    pub prefix: String,
}

impl Arrays {
    pub fn has(&self, name: &str) -> bool {
        self.zip.has(&format!("{}{name}.npy", self.prefix))
    }

    /// The first of `names` that is there.
    pub fn find(&self, names: &[&'static str]) -> Option<&'static str> {
        names.iter().copied().find(|name| self.has(name))
    }

    pub fn open(&mut self, name: &str) -> Result<Array<impl Read + use<'_>>> {
        Array::open(self.zip.member(&format!("{}{name}.npy", self.prefix))?)
    }

    /// Visits the `count` whole numbers of an array in the order in which they are stored.
    pub fn integers(
        &mut self,
        name: &str,
        count: usize,
        mut visit: impl FnMut(usize, i64) -> Result<()>,
    ) -> Result<()> {
        let array = self.open(name)?;
        if array.is_complex() || array.len() != count as u128 {
            let (found, descr) = (array.len(), quote(&array.descr));
            return Err(inconsistent(format!(
                "`{name}` has {found} values of type {descr} in place of {count} integers"
            )));
        }
        let (mut place, integers) = (0, array.is_integer());
        array.for_each_piece(|piece| {
            piece.iter().try_for_each(|&number| {
                if !integers && number.fract() != 0.0 {
                    return Err(inconsistent(format!(
                        "`{name}` holds {number:?}, which is not whole"
                    )));
                }
                place += 1;
                visit(place - 1, number as i64)
            })
        })
    }

    /// As [`Self::integers`], for those that cannot be negative.
    pub fn indices(
        &mut self,
        name: &str,
        count: usize,
        mut visit: impl FnMut(usize, usize) -> Result<()>,
    ) -> Result<()> {
        self.integers(name, count, |place, index| match usize::try_from(index) {
            Ok(index) => visit(place, index),
            Err(_) => Err(inconsistent(format!("`{name}` holds the negative number {index}"))),
        })
    }

    /// The one number of an array, if there is one of this name.
    pub fn number(&mut self, name: &str) -> Result<Option<usize>> {
        let mut number = None;
        if self.has(name) {
            self.indices(name, 1, |_, value| {
                number = Some(value);
                Ok(())
            })?;
        }
        Ok(number)
    }

    /// The shape, if the file states it in SciPy's way or by its numbers of nodes.
    pub fn shape(&mut self) -> Result<Option<(usize, usize)>> {
        let Some(name) = self.find(&["shape", "size", "dense_shape"]) else {
            let sides = self.number("num_nodes_src")?.zip(self.number("num_nodes_dst")?);
            return Ok(sides.or(self.number("num_nodes")?.map(|nodes| (nodes, nodes))));
        };
        let dimensions = self.open(name)?.len();
        if dimensions != 2 {
            let cause = format!("the sparse array has {dimensions} dimensions, and is no matrix");
            return Err(Error::new(ErrorKind::Shape, cause, "reshape it to two dimensions"));
        }
        let mut shape = [0; 2];
        self.indices(name, 2, |axis, size| {
            shape[axis] = size;
            Ok(())
        })?;
        Ok(Some(shape.into()))
    }
}

pub(super) fn within(index: usize, size: usize, name: &str) -> Result<usize> {
    if index < size {
        return Ok(index);
    }
    Err(inconsistent(format!("`{name}` holds {index}, which is outside a dimension of {size}")))
}

pub(super) fn inconsistent(cause: String) -> Error {
    malformed(cause, "save the matrix again with scipy.sparse.save_npz")
}
