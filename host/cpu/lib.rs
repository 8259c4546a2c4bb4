//! The CPU back end.
//!
//! At plan time, `model` settles on a `recipe`, by which A is stored in `packed` windows, or
//! is left as it is and `borrowed`, like the arrays of a product with no plan. For each
//! product, `schedule` cuts C into bands, and `product` has a `team` of threads pack `panel`s of B
//! and call the `kernel`, which `simd` has compiled into `strips` for each level of vector
//! instructions. It writes to C, or by way of `staging`. `checked` then reports what is out of range.

#![allow(missing_docs, reason = "only our own crates use it")]

mod borrowed;
mod caches;
mod checked;
mod dense;
mod epilogue;
mod kernel;
mod model;
mod packed;
mod pairs;
mod panel;
mod product;
mod recipe;
mod refill;
mod schedule;
mod sddmm;
mod segment;
mod simd;
mod source;
mod staging;
mod strips;
mod team;
mod trios;
mod underflow;
mod unplanned;

use std::cell::Cell;

use ndarray::{ArrayView2, ArrayViewMut2};
use num_traits::Zero;
use spblock_core::backend::Engine;
use spblock_core::compiled_once;
use spblock_core::element::Sum;
use spblock_core::matrix::{Csr, Sparsity, check_factors, check_shapes};
use spblock_core::simd::Simd;
use spblock_core::{Choice, Device, Element, ErrorKind, Format, PlanOptions, Result};

pub use self::borrowed::{Borrowed, Indices, Layout, Stored};
pub use self::caches::cache_sizes;
use self::checked::{Operand, Workspaces, all_finite};
pub use self::pairs::PairUnit;
use self::recipe::{Form, Recipe};
use self::refill::Sources;
pub use self::team::{Stop, stoppable};

/// The nonzeros from which a plan is made within the rayon pool.
const POOL_PLANNING: usize = 1 << 12;

thread_local! {
    static CAP: Cell<Option<Simd>> = const { Cell::new(None) };
}

/// Calls `make`, with `cap` in place of `SPBLOCK_SIMD` for the plans that it makes on this thread,
/// and for its products with no plan.
pub fn with_simd<R>(cap: Simd, make: impl FnOnce() -> R) -> R {
    let outer = CAP.replace(Some(cap));
    let made = make();
    CAP.set(outer);
    made
}

fn level() -> Result<Simd> {
    CAP.get().map_or_else(Simd::detect, |cap| Ok(cap.or_narrower()))
}

/// C = αAB + βC with no plan.
pub fn multiply<T: Element>(
    alpha: T::Sum,
    a: Borrowed<T::Sum>,
    b: ArrayView2<T>,
    beta: T::Sum,
    c: ArrayViewMut2<T>,
) -> Result<()> {
    type Multiply<T> =
        fn(Sum<T>, Borrowed<Sum<T>>, ArrayView2<T>, Sum<T>, ArrayViewMut2<T>) -> Result<()>;
    check_shapes(a.shape(), b.dim(), Some(c.dim()))?;
    compiled_once!(multiply_borrowed::<T> as Multiply)(alpha, a, b, beta, c)
}

fn multiply_borrowed<T: Element>(
    alpha: T::Sum,
    a: Borrowed<T::Sum>,
    b: ArrayView2<T>,
    beta: T::Sum,
    mut c: ArrayViewMut2<T>,
) -> Result<()> {
    let (a, terms) = (Operand::Rows(a), (alpha, b, beta));
    let outcome = a.multiply(level()?, terms, c.view_mut(), None)?;
    a.check(outcome, terms, c.view())
}

/// `a`, stored as `options` ask or as the cost model advises.
pub fn engine<T: Element>(a: Csr<T::Sum>, options: &PlanOptions) -> Result<Box<dyn Engine<T>>> {
    type Build<T> = fn(Csr<Sum<T>>, &PlanOptions) -> Result<Box<dyn Engine<T>>>;
    compiled_once!(build::<T> as Build)(a, options)
}

fn build<T: Element>(a: Csr<T::Sum>, options: &PlanOptions) -> Result<Box<dyn Engine<T>>> {
    let simd = level()?;
    let pairs = PairUnit::suiting::<T>(simd, a.values());
    let large = a.sparsity().nnz() >= POOL_PLANNING
        && options.expected_products().is_none_or(|products| products > 1);
    let plan = || -> Result<Box<dyn Engine<T>>> {
        let (recipe, reason) =
            model::choose(a.sparsity(), options, simd::kernels::<T>(simd), pairs)?;
        Ok(Box::new(Cpu::<T>::new(a, simd, recipe, reason, options.format)?))
    };
    // Entering the pool once spares each parallel step the waking of two threads.
    if large { rayon::scope(|_| plan()) } else { plan() }
}

