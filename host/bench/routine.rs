//! Code that is not ours as a contestant: a library's calls, or a user's kernel.
//!
//! Each is given its best case: B already in the precision, and in f16 both operands scaled into
//! range. Its C stays scaled and in its own row order; putting that right is not timed.

use std::sync::Arc;
use std::time::{Duration, Instant};

use cust::stream::Stream;
use spblock_core::Result;
use spblock_cuda::driver::{Doing, Gpu};
use spblock_cuda::kernel::check_precision;

use crate::dense::Dense;
use crate::gpu::{self, OnDevice, Part};
use crate::operands::Setting;
use crate::{MainLaunch, Measurement, Problem, Trial, Types};

/// Calls with their operands on the device.
pub(crate) trait Routine {
    /// Enqueues the product, so that it lies between what `stream` is given before and after.
    fn enqueue(&self, stream: &Stream) -> Result<()>;

    fn dense(&self) -> &Dense;
}

/// A routine, with what is needed to run it and to read its result.
pub(crate) struct Prepared {
    pub(crate) routine: Box<dyn Routine>,
    /// For each row of A, its row in the routine's C.
    pub(crate) places: Vec<usize>,
    /// The algorithm or the blocking.
    pub(crate) detail: String,
    /// Whether the routine adds to C, so that each product starts by zeroing it.
    pub(crate) clears_c: bool,
    pub(crate) launch: Option<MainLaunch>,
    /// The error that it is held to, if not that of its precision.
    pub(crate) bound: Option<f64>,
}

impl Prepared {
    pub(crate) fn new(routine: Box<dyn Routine>, places: Vec<usize>, detail: String) -> Self {
        Self { routine, places, detail, clears_c: false, launch: None, bound: None }
    }
}

/// A routine that is ready to run. It is made and dropped with the context current.
pub(crate) struct Foreign<'a> {
    problem: &'a Problem<'a>,
    types: Types,
    /// Blocking, packing, uploading A and preprocessing; not starting the library, nor B and C.
    plan_time: Duration,
    product: Product,
    /// After the product, whose handles may point to it.
    stream: Stream,
    gpu: Arc<Gpu>,
}

impl<'a> Foreign<'a> {
    pub(crate) fn new(
        gpu: &Arc<Gpu>,
        problem: &'a Problem,
        types: Types,
        prepare: impl FnOnce(&Setting) -> Result<Prepared>,
    ) -> Result<Self> {
        check_precision(gpu, types.precision)?;
        let (stream, start) = (gpu.stream()?, Instant::now());
        let setting = Setting::new(gpu, &stream, problem, types)?;
        let prepared = prepare(&setting)?;
        stream.synchronize().doing("preprocessing")?;
        let plan_time = start.elapsed().saturating_sub(setting.untimed.get());
        let product = Product { prepared, row_factors: setting.a.factors };
        Ok(Self { problem, types, plan_time, product, stream, gpu: gpu.clone() })
    }

    /// Runs it once, as the method called `name`.
    pub(crate) fn trial(self, name: &str) -> Result<Trial<'a>> {
        let Prepared { detail, launch, bound, .. } = &self.product.prepared;
        let planned = Measurement::planned(name, self.types.precision, self.plan_time);
        let (detail, launch, bound) =
            (detail.clone(), launch.clone(), bound.unwrap_or(planned.bound));
        let measurement = Measurement { detail, launch, bound, ..planned };
        gpu::trial(self.problem, (&self.gpu, self.stream), self.product, measurement)
    }
}

struct Product {
    prepared: Prepared,
    /// The power of two that each row of A was multiplied by.
    row_factors: Vec<f64>,
}

impl OnDevice for Product {
    fn enqueue(&mut self, part: Part, stream: &Stream) -> Result<()> {
        let Prepared { routine, clears_c, .. } = &self.prepared;
        if *clears_c && part == Part::Whole {
            routine.dense().clear_c(stream)?;
        }
        routine.enqueue(stream)
    }

    fn is_only_its_kernel(&self) -> bool {
        !self.prepared.clears_c
    }

    fn error(&self, problem: &Problem, stream: &Stream) -> Result<f64> {
        let Prepared { routine, places, .. } = &self.prepared;
        let c = routine.dense().download(stream, places, &self.row_factors, problem.b.ncols())?;
        problem.error(c.view())
    }
}
