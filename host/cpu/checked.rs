//! A product from start to end: a workspace for it, and the errors for results out of range.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Mutex;

use ndarray::{ArrayView1, ArrayView2, ArrayViewMut2};
use rayon::prelude::*;
use spblock_core::backend::range;
use spblock_core::element::Real;
use spblock_core::simd::Simd;
use spblock_core::vectorise::Vectoriser;
use spblock_core::{Element, Result};

use crate::borrowed::{self, Borrowed, Chunks};
use crate::caches::CACHES;
use crate::packed::Packed;
use crate::product::{Outcome, Product, Workspace};
use crate::team::lock;

/// The rows of C that one thread looks through at a time.
const SCAN_TASK: usize = 4096;

thread_local! {
    /// What the last product that this thread called for has left, if that is small. With it even
    /// a plan's first product, and one with no plan, finds its memory ready.
    static WORKSPACE: Cell<Option<Workspace>> = const { Cell::new(None) };
}

/// The large workspaces of a plan: one for each product that has run at the same time as others.
pub(crate) type Workspaces = Mutex<Vec<Workspace>>;

/// Calls `work` with one of a plan's `large` workspaces, or with this thread's, or with a new one.
pub(crate) fn with_workspace<R>(
    large: Option<&Workspaces>,
    work: impl FnOnce(&mut Workspace) -> Result<R>,
) -> Result<R> {
    let own = || WORKSPACE.try_with(Cell::take).ok().flatten();
    let mut workspace = large.and_then(|large| lock(large).pop()).or_else(own).unwrap_or_default();
    let result = work(&mut workspace)?;
    if workspace.largest() <= (2 * CACHES.private).max(4 << 20) {
        _ = WORKSPACE.try_with(|own| own.set(Some(workspace)));
    } else if let Some(large) = large {
        lock(large).push(workspace);
    }
    Ok(result)
}

/// A, in any of the forms that there are kernels for.
#[derive(Clone, Copy)]
pub(crate) enum Operand<'a, S> {
    Rows(Borrowed<'a, S>),
    Packed(&'a Packed<S>),
}

impl<S: Element> Operand<'_, S> {
    /// Sets C to αAB + βC, and fails only for want of memory or for a bad column index.
    pub fn multiply<T: Element<Sum = S>>(
        self,
        simd: Simd,
        (alpha, b, beta): (S, ArrayView2<T>, S),
        mut c: ArrayViewMut2<T>,
        workspaces: Option<&Workspaces>,
    ) -> Result<Outcome> {
        let pairs = if let Self::Packed(a) = self { a.pairs } else { None };
        let product = Product::new((simd, pairs), alpha, b.view(), beta, c.view_mut());
        self.run(simd, product, workspaces)
    }

    fn run(self, simd: Simd, product: Product<S>, large: Option<&Workspaces>) -> Result<Outcome> {
        with_workspace(large, |workspace| match self {
            Self::Rows(a) => product.run(&Chunks(a, Vectoriser::up_to(simd)), workspace),
            Self::Packed(a) => product.run(a, workspace),
        })?;
        let mut outcome = product.outcome;
        let bad_column = *outcome.bad_column.get_mut();
        if let (true, Self::Rows(a)) = (bad_column || product.n == 0, self) {
            a.check_columns()?;
        }
        if bad_column { Err(borrowed::changed()) } else { Ok(outcome) }
    }

    /// Fails if finite operands have overflowed, or have left a row of C with nothing but underflow.
    pub fn check<T: Element<Sum = S>>(
        self,
        outcome: Outcome,
        (alpha, b, beta): (S, ArrayView2<T>, S),
        c: ArrayView2<T>,
    ) -> Result<()> {
        if outcome.not_finite.into_inner()
            && is_finite(alpha)
            && is_finite(beta)
            && self.reads_finite(b)
        {
            return Err(range::overflow::<T>());
        }
        match outcome.underflowed.into_inner().then(|| self.lost_row(alpha, b, c)) {
            Some(Some(row)) => Err(range::underflow::<T>(row)),
            _ => Ok(()),
        }
    }

    /// Visits all that the kernels multiply, as row, column and value.
    fn for_each_entry(self, visit: &mut dyn FnMut(usize, usize, S)) {
        match self {
            Self::Rows(a) => a.for_each_entry(visit),
            Self::Packed(a) => a.chunks.iter().for_each(|chunk| chunk.for_each_entry(visit)),
        }
    }

    /// Whether A is finite, and all that the kernels multiply of `b`.
    fn reads_finite<T: Element>(self, b: ArrayView2<T>) -> bool {
        let (mut seen, mut finite) = (vec![0_u64; b.nrows().div_ceil(64)], true);
        self.for_each_entry(&mut |_, column, value| {
            let (word, bit) = (&mut seen[column / 64], 1 << (column % 64));
            finite = finite && is_finite(value) && (*word & bit != 0 || all_finite(b.row(column)));
            *word |= bit;
        });
        finite
    }

    /// The first row of C that is all zeros, although it has terms and every one is too small for `T`.
    fn lost_row<T: Element>(self, alpha: S, b: ArrayView2<T>, c: ArrayView2<T>) -> Option<usize> {
        let is_blank = |row: usize| c.row(row).iter().all(T::is_zero);
        let blank: Vec<bool> = match c.nrows() {
            rows @ ..SCAN_TASK => (0..rows).map(is_blank).collect(),
            rows => (0..rows).into_par_iter().with_min_len(SCAN_TASK).map(is_blank).collect(),
        };
        let scale = alpha.as_f64().abs().min(1.0);
        if scale == 0.0 || !blank.contains(&true) {
            return None;
        }
        // For each blank row that has a term, whether all of its terms are tiny.
        let mut suspects = BTreeMap::new();
        let mut largest_of = rustc_hash::FxHashMap::default();
        self.for_each_entry(&mut |row, column, value| {
            if blank[row] && !value.is_zero() {
                let find = || b.row(column).fold(0.0, |most: f64, x| most.max(x.as_f64().abs()));
                let largest = *largest_of.entry(column).or_insert_with(find);
                if largest > 0.0 {
                    let tiny = scale * (largest * value.as_f64().abs()) < T::MIN_NORMAL;
                    *suspects.entry(row).or_insert(true) &= tiny;
                }
            }
        });
        suspects.into_iter().find_map(|(row, lost)| lost.then_some(row))
    }
}

pub(crate) fn all_finite<T: Element>(row: ArrayView1<T>) -> bool {
    row.fold(true, |all, &x| all & is_finite(x.widen()))
}

fn is_finite<S: Real>(value: S) -> bool {
    value * S::zero() == S::zero()
}
