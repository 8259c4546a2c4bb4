//! Loading a user's kernel, giving it its arguments, and measuring it.

use std::ffi::c_void;
use std::time::Duration;

use cust::stream::Stream;
use spblock_core::blocking::Blocking;
use spblock_core::{Error, ErrorKind, Result};
use spblock_cuda::driver::{Buffer, Doing, Gpu};
use spblock_cuda::module::Loaded;

use super::call::Geometry;
use super::operands::Operands;
use super::signature::Entry;
use super::{Code, Manifest, Variant};
use crate::dense::Dense;
use crate::operands::Setting;
use crate::routine::{Foreign, Prepared, Routine};
use crate::{MainLaunch, Measurement, Problem};

/// What a measurement takes from the command line.
#[derive(Clone, Debug)]
pub struct Terms {
    /// What holds where the manifest's `[blocking]` is silent.
    pub blocking: Blocking,
    /// How many timings are taken.
    pub repeat: usize,
    /// How long the manifest's `prepare` may run.
    pub patience: Duration,
}

impl Variant {
    /// Runs the manifest's `prepare`, verifies the kernel on `problem`, and takes its least time as
    /// [`Problem::measure`] does. `launching` is called just before the kernel first runs.
    ///
    /// # Safety
    /// The kernel must write no memory of the host, which a device may be able to reach. A fault
    /// in it leaves a real device unusable until the process ends.
    pub unsafe fn measure(
        &self,
        problem: &Problem,
        terms: &Terms,
        launching: impl FnOnce(),
    ) -> Result<Measurement> {
        let measure = || {
            let gpu = Gpu::open()?;
            let _current = gpu.enter()?;
            let entries = self.entries(gpu.capability)?;
            let mut command_time = None;
            let ready = Foreign::new(&gpu, problem, self.manifest.types, |setting| {
                let (prepared, time) = self.prepare(setting, &entries, terms)?;
                command_time = time;
                Ok(prepared)
            })?;
            launching();
            let trial = ready.trial(&Manifest::name_of(&self.manifest.path));
            let mut found =
                trial.and_then(|trial| trial.least_of(terms.repeat)).map_err(blame_the_kernel)?;
            // The emulator times no plan, but a command on the host takes what it would anywhere.
            found.plan_seconds = found.plan_seconds.or(command_time.map(|time| time.as_secs_f64()));
            Ok(found)
        };
        measure().map_err(|error: Error| match error.line() {
            Some(_) => error.in_file(&self.manifest.path),
            None => error,
        })
    }

    /// Puts the operands on the device. Also returns the time of `prepare`, if there is one.
    fn prepare(
        &self,
        setting: &Setting,
        entries: &[Entry],
        terms: &Terms,
    ) -> Result<(Prepared, Option<Duration>)> {
        let (manifest, a) = (&self.manifest, setting.a.sparsity());
        let parameters = manifest.scope(&self.point);
        let arrangement =
            manifest.shape.arrangement(&parameters, [a.rows(), a.cols(), setting.n()])?;
        let dense = setting.arranged(arrangement)?;
        setting.untimed(|| dense.clear_padding(a.rows(), setting.n()))?;

        let blocking = manifest.blocking(&self.point, terms.blocking.clone())?;
        let mut packed = manifest.layout.pack(&setting.a, blocking)?;
        packed.sizes.extend([
            ("rows", a.rows()),
            ("cols", a.cols()),
            ("nnz", a.nnz()),
            ("n", dense.n),
        ]);
        let mut detail = packed.detail.clone();
        let is_wanted = |name: &str| manifest.prepare.is_some() || manifest.launches_with(name);
        let mut operands = Operands::new(packed, &parameters, manifest.types.precision, is_wanted)?;
        let mut command_time = None;
        if let Some(prepare) = &manifest.prepare {
            // Of the exchange, only the command is part of the plan. The files are our doing.
            let time;
            (operands, time) =
                setting.untimed(|| prepare.run(manifest.home(), operands, terms.patience))?;
            setting.untimed.update(|untimed| untimed.saturating_sub(time));
            operands.check_names(&manifest.calls)?;
            (command_time, detail) = (Some(time), format!("prepared from {detail}"));
        }
        if let Some(bound) = manifest.bound {
            detail += &format!(", held to its own bound of {bound:e}");
        }

        let (launches, _arrays) = self.launches(setting, entries, &operands, &dense)?;
        let main = self.main();
        let Geometry { block, shared_bytes, .. } = launches[main].geometry;
        let (entry, threads) = (self.code[main].symbol.clone(), block.iter().product());
        let routine = Box::new(Product { launches, _arrays, dense });
        let prepared = Prepared {
            clears_c: manifest.clear_c,
            launch: Some(MainLaunch { entry, threads, shared_bytes }),
            bound: manifest.bound,
            ..Prepared::new(routine, (0..a.rows()).collect(), detail)
        };
        Ok((prepared, command_time))
    }

