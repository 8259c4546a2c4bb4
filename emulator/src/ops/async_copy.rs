//! `cp.async`. The bytes move at once, but their target stays closed until the thread has waited.

use super::effect;
use super::load_store::with_size;
use super::ordering::{take_hints, take_policy};
use crate::decode::{Action, Condition, Decoded, Decoder};
use crate::error::Status;
use crate::machine::latency::Arrival;
use crate::machine::registers::Register;
use crate::machine::vector::{ALL, LANES, Lanes, Mask, blend, each, has, lanes, mask_of};
use crate::memory::{Actor, Request, Shared};
use crate::ptx::{Space, Type};

struct Pending {
    targets: Lanes<u32>,
    mask: Mask,
    /// The group that each lane's copy belongs to.
    groups: Lanes<u32>,
    ready: Arrival,
    finish: fn(&mut Shared, Actor, &Lanes<u32>, Mask),
}

/// A warp's copies in flight. Each thread counts its own groups.
#[derive(Default)]
pub struct Copies {
    committed: Lanes<u32>,
    pending: Vec<Pending>,
}

impl Copies {
    fn commit(&mut self, mask: Mask) {
        self.committed = blend(mask, &lanes(|lane| self.committed[lane] + 1), &self.committed);
    }

    /// Finishes the copies of the lanes in `mask`: all, or the committed groups but for the
    /// `newest`. Returns when the last of them arrives.
    pub fn finish(
        &mut self,
        warp: usize,
        shared: &mut Shared,
        mask: Mask,
        newest: Option<u32>,
    ) -> Arrival {
        let mut ready = Arrival::default();
        self.pending.retain_mut(|copy| {
            let done = copy.mask
                & mask
                & newest.map_or(ALL, |newest| {
                    mask_of(|lane| self.committed[lane] - copy.groups[lane] > newest)
                });
            (copy.finish)(shared, Actor::lanes(warp), &copy.targets, done);
            if done != 0 {
                ready = ready.later(copy.ready);
            }
            copy.mask &= !done;
            copy.mask != 0
        });
        ready
    }

    /// Leaves nothing in flight for the next block to find.
    pub fn finish_all(&mut self, warp: usize, shared: &mut Shared) {
        self.finish(warp, shared, ALL, None);
        self.committed = [0; LANES];
    }
}

pub fn decode(decoder: &mut Decoder) -> Decoded {
    decoder.require(&["async"])?;
    decoder.needs(80)?;
    if decoder.has("bulk") {
        return decoder.unsupported();
    }
    match decoder.require(&["ca", "cg", "commit_group", "wait_group", "wait_all", "mbarrier"])? {
        "mbarrier" => super::mbarrier::arrive_after_copies(decoder),
        "commit_group" => Ok(effect(|warp, _, mask| {
            warp.copies.commit(mask);
            Ok(())
        })),
        "wait_group" => Ok(wait(false, decoder.immediate()? as u32)),
        "wait_all" => Ok(wait(true, 0)),
        cache => copy(decoder, cache),
    }
}

fn wait(commit: bool, newest: u32) -> Action {
    effect(move |warp, block, mask| {
        if commit {
            warp.copies.commit(mask);
        }
        let ready = warp.copies.finish(warp.index, &mut block.shared, mask, Some(newest));
        warp.latency.wait_for(ready);
        Ok(())
    })
}

/// How many of a copy's bytes come from the source. The rest are zeros.
#[derive(Clone, Copy)]
enum Length {
    Bytes(Register),
    NoneIf(Condition),
}

fn copy(decoder: &mut Decoder, cache: &str) -> Decoded {
    let policy = take_hints(decoder)?;
    if (decoder.take_space(), decoder.take_space()) != (Space::Shared, Space::Global) {
        return decoder.unsupported();
    }
    let (target, source, size) = (decoder.address()?, decoder.address()?, decoder.immediate()?);
    if cache == "cg" && size != 16 {
        return Err("`.cg` copies only 16 bytes".into());
    }
    let length = match decoder.operands_left() > usize::from(policy) {
        false => Length::Bytes(decoder.constant(size)),
        true if decoder.at_predicate() => Length::NoneIf(decoder.condition()?),
        true => Length::Bytes(decoder.source(Type::U32)?),
    };
    take_policy(decoder, policy)?;
    with_size!(size, [4, 8, 16], |SIZE| effect(move |warp, block, mask| {
        let lengths = match length {
            Length::Bytes(register) => *warp.registers.row(register),
            Length::NoneIf(ignore) => {
                let ignored = ignore.lanes(&warp.registers);
                lanes(|lane| if has(ignored, lane) { 0 } else { SIZE as u32 })
            }
        };
        if let Some(lane) = each(mask & mask_of(|lane| lengths[lane] > SIZE as u32)).next() {
            let cause =
                format!("the source size {} exceeds the copy's {SIZE} bytes", lengths[lane]);
            return Err(Status::ILLEGAL_INSTRUCTION.in_lane(lane, cause));
        }
        let mut values = [[0; SIZE]; LANES];
        let request = Request { addresses: &source.resolve(&warp.registers), mask };
        let actor = Actor::lanes(warp.index);
        block.global.load_partly(actor, request, &lengths, &mut values, &mut block.counters)?;

        let addresses = &target.resolve(&warp.registers);
        block.shared.start_copy(
            actor,
            Request { addresses, mask },
            &values,
            &mut block.counters,
        )?;
        warp.copies.pending.push(Pending {
            targets: lanes(|lane| addresses[lane] as u32),
            mask,
            groups: warp.copies.committed,
            ready: if lengths == [0; LANES] { Arrival::default() } else { warp.latency.newest },
            finish: Shared::finish_copy::<SIZE>,
        });
        Ok(())
    }))
}
