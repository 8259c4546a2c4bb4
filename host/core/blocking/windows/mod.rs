//! Packing rows into windows of bounded height that have few nonzero columns.
//!
//! A packing is an order of the rows, cut every `height`: only the last window can be short. A large
//! matrix is first ordered so that like rows are neighbours, and cut into *parts*. Each is packed by
//! itself, within one thread's cache, which keeps the time near linear.

mod greedy;
mod partners;
mod swaps;

use std::cmp::Reverse;

use rayon::prelude::*;

use super::lists::Lists;
use super::progress::{Progress, Tally};
use super::sample::Likeness;
use super::{Grouping, locality};
use crate::matrix::Sparsity;
use crate::{Error, ErrorKind, Result, memory};

/// The most rows in a window: as many as a 16-bit mask can tell apart.
pub const MAX_HEIGHT: usize = u16::BITS as usize;

/// The share of a part's progress that the greedy packing stands for.
const GREEDY_SHARE: f64 = 0.6;
/// The columns of the cache that the rows are ordered for before they are cut into parts.
const NEIGHBOURHOOD: usize = 1 << 13;

/// Takes the fraction of a part that is done.
type Report<'a> = &'a (dyn Fn(f64) + Sync);

/// The most that a part has of either, unless it has fewer of the other.
#[derive(Clone, Copy)]
struct Size {
    nnz: usize,
    rows: usize,
}

/// Fewer rows would leave each too little choice.
const PART: Size = Size { nnz: 1 << 19, rows: 1 << 14 };
const QUICK_PART: Size = Size { nnz: 1 << 17, rows: 1 << 13 };

impl Size {
    fn parts(self, rows: usize, nnz: usize) -> usize {
        nnz.div_ceil(self.nnz).min(rows.div_ceil(self.rows)).max(1)
    }
}

/// The algorithm `windows`.
pub(super) fn pack(a: &Sparsity, height: usize, progress: &Progress) -> Result<Grouping> {
    if height > MAX_HEIGHT {
        let cause = format!("a window has at most {MAX_HEIGHT} rows, and the height is {height}");
        let remedy = "give a height such as 8 or 16, or use the algorithm 1sa or none";
        return Err(Error::new(ErrorKind::InvalidOption, cause, remedy));
    }
    ensure_memory(a)?;
    let (rows, _) = Lists::rows_of(a);
    let natural: Vec<u32> = (0..a.rows() as u32).collect();
    let order = match PART.parts(a.rows(), a.nnz()) {
        1 => pack_part(&rows, height, &|done| progress.report(done))?,
        _ => {
            let (near, natural_vectors) = rayon::join(
                || like_rows_together(a, &rows, progress),
                || vectors(&rows, &natural, height),
            );
            let pack = |part: &Lists, report: Report| pack_part(part, height, report);
            let packed = by_parts(&rows, near?, (height, PART), progress, pack)?;
            if vectors(&rows, &packed, height) <= natural_vectors { packed } else { natural }
        }
    };

    let mut labels = vec![0; a.rows()];
    for (window, members) in (0..).zip(order.chunks(height)) {
        members.iter().for_each(|&row| labels[row as usize] = window);
    }
    Ok(Grouping::from_labels(&labels))
}

/// The order that the parts are cut from. Where a sample shows that rows share little but hubs, no
/// search would find neighbours, and the rows that share most are those of like length.
fn like_rows_together(a: &Sparsity, rows: &Lists, progress: &Progress) -> Result<Vec<u32>> {
    /// In windows of three.
    const LITTLE_REUSE: f64 = 1.25;
    let mut likeness = Likeness::of(a, 3)?;
    if likeness.reuse(3) >= LITTLE_REUSE || likeness.has_neighbours(NEIGHBOURHOOD) {
        return Ok(locality::order_lists(rows, NEIGHBOURHOOD, progress));
    }
    let mut order: Vec<u32> = (0..a.rows() as u32).collect();
    order.par_sort_by_cached_key(|&row| Reverse(rows.get(row).len()));
    Ok(order)
}

