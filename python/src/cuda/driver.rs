//! What exchanging arrays asks of the driver: contexts, the order of streams, and memory.

use std::ffi::CStr;
use std::ptr::{null, null_mut};
use std::sync::Arc;

use numpy::PyReadwriteArray1;
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use spblock::cuda::cust::sys::{self, CUcontext, CUdevice, CUresult, CUstream};

/// While it lives, a GPU's primary context is current on this thread.
pub struct Current {
    device: CUdevice,
    before: CUcontext,
}

impl Current {
    pub fn enter(gpu: u32) -> PyResult<Self> {
        let (mut device, mut context, mut before) = (0, null_mut(), null_mut());
        let doing = format!("opening GPU {gpu}");
        // SAFETY: the pointers are to live variables, and the handles come from the driver.
        unsafe {
            check(sys::cuInit(0), &doing)?;
            check(sys::cuDeviceGet(&mut device, gpu.cast_signed()), &doing)?;
            check(sys::cuCtxGetCurrent(&mut before), &doing)?;
            check(sys::cuDevicePrimaryCtxRetain(&mut context, device), &doing)?;
            let current = Self { device, before };
            check(sys::cuCtxSetCurrent(context), &doing).map(|()| current)
        }
    }
}

impl Drop for Current {
    fn drop(&mut self) {
        // SAFETY: `enter` has retained the context, and found `before` null or current here.
        unsafe {
            sys::cuCtxSetCurrent(self.before);
            sys::cuDevicePrimaryCtxRelease_v2(self.device);
        }
    }
}

/// The GPU of this thread's current context, if it has one.
#[pyfunction]
pub fn current_gpu() -> Option<i32> {
    let mut device = 0;
    // SAFETY: the pointer is to a live integer.
    (unsafe { sys::cuCtxGetDevice(&mut device) } == CUresult::CUDA_SUCCESS).then_some(device)
}

/// The GPU whose memory holds `address`, if the driver knows of any.
#[pyfunction]
pub fn gpu_of(address: u64) -> Option<i32> {
    let (mut gpu, ordinal) = (0, sys::CUpointer_attribute::CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL);
    // SAFETY: this attribute is an integer, and any address may be asked about.
    let code = unsafe { sys::cuPointerGetAttribute((&raw mut gpu).cast(), ordinal, address) };
    (code == CUresult::CUDA_SUCCESS).then_some(gpu)
}

/// Has the later work of the stream `second` wait for the work that `first` has now.
///
/// # Safety
/// Both are live streams of that GPU, or the driver's handles for the default streams.
#[pyfunction]
pub unsafe fn order_streams(gpu: u32, first: usize, second: usize) -> PyResult<()> {
    let (_current, mut event, doing) = (Current::enter(gpu)?, null_mut(), "ordering two streams");
    let untimed = sys::CUevent_flags::CU_EVENT_DISABLE_TIMING as u32;
    // SAFETY: the caller vouches for the streams. An event may be destroyed while it is awaited.
    unsafe {
        check(sys::cuEventCreate(&mut event, untimed), doing)?;
        let ordered = check(sys::cuEventRecord(event, first as CUstream), doing)
            .and_then(|()| check(sys::cuStreamWaitEvent(second as CUstream, event, 0), doing));
        sys::cuEventDestroy_v2(event);
        ordered
    }
}

/// The memory of a result, which the arrays that borrow it through DLPack keep alive too.
#[pyclass(frozen, module = "spblock._native")]
pub struct DeviceMemory(pub(super) Arc<Allocation>);

pub(super) struct Allocation {
    pub gpu: u32,
    /// 0 if there are no bytes.
    pub address: u64,
    bytes: usize,
}

#[pymethods]
impl DeviceMemory {
    #[new]
    fn new(gpu: u32, bytes: usize) -> PyResult<Self> {
        let (_current, mut address) = (Current::enter(gpu)?, 0);
        if bytes > 0 {
            // SAFETY: the pointer is to a live integer.
            let code = unsafe { sys::cuMemAlloc_v2(&mut address, bytes) };
            check(
                code,
                &format!("allocating {} for a result", spblock_core::memory::Bytes(bytes as u128)),
            )?;
        }
        Ok(Self(Arc::new(Allocation { gpu, address, bytes })))
    }

    #[getter]
    fn address(&self) -> u64 {
        self.0.address
    }

    /// Enqueues a copy of so many bytes as this has, from `source`.
    ///
    /// # Safety
    /// They are at that address of this GPU until the live `stream` has done the work.
    unsafe fn fill(&self, source: u64, stream: usize) -> PyResult<()> {
        let Allocation { gpu, address, bytes } = *self.0;
        let _current = Current::enter(gpu)?;
        // SAFETY: the caller vouches for the source and the stream.
        let copy =
            || unsafe { sys::cuMemcpyDtoDAsync_v2(address, source, bytes, stream as CUstream) };
        if bytes == 0 { Ok(()) } else { check(copy(), "copying values") }
    }

    /// Waits for all work on the GPU, and copies the memory to `host`.
    fn download(&self, py: Python, mut host: PyReadwriteArray1<u8>) -> PyResult<()> {
        let (Allocation { gpu, address, bytes }, host) = (&*self.0, host.as_slice_mut()?);
        if host.len() != *bytes {
            return Err(PyValueError::new_err("the sizes of the two arrays differ"));
        }
        py.detach(|| {
            let (_current, doing) = (Current::enter(*gpu)?, "copying a result to the host");
            // SAFETY: both sides have so many bytes.
            unsafe {
                check(sys::cuCtxSynchronize(), doing)?;
                match bytes {
                    0 => Ok(()),
                    _ => check(
                        sys::cuMemcpyDtoH_v2(host.as_mut_ptr().cast(), *address, *bytes),
                        doing,
                    ),
                }
            }
        })
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        if let (true, Ok(_current)) = (self.bytes > 0, Current::enter(self.gpu)) {
            // SAFETY: nothing refers to the memory any more, and freeing waits for the work on it.
            unsafe { sys::cuMemFree_v2(self.address) };
        }
    }
}

fn check(code: CUresult, doing: &str) -> PyResult<()> {
    if code == CUresult::CUDA_SUCCESS {
        return Ok(());
    }
    let mut text = null();
    // SAFETY: the driver leaves the pointer null, or sets it to a string that lasts.
    let cause = unsafe {
        sys::cuGetErrorString(code, &mut text);
        if text.is_null() { c"an unknown error" } else { CStr::from_ptr(text) }
    };
    let message = format!("the GPU's driver failed while {doing}: {}", cause.to_string_lossy());
    Err(match code {
        CUresult::CUDA_ERROR_OUT_OF_MEMORY => PyMemoryError::new_err(message),
        _ => PyRuntimeError::new_err(message),
    })
}
