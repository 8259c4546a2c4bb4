//! A device's launch time and bandwidths, measured with one small kernel.

use std::ffi::c_void;
use std::ptr::from_ref;

use cust::sys;
use spblock_core::{Error, ErrorKind, Result};
use spblock_cuda::driver::{Doing, Gpu};
use spblock_cuda::timing;

use crate::Timings;

const PTX: &str = include_str!("probe.ptx");
const THREADS: u32 = 256;
const CHUNK_BYTES: u32 = 16;
/// The chunks that a thread reads.
const LOADS: u32 = 16;
const REPEAT: usize = 10;

/// What is measured.
#[derive(Clone, Copy, PartialEq)]
pub enum Probe {
    /// The seconds of an empty launch, among many in a stream.
    Launch,
    /// The bytes a second that are read from an array of at most a quarter of the L2 cache.
    L2,
    /// The same from an array of at least eight times the L2 cache.
    Dram,
}

impl Probe {
    /// The emulator runs the kernel on a small array, checks its sums, and gives no figure.
    pub fn measure(self) -> Result<Option<f64>> {
        let gpu = Gpu::open()?;
        let _current = gpu.enter()?;
        let l2_chunks = if gpu.is_emulated() { 1 << 10 } else { gpu.record.l2_bytes / CHUNK_BYTES };
        let read = (8 * l2_chunks).next_power_of_two();
        let (blocks, loads, chunks) = match self {
            Self::Launch => (1, 0, 1),
            Self::L2 => (read / (THREADS * LOADS), LOADS, 1 << (l2_chunks / 4).ilog2()),
            Self::Dram => (read / (THREADS * LOADS), LOADS, read),
        };
        let ones = gpu.allocate(u128::from(chunks) * u128::from(CHUNK_BYTES), "a test array")?;
        // SAFETY: the buffer has four words for each chunk.
        unsafe { sys::cuMemsetD32_v2(ones.address(), 1, 4 * chunks as usize) }.doing("filling")?;
        let mut found = vec![u32::MAX; blocks as usize];
        let sums = gpu.upload(&found, "its sums")?;
        let (kernel, stream) = (gpu.load_ptx(PTX, "read_chunks", 0)?, gpu.stream()?);

        let (from, mask, to) = (ones.address(), chunks - 1, sums.address());
        let arguments = [pointer(&from), pointer(&mask), pointer(&loads), pointer(&to)];
        let enqueue = || {
            // SAFETY: these are the entry's parameters. The mask keeps its reads within `ones`, `sums`
            // has a word for each block, and freeing either waits for the work that uses it.
            unsafe { stream.launch(kernel.function(), blocks, THREADS, 0, &arguments) }
                .doing("measuring the device")
        };
        enqueue()?;
        stream.synchronize().doing("measuring the device")?;
        sums.read(&mut found)?;
        if found.iter().any(|&sum| sum != 4 * loads) {
            let cause = "a kernel that only adds up ones has given a wrong sum";
            return Err(Error::new(ErrorKind::Device, cause, "test the GPU's memory"));
        }
        let times = (!gpu.is_emulated()).then(|| timing::warm(&stream, REPEAT, enqueue));
        let timings = times.transpose()?.and_then(|times| Timings::of(&times));
        Ok(timings.map(|Timings { least, .. }| match self {
            Self::Launch => least,
            _ => f64::from(read) * f64::from(CHUNK_BYTES) / least,
        }))
    }
}

fn pointer<T>(argument: &T) -> *mut c_void {
    from_ref(argument).cast_mut().cast()
}
