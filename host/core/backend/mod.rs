//! The contract between a plan and a back end: what is asked, and what is given.

mod options;
pub mod range;

use std::any::Any;
use std::time::{Duration, Instant};

use ndarray::{ArrayView2, ArrayViewMut2};
use num_traits::{One, Zero};

pub use self::options::{Device, Format, PlanOptions};
use crate::matrix::{Csr, Sparsity};
use crate::{Element, Precision, Result};

/// What a plan has settled on, and why. The texts are for people, and their wording may change.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Choice {
    /// Where the plan runs; never [`Device::Auto`].
    pub device: Device,
    /// The GPU's name, or the CPU's vector instructions.
    pub device_name: String,
    /// Whether the GPU is the development emulator, on which times mean nothing.
    pub emulated: bool,
    /// How A is stored; never [`Format::Auto`].
    pub format: Format,
    /// The precision whose error bound holds. A GPU may keep more digits where that is faster.
    pub precision: Precision,
    /// The kernel and its tile shape.
    pub kernel: String,
    /// The blocking in figures.
    pub blocking: String,
    /// The next three fields in one sentence.
    pub reason: String,
    /// Why this format was taken.
    pub format_reason: String,
    /// Why no GPU is used, where [`Device::Auto`] looked for one.
    pub no_gpu: Option<String>,
    /// Why the plan does not follow its [tuning file](PlanOptions::tuning), if it has one.
    pub not_tuned: Option<String>,
}

impl Choice {
    /// A choice whose names and figures a back end has yet to fill in.
    #[doc(hidden)]
    pub fn new(device: Device, format: Format, precision: Precision, reason: String) -> Self {
        Self {
            device,
            device_name: String::new(),
            emulated: false,
            format,
            precision,
            kernel: String::new(),
            blocking: String::new(),
            format_reason: reason.clone(),
            reason,
            no_gpu: None,
            not_tuned: None,
        }
    }
}

/// A matrix made ready for one back end. Operands of the wrong shape are an error.
///
/// B and C hold `T`. The values of A, and α and β, have the type of the sums.
pub trait Engine<T: Element>: Any + Send + Sync {
    /// What was settled on.
    fn choice(&self) -> &Choice;

    /// C = αAB + βC, where β = 0 never reads C.
    fn multiply(
        &self,
        alpha: T::Sum,
        b: ArrayView2<T>,
        beta: T::Sum,
        c: ArrayViewMut2<T>,
    ) -> Result<()>;

    /// The same groups, format and kernel for `a`, which has the same shape. Its nonzeros may
    /// differ where the caller's matrix stores zeros.
    fn with_values(&self, a: Csr<T::Sum>) -> Result<Box<dyn Engine<T>>>;

    /// Takes the values of `a`, which has the `Sparsity` that the engine was made for, in one pass.
    fn set_values(&mut self, a: &Csr<T::Sum>) -> Result<()>;

    /// Sets `dots`, in CSR order, to X·Yᵀ at the nonzeros of `a`, which the engine was made for.
    fn sddmm(
        &self,
        a: &Sparsity,
        x: ArrayView2<T>,
        y: ArrayView2<T>,
        dots: &mut [T::Sum],
    ) -> Result<()>;

    /// Computes C = AB and returns the least time of `repeat` more products, if it is a real one.
    fn time(
        &self,
        b: ArrayView2<T>,
        mut c: ArrayViewMut2<T>,
        repeat: usize,
    ) -> Result<Option<Duration>> {
        let (one, zero) = (T::Sum::one(), T::Sum::zero());
        // Inside the pool, so that no product pays for waking it.
        rayon::scope(|_| {
            self.multiply(one, b, zero, c.view_mut())?;
            let mut least = None;
            for _ in 0..repeat {
                let start = Instant::now();
                self.multiply(one, b, zero, c.view_mut())?;
                least = Some(start.elapsed().min(least.unwrap_or(Duration::MAX)));
            }
            Ok(least)
        })
    }
}
