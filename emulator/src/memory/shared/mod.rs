//! A block's shared memory, and the search for races in it.
//!
//! Each byte has a stamp of its last write, and one that sums up the reads since. An access is
//! sound if a barrier lies between it and those, or if the same thread made them. Threads may
//! also store the same value to the same place.

mod examine;
mod repeats;

use std::collections::HashSet;
use std::ops::Range;

use super::ordering::{Clocks, Stamp};
use super::{Actor, Request, traffic};
use crate::counters::Counters;
use crate::decode::Layout;
use crate::error::Outcome;
use crate::machine::vector::{Lanes, Mask, each, first, lanes, mask_of};
use examine::{Access, out_of_bounds};
use repeats::Repeats;

/// Write stamps that no access has: of a byte in no variable, of one not yet written, and of the
/// target of a `cp.async` not yet waited for.
const OUTSIDE: Stamp = 0;
const UNWRITTEN: Stamp = 1;
const IN_FLIGHT: Stamp = Stamp::MAX;

pub struct Shared {
    data: Vec<u8>,
    writes: Vec<Stamp>,
    reads: Vec<Stamp>,
    repeats: Repeats,
    allows_races: bool,
    /// The bytes that this block has compared and swapped.
    compared: HashSet<usize>,
    /// The bytes that the system clears before each block.
    reserved: Range<usize>,
    pub clocks: Clocks,
}

impl Shared {
    pub fn new(layout: &Layout, dynamic_bytes: usize, warps: usize, allows_races: bool) -> Self {
        let dynamic = layout.dynamic_shared.map(|start| start..start + dynamic_bytes);
        let variables = layout.shared.iter().cloned().chain(dynamic);
        let size = variables.clone().map(|variable| variable.end).max().unwrap_or(0);
        let mut writes = vec![OUTSIDE; size];
        variables.for_each(|variable| writes[variable].fill(UNWRITTEN));
        Self {
            data: vec![0; size],
            writes,
            reads: vec![0; size],
            repeats: Repeats::new(size),
            allows_races,
            compared: HashSet::new(),
            reserved: layout.reserved_shared.clone(),
            clocks: Clocks::new(warps),
        }
    }

    /// Makes every byte count as never written, without visiting any.
    pub fn start_block(&mut self) {
        self.pass_barrier();
        self.clocks.start_block();
        self.compared.clear();
        if !self.reserved.is_empty() {
            self.data[self.reserved.clone()].fill(0);
            self.writes[self.reserved.clone()]
                .fill(self.clocks.horizon(0).stamp(Actor::lanes(0), 0));
            self.pass_barrier();
        }
    }

    pub fn pass_barrier(&mut self) {
        if let Some(renumber) = self.clocks.pass_barrier() {
            self.reads.fill(0);
            for stamp in
                self.writes.iter_mut().filter(|stamp| !matches!(**stamp, OUTSIDE | IN_FLIGHT))
            {
                *stamp = renumber(*stamp).unwrap_or(UNWRITTEN);
            }
        }
    }

    /// Checks alignment and the outer bounds, and counts the request.
    #[inline(always)]
    fn admit<const SIZE: usize>(
        &self,
        request: Request,
        counters: &mut Counters,
    ) -> Outcome<Lanes<u32>> {
        let Request { addresses, mask } = request;
        let limit = (self.data.len() + 1).saturating_sub(SIZE) as u64;
        let outside = mask & mask_of(|lane| addresses[lane] >= limit);
        if outside != 0 {
            return Err(out_of_bounds(first(outside), addresses[first(outside)], SIZE));
        }
        request.check_alignment(SIZE)?;
        let addresses = lanes(|lane| addresses[lane] as u32);
        traffic::count_wavefronts::<SIZE>(&addresses, mask, counters);
        Ok(addresses)
    }

    /// Reads `SIZE` bytes for each lane of `request`, and leaves the other `values` alone.
    pub fn load<const SIZE: usize>(
        &mut self,
        actor: Actor,
        request: Request,
        values: &mut Lanes<[u8; SIZE]>,
        counters: &mut Counters,
    ) -> Outcome {
        let addresses = self.admit::<SIZE>(request, counters)?;
        if actor.semantics.strong {
            return self.access_strongly(
                actor,
                &addresses,
                request.mask,
                Access::Read,
                &mut |lane, bytes| values[lane] = *bytes,
            );
        }
        let horizon = self.clocks.horizon(actor.warp);
        if self.clocks.has_met(actor.warp) {
            self.forget_met_reads(actor, &addresses, request.mask, SIZE);
        }
        let mut doubts = [0; SIZE];
        for lane in each(request.mask) {
            let (address, own) = (addresses[lane] as usize, horizon.stamp(actor, lane));
            let writes = *part::<_, SIZE>(&mut self.writes, address);
            let reads = part::<_, SIZE>(&mut self.reads, address);
            for byte in 0..SIZE {
                doubts[byte] |= u32::from(
                    !(horizon.in_block(writes[byte]) & horizon.precedes(writes[byte], own)),
                );
                reads[byte] = horizon.merge(reads[byte], own);
            }
            values[lane] = *part(&mut self.data, address);
        }
        if doubts != [0; SIZE] {
            for lane in each(request.mask) {
                let address = addresses[lane] as usize;
                self.examine(actor, lane, address..address + SIZE, Access::Read)?;
            }
        }
        Ok(())
    }

