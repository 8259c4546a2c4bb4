//! The calls on arrays that are on a GPU already.
//!
//! They take bare addresses, which the package has from the arrays' owners, and only enqueue work.

mod dlpack;
mod driver;

use std::sync::{Mutex, PoisonError};
use std::thread::{self, ThreadId};

use pyo3::prelude::*;
use spblock::cuda::Workspace;
use spblock::cuda::cust::sys::CUstream;

pub use self::driver::Current;
use crate::arrays::Number;
use crate::errors::Raise;
use crate::operator::{Locked, Operator, Typed, side, with_type};

/// The most workspaces that an operator keeps.
const KEPT: usize = 16;

/// `CU_STREAM_PER_THREAD`: one handle, which is another stream on each thread.
const PER_THREAD: usize = 2;

/// A row-major matrix: its address, and the entries from the start of one row to that of the next.
type Rows = (u64, usize);

/// Whether the product is transposed, the columns of B, and the stream. Products on one stream
/// follow each other, so they can share a workspace.
type Purpose = (bool, usize, usize);

/// What a workspace is kept for, and for which thread if the stream depends on that.
type Key = (Purpose, Option<ThreadId>);

/// An operator's workspaces, with the one last used at the end.
#[derive(Default)]
pub struct Workspaces(Mutex<Vec<(Key, Workspace)>>);

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<driver::DeviceMemory>()?;
    module.add_function(wrap_pyfunction!(dlpack::from_dlpack, module)?)?;
    module.add_function(wrap_pyfunction!(dlpack::to_dlpack, module)?)?;
    module.add_function(wrap_pyfunction!(driver::current_gpu, module)?)?;
    module.add_function(wrap_pyfunction!(driver::gpu_of, module)?)?;
    module.add_function(wrap_pyfunction!(driver::order_streams, module)?)?;
    module.add_function(wrap_pyfunction!(multiply_on_gpu, module)?)?;
    module.add_function(wrap_pyfunction!(sddmm_on_gpu, module)?)?;
    module.add_function(wrap_pyfunction!(set_values_on_gpu, module)?)
}

/// Enqueues C = A·B, or Aᵀ·B.
///
/// # Safety
/// As for `Plan::multiply_raw`.
#[pyfunction]
unsafe fn multiply_on_gpu(
    py: Python,
    operator: &Operator,
    purpose: Purpose,
    b: Rows,
    c: Rows,
) -> PyResult<()> {
    let workspaces = &operator.workspaces;
    // SAFETY: the contract is the same.
    py.detach(|| with_type!(operator.typed, a => unsafe { workspaces.multiply(a, purpose, b, c) }))
        .raise()
}

/// Enqueues X·Yᵀ at the entries, for an X and a Y of `n` columns.
///
/// # Safety
/// As for `Operator::sddmm_raw`.
#[pyfunction]
unsafe fn sddmm_on_gpu(
    py: Python,
    operator: &Operator,
    x: Rows,
    y: Rows,
    n: usize,
    dots: u64,
    stream: usize,
) -> PyResult<()> {
    py.detach(|| {
        // SAFETY: the contract is the same.
        with_type!(operator.typed, a => unsafe { a.read().sddmm_raw(x, y, n, dots, stream as CUstream) })
    })
    .raise()
}

/// Enqueues the taking of new values.
///
/// # Safety
/// As for `Operator::set_values_raw`.
#[pyfunction]
unsafe fn set_values_on_gpu(
    py: Python,
    operator: &Operator,
    values: u64,
    stream: usize,
) -> PyResult<()> {
    py.detach(|| {
        // SAFETY: the contract is the same.
        with_type!(operator.typed, a => unsafe { a.write().set_values_raw(values, stream as CUstream) })
    })
    .raise()
}

impl Workspaces {
    /// # Safety
    /// As for `Plan::multiply_raw`, apart from the workspace.
    unsafe fn multiply<T: Number>(
        &self,
        a: &Locked<T>,
        purpose @ (transposed, n, stream): Purpose,
        b: Rows,
        c: Rows,
    ) -> spblock::Result<()> {
        let a = a.read();
        let plan = side(&a, transposed)?;
        let key = (purpose, (stream == PER_THREAD).then(|| thread::current().id()));
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = match kept.iter().position(|(other, _)| *other == key) {
            Some(place) => kept.remove(place),
            None => (key, plan.workspace(n)?),
        };
        if kept.len() == KEPT {
            kept.remove(0);
        }
        let (_, workspace) = kept.push_mut(entry);
        // SAFETY: only this stream uses the workspace, and freeing device memory waits for the work
        // on it. The caller vouches for the rest.
        unsafe { plan.multiply_raw(T::one(), b, T::zero(), c, workspace, stream as CUstream) }
    }
}
