//! The driver's failures, put into words with a remedy.

use std::ffi::{CStr, c_char};

use cust::error::{CudaError, CudaResult};
use cust::sys::CUresult;
use spblock_core::{Error, ErrorKind, Result};

use crate::emulator;
use crate::libcuda::{self, Fault};

const OUT_OF_MEMORY: u32 = 2;
const UNKNOWN: u32 = 999;

/// Turns the outcome of a driver call into ours, on the thread that has made the call.
pub trait Doing<T> {
    /// `what` completes "the GPU failed while ...".
    fn doing(self, what: &str) -> Result<T>;
}

impl<T> Doing<T> for CudaResult<T> {
    fn doing(self, what: &str) -> Result<T> {
        self.map_err(|error| failure(error as u32, what))
    }
}

impl Doing<()> for CUresult {
    fn doing(self, what: &str) -> Result<()> {
        if self == Self::CUDA_SUCCESS { Ok(()) } else { Err(failure(self as u32, what)) }
    }
}

fn failure(code: u32, what: &str) -> Error {
    let kind = if code == OUT_OF_MEMORY { ErrorKind::Memory } else { ErrorKind::Device };
    explain(code, kind, &format!("the GPU failed while {what}"))
}

/// The error for a driver that does not start, or that has no device.
pub(crate) fn no_device(error: CudaError) -> Error {
    const START: &str = "no CUDA device can be used";
    let Some(loader) = libcuda::absence() else {
        return explain(error as u32, ErrorKind::Unsupported, START).for_want_of_gpu();
    };
    let cause = format!("{START}: NVIDIA's driver does not load ({loader})");
    let remedy = "install it (in a container, pass the GPU in)";
    Error::new(ErrorKind::Unsupported, cause, remedy).for_want_of_gpu()
}

/// `code` is as cust has reported it, and `start` begins the cause.
fn explain(code: u32, kind: ErrorKind, start: &str) -> Error {
    let (cause, remedy) = match libcuda::last_fault().filter(|_| code == UNKNOWN) {
        Some(Fault::Missing(function)) => {
            (format!(": the driver has no {function}"), "update NVIDIA's driver")
        }
        Some(Fault::Code(code)) => describe(code),
        None => describe(code),
    };
    Error::new(kind, format!("{start}{cause}"), remedy).or_cpu(true)
}

/// The end of a cause, and a remedy.
fn describe(code: u32) -> (String, &'static str) {
    // Larger codes are cust's own, and the emulator has not seen them.
    let detail = emulator::last_error().filter(|_| code <= UNKNOWN);
    let detail = detail.map(|detail| format!(": {detail}")).unwrap_or_default();
    let name = name(code).map(|name| format!(", {name}")).unwrap_or_default();
    let (meaning, remedy) = advice(code);
    let meaning = meaning.map(|meaning| format!(": {meaning}")).unwrap_or_default();
    (format!("{meaning} (driver error {code}{name}{detail})"), remedy)
}

/// The driver's own name for `code`. A stub library has none.
fn name(code: u32) -> Option<String> {
    type GetName = unsafe extern "C" fn(u32, *mut *const c_char) -> u32;
    let mut name = std::ptr::null();
    // SAFETY: that is the function's type; it takes any number, and gives a static C string.
    unsafe {
        let found = libcuda::function::<GetName>("cuGetErrorName")?(code, &mut name) == 0;
        (found && !name.is_null()).then(|| CStr::from_ptr(name).to_string_lossy().into_owned())
    }
}

/// What `code` means for the user, where its name does not say, and what to do about it.
fn advice(code: u32) -> (Option<&'static str>, &'static str) {
    let (meaning, remedy) = match code {
        OUT_OF_MEMORY => ("device memory has run out", "free some"),
        34 => (
            "the loaded libcuda.so.1 is the toolkit's stub, which is only for linking",
            "take the folder `stubs` off LD_LIBRARY_PATH and install NVIDIA's driver",
        ),
        36 | 222 => ("the driver is too old for this code", "update NVIDIA's driver"),
        46 => (
            "the device is busy or barred, as when another process holds it in exclusive mode",
            "wait for that process, choose another device with CUDA_VISIBLE_DEVICES",
        ),
        100 | 101 => ("the driver finds none", "check `nvidia-smi` and CUDA_VISIBLE_DEVICES"),
        102 => ("the virtual GPU has no licence", "see its licence status in `nvidia-smi -q`"),
        214 | 220 => ("the hardware reports damaged data", "reset the GPU with `nvidia-smi -r`"),
        221 => (
            "the driver's PTX compiler is missing",
            "install libnvidia-ptxjitcompiler in the driver's version",
        ),
        223 => ("compiling PTX is switched off", "unset CUDA_DISABLE_PTX_JIT and CUDA_DISABLE_JIT"),
        700 | 714..=719 => (
            "a kernel has faulted, which ends this process's use of the device",
            "check the addresses and sizes that it was given, report it if they are right",
        ),
        701 => (
            "a block needs more registers or shared memory than the device has",
            "give it fewer threads or launch bounds",
        ),
        702 => (
            "a kernel ran for longer than a GPU with a display allows",
            "multiply fewer columns at a time",
        ),
        802 => (
            "a service that the driver needs is not running",
            "start nvidia-fabricmanager if the GPUs are joined by NVSwitch",
        ),
        803 => (
            "the driver's library and its kernel module are of different versions",
            "reboot if the driver has been updated, take any other libcuda off LD_LIBRARY_PATH",
        ),
        804 => (
            "the loaded libcuda is a forward-compatibility one, which this GPU does not support",
            "take the folder `compat` off the library path, update NVIDIA's driver",
        ),
        805..=810 => (
            "the Multi-Process Service has turned this process away",
            "check nvidia-cuda-mps-control and its log",
        ),
        900..=908 => (
            "the call does not suit a stream that is being captured in a graph",
            "make plans and workspaces before the capture and check results after it",
        ),
        _ => return (None, "report this if `nvidia-smi` shows CUDA 11.0 or later"),
    };
    (Some(meaning), remedy)
}
