//! Stores that repeat each other. Threads may store one value to one place with no barrier between
//! them, as Triton has warps do where a tile is smaller than the block.

use std::ops::Range;

use super::{IN_FLIGHT, Shared};
use crate::machine::vector::{Mask, has};
use crate::memory::Actor;

/// What is known of each byte's last value, beyond the stamp of its write.
pub struct Repeats {
    /// Whether storing it was the first access since the block's last barrier. Every read since
    /// that barrier has then seen this value, and cannot tell whether it is stored again.
    pub first: Vec<bool>,
    /// If several warps have stored it, a bit for each.
    warps: Vec<Mask>,
}

impl Repeats {
    pub fn new(size: usize) -> Self {
        Self { first: vec![false; size], warps: vec![0; size] }
    }
}

impl Shared {
    /// Whether storing `value` at `address` only repeats a store that it is not ordered after.
    pub(super) fn is_repeat(&self, actor: Actor, lane: usize, address: usize, value: u8) -> bool {
        let (write, horizon) = (self.writes[address], self.clocks.horizon(actor.warp));
        let own = horizon.stamp(actor, lane);
        self.data[address] == value
            && write != IN_FLIGHT
            && !(Actor::was_strong(write)
                || horizon.precedes(write, own)
                || self.clocks.met_since(write, own))
    }

    /// Whether `actor`'s warp is among several that have stored the byte's value.
    pub(super) fn has_repeated(&self, actor: Actor, address: usize) -> bool {
        let write = self.writes[address];
        let is_of_several = Actor::warp_of(write).is_none() && !Actor::was_strong(write);
        Actor::was_unanimous(write, actor)
            || is_of_several && has(self.repeats.warps[address], actor.warp)
    }

    /// Stamps a store that has been examined. Where it is a repeat, both stores are remembered.
    pub(super) fn stamp_store(
        &mut self,
        actor: Actor,
        lane: usize,
        bytes: Range<usize>,
        values: &[u8],
    ) {
        let horizon = self.clocks.horizon(actor.warp);
        let own = horizon.stamp(actor, lane);
        for (address, &value) in bytes.zip(values) {
            let write = self.writes[address];
            if self.is_repeat(actor, lane, address, value) {
                let warps = &mut self.repeats.warps[address];
                *warps = Actor::warp_of(write).map_or(*warps, |warp| 1 << warp) | 1 << actor.warp;
                self.writes[address] = horizon.merge(write, own);
            } else {
                self.repeats.first[address] = horizon.is_settled(write.max(self.reads[address]));
                self.writes[address] = own;
            }
        }
    }
}
