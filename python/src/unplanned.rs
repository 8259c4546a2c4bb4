//! Calls on a matrix in SciPy's or torch's own arrays, with no plan.

use numpy::ndarray::Ix1;
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use spblock::half::{bf16, f16};
use spblock_core::matrix::range::{OutOfRange, out_of_range};
use spblock_cpu::{Layout, Stored};

use crate::arrays::{Indices, Input, Number, Output, Pinned};
use crate::errors::{Raise, warning};
use crate::interrupt;
use crate::threads::Threads;

/// Up to so many multiply-adds the GIL is kept: getting it back from a busy thread takes 5 ms.
const BRIEF: usize = 1 << 16;

/// The fields of `_sparse.Stored`.
#[derive(FromPyObject)]
pub struct Given<'py>(Bound<'py, PyAny>, (usize, usize), Bound<'py, PyAny>, Bound<'py, PyAny>);

/// The index arrays of a [`Given`].
struct Pattern<'py> {
    layout: Layout,
    shape: (usize, usize),
    major: Indices<'py>,
    minor: Indices<'py>,
    /// A copy of `major` if it has offsets. Those are checked once and then trusted, so no other
    /// thread may change them.
    offsets: Option<Offsets>,
}

enum Offsets {
    Narrow(Vec<i32>),
    Wide(Vec<i64>),
}

/// Evaluates `$function::<T> $arguments` for the type `T` of the matrix `$like`.
macro_rules! for_type_of {
    ($like:expr, $function:ident $arguments:tt) => {
        match $like {
            like if like.is_instance_of::<PyArray2<f32>>() => $function::<f32> $arguments,
            like if like.is_instance_of::<PyArray2<f16>>() => $function::<f16> $arguments,
            like if like.is_instance_of::<PyArray2<i16>>() => $function::<bf16> $arguments,
            _ => $function::<f64> $arguments,
        }
    };
}

/// Sets `c` to A·B, and tells if that is out of range. `torch` is as for an `Operator`.
#[pyfunction]
pub fn matmul(
    torch: Option<usize>,
    a: Given,
    values: &Bound<PyAny>,
    b: &Bound<PyAny>,
    c: &Bound<PyAny>,
) -> PyResult<Option<&'static str>> {
    for_type_of!(c, multiply(torch, &Pattern::of(&a)?, values, b, c))
}

fn multiply<T: Number>(
    torch: Option<usize>,
    a: &Pattern,
    values: &Bound<PyAny>,
    b: &Bound<PyAny>,
    c: &Bound<PyAny>,
) -> PyResult<Option<&'static str>> {
    let (py, values) = (b.py(), Pinned::<T::Sum, Ix1>::of(values)?);
    let (b, mut c) = (Input::<T>::of(b)?, Output::<T>::of(c)?);
    c.check_apart(&[a.major.bytes(), a.minor.bytes(), values.bytes()])?;
    let (a, values, b, c) = (a.stored()?, values.slice()?, b.view(), c.view());
    warning(run(py, torch, &a, b.ncols(), || a.multiply(values, b, c))?)
}

/// Sets `dots` to X·Yᵀ at the entries.
#[pyfunction]
pub fn sddmm(
    torch: Option<usize>,
    a: Given,
    x: &Bound<PyAny>,
    y: &Bound<PyAny>,
    dots: &Bound<PyAny>,
) -> PyResult<()> {
    for_type_of!(x, sample(torch, &Pattern::of(&a)?, x, y, dots))
}

fn sample<T: Number>(
    torch: Option<usize>,
    a: &Pattern,
    x: &Bound<PyAny>,
    y: &Bound<PyAny>,
    dots: &Bound<PyAny>,
) -> PyResult<()> {
    let (py, x, y) = (x.py(), Input::<T>::of(x)?, Input::<T>::of(y)?);
    let mut dots = Pinned::<T::Sum, Ix1>::writable(dots)?;
    let (a, x, y, dots) = (a.stored()?, x.view(), y.view(), dots.slice_mut()?);
    run(py, torch, &a, x.ncols(), || a.sddmm(x, y, dots))?.raise()
}

/// Has the right threads do a `product` of `a` with `n` columns.
fn run<R: Send>(
    py: Python,
    torch: Option<usize>,
    a: &Stored,
    n: usize,
    product: impl FnOnce() -> R + Send,
) -> PyResult<R> {
    let work = (a.capacity() + a.shape().0).saturating_mul(n.max(8));
    let threads = Threads::for_unplanned(py, torch, work);
    let product = |stop| threads.multiply(stop, product);
    if work <= BRIEF { Ok(product(None)) } else { interrupt::product(py, work, product) }
}

pub type Positions<'py> = (Bound<'py, PyArray1<u32>>, Bound<'py, PyArray1<u32>>);

/// The row of each entry and its column, all within the shape.
#[pyfunction]
pub fn positions<'py>(py: Python<'py>, a: Given) -> PyResult<Positions<'py>> {
    let pattern = Pattern::of(&a)?;
    let a = pattern.stored()?;
    let (rows, columns) = py.detach(|| a.positions()).raise()?;
    Ok((rows.into_pyarray(py), columns.into_pyarray(py)))
}

/// The first row whose values are all too small for float32, given the row of each.
#[pyfunction]
pub fn row_lost_in_f32(rows: &Bound<PyAny>, values: &Bound<PyAny>) -> PyResult<Option<usize>> {
    let (rows, values) = (Pinned::<i32, Ix1>::of(rows)?, Pinned::<f64, Ix1>::of(values)?);
    let entries = rows.slice()?.iter().zip(values.slice()?);
    let visit_all = |visit: &mut dyn FnMut(usize, usize, f64)| {
        entries.clone().for_each(|(&row, &value)| visit(row as usize, 0, value));
    };
    Ok(match out_of_range::<f32>(visit_all) {
        Some(OutOfRange::TooSmall { row, .. }) => Some(row),
        _ => None,
    })
}

impl<'py> Pattern<'py> {
    fn of(Given(layout, shape, major, minor): &Given<'py>) -> PyResult<Self> {
        let layout = match layout.extract()? {
            "csr" => Layout::Csr,
            "csc" => Layout::Csc,
            "coo" => Layout::Coo,
            other => return Err(PyValueError::new_err(format!("there is no layout `{other}`"))),
        };
        let (major, minor) = (Indices::of(major)?, Indices::of(minor)?);
        let offsets = match &major {
            _ if layout == Layout::Coo => None,
            Indices::Narrow(offsets) => Some(Offsets::Narrow(copy(offsets.slice()?)?)),
            Indices::Wide(offsets) => Some(Offsets::Wide(copy(offsets.slice()?)?)),
        };
        Ok(Self { layout, shape: *shape, major, minor, offsets })
    }

    fn stored(&self) -> PyResult<Stored<'_>> {
        let major = match &self.offsets {
            Some(Offsets::Narrow(offsets)) => spblock_cpu::Indices::new(offsets, true),
            Some(Offsets::Wide(offsets)) => spblock_cpu::Indices::new(offsets, true),
            None => self.major.borrowed()?,
        };
        Stored::new(self.layout, self.shape, major, self.minor.borrowed()?).raise()
    }
}

fn copy<I: Copy>(offsets: &[I]) -> PyResult<Vec<I>> {
    let mut copy = Vec::new();
    copy.try_reserve_exact(offsets.len()).map_err(|_| {
        PyMemoryError::new_err("there is no memory for the offsets of A; use a smaller matrix")
    })?;
    copy.extend_from_slice(offsets);
    Ok(copy)
}
