//! Packing the blocks of `vbr`: each group in windows of a kernel's height, column by column.

use std::ops::Range;

use half::bf16;
use rayon::prelude::*;
use spblock_core::format::vbr::{SMALLER_BLOCKS, VbrLayout};
use spblock_core::matrix::Csr;
use spblock_core::{Element, Result};

use super::build::{cut, ensure_memory, is_scattered};
use super::{Chunk, Packed, ROW_WORK, Shape};
use crate::kernel::{BLOCK_HEIGHT, TRIO_HEIGHT};
use crate::pairs::{self, PairUnit};

/// Some rows of one group.
struct Window<'a> {
    group: usize,
    rows: &'a [u32],
    /// The columns that the kernel steps through.
    steps: usize,
}

impl Window<'_> {
    fn height(&self) -> usize {
        Shape::holding(self.rows.len()).height()
    }

    fn area(&self) -> usize {
        self.steps * self.height()
    }
}

impl<S: Element> Packed<S> {
    /// Stores the nonzero blocks of `layout`, zeros included; with a unit for them, in `pairs`.
    pub fn blocks(a: &Csr<S>, layout: &VbrLayout, pairs: Option<PairUnit>) -> Result<Self> {
        let groups = layout.grouping().groups().enumerate();
        let windows: Vec<Window> = groups
            .flat_map(|(group, rows)| {
                let steps = steps(layout, group, pairs).map(|steps| steps.len()).sum();
                slices(rows).map(move |rows| Window { group, rows, steps })
            })
            .collect();
        let loads: u128 = windows.iter().map(|window| window.steps as u128).sum();
        let values: u128 = windows.iter().map(|window| window.area() as u128).sum();
        ensure_memory(a, loads, values, SMALLER_BLOCKS)?;
        let work = windows.iter().map(|window| window.area() + ROW_WORK * window.rows.len());

        let build = |range: Range<usize>| {
            let (windows, mut columns) = (&windows[range], Vec::new());
            let loads = windows.iter().map(|window| window.steps).sum();
            let mut chunk = Chunk::with_capacity(0, loads, windows.iter().map(Window::area).sum());
            for window in windows {
                columns.clear();
                steps(layout, window.group, pairs).for_each(|steps| columns.extend(steps));
                let (values, height) = (chunk.push_dense(window.rows, &columns), window.height());
                for (line, &row) in window.rows.iter().enumerate() {
                    if pairs.is_some() {
                        let own = values.get_mut(line..).unwrap_or_default();
                        scatter_pairs(a.row(row as usize), &columns, own, height);
                    } else {
                        let put = |column, value| values[column * height + line] = value;
                        layout.scatter_row(a, window.group, row, put);
                    }
                }
            }
            chunk.close()
        };
        let chunks = cut(work, false).into_par_iter().map(build).collect();
        Ok(Self::of(a, chunks, is_scattered(layout.grouping().groups().flatten()), pairs))
    }
}

/// The columns of a group's blocks, or the pairs that hold those, each once and ascending.
fn steps(
    layout: &VbrLayout,
    group: usize,
    pairs: Option<PairUnit>,
) -> impl Iterator<Item = Range<u32>> {
    let (each, mut end) = (if pairs.is_some() { 2 } else { 1 }, 0);
    layout.blocks(group).map(move |block| {
        let start = ((block.start / each) as u32).max(end);
        end = block.end.div_ceil(each) as u32;
        start..end
    })
}

/// Puts a row's nonzeros in their halves of every `stride`-th of `values`, one for each of `steps`.
fn scatter_pairs<S: Element>(row: (&[u32], &[S]), steps: &[u32], values: &mut [S], stride: usize) {
    let (pairs, mut step) = (bytemuck::cast_slice_mut::<S, [bf16; 2]>(values), 0);
    for (&column, &value) in row.0.iter().zip(row.1) {
        while steps[step] != column / 2 {
            step += 1;
        }
        pairs[step * stride][column as usize % 2] = pairs::factor(value);
    }
}

/// A group's rows, cut so that at most one row of a kernel is idle.
pub(crate) fn slices(rows: &[u32]) -> impl Iterator<Item = &[u32]> {
    let last = usize::from(rows.len() % BLOCK_HEIGHT == TRIO_HEIGHT + 1);
    let (most, rest) = rows.split_at(rows.len() - last);
    most.chunks(BLOCK_HEIGHT).chain(rest.chunks(1))
}
