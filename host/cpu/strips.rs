//! The table of kernels for one level of vector instructions and one type of B and C.
//!
//! A *strip* is a run of columns of B and C that a kernel keeps in registers. The table is generic
//! only over `S`, the type of the sums, so the code that uses it is the same for f32, f16 and bf16.

use spblock_core::Element;

use crate::caches::CACHES;
use crate::epilogue::Finish;
use crate::kernel::Kernel;
use crate::packed::Shape;
use crate::panel::Pack;
use crate::source::Access;
use crate::staging::Fold;

pub(crate) type ByShape<S> = [Option<Kernel<S>>; Shape::COUNT];

/// The kernels for one width of C. With several vectors, they also cover any width down to half of it.
pub(crate) struct Strip<S> {
    pub columns: usize,
    /// The fewest columns that it covers. For fewer, B is padded with zeros in a panel.
    pub least: usize,
    /// The bytes in an entry of B as the kernels read it. If B's own differ, a panel widens them.
    pub element: usize,
    /// Whether it sums single rows in four chains, and so in another order than the wide strips.
    pub narrow: bool,
    /// One for each [`Shape`]. Only that of dense blocks can be missing.
    pub kernels: ByShape<S>,
    /// Those that there are for turned strips. They give the same bits.
    pub turned: ByShape<S>,
    pub pack: Pack,
    pub fold: Fold<S>,
    pub finish: Finish<S>,
}

impl<S> Strip<S> {
    pub fn kernel(&self, shape: Shape, access: Access) -> Kernel<S> {
        let turned = self.turned[shape as usize].filter(|_| access.turns);
        turned.or(self.kernels[shape as usize]).expect("the strip fits the matrix")
    }
}

pub(crate) struct Kernels<S: 'static> {
    /// The sums in a vector register.
    pub lanes: usize,
    /// The bytes in an entry of B and C.
    pub element: usize,
    /// Strips of 8, 4, 2 and 1 vectors. Of two that are as wide and sum alike, the first is the faster.
    strips: &'static [Strip<S>],
    /// Narrow strips of shorter vectors, the fastest first.
    short: &'static [Strip<S>],
    /// Whether rounding a sum to zero always sets the processor's underflow flag.
    pub flags_underflow: bool,
}

impl Kernels<f32> {
    /// Their sums never underflow. A library call rounds C where the vectors are short.
    pub const fn for_pairs(lanes: usize, strips: &'static [Strip<f32>]) -> Self {
        Self { flags_underflow: lanes > 4, ..Self::new::<half::bf16>(lanes, strips) }
    }
}

impl<S> Kernels<S> {
    pub const fn new<T: Element<Sum = S>>(lanes: usize, strips: &'static [Strip<S>]) -> Self {
        // Where a half type is rounded by a library call, its only strips are widening ones.
        let (element, flags_underflow) = (size_of::<T>(), strips[0].element == size_of::<T>());
        Self { lanes, element, strips, short: &[], flags_underflow }
    }

    pub const fn with_short(self, short: &'static [Strip<S>]) -> Self {
        Self { short, ..self }
    }

    /// The cycles that it takes to load a line of B from the private cache.
    pub fn load(&self) -> f64 {
        CACHES.load(self.lanes * size_of::<S>())
    }

    /// The narrow strip that a C of `n` columns takes, if it takes one. That depends on nothing
    /// else but `tallest`, the tallest shape of A's windows, since it decides the order of the sums.
    pub fn narrow(&self, n: usize, tallest: Shape) -> Option<&'static Strip<S>> {
        let all = self.strips.iter().filter(|strip| strip.narrow).chain(self.short);
        let mut usable = all.filter(|strip| strip.kernels[tallest as usize].is_some());
        let covering = usable.clone().find(|strip| (strip.least..=strip.columns).contains(&n));
        covering.or_else(|| usable.find(|strip| n < strip.least))
    }

    /// The wide strip of 8, 4 or 2 `vectors`. All three sum in the same order, so the choice among
    /// them may depend on threads and addresses.
    pub fn wide(&self, vectors: usize, tallest: Shape) -> &'static Strip<S> {
        let fits = |strip: &&Strip<S>| {
            !strip.narrow
                && strip.columns == vectors * self.lanes
                && strip.kernels[tallest as usize].is_some()
        };
        self.strips.iter().find(fits).expect("every level has all three, for every shape")
    }
}
