//! Where B and C lie in memory, with the type of their entries left out.

use ndarray::{ArrayView2, ArrayViewMut2};

use crate::caches::LINE;

/// The first entry of a dense matrix, and the bytes from one row, and one column, to the next.
#[derive(Clone, Copy)]
pub(crate) struct Dense {
    pub start: *mut u8,
    pub strides: [isize; 2],
}

// SAFETY: this is only an address. Whoever reads or writes through it vouches for that.
unsafe impl Send for Dense {}
// SAFETY: as above.
unsafe impl Sync for Dense {}

impl Dense {
    /// For reading only.
    pub fn of<T>(view: &ArrayView2<T>) -> Self {
        Self::new(view.as_ptr().cast_mut(), view.strides(), view.ncols())
    }

    pub fn of_mut<T>(view: &mut ArrayViewMut2<T>) -> Self {
        Self::new(view.as_mut_ptr(), view.strides(), view.ncols())
    }

    fn new<T>(start: *mut T, strides: &[isize], columns: usize) -> Self {
        // The stride of a lone column means nothing, and may be anything.
        let strides = [strides[0], if columns == 1 { 1 } else { strides[1] }];
        let bytes = |stride: isize| stride.wrapping_mul(size_of::<T>() as isize);
        Self { start: start.cast(), strides: strides.map(bytes) }
    }

    /// The matrix without its first `columns`.
    #[inline(always)]
    pub fn skip(self, columns: usize) -> Self {
        let start = self.start.wrapping_offset((columns as isize).wrapping_mul(self.strides[1]));
        Self { start, ..self }
    }

    /// The address of a row's first entry.
    #[inline(always)]
    pub fn row(self, row: u32) -> *mut u8 {
        self.start.wrapping_offset((row as isize).wrapping_mul(self.strides[0]))
    }

    /// Whether each row's entries, of so many bytes, follow each other.
    #[inline(always)]
    pub fn is_contiguous(self, element: usize) -> bool {
        self.strides[1] == element as isize
    }

    /// Whether every row starts a cache line.
    #[inline(always)]
    pub fn is_aligned(self) -> bool {
        (self.start.addr() | self.strides[0] as usize).is_multiple_of(LINE)
    }
}
