//! A matrix prepared once and multiplied many times.

#[cfg(feature = "cuda")]
mod buffers;
mod operator;
mod select;
pub mod tuning;
mod view;

use std::fmt;
use std::time::Duration;

use ndarray::{Array2, ArrayView2, ArrayViewMut2};
use spblock_core::backend::Engine;
use spblock_core::matrix::{Csr, check_shapes};
use spblock_core::{Choice, Element, Error, ErrorKind, PlanOptions, Result, SparseMatrix, memory};

pub use self::operator::Operator;
use self::select::Selected;
pub use self::select::built_without_cuda;
pub use self::view::{CsrIndex, CsrView};

/// A sparse matrix A, blocked and packed for one device, ready to multiply dense matrices of `T`.
///
/// A plan is `Send + Sync`, and gives the same bits on every run and for every thread count.
pub struct Plan<T: Element = f32> {
    shape: (usize, usize),
    fingerprint: u64,
    engine: Box<dyn Engine<T>>,
    /// Takes the place of the engine's own choice where there is more to say than the engine knows.
    fallback: Option<Choice>,
}

impl<T: Element> Plan<T> {
    /// Groups the rows of `a` and stores it as `options` ask.
    ///
    /// Fails if an option is invalid or not supported here, if a value of `a` does not fit `T`,
    /// or if memory would not suffice.
    pub fn new(a: &impl SparseMatrix, options: &PlanOptions) -> Result<Self> {
        let (a, fingerprint) = Csr::with_fingerprint(a)?;
        let shape = (a.sparsity().rows(), a.sparsity().cols());
        let Selected { engine, fallback } = select::engine(a, options)?;
        Ok(Self { shape, fingerprint, engine, fallback })
    }

    /// The rows and columns of A.
    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// The device, format and kernel that the plan uses, and why.
    pub fn choice(&self) -> &Choice {
        self.fallback.as_ref().unwrap_or(self.engine.choice())
    }

    /// Returns A·B. See [`Plan::multiply_into`], which does not allocate the result.
    pub fn multiply(&self, b: ArrayView2<T>) -> Result<Array2<T>> {
        check_shapes(self.shape, b.dim(), None)?;
        let mut c = memory::zeros("C", self.shape.0, b.ncols())?;
        self.multiply_into(T::one(), b, T::zero(), c.view_mut())?;
        Ok(c)
    }

    /// Sets C to αAB + βC. With β = 0, C is never read. The views may have any strides.
    ///
    /// Fails if the shapes do not fit, if memory does not suffice, or if finite operands overflow
    /// or leave a row of C with nothing but underflow. In the first case C is as it was. After any
    /// other error it is unspecified, unless [`Error::has_result`].
    pub fn multiply_into(
        &self,
        alpha: T,
        b: ArrayView2<T>,
        beta: T,
        c: ArrayViewMut2<T>,
    ) -> Result<()> {
        self.engine.multiply(alpha.widen(), b, beta.widen(), c)
    }

    /// Takes the values of `a` without blocking again. `a` must store the same positions as the
    /// matrix that the plan was made for. After a failure the plan is as it was.
    pub fn update_values(&mut self, a: &impl SparseMatrix) -> Result<()> {
        let copy = (a.sparse_view().shape() == self.shape).then(|| Csr::with_fingerprint(a));
        let Some((a, _)) = copy.transpose()?.filter(|&(_, found)| found == self.fingerprint) else {
            let cause = "the matrix does not store the positions that the plan was made for";
            return Err(Error::new(ErrorKind::Shape, cause, "make a new plan for a new pattern"));
        };
        self.engine = self.engine.with_values(a)?;
        Ok(())
    }
}

impl<T: Element> fmt::Debug for Plan<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan").field("shape", &self.shape).field("choice", self.choice()).finish()
    }
}

/// Computes C = AB and returns the least time of `repeat` more products. On a GPU that is event
/// time with the operands on the device; on the emulator there is none.
pub fn time_multiply<T: Element>(
    plan: &Plan<T>,
    b: ArrayView2<T>,
    c: ArrayViewMut2<T>,
    repeat: usize,
) -> Result<Option<Duration>> {
    plan.engine.time(b, c, repeat)
}
