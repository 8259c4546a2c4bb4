//! Our own plans as contestants.

#[cfg(feature = "cuda")]
mod on_device;

use std::time::Instant;

use half::{bf16, f16};
use ndarray::{Array2, CowArray, Ix2};
use spblock_core::{Element, PlanOptions, Precision, Result, memory};
use spblock_plan::Plan;

use crate::{Measurement, Problem, Trial, converted};

pub(crate) fn trial<'a>(
    problem: &'a Problem,
    label: &str,
    options: &PlanOptions,
) -> Result<Trial<'a>> {
    let (options, b) = (&options.clone().n(problem.b.ncols()), problem.b.view());
    match (options.precision, problem.conditions.storage) {
        (Some(Precision::F64), _) => {
            trial_in::<f64>(problem, label, options, converted("B in f64", b)?.into())
        }
        (_, Precision::F16) => {
            trial_in::<f16>(problem, label, options, converted("B in f16", b)?.into())
        }
        (_, Precision::Bf16) => {
            trial_in::<bf16>(problem, label, options, converted("B in bf16", b)?.into())
        }
        _ => trial_in(problem, label, options, b.into()),
    }
}

fn trial_in<'a, T: Element>(
    problem: &'a Problem,
    label: &str,
    options: &PlanOptions,
    b: CowArray<'a, T, Ix2>,
) -> Result<Trial<'a>> {
    let timed_plan = || {
        let start = Instant::now();
        let plan = Plan::<T>::new(problem.a, options)?;
        let planned = Measurement::planned(label, plan.choice().precision, start.elapsed());
        let (detail, blocking) =
            (plan.choice().kernel.clone(), Some(plan.choice().blocking.clone()));
        Ok((plan, Measurement { detail, blocking, ..planned }))
    };
    let (plan, mut measurement) = timed_plan()?;
    #[cfg(feature = "cuda")]
    if plan.choice().device == spblock_core::Device::Cuda {
        let emulated = plan.choice().emulated;
        let (plan, measurement) =
            crate::gpu::planned_warm(emulated, (plan, measurement), timed_plan)?;
        return on_device::trial(problem, plan, measurement, b);
    }

    let mut c = unwritten(problem)?;
    plan.multiply_into(T::one(), b.view(), T::zero(), c.view_mut())?;
    measurement.error = problem.error(c.view())?;
    let timer = move |count| {
        // From outside the pool, each product would pay for waking a thread to hand it over.
        rayon::scope(|_| {
            let start = Instant::now();
            for _ in 0..count {
                plan.multiply_into(T::one(), b.view(), T::zero(), c.view_mut())?;
            }
            Ok(start.elapsed())
        })
    };
    Ok(Trial::new(measurement, false, timer))
}

/// A C in which any entry that a kernel leaves out will show.
fn unwritten<T: Element>(problem: &Problem) -> Result<Array2<T>> {
    let mut c = memory::zeros("C", problem.a.rows(), problem.b.ncols())?;
    c.fill(T::nearest(f64::NAN));
    Ok(c)
}