    /// Uploads the arrays that are arguments, and loads the code.
    fn launches(
        &self,
        setting: &Setting,
        entries: &[Entry],
        Operands { scope, arrays }: &Operands,
        dense: &Dense,
    ) -> Result<(Vec<Launch>, Vec<Buffer>)> {
        let (Manifest { calls, types, .. }, gpu) = (&*self.manifest, setting.gpu);
        let mut addresses = vec![("b", dense.b_row(0)), ("c", dense.c_row(0)), ("null", 0)];
        let mut buffers = Vec::new();
        for (name, array) in arrays.iter().filter(|(name, _)| self.manifest.launches_with(name)) {
            let buffer = gpu.upload(array.bytes(), name)?;
            addresses.push((name, buffer.address()));
            buffers.push(buffer);
        }
        let geometries =
            calls.iter().map(|call| call.geometry(scope, gpu.shared_limit, calls.len() > 1));
        let geometries = geometries.collect::<Result<Vec<_>>>()?;
        let mut launches: Vec<Launch> = Vec::new();
        for (index, Code { symbol, ptx }) in self.code.iter().enumerate() {
            let bits = calls[index].bits(&entries[index], scope, &addresses, types.precision)?;
            let bytes =
                |bits: Option<u64>| bits.expect("every name has been checked").to_le_bytes();
            // The limit on shared memory belongs to the entry, which may be launched twice.
            let twins =
                self.code.iter().zip(&geometries).filter(|(other, _)| other.symbol == *symbol);
            let shared_bytes = twins.map(|(_, geometry)| geometry.shared_bytes).max().unwrap_or(0);
            // Launches from one module share its variables.
            let sibling = launches.iter().zip(&self.code).find(|(_, other)| other.ptx == *ptx);
            let kernel = setting.untimed(|| match sibling {
                Some((launch, _)) => launch.kernel.sibling(symbol, shared_bytes),
                None => gpu.load_ptx(ptx, symbol, shared_bytes),
            })?;
            let resources = || spblock_cuda::code::assemble(ptx, symbol, gpu.capability).ok()?;
            gpu.tell_registers(&kernel, resources)?;
            let arguments = bits.into_iter().map(bytes).collect();
            launches.push(Launch { kernel, geometry: geometries[index], arguments });
        }
        Ok((launches, buffers))
    }
}

/// The remedies for a device's failures are meant for our own kernels, which a user cannot mend.
fn blame_the_kernel(error: Error) -> Error {
    match error.kind() {
        ErrorKind::Device => error
            .with_remedy("check the kernel, and its arguments and launch in the manifest".into()),
        _ => error,
    }
}

struct Launch {
    kernel: Loaded,
    geometry: Geometry,
    /// Little-endian, so that a narrower parameter finds its value in the first bytes.
    arguments: Vec<[u8; 8]>,
}

/// The launches of one product, with all that they read and write.
struct Product {
    launches: Vec<Launch>,
    _arrays: Vec<Buffer>,
    dense: Dense,
}

impl Routine for Product {
    fn enqueue(&self, stream: &Stream) -> Result<()> {
        for Launch { kernel, geometry, arguments } in &self.launches {
            let Geometry { grid, block, shared_bytes } = *geometry;
            if grid.contains(&0) {
                continue;
            }
            let (grid, block) = (<(_, _, _)>::from(grid), <(_, _, _)>::from(block));
            let arguments: Vec<*mut c_void> =
                arguments.iter().map(|bytes| bytes.as_ptr().cast_mut().cast()).collect();
            // SAFETY: `Call::bits` has given each of the entry's parameters an argument, and none
            // is wider than these. The driver only reads them. The caller of `Variant::measure`
            // vouches for the kernel.
            unsafe { stream.launch(kernel.function(), grid, block, shared_bytes, &arguments) }
                .doing("running the kernel")?;
        }
        Ok(())
    }

    fn dense(&self) -> &Dense {
        &self.dense
    }
}
