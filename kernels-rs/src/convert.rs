//! Scales a B in f32 by a power of two, rounds it to 16 bits, and pads its rows with zeros.
//!
//! It measures B on the way, and the last block to finish works out the scale that B needs; see
//! `shared::range`.

use core::array::from_fn;
use core::mem::offset_of;

use crate::intrinsics::memory::{Chunk, Shared};
use crate::intrinsics::opaque;
use crate::intrinsics::thread::{block_idx_x, grid_dim_x, sync_threads};
use crate::intrinsics::warp::{lane_id, warp_ballot, warp_id, warp_shuffle_xor};
use crate::magnitude::{self, INFINITY};
use crate::number::{Narrow, times};
use crate::shared::arguments::{Conversion, Findings, Global};
use crate::shared::layout::{CHUNK, WARP, WARPS, WIDE_WARPS};
use crate::shared::range::{GUESS, Magnitudes, power};

pub const THREADS: u32 = WIDE_WARPS * WARP;
/// Chunks that a lane has in flight together.
const AT_ONCE: u32 = 4;

/// # Safety
/// `job` and the launch must be as the host's `launch` module makes them.
#[inline(always)]
pub unsafe fn run<N: Narrow>(job: &Conversion) {
    sweep::<WIDE_WARPS>(job, block_idx_x(), grid_dim_x(), |row, column, wanted, chunk| {
        let [low, high, ..] = N::round(times(chunk, power(GUESS)));
        job.target.entry::<N>(row, column).cast().store_if(wanted, [low, high]);
    });
}

/// Only measures B, as one `block` of so many `blocks` within a launch of `tiles`.
///
/// # Safety
/// As for [`run`], and the whole block must reach it.
#[inline(always)]
pub unsafe fn measure(job: &Conversion, block: u32, blocks: u32) {
    sweep::<WARPS>(job, block, blocks, |_, _, _, _| {});
}

/// Measures the share of B of a block of `WARPS`. `visit` gets each chunk's row and column, whether
/// the target has that column, and the chunk.
#[inline(always)]
unsafe fn sweep<const WARPS: u32>(
    job: &Conversion,
    block: u32,
    blocks: u32,
    visit: impl Fn(u32, u32, bool, Chunk),
) {
    let (warp, shift) = (warp_id(), job.lanes_log2);
    let mut found = Magnitudes::default();
    let mut first = (block * WARPS + warp) * (WARP >> shift);
    while first < job.items {
        let item = first + (lane_id() >> shift);
        let mut largest = 0;
        if item < job.items {
            largest = sweep_item(job, item, &mut found.non_finite, &visit);
        }
        let mut distance = 1;
        while distance < 1 << shift {
            largest = largest.max(warp_shuffle_xor(largest, distance));
            distance = opaque(2 * distance);
        }
        found.largest = found.largest.max(largest);
        found.not_least = found.not_least.max(if largest == 0 { 0 } else { !largest });
        found.zero_row |= u32::from(largest == 0 && item < job.items);
        first += blocks * WARPS * (WARP >> shift);
    }
    report::<WARPS>(job, warp, blocks, found);
}

/// Visits this lane's share of a piece of a row, and returns its largest finite magnitude.
#[inline(always)]
unsafe fn sweep_item(
    job: &Conversion,
    item: u32,
    non_finite: &mut u32,
    visit: impl Fn(u32, u32, bool, Chunk),
) -> u32 {
    let (place, span) = job.spans.divide(item);
    let row = if job.rows.0 == 0 { place } else { job.rows.offset(place).load() };
    let start = span * job.span;
    let end = job.target.chunked_columns.min(start + job.span);
    let (source, stride) = (job.source.entry::<f32>(row, 0), 4 << job.lanes_log2);
    let mut column = start + 4 * (lane_id() & ((1 << job.lanes_log2) - 1));
    let mut largest = 0;
    let (present, chunked) = (end.min(job.n), end.min(job.n) <= job.source.chunked_columns);
    while column < end {
        let columns: [u32; AT_ONCE as usize] = from_fn(|turn| column + turn as u32 * stride);
        let from = |column: u32| source.offset(column).cast::<Chunk>();
        let chunks = match chunked {
            true => columns.map(|column| from(column).load_if(column < present)),
            false => {
                columns.map(|column| from(column).load_ragged(present.saturating_sub(column), 4))
            }
        };
        for (&column, &chunk) in columns.iter().zip(&chunks) {
            visit(row, column, column < end, chunk);
        }
        let mut most = magnitude::largest_or_nan(&chunks);
        if most >= INFINITY {
            (*non_finite, most) = (1, magnitude::largest_finite(&chunks));
        }
        largest = largest.max(most);
        column += AT_ONCE * stride;
    }
    largest
}

/// Gathers the block's findings, so that few atomics meet at one address, and hands them in.
#[inline(always)]
unsafe fn report<const WARPS: u32>(job: &Conversion, warp: u32, blocks: u32, found: Magnitudes) {
    let any = |flag: u32| u32::from(warp_ballot(flag != 0) != 0);
    let mut fields = [found.largest, found.not_least, any(found.zero_row), any(found.non_finite)];
    // The lanes that share an item agree already.
    let mut distance = 1 << job.lanes_log2;
    while distance < WARP {
        let others = [fields[0], fields[1]].map(|field| warp_shuffle_xor(field, distance));
        (fields[0], fields[1]) = (fields[0].max(others[0]), fields[1].max(others[1]));
        distance = opaque(2 * distance);
    }
    let lane = lane_id();
    (Shared::start() + warp * CHUNK).store_if(lane == 0, fields);
    sync_threads();
    if warp != 0 {
        return;
    }
    // Lane i takes the field i % 4 of the warp i / 4.
    let mut most = (Shared::start() + 4 * lane).load_if::<u32>(lane < 4 * WARPS);
    for level in 0..WARPS.ilog2() {
        most = most.max(warp_shuffle_xor(most, 4 << level));
    }
    let findings = |offset: usize| Global::<u32>::at(job.findings.0 + offset as u64);
    let so_far = findings(offset_of!(Findings, so_far));
    so_far.offset(lane).raise_to_if((lane < 4) & (most != 0), most);
    if findings(offset_of!(Findings, arrivals)).arrive_if(lane == 0, blocks) {
        let all = so_far.cast::<Magnitudes>().load_past_l1_if(true);
        so_far.cast().store(Magnitudes::default());
        findings(offset_of!(Findings, magnitudes)).cast().store(all);
        findings(offset_of!(Findings, exponent)).cast().store(all.exponent(job.limits));
    }
}
