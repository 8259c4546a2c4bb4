//! The calls on arrays that are on a GPU already.
//!
//! They take bare addresses, which the package has from the arrays' owners, and only enqueue work.

mod dlpack;
mod driver;
mod memory;

use pyo3::prelude::*;
use spblock::cuda::cust::sys::CUstream;
use spblock_cuda::workspace::{lent, lent_bytes};

pub use self::driver::Current;
use crate::arrays::Number;
use crate::errors::Raise;
use crate::operator::{Locked, Operator, Typed, side, with_type};

/// A row-major matrix: its address, and the entries from the start of one row to that of the next.
type Rows = (u64, usize);

/// Whether the product is transposed, the columns of B, and the stream.
type Purpose = (bool, usize, usize);

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<memory::DeviceMemory>()?;
    module.add_function(wrap_pyfunction!(dlpack::from_dlpack, module)?)?;
    module.add_function(wrap_pyfunction!(dlpack::to_dlpack, module)?)?;
    module.add_function(wrap_pyfunction!(driver::current_gpu, module)?)?;
    module.add_function(wrap_pyfunction!(driver::gpu_of, module)?)?;
    module.add_function(wrap_pyfunction!(driver::is_capturing, module)?)?;
    module.add_function(wrap_pyfunction!(driver::order_streams, module)?)?;
    module.add_function(wrap_pyfunction!(driver::wait_for_stream, module)?)?;
    module.add_function(wrap_pyfunction!(workspace_bytes, module)?)?;
    module.add_function(wrap_pyfunction!(multiply_on_gpu, module)?)?;
    module.add_function(wrap_pyfunction!(sddmm_on_gpu, module)?)?;
    module.add_function(wrap_pyfunction!(set_values_on_gpu, module)?)
}

/// The size of the workspace that [`multiply_on_gpu`] needs for a B of `n` columns.
#[pyfunction]
fn workspace_bytes(py: Python, operator: &Operator, transposed: bool, n: usize) -> PyResult<usize> {
    py.detach(
        || with_type!(operator.typed, a => lent_bytes(side(&a.read(), transposed)?.resident()?, n)),
    )
    .raise()
}

/// Enqueues C = A·B, or Aᵀ·B. The `workspace` is an address and a size, and may hold anything.
///
/// # Safety
/// As for `Plan::multiply_raw`, and nothing outside the stream's order uses the workspace.
#[pyfunction]
unsafe fn multiply_on_gpu(
    py: Python,
    operator: &Operator,
    purpose: Purpose,
    b: Rows,
    c: Rows,
    workspace: (u64, usize),
) -> PyResult<()> {
    // SAFETY: the contract is the same.
    py.detach(|| with_type!(operator.typed, a => unsafe { multiply(a, purpose, b, c, workspace) }))
        .raise()
}

/// # Safety
/// As for [`multiply_on_gpu`].
unsafe fn multiply<T: Number>(
    a: &Locked<T>,
    (transposed, n, stream): Purpose,
    b: Rows,
    c: Rows,
    workspace: (u64, usize),
) -> spblock::Result<()> {
    let (a, stream) = (a.read(), stream as CUstream);
    let plan = side(&a, transposed)?;
    // SAFETY: the caller vouches for the memory and the stream.
    unsafe {
        let workspace = &mut lent(plan.resident()?, n, workspace, stream)?;
        plan.multiply_raw(T::one(), b, T::zero(), c, workspace, stream)
    }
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
