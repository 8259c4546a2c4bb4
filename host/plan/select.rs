//! Which back end a plan is given to.

use spblock_core::backend::Engine;
use spblock_core::matrix::Csr;
use spblock_core::{Choice, Device, Element, Error, ErrorKind, PlanOptions, Precision, Result};
#[cfg(feature = "cuda")]
use spblock_cuda::{driver::Gpu, kernel::TileShape};

use crate::tuning::Advice;

/// A matrix made ready by one back end.
pub(crate) struct Selected<T: Element> {
    pub(crate) engine: Box<dyn Engine<T>>,
    /// The engine's choice, with why there is no GPU and what became of a tuning file, if either applies.
    pub(crate) fallback: Option<Choice>,
}

/// `a`, made ready by the back end that `options` ask for.
pub(crate) fn engine<T: Element>(a: Csr<T::Sum>, options: &PlanOptions) -> Result<Selected<T>> {
    options.blocking.validate(a.sparsity().cols())?;
    if let Some(grouping) = &options.grouping {
        grouping.check_rows(a.sparsity().rows())?;
    }
    check_precision::<T>(options)?;
    let mut advice = Advice::read(options)?;
    let mut selected = on_any_device(a, options, advice.as_mut())?;
    if let Some(advice) = advice {
        advice.explain(selected.fallback.get_or_insert_with(|| selected.engine.choice().clone()));
    }
    Ok(selected)
}

#[cfg_attr(not(feature = "cuda"), allow(unused_variables))]
fn on_any_device<T: Element>(
    a: Csr<T::Sum>,
    options: &PlanOptions,
    advice: Option<&mut Advice>,
) -> Result<Selected<T>> {
    // Why no GPU is used, where one was looked for.
    let no_gpu: Option<Error> = match options.device {
        #[cfg(feature = "cuda")]
        Device::Cuda => return on_gpu(Gpu::open()?, a, options, advice),
        #[cfg(feature = "cuda")]
        Device::Auto if spblock_cuda::is_suitable::<T>(options) => match Gpu::open() {
            Ok(gpu) => return on_gpu(gpu, a, options, advice),
            Err(error) => Some(error),
        },
        #[cfg(not(feature = "cuda"))]
        Device::Cuda => return Err(built_without_cuda()),
        _ => None,
    };
    let no_gpu = no_gpu.map(|error| error.or_cpu(false).to_string());
    check_cpu_options::<T>(options, no_gpu.as_deref())?;
    let engine = spblock_cpu::engine(a, options)?;
    let fallback = no_gpu.map(|cause| {
        let mut choice = engine.choice().clone();
        choice.reason += &format!("; on the CPU, since {cause}");
        choice.no_gpu = Some(cause);
        choice
    });
    Ok(Selected { engine, fallback })
}

#[cfg(feature = "cuda")]
fn on_gpu<T: Element>(
    gpu: std::sync::Arc<Gpu>,
    a: Csr<T::Sum>,
    options: &PlanOptions,
    advice: Option<&mut Advice>,
) -> Result<Selected<T>> {
    let (storage, precision) = (T::PRECISION, spblock_cuda::engine::precision::<T>(options));
    let check = |tile: &str| TileShape::named(tile)?.check(&gpu, (storage, precision));
    let tuned = advice
        .map(|advice| advice.apply(options, (&gpu.name, storage, precision), a.sparsity(), check));
    let options = tuned.as_ref().unwrap_or(options);
    Ok(Selected { engine: spblock_cuda::engine(gpu, a, options)?, fallback: None })
}

/// The error for asking for a GPU of a build that has no back end for one.
pub fn built_without_cuda() -> Error {
    let (cause, remedy) = ("this build has no GPU support", "rebuild with `--features cuda`");
    Error::new(ErrorKind::Unsupported, cause, remedy).for_want_of_gpu()
}

/// Only a B and C in f32 leave a choice of precision.
fn check_precision<T: Element>(options: &PlanOptions) -> Result<()> {
    let (own, asked) = (T::PRECISION, options.precision.unwrap_or(T::PRECISION));
    if asked == own || own == Precision::F32 && asked != Precision::F64 {
        return Ok(());
    }
    let cause = format!("a Plan<{own}> cannot have the precision {asked}");
    let remedy = match own {
        Precision::F16 | Precision::Bf16 => "leave the precision out: the type of B and C sets it",
        _ => "use Plan<f64> for f64, and Plan<f32> for every other precision",
    };
    Err(Error::new(ErrorKind::InvalidOption, cause, remedy))
}

/// `no_gpu` says why no GPU could be opened, if that is why the CPU is asked.
fn check_cpu_options<T: Element>(options: &PlanOptions, no_gpu: Option<&str>) -> Result<()> {
    let precision = options.precision.unwrap_or(T::PRECISION);
    let (cause, remedy) = if precision != T::PRECISION {
        let cause = format!("the CPU does not multiply in {precision} a B that is held in f32");
        (cause, "use precision f32 or f64, storage f16 or bf16, or the device cuda")
    } else if let Some(tile) = &options.tile {
        (format!("the tile shape `{tile}` is for a GPU"), "leave it out, or use the device cuda")
    } else {
        return Ok(());
    };
    let no_gpu = no_gpu.map(|why| format!(" (but {why})")).unwrap_or_default();
    Err(Error::new(ErrorKind::Unsupported, cause, format!("{remedy}{no_gpu}")))
}
