//! A plan on a GPU, and its products of host arrays.

mod entries;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use cust::stream::Stream;
use ndarray::{ArrayView2, ArrayViewMut2};
use num_traits::{One, Zero};
use spblock_core::backend::Engine;
use spblock_core::compiled_once;
use spblock_core::element::Sum;
use spblock_core::matrix::{Csr, Sparsity, check_factors, check_shapes};
use spblock_core::{Choice, Device, Element, Format, PlanOptions, Precision, Result, memory};
use spblock_shared::arguments::Dense;

use self::entries::Entries;
use crate::choose::{Chosen, choose};
use crate::driver::{Buffer, Doing, Gpu};
use crate::kernel::is_narrow;
use crate::launch::Operands;
use crate::lazily;
use crate::outcome::{self, is_finite};
use crate::recipe::Recipe;
use crate::resident::Resident;
use crate::timing;
use crate::workspace::{Verdict, Workspace};

/// Whether `Device::Auto` should take a GPU: blocked formats in f32 and f64 run on the CPU only.
pub fn is_suitable<T: Element>(options: &PlanOptions) -> bool {
    options.tile.is_some()
        || is_narrow(precision::<T>(options))
        || matches!(options.format, Format::Auto | Format::Csr)
}

/// What a plan multiplies in.
pub fn precision<T: Element>(options: &PlanOptions) -> Precision {
    let default = if T::PRECISION == Precision::F32 { Precision::F16 } else { T::PRECISION };
    options.precision.unwrap_or(default)
}

/// `a` on `gpu`, packed as `options` ask or as the cost model advises.
pub fn engine<T: Element>(
    gpu: Arc<Gpu>,
    a: Csr<T::Sum>,
    options: &PlanOptions,
) -> Result<Box<dyn Engine<T>>> {
    type Build<T> = fn(Arc<Gpu>, Csr<Sum<T>>, &PlanOptions) -> Result<Box<dyn Engine<T>>>;
    compiled_once!(build::<T> as Build)(gpu, a, options)
}

fn build<T: Element>(
    gpu: Arc<Gpu>,
    a: Csr<T::Sum>,
    options: &PlanOptions,
) -> Result<Box<dyn Engine<T>>> {
    let precision = precision::<T>(options);
    let Chosen { best, reason, used_rows } =
        choose(&gpu, a.sparsity(), options, (T::PRECISION, precision))?;
    let resident = Resident::surveyed(&gpu, &a, (best.recipe, best.parts), used_rows)?;
    let mut choice = Choice::new(Device::Cuda, resident.recipe.format(), precision, reason);
    (choice.device_name, choice.emulated) = (gpu.name.clone(), gpu.is_emulated());
    (choice.kernel, choice.blocking) = (resident.describe(), best.blocking);
    Ok(Box::new(Cuda::<T> {
        choice,
        a,
        resident,
        exact: OnceLock::new(),
        entries: Entries::default(),
    }))
}

pub struct Cuda<T: Element> {
    choice: Choice,
    a: Csr<T::Sum>,
    pub resident: Resident,
    /// A as CSR, reading B as it is: for a B that the plan's own kernels would get wrong. It is
    /// made when one comes.
    exact: OnceLock<Resident>,
    entries: Entries,
}

/// Host operands on the device, with the matrix that can multiply them.
struct Staged<'a, S> {
    a: &'a Resident,
    workspace: Workspace,
    operands: Operands<S>,
    c: Buffer,
    _b: Buffer,
    stream: Stream,
}

impl<T: Element> Cuda<T> {
    /// Uploads the operands for `a`. The context must be current while the result lives.
    fn stage<'a>(
        a: &'a Resident,
        (alpha, beta): (T::Sum, T::Sum),
        b: ArrayView2<T>,
        c: ArrayView2<T>,
    ) -> Result<Staged<'a, T::Sum>> {
        let (gpu, n) = (&a.gpu, b.ncols());
        let allocate = |name, rows: usize| {
            let bytes = rows as u128 * n as u128 * size_of::<T>() as u128;
            gpu.allocate(bytes, format_args!("{name} ({rows} x {n})"))
        };
        let workspace = Workspace::new(a, n)?;
        let (mut b_buffer, mut c_buffer) = (allocate("B", b.nrows())?, allocate("C", c.nrows())?);
        upload("a copy of B", b, &mut b_buffer)?;
        if !beta.is_zero() {
            upload("a copy of C", c, &mut c_buffer)?;
        }
        let size = size_of::<T>() as u32;
        let dense = |buffer: &Buffer| {
            Dense::new(buffer.address(), n as u64 * u64::from(size), n as u32, size)
        };
        let operands = Operands { alpha, b: dense(&b_buffer), beta, c: dense(&c_buffer) };
        Ok(Staged { a, workspace, operands, c: c_buffer, _b: b_buffer, stream: gpu.stream()? })
    }

    /// The finished product, on the device. It is that of the plan's own kernels if those keep
    /// their promises for `b`, which they may find out only by running.
    fn product(
        &self,
        factors: (T::Sum, T::Sum),
        b: ArrayView2<T>,
        c: ArrayView2<T>,
    ) -> Result<Staged<'_, T::Sum>> {
        let Resident { recipe, tolerance, used_rows, .. } = &self.resident;
        let is_measured = recipe.pass().is_some();
        if is_measured || tolerance.is_none_or(|tolerance| tolerance.admits(b, used_rows)) {
            let own = Self::stage(&self.resident, factors, b, c)?.multiply()?;
            match own.workspace.verdict()? {
                Verdict::Fine => return Ok(own),
                Verdict::NotFinite if recipe.format() == Format::Csr => return Ok(own),
                Verdict::NotFinite | Verdict::OutOfRange => {}
            }
        }
        Self::stage(self.exact()?, factors, b, c)?.multiply()
    }

    fn exact(&self) -> Result<&Resident> {
        let recipe = Recipe {
            precision: T::PRECISION,
            on_tensor_cores: None,
            ..self.resident.recipe.clone()
        };
        lazily(&self.exact, || Resident::new(&self.resident.gpu, &self.a, recipe))
    }

    /// Multiplies, and calls `more` before the operands leave the device.
    fn run<R: Default>(
        &self,
        (alpha, beta): (T::Sum, T::Sum),
        b: ArrayView2<T>,
        mut c: ArrayViewMut2<T>,
        more: impl FnOnce(&mut Staged<T::Sum>) -> Result<R>,
    ) -> Result<R> {
        check_shapes(self.resident.shape, b.dim(), Some(c.dim()))?;
        self.check_host_values()?;
        if c.is_empty() {
            return Ok(R::default());
        }
        let _current = self.resident.gpu.enter()?;
        let mut staged = self.product((alpha, beta), b, c.view())?;
        let finite_start = beta.is_zero() || is_finite(&c) && is_finite([&beta]);
        download(&staged.c, &mut c)?;
        if finite_start {
            outcome::check(alpha, (&self.a, &self.resident.used_rows), b, c.view())?;
        }
        more(&mut staged)
    }
}

