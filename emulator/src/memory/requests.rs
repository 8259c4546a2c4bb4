//! Global memory as a running kernel sees it.
//!
//! Blocks on several threads share the memory through raw pointers, as they do on a device. The search
//! for races lets only one of them at a time touch a page that the launch writes.

use super::global::{Allocation, Memory};
use super::races::{History, Touch, Watcher};
use super::{Actor, Footprint, Request, traffic};
use crate::caches::Tracer;
use crate::counters::Counters;
use crate::error::{Error, Fault, Outcome};
use crate::machine::Place;
use crate::machine::vector::{LANES, Lanes, Mask, blend, each, first, lanes, mask_of};

/// One thread's access to [`Memory`] during a launch.
pub struct View<'a> {
    memory: &'a Memory,
    pub footprints: Vec<Footprint>,
    pub watcher: Watcher<'a>,
    pub(crate) tracer: Option<Tracer>,
    /// If strong accesses must keep the order of the blocks.
    pub place: Option<&'a Place<'a>>,
}

/// Lanes of a request that lie close together in one allocation, all known to be within its bounds.
struct Part<'a> {
    allocation: &'a Allocation,
    mask: Mask,
    /// The offset in the allocation that `distances` count from, wrapped if it is negative.
    origin: usize,
    distances: Lanes<u32>,
    /// Whether the bytes are known to have been written without a look at the shadow.
    settled: bool,
}

impl<'a> View<'a> {
    pub(crate) fn new(
        memory: &'a Memory,
        history: &'a History,
        warps: usize,
        tracer: Option<Tracer>,
    ) -> Self {
        let watcher = Watcher::new(history, warps);
        Self { memory, footprints: Vec::new(), watcher, tracer, place: None }
    }

    #[inline(always)]
    fn keep_order(&self, actor: Actor) {
        if let Some(place) = self.place.filter(|_| actor.semantics.strong) {
            place.wait_for_earlier_blocks();
        }
    }

    /// Returns the sectors of `part`, and adds them to the trace.
    #[inline(always)]
    fn count(&mut self, part: &Part) -> u64 {
        let sectors = traffic::sectors(&part.distances, part.mask);
        if let Some(tracer) = &mut self.tracer {
            let origin = part.allocation.base.wrapping_add(part.origin as u64);
            tracer.note(origin, &part.distances, part.mask, sectors);
        }
        sectors
    }

    /// Takes from `request` the lanes within 2 GiB of its first, so that the rest is 32-bit work.
    #[inline(never)]
    fn take_part(
        &mut self,
        request: &mut Request,
        size: usize,
        written: bool,
    ) -> Outcome<Part<'a>> {
        let (addresses, leader) = (request.addresses, first(request.mask));
        let allocation =
            self.memory.find(addresses[leader]).map_err(|error| blame(leader, error))?;
        let origin = (addresses[leader] - (1 << 31)) & !u64::from(traffic::SECTOR - 1);
        let mask = request.mask & mask_of(|lane| addresses[lane].wrapping_sub(origin) >> 32 == 0);
        request.mask &= !mask;

