//! DLPack's capsules, in the form with a version (1.x) and in the older one without.

use std::ffi::{CStr, c_void};
use std::ptr::null_mut;
use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::ffi;
use pyo3::prelude::*;

use super::memory::{Allocation, DeviceMemory};

/// `kDLCUDA`.
const CUDA: i32 = 2;
/// `DLPACK_FLAG_BITMASK_READ_ONLY`.
const READ_ONLY: u64 = 1;

/// The code of a type's kind, and its bits.
type Type = (u8, u8);

/// `DLTensor`.
#[repr(C)]
struct Tensor {
    data: *mut c_void,
    device_type: i32,
    device_id: i32,
    dimensions: i32,
    code: u8,
    bits: u8,
    lanes: u16,
    shape: *const i64,
    /// In entries. Null for a row-major array with no gaps.
    strides: *const i64,
    byte_offset: u64,
}

/// `DLManagedTensor`.
#[repr(C)]
struct Unversioned {
    tensor: Tensor,
    context: *mut c_void,
    deleter: unsafe extern "C" fn(*mut c_void),
}

/// `DLManagedTensorVersioned`.
#[repr(C)]
struct Versioned {
    version: [u32; 2],
    context: *mut c_void,
    deleter: unsafe extern "C" fn(*mut c_void),
    flags: u64,
    tensor: Tensor,
}

/// One of the two forms.
trait Managed {
    /// The name of its capsule, until a consumer takes it over.
    const NAME: &CStr;
}

impl Managed for Unversioned {
    const NAME: &CStr = c"dltensor";
}

impl Managed for Versioned {
    const NAME: &CStr = c"dltensor_versioned";
}

/// What we lend, with all that it points to. The consumer sees the first field.
#[repr(C)]
struct Loan<M> {
    managed: M,
    _shape_and_strides: Vec<i64>,
    _memory: Arc<Allocation>,
}

/// The address, the type, the shape, the strides if there are any, and whether it is read-only.
type Description = (u64, Type, Vec<i64>, Option<Vec<i64>>, bool);

/// Describes the array in a capsule, which stays its owner and must be kept while it is used.
#[pyfunction]
pub fn from_dlpack(capsule: &Bound<PyAny>) -> PyResult<Description> {
    let refuse = || PyValueError::new_err("`__dlpack__` gave no unused capsule of DLPack 0 or 1");
    // SAFETY: by the protocol, a capsule of such a name points to such a structure. Its version
    // is read before any field whose place depends on that.
    unsafe {
        let (tensor, flags) = if let Some(managed) = content::<Versioned>(capsule.as_ptr()) {
            if (*managed).version[0] != 1 {
                return Err(refuse());
            }
            (&(*managed).tensor, (*managed).flags)
        } else {
            (&(*content::<Unversioned>(capsule.as_ptr()).ok_or_else(refuse)?).tensor, 0)
        };
        let list = |start: *const i64| {
            (0..tensor.dimensions as isize).map(|at| *start.offset(at)).collect()
        };
        let strides = (!tensor.strides.is_null()).then(|| list(tensor.strides));
        // An entry of several lanes is no type of ours, and nor is one of 0 bits.
        let bits = if tensor.lanes == 1 { tensor.bits } else { 0 };
        let address = (tensor.data as u64).wrapping_add(tensor.byte_offset);
        Ok((address, (tensor.code, bits), list(tensor.shape), strides, flags & READ_ONLY != 0))
    }
}

/// A capsule of `memory` as a row-major array with no gaps.
#[pyfunction]
pub fn to_dlpack<'py>(
    py: Python<'py>,
    memory: &DeviceMemory,
    dtype: Type,
    shape: Vec<i64>,
    versioned: bool,
) -> PyResult<Bound<'py, PyAny>> {
    let strides = (1..=shape.len()).map(|next| shape[next..].iter().product());
    let numbers: Vec<i64> = shape.iter().copied().chain(strides).collect();
    let tensor = Tensor {
        data: memory.0.address as *mut c_void,
        device_type: CUDA,
        device_id: memory.0.gpu.cast_signed(),
        dimensions: shape.len() as i32,
        code: dtype.0,
        bits: dtype.1,
        lanes: 1,
        shape: numbers.as_ptr(),
        strides: numbers[shape.len()..].as_ptr(),
        byte_offset: 0,
    };
    let context = null_mut();
    if versioned {
        let deleter = delete::<Versioned>;
        lend(py, Versioned { version: [1, 0], context, deleter, flags: 0, tensor }, numbers, memory)
    } else {
        lend(py, Unversioned { tensor, context, deleter: delete::<Unversioned> }, numbers, memory)
    }
}

fn lend<'py, M: Managed>(
    py: Python<'py>,
    managed: M,
    numbers: Vec<i64>,
    memory: &DeviceMemory,
) -> PyResult<Bound<'py, PyAny>> {
    let loan = Box::new(Loan { managed, _shape_and_strides: numbers, _memory: memory.0.clone() });
    let loan = Box::into_raw(loan).cast();
    // SAFETY: the name is static. The loan is deleted once: by the consumer, by the capsule if
    // there was none, or here if there is no capsule.
    unsafe {
        let capsule = ffi::PyCapsule_New(loan, M::NAME.as_ptr(), Some(delete_if_unused::<M>));
        Bound::from_owned_ptr_or_err(py, capsule).inspect_err(|_| delete::<M>(loan))
    }
}

/// # Safety
/// `object` is a live Python object, and the GIL is held.
unsafe fn content<M: Managed>(object: *mut ffi::PyObject) -> Option<*mut M> {
    // SAFETY: the caller's. The first call takes any object, and vouches for the second.
    unsafe {
        let is_one = ffi::PyCapsule_IsValid(object, M::NAME.as_ptr()) != 0;
        is_one.then(|| ffi::PyCapsule_GetPointer(object, M::NAME.as_ptr()).cast())
    }
}

/// # Safety
/// `loan` comes from `lend`, and is not used again.
unsafe extern "C" fn delete<M>(loan: *mut c_void) {
    // SAFETY: the caller's.
    drop(unsafe { Box::from_raw(loan.cast::<Loan<M>>()) });
}

/// # Safety
/// Python calls it once, with a capsule from `lend`.
unsafe extern "C" fn delete_if_unused<M: Managed>(capsule: *mut ffi::PyObject) {
    // SAFETY: a consumer that has taken the loan over has renamed the capsule.
    unsafe { content::<M>(capsule).into_iter().for_each(|loan| delete::<M>(loan.cast())) }
}
