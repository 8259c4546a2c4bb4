//! Borrowing NumPy's arrays as the library's views.

use numpy::ndarray::{ArrayView2, ArrayViewMut2, Dimension, Ix1, Ix2};
use numpy::{PyArray, PyArrayMethods, PyReadonlyArray, PyReadwriteArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use spblock::half::{bf16, f16};

use crate::errors::Raise;

/// A type of B and C.
///
/// # Safety
/// `Held` has the size and the alignment of `Self`, and any bits are a value of both.
pub unsafe trait Number: spblock::Element<Sum: numpy::Element> {
    /// The type in which NumPy holds it.
    type Held: numpy::Element;
}

// SAFETY: the type is the same.
unsafe impl Number for f32 {
    type Held = f32;
}
// SAFETY: the type is the same.
unsafe impl Number for f64 {
    type Held = f64;
}
// SAFETY: the type is the same.
unsafe impl Number for f16 {
    type Held = f16;
}
// SAFETY: a bf16 is any 16 bits. NumPy has no such type.
unsafe impl Number for bf16 {
    type Held = i16;
}

/// A matrix that is borrowed for reading.
pub struct Input<'py, T: Number>(PyReadonlyArray<'py, T::Held, Ix2>);

/// A matrix that is borrowed for writing, and overlaps no other borrowed array.
pub struct Output<'py, T: Number>(PyReadwriteArray<'py, T::Held, Ix2>);

impl<'py, T: Number> Input<'py, T> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        read(array).map(Self)
    }

    pub fn view(&self) -> ArrayView2<'_, T> {
        // SAFETY: the borrow lasts as long as `self`, and `Number` vouches for the cast.
        unsafe { self.0.as_array().raw_view().cast().deref_into_view() }
    }
}

impl<'py, T: Number> Output<'py, T> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        write(array).map(Self)
    }

    pub fn view(&mut self) -> ArrayViewMut2<'_, T> {
        // NumPy gives an empty array strides of 0, which ndarray takes for an overlap.
        if let Ok(empty) = ArrayViewMut2::from_shape(self.0.dims(), &mut []) {
            return empty;
        }
        // SAFETY: the borrow is exclusive while `self` is, and `Number` vouches for the cast.
        unsafe { self.0.as_array_mut().raw_view_mut().cast().deref_into_view_mut() }
    }
}

/// Row or column indices, in either of SciPy's types.
pub enum Indices<'py> {
    Narrow(PyReadonlyArray<'py, i32, Ix1>),
    Wide(PyReadonlyArray<'py, i64, Ix1>),
}

impl<'py> Indices<'py> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        match array.cast::<PyArray<i32, Ix1>>() {
            Ok(_) => read(array).map(Self::Narrow),
            Err(_) => read(array).map(Self::Wide),
        }
    }
}

/// Evaluates `$body` with two [`Indices`] of one type as slices.
macro_rules! with_slices {
    ($left:ident, $right:ident => $body:expr) => {
        match (&$left, &$right) {
            (Indices::Narrow($left), Indices::Narrow($right)) => {
                let ($left, $right) = ($left.as_slice()?, $right.as_slice()?);
                $body
            }
            (Indices::Wide($left), Indices::Wide($right)) => {
                let ($left, $right) = ($left.as_slice()?, $right.as_slice()?);
                $body
            }
            _ => Err(pyo3::exceptions::PyTypeError::new_err("the indices are of two types")),
        }
    };
}
pub(crate) use with_slices;

pub fn read<'py, E: numpy::Element, D: Dimension>(
    array: &Bound<'py, PyAny>,
) -> PyResult<PyReadonlyArray<'py, E, D>> {
    aligned(array)?.try_readonly().map_err(|_| overlap())
}

pub fn write<'py, E: numpy::Element, D: Dimension>(
    array: &Bound<'py, PyAny>,
) -> PyResult<PyReadwriteArray<'py, E, D>> {
    aligned(array)?.try_readwrite().map_err(|_| overlap())
}

fn aligned<'a, 'py, E: numpy::Element, D: Dimension>(
    array: &'a Bound<'py, PyAny>,
) -> PyResult<&'a Bound<'py, PyArray<E, D>>> {
    let array = array.cast::<PyArray<E, D>>().map_err(|_| {
        let (dimensions, dtype) = (D::NDIM.unwrap_or_default(), E::get_dtype(array.py()));
        PyTypeError::new_err(format!(
            "an array has the wrong type or shape; give a {dimensions}-dimensional one of {dtype}"
        ))
    })?;
    let is_whole = |(&stride, &length): (&isize, &usize)| {
        length == 1 || stride.unsigned_abs().is_multiple_of(size_of::<E>())
    };
    if array.data().is_aligned() && array.strides().iter().zip(array.shape()).all(is_whole) {
        return Ok(array);
    }
    Err(PyTypeError::new_err("an array is not aligned to its type; give a copy of it"))
}

fn overlap() -> PyErr {
    PyValueError::new_err(
        "a result is read-only, or shares memory with an array in use; give it memory of its own",
    )
}

/// Raises `MemoryError` unless so many `bytes` can be had. NumPy would reserve them all the same,
/// and the system would end the process once they are written.
#[pyfunction]
pub fn ensure_memory(bytes: u128, what: &str, remedy: &str) -> PyResult<()> {
    spblock_core::memory::ensure(bytes, what, remedy).raise()
}

/// Has a new result's memory come in huge pages, as NumPy does for its own. Small pages take longer
/// to fault in than a product takes to fill them.
#[pyfunction]
pub fn advise_huge_pages(address: usize, bytes: usize) {
    spblock_core::memory::advise_huge_pages(address, bytes);
}
