//! Loading a user's kernel, giving it its arguments, and measuring it.

use std::ffi::c_void;
use std::sync::Arc;

use cust::stream::Stream;
use spblock_core::blocking::Blocking;
use spblock_core::{Error, ErrorKind, Result};
use spblock_cuda::driver::{Buffer, Doing, Gpu};
use spblock_cuda::module::Loaded;

use super::expression::{Expression, Scope};
use super::{Manifest, Variant};
use crate::operands::{Dense, Setting};
use crate::routine::{Foreign, Prepared, Routine};
use crate::{MainLaunch, Measurement, Problem};

/// The limits of a launch, which are the same on every device from sm_70 on.
const LARGEST_BLOCK: [u32; 3] = [1024, 1024, 64];
const LARGEST_GRID: [u32; 3] = [i32::MAX as u32, 65_535, 65_535];
const MOST_THREADS: u32 = 1024;

impl Variant {
    /// Verifies the kernel on `problem`, and takes its least time as [`Problem::measure`] does.
    /// `blocking` holds where the manifest is silent. `launching` is called just before the kernel
    /// first runs.
    ///
    /// # Safety
    /// The kernel must write no memory of the host, which a device may be able to reach. A fault
    /// in it leaves a real device unusable until the process ends.
    pub unsafe fn measure(
        &self,
        problem: &Problem,
        blocking: &Blocking,
        repeat: usize,
        launching: impl FnOnce(),
    ) -> Result<Measurement> {
        let measure = || {
            let gpu = Gpu::open()?;
            let _current = gpu.enter()?;
            self.check(gpu.capability)?;
            let blocking = self.manifest.blocking(&self.point, blocking.clone())?;
            let prepare = |setting: &Setting| self.prepare(setting, blocking);
            let ready = Foreign::new(&gpu, problem, self.manifest.types, prepare)?;
            launching();
            let trial = ready.trial(&Manifest::name_of(&self.manifest.path));
            trial.and_then(|trial| trial.least_of(repeat)).map_err(blame_the_kernel)
        };
        measure().map_err(|error| match error.line() {
            Some(_) => error.in_file(&self.manifest.path),
            None => error,
        })
    }

    fn prepare(&self, setting: &Setting, blocking: Blocking) -> Result<Prepared> {
        let (manifest, a) = (&self.manifest, setting.a.sparsity());
        let packed = manifest.layout.pack(&setting.a, blocking)?;
        let dense = setting.dense(a.rows(), a.cols(), 1)?;
        let sizes = [("rows", a.rows()), ("cols", a.cols()), ("nnz", a.nnz()), ("n", dense.n)];
        let sizes = sizes.iter().chain(&packed.sizes).map(|&(name, size)| (name, size as f64));
        let scope: Vec<_> = sizes.chain(self.point.scope()).collect();

        let mut arrays = Vec::new();
        for (name, indices) in packed.indices.iter().filter(|(name, _)| manifest.passes(name)) {
            arrays.push((*name, setting.gpu.upload(indices, name)?));
        }
        for (name, values) in packed.values.iter().filter(|(name, _)| manifest.passes(name)) {
            let mut rounded = setting.zeros(values.len() as u128, name)?;
            values.iter().enumerate().for_each(|(place, &value)| rounded.set(place, value));
            arrays.push((*name, rounded.upload()?));
        }
        let addresses = arrays.iter().map(|(name, buffer)| (*name, buffer.address()));
        let addresses =
            addresses.chain([("b", dense.b_row(0)), ("c", dense.c_row(0)), ("null", 0)]);
        let offered: Vec<_> =
            addresses.chain(scope.iter().map(|&(name, number)| (name, number as u64))).collect();
        let value = |wanted: &String| {
            let found = offered.iter().find(|(name, _)| name == wanted);
            found.expect("a manifest names only what its layout offers").1.to_le_bytes()
        };
        let arguments = manifest.arguments.value.iter().map(value).collect();

        let geometry = self.geometry(&scope, setting.gpu)?;
        let launch = MainLaunch {
            entry: self.entry(),
            threads: geometry.block.0 * geometry.block.1 * geometry.block.2,
            shared_bytes: geometry.shared_bytes,
        };
        let kernel = setting
            .untimed(|| setting.gpu.load_ptx(&self.ptx, &launch.entry, launch.shared_bytes))?;
        let _arrays = arrays.into_iter().map(|(_, buffer)| buffer).collect();
        let routine = Box::new(Call { kernel, geometry, arguments, _arrays, dense });
        let prepared = Prepared::new(routine, (0..a.rows()).collect(), packed.detail);
        Ok(Prepared { clears_c: manifest.clear_c, launch: Some(launch), ..prepared })
    }

    fn geometry(&self, scope: &Scope, gpu: &Gpu) -> Result<Geometry> {
        let dimensions = |given: &[Expression], limits: [u32; 3]| {
            let mut sizes = [1; 3];
            for ((size, expression), limit) in sizes.iter_mut().zip(given).zip(limits) {
                *size = expression.whole(scope, 1..=limit)?;
            }
            Ok::<_, Error>(sizes)
        };
        let manifest = &self.manifest;
        let block = dimensions(&manifest.block, LARGEST_BLOCK)?;
        let threads: u32 = block.iter().product();
        if threads > MOST_THREADS {
            let cause = format!("is part of a block of {threads} threads");
            return Err(manifest.block[0].fault(&cause, &format!("use at most {MOST_THREADS}")));
        }
        let shared = manifest.shared.as_ref().map(|bytes| bytes.whole(scope, 0..=gpu.shared_limit));
        let grid = dimensions(&manifest.grid, LARGEST_GRID)?;
        Ok(Geometry {
            grid: grid.into(),
            block: block.into(),
            shared_bytes: shared.transpose()?.unwrap_or(0),
        })
    }
}

/// The remedies for a device's failures are meant for our own kernels, which a user cannot mend.
fn blame_the_kernel(error: Error) -> Error {
    let remedy = "check the kernel, and its arguments and launch in the manifest";
    match error.to_string().rsplit_once("; ") {
        Some((cause, _)) if error.kind() == ErrorKind::Device => {
            Error::new(error.kind(), cause, remedy)
        }
        _ => error,
    }
}

struct Geometry {
    grid: (u32, u32, u32),
    block: (u32, u32, u32),
    shared_bytes: u32,
}

/// A launch with all that it reads and writes.
struct Call {
    kernel: Arc<Loaded>,
    geometry: Geometry,
    /// Little-endian, so that a parameter of 32 bits finds its value in the first four bytes.
    arguments: Vec<[u8; 8]>,
    _arrays: Vec<Buffer>,
    dense: Dense,
}

impl Routine for Call {
    fn enqueue(&self, stream: &Stream) -> Result<()> {
        let Geometry { grid, block, shared_bytes } = self.geometry;
        let arguments: Vec<*mut c_void> =
            self.arguments.iter().map(|bytes| bytes.as_ptr().cast_mut().cast()).collect();
        // SAFETY: `Variant::check` has matched the arguments with the entry's parameters, and the
        // driver only reads them. The caller of `Variant::measure` vouches for the kernel.
        unsafe { stream.launch(self.kernel.function(), grid, block, shared_bytes, &arguments) }
            .doing("running the kernel")
    }

    fn dense(&self) -> &Dense {
        &self.dense
    }
}
