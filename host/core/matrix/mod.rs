//! The caller's `sprs` matrices, and the checked CSR copy that the library works on.

mod copy;
pub mod entries;
pub mod range;
pub mod stored;

use std::ops::{Deref, Range};

use sprs::{CsMatBase, CsMatI, CsMatViewI, SpIndex};
use twox_hash::XxHash3_64;

use crate::{Element, Error, ErrorKind, Result, memory};

/// The sparse matrix that the readers and generators return, in CSR order.
pub type Matrix = CsMatI<f64, u32, usize>;

/// The most rows or columns that a matrix may have.
pub const MAX_DIMENSION: usize = i32::MAX as usize;

/// Any `sprs` matrix whose values convert to `f64`: owned or a view, CSR or CSC, whole or a
/// slice, with any index type. Stored zeros are ignored. No other type can implement it.
pub trait SparseMatrix: Source {}

impl<M: Source> SparseMatrix for M {}

/// Callers cannot name it, which seals [`SparseMatrix`].
pub trait Source {
    /// The type of the stored values.
    type Value: Copy + Into<f64>;
    /// The type of the row or column indices.
    type Index: SpIndex;
    /// The type of the offsets.
    type Offset: SpIndex;

    /// The matrix, borrowed.
    #[doc(hidden)]
    fn sparse_view(&self) -> CsMatViewI<'_, Self::Value, Self::Index, Self::Offset>;
}

impl<N, I, P, Offsets, Indices, Values> Source for CsMatBase<N, I, Offsets, Indices, Values, P>
where
    N: Copy + Into<f64>,
    I: SpIndex,
    P: SpIndex,
    Offsets: Deref<Target = [P]>,
    Indices: Deref<Target = [I]>,
    Values: Deref<Target = [N]>,
{
    type Value = N;
    type Index = I;
    type Offset = P;

    fn sparse_view(&self) -> CsMatViewI<'_, N, I, P> {
        self.view()
    }
}

/// Where the nonzeros are. Each row's columns ascend strictly and are below `cols`, and both
/// dimensions are at most [`MAX_DIMENSION`]: kernels rely on this for soundness.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparsity {
    cols: usize,
    offsets: Vec<usize>,
    columns: Vec<u32>,
}

impl Sparsity {
    /// Where `a` has nonzeros.
    pub fn of(a: &impl SparseMatrix) -> Result<Self> {
        if let Some((sparsity, ..)) = copy::plain_csr(a, |value| ((), value != 0.0), |_| ()) {
            return Ok(sparsity);
        }
        Ok(gather(a, |value| (value != 0.0).then_some(()))?.0)
    }

    /// A hash of the positions. Tuning files hold it, so it must never change.
    pub fn fingerprint(&self) -> u64 {
        let rows = XxHash3_64::oneshot(bytemuck::cast_slice(&self.offsets));
        rows ^ XxHash3_64::oneshot(bytemuck::cast_slice(&self.columns)).rotate_left(1)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The rows and the columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows(), self.cols)
    }

    /// The number of nonzeros.
    pub fn nnz(&self) -> usize {
        self.columns.len()
    }

    /// Where each row starts in [`Self::columns`], and the end of the last.
    pub fn offsets(&self) -> &[usize] {
        &self.offsets
    }

    /// The column of each nonzero, row by row.
    pub fn columns(&self) -> &[u32] {
        &self.columns
    }

    /// The places of a row's nonzeros.
    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row]..self.offsets[row + 1]
    }

    /// The columns of a row's nonzeros.
    #[inline]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.span(row)]
    }
}

/// A [`Sparsity`] with a value for each nonzero. Only an `Operator` stores zeros among them.
#[derive(Clone, Debug, PartialEq)]
pub struct Csr<T> {
    sparsity: Sparsity,
    values: Vec<T>,
}

impl<T: Element> Csr<T> {
    /// Rounds `a` to `T`, and refuses it if that makes a value infinite or wipes out a row.
    pub fn of(a: &impl SparseMatrix) -> Result<Self> {
        match copy::plain_csr(a, Self::round, |_| ()) {
            Some((sparsity, values, ())) => Ok(Self { sparsity, values }),
            None => Self::gathered(a),
        }
    }

    /// As [`Self::of`], with a hash of the positions that `a` stores, zeros included. It is the same
    /// for CSR and CSC.
    pub fn with_fingerprint(a: &impl SparseMatrix) -> Result<(Self, u64)> {
        if let Some((sparsity, values, hash)) =
            copy::plain_csr(a, Self::round, Sparsity::fingerprint)
        {
            return Ok((Self { sparsity, values }, hash));
        }
        let copy = Self::gathered(a)?;
        let hash = match copy.sparsity.nnz() == a.sparse_view().nnz() {
            true => copy.sparsity.fingerprint(),
            false => gather(a, |_| Some(()))?.0.fingerprint(),
        };
        Ok((copy, hash))
    }

    /// The nearest `T`, and whether that is usual: finite, and neither zero nor so small that it loses
    /// digits.
    #[inline(always)]
    fn round(value: f64) -> (T, bool) {
        let (value, least) = (T::nearest(value), T::nearest(T::MIN_NORMAL));
        let normal = (value > least) | (value < T::zero() - least);
        (value, (value * T::zero() == T::zero()) & normal)
    }

