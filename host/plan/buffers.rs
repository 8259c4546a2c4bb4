//! Products of matrices that are already on the device.

use std::any::Any;

use cust::memory::{DeviceCopy, DeviceSlice};
use cust::stream::Stream;
use cust::sys::CUstream;
use spblock_core::{Element, Error, ErrorKind, Result};
use spblock_cuda::buffers::{Checked, Given};
use spblock_cuda::engine::Cuda;
use spblock_cuda::{Resident, Workspace};

use crate::Plan;

impl<T: Element> Plan<T> {
    /// Allocates what [`Plan::multiply_on_device`] needs for a B of `n` columns.
    ///
    /// It outlasts [`Plan::update_values`], unless stored zeros become nonzeros or the reverse.
    /// Fails if the plan is not on a GPU, or if the device's memory does not suffice.
    pub fn workspace(&self, n: usize) -> Result<Workspace> {
        Workspace::new(self.resident()?, n)
    }

    /// Enqueues C = αAB + βC on `stream`, without allocating or waiting. With β = 0, C is never
    /// read. It is one launch, or two where B is converted, and a CUDA graph can capture it.
    ///
    /// `b` and `c` are row-major matrices with as many columns as `workspace` was made for, each
    /// with its leading dimension: the entries from the start of one row to that of the next.
    /// Rows that start at multiples of 16 bytes are the fastest.
    ///
    /// Fails, with nothing enqueued, if a buffer is too short, if the two overlap, or if the
    /// workspace is another plan's. It cannot see values, so unlike [`Plan::multiply_into`]:
    ///
    /// - on tensor cores, padded zeros spread a NaN or infinity in B to other rows of C;
    /// - a result too large for `T` is an infinity, not an error;
    /// - only [`Workspace::check`] tells of a B that is out of the precision's range;
    /// - a B that tensor cores read as it is must keep to the limits in `spblock::cuda`.
    ///
    /// # Safety
    /// - `b`, `c` and `stream` belong to the primary context of the plan's device, which is the
    ///   one that [`cust::context::Context::new`] gives.
    /// - Until the stream has done the work, `b`, `c`, `workspace` and the plan are not dropped,
    ///   and the plan's values are not updated.
    /// - Until then, nothing outside the stream's order writes `b`, or uses `c` or `workspace`.
    /// - `b` has been written, and `c` too unless β = 0.
    pub unsafe fn multiply_on_device(
        &self,
        alpha: T,
        b: (&DeviceSlice<T>, usize),
        beta: T,
        c: (&mut DeviceSlice<T>, usize),
        workspace: &mut Workspace,
        stream: &Stream,
    ) -> Result<()>
    where
        T: DeviceCopy,
    {
        let given = |buffer: &DeviceSlice<T>, leading| Given {
            address: buffer.as_device_ptr().as_raw(),
            leading,
            length: Some(buffer.len()),
        };
        let product = self.check(alpha, given(b.0, b.1), beta, given(c.0, c.1), workspace)?;
        // SAFETY: the caller vouches for the same, and the buffers' lengths have been checked.
        unsafe { product.enqueue(true, stream.as_inner()) }
    }

    /// As [`Plan::multiply_on_device`], for memory and a stream that another library owns, and for
    /// any [`Element`]. Each matrix is its device address and its leading dimension. Once the work
    /// is done, [`Workspace::check_finished`] tells of a B that was out of range.
    ///
    /// # Safety
    /// As there, and the memory at each address holds the whole matrix. `stream` is a live stream,
    /// or one of the driver's handles for the default streams.
    pub unsafe fn multiply_raw(
        &self,
        alpha: T,
        b: (u64, usize),
        beta: T,
        c: (u64, usize),
        workspace: &mut Workspace,
        stream: CUstream,
    ) -> Result<()> {
        // SAFETY: the contract is the same.
        unsafe { self.check(alpha, raw(b), beta, raw(c), workspace)?.enqueue(true, stream) }
    }

    /// As [`Plan::multiply_raw`], but only the launch that multiplies.
    ///
    /// # Safety
    /// As there, and a whole product of this B has been enqueued with this workspace before.
    #[doc(hidden)]
    pub unsafe fn enqueue_main(
        &self,
        alpha: T,
        b: (u64, usize),
        beta: T,
        c: (u64, usize),
        workspace: &mut Workspace,
        stream: CUstream,
    ) -> Result<()> {
        // SAFETY: the caller vouches for that, and for the converted copy of B.
        unsafe { self.check(alpha, raw(b), beta, raw(c), workspace)?.enqueue(false, stream) }
    }

    fn check<'a>(
        &'a self,
        alpha: T,
        b: Given,
        beta: T,
        c: Given,
        workspace: &'a mut Workspace,
    ) -> Result<Checked<'a, T::Sum>> {
        Checked::new::<T>(self.resident()?, (alpha.widen(), beta.widen()), (b, c), workspace)
    }

    #[doc(hidden)]
    pub fn resident(&self) -> Result<&Resident> {
        Ok(&self.on_gpu()?.resident)
    }

    pub(crate) fn on_gpu(&self) -> Result<&Cuda<T>> {
        (&*self.engine as &dyn Any).downcast_ref().ok_or_else(not_on_a_gpu)
    }

    pub(crate) fn on_gpu_mut(&mut self) -> Result<&mut Cuda<T>> {
        (&mut *self.engine as &mut dyn Any).downcast_mut().ok_or_else(not_on_a_gpu)
    }
}

fn not_on_a_gpu() -> Error {
    Error::new(ErrorKind::Unsupported, "the plan is not on a GPU", "make it with `Device::Cuda`")
}

pub(crate) fn raw((address, leading): (u64, usize)) -> Given {
    Given { address, leading, length: None }
}
