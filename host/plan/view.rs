//! A product with no plan, on CSR arrays that the caller holds.

use ndarray::{Array2, ArrayView2, ArrayViewMut2};
use spblock_core::matrix::check_shapes;
use spblock_core::{Element, Result, memory};
use spblock_cpu::{Borrowed, Indices};

/// The type of a [`CsrView`]'s row offsets or column indices: `i32`, `u32`, `i64`, `u64`, `isize`
/// or `usize`. No other type can implement it.
pub trait CsrIndex: Integer {}

/// Callers cannot name it, which seals [`CsrIndex`].
pub trait Integer: bytemuck::Pod {
    /// Whether it has negative values.
    #[doc(hidden)]
    const SIGNED: bool;
}

macro_rules! index {
    ($($type:ty)+) => {
        $(impl CsrIndex for $type {}

        impl Integer for $type {
            const SIGNED: bool = <$type>::MIN != 0;
        })+
    };
}
index!(i32 u32 i64 u64 isize usize);

/// A sparse matrix A in borrowed CSR arrays, which multiplies on the CPU with no plan and no copy.
///
/// This is the quickest way to one product, or a few. For many, a [`Plan`](crate::Plan) is faster.
///
/// A row's columns may come in any order, and repeated ones add up. Every stored entry takes part,
/// so a stored zero times an infinity in B is NaN. The values are `f64` for a B of `f64`, and `f32`
/// for a B of any other type. The result has the same bits for every thread count, and keeps the
/// [error bound](spblock_core::Precision::error_bound) of B's type.
///
/// ```
/// use spblock::{CsrView, ndarray::array};
///
/// // 1 . 2
/// // . 3 .
/// let a = CsrView::new((2, 3), &[0, 2, 3], &[2, 0, 1], &[2.0, 1.0, 3.0])?;
/// let b = array![[1.0_f32, 0.0], [0.0, 1.0], [1.0, 1.0]];
/// assert_eq!(a.multiply(b.view())?, array![[3.0, 2.0], [0.0, 3.0]]);
/// # Ok::<(), spblock::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct CsrView<'a, V = f32>(Borrowed<'a, V>);

impl<'a, V: Element> CsrView<'a, V> {
    /// A matrix of `shape`, whose row `i` has the `columns` and `values` from `offsets[i]` up to
    /// `offsets[i + 1]`. Indices count from 0. The offsets need not start at 0 nor end at the last
    /// entry, so a part of them is a view of some rows.
    ///
    /// Fails if the arrays' lengths do not fit, or if the offsets fall or leave the arrays. The
    /// columns are checked by each product, while it reads them anyway.
    pub fn new<P: CsrIndex, I: CsrIndex>(
        shape: (usize, usize),
        offsets: &'a [P],
        columns: &'a [I],
        values: &'a [V],
    ) -> Result<Self> {
        let (offsets, columns) =
            (Indices::new(offsets, P::SIGNED), Indices::new(columns, I::SIGNED));
        Borrowed::new(shape, offsets, columns, values).map(Self)
    }

    /// The rows and columns of A.
    pub fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    /// Returns A·B. See [`CsrView::multiply_into`], which does not allocate the result.
    pub fn multiply<T: Element<Sum = V>>(&self, b: ArrayView2<T>) -> Result<Array2<T>> {
        check_shapes(self.shape(), b.dim(), None)?;
        let mut c = memory::zeros("C", self.shape().0, b.ncols())?;
        self.multiply_into(T::one(), b, T::zero(), c.view_mut())?;
        Ok(c)
    }

    /// Sets C to αAB + βC. With β = 0, C is never read. The views may have any strides. A small
    /// product runs on the calling thread alone, and a larger one on the current rayon pool too.
    ///
    /// Fails if the shapes do not fit, if a column index is outside A, if memory does not suffice,
    /// or if finite operands overflow or leave a row of C with nothing but underflow. In the first
    /// case C is as it was. After any other error it is unspecified, unless
    /// [`Error::has_result`](spblock_core::Error::has_result).
    pub fn multiply_into<T: Element<Sum = V>>(
        &self,
        alpha: T,
        b: ArrayView2<T>,
        beta: T,
        c: ArrayViewMut2<T>,
    ) -> Result<()> {
        spblock_cpu::multiply(alpha.widen(), self.0, b, beta.widen(), c)
    }
}
