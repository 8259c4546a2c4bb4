//! The device and its attributes.

use std::ffi::c_char;

use super::{Out, null, put, with_driver};
use crate::arch::{Arch, DEFAULT_SHARED, MAX_BLOCK, MAX_GRID, MAX_THREADS};
use crate::error::{Result, Status};

pub(super) fn check_device(device: i32) -> Result<()> {
    match device {
        0 => Ok(()),
        _ => Err(Status::INVALID_DEVICE.because(format!("there is no device {device}"))),
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetCount(count: Out<i32>) -> Status {
    with_driver("cuDeviceGetCount", |_| put(count, 1))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGet(device: Out<i32>, ordinal: i32) -> Status {
    with_driver("cuDeviceGet", |_| check_device(ordinal).and_then(|()| put(device, ordinal)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuDeviceGetName(name: *mut c_char, capacity: i32, device: i32) -> Status {
    with_driver("cuDeviceGetName", |driver| {
        check_device(device)?;
        if name.is_null() || capacity < 1 {
            return Err(null());
        }
        let Arch { name: card, capability, .. } = driver.config.arch;
        let mut text = format!("spblock emulator ({card}, sm_{capability})").into_bytes();
        text.truncate(capacity as usize - 1);
        text.push(0);
        // SAFETY: the caller has room for `capacity` bytes, and `text` has no more.
        unsafe { name.copy_from_nonoverlapping(text.as_ptr().cast(), text.len()) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceTotalMem_v2(bytes: Out<usize>, device: i32) -> Status {
    with_driver("cuDeviceTotalMem", |driver| {
        check_device(device).and_then(|()| put(bytes, driver.config.memory))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDeviceGetAttribute(value: Out<i32>, attribute: u32, device: i32) -> Status {
    with_driver("cuDeviceGetAttribute", |driver| {
        check_device(device)?;
        let missing =
            || Status::INVALID_VALUE.because(format!("attribute {attribute} is not emulated"));
        put(value, attribute_of(driver.config.arch, attribute).ok_or_else(missing)? as i32)
    })
}

/// By its number in `CUdevice_attribute`.
fn attribute_of(arch: Arch, attribute: u32) -> Option<u32> {
    Some(match attribute {
        1 => MAX_THREADS,
        2..=4 => MAX_BLOCK[attribute as usize - 2],
        5..=7 => MAX_GRID[attribute as usize - 5],
        8 => DEFAULT_SHARED,
        9 => 64 << 10,         // constant memory
        10 => 32,              // warp size
        11 => i32::MAX as u32, // pitch
        12 | 82 => 64 << 10,   // registers of a block, and of a multiprocessor
        13 => arch.kilohertz,
        16 => arch.multiprocessors,
        17..=20 | 32..=35 | 50 | 83 => 0, // no timeout, host mapping, ECC, bus address or managed memory
        31 | 41 | 78 | 115 => 1, // concurrent kernels, unified addresses, priorities, memory pools
        36 => arch.memory_kilohertz,
        37 => arch.bus_bits,
        38 => arch.l2_bytes,
        39 => arch.limits.threads,
        75 => arch.capability / 10,
        76 => arch.capability % 10,
        81 => arch.limits.shared_bytes,
        97 => arch.limits.shared_bytes_per_block(),
        106 => arch.limits.blocks,
        111 => arch.limits.reserved_shared_bytes,
        _ => return None,
    })
}
