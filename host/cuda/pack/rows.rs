//! Rows for the `csr` kernel, each padded to whole batches.

use spblock_core::Precision;
use spblock_core::matrix::Sparsity;
use spblock_shared::layout::{BATCH, ROW_LANES, WARP, WARPS};

use super::{Bundle, Counts, Form};
use crate::kernel::{Variant, bytes};

/// With a team's 16 additions and 32 in each of up to six joins, a sum in f32 is then rounded at
/// most 336 times, by 2⁻²⁴ each: within the bound of 2e-5.
const LONGEST_SUM: u32 = 128;

/// The values stay as wide as the sums.
pub(super) fn form(variant: &Variant) -> Form {
    let stored = if variant.precision == Precision::F64 { Precision::F64 } else { Precision::F32 };
    Form {
        step_words: BATCH,
        value_unit: None,
        value_bytes: BATCH * bytes(stored),
        stored,
        largest_team: WARPS * WARP / ROW_LANES,
        longest_task: LONGEST_SUM / BATCH,
    }
}

pub(super) fn count(a: &Sparsity, row: u32) -> Counts {
    let gathered = a.span(row as usize).len() as u64;
    let steps = gathered.div_ceil(BATCH.into());
    Counts { steps, gathered, values: steps }
}

pub(super) fn pack(a: &Sparsity, row: u32, variant: &Variant, bundle: &mut Bundle) {
    let (columns, size) = (a.row(row as usize), bytes(form(variant).stored) as usize);
    bundle.places.extend((bundle.value_bytes..).step_by(size).take(columns.len()));
    bundle.words.extend(columns.iter().map(|column| column + 1));
    bundle.words.resize(bundle.words.len().next_multiple_of(BATCH as usize), 0);
    bundle.touched.resize(bundle.words.len() / BATCH as usize, 1);
    bundle.value_bytes = bundle.words.len() * size;
}