    /// Drops the reads that a partial barrier orders before these, which merging would take for
    /// concurrent ones.
    fn forget_met_reads(&mut self, actor: Actor, addresses: &Lanes<u32>, mask: Mask, size: usize) {
        let horizon = self.clocks.horizon(actor.warp);
        for lane in each(mask) {
            let reads = &mut self.reads[addresses[lane] as usize..][..size];
            let met = |read: &&mut Stamp| self.clocks.met_since(**read, horizon.stamp(actor, lane));
            reads.iter_mut().filter(met).for_each(|read| *read = 0);
        }
    }

    pub fn store<const SIZE: usize>(
        &mut self,
        actor: Actor,
        request: Request,
        values: &Lanes<[u8; SIZE]>,
        counters: &mut Counters,
    ) -> Outcome {
        if actor.semantics.strong {
            let addresses = self.admit::<SIZE>(request, counters)?;
            return self.access_strongly(
                actor,
                &addresses,
                request.mask,
                Access::StrongStore,
                &mut |lane, bytes| *bytes = values[lane],
            );
        }
        self.write(actor, request, values, false, counters)
    }

    /// Like [`store`](Self::store), but nothing may touch the bytes before
    /// [`finish_copy`](Self::finish_copy).
    pub fn start_copy<const SIZE: usize>(
        &mut self,
        actor: Actor,
        request: Request,
        values: &Lanes<[u8; SIZE]>,
        counters: &mut Counters,
    ) -> Outcome {
        self.write(actor, request, values, true, counters)
    }

    /// The copy now counts as a write by the thread that waited for it.
    pub fn finish_copy<const SIZE: usize>(
        &mut self,
        actor: Actor,
        addresses: &Lanes<u32>,
        mask: Mask,
    ) {
        let horizon = self.clocks.horizon(actor.warp);
        for lane in each(mask) {
            *part(&mut self.writes, addresses[lane] as usize) = [horizon.stamp(actor, lane); SIZE];
        }
    }

    fn write<const SIZE: usize>(
        &mut self,
        actor: Actor,
        request: Request,
        values: &Lanes<[u8; SIZE]>,
        in_flight: bool,
        counters: &mut Counters,
    ) -> Outcome {
        let addresses = self.admit::<SIZE>(request, counters)?;
        let horizon = self.clocks.horizon(actor.warp);
        for lane in each(request.mask) {
            let (address, own) = (addresses[lane] as usize, horizon.stamp(actor, lane));
            let writes = *part::<_, SIZE>(&mut self.writes, address);
            let reads = *part::<_, SIZE>(&mut self.reads, address);
            if (0..SIZE).fold(true, |sound, byte| {
                let ordered =
                    horizon.precedes(writes[byte], own) & horizon.precedes(reads[byte], own);
                sound & ordered & (writes[byte] != OUTSIDE)
            }) {
                *part::<_, SIZE>(&mut self.repeats.first, address) =
                    std::array::from_fn(|byte| horizon.is_settled(writes[byte].max(reads[byte])));
                *part(&mut self.writes, address) = [own; SIZE];
            } else {
                // Lanes that store the same in one instruction count as the first of them.
                let is_twin = each(request.mask).take_while(|&other| other < lane).any(|other| {
                    (addresses[other], values[other]) == (addresses[lane], values[lane])
                });
                let (bytes, values) = (address..address + SIZE, &values[lane]);
                if !is_twin {
                    self.examine(actor, lane, bytes.clone(), Access::Store { values, in_flight })?;
                }
                self.stamp_store(actor, lane, bytes, values);
            }
            if in_flight {
                *part(&mut self.writes, address) = [IN_FLIGHT; SIZE];
            }
            *part(&mut self.data, address) = values[lane];
        }
        Ok(())
    }

    /// Replaces each lane's bytes with `update` of them.
    pub fn update<const SIZE: usize>(
        &mut self,
        actor: Actor,
        request: Request,
        update: &mut dyn FnMut(usize, [u8; SIZE]) -> [u8; SIZE],
        counters: &mut Counters,
    ) -> Outcome {
        let addresses = self.admit::<SIZE>(request, counters)?;
        self.access_strongly(actor, &addresses, request.mask, Access::Atomic, &mut |lane, bytes| {
            *bytes = update(lane, *bytes)
        })
    }

    /// Atomic and volatile accesses, which do not race with each other.
    fn access_strongly<const SIZE: usize>(
        &mut self,
        actor: Actor,
        addresses: &Lanes<u32>,
        mask: Mask,
        access: Access,
        perform: &mut dyn FnMut(usize, &mut [u8; SIZE]),
    ) -> Outcome {
        let horizon = self.clocks.horizon(actor.warp);
        for lane in each(mask) {
            let (address, own) = (addresses[lane] as usize, horizon.stamp(actor, lane));
            self.examine(actor, lane, address..address + SIZE, access)?;
            if actor.semantics.compares {
                self.compared.extend(address..address + SIZE);
            }
            let stamps = if access == Access::Read { &mut self.reads } else { &mut self.writes };
            for stamp in part::<_, SIZE>(stamps, address) {
                *stamp = horizon.merge_strong(
                    if self.clocks.met_since(*stamp, own) { own } else { *stamp },
                    own,
                );
            }
            perform(lane, part(&mut self.data, address));
        }
        Ok(())
    }
}

#[inline(always)]
fn part<T, const SIZE: usize>(items: &mut [T], start: usize) -> &mut [T; SIZE] {
    items[start..start + SIZE].as_mut_array().expect("the slice has SIZE items")
}
