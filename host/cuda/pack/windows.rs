//! Windows for the `tiles` kernels. [`tiles_step`] says what a step holds.

use spblock_core::format::tiles::Window;
use spblock_core::matrix::Sparsity;
use spblock_shared::layout::{SIDE, WARPS, tiles_step};

use super::{Bundle, Counts, Form, MOST_TRUNCATED_PRODUCTS};
use crate::kernel::Variant;

pub(super) fn form(variant: &Variant) -> Form {
    Form {
        step_words: tiles_step::words(variant.shape.height, variant.bytes()),
        value_unit: Some(4),
        value_bytes: 4,
        stored: variant.precision,
        largest_team: WARPS,
        longest_task: MOST_TRUNCATED_PRODUCTS / SIDE,
    }
}

pub(super) fn count(a: &Sparsity, rows: &[u32], marks: &mut Vec<u64>) -> Counts {
    if marks.is_empty() {
        *marks = vec![0; a.cols().div_ceil(64)];
    }
    let (mut gathered, mut values) = (0, 0);
    let columns = || rows.iter().flat_map(|&row| a.row(row as usize));
    columns().for_each(|&column| {
        let word = &mut marks[column as usize / 64];
        gathered += !*word >> (column % 64) & 1;
        values += 1;
        *word |= 1 << (column % 64);
    });
    columns().for_each(|&column| marks[column as usize / 64] = 0);
    Counts { steps: gathered.div_ceil(SIDE.into()), gathered, values }
}

pub(super) fn pack(a: &Sparsity, rows: &[u32], variant: &Variant, bundle: &mut Bundle) {
    let (side, words) = (SIDE as usize, form(variant).step_words as usize);
    // In place of its value, each nonzero gets its index among the bundle's places.
    let (mut window, mut end) = (Window::default(), bundle.places.len());
    window.fill_with(a, rows, |_| {
        end += 1;
        end - 1
    });
    bundle.places.resize(end, 0);

    let mut indices = window.values.iter();
    for (columns, masks) in window.columns.chunks(side).zip(window.masks.chunks(side)) {
        let start = bundle.words.len();
        bundle.words.resize(start + words, 0);
        let (head, bitmap) = bundle.words[start..].split_at_mut(tiles_step::BITMAP as usize);
        head[tiles_step::FIRST_VALUE as usize] = (bundle.value_bytes / 4) as u32;
        for (stored, column) in head[tiles_step::COLUMNS as usize..].iter_mut().zip(columns) {
            *stored = column + 1;
        }
        let nonzeros = (0..).zip(masks).flat_map(|(vector, &mask)| {
            set_bits(mask).map(move |line| tiles_step::place_of(line, vector, variant.bytes()))
        });
        nonzeros.clone().for_each(|(slot, lane, _)| bitmap[slot as usize] |= 1 << lane);
        let mut firsts = [0; 16];
        for (first, lanes) in firsts.iter_mut().zip(&*bitmap) {
            *first = bundle.value_bytes;
            bundle.value_bytes += 4 * lanes.count_ones() as usize;
        }
        for ((slot, lane, byte), &index) in nonzeros.zip(&mut indices) {
            let before = (bitmap[slot as usize] & !(u32::MAX << lane)).count_ones();
            bundle.places[index] = firsts[slot as usize] + (4 * before + byte) as usize;
        }
        bundle.touched.push(masks.iter().fold(0, |lines, mask| lines | mask).into());
    }
}

/// The numbers of the bits that are set in `mask`, ascending.
fn set_bits(mask: u32) -> impl Iterator<Item = u32> + Clone {
    let rests = std::iter::successors(Some(mask), |rest| Some(rest & rest.wrapping_sub(1)));
    rests.take_while(|&rest| rest != 0).map(u32::trailing_zeros)
}
