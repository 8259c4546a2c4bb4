//! `mbarrier`: barriers in shared memory, which `cuda::barrier` and `cuda::pipeline` are made of.

use super::compare::write_predicate;
use super::effect;
use super::load_store::take_shared_window;
use crate::decode::{Action, Address, Decoded, Decoder};
use crate::error::{Outcome, Status};
use crate::machine::vector::{LANES, each, first};
use crate::machine::{Block, Warp};
use crate::memory::{Actor, Request};
use crate::ptx::{Space, Type};

const MOST_ARRIVALS: u32 = (1 << 20) - 1;

/// An instruction that calls `act` for each lane, with its barrier's shared address.
fn for_each_lane(
    address: Address,
    window: u64,
    act: impl Fn(&mut Warp, &mut Block, usize, u64) -> Outcome + Send + Sync + 'static,
) -> Action {
    effect(move |warp, block, mask| {
        let addresses = address.resolve(&warp.registers);
        each(mask).try_for_each(|lane| act(warp, block, lane, addresses[lane].wrapping_sub(window)))
    })
}

pub fn decode(decoder: &mut Decoder) -> Decoded {
    decoder.needs(80)?;
    decoder.take_any(&["release", "acquire"]);
    decoder.take("cta");
    decoder.require(&["b64"])?;
    let window = take_shared_window(decoder)?;
    match decoder.require(&["init", "inval", "arrive", "arrive_drop", "test_wait", "try_wait"])? {
        "init" => initialize(decoder, window),
        "inval" => Ok(for_each_lane(decoder.address()?, window, |_, block, _, address| {
            block.signals.invalidate(address);
            Ok(())
        })),
        form @ ("arrive" | "arrive_drop") => arrive(decoder, window, form == "arrive_drop"),
        form => test(decoder, window, form == "try_wait"),
    }
}

fn initialize(decoder: &mut Decoder, window: u64) -> Decoded {
    let (address, count) = (decoder.address()?, decoder.source(Type::U32)?);
    Ok(for_each_lane(address, window, move |warp, block, lane, address| {
        let count = warp.registers.row(count)[lane];
        if !(1..=MOST_ARRIVALS).contains(&count) {
            return Err(Status::ILLEGAL_INSTRUCTION
                .in_lane(lane, format!("an mbarrier cannot expect {count} arrivals")));
        }
        block.signals.initialize(address, count);
        let request = Request { addresses: &[address; LANES], mask: 1 << lane };
        block.shared.store(Actor::lanes(warp.index), request, &[[0; 8]; LANES], &mut block.counters)
    }))
}

fn arrive(decoder: &mut Decoder, window: u64, drops: bool) -> Decoded {
    decoder.take("noComplete");
    let (state, address) = (decoder.destination(Type::U64)?, decoder.address()?);
    let count =
        if decoder.peek().is_some() { decoder.source(Type::U32)? } else { decoder.constant(1) };
    Ok(for_each_lane(address, window, move |warp, block, lane, address| {
        // Finds a barrier whose initialisation nothing has ordered before this.
        block.peek::<8>(Space::Shared, warp.index, lane, address)?;
        let count = warp.registers.row(count)[lane];
        if drops {
            let barrier = block.signals.barrier(address, lane)?;
            barrier.expected = barrier.expected.saturating_sub(count);
        }
        let phase = block.arrive_at(address, count, warp, lane)?;
        warp.registers.write_bits(state, true, 1 << lane, &[phase.into(); LANES]);
        Ok(())
    }))
}

fn test(decoder: &mut Decoder, window: u64, may_sleep: bool) -> Decoded {
    let kind = if decoder.take("parity") { Type::U32 } else { Type::U64 };
    let (p, address, phase) =
        (decoder.destination(Type::Predicate)?, decoder.address()?, decoder.source(kind)?);
    if may_sleep {
        decoder.needs(90)?;
        decoder.peek().map(|_| decoder.source(Type::U32)).transpose()?;
    }
    Ok(effect(move |warp, block, mask| {
        let (addresses, phases) = (address.resolve(&warp.registers), *warp.registers.row(phase));
        let (mut untested, mut passed) = (mask, 0);
        while untested != 0 {
            let lane = first(untested);
            let alike = each(untested).filter(|&other| {
                (addresses[other], phases[other]) == (addresses[lane], phases[lane])
            });
            let alike = alike.fold(0, |alike, other| alike | 1 << other);
            untested &= !alike;
            if block.has_passed(addresses[lane].wrapping_sub(window), phases[lane], warp, lane)? {
                passed |= alike;
            }
        }
        if passed != mask {
            warp.wait_for_others();
        }
        write_predicate(&mut warp.registers, p, mask, passed);
        Ok(())
    }))
}

/// `cp.async.mbarrier.arrive`: the phase cannot end before the thread's copies have arrived.
pub fn arrive_after_copies(decoder: &mut Decoder) -> Decoded {
    decoder.require(&["arrive"])?;
    decoder.require(&["b64"])?;
    let (count, window) = (u32::from(decoder.take("noinc")), take_shared_window(decoder)?);
    Ok(for_each_lane(decoder.address()?, window, move |warp, block, lane, address| {
        let ready = warp.copies.finish(warp.index, &mut block.shared, 1 << lane, None);
        warp.latency.wait_for(ready);
        block.arrive_at(address, count, warp, lane).map(drop)
    }))
}