        let distances = lanes(|lane| addresses[lane].wrapping_sub(origin) as u32);
        let least =
            blend(mask, &distances, &[u32::MAX; LANES]).into_iter().fold(u32::MAX, u32::min);
        let most = blend(mask, &distances, &[0; LANES]).into_iter().fold(0, u32::max);
        let span = origin + u64::from(least)..origin + u64::from(most) + size as u64;
        if span.start < allocation.base || span.end > allocation.base + allocation.size as u64 {
            for lane in each(mask) {
                allocation.range(addresses[lane], size).map_err(|error| blame(lane, error))?;
            }
        }
        let Allocation { base, written: known, .. } = allocation;
        let settled =
            span.start >= base + known.start as u64 && span.end <= base + known.end as u64;
        Footprint { addresses: span, written }.add_to(&mut self.footprints);
        Ok(Part {
            allocation,
            mask,
            origin: origin.wrapping_sub(allocation.base) as usize,
            distances,
            settled,
        })
    }

    /// Reads `SIZE` bytes for each lane of `request`, and leaves the other `values` alone.
    pub fn load<const SIZE: usize>(
        &mut self,
        actor: Actor,
        mut request: Request,
        values: &mut Lanes<[u8; SIZE]>,
        counters: &mut Counters,
    ) -> Outcome {
        request.check_alignment(SIZE)?;
        counters.global_load_bytes += u64::from(request.mask.count_ones()) * SIZE as u64;
        self.keep_order(actor);
        let touch = match actor.semantics {
            semantics if semantics.strong => Touch::StrongRead,
            semantics if semantics.read_only => Touch::CachedRead,
            _ => Touch::Read,
        };
        while request.mask != 0 {
            let part = self.take_part(&mut request, SIZE, false)?;
            counters.global_load_sectors += self.count(&part);
            // SAFETY: `take_part` found `SIZE` bytes at each offset to be inside the mapping.
            let mut read = |lane: usize| values[lane] = unsafe { part.data(lane).read() };
            if self.watcher.watches(part.allocation, touch)? {
                self.watcher.record(
                    part.allocation,
                    actor,
                    touch,
                    part.accesses(|_| SIZE),
                    |lane| part.check_written(1 << lane, |_| SIZE).map(|()| read(lane)),
                )?;
            } else {
                part.check_written(part.mask, |_| SIZE)?;
                each(part.mask).for_each(read);
            }
        }
        Ok(())
    }

    /// Like [`load`](Self::load), but each lane reads only its first `lengths[lane]` bytes, and a
    /// lane that reads none may hold any address.
    pub fn load_partly<const SIZE: usize>(
        &mut self,
        actor: Actor,
        Request { addresses, mask }: Request,
        lengths: &Lanes<u32>,
        values: &mut Lanes<[u8; SIZE]>,
        counters: &mut Counters,
    ) -> Outcome {
        let mut request = Request { addresses, mask: mask & mask_of(|lane| lengths[lane] != 0) };
        if request.mask & mask_of(|lane| lengths[lane] != SIZE as u32) == 0 {
            return self.load(actor, request, values, counters);
        }
        request.check_alignment(SIZE)?;
        let length = |lane: usize| SIZE.min(lengths[lane] as usize);
        while request.mask != 0 {
            let part = self.take_part(&mut request, 1, false)?;
            for lane in each(part.mask) {
                part.allocation
                    .range(addresses[lane], length(lane))
                    .map_err(|error| blame(lane, error))?;
                counters.global_load_bytes += length(lane) as u64;
            }
            counters.global_load_sectors += self.count(&part);
            let mut read = |lane: usize| {
                part.check_written(1 << lane, length)?;
                let bytes =
                    part.allocation.data.part(part.offset(lane)..part.offset(lane) + length(lane));
                values[lane][..bytes.len()].copy_from_slice(bytes);
                Ok(())
            };
            match self.watcher.watches(part.allocation, Touch::Read)? {
                true => self.watcher.record(
                    part.allocation,
                    actor,
                    Touch::Read,
                    part.accesses(length),
                    read,
                )?,
                false => each(part.mask).try_for_each(&mut read)?,
            }
        }
        Ok(())
    }

    pub fn store<const SIZE: usize>(
        &mut self,
        actor: Actor,
        mut request: Request,
        values: &Lanes<[u8; SIZE]>,
        counters: &mut Counters,
    ) -> Outcome {
        request.check_alignment(SIZE)?;
        counters.global_store_bytes += u64::from(request.mask.count_ones()) * SIZE as u64;
        self.keep_order(actor);
        let touch = if actor.semantics.strong { Touch::StrongWrite } else { Touch::Write };
        while request.mask != 0 {
            let part = self.take_part(&mut request, SIZE, true)?;
            if self.tracer.is_some() {
                self.count(&part);
            }
            self.record_writes(&part, SIZE, (actor, touch), |lane| {
                // SAFETY: `take_part` found `SIZE` bytes at each offset to be inside the data, the
                // shadow is as long, and `record_writes` keeps other threads off the page.
                unsafe {
                    part.data(lane).write(values[lane]);
                    if !part.settled {
                        part.allocation.shadow.as_ptr().add(part.offset(lane)).write_bytes(1, SIZE);
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Replaces each lane's bytes with `update` of them, atomically. `returns` is false for `red`.
    /// It counts as one load and one store, though lanes must take turns.
    pub fn update<const SIZE: usize>(
        &mut self,
        actor: Actor,
        returns: bool,
        mut request: Request,
        update: &mut dyn FnMut(usize, [u8; SIZE]) -> [u8; SIZE],
        counters: &mut Counters,
    ) -> Outcome {
        request.check_alignment(SIZE)?;
        let bytes = u64::from(request.mask.count_ones()) * SIZE as u64;
        counters.global_load_bytes += bytes;
        counters.global_store_bytes += bytes;
        self.keep_order(actor);
        let touch =
            if returns && actor.semantics.signals { Touch::Exchange } else { Touch::StrongWrite };
        while request.mask != 0 {
            let part = self.take_part(&mut request, SIZE, true)?;
            counters.global_load_sectors += self.count(&part);
            self.record_writes(&part, SIZE, (actor, touch), |lane| {
                part.check_written(1 << lane, |_| SIZE)?;
                // SAFETY: `take_part` found `SIZE` bytes at each offset to be inside the mapping,
                // and `record_writes` keeps other threads off the page.
                unsafe { part.data(lane).write(update(lane, part.data(lane).read())) };
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Checks and notes the writes of `part`, of `size` bytes each. `perform` makes a lane's, and no
    /// other host thread touches the page meanwhile.
    #[inline(always)]
    fn record_writes(
        &mut self,
        part: &Part,
        size: usize,
        (actor, touch): (Actor, Touch),
        perform: impl FnMut(usize) -> Outcome,
    ) -> Outcome {
        self.watcher.watches(part.allocation, touch)?;
        self.watcher.record(part.allocation, actor, touch, part.accesses(|_| size), perform)
    }
}

impl Part<'_> {
    #[inline(always)]
    fn offset(&self, lane: usize) -> usize {
        self.origin.wrapping_add(self.distances[lane] as usize)
    }

    #[inline(always)]
    fn data<const SIZE: usize>(&self, lane: usize) -> *mut [u8; SIZE] {
        self.allocation.data.as_ptr().wrapping_add(self.offset(lane)).cast()
    }

    /// Each lane, with its offset and its length.
    #[inline(always)]
    fn accesses(
        &self,
        length: impl Fn(usize) -> usize,
    ) -> impl Iterator<Item = (usize, usize, usize)> {
        each(self.mask).map(move |lane| (lane, self.offset(lane), length(lane)))
    }

    /// `length` must keep each lane within the allocation.
    #[inline(always)]
    fn check_written(&self, mask: Mask, length: impl Fn(usize) -> usize) -> Outcome {
        if self.settled {
            return Ok(());
        }
        let Allocation { shadow, written, .. } = self.allocation;
        // SAFETY: the caller has checked the bounds, and the shadow is as long as the data.
        let marked = |offset: usize| unsafe { shadow.as_ptr().add(offset).read() != 0 };
        for lane in each(mask) {
            let mut bytes = self.offset(lane)..self.offset(lane) + length(lane);
            if !bytes.clone().fold(true, |all, offset| all & marked(offset))
                && let Some(offset) =
                    bytes.find(|&offset| !written.contains(&offset) && !marked(offset))
            {
                return Err(blame(lane, self.allocation.never_written(offset)));
            }
        }
        Ok(())
    }
}

#[cold]
fn blame(lane: usize, error: Error) -> Box<Fault> {
    Box::new(Fault { lane, error })
}