struct Cpu<T: Element> {
    choice: Choice,
    shape: (usize, usize),
    simd: Simd,
    recipe: Recipe,
    form: Form<T::Sum>,
    /// The format that the caller asked for.
    asked: Format,
    /// A as it came, where zeros pad `form` and a NaN or infinity in B must still reach only the
    /// entries that A links it to; and where `form` is in pairs, for whatever is out of their range.
    unpadded: Option<Csr<T::Sum>>,
    /// Found when new values first come.
    sources: Option<Sources>,
    workspaces: Workspaces,
}

impl<T: Element> Cpu<T> {
    fn new(
        a: Csr<T::Sum>,
        simd: Simd,
        mut recipe: Recipe,
        mut reason: String,
        asked: Format,
    ) -> Result<Self> {
        let shape = a.sparsity().shape();
        let (form, blocking) = match recipe.store(&a) {
            Err(error) if asked == Format::Auto && error.kind() == ErrorKind::Memory => {
                (recipe, reason) = (Recipe::Rows, "no other format fits in memory".into());
                recipe.store(&a)?
            }
            stored => stored?,
        };
        let (form, unpadded) = match form {
            None => (Form::Rows(a), None),
            Some(form) => {
                let confines =
                    form.is_paired() || asked == Format::Auto && form.spreads(a.sparsity().nnz());
                (form, confines.then_some(a))
            }
        };
        let mut choice = Choice::new(Device::Cpu, recipe.format(), T::PRECISION, reason);
        (choice.device_name, choice.kernel) = (simd.to_string(), recipe.kernel());
        choice.blocking = blocking;
        Ok(Self {
            choice,
            shape,
            simd,
            recipe,
            form,
            asked,
            unpadded,
            sources: None,
            workspaces: Workspaces::default(),
        })
    }

    /// Whether `form` gives the right product with `b`.
    fn takes(&self, b: ArrayView2<T>) -> bool {
        let in_range = |a: &Csr<T::Sum>| pairs::in_range(a.values()) && pairs::takes(b);
        b.rows().into_iter().all(all_finite)
            && self.unpadded.as_ref().filter(|_| self.form.is_paired()).is_none_or(in_range)
    }
}

impl<T: Element> Engine<T> for Cpu<T> {
    fn choice(&self) -> &Choice {
        &self.choice
    }

    fn multiply(
        &self,
        alpha: T::Sum,
        b: ArrayView2<T>,
        beta: T::Sum,
        mut c: ArrayViewMut2<T>,
    ) -> Result<()> {
        check_shapes(self.shape, b.dim(), Some(c.dim()))?;
        if c.is_empty() {
            return Ok(());
        }
        let terms = (alpha, b, beta);
        let mut run =
            |a: Operand<T::Sum>| a.multiply(self.simd, terms, c.view_mut(), Some(&self.workspaces));
        let unpadded = self.unpadded.as_ref().map(|a| Operand::Rows(Borrowed::of(a)));
        // A product that does not read C can be done over, which spares looking at B first.
        let spoilt = |_: &_| !beta.is_zero() && !self.takes(b);
        let mut a = unpadded.filter(spoilt).unwrap_or(self.form.operand());
        let mut outcome = run(a)?;
        if let Some(unpadded) = unpadded.filter(|_| beta.is_zero() && *outcome.not_finite.get_mut())
        {
            (a, outcome) = (unpadded, run(unpadded)?);
        }
        unpadded.unwrap_or(a).check(outcome, terms, c.view())
    }

    fn set_values(&mut self, a: &Csr<T::Sum>) -> Result<()> {
        self.form.refill(a, &mut self.sources)?;
        self.unpadded.iter_mut().for_each(|own| own.values_mut().copy_from_slice(a.values()));
        Ok(())
    }

    fn sddmm(
        &self,
        a: &Sparsity,
        x: ArrayView2<T>,
        y: ArrayView2<T>,
        dots: &mut [T::Sum],
    ) -> Result<()> {
        check_factors(a.shape(), x.dim(), y.dim())?;
        sddmm::sddmm(self.simd, sddmm::Places::of(a), x, y, dots)
    }

    fn with_values(&self, a: Csr<T::Sum>) -> Result<Box<dyn Engine<T>>> {
        let (recipe, reason) = (self.recipe.renewed(a.sparsity())?, self.choice.reason.clone());
        Ok(Box::new(Self::new(a, self.simd, recipe, reason, self.asked)?))
    }
}
