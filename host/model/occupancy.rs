//! How many blocks of a kernel an SM holds, and how much L1 that leaves.

use crate::Device;

const WARP: u32 = 32;

/// What one thread block takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resources {
    /// In the block.
    pub threads: u32,
    /// For each thread.
    pub registers: u32,
    /// Static and dynamic.
    pub shared_bytes: u32,
}

impl Device {
    /// The blocks on one SM at a time, by the rules of the toolkit's cuda_occupancy.h.
    pub fn resident_blocks(&self, block: Resources) -> u32 {
        // Each of four schedulers has 16,384 registers, and gives a warp 256 at a time.
        let by_registers = 4 * (16_384 / (block.registers.max(1) * WARP).next_multiple_of(256));
        let warps = by_registers.min(self.limits.threads / WARP);
        let by_shared = self.limits.shared_bytes.checked_div(self.shared_bytes_taken(block));
        let blocks = warps / block.threads.div_ceil(WARP).max(1);
        blocks.min(by_shared.unwrap_or(u32::MAX)).min(self.limits.blocks)
    }

    /// What is left of an SM's L1 once shared memory has the smallest size that holds all blocks.
    pub fn l1_bytes_beside(&self, block: Resources) -> u32 {
        let needed = self.resident_blocks(block) * self.shared_bytes_taken(block);
        let sizes = [0, 8, 16, 32, 64, 100, 132, 164, 196].map(|kib| kib << 10);
        let size = sizes.into_iter().find(|&size| size >= needed).unwrap_or(u32::MAX);
        self.limits.l1_bytes.saturating_sub(size.min(self.limits.shared_bytes))
    }

    fn shared_bytes_taken(&self, block: Resources) -> u32 {
        let unit = if self.capability < 80 { 256 } else { 128 };
        (block.shared_bytes + self.limits.reserved_shared_bytes).next_multiple_of(unit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_resource_can_be_the_limit() {
        let warps = |registers, shared_kib: u32, warps| {
            let block =
                Resources { threads: 32 * warps, registers, shared_bytes: shared_kib << 10 };
            ["sm_86", "sm_100", "sm_120"]
                .map(|name| Device::named(name).unwrap().resident_blocks(block) * warps)
        };
        assert_eq!(warps(32, 0, 8), [48, 64, 48], "warps");
        assert_eq!(warps(32, 0, 1), [16, 32, 24], "blocks");
        assert_eq!(warps(96, 0, 4), [20, 20, 20], "registers");
        assert_eq!(warps(32, 32, 4), [12, 24, 12], "shared memory");
    }

    #[test]
    fn shared_memory_takes_its_room_from_l1() {
        let l1_kib = |shared_bytes| {
            let block = Resources { threads: 256, registers: 64, shared_bytes };
            Device::V100.l1_bytes_beside(block) >> 10
        };
        assert_eq!([0, 3 << 10, 20 << 10].map(l1_kib), [128, 112, 32]);
    }
}
