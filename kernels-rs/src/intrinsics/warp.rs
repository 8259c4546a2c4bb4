//! Lanes and their exchanges, under the names of rust-cuda's `cuda_std::warp`.
//!
//! # Safety
//! All 32 lanes must reach each unsafe function here together.

use super::thread::thread_idx_x;
use crate::shared::layout::WARP;

const ALL_LANES: u32 = u32::MAX;

unsafe extern "C" {
    #[link_name = "llvm.nvvm.bar.warp.sync"]
    fn bar_warp_sync(mask: u32);
    #[link_name = "llvm.nvvm.shfl.sync.idx.i32"]
    fn shfl_idx(mask: u32, value: u32, lane: u32, clamp: u32) -> u32;
    #[link_name = "llvm.nvvm.shfl.sync.bfly.i32"]
    fn shfl_bfly(mask: u32, value: u32, distance: u32, clamp: u32) -> u32;
    #[link_name = "llvm.nvvm.vote.ballot.sync"]
    fn vote_ballot(mask: u32, condition: bool) -> u32;
}

#[inline(always)]
pub fn lane_id() -> u32 {
    thread_idx_x() % WARP
}

/// The warp's index in its block. It comes through a shuffle, from which ptxas learns that
/// branches on it cannot part the warp.
#[inline(always)]
pub unsafe fn warp_id() -> u32 {
    warp_shuffle_idx(thread_idx_x() / WARP, 0)
}

/// `bar.warp.sync`: also orders the lanes' accesses to shared memory.
#[inline(always)]
pub unsafe fn sync_warp() {
    bar_warp_sync(ALL_LANES);
}

/// `shfl.sync.idx`: the `value` of `lane`.
#[inline(always)]
pub unsafe fn warp_shuffle_idx(value: u32, lane: u32) -> u32 {
    shfl_idx(ALL_LANES, value, lane, WARP - 1)
}

/// `shfl.sync.bfly`: the `value` of the lane whose index differs in the bits of `distance`.
#[inline(always)]
pub unsafe fn warp_shuffle_xor(value: u32, distance: u32) -> u32 {
    shfl_bfly(ALL_LANES, value, distance, WARP - 1)
}

/// The largest `value` of all lanes.
#[inline(always)]
pub unsafe fn warp_max(mut value: u32) -> u32 {
    for level in 0..WARP.ilog2() {
        value = value.max(warp_shuffle_xor(value, 1 << level));
    }
    value
}

/// `vote.sync.ballot`: a bit for each lane where `condition` holds.
#[inline(always)]
pub unsafe fn warp_ballot(condition: bool) -> u32 {
    vote_ballot(ALL_LANES, condition)
}
