//! The library's `Operator`, for any type of B and C, and its calls on host arrays.

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use numpy::ndarray::Ix1;
use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;
use spblock::half::{bf16, f16};
use spblock::{Choice, Plan, PlanOptions};

use crate::arrays::{Input, Number, Output, Pinned};
use crate::errors::{Raise, warning};
use crate::interrupt::{self, Interrupt};
use crate::options;
use crate::threads::Threads;
use crate::unplanned::Positions;

/// What one new value costs, in multiply-adds.
const VALUE_WORK: usize = 16;
/// The bytes of values that one thread compares at a time.
const COMPARED: usize = 1 << 17;

/// In each method `torch` is torch's thread count if its operators call, and `None` otherwise.
#[pyclass(frozen, module = "spblock._native")]
pub struct Operator {
    pub typed: Typed,
    /// The GPU's number, if one was asked for.
    pub gpu: Option<u32>,
    entries: usize,
    choice: Choice,
    interrupt: Interrupt,
}

pub enum Typed {
    F32(Locked<f32>),
    F64(Locked<f64>),
    F16(Locked<f16>),
    Bf16(Locked<bf16>),
}

/// Evaluates `$body` with `$locked` as the [`Locked`] that a [`Typed`] holds.
macro_rules! with_type {
    ($typed:expr, $locked:ident => $body:expr) => {
        match &$typed {
            Typed::F32($locked) => $body,
            Typed::F64($locked) => $body,
            Typed::F16($locked) => $body,
            Typed::Bf16($locked) => $body,
        }
    };
}
#[cfg(target_os = "linux")]
pub(crate) use with_type;

/// Products share it, and new values wait for them. Nobody waits for the GIL while holding it.
pub struct Locked<T: Number>(RwLock<spblock::Operator<T>>);

/// The row, the column and the value of each entry.
type Entries<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>, Bound<'py, PyAny>);

#[pymethods]
impl Operator {
    #[new]
    fn new(
        storage: &str,
        shape: (usize, usize),
        entries: Entries,
        keywords: &Bound<PyDict>,
        gpu: Option<u32>,
        torch: Option<usize>,
    ) -> PyResult<Self> {
        let interrupt = Interrupt::default();
        let options = options::plan(keywords, &interrupt)?;
        let order = Order { shape, options, interrupt: &interrupt, gpu, torch };
        let typed = match storage {
            "float32" => Typed::F32(order.plan(&entries)?),
            "float64" => Typed::F64(order.plan(&entries)?),
            "float16" => Typed::F16(order.plan(&entries)?),
            "bfloat16" => Typed::Bf16(order.plan(&entries)?),
            _ => return Err(PyValueError::new_err(format!("there is no plan for {storage}"))),
        };
        Ok(Self {
            choice: with_type!(typed, locked => locked.read().plan().choice().clone()),
            entries: entries.2.len()?,
            typed,
            gpu,
            interrupt,
        })
    }

    fn choice<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (choice, fields) = (&self.choice, PyDict::new(py));
        fields.set_item("device", choice.device.to_string())?;
        fields.set_item("device_name", &choice.device_name)?;
        fields.set_item("emulated", choice.emulated)?;
        fields.set_item("format", choice.format.to_string())?;
        fields.set_item("precision", choice.precision.to_string())?;
        fields.set_item("kernel", &choice.kernel)?;
        fields.set_item("blocking", &choice.blocking)?;
        fields.set_item("reason", &choice.reason)?;
        fields.set_item("not_tuned", &choice.not_tuned)?;
        Ok(fields)
    }

    /// The first transposed product would do this too, but could not be interrupted.
    fn plan_transpose(&self, py: Python) -> PyResult<()> {
        let plan = || with_type!(self.typed, locked => locked.read().transposed().map(drop));
        self.interrupt.run(py, None, || on_gpu(self.gpu, || plan().raise()))
    }

    fn positions<'py>(&self, py: Python<'py>) -> PyResult<Positions<'py>> {
        let list = || with_type!(self.typed, locked => locked.read().positions());
        let (rows, columns) = py.detach(list).raise()?;
        Ok((rows.into_pyarray(py), columns.into_pyarray(py)))
    }

    fn values<'py>(&self, py: Python<'py>) -> Bound<'py, PyAny> {
        with_type!(self.typed, locked => {
            py.detach(|| locked.read().values().to_vec()).into_pyarray(py).into_any()
        })
    }

    /// Whether the host has these very values. Asking takes a fraction of the time of setting them.
    fn holds(&self, values: &Bound<PyAny>, torch: Option<usize>) -> PyResult<bool> {
        let threads = Threads::choose(values.py(), torch, self.entries * VALUE_WORK / 4);
        with_type!(self.typed, locked => locked.holds(values, &threads))
    }

    fn set_values(&self, values: &Bound<PyAny>, torch: Option<usize>) -> PyResult<()> {
        let threads = Threads::choose(values.py(), torch, self.entries * VALUE_WORK);
        with_type!(self.typed, locked => locked.set_values(values, &threads))
    }

    /// Sets `c` to A·B or Aᵀ·B, and tells if that is out of range.
    fn multiply(
        &self,
        transposed: bool,
        b: &Bound<PyAny>,
        c: &Bound<PyAny>,
        torch: Option<usize>,
    ) -> PyResult<Option<&'static str>> {
        let effort = self.effort(c, torch)?;
        with_type!(self.typed, locked => locked.multiply(transposed, b, c, effort))
    }

    fn sddmm(
        &self,
        x: &Bound<PyAny>,
        y: &Bound<PyAny>,
        dots: &Bound<PyAny>,
        torch: Option<usize>,
    ) -> PyResult<()> {
        let effort = self.effort(x, torch)?;
        with_type!(self.typed, locked => locked.sddmm(x, y, dots, effort))
    }
}

