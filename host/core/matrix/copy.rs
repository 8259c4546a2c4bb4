//! The quick way from a caller's matrix to ours, for the usual one: CSR, with no odd values.
//!
//! For a plan of one product this is all the work there is. Each loop is free of branches, so that
//! the compiler vectorises it. Whatever they decline goes the general way, which names the fault.

use sprs::SpIndex;

use super::{SparseMatrix, Sparsity, check_dimensions};
use crate::memory;
use crate::vectorise::Vectoriser;

/// From so many nonzeros, the indices are copied on another thread than the values.
const SHARED: usize = 1 << 14;
/// The entries that are copied and then checked while they are in the first-level cache.
const BATCH: usize = 1 << 11;

/// `a` with its values rounded, unless it is in CSC order, is malformed, or has a value that `round`
/// does not call usual. The third result is that of `look`, which the thread that copied
/// the indices calls.
pub(super) fn plain_csr<V, R: Send>(
    a: &impl SparseMatrix,
    round: impl Fn(f64) -> (V, bool),
    look: fn(&Sparsity) -> R,
) -> Option<(Sparsity, Vec<V>, R)> {
    let view = a.sparse_view();
    let ((rows, cols), nnz) = (view.shape(), view.data().len());
    check_dimensions(rows as u128, cols as u128).ok().filter(|()| view.is_csr())?;
    let bytes = 8 * rows as u128 + (4 + size_of::<V>() as u128) * nnz as u128;
    memory::ensure(bytes, "", "").ok()?;

    let (offsets, columns) = (view.indptr(), view.indices());
    let (offsets, vectoriser) = (offsets.raw_storage(), Vectoriser::detect().ok()?);
    let mut found = None;
    // This thread's heap has pages that are in use already, where another's may have none.
    let room = memory::reserved(columns.len());
    let copy_indices = || {
        let sparsity = vectoriser.run(
            #[inline(always)]
            || indices(offsets, columns, room, cols),
        );
        found = sparsity.map(|sparsity| (look(&sparsity), sparsity));
    };
    let copy_values = || {
        vectoriser.run(
            #[inline(always)]
            || {
                let mut all_usual = true;
                let mut values = memory::reserved(nnz);
                append(&mut values, view.data(), |value| {
                    let (value, usual) = round(value.into());
                    all_usual &= usual;
                    value
                });
                all_usual.then_some(values)
            },
        )
    };
    // The caller's values need not be `Sync`, so they stay on this thread. Outside the pool, waking
    // another takes as long as copying many.
    let shared = if rayon::current_thread_index().is_some() { SHARED } else { 8 * SHARED };
    let values = if nnz < shared {
        copy_indices();
        copy_values()
    } else {
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| copy_indices());
            copy_values()
        })
    };
    let (seen, sparsity) = found.filter(|(_, found)| found.rows() == rows && found.nnz() == nnz)?;
    Some((sparsity, values?, seen))
}

/// As `Vec::extend`, whose loop would not be inlined, and so not be compiled for wider vectors.
#[inline(always)]
fn append<T: Copy, U>(to: &mut Vec<U>, from: &[T], mut convert: impl FnMut(T) -> U) {
    for (to, &item) in to.spare_capacity_mut()[..from.len()].iter_mut().zip(from) {
        to.write(convert(item));
    }
    // SAFETY: the loop has written so many items after the last.
    unsafe { to.set_len(to.len() + from.len()) };
}

/// `columns` is empty, with room for those `given`.
#[inline(always)]
fn indices<P: SpIndex, I: SpIndex>(
    offsets: &[P],
    given: &[I],
    mut columns: Vec<u32>,
    cols: usize,
) -> Option<Sparsity> {
    let first = offsets.first()?.try_index()?;
    let offset = |offset: P| offset.try_index().unwrap_or(usize::MAX).wrapping_sub(first);
    let (given_offsets, mut offsets) = (offsets, Vec::with_capacity(offsets.len()));
    append(&mut offsets, given_offsets, offset);

    // The copy is checked, not the original. Its columns may fall only where a row starts.
    let mut falls = 0;
    let narrow =
        |index: I| index.try_index().map_or(u32::MAX, |at| at.min(u32::MAX as usize) as u32);
    for batch in given.chunks(BATCH) {
        let start = columns.len().saturating_sub(1);
        append(&mut columns, batch, narrow);
        let mut found = 0;
        for (left, right) in columns[start..].iter().zip(&columns[start + 1..]) {
            found += u32::from(left >= right);
        }
        falls += found as usize;
    }
    let mut valid = offsets[0] == 0 && offsets.last() == Some(&columns.len());
    for ends in offsets.windows(2).filter(|ends| ends[0] != ends[1]) {
        let last = *columns.get(ends[0]..ends[1])?.last()?;
        valid &= (last as usize) < cols;
        falls -= usize::from(columns.get(ends[1]).is_some_and(|&next| last >= next));
    }
    (valid && falls == 0).then_some(Sparsity { cols, offsets, columns })
}
