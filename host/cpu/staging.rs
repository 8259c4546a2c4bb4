//! Results that go through a buffer, the *stage*, on their way from a kernel to C.
//!
//! Those of a long window do, to be added up. All do where C is strided, is narrower than a kernel,
//! holds another type than the kernel reads, is streamed in parts of cache lines, or is added to.

use spblock_core::Element;

use crate::caches::LINE;
use crate::dense::Dense;
use crate::epilogue::{Sums, Target};
use crate::kernel::{BLOCK_HEIGHT, Operands, Store};
use crate::packed::{Cursor, NO_ROW, Run, SEGMENT, Shape};
use crate::simd::{Vector, prefetch};
use crate::strips::Strip;

/// The bytes in a row of the widest strip.
const ROW_BYTES: usize = 8 * LINE;
/// Windows are staged in batches of about so many bytes, which stay in the first-level cache.
const BATCH_BYTES: usize = 4096;
/// The most rows in a batch.
const BATCH_ROWS: usize = 64;
/// The segments of a long window that are added in sequence. Such sums are then added pairwise, so
/// that the error grows with the logarithm of their number.
const GROUP: usize = 8;

/// The bytes in a stage: room for a group, and for one sum for each bit of the number of groups.
pub(crate) const BYTES: usize =
    (GROUP + (u32::MAX as usize / SEGMENT).ilog2() as usize + 1) * BLOCK_HEIGHT * ROW_BYTES;

/// The rows of the stage, as a kernel takes them.
static ROWS: [u32; BATCH_ROWS] = {
    let (mut rows, mut row) = ([0; BATCH_ROWS], 0);
    while row < BATCH_ROWS {
        (rows[row], row) = (row as u32, row + 1);
    }
    rows
};
const _: () = assert!(GROUP * BLOCK_HEIGHT <= BATCH_ROWS);

/// One worker's stage, and what it is between.
pub(crate) struct Stage<'a, S: 'static> {
    pub start: *mut S,
    pub strip: &'static Strip<S>,
    /// Its columns may be fewer than the strip covers, if B is padded.
    pub operands: &'a Operands<S>,
    pub target: &'a Target<S>,
}

impl<S: Element> Stage<'_, S> {
    /// Sets the rows of `run` in C to αAB + βC. Returns false if it stored a NaN or an infinity
    /// without having read one from that row of C.
    ///
    /// # Safety
    ///
    /// The stage has [`BYTES`], and no other thread uses it. B is as for the strip's kernels, and C as
    /// for its `finish`.
    pub unsafe fn multiply(&self, run: &Run<S>) -> bool {
        let (height, width) = (run.shape.height(), self.strip.columns);
        let rows_each = height * run.segments;
        let batch = ((BATCH_BYTES / (width * size_of::<S>())).min(BATCH_ROWS) / rows_each).max(1);
        let batch = if run.segments > GROUP { 1 } else { batch };
        let (mut start, mut finite) = (run.start, true);
        for done in (0..run.windows).step_by(batch) {
            let windows = batch.min(run.windows - done);
            // SAFETY: the run has the rows, and the stage has room. The caller vouches for the rest.
            unsafe {
                let rows = std::slice::from_raw_parts(start.rows, windows * height);
                let mut cursor = start;
                for left in (0..self.operands.columns).step_by(width) {
                    let columns = left..self.operands.columns.min(left + width);
                    self.prefetch(rows, left, columns.len());
                    cursor = start;
                    self.add_up(run, windows, &mut cursor, left);
                    let sums = Sums { rows, start: self.start, stride: width, columns };
                    finite &= (self.strip.finish)(&sums, self.target);
                }
                start = Cursor { rows: rows.as_ptr_range().end, ..cursor };
            }
        }
        finite
    }

    /// Asks for the lines of C that will be read: where it is streamed, those written only in part.
    fn prefetch(&self, rows: &[u32], left: usize, columns: usize) {
        let Target { c, stream, .. } = *self.target;
        let bytes = columns * c.strides[1].unsigned_abs();
        if (LINE..=ROW_BYTES).contains(&bytes) && !(stream && c.skip(left).is_aligned()) {
            for start in rows.iter().filter(|&&row| row != NO_ROW).map(|&row| c.skip(left).row(row))
            {
                prefetch(start, if stream { LINE } else { bytes });
                prefetch(start.wrapping_add(bytes - 1), LINE);
            }
        }
    }

    /// Leaves at the start of the stage the next `windows` of `run` times the strip at the column
    /// `left`. A window of more than one group comes alone.
    unsafe fn add_up(&self, run: &Run<S>, windows: usize, cursor: &mut Cursor<S>, left: usize) {
        let size = run.shape.height() * self.strip.columns;
        // The stage is a stack, with one total for each bit of the number of groups so far.
        let mut top = 0;
        for (groups, done) in (1_usize..).zip((0..run.segments).step_by(GROUP)) {
            let count = GROUP.min(run.segments - done);
            let kept = if done + count < run.segments { groups.count_ones() as usize } else { 1 };
            let (first, each) = (kept - 1, top + count - (kept - 1));
            // SAFETY: the stage has room, and all that is on the stack has been written.
            unsafe {
                self.sum(run.shape, windows * count, cursor, left, self.start.add(top * size));
                if each > 1 {
                    (self.strip.fold)(self.start.add(first * size), size, windows, each);
                }
            }
            top = kept;
        }
    }

    /// Multiplies the next `segments` by the strip at the column `left`, into the stage at `start`.
    unsafe fn sum(
        &self,
        shape: Shape,
        segments: usize,
        cursor: &mut Cursor<S>,
        left: usize,
        start: *mut S,
    ) {
        let (width, element) = (self.strip.columns, size_of::<S>() as isize);
        let operands = Operands {
            b: self.operands.b.skip(left),
            c: Dense { start: start.cast(), strides: [width as isize * element, element] },
            columns: (self.operands.columns - left).clamp(self.strip.least, width),
            alpha: S::one(),
            store: Store::Sums,
            ..*self.operands
        };
        cursor.rows = ROWS.as_ptr();
        // SAFETY: the segments have at most `BATCH_ROWS` rows, for which the stage has room.
        unsafe {
            // Whole vectors are read back.
            if operands.columns < width {
                start.write_bytes(0, segments * shape.height() * width);
            }
            self.strip.kernel(shape, operands.access)(cursor, segments, &operands);
        }
    }
}

/// [`fold`], compiled for a level.
pub(crate) type Fold<S> = unsafe fn(*mut S, usize, usize, usize);

/// Takes sets of `size` sums, and replaces them by so many `totals`, of `each` consecutive sets.
///
/// # Safety
///
/// The machine has the instructions of `V`. `size` is whole vectors, and `sums` has all the sets.
#[inline(always)]
pub(crate) unsafe fn fold<V: Vector>(
    sums: *mut V::Scalar,
    size: usize,
    totals: usize,
    each: usize,
) {
    for total in 0..totals {
        for place in (0..size).step_by(V::LANES) {
            // SAFETY: all is within the sets. A total overwrites only what has been added.
            unsafe {
                let first = sums.add(total * each * size + place);
                let mut sum = V::load(first.add((each - 1) * size));
                for set in (0..each - 1).rev() {
                    sum = sum.add(V::load(first.add(set * size)));
                }
                sum.store(sums.add(total * size + place));
            }
        }
    }
}
