//! The checks of the driver, the device, NVIDIA's libraries and our kernels.

use spblock::Precision::{Bf16, F16, F32, F64, Tf32};
use spblock::half::{bf16, f16};
use spblock::{Device, Element, Format, Operator, PlanOptions, Precision, Result, generate};
use spblock_bench::{CsrAlgorithm, Machine, Method, libraries};
use spblock_core::check::product_error;
use spblock_core::element::Real;
use spblock_core::memory::Bytes;
use spblock_cuda::driver::{Doing, Gpu, capability_without_context};
use spblock_cuda::kernel::{check_precision, tile_shapes};

use super::check::{Finding, Step};
use super::products::{Worst, ragged, verify};
use super::speed;

/// A step is listed only after those before it have run, and only if they leave it a chance.
pub fn steps() -> impl Iterator<Item = Step> {
    let stages: [fn() -> Vec<Step>; 3] = [
        || vec![Step::new("driver", driver)],
        || {
            Vec::from_iter(
                capability_without_context().is_ok().then(|| Step::new("device", device)),
            )
        },
        || on_device().unwrap_or_default(),
    ];
    stages.into_iter().flat_map(|stage| stage())
}

fn driver() -> Result<Finding> {
    capability_without_context()?;
    Ok(libraries::driver_version(false).unwrap_or("its version is not known".into()).into())
}

fn device() -> Result<Finding> {
    let gpu = Gpu::open()?;
    let _current = gpu.enter()?;
    let (free, total) = cust::memory::mem_get_info().doing("asking about memory")?;
    let [l2, free, total] =
        [gpu.record.l2_bytes as usize, free, total].map(|size| Bytes(size as u128));
    let Gpu { name, capability, multiprocessors, .. } = &*gpu;
    let sizes = format!("{multiprocessors} SMs, {l2} of L2, {free} of {total} free");
    Ok(format!("{name}: sm_{capability}, {sizes}").into())
}

/// Fails only as the check of the device has.
fn on_device() -> Result<Vec<Step>> {
    let gpu = Gpu::open()?;
    let mut steps = vec![
        Step::optional("cuSPARSE", || {
            library(Method::Cusparse(F16, CsrAlgorithm::Default), |machine| machine.cusparse)
        }),
        Step::optional("cuBLAS", || library(Method::DenseCublas(F16), |machine| machine.cublas)),
        Step::optional("NVRTC", || {
            Ok(format!("{}, for kernels of your own in CUDA C++", libraries::nvrtc_version()?)
                .into())
        }),
    ];
    let mut precisions = vec![F32, F64, F16, Bf16, Tf32];
    precisions.retain(|&precision| check_precision(&gpu, precision).is_ok());
    steps.push(kernel("csr".into(), on_gpu().format(Format::Csr), precisions.clone(), |_| true));
    for (tile, precisions) in tile_shapes()? {
        let (options, takes) =
            (on_gpu().tile(tile.to_string()), move |held| tile.takes_storage(held));
        steps.push(kernel(tile.to_string(), options, precisions, takes));
    }
    steps.push(Step::new("kernels refill, sddmm", move || operators(&precisions)));
    steps.extend(speed::steps());
    Ok(steps)
}

fn on_gpu() -> PlanOptions {
    PlanOptions::default().device(Device::Cuda)
}

fn library(method: Method, version: fn(Machine) -> Option<String>) -> Result<Finding> {
    let verified = verify([(method, F32)])?;
    let version = version(Machine::detect(Device::Cuda)?).unwrap_or_default();
    Ok(format!("{version}; {verified}").into())
}

/// In each of `precisions`, with B and C in f32, and in 16 bits where the kernel `takes` that.
fn kernel(
    name: String,
    options: PlanOptions,
    precisions: Vec<Precision>,
    takes: impl Fn(Precision) -> bool + 'static,
) -> Step {
    Step::new(format!("kernel {name}"), move || {
        let cases = precisions.into_iter().flat_map(|precision| {
            let narrow = (matches!(precision, F16 | Bf16) && takes(precision)).then_some(precision);
            let method = Method::ours(&name, options.clone().precision(precision));
            [F32].into_iter().chain(narrow).map(move |storage| (method.clone(), storage))
        });
        verify(cases).map(Finding::from)
    })
}

/// New values and the sampled product, on CUDA cores and on tensor cores.
fn operators(precisions: &[Precision]) -> Result<Finding> {
    let mut worst = Worst::default();
    for &precision in precisions {
        let tiles = (!matches!(precision, F32 | F64)).then_some(Format::Tiles);
        for format in [Format::Csr].into_iter().chain(tiles) {
            let options = on_gpu().format(format).precision(precision);
            match precision {
                F64 => operator::<f64>(&options, &mut worst),
                F16 => operator::<f16>(&options, &mut worst),
                Bf16 => operator::<bf16>(&options, &mut worst),
                _ => operator::<f32>(&options, &mut worst),
            }?;
        }
    }
    Ok(worst.to_string().into())
}

fn operator<T: Element>(options: &PlanOptions, worst: &mut Worst) -> Result<()> {
    const N: usize = 40;
    let a = ragged();
    let mut operator = Operator::<T>::new(&a.map(|_| 1.0), options)?;
    let precision = operator.plan().choice().precision;
    operator.set_values(&Vec::from_iter(a.data().iter().map(|&value| Real::nearest(value))))?;
    let (x, y) = (generate::dense::<T>(a.rows(), N, 1)?, generate::dense::<T>(a.cols(), N, 2)?);
    let c = operator.plan().multiply(y.view())?;
    worst.admit("a product with new values", precision, product_error(&a, y.view(), c.view())?)?;

    let dots = operator.sddmm(x.view(), y.view())?;
    let errors = a.iter().zip(dots).map(|((_, (row, column)), dot)| {
        let pairs = x.row(row as usize).into_iter().zip(y.row(column as usize));
        let terms: Vec<_> = pairs.map(|(x, y)| x.as_f64() * y.as_f64()).collect();
        let scale: f64 = terms.iter().map(|term| term.abs()).sum();
        (dot.as_f64() - terms.iter().sum::<f64>()).abs() / scale
    });
    worst.admit("a sampled product", precision, errors.max_by(f64::total_cmp).unwrap_or(0.0))
}
