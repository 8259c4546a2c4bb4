//! The device, its context and its memory.

use std::collections::HashMap;
use std::fmt::Display;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex, PoisonError};

use cust::context::{Context, CurrentContext};
use cust::device::Device;
use cust::error::CudaError;
use cust::memory::DeviceBuffer;
use cust::stream::{Stream, StreamFlags};
use cust::sys::{self, CUdevice_attribute};
use spblock_core::memory::Bytes;
use spblock_core::{Error, ErrorKind, Result};

use crate::fault;
pub use crate::fault::Doing;
use crate::module::Loaded;
use crate::startup::Startup;

const LOWEST_CAPABILITY: u32 = 70;

/// A device that can run the kernels, with its primary context.
pub struct Gpu {
    pub name: String,
    /// The compute capability times ten: 70 for a V100, 80 for an A100.
    pub capability: u32,
    pub multiprocessors: u32,
    /// The most shared memory that a block can opt in to.
    pub shared_limit: u32,
    /// The record of this card or of its nearest relative, with the sizes and clocks that the driver tells.
    pub record: spblock_model::Device,
    pub(crate) kernels: Mutex<HashMap<String, Arc<Loaded>>>,
    context: Context,
}

impl Gpu {
    /// The device of the current context, or the first device if there is none. The calling
    /// thread's context stays as it was.
    ///
    /// A device stays open until the process ends: starting it again would take a large part of
    /// a second, and its kernels would be compiled anew.
    pub fn open() -> Result<Arc<Self>> {
        static OPEN: Mutex<Vec<(Device, Arc<Gpu>)>> = Mutex::new(Vec::new());
        Startup::charge(
            |spent| &mut spent.device,
            || {
                let (device, _current) = (chosen_device()?, Current::save()?);
                let mut open = OPEN.lock().unwrap_or_else(PoisonError::into_inner);
                if let Some((_, gpu)) = open.iter().find(|(known, _)| *known == device) {
                    return Ok(gpu.clone());
                }
                let gpu = Arc::new(Self::start(device)?);
                open.push((device, gpu.clone()));
                Ok(gpu)
            },
        )
    }

    /// Leaves the device's context current.
    fn start(device: Device) -> Result<Self> {
        use CUdevice_attribute::*;
        let ask = |which| attribute(device, which);
        let capability = capability(device)?;
        let name = device.name().doing("asking about the device")?;
        if capability < LOWEST_CAPABILITY {
            let cause = format!("{name} is sm_{capability}, and the kernels need sm_70 or later");
            let remedy = "choose another with CUDA_VISIBLE_DEVICES";
            return Err(Error::new(ErrorKind::Unsupported, cause, remedy).for_want_of_gpu());
        }
        // Says at once if a live build has lost its checkout.
        crate::code::shapes()?;
        let multiprocessors = ask(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)?;
        let nearest = spblock_model::Device::nearest(capability, multiprocessors);
        let told =
            |which, otherwise| ask(which).map(|value| if value > 0 { value } else { otherwise });
        let record = spblock_model::Device {
            capability,
            multiprocessors,
            kilohertz: told(CU_DEVICE_ATTRIBUTE_CLOCK_RATE, nearest.kilohertz)?,
            memory_kilohertz: told(
                CU_DEVICE_ATTRIBUTE_MEMORY_CLOCK_RATE,
                nearest.memory_kilohertz,
            )?,
            bus_bits: told(CU_DEVICE_ATTRIBUTE_GLOBAL_MEMORY_BUS_WIDTH, nearest.bus_bits)?,
            l2_bytes: told(CU_DEVICE_ATTRIBUTE_L2_CACHE_SIZE, nearest.l2_bytes)?,
            limits: spblock_model::Limits {
                threads: ask(CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR)?,
                shared_bytes: ask(CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_MULTIPROCESSOR)?,
                ..nearest.limits
            },
            ..nearest
        };
        Ok(Self {
            name,
            capability,
            multiprocessors,
            shared_limit: ask(CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN)?,
            record,
            kernels: Mutex::default(),
            context: Context::new(device).doing("starting the device")?,
        })
    }

    /// Whether this is the development emulator, on which times mean nothing.
    pub fn is_emulated(&self) -> bool {
        self.name.starts_with("spblock emulator")
    }

    /// Makes the context current on this thread until the guard is dropped. Declare the guard
    /// before any cust object, so that it outlives them.
    pub fn enter(&self) -> Result<Current> {
        let previous = Current::save()?;
        CurrentContext::set_current(&self.context).doing("entering the device's context")?;
        Ok(previous)
    }

    /// A new stream. The context must be current for as long as it lives.
    pub fn stream(&self) -> Result<Stream> {
        Stream::new(StreamFlags::DEFAULT, None).doing("making a stream")
    }

    /// Waits until uploads and clearings have arrived. They return early, and a stream that was
    /// made non-blocking would not wait for them.
    pub(crate) fn wait_for_copies(&self) -> Result<()> {
        let _current = self.enter()?;
        // SAFETY: the null handle names the legacy default stream, which those calls use.
        unsafe { sys::cuStreamSynchronize(std::ptr::null_mut()) }.doing("copying to the device")
    }