/// A packing in a third of the time, with some 2% less reuse in low windows: the greedy step alone.
///
/// Its windows follow `near`, an order in which like rows are neighbours, or else the matrix's own.
pub fn pack_quickly(
    a: &Sparsity,
    height: usize,
    near: Option<Vec<u32>>,
    progress: &Progress,
) -> Result<Vec<u32>> {
    ensure_memory(a)?;
    let (rows, _) = Lists::rows_of(a);
    let pack = |part: &Lists, report: Report| {
        let (packed, _) = greedy::pack(part, height, 0, report);
        let mut windows: Vec<&[u32]> = packed.chunks(height).collect();
        windows.sort_by_cached_key(|rows| (rows.len() < height, rows.iter().min()));
        Ok(windows.concat())
    };
    match near {
        Some(near) => by_parts(&rows, near, (height, QUICK_PART), progress, pack),
        None => pack(&rows, &|done| progress.report(done)),
    }
}

/// Whether [`pack_quickly`] needs an order for its time to stay near linear.
pub fn is_large(a: &Sparsity) -> bool {
    PART.parts(a.rows(), a.nnz()) > 1
}

fn ensure_memory(a: &Sparsity) -> Result<()> {
    let columns = a.cols().min(a.nnz() + a.rows());
    let bytes = 24 * a.nnz() as u128 + 96 * a.rows() as u128 + 48 * columns as u128;
    memory::ensure(bytes, "packing the windows", memory::SMALLER_MATRIX)
}

/// Cuts `order` into parts of whole windows, and reorders each as `pack` says. Empty rows go last.
fn by_parts(
    rows: &Lists,
    order: Vec<u32>,
    (height, size): (usize, Size),
    progress: &Progress,
    pack: impl Fn(&Lists, Report) -> Result<Vec<u32>> + Sync,
) -> Result<Vec<u32>> {
    let (mut order, empty): (Vec<u32>, Vec<u32>) =
        order.into_iter().partition(|&row| !rows.get(row).is_empty());
    let share = rows.items.len().div_ceil(size.parts(order.len(), rows.items.len()));
    let (mut parts, mut rest) = (Vec::new(), order.as_mut_slice());
    while !rest.is_empty() {
        let mut nnz = 0;
        let fills = rest.iter().position(|&row| {
            nnz += rows.get(row).len();
            nnz >= share
        });
        let length = fills.map_or(usize::MAX, |last| (last + 1).next_multiple_of(height));
        parts.extend(rest.split_off_mut(..length.min(rest.len())));
    }
    let (tally, share) =
        (Tally::new(progress, locality::SHARE), (1.0 - locality::SHARE) / parts.len() as f64);
    parts.into_par_iter().with_max_len(1).try_for_each(|part| {
        let packed: Vec<u32> = pack(&rows.select(part), &tally.part(share))?
            .iter()
            .map(|&at| part[at as usize])
            .collect();
        part.copy_from_slice(&packed);
        Ok::<(), Error>(())
    })?;
    order.extend(empty);
    Ok(order)
}

/// The greedy packing, and then swaps.
fn pack_part(rows: &Lists, height: usize, report: Report) -> Result<Vec<u32>> {
    // Low windows get fewer steps, since they have less to gain.
    let spare = (height * height) << 16;
    let given: Vec<u32> = (0..rows.count() as u32).collect();
    let ((packed, packed_vectors), given_vectors) = rayon::join(
        || greedy::pack(rows, height, spare, &|done| report(GREEDY_SHARE * done)),
        || vectors(rows, &given, height),
    );
    // Swaps only ever remove vectors, so the result is no worse than the given order.
    let mut order = if packed_vectors <= given_vectors { packed } else { given };
    if height > 1 {
        let report = |done| report(GREEDY_SHARE + (1.0 - GREEDY_SHARE) * done);
        swaps::refine(rows, &mut order, height, &report)?;
    }
    Ok(order)
}

fn vectors(rows: &Lists, order: &[u32], height: usize) -> usize {
    let (mut last, mut vectors) = (vec![0; rows.universe], 0);
    for (window, members) in (1_u32..).zip(order.chunks(height)) {
        for &row in members {
            for &column in rows.get(row) {
                vectors += usize::from(last[column as usize] != window);
                last[column as usize] = window;
            }
        }
    }
    vectors
}
