//! Ways to compute one product, side by side: each is prepared, verified, and only then timed.
//!
//! A [`Problem`] holds the operands. A [`Method`], or a user's kernel, that has computed their
//! product once is a [`Trial`], and what it achieved is a [`Measurement`].

#![allow(missing_docs, reason = "only our own crates use it")]

#[cfg(feature = "cuda")]
mod dense;
#[cfg(feature = "cuda")]
mod gpu;
#[cfg(feature = "cuda")]
pub mod kernels;
#[cfg(feature = "cuda")]
pub mod libraries;
mod machine;
mod method;
#[cfg(feature = "cuda")]
mod operands;
mod ours;
#[cfg(feature = "cuda")]
pub mod probe;
mod reference;
#[cfg(feature = "cuda")]
mod routine;
#[cfg(feature = "cuda")]
pub mod sass;
mod timings;
mod trial;

use half::{bf16, f16};
use ndarray::{Array2, ArrayBase, ArrayView2, Ix2, ViewRepr};
use spblock_core::check::product_error;
use spblock_core::matrix::check_shapes;
use spblock_core::{Element, Error, ErrorKind, Matrix, Precision, Result, generate, memory};

pub use machine::Machine;
pub use method::{CsrAlgorithm, Method, Types, methods};
use reference::Reference;
pub use timings::Timings;
pub use trial::{MainLaunch, Measurement, Trial};

/// What a GPU's L2 cache holds when a timed product starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cache {
    /// Whatever the product before has left.
    Warm,
    /// None of the operands.
    Cold,
}

/// What is the same for every method in a comparison, besides the operands.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    /// The type that B and C are held in, named by its precision: f32, f16 or bf16.
    pub storage: Precision,
    /// It means nothing on a CPU.
    pub cache: Cache,
    /// Whether each result is checked exactly as by `multiply --check`, whatever that costs.
    pub exhaustive: bool,
}

impl Default for Conditions {
    fn default() -> Self {
        Self { storage: Precision::F32, cache: Cache::Warm, exhaustive: false }
    }
}

impl Conditions {
    /// The random B of `spblock multiply --n`, for a product of `a` that fits in memory. Each
    /// entry is exact in the storage type.
    pub fn random_b(&self, a: &Matrix, n: usize) -> Result<Array2<f32>> {
        let bytes = 4 * (a.rows() as u128 + a.cols() as u128) * n as u128;
        memory::ensure(bytes, format!("holding B and C at N = {n}"), "lower --n")?;
        match self.storage {
            Precision::F16 => converted("B", generate::dense::<f16>(a.cols(), n, 0)?.view()),
            Precision::Bf16 => converted("B", generate::dense::<bf16>(a.cols(), n, 0)?.view()),
            _ => generate::dense(a.cols(), n, 0),
        }
    }
}

/// A and B, with the f64 product that every method is held to.
pub struct Problem<'a> {
    a: &'a Matrix,
    /// An `ArrayView2`, spelt so that a problem can be lent for less than its whole lifetime.
    b: ArrayBase<ViewRepr<&'a f32>, Ix2, f32>,
    conditions: Conditions,
    /// Absent if the check is exhaustive.
    reference: Option<Reference>,
}

impl<'a> Problem<'a> {
    /// As [`Self::under`] the default conditions.
    pub fn new(a: &'a Matrix, b: ArrayView2<'a, f32>) -> Result<Self> {
        Self::under(Conditions::default(), a, b)
    }

    /// Computes the reference, once for all methods.
    pub fn under(conditions: Conditions, a: &'a Matrix, b: ArrayView2<'a, f32>) -> Result<Self> {
        check_shapes(a.shape(), b.dim(), None)?;
        assert!(a.is_csr(), "a `Matrix` is in CSR order");
        let reference = (!conditions.exhaustive).then(|| Reference::new(a, b)).transpose()?;
        Ok(Self { a, b, conditions, reference })
    }

    /// Whether each entry of C is checked by itself. In a large product only a sample of the
    /// columns is, and all entries are checked in short sums with random signs.
    pub fn checks_each_entry(&self) -> bool {
        self.reference.as_ref().is_none_or(Reference::is_whole)
    }

    /// The useful operations of one product: two for each nonzero and column of B.
    pub fn flops(&self) -> f64 {
        2.0 * self.a.nnz() as f64 * self.b.ncols() as f64
    }

    /// Prepares `method`, runs it once and verifies the result.
    pub fn trial(&self, method: &Method) -> Result<Trial<'_>> {
        match method {
            Method::Ours { label, options } => ours::trial(self, label, options),
            #[cfg(feature = "cuda")]
            _ => libraries::trial(self, method),
            #[cfg(not(feature = "cuda"))]
            _ => Err(spblock_plan::built_without_cuda()),
        }
    }

    /// Verifies `method`, and times it `repeat` times.
    pub fn measure(&self, method: &Method, repeat: usize) -> Result<Measurement> {
        self.trial(method)?.least_of(repeat)
    }

    /// How far `c` is off, in the measure of [`Precision::error_bound`].
    fn error<T: Element>(&self, c: ArrayView2<T>) -> Result<f64> {
        match &self.reference {
            Some(reference) => Ok(reference.error(c)),
            None => product_error(self.a, converted::<_, T>("B", self.b)?.view(), c),
        }
    }
}

/// A row-major copy of the matrix called `name`, in another type.
fn converted<S: Element, T: Element>(name: &str, matrix: ArrayView2<S>) -> Result<Array2<T>> {
    let mut copy = memory::zeros(name, matrix.nrows(), matrix.ncols())?;
    copy.zip_mut_with(&matrix, |place, value| *place = T::nearest(value.as_f64()));
    Ok(copy)
}

/// Whether `error` says only that a method does not apply here: a library is missing, the case is
/// not supported, or it does not fit in memory or in the precision.
pub fn is_skip(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::Memory | ErrorKind::Range)
}
