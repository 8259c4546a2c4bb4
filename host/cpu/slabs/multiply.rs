//! A product with slabs: every pair of a strip and a chunk is a task.

use spblock_core::{Element, Result};

use super::{Chunk, Pieces, Slabs};
use crate::caches::{CACHES, LINE};
use crate::dense::Dense;
use crate::epilogue::{Sums, Target};
use crate::panel::{Rows, Transfer};
use crate::product::{Product, Workspace};
use crate::schedule;
use crate::strips::SlabStrip;

impl<S: Element> Slabs<S> {
    pub fn multiply(&self, product: &Product<S>, workspace: &mut Workspace) -> Result<()> {
        assert_eq!(product.shape, self.shape);
        let (n, kernels) = (product.n, product.kernels);
        let strip = kernels.slab(n.min(self.n)).expect("the level that chose slabs has them");
        let values: usize = self.chunks.iter().map(|chunk| 4 * chunk.values.len()).sum();
        let count = n.div_ceil(strip.columns) * self.chunks.len();
        let workers =
            schedule::workers(values + self.shape.0, n.div_ceil(kernels.lanes)).min(count.max(1));
        let tallest = self.chunks.iter().map(|chunk| chunk.rows.len()).max().unwrap_or(0);
        // The slab's rows of B and the row of zeros, then the sums and their spare row.
        let bytes = (self.width + 1 + tallest + 1) * strip.columns * size_of::<S>();
        workspace.reserve(workers, bytes as u128)?;
        let Workspace { team, buffers, .. } = workspace;
        let whole_lines = (strip.columns * kernels.element).is_multiple_of(LINE);
        let stream = whole_lines
            && product.target.c.is_aligned()
            && schedule::streams(product, workers * CACHES.private / 8);
        let target = Target { stream, ..product.target };
        team.run(workers, count, 1, &|tasks| {
            let buffer = buffers[tasks.worker].start::<S>();
            product.watch(|| {
                tasks.fold(true, |finite, task| {
                    let strips = n.div_ceil(strip.columns);
                    let (left, chunk) =
                        (task % strips * strip.columns, &self.chunks[task / strips]);
                    let columns = left..n.min(left + strip.columns);
                    // SAFETY: the buffer is reserved and is this worker's alone, each task is dealt
                    // once, and B and C have the shapes that fit A.
                    unsafe {
                        let start =
                            self.sum(chunk, strip, product.b.skip(left), columns.len(), buffer);
                        let sums =
                            Sums { rows: &chunk.rows, start, stride: strip.columns, columns };
                        finite & (strip.finish)(&sums, &target)
                    }
                })
            });
        });
        Ok(())
    }

    /// Multiplies `chunk` by the first `columns` of B, and returns where in `buffer` the sums are.
    ///
    /// # Safety
    ///
    /// `strip` is of the machine's level and of B's type, and has at least `columns`. B has those,
    /// and a row for each column of A. No other thread uses `buffer`, which is reserved.
    unsafe fn sum(
        &self,
        chunk: &Chunk<S>,
        strip: &SlabStrip<S>,
        b: Dense,
        columns: usize,
        buffer: *mut S,
    ) -> *mut S {
        let width = strip.columns;
        let strides = [(width * size_of::<S>()) as isize, size_of::<S>() as isize];
        let to = Dense { start: buffer.cast(), strides };
        // SAFETY: a piece's columns are those of rows that were just packed, or the row of zeros.
        unsafe {
            let (zeros, sums) =
                (buffer.add(self.width * width), buffer.add((self.width + 1) * width));
            zeros.write_bytes(0, (chunk.rows.len() + 2) * width);
            for slab in &chunk.slabs {
                let from = Dense { start: b.row(slab.first_column), ..b };
                let rows = self.width.min(self.shape.1 - slab.first_column as usize);
                (strip.pack)(&Transfer {
                    from,
                    height: rows,
                    rows: Rows::All(0..rows as u32),
                    columns,
                    to,
                    width,
                });
                (strip.kernel)(&Pieces {
                    foursomes: &chunk.foursomes[slab.foursomes.clone()],
                    columns: chunk.columns[slab.first_step..].as_ptr(),
                    values: chunk.values[slab.first_step..].as_ptr(),
                    b: buffer,
                    sums,
                });
            }
            sums
        }
    }
}
