//! A matrix as training and solvers use it: with its transpose, new values and their gradient.

#[cfg(feature = "cuda")]
mod device;

use std::fmt::{self, Display};
use std::sync::OnceLock;

use ndarray::ArrayView2;
use spblock_core::element::Real;
use spblock_core::matrix::stored::{Order, Positions, zeros};
use spblock_core::matrix::{Csr, check_factors};
use spblock_core::{Element, Error, ErrorKind, PlanOptions, Result, SparseMatrix};

use crate::Plan;
use crate::select::{self, Selected};

/// A sparse matrix A with a fixed pattern and values that may change, planned for A·B and Aᵀ·G.
///
/// It keeps the caller's list of entries. Values go in, and their gradients come out, in the order
/// of that list. A stored zero keeps its place, so it can become any other value, and times an
/// infinity in B it is NaN. The values are `f64` for a `T` of `f64`, and `f32` for any other.
/// Like a [`Plan`], it is `Send + Sync`.
///
/// ```
/// use spblock::{Operator, PlanOptions, ndarray::array};
///
/// // 1 . 2
/// // . 0 .
/// let entries = [(0, 2, 2.0), (0, 0, 1.0), (1, 1, 0.0)];
/// let mut a = Operator::<f32>::from_entries((2, 3), entries, &PlanOptions::default())?;
/// let (b, g) = (array![[1.0], [2.0], [3.0]], array![[1.0], [10.0]]);
/// assert_eq!(a.plan().multiply(b.view())?, array![[7.0], [0.0]]);
///
/// // If G is the gradient of A·B, these are the gradients of B and of the values.
/// assert_eq!(a.transposed()?.multiply(g.view())?, array![[1.0], [0.0], [2.0]]);
/// assert_eq!(a.sddmm(g.view(), b.view())?, [3.0, 1.0, 20.0]);
///
/// a.set_values(&[0.0, 1.0, 4.0])?;
/// assert_eq!(a.plan().multiply(b.view())?, array![[1.0], [8.0]]);
/// # Ok::<(), spblock::Error>(())
/// ```
pub struct Operator<T: Element = f32> {
    /// The values in the caller's order, unless that is the order of `forward`.
    listed: Option<Vec<T::Sum>>,
    options: PlanOptions,
    forward: Side<T>,
    transposed: OnceLock<Side<T>>,
}

/// A, or its transpose.
struct Side<T: Element> {
    a: Csr<T::Sum>,
    /// `None` if the caller's order is that of `a`.
    order: Option<Order>,
    plan: Plan<T>,
}

impl<T: Element> Operator<T> {
    /// Plans `a`, whose entries are in the order in which it stores them. Fails as [`Plan::new`].
    pub fn new(a: &impl SparseMatrix, options: &PlanOptions) -> Result<Self> {
        // This refuses the values that rounding would ruin.
        Csr::<T::Sum>::of(a)?;
        let a = a.sparse_view();
        let entries = a.iter().map(|(&value, (row, column))| {
            (sprs::SpIndex::index(row), sprs::SpIndex::index(column), Real::nearest(value.into()))
        });
        Self::from_entries(a.shape(), entries, options)
    }

    /// Plans a matrix of `shape` from its entries: row, column and value, counted from 0. They may
    /// come in any order, and those in the same row and column add up.
    ///
    /// Fails if an entry is outside the shape, and otherwise as [`Plan::new`].
    pub fn from_entries<I: TryInto<u32> + Display + Copy>(
        shape: (usize, usize),
        entries: impl IntoIterator<Item = (I, I, T::Sum)>,
        options: &PlanOptions,
    ) -> Result<Self> {
        let (positions, values) = Positions::of(shape, entries.into_iter())?;
        let forward = Side::new(positions, &values, options)?;
        let listed = forward.order.is_some().then_some(values);
        Ok(Self { listed, options: options.clone(), forward, transposed: OnceLock::new() })
    }

    /// The plan for A·B.
    pub fn plan(&self) -> &Plan<T> {
        &self.forward.plan
    }

    /// The plan for Aᵀ·G, which the first call makes. It has the same options, but for a grouping
    /// and uneven column boundaries: those describe A alone.
    pub fn transposed(&self) -> Result<&Plan<T>> {
        if let Some(side) = self.transposed.get() {
            return Ok(&side.plan);
        }
        #[cfg(feature = "cuda")]
        if let Ok(on_gpu) = self.plan().on_gpu() {
            on_gpu.check_host_values()?;
        }
        let mut options = self.options.clone().device(self.plan().choice().device);
        options.grouping = None;
        options.blocking.columns.take_if(|columns| columns.width().is_none());
        // No lock is held meanwhile: a thread of the pool that waits may take up another such call.
        let side = Side::new(self.forward.positions()?.transposed(), self.values(), &options)?;
        Ok(&self.transposed.get_or_init(|| side).plan)
    }