    fn gathered(a: &impl SparseMatrix) -> Result<Self> {
        range::check::<T>(a)?;
        let (sparsity, values) =
            gather(a, |value| Some(T::nearest(value)).filter(|v| !v.is_zero()))?;
        Ok(Self { sparsity, values })
    }
}

impl<T> Csr<T> {
    /// Where the nonzeros are.
    pub fn sparsity(&self) -> &Sparsity {
        &self.sparsity
    }

    /// The values, in the order of [`Sparsity::columns`].
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// As [`Self::values`].
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// The columns and values of one row.
    #[inline]
    pub fn row(&self, row: usize) -> (&[u32], &[T]) {
        (self.sparsity.row(row), &self.values[self.sparsity.span(row)])
    }
}

/// Visits the stored entries in storage order, as row, column and value.
pub fn for_each_entry(a: &impl SparseMatrix, mut visit: impl FnMut(usize, usize, f64)) {
    let a = a.sparse_view();
    let by_rows = a.is_csr();
    for (outer, line) in a.outer_iterator().enumerate() {
        for (inner, &value) in line.iter() {
            let (row, column) = if by_rows { (outer, inner) } else { (inner, outer) };
            visit(row, column, value.into());
        }
    }
}

/// Copies the entries that `keep` accepts into CSR order.
fn gather<V: Copy + Default>(
    a: &impl SparseMatrix,
    keep: impl Fn(f64) -> Option<V>,
) -> Result<(Sparsity, Vec<V>)> {
    let view = a.sparse_view();
    let (rows, cols) = view.shape();
    check_dimensions(rows as u128, cols as u128)?;
    let bytes = 8 * rows as u128 + (4 + size_of::<V>() as u128) * view.nnz() as u128;
    memory::ensure(bytes, "a copy of the matrix", memory::SMALLER_MATRIX)?;

    // Row r is counted two places on, so that filling leaves each offset in its final place.
    let mut offsets = vec![0; rows + 2];
    for_each_entry(a, |row, _, value| offsets[row + 2] += usize::from(keep(value).is_some()));
    for row in 2..offsets.len() {
        offsets[row] += offsets[row - 1];
    }
    let nnz = offsets.pop().unwrap_or(0);
    let (mut columns, mut values) = (vec![0; nnz], vec![V::default(); nnz]);
    for_each_entry(a, |row, column, value| {
        if let Some(value) = keep(value) {
            let next = &mut offsets[row + 1];
            (columns[*next], values[*next]) = (column as u32, value);
            *next += 1;
        }
    });
    // The copy is checked, not the original: storage behind `Deref` may change between two looks.
    let is_row = |span: &[usize]| {
        columns.get(span[0]..span[1]).is_some_and(|row| {
            row.is_sorted_by(|left, right| left < right)
                && row.last().is_none_or(|&last| (last as usize) < cols)
        })
    };
    if offsets[rows] != nnz || !offsets.windows(2).all(is_row) {
        let cause = "the indices of the sparse matrix do not ascend within its shape";
        return Err(Error::new(
            ErrorKind::Malformed,
            cause,
            "build it with a checked sprs constructor",
        ));
    }
    Ok((Sparsity { cols, offsets, columns }, values))
}

/// Fails if a matrix of this shape is past the limit.
pub fn check_dimensions(rows: u128, cols: u128) -> Result<()> {
    if rows.max(cols) <= MAX_DIMENSION as u128 {
        return Ok(());
    }
    let cause =
        format!("a {rows} x {cols} matrix is past the limit of {MAX_DIMENSION} rows or columns");
    Err(Error::new(ErrorKind::Range, cause, "cut the matrix into parts"))
}

/// Fails unless matrices of these shapes can be A, B and C.
pub fn check_shapes(a: (usize, usize), b: (usize, usize), c: Option<(usize, usize)>) -> Result<()> {
    let operands = || format!("A is {} x {} and B is {} x {}", a.0, a.1, b.0, b.1);
    let (cause, remedy) = match c {
        _ if b.0 != a.1 => {
            let hint = if b.1 == a.1 { " (is it transposed?)" } else { "" };
            (operands(), format!("give a B of {} rows{hint}", a.1))
        }
        Some(c) if c != (a.0, b.1) => (
            format!("{}, but C is {} x {}", operands(), c.0, c.1),
            format!("give a C of {} x {}", a.0, b.1),
        ),
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::Shape, cause, remedy))
}

/// Fails unless X·Yᵀ has the shape of A.
pub fn check_factors(a: (usize, usize), x: (usize, usize), y: (usize, usize)) -> Result<()> {
    if (x.0, y.0) == a && x.1 == y.1 {
        return Ok(());
    }
    let [a_is, x_is, y_is] = [a, x, y].map(|(rows, cols)| format!("{rows} x {cols}"));
    let cause = format!("A is {a_is}, X is {x_is} and Y is {y_is}");
    let remedy = format!("give an X of {} rows and a Y of {}, with equal columns", a.0, a.1);
    Err(Error::new(ErrorKind::Shape, cause, remedy))
}
