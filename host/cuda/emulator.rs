//! What the development emulator can tell beyond a driver. Each answer is about the calling
//! thread, and is `None` on a real driver.

use std::ffi::{CStr, CString, c_char};

use cust::function::Function;
use cust::sys::{CUfunction, CUresult};

use crate::libcuda;

/// The work of each launch since the last call, as a JSON array.
pub fn take_counters() -> Option<String> {
    // SAFETY: the emulator's function is of this kind.
    unsafe { text("spblock_emulator_take_counters") }
}

/// Has the emulator follow products through its caches, with L2 warm or `cold`. A product is the
/// launches and memsets between two waits of the host.
pub fn start_product(cold: bool) -> Option<()> {
    // SAFETY: the emulator's function has this type.
    unsafe { libcuda::function::<extern "C" fn(bool)>("spblock_emulator_start_product") }
        .map(|start| start(cold))
}

/// Ends that, and returns the last product's estimate and launches as a JSON object: on the `device`
/// with this name, or on the one that is played.
pub fn estimate(device: Option<&str>) -> Option<String> {
    type Estimate = unsafe extern "C" fn(*const c_char) -> *const c_char;
    let device = device.map(CString::new).transpose().ok()?;
    let name = device.as_deref().map_or(std::ptr::null(), CStr::as_ptr);
    // SAFETY: the emulator's function has this type. It takes a C string or null, and returns null or
    // one that lives until the next call.
    unsafe {
        let json = libcuda::function::<Estimate>("spblock_emulator_estimate")?(name);
        (!json.is_null()).then(|| CStr::from_ptr(json).to_string_lossy().into_owned())
    }
}

/// Tells the emulator the registers of each thread, which it has no assembler to count.
pub(crate) fn set_registers(function: &Function, registers: u32) {
    type Set = extern "C" fn(CUfunction, u32) -> CUresult;
    // SAFETY: the emulator's function has this type, and checks the handle.
    if let Some(set) = unsafe { libcuda::function::<Set>("spblock_emulator_set_registers") } {
        set(function.to_raw(), registers);
    }
}

/// Why the last call that failed did so.
pub(crate) fn last_error() -> Option<String> {
    // SAFETY: the emulator's function is of this kind.
    unsafe { text("spblock_emulator_last_error") }.filter(|message| !message.is_empty())
}

/// How often device memory has been allocated, and how often the host has waited for the device.
pub fn allocations_and_waits() -> Option<(u64, u64)> {
    // SAFETY: the emulator's functions have this type.
    unsafe { call("spblock_emulator_allocations").zip(call("spblock_emulator_synchronizations")) }
}

/// How many launches, memsets and copies have been put on streams.
pub fn stream_operations() -> Option<u64> {
    // SAFETY: the emulator's function has this type.
    unsafe { call("spblock_emulator_stream_operations") }
}

/// Has later launches run their blocks and warps in the order that `seed` gives; 0 for the default.
pub fn set_block_order(seed: u64) -> Option<()> {
    // SAFETY: the emulator's function has this type.
    unsafe { libcuda::function::<extern "C" fn(u64)>("spblock_emulator_set_block_order") }
        .map(|set| set(seed))
}

/// # Safety
/// As [`call`], for a function that returns a C string which lives until the next call.
unsafe fn text(name: &str) -> Option<String> {
    // SAFETY: the caller's.
    Some(unsafe { CStr::from_ptr(call::<*const c_char>(name)?) }.to_string_lossy().into_owned())
}

/// # Safety
/// A function of the driver called `name` takes nothing and returns `R`.
unsafe fn call<R>(name: &str) -> Option<R> {
    // SAFETY: the caller's.
    unsafe { libcuda::function::<extern "C" fn() -> R>(name) }.map(|function| function())
}