impl<S: Element> Staged<'_, S> {
    /// Runs the product, and waits for it.
    fn multiply(mut self) -> Result<Self> {
        // SAFETY: `stage` has made the buffers and the workspace for this matrix, and freeing
        // device memory waits for the work that uses it.
        unsafe {
            self.a.enqueue(self.operands, true, &mut self.workspace, self.stream.as_inner())?
        };
        self.stream.synchronize().doing("multiplying")?;
        Ok(self)
    }

    /// The time of one whole product, as `Plan::multiply_on_device` enqueues it.
    fn time(&mut self, repeat: usize) -> Result<Duration> {
        let Self { a, workspace, operands, stream, .. } = self;
        // SAFETY: as in `multiply`.
        let times = timing::warm(stream, repeat, || unsafe {
            a.enqueue(*operands, true, workspace, stream.as_inner())
        })?;
        Ok(times.into_iter().min().unwrap_or_default())
    }
}

impl<T: Element> Engine<T> for Cuda<T> {
    fn choice(&self) -> &Choice {
        &self.choice
    }

    fn multiply(
        &self,
        alpha: T::Sum,
        b: ArrayView2<T>,
        beta: T::Sum,
        c: ArrayViewMut2<T>,
    ) -> Result<()> {
        self.run((alpha, beta), b, c, |_| Ok(()))
    }

    fn set_values(&mut self, a: &Csr<T::Sum>) -> Result<()> {
        self.refill_from_host(a)
    }

    fn sddmm(
        &self,
        _: &Sparsity,
        x: ArrayView2<T>,
        y: ArrayView2<T>,
        dots: &mut [T::Sum],
    ) -> Result<()> {
        check_factors(self.resident.shape, x.dim(), y.dim())?;
        self.sddmm_from_host(x, y, dots)
    }

    fn with_values(&self, a: Csr<T::Sum>) -> Result<Box<dyn Engine<T>>> {
        let recipe = self.resident.recipe.renewed(a.sparsity())?;
        let resident = Resident::new(&self.resident.gpu, &a, recipe)?;
        Ok(Box::new(Self {
            choice: self.choice.clone(),
            a,
            resident,
            exact: OnceLock::new(),
            entries: Entries::default(),
        }))
    }

    fn time(
        &self,
        b: ArrayView2<T>,
        c: ArrayViewMut2<T>,
        repeat: usize,
    ) -> Result<Option<Duration>> {
        let timed = !self.choice.emulated && repeat > 0;
        let time = |staged: &mut Staged<T::Sum>| {
            // The time of the stand-by kernel is not that of the plan's choice.
            let own = std::ptr::eq(staged.a, &self.resident);
            (timed && own).then(|| staged.time(repeat)).transpose()
        };
        self.run((T::Sum::one(), T::Sum::zero()), b, c, time)
    }
}

fn upload<T: Element>(what: &str, matrix: ArrayView2<T>, buffer: &mut Buffer) -> Result<()> {
    if let Some(values) = matrix.as_slice() {
        return buffer.write(values);
    }
    let mut copy = memory::zeros(what, matrix.nrows(), matrix.ncols())?;
    copy.assign(&matrix);
    upload(what, copy.view(), buffer)
}

fn download<T: Element>(buffer: &Buffer, matrix: &mut ArrayViewMut2<T>) -> Result<()> {
    if let Some(values) = matrix.as_slice_mut() {
        return buffer.read(values);
    }
    let mut copy = memory::zeros("a copy of C", matrix.nrows(), matrix.ncols())?;
    download(buffer, &mut copy.view_mut())?;
    matrix.assign(&copy);
    Ok(())
}