impl Operator {
    /// The multiply-adds and the threads for a pass over the entries and over `dense`, which has a
    /// row for each of A's.
    fn effort(&self, dense: &Bound<PyAny>, torch: Option<usize>) -> PyResult<(usize, Threads)> {
        let shape = dense.cast::<numpy::PyUntypedArray>()?.shape();
        let (rows, n) = shape.first().zip(shape.last()).unwrap_or((&0, &0));
        let work = (self.entries + rows).saturating_mul(*n.max(&8));
        Ok((work, Threads::choose(dense.py(), torch, work)))
    }
}

/// What is asked of a new operator, apart from its entries.
struct Order<'a> {
    shape: (usize, usize),
    options: PlanOptions,
    interrupt: &'a Interrupt,
    gpu: Option<u32>,
    torch: Option<usize>,
}

impl Order<'_> {
    fn plan<T: Number>(&self, (rows, columns, values): &Entries) -> PyResult<Locked<T>> {
        let py = values.py();
        let (rows, columns) = (Pinned::<i32, Ix1>::of(rows)?, Pinned::<i32, Ix1>::of(columns)?);
        let values = Pinned::<T::Sum, Ix1>::of(values)?;
        let (rows, columns, values) = (rows.slice()?, columns.slice()?, values.slice()?);
        if rows.len() != values.len() || columns.len() != values.len() {
            return Err(PyValueError::new_err("each entry needs a row, a column and a value"));
        }
        let entries = (0..values.len()).map(|at| (rows[at], columns[at], values[at]));
        let plan = || spblock::Operator::from_entries(self.shape, entries, &self.options);
        let operator =
            self.interrupt.run(py, self.torch, || on_gpu(self.gpu, || plan().raise()))?;
        Ok(Locked(RwLock::new(operator)))
    }
}

impl<T: Number> Locked<T> {
    pub fn read(&self) -> RwLockReadGuard<'_, spblock::Operator<T>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, spblock::Operator<T>> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    fn holds(&self, values: &Bound<PyAny>, threads: &Threads) -> PyResult<bool> {
        let (py, values) = (values.py(), Pinned::<T::Sum, Ix1>::of(values)?);
        let given: &[u8] = bytemuck::cast_slice(values.slice()?);
        Ok(py.detach(|| {
            let operator = &*self.read();
            let own: &[u8] = bytemuck::cast_slice(operator.values());
            match own.len() {
                bytes if bytes <= COMPARED || bytes != given.len() => own == given,
                _ => threads.run(|| own.par_chunks(COMPARED).eq(given.par_chunks(COMPARED))),
            }
        }))
    }

    fn set_values(&self, values: &Bound<PyAny>, threads: &Threads) -> PyResult<()> {
        let (py, values) = (values.py(), Pinned::<T::Sum, Ix1>::of(values)?);
        let values = values.slice()?;
        py.detach(|| {
            let operator = &mut *self.write();
            threads.run(|| operator.set_values(values)).raise()
        })
    }

    fn multiply(
        &self,
        transposed: bool,
        b: &Bound<PyAny>,
        c: &Bound<PyAny>,
        (work, threads): (usize, Threads),
    ) -> PyResult<Option<&'static str>> {
        let (py, b, mut c) = (b.py(), Input::of(b)?, Output::of(c)?);
        let (b, c) = (b.view(), c.view());
        warning(interrupt::product(py, work, |stop| {
            let a = &*self.read();
            threads.multiply(stop, || side(a, transposed)?.multiply_into(T::one(), b, T::zero(), c))
        })?)
    }

    fn sddmm(
        &self,
        x: &Bound<PyAny>,
        y: &Bound<PyAny>,
        dots: &Bound<PyAny>,
        (work, threads): (usize, Threads),
    ) -> PyResult<()> {
        let (py, x, y) = (x.py(), Input::of(x)?, Input::of(y)?);
        let mut dots = Pinned::<T::Sum, Ix1>::writable(dots)?;
        let (x, y, dots) = (x.view(), y.view(), dots.slice_mut()?);
        interrupt::product(py, work, |stop| {
            let operator = &*self.read();
            threads.multiply(stop, || operator.sddmm_into(x, y, dots)).raise()
        })?
    }
}

/// The plan of A, or of its transpose.
pub fn side<T: Number>(a: &spblock::Operator<T>, transposed: bool) -> spblock::Result<&Plan<T>> {
    if transposed { a.transposed() } else { Ok(a.plan()) }
}

/// Calls `work` with that GPU as the thread's current one, which is where plans are made.
fn on_gpu<R>(gpu: Option<u32>, work: impl FnOnce() -> PyResult<R>) -> PyResult<R> {
    #[cfg(target_os = "linux")]
    let _current = gpu.map(crate::cuda::Current::enter).transpose()?;
    #[cfg(not(target_os = "linux"))]
    let _ = gpu;
    work()
}
