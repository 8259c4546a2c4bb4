//! Borrowing NumPy's arrays as the library's views.
//!
//! Python has no rule against two threads using one array, so none is enforced here: the columns of
//! one result may go to many threads. What a racing thread can change is only numbers. The library
//! checks each index where it reads it, and trusts only offsets, of which it gets a copy.

use std::ops::Range;

use numpy::ndarray::{ArrayView, ArrayView2, ArrayViewMut, ArrayViewMut2};
use numpy::ndarray::{Dimension, Ix1, Ix2, RawArrayView, RawArrayViewMut};
use numpy::{PyArray, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;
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

/// An array's memory, with the shape that it had when it was borrowed.
pub struct Pinned<'py, E, D> {
    view: RawArrayView<E, D>,
    /// The same, if it is borrowed for writing and not empty.
    writable: Option<RawArrayViewMut<E, D>>,
    _array: Bound<'py, PyAny>,
    /// NumPy refuses to `resize` an array that has a weak reference, even with `refcheck=False`.
    _owner: Bound<'py, PyWeakrefReference>,
}

impl<'py, E: numpy::Element, D: Dimension> Pinned<'py, E, D> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        let mut owner = array.clone();
        let base = |view: &Bound<'py, PyAny>| view.getattr(intern!(array.py(), "base")).ok();
        while let Some(base) = base(&owner).filter(|it| it.is_instance_of::<PyUntypedArray>()) {
            owner = base;
        }
        let _owner = PyWeakrefReference::new(&owner)?;
        let view = aligned(array)?.as_raw_array();
        Ok(Self { view, writable: None, _array: array.clone(), _owner })
    }

    /// No two of its entries may be in one place.
    pub fn writable(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        let (pinned, array) = (Self::of(array)?, aligned::<E, D>(array)?);
        let flags = array.getattr(intern!(array.py(), "flags"))?;
        if !flags.getattr(intern!(array.py(), "writeable"))?.is_truthy()? {
            return Err(overlap());
        }
        // NumPy gives an empty array strides of 0, which ndarray takes for an overlap.
        Ok(Self { writable: (!array.is_empty()).then(|| array.as_raw_array_mut()), ..pinned })
    }

    pub fn view(&self) -> ArrayView<'_, E, D> {
        // SAFETY: the array is aligned, and `self` keeps its memory in place.
        unsafe { self.view.clone().deref_into_view() }
    }

    fn view_mut(&mut self) -> ArrayViewMut<'_, E, D> {
        match &self.writable {
            // SAFETY: as in `view`, and the array may be written.
            Some(view) => unsafe { view.clone().deref_into_view_mut() },
            None => ArrayViewMut::from_shape(self.view.raw_dim(), &mut []).expect("it is empty"),
        }
    }

    /// The addresses from its first entry in memory to its last.
    pub fn bytes(&self) -> Range<usize> {
        let start = self.view.as_ptr().addr();
        if self.view.is_empty() {
            return start..start;
        }
        let axes = self.view.strides().iter().zip(self.view.shape());
        let reach = axes.map(|(stride, &length)| stride * ((length - 1) * size_of::<E>()) as isize);
        reach.fold(start..start + size_of::<E>(), |bytes, reach| {
            bytes.start.wrapping_add_signed(reach.min(0))
                ..bytes.end.wrapping_add_signed(reach.max(0))
        })
    }
}

impl<E: numpy::Element> Pinned<'_, E, Ix1> {
    pub fn slice(&self) -> PyResult<&[E]> {
        self.view().to_slice().ok_or_else(has_gaps)
    }

    pub fn slice_mut(&mut self) -> PyResult<&mut [E]> {
        self.view_mut().into_slice().ok_or_else(has_gaps)
    }
}

/// A matrix that is borrowed for reading.
pub struct Input<'py, T: Number>(Pinned<'py, T::Held, Ix2>);

/// A matrix that is borrowed for writing.
pub struct Output<'py, T: Number>(Pinned<'py, T::Held, Ix2>);

impl<'py, T: Number> Input<'py, T> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        Pinned::of(array).map(Self)
    }

    pub fn view(&self) -> ArrayView2<'_, T> {
        // SAFETY: the borrow lasts as long as `self`, and `Number` vouches for the cast.
        unsafe { self.0.view().raw_view().cast().deref_into_view() }
    }
}

impl<'py, T: Number> Output<'py, T> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        Pinned::writable(array).map(Self)
    }

    /// Fails if it reaches into the bytes of any of the `inputs`.
    pub fn check_apart(&self, inputs: &[Range<usize>]) -> PyResult<()> {
        let own = self.0.bytes();
        let meets = |input: &Range<usize>| input.start.max(own.start) < input.end.min(own.end);
        if inputs.iter().any(meets) { Err(overlap()) } else { Ok(()) }
    }

    pub fn view(&mut self) -> ArrayViewMut2<'_, T> {
        // SAFETY: the borrow lasts as long as `self`, and `Number` vouches for the cast.
        unsafe { self.0.view_mut().raw_view_mut().cast().deref_into_view_mut() }
    }
}

/// Row or column indices, in either of SciPy's types.
pub enum Indices<'py> {
    Narrow(Pinned<'py, i32, Ix1>),
    Wide(Pinned<'py, i64, Ix1>),
}

impl<'py> Indices<'py> {
    pub fn of(array: &Bound<'py, PyAny>) -> PyResult<Self> {
        match array.cast::<PyArray<i32, Ix1>>() {
            Ok(_) => Pinned::of(array).map(Self::Narrow),
            Err(_) => Pinned::of(array).map(Self::Wide),
        }
    }

    pub fn bytes(&self) -> Range<usize> {
        match self {
            Self::Narrow(indices) => indices.bytes(),
            Self::Wide(indices) => indices.bytes(),
        }
    }

    pub fn borrowed(&self) -> PyResult<spblock_cpu::Indices<'_>> {
        Ok(match self {
            Self::Narrow(indices) => spblock_cpu::Indices::new(indices.slice()?, true),
            Self::Wide(indices) => spblock_cpu::Indices::new(indices.slice()?, true),
        })
    }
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

fn has_gaps() -> PyErr {
    PyTypeError::new_err("an array has gaps between its entries; give a copy of it")
}

fn overlap() -> PyErr {
    PyValueError::new_err(
        "a result is read-only, or shares memory with A; give it memory of its own",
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
