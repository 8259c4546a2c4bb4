//! One record for each GPU.
//!
//! Sizes, clocks and tensor-core rates are nominal. The rest was measured by RRZE-HPC/gpu-benches,
//! whose result files at 1038c5d are named below, and by HPMLL/NVIDIA-Hopper-Benchmark.

/// A GPU, as the emulator plays it and the estimate prices it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Device {
    /// As `--arch` takes it.
    pub name: &'static str,
    /// The compute capability times ten.
    pub capability: u32,
    /// SMs.
    pub multiprocessors: u32,
    /// The boost clock.
    pub kilohertz: u32,
    /// Half the transfers of a memory pin in a millisecond, as the driver reports it.
    pub memory_kilohertz: u32,
    /// The width of the memory's bus.
    pub bus_bits: u32,
    /// The nominal size of L2.
    pub l2_bytes: u32,
    /// What an SM holds.
    pub limits: Limits,
    /// Flops of an SM's tensor cores in a clock, in f16 with sums in f32.
    pub tensor_flops: f64,
    /// Its own if they were measured, and otherwise its nearest relative's.
    pub rates: Rates,
}

/// What one SM holds at a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// Resident threads.
    pub threads: u32,
    /// Resident thread blocks.
    pub blocks: u32,
    /// The most shared memory of all its blocks together.
    pub shared_bytes: u32,
    /// The shared memory that the driver takes beside each block's own.
    pub reserved_shared_bytes: u32,
    /// L1 and shared memory together.
    pub l1_bytes: u32,
}

/// What was measured on one card, in units that carry over to others with the same chip.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rates {
    /// The card.
    pub measured_on: &'static str,
    /// Bytes that L2 gives each SM in a clock when all ask (`gpu-cache`, `gpu-l2-cache`).
    pub l2: f64,
    /// The share of DRAM's nominal bandwidth that a copy reaches (`gpu-stream`, column `scale`).
    pub dram: f64,
    /// On an idle device (`gpu-latency`).
    pub latencies: Latencies,
    /// From one short launch to the next on a stream (`gpu-small-kernels`).
    pub launch_seconds: f64,
}

/// Clocks from a load to its data, by where they are found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Latencies {
    pub l1: f64,
    pub l2: f64,
    pub dram: f64,
}

/// 2,420 GB/s of L2 from 80 SMs at 1,380 MHz. Its launch was not measured, and is the A100's.
const GV100: Rates = Rates {
    measured_on: "V100",
    l2: 21.9,
    dram: 0.90,
    latencies: Latencies { l1: 28.0, l2: 212.0, dram: 425.0 },
    launch_seconds: 2.6e-6,
};

/// 5,400 GB/s from 108 SMs at 1,410 MHz. The latency is that of the near half of L2.
const GA100: Rates = Rates {
    measured_on: "A100",
    l2: 35.5,
    dram: 0.89,
    latencies: Latencies { l1: 33.0, l2: 206.0, dram: 550.0 },
    launch_seconds: 2.6e-6,
};

/// 2,480 GB/s from 84 SMs at 1,740 MHz.
const GA102: Rates = Rates {
    measured_on: "A40",
    l2: 17.0,
    dram: 0.94,
    latencies: Latencies { l1: 33.0, l2: 250.0, dram: 547.0 },
    launch_seconds: 2.1e-6,
};

/// 5,200 to 5,700 GB/s from 142 SMs at 2,490 MHz. The latencies are an RTX 4090's.
const AD102: Rates = Rates {
    measured_on: "L40",
    l2: 15.4,
    dram: 0.90,
    latencies: Latencies { l1: 36.0, l2: 285.0, dram: 570.0 },
    launch_seconds: 1.6e-6,
};

/// 7,000 GB/s from 114 SMs at 1,755 MHz. The launch is an H200's.
const GH100: Rates = Rates {
    measured_on: "H100 PCIe",
    l2: 35.0,
    dram: 0.84,
    latencies: Latencies { l1: 32.0, l2: 264.0, dram: 603.0 },
    launch_seconds: 2.5e-6,
};

const KIB: u32 = 1 << 10;
const MIB: u32 = 1 << 20;

impl Limits {
    /// The KiB are those of shared memory, and of L1 with it.
    const fn new(threads: u32, blocks: u32, [shared_kib, l1_kib]: [u32; 2]) -> Self {
        // The driver takes a KiB from sm_80 on, which also brought 100 KiB or more.
        let reserved_shared_bytes = if shared_kib >= 100 { KIB } else { 0 };
        let (shared_bytes, l1_bytes) = (shared_kib * KIB, l1_kib * KIB);
        Self { threads, blocks, shared_bytes, reserved_shared_bytes, l1_bytes }
    }

    /// The most shared memory that one block can opt in to.
    pub fn shared_bytes_per_block(&self) -> u32 {
        self.shared_bytes - self.reserved_shared_bytes
    }
}

impl Device {
    /// Every record. `sm_NN` names the first of that capability.
    pub const ALL: [Self; 10] = [
        Self::V100,
        Self::T4,
        Self::A100,
        Self::RTX_3090,
        Self::L40,
        Self::RTX_4090,
        Self::H100,
        Self::H100_PCIE,
        Self::B200,
        Self::RTX_5090,
    ];

    /// The SXM2 card.
    pub const V100: Self = Self {
        name: "v100",
        capability: 70,
        multiprocessors: 80,
        kilohertz: 1_530_000,
        memory_kilohertz: 877_000,
        bus_bits: 4096,
        l2_bytes: 6 * MIB,
        limits: Limits::new(2048, 32, [96, 128]),
        tensor_flops: 1024.0,
        rates: GV100,
    };

