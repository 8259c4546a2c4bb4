//! One of our plans on device buffers. Its whole product includes any conversion of B.

use cust::stream::Stream;
use ndarray::{CowArray, Ix2};
use spblock_core::{Element, Result};
use spblock_cuda::Workspace;
use spblock_cuda::driver::{Buffer, Gpu};
use spblock_plan::Plan;

use super::unwritten;
use crate::gpu::{self, OnDevice, Part};
use crate::{MainLaunch, Measurement, Problem, Trial, converted};

pub(super) fn trial<'a, T: Element>(
    problem: &'a Problem,
    plan: Plan<T>,
    measurement: Measurement,
    host_b: CowArray<'a, T, Ix2>,
) -> Result<Trial<'a>> {
    let gpu = Gpu::open()?;
    let _current = gpu.enter()?;
    let host_b: CowArray<T, _> = match host_b.is_standard_layout() {
        true => host_b,
        false => converted("a copy of B", host_b.view())?.into(),
    };
    let b = gpu.upload(host_b.as_slice().expect("it is row-major"), "B")?;
    let c = gpu.upload(unwritten::<T>(problem)?.as_slice().expect("it is row-major"), "C")?;
    let workspace = plan.workspace(host_b.ncols())?;
    let resident = plan.resident()?;
    let ((entry, threads, shared_bytes), is_one_launch) =
        (resident.main_kernel(), resident.is_one_launch());
    let launch = Some(MainLaunch { entry, threads, shared_bytes });
    let tile = resident.shape().map(|shape| shape.to_string());
    let planner_seconds = Some(resident.estimate.seconds);
    let product = Product { plan, is_one_launch, host_b, b, c, workspace };
    gpu::trial(
        problem,
        (&gpu, gpu.stream()?),
        product,
        Measurement { launch, tile, planner_seconds, ..measurement },
    )
}

struct Product<'a, T: Element> {
    plan: Plan<T>,
    is_one_launch: bool,
    host_b: CowArray<'a, T, Ix2>,
    b: Buffer,
    c: Buffer,
    workspace: Workspace,
}

impl<T: Element> OnDevice for Product<'_, T> {
    fn enqueue(&mut self, part: Part, stream: &Stream) -> Result<()> {
        let [b, c] = [&self.b, &self.c].map(|buffer| (buffer.address(), self.host_b.ncols()));
        let enqueue =
            if part == Part::MainKernel { Plan::enqueue_main } else { Plan::multiply_raw };
        // SAFETY: the buffers hold written matrices of the right shapes in the plan's context. Only
        // this stream uses them, and it is waited for before `self` is dropped.
        unsafe {
            enqueue(&self.plan, T::one(), b, T::zero(), c, &mut self.workspace, stream.as_inner())
        }
    }

    fn is_only_its_kernel(&self) -> bool {
        self.is_one_launch
    }

    fn error(&self, problem: &Problem, stream: &Stream) -> Result<f64> {
        let in_range = self.workspace.check(stream);
        let mut c = unwritten::<T>(problem)?;
        self.c.read(c.as_slice_mut().expect("it is row-major"))?;
        let error = problem.error(c.view())?;
        if error > self.plan.choice().precision.error_bound() {
            // The plan has not erred if it says that B is past its precision, or C past its type.
            // Only a product of host arrays looks at C.
            in_range?;
            self.plan.multiply_into(T::one(), self.host_b.view(), T::zero(), c.view_mut())?;
        }
        Ok(error)
    }
}
