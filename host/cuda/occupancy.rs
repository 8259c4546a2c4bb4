//! How many warps of a kernel a multiprocessor holds, from the registers that ptxas reports.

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
    /// Of blocks of `warps` warps. `None` for an architecture that is not known.
    pub fn new(registers: u32, shared_bytes: u32, warps: u32, capability: u32) -> Option<Self> {
        // Warps, blocks and KiB of shared memory on a multiprocessor. The last two are as in
        // the toolkit's cuda_occupancy.h.
        let (most_warps, most_blocks, shared_kib): (u32, u32, u32) = match capability {
            70 => (64, 32, 96),
            75 => (32, 16, 64),
            80 => (64, 32, 164),
            86 => (48, 16, 100),
            87 => (48, 16, 164),
            89 | 120 | 121 => (48, 24, 100),
            90 | 100 | 103 => (64, 32, 228),
            _ => return None,
        };
        // Each of four schedulers has 16,384 registers, and gives a warp 256 at a time.
        let by_registers = 4 * (16_384 / (registers.max(1) * WARP).next_multiple_of(256));
        let taken = match capability {
            ..80 => shared_bytes.next_multiple_of(256),
            _ => (shared_bytes + 1024).next_multiple_of(128),
        };
        let by_shared = (shared_kib << 10).checked_div(taken).unwrap_or(most_blocks);
        let blocks = (by_registers.min(most_warps) / warps).min(by_shared).min(most_blocks);
        Some(Self { registers, shared_bytes, resident_warps: blocks * warps })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_resource_can_be_the_limit() {
        let warps = |registers, shared_kib: u32, warps| {
            [86, 100, 120].map(|capability| {
                Occupancy::new(registers, shared_kib << 10, warps, capability)
                    .unwrap()
                    .resident_warps
            })
        };
        assert_eq!(warps(32, 0, 8), [48, 64, 48], "warps");
        assert_eq!(warps(32, 0, 1), [16, 32, 24], "blocks");
        assert_eq!(warps(96, 0, 4), [20, 20, 20], "registers");
        assert_eq!(warps(32, 32, 4), [12, 24, 12], "shared memory");
    }
}