    const T4: Self = Self {
        name: "t4",
        capability: 75,
        multiprocessors: 40,
        kilohertz: 1_590_000,
        memory_kilohertz: 5_001_000,
        bus_bits: 256,
        l2_bytes: 4 * MIB,
        limits: Limits::new(1024, 16, [64, 96]),
        ..Self::V100
    };

    /// The SXM4 card with 40 GB.
    pub const A100: Self = Self {
        name: "a100",
        capability: 80,
        multiprocessors: 108,
        kilohertz: 1_410_000,
        memory_kilohertz: 1_215_000,
        bus_bits: 5120,
        l2_bytes: 40 * MIB,
        limits: Limits::new(2048, 32, [164, 192]),
        tensor_flops: 2048.0,
        rates: GA100,
    };

    const RTX_3090: Self = Self {
        name: "rtx3090",
        capability: 86,
        multiprocessors: 82,
        kilohertz: 1_695_000,
        memory_kilohertz: 9_751_000,
        bus_bits: 384,
        l2_bytes: 6 * MIB,
        limits: Limits::new(1536, 16, [100, 128]),
        tensor_flops: 512.0,
        rates: GA102,
    };

    const L40: Self = Self {
        name: "l40",
        multiprocessors: 142,
        kilohertz: 2_490_000,
        memory_kilohertz: 9_001_000,
        l2_bytes: 96 * MIB,
        ..Self::RTX_4090
    };

    const RTX_4090: Self = Self {
        name: "rtx4090",
        capability: 89,
        multiprocessors: 128,
        kilohertz: 2_520_000,
        memory_kilohertz: 10_501_000,
        bus_bits: 384,
        l2_bytes: 72 * MIB,
        limits: Limits::new(1536, 24, [100, 128]),
        tensor_flops: 512.0,
        rates: AD102,
    };

    /// The SXM5 card.
    const H100: Self = Self {
        name: "h100",
        multiprocessors: 132,
        kilohertz: 1_980_000,
        memory_kilohertz: 2_619_000,
        ..Self::H100_PCIE
    };

    const H100_PCIE: Self = Self {
        name: "h100-pcie",
        capability: 90,
        multiprocessors: 114,
        kilohertz: 1_755_000,
        memory_kilohertz: 1_593_000,
        bus_bits: 5120,
        l2_bytes: 50 * MIB,
        limits: Limits::new(2048, 32, [228, 256]),
        tensor_flops: 4096.0,
        rates: GH100,
    };

    const B200: Self = Self {
        name: "b200",
        capability: 100,
        multiprocessors: 148,
        kilohertz: 1_965_000,
        memory_kilohertz: 3_996_000,
        bus_bits: 7680,
        l2_bytes: 126 * MIB,
        ..Self::H100_PCIE
    };

    const RTX_5090: Self = Self {
        name: "rtx5090",
        capability: 120,
        multiprocessors: 170,
        kilohertz: 2_407_000,
        memory_kilohertz: 14_001_000,
        bus_bits: 512,
        l2_bytes: 96 * MIB,
        ..Self::RTX_4090
    };

    /// Looks up a name such as `a100` or `sm_80`.
    pub fn named(name: &str) -> Option<Self> {
        let is_called = |device: &Self| {
            [device.name, &format!("sm_{}", device.capability)]
                .iter()
                .any(|own| own.eq_ignore_ascii_case(name))
        };
        Self::ALL.into_iter().find(is_called)
    }

    /// Of the records of the newest capability that is not past `capability`, the one with the
    /// nearest number of `multiprocessors`.
    pub fn nearest(capability: u32, multiprocessors: u32) -> Self {
        let distance = |device: &Self| {
            let by_capability = device.capability.abs_diff(capability);
            let by_size = device.multiprocessors.abs_diff(multiprocessors);
            (device.capability > capability, by_capability, by_size)
        };
        Self::ALL.into_iter().min_by_key(distance).unwrap_or(Self::V100)
    }

    /// The clock of its SMs.
    pub fn hertz(&self) -> f64 {
        1e3 * f64::from(self.kilohertz)
    }

    /// What all SMs together get from L2.
    pub fn l2_bytes_per_second(&self) -> f64 {
        self.rates.l2 * f64::from(self.multiprocessors) * self.hertz()
    }

    /// What a copy reads and writes together.
    pub fn dram_bytes_per_second(&self) -> f64 {
        self.rates.dram * 2e3 * f64::from(self.memory_kilohertz) * f64::from(self.bus_bits / 8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_card_takes_its_own_record_or_a_relatives() {
        for device in Device::ALL {
            assert_eq!(Device::nearest(device.capability, device.multiprocessors), device);
            assert_eq!(Device::named(device.name), Some(device));
        }
        // An A30, an RTX 4060, an Orin, a B300 and a Xavier.
        let cards = [(80, 56), (89, 24), (87, 16), (103, 160), (72, 8)];
        let names = cards.map(|(capability, size)| Device::nearest(capability, size).name);
        assert_eq!(names, ["a100", "rtx4090", "rtx3090", "b200", "v100"]);
        assert_eq!(Device::named("sm_89").map(|device| device.name), Some("l40"));
    }

    /// NVIDIA's data sheets give these for dense f16 with sums in f32.
    #[test]
    fn tensor_rates_come_to_the_nominal_tflops() {
        for (name, tflops) in [("v100", 125), ("a100", 312), ("rtx3090", 71), ("rtx4090", 165)] {
            let device = Device::named(name).unwrap();
            let flops = device.tensor_flops * f64::from(device.multiprocessors) * device.hertz();
            assert_eq!((flops / 1e12).round(), f64::from(tflops), "{name}");
        }
    }
}
