//! NVIDIA's libraries on the same product, loaded at run time, for the comparison in `bench`.

mod blocked_ell;
mod csr;
mod cublas;
mod cusparse;
mod folders;
mod gemm;
mod library;
pub(crate) mod nvrtc;
pub mod sys;

use spblock_core::{Error, ErrorKind, Precision, Result};
use spblock_cuda::driver::Gpu;

use crate::gpu::planned_warm;
use crate::operands::Setting;
use crate::routine::Foreign;
use crate::{CsrAlgorithm, Method, Problem, Trial};

/// The libraries' fastest tensor-core kernels need rows of a multiple of this many values.
const ALIGNED: usize = 8;
/// The timings by which cuSPARSE's fastest algorithm is picked.
const PICKING_REPEAT: usize = 3;

/// `method` is any but one of ours.
pub(crate) fn trial<'a>(problem: &'a Problem, method: &Method) -> Result<Trial<'a>> {
    if let Method::CusparseBest(precision) = method {
        let mut trial = trial(problem, &fastest_algorithm(problem, *precision))?;
        trial.measurement.method = method.to_string();
        return Ok(trial);
    }
    let gpu = Gpu::open()?;
    let _current = gpu.enter()?;
    match method {
        Method::VbrCublas(_) | Method::DenseCublas(_) => _ = cublas::LIBRARY.get()?,
        _ => _ = cusparse::LIBRARY.get()?,
    }
    let types = method.types(problem.conditions.storage);
    if types.precision == Precision::F64 {
        let cause = "the libraries are not compared in f64";
        return Err(Error::new(ErrorKind::Unsupported, cause, "use f32"));
    }
    let prepare = |setting: &Setting| match method {
        Method::Cusparse(_, algorithm) => csr::prepare(setting, *algorithm),
        Method::BlockedEll(_, block) => blocked_ell::prepare(setting, *block),
        Method::VbrCublas(options) => gemm::prepare_vbr(setting, options),
        Method::DenseCublas(_) => gemm::prepare_dense(setting),
        Method::Ours { .. } | Method::CusparseBest(_) => unreachable!("{method} is no one routine"),
    };
    let plan = || Foreign::new(&gpu, problem, types, prepare);
    planned_warm(gpu.is_emulated(), plan()?, plan)?.trial(&method.to_string())
}

/// An algorithm that fails or is wrong counts only if no other is right.
fn fastest_algorithm(problem: &Problem, precision: Precision) -> Method {
    let method = |algorithm| Method::Cusparse(precision, algorithm);
    let time = |algorithm| {
        let found = problem.measure(&method(algorithm), PICKING_REPEAT).ok()?;
        (!found.is_wrong()).then_some((found.seconds.unwrap_or(0.0), algorithm))
    };
    // One at a time, so that device memory holds the operands only once.
    let times = CsrAlgorithm::ALL.into_iter().filter_map(time);
    let fastest = times.min_by(|left, right| left.0.total_cmp(&right.0));
    method(fastest.map_or(CsrAlgorithm::Default, |(_, algorithm)| algorithm))
}

/// The versions of the driver, of cuSPARSE and of cuBLAS, where they can be used.
pub(crate) fn versions(emulated: bool) -> [Option<String>; 3] {
    let cusparse = cusparse::LIBRARY.get().ok().map(|library| library.version.clone());
    let cublas = cublas::LIBRARY.get().ok().map(|library| library.version.clone());
    [driver_version(emulated), cusparse, cublas]
}

/// Fails if NVRTC cannot be loaded.
pub fn nvrtc_version() -> Result<&'static str> {
    nvrtc::Nvrtc::get().map(nvrtc::Nvrtc::version)
}

/// The release of the driver, where the system tells it, and the CUDA version that it supports.
pub fn driver_version(emulated: bool) -> Option<String> {
    let version = cust::CudaApiVersion::get().ok()?;
    let cuda = format!("CUDA {}.{}", version.major(), version.minor());
    let release = std::fs::read_to_string("/sys/module/nvidia/version").ok().filter(|_| !emulated);
    Some(release.map_or(cuda.clone(), |release| format!("{} ({cuda})", release.trim())))
}
