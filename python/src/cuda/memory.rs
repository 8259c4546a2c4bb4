//! Device memory of our own, and the order of its uses.

use std::sync::Arc;

use numpy::ndarray::Ix1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use spblock::cuda::cust::sys::{self, CUstream, CUstreamCaptureMode};
use spblock_core::memory::Bytes;

use super::driver::{Current, Event, check, is_capturing};
use crate::arrays::Pinned;

/// A result or a workspace. The arrays that borrow it through DLPack keep it alive too.
#[pyclass(frozen, module = "spblock._native")]
pub struct DeviceMemory(pub(super) Arc<Allocation>);

pub(super) struct Allocation {
    pub gpu: u32,
    /// 0 if there are no bytes.
    pub address: u64,
    bytes: usize,
    /// A stream could be destroyed meanwhile, and its handle given to another.
    last_use: Event,
}

#[pymethods]
impl DeviceMemory {
    #[new]
    fn new(gpu: u32, bytes: usize) -> PyResult<Self> {
        let (_current, mut address) = (Current::enter(gpu)?, 0);
        let last_use = Event::new(gpu)?;
        if bytes > 0 {
            // SAFETY: the pointer is to a live integer.
            let code = despite_captures(|| unsafe { sys::cuMemAlloc_v2(&mut address, bytes) });
            check(code, &format!("allocating {}", Bytes(bytes as u128)))?;
        }
        Ok(Self(Arc::new(Allocation { gpu, address, bytes, last_use })))
    }

    #[getter]
    fn gpu(&self) -> u32 {
        self.0.gpu
    }

    #[getter]
    fn address(&self) -> u64 {
        self.0.address
    }

    #[getter]
    fn bytes(&self) -> usize {
        self.0.bytes
    }

    /// Takes the work that `stream` has now for the last use. A graph's work is not yet a use.
    ///
    /// # Safety
    /// The stream is a live one of this GPU, or one of the driver's handles for the default streams.
    unsafe fn note_use(&self, stream: usize) -> PyResult<()> {
        // SAFETY: the caller vouches for the stream.
        unsafe {
            if is_capturing(self.0.gpu, stream)? { Ok(()) } else { self.0.last_use.record(stream) }
        }
    }

    /// Has the later work of `stream` wait for the last use, which a graph's work cannot.
    ///
    /// # Safety
    /// As for [`Self::note_use`].
    unsafe fn order_before(&self, stream: usize) -> PyResult<()> {
        // SAFETY: the caller vouches for the stream.
        unsafe {
            if is_capturing(self.0.gpu, stream)? { Ok(()) } else { self.0.last_use.hold_up(stream) }
        }
    }

    /// Enqueues a copy of so many bytes as this has, from `source`.
    ///
    /// # Safety
    /// They are at that address of this GPU until the live `stream` has done the work.
    unsafe fn fill(&self, source: u64, stream: usize) -> PyResult<()> {
        let Allocation { gpu, address, bytes, .. } = *self.0;
        let _current = Current::enter(gpu)?;
        // SAFETY: the caller vouches for the source and the stream.
        let copy =
            || unsafe { sys::cuMemcpyDtoDAsync_v2(address, source, bytes, stream as CUstream) };
        if bytes == 0 { Ok(()) } else { check(copy(), "copying values") }
    }

    /// Waits for all work on the GPU, and copies the memory to `host`.
    fn download(&self, host: &Bound<PyAny>) -> PyResult<()> {
        let mut pinned = Pinned::<u8, Ix1>::writable(host)?;
        let (to, from) = (pinned.slice_mut()?, self.0.address);
        // SAFETY: both sides have so many bytes.
        self.copy(host.py(), to.len(), |bytes| unsafe {
            sys::cuMemcpyDtoH_v2(to.as_mut_ptr().cast(), from, bytes)
        })
    }

    /// Waits for all work on the GPU, and copies `host` to the memory.
    fn upload(&self, host: &Bound<PyAny>) -> PyResult<()> {
        let pinned = Pinned::<u8, Ix1>::of(host)?;
        let (to, from) = (self.0.address, pinned.slice()?);
        // SAFETY: both sides have so many bytes.
        self.copy(host.py(), from.len(), |bytes| unsafe {
            sys::cuMemcpyHtoD_v2(to, from.as_ptr().cast(), bytes)
        })
    }
}

impl DeviceMemory {
    /// Calls `copy` with the GPU idle, if the memory has so many `bytes` and they are any.
    fn copy(
        &self,
        py: Python,
        bytes: usize,
        copy: impl FnOnce(usize) -> sys::CUresult + Send,
    ) -> PyResult<()> {
        if bytes != self.0.bytes {
            return Err(PyValueError::new_err("the sizes of the two arrays differ"));
        }
        py.detach(|| {
            let (_current, doing) = (Current::enter(self.0.gpu)?, "copying to or from the host");
            // SAFETY: the call has no arguments.
            let wait = || check(unsafe { sys::cuCtxSynchronize() }, doing);
            wait()?;
            // A copy to the device returns before it has arrived.
            if bytes == 0 { Ok(()) } else { check(copy(bytes), doing).and_then(|()| wait()) }
        })
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        if let (true, Ok(_current)) = (self.bytes > 0, Current::enter(self.gpu)) {
            // SAFETY: nothing refers to the memory any more, and freeing waits for the work on it.
            despite_captures(|| unsafe { sys::cuMemFree_v2(self.address) });
        }
    }
}

/// Allocating or freeing would spoil a capture that is under way, unless the thread says that it
/// knows that no graph will repeat it.
fn despite_captures<R>(call: impl FnOnce() -> R) -> R {
    let mut mode = CUstreamCaptureMode::CU_STREAM_CAPTURE_MODE_RELAXED;
    // SAFETY: the pointer is to a live mode, and the second call puts back what the first has found.
    let mut exchange = || unsafe { sys::cuThreadExchangeStreamCaptureMode(&mut mode) };
    exchange();
    let outcome = call();
    exchange();
    outcome
}
