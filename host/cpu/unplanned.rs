//! Products with no plan, for a matrix in any [`Layout`].

use ndarray::{ArrayView2, ArrayViewMut2};
use num_traits::{One, Zero};
use spblock_core::element::Sum;
use spblock_core::matrix::{check_factors, check_shapes};
use spblock_core::{Element, Result, compiled_once, memory};

use crate::borrowed::{Borrowed, ByRows, Indices, Layout, Room, Stored, check_lengths};
use crate::sddmm::{Places, sddmm};

/// From so many bytes on, another thread has the pages of C faulted in while A is sorted.
const FAULTED_AHEAD: usize = 1 << 20;
const PAGE: usize = 4096;

impl Stored<'_> {
    /// Sets C to A·B, and fails as [`multiply`](crate::multiply) does.
    pub fn multiply<T: Element>(
        self,
        values: &[T::Sum],
        b: ArrayView2<T>,
        c: ArrayViewMut2<T>,
    ) -> Result<()> {
        type Multiply<T> = fn(Stored, &[Sum<T>], ArrayView2<T>, ArrayViewMut2<T>) -> Result<()>;
        check_lengths((self.capacity(), "indices"), (values.len(), "values"))?;
        check_shapes(self.shape, b.dim(), Some(c.dim()))?;
        compiled_once!(multiply::<T> as Multiply)(self, values, b, c)
    }

    /// Sets `dots` to X·Yᵀ at the entries, in their order.
    pub fn sddmm<T: Element>(
        self,
        x: ArrayView2<T>,
        y: ArrayView2<T>,
        dots: &mut [T::Sum],
    ) -> Result<()> {
        type Sample<T> = fn(Stored, ArrayView2<T>, ArrayView2<T>, &mut [Sum<T>]) -> Result<()>;
        check_lengths((self.capacity(), "indices"), (dots.len(), "results"))?;
        check_factors(self.shape, x.dim(), y.dim())?;
        compiled_once!(sample::<T> as Sample)(self, x, y, dots)
    }
}

fn multiply<T: Element>(
    a: Stored,
    values: &[T::Sum],
    b: ArrayView2<T>,
    mut c: ArrayViewMut2<T>,
) -> Result<()> {
    let (one, zero) = (T::Sum::one(), T::Sum::zero());
    if a.layout == Layout::Csr {
        return crate::multiply(one, Borrowed::of_stored(a, values), b, zero, c);
    }
    if a.scatter(values, b, c.view_mut())? {
        return Ok(());
    }
    Room::with(|room| {
        let value = move |place: usize| values[place];
        let large = c.as_slice_mut().filter(|c| size_of_val(*c) >= FAULTED_AHEAD);
        let ByRows { offsets, columns, moved } = match large {
            Some(c) => {
                let pages = c.iter_mut().step_by(PAGE / size_of::<T>());
                let touch = || pages.for_each(|first| *first = T::zero());
                rayon::join(|| a.by_rows(value, room), touch).0?
            }
            None => a.by_rows(value, room)?,
        };
        let values = moved.unwrap_or(values);
        let (offsets, columns) = (Indices::new(offsets, false), Indices::new(columns, false));
        crate::multiply(one, Borrowed::new(a.shape, offsets, columns, values)?, b, zero, c)
    })
}

fn sample<T: Element>(
    a: Stored,
    x: ArrayView2<T>,
    y: ArrayView2<T>,
    dots: &mut [T::Sum],
) -> Result<()> {
    if a.layout == Layout::Csc {
        let transposed = Stored { layout: Layout::Csr, shape: (a.shape.1, a.shape.0), ..a };
        return sample(transposed, y.view(), x.view(), dots);
    }
    Room::with(|room| {
        let ByRows { offsets, columns, moved } = a.by_rows(|place| place, room)?;
        // SAFETY: that is what `ByRows` promises.
        let places = unsafe { Places::new(a.shape.1, offsets, columns) };
        let (dots, spare) = dots.split_at_mut(columns.len());
        spare.fill(T::Sum::zero());
        let Some(origins) = moved else { return sddmm(crate::level()?, places, x, y, dots) };
        let mut found = memory::zeros::<T::Sum>("the sampled product", 1, dots.len())?;
        let found = found.as_slice_mut().expect("a new array has no gaps");
        sddmm(crate::level()?, places, x, y, found)?;
        origins.iter().zip(found).for_each(|(&origin, &mut dot)| dots[origin] = dot);
        Ok(())
    })
}
