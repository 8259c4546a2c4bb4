//! What the development emulator can tell beyond a driver. Each answer is about the calling
//! thread, and is `None` on a real driver.

use std::ffi::{CStr, c_char};

use crate::libcuda;

/// The work of each launch since the last call, as a JSON array.
pub fn take_counters() -> Option<String> {
    // SAFETY: the emulator's function is of this kind.
    unsafe { text("spblock_emulator_take_counters") }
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
