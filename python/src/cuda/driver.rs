//! What exchanging arrays asks of the driver: contexts, and the order of streams.

use std::ffi::CStr;
use std::ptr::{null, null_mut};

use pyo3::exceptions::{PyMemoryError, PyRuntimeError};
use pyo3::prelude::*;
use spblock::cuda::cust::sys::{
    self, CUcontext, CUdevice, CUevent, CUresult, CUstream, CUstreamCaptureStatus,
};

/// `CU_STREAM_LEGACY`, which the null handle names too.
const LEGACY: usize = 1;
const ORDERING: &str = "ordering two streams";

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
    let event = Event::new(gpu)?;
    // SAFETY: the caller vouches for the streams.
    unsafe { event.record(first).and_then(|()| event.hold_up(second)) }
}

/// Waits until `stream` has done its work.
///
/// # Safety
/// As for [`order_streams`].
#[pyfunction]
pub unsafe fn wait_for_stream(py: Python, gpu: u32, stream: usize) -> PyResult<()> {
    py.detach(|| {
        let _current = Current::enter(gpu)?;
        // SAFETY: the caller vouches for the stream.
        check(unsafe { sys::cuStreamSynchronize(stream as CUstream) }, "waiting for a stream")
    })
}

/// Whether the work of `stream` goes into a CUDA graph.
///
/// # Safety
/// As for [`order_streams`].
#[pyfunction]
pub unsafe fn is_capturing(gpu: u32, stream: usize) -> PyResult<bool> {
    // The legacy default stream cannot be captured, and asking about it fails while another is.
    if stream <= LEGACY {
        return Ok(false);
    }
    let none = CUstreamCaptureStatus::CU_STREAM_CAPTURE_STATUS_NONE;
    let (_current, mut status) = (Current::enter(gpu)?, none);
    // SAFETY: the pointer is to a live variable, and the caller vouches for the stream.
    let code = unsafe { sys::cuStreamIsCapturing(stream as CUstream, &mut status) };
    check(code, "asking about a stream").map(|()| status != none)
}

/// A point in the work of a stream, which outlasts the stream. At first it is one that has passed.
pub(super) struct Event {
    gpu: u32,
    handle: usize,
}

impl Event {
    pub fn new(gpu: u32) -> PyResult<Self> {
        let (_current, mut event) = (Current::enter(gpu)?, null_mut());
        let untimed = sys::CUevent_flags::CU_EVENT_DISABLE_TIMING as u32;
        // SAFETY: the pointer is to a live handle.
        check(unsafe { sys::cuEventCreate(&mut event, untimed) }, "making an event")?;
        Ok(Self { gpu, handle: event as usize })
    }

    /// Moves it to the end of the work that `stream` has now.
    ///
    /// # Safety
    /// As for [`order_streams`].
    pub unsafe fn record(&self, stream: usize) -> PyResult<()> {
        let _current = Current::enter(self.gpu)?;
        // SAFETY: the event is live, and the caller vouches for the stream.
        check(unsafe { sys::cuEventRecord(self.handle as CUevent, stream as CUstream) }, ORDERING)
    }

    /// Has the later work of `stream` wait for it.
    ///
    /// # Safety
    /// As for [`order_streams`].
    pub unsafe fn hold_up(&self, stream: usize) -> PyResult<()> {
        let (_current, event) = (Current::enter(self.gpu)?, self.handle as CUevent);
        // SAFETY: the event is live, and the caller vouches for the stream.
        check(unsafe { sys::cuStreamWaitEvent(stream as CUstream, event, 0) }, ORDERING)
    }
}

impl Drop for Event {
    fn drop(&mut self) {
        if let Ok(_current) = Current::enter(self.gpu) {
            // SAFETY: the handle is not used again. An event may be destroyed while it is awaited.
            unsafe { sys::cuEventDestroy_v2(self.handle as CUevent) };
        }
    }
}

pub(super) fn check(code: CUresult, doing: &str) -> PyResult<()> {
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
