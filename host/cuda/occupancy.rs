//! How many warps of a kernel a multiprocessor holds, from the registers that ptxas reports.

use spblock_model::{Device, Resources};
use spblock_shared::layout::WARP;

/// What a block of a kernel takes on one architecture, and what that leaves room for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occupancy {
    /// For each thread, as recorded by `cargo xtask ptx`. A driver's own compiler may differ.
    pub registers: u32,
    /// For each block.
    pub shared_bytes: u32,
    /// On each multiprocessor.
    pub resident_warps: u32,
}

impl Occupancy {
    /// Of blocks of `warps` warps.
    pub fn new(registers: u32, shared_bytes: u32, warps: u32, device: &Device) -> Self {
        let block = Resources { threads: warps * WARP, registers, shared_bytes };
        Self { registers, shared_bytes, resident_warps: device.resident_blocks(block) * warps }
    }
}