    /// The value of each entry.
    pub fn values(&self) -> &[T::Sum] {
        self.listed.as_deref().unwrap_or(self.forward.a.values())
    }

    /// The rows of all entries, and their columns. Fails if memory does not suffice.
    pub fn positions(&self) -> Result<(Vec<u32>, Vec<u32>)> {
        self.forward.positions().map(|positions| (positions.rows, positions.columns))
    }

    /// Takes a new value for each entry, in one pass for each plan and with no new search.
    ///
    /// Fails, and changes nothing, if their number is wrong. After any other error the values are
    /// unspecified until they are set again.
    pub fn set_values(&mut self, values: &[T::Sum]) -> Result<()> {
        self.check_count(values.len(), "values")?;
        // The caller's values are read once, so all copies agree even if Python changes them meanwhile.
        self.listed.iter_mut().for_each(|listed| listed.copy_from_slice(values));
        self.forward.set_values(self.listed.as_deref().unwrap_or(values))?;
        let values = self.listed.as_deref().unwrap_or(self.forward.a.values());
        self.transposed.get_mut().map_or(Ok(()), |side| side.set_values(values))
    }

    /// Returns the dot product of row i of X and row j of Y, for each entry (i, j). See
    /// [`Operator::sddmm_into`], which does not allocate the result.
    pub fn sddmm(&self, x: ArrayView2<T>, y: ArrayView2<T>) -> Result<Vec<T::Sum>> {
        let mut dots = zeros(self.values().len())?;
        self.sddmm_into(x, y, &mut dots)?;
        Ok(dots)
    }

    /// The sampled dense-dense product: sets `dots` to X·Yᵀ at the entries of A, whose values take
    /// no part. With the gradient of A·B as X, and B as Y, that is the gradient of the values.
    ///
    /// The views may have any strides. The bits are the same for every thread count, and a result
    /// too large for its type is an infinity. Fails if the shapes do not fit, or if memory does not
    /// suffice.
    pub fn sddmm_into(
        &self,
        x: ArrayView2<T>,
        y: ArrayView2<T>,
        dots: &mut [T::Sum],
    ) -> Result<()> {
        check_factors(self.plan().shape, x.dim(), y.dim())?;
        self.check_count(dots.len(), "results")?;
        let Side { a, order, plan } = &self.forward;
        let Some(order) = order else {
            return plan.engine.sddmm(a.sparsity(), x, y, dots);
        };
        let mut places = zeros(a.sparsity().nnz())?;
        plan.engine.sddmm(a.sparsity(), x, y, &mut places)?;
        order.scatter(&places, dots);
        Ok(())
    }

    fn check_count(&self, count: usize, what: &str) -> Result<()> {
        if count == self.values().len() {
            return Ok(());
        }
        let cause =
            format!("A stores {} entries, and there are {count} {what}", self.values().len());
        Err(Error::new(ErrorKind::Shape, cause, "give one for each entry, stored zeros included"))
    }
}

impl<T: Element> Side<T> {
    fn new(positions: Positions, values: &[T::Sum], options: &PlanOptions) -> Result<Self> {
        let (pattern, order) = positions.sort()?;
        let shape = (pattern.rows(), pattern.cols());
        let mut a = Csr::zeros(pattern)?;
        a.fill(order.as_ref(), values);
        let Selected { engine, fallback } = select::engine(a.try_clone()?, options)?;
        // Only `update_values` reads the fingerprint, and this plan is never lent mutably.
        Ok(Self { a, order, plan: Plan { shape, fingerprint: 0, engine, fallback } })
    }

    fn positions(&self) -> Result<Positions> {
        Positions::unsort(self.a.sparsity(), self.order.as_ref())
    }

    fn set_values(&mut self, values: &[T::Sum]) -> Result<()> {
        self.a.fill(self.order.as_ref(), values);
        self.plan.engine.set_values(&self.a)
    }
}

impl<T: Element> fmt::Debug for Operator<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.values().len();
        f.debug_struct("Operator").field("entries", &entries).field("plan", self.plan()).finish()
    }
}
