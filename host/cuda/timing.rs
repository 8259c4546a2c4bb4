//! Timing work on a stream by events: our products, the libraries' and users' kernels alike.
//!
//! The host needs some microseconds to enqueue a launch, which is as long as a small product runs.
//! So the stream is held at a *gate* while the host enqueues all that is to be timed, and the
//! device then works through it with nothing to wait for.
//!
//! Each function here needs the stream's context to be current. Its `enqueue` puts one product on
//! the stream.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use cust::context::CurrentContext;
use cust::device::DeviceAttribute;
use cust::event::{Event, EventFlags};
use cust::stream::Stream;
use cust::sys;
use spblock_core::Result;

use crate::driver::{Doing, Gpu};

/// How long a device works before it is timed, which lets its clocks rise.
const WARM_UP: Duration = Duration::from_millis(25);
/// How long a batch of products should last. Events resolve about half a microsecond.
const BATCH_TIME: Duration = Duration::from_micros(500);
/// The most products in a batch, so that their launches fit in the driver's queue.
const LARGEST_BATCH: u32 = 100;
/// When a gate opens by itself. A host that has filled the driver's queue, or a library call that
/// waits for the stream, would otherwise wait for ever.
const GATE_LIMIT: Duration = Duration::from_millis(20);

/// `repeat` timings of a product whose operands the one before has left in the L2 cache. Each is
/// the mean of a batch.
pub fn warm(
    stream: &Stream,
    repeat: usize,
    mut enqueue: impl FnMut() -> Result<()>,
) -> Result<Vec<Duration>> {
    warm_up(stream, &mut enqueue)?;
    let size = batch_size(batch(stream, 1, &mut enqueue)?);
    repeated(repeat, || Ok(batch(stream, size, &mut enqueue)? / size))
}

/// The times of `repeat` single products, each of which finds nothing in the L2 cache.
pub fn cold(
    gpu: &Arc<Gpu>,
    stream: &Stream,
    repeat: usize,
    mut enqueue: impl FnMut() -> Result<()>,
) -> Result<Vec<Duration>> {
    let l2_bytes = CurrentContext::get_device()
        .and_then(|device| device.get_attribute(DeviceAttribute::L2CacheSize))
        .doing("asking about the device")?;
    // Twice the cache's size, since it does not always replace its oldest line.
    let words = 2 * l2_bytes as usize / size_of::<u32>();
    let filler = gpu.allocate((words * size_of::<u32>()) as u128, "flushing the L2 cache")?;
    warm_up(stream, &mut enqueue)?;
    repeated(repeat, || {
        let gate = Gate::close(stream)?;
        // SAFETY: the buffer has that many words, and freeing it waits for the work that uses it.
        unsafe { sys::cuMemsetD32Async(filler.address(), 0, words, stream.as_inner()) }
            .doing("flushing the L2 cache")?;
        between_events(stream, gate, &mut enqueue)
    })
}

/// The time of `count` warm products, for a caller that does its own warming up and statistics.
pub fn total(
    stream: &Stream,
    count: u64,
    mut enqueue: impl FnMut() -> Result<()>,
) -> Result<Duration> {
    let starts = (0..count).step_by(LARGEST_BATCH as usize);
    let sizes = starts.map(|done| (count - done).min(LARGEST_BATCH.into()) as u32);
    sizes.map(|size| batch(stream, size, &mut enqueue)).sum()
}

fn warm_up(stream: &Stream, enqueue: &mut impl FnMut() -> Result<()>) -> Result<()> {
    let start = Instant::now();
    while start.elapsed() < WARM_UP {
        enqueue()?;
        stream.synchronize().doing("multiplying")?;
    }
    Ok(())
}

/// At least one.
fn repeated(repeat: usize, time: impl FnMut() -> Result<Duration>) -> Result<Vec<Duration>> {
    std::iter::repeat_with(time).take(repeat.max(1)).collect()
}

fn batch_size(one_product: Duration) -> u32 {
    (BATCH_TIME.div_duration_f64(one_product).ceil() as u32).clamp(1, LARGEST_BATCH)
}

/// The time of `size` products in a row.
fn batch(stream: &Stream, size: u32, enqueue: &mut impl FnMut() -> Result<()>) -> Result<Duration> {
    let gate = Gate::close(stream)?;
    // This one bears the cost of waking the device, and fills the cache.
    enqueue()?;
    between_events(stream, gate, || (0..size).try_for_each(|_| enqueue()))
}

/// Enqueues `work` between two events, opens the gate, and waits for the time between them.
fn between_events(
    stream: &Stream,
    gate: Gate,
    work: impl FnOnce() -> Result<()>,
) -> Result<Duration> {
    let event = || Event::new(EventFlags::DEFAULT).doing("timing");
    let (start, end) = (event()?, event()?);
    start.record(stream).doing("timing")?;
    work()?;
    end.record(stream).doing("timing")?;
    drop(gate);
    end.synchronize().doing("multiplying")?;
    end.elapsed(&start).doing("timing")
}

/// Holds back what a stream is given until this is dropped, or for [`GATE_LIMIT`].
struct Gate {
    _hangs_up: mpsc::Sender<()>,
}

impl Gate {
    fn close(stream: &Stream) -> Result<Self> {
        let (sender, receiver) = mpsc::channel();
        // The stream waits for this function, which the driver runs on a thread of its own.
        let wait = move || _ = receiver.recv_timeout(GATE_LIMIT);
        stream.add_callback(Box::new(wait)).doing("timing")?;
        Ok(Self { _hangs_up: sender })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_products_are_batched_and_long_ones_are_not() {
        let sizes = [0, 2, 30, 500, 70_000].map(|micros| batch_size(Duration::from_micros(micros)));
        assert_eq!(sizes, [100, 100, 17, 1, 1]);
    }
}