    /// Unwritten device memory, called `what` in the error if there is not enough.
    pub fn allocate(self: &Arc<Self>, bytes: u128, what: impl Display) -> Result<Buffer> {
        let _current = self.enter()?;
        let size = isize::try_from(bytes).map_err(|_| CudaError::OutOfMemory);
        // SAFETY: `Buffer` never hands out the content as a Rust value without a copy that the
        // caller vouches for.
        match size.and_then(|size| unsafe { DeviceBuffer::uninitialized(size as usize) }) {
            Ok(memory) => Ok(Buffer { memory: ManuallyDrop::new(memory), gpu: self.clone() }),
            Err(CudaError::OutOfMemory) => {
                let (free, total) = cust::memory::mem_get_info().doing("asking about memory")?;
                let [needed, free, total] = [bytes, free as u128, total as u128].map(Bytes);
                let cause = format!(
                    "{what} needs {needed} of device memory, and {free} of {total} is free"
                );
                let remedy = "multiply fewer columns or rows at a time";
                Err(Error::new(ErrorKind::Memory, cause, remedy).or_cpu(true))
            }
            Err(fault) => Err(fault).doing("allocating device memory"),
        }
    }

    /// A copy of `values`, whose type has no padding, in device memory.
    pub fn upload<T: Copy>(self: &Arc<Self>, values: &[T], what: impl Display) -> Result<Buffer> {
        let mut buffer = self.allocate(size_of_val(values) as u128, what)?;
        buffer.write(values)?;
        Ok(buffer)
    }
}

/// The capability of the device that a new plan would take, which this does not start.
pub fn capability_without_context() -> Result<u32> {
    capability(chosen_device()?)
}

/// Starts the driver. The device is that of the current context, or the first if there is none.
fn chosen_device() -> Result<Device> {
    let first = cust::init(cust::CudaFlags::empty()).and_then(|()| Device::get_device(0));
    let first = first.map_err(fault::no_device)?;
    match Current::save()?.0.is_null() {
        true => Ok(first),
        false => CurrentContext::get_device().doing("asking for the current device"),
    }
}

fn capability(device: Device) -> Result<u32> {
    let major = attribute(device, CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR);
    let minor = attribute(device, CUdevice_attribute::CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR);
    Ok(10 * major? + minor?)
}

/// cust's own list of attributes lacks the newer ones.
fn attribute(device: Device, which: CUdevice_attribute) -> Result<u32> {
    let mut value = 0;
    // SAFETY: the pointer is to a live integer.
    unsafe { sys::cuDeviceGetAttribute(&mut value, which, device.as_raw()) }
        .doing("asking about the device")?;
    Ok(value as u32)
}

/// Puts back the context that was current on this thread.
pub struct Current(sys::CUcontext);

impl Current {
    fn save() -> Result<Self> {
        let mut context = std::ptr::null_mut();
        // SAFETY: the pointer is to a live handle.
        unsafe { sys::cuCtxGetCurrent(&mut context) }.doing("asking for the current context")?;
        Ok(Self(context))
    }
}

impl Drop for Current {
    fn drop(&mut self) {
        // SAFETY: the handle is null, or was current on this thread when the guard was made.
        unsafe { sys::cuCtxSetCurrent(self.0) };
    }
}

/// Device memory that can be used and dropped on any thread. Its copies wait for the work on
/// every stream that cust has made.
pub struct Buffer {
    memory: ManuallyDrop<DeviceBuffer<u8>>,
    gpu: Arc<Gpu>,
}

impl Buffer {
    /// Null if the buffer is empty.
    pub fn address(&self) -> u64 {
        self.memory.as_device_ptr().as_raw()
    }

    /// Copies `values`, whose type has no padding, to the start of the buffer.
    pub fn write<T: Copy>(&mut self, values: &[T]) -> Result<()> {
        let bytes = size_of_val(values);
        assert!(bytes <= self.memory.len());
        if bytes == 0 {
            return Ok(());
        }
        let _current = self.gpu.enter()?;
        // SAFETY: both sides have that many bytes.
        unsafe { sys::cuMemcpyHtoD_v2(self.address(), values.as_ptr().cast(), bytes) }
            .doing("copying to the device")
    }

    /// Fills `values` from the start of the buffer.
    pub fn read<T: bytemuck::Pod>(&self, values: &mut [T]) -> Result<()> {
        let bytes = size_of_val(values);
        assert!(bytes <= self.memory.len());
        if bytes == 0 {
            return Ok(());
        }
        let _current = self.gpu.enter()?;
        // SAFETY: both sides have that many bytes, and any bits are a `T`.
        unsafe { sys::cuMemcpyDtoH_v2(values.as_mut_ptr().cast(), self.address(), bytes) }
            .doing("copying from the device")
    }

    pub(crate) fn clear(&mut self) -> Result<()> {
        let _current = self.gpu.enter()?;
        self.memory.set_zero().doing("clearing device memory")
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let _current = self.gpu.enter();
        // SAFETY: the field is not used again.
        unsafe { ManuallyDrop::drop(&mut self.memory) };
    }
}
