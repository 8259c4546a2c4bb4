//! Contestants on a GPU. Ours, the libraries' and users' are verified and timed by the same code.

use std::sync::Arc;
use std::time::Duration;

use cust::stream::Stream;
use spblock_core::Result;
use spblock_cuda::driver::Gpu;
use spblock_cuda::{emulator, timing};

use crate::trial::{Timer, Times};
use crate::{Cache, Measurement, Problem, Trial};

/// How much of a product is run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Whole,
    /// Without the conversion of B or the clearing of C. It may follow only a whole product.
    MainKernel,
}

/// A method with its operands on the device. It is used and dropped with the context current.
pub(crate) trait OnDevice {
    fn enqueue(&mut self, part: Part, stream: &Stream) -> Result<()>;

    /// Whether the whole product is known to be nothing but its main kernel.
    fn is_only_its_kernel(&self) -> bool;

    /// Waits for the last product on `stream`, and tells how far it is off.
    fn error(&self, problem: &Problem, stream: &Stream) -> Result<f64>;
}

/// Runs `product` once on `stream`, to verify it and, on the emulator, to count its work.
pub(crate) fn trial<'a>(
    problem: &'a Problem,
    (gpu, stream): (&Arc<Gpu>, Stream),
    product: impl OnDevice + 'a,
    mut measurement: Measurement,
) -> Result<Trial<'a>> {
    let mut stopwatch = Stopwatch { work: Some((product, stream)), problem, gpu: gpu.clone() };
    let (product, stream) = stopwatch.work.as_mut().expect("it is there until the drop");
    emulator::start_product(problem.conditions.cache == Cache::Cold);
    product.enqueue(Part::Whole, stream)?;
    let others = ["v100", "a100"].into_iter().filter(|&name| name != gpu.record.name);
    measurement.estimates =
        [None].into_iter().chain(others.map(Some)).filter_map(emulator::estimate).collect();
    measurement.error = product.error(problem, stream)?;
    Ok(Trial::new(measurement, gpu.is_emulated(), stopwatch))
}

/// Makes a plan for its time. The first of its kind waits for the driver to compile or load
/// kernels, which it does once in a process, so on a device the second is the one that counts.
pub(crate) fn planned_warm<P>(emulated: bool, first: P, plan: impl Fn() -> Result<P>) -> Result<P> {
    if emulated {
        return Ok(first);
    }
    drop(first);
    plan()
}

struct Stopwatch<'a, P> {
    /// Taken only to be dropped in the context.
    work: Option<(P, Stream)>,
    problem: &'a Problem<'a>,
    gpu: Arc<Gpu>,
}

impl<P: OnDevice> Timer for Stopwatch<'_, P> {
    fn total(&mut self, count: u64) -> Result<Duration> {
        let _current = self.gpu.enter()?;
        let (product, stream) = self.work.as_mut().expect("it is there until the drop");
        timing::total(stream, count, || product.enqueue(Part::Whole, stream))
    }

    fn times(&mut self, repeat: usize) -> Result<Times> {
        let _current = self.gpu.enter()?;
        let (product, stream) = self.work.as_mut().expect("it is there until the drop");
        let has_parts = !product.is_only_its_kernel();
        let mut time = |part| {
            let enqueue = || product.enqueue(part, stream);
            match self.problem.conditions.cache {
                Cache::Warm => timing::warm(stream, repeat, enqueue),
                Cache::Cold => timing::cold(&self.gpu, stream, repeat, enqueue),
            }
        };
        // The whole product comes last, so that C is right when it is checked.
        let main_kernel = has_parts.then(|| time(Part::MainKernel)).transpose()?;
        let whole = time(Part::Whole)?;
        let error = product.error(self.problem, stream)?;
        let main_kernel = main_kernel.as_ref().unwrap_or(&whole).iter().min().copied();
        Ok(Times { whole, main_kernel, error })
    }
}

impl<P> Drop for Stopwatch<'_, P> {
    fn drop(&mut self) {
        let _current = self.gpu.enter();
        if let Some((_, stream)) = &self.work {
            // A failure here has been reported by the call that met it.
            stream.synchronize().ok();
        }
        self.work = None;
    }
}
