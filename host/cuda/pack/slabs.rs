//! Slabs for the `vbr` kernels. [`vbr_step`] says what a step holds.
//!
//! A group is cut into *slabs* of the tile's height, and its blocks into *strips* of 16 columns.
//! Narrow blocks that lie close share a strip. Of a strip, only the 16 x 16 fragments that hold a
//! nonzero are stored.

use spblock_core::format::vbr::VbrLayout;
use spblock_core::matrix::Sparsity;
use spblock_shared::layout::{CHUNK, vbr_step};

use super::{Bundle, Counts, Form, MOST_TRUNCATED_PRODUCTS, Run};
use crate::kernel::Variant;

const SIDE: usize = spblock_shared::layout::SIDE as usize;

pub(super) fn form(variant: &Variant) -> Form {
    let fragment_bytes = (SIDE * SIDE) as u32 * variant.bytes();
    Form {
        step_words: vbr_step::WORDS,
        value_unit: Some(fragment_bytes),
        value_bytes: fragment_bytes,
        stored: variant.precision,
        largest_team: 1,
        longest_task: MOST_TRUNCATED_PRODUCTS / (2 * SIDE as u32),
    }
}

pub(super) fn count(a: &Sparsity, layout: &VbrLayout, run: Run) -> Counts {
    let strips = strips(a, layout, run);
    let sum = |count: fn(&Strip) -> u32| strips.iter().map(|strip| u64::from(count(strip))).sum();
    Counts {
        steps: strips.len().div_ceil(2) as u64,
        gathered: sum(|strip| strip.used.count_ones()),
        values: sum(|strip| strip.fragments.count_ones()),
    }
}

/// A fragment is laid out as columns of chunks.
pub(super) fn pack(
    a: &Sparsity,
    layout: &VbrLayout,
    run: Run,
    variant: &Variant,
    bundle: &mut Bundle,
) {
    let (strips, bytes, chunk) = (strips(a, layout, run), variant.bytes() as usize, CHUNK as usize);
    let fragment_bytes = SIDE * SIDE * bytes;
    let mut firsts = Vec::with_capacity(strips.len());
    for pair in strips.chunks(2) {
        let (left, right) = (pair[0], pair.get(1).copied().unwrap_or_default());
        let mut step = [0; vbr_step::WORDS as usize];
        step[vbr_step::FIRST_FRAGMENT as usize] = (bundle.value_bytes / fragment_bytes) as u32;
        step[vbr_step::COLUMNS as usize..][..2].copy_from_slice(&[left.column, right.column]);
        step[vbr_step::FRAGMENTS as usize] = left.fragments | right.fragments << 8;
        step[vbr_step::USED as usize] = left.used | right.used << SIDE;
        bundle.words.extend(step);
        let stored = (0..8).filter(|bit| (left.fragments | right.fragments) >> bit & 1 != 0);
        bundle.touched.push(stored.map(|bit| 0xffff_u128 << (SIDE * bit)).sum());
        for strip in pair {
            firsts.push(bundle.value_bytes);
            bundle.value_bytes += strip.fragments.count_ones() as usize * fragment_bytes;
        }
    }
    for (line, &row) in run.rows.iter().enumerate() {
        bundle.places.extend(a.row(row as usize).iter().map(|&column| {
            let place = strips.partition_point(|strip| strip.column <= column) - 1;
            let above = (strips[place].fragments & !(u32::MAX << (line / SIDE))).count_ones();
            let byte = (column - strips[place].column) as usize * bytes;
            let within = (byte / chunk * SIDE + line % SIDE) * chunk + byte % chunk;
            firsts[place] + above as usize * fragment_bytes + within
        }));
    }
}

/// Sixteen columns of a slab. A nonzero belongs to the last strip that starts at or before it.
#[derive(Clone, Copy, Default)]
struct Strip {
    column: u32,
    /// Bit i says that the slab's rows from 16 i on have a nonzero here.
    fragments: u32,
    /// Bit i says that the i-th column has a nonzero.
    used: u32,
}

/// The strips of a slab, cut from the blocks of its group, ascending.
fn strips(a: &Sparsity, layout: &VbrLayout, run: Run) -> Vec<Strip> {
    // Each row's own strips, with the column at which their block or their 16 columns end.
    let mut pieces = Vec::<(Strip, u32)>::new();
    for (line, &row) in run.rows.iter().enumerate() {
        for (block, columns) in layout.split_row(run.group as usize, a.row(row as usize)) {
            let start = |column: u32| column - (column - block.start as u32) % SIDE as u32;
            for columns in columns.chunk_by(|&left, &right| start(left) == start(right)) {
                let column = start(columns[0]);
                let used = columns.iter().map(|used| 1 << (used - column)).sum();
                let end = (block.end as u32).min(column + SIDE as u32);
                pieces.push((Strip { column, fragments: 1 << (line / SIDE), used }, end));
            }
        }
    }
    pieces.sort_unstable_by_key(|(piece, _)| piece.column);
    let mut strips = Vec::<Strip>::new();
    for (piece, end) in pieces {
        match strips.last_mut() {
            Some(strip) if end <= strip.column + SIDE as u32 => {
                strip.fragments |= piece.fragments;
                strip.used |= piece.used << (piece.column - strip.column);
            }
            _ => strips.push(piece),
        }
    }
    strips
}
