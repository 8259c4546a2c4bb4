//! Says what is wrong with an access to shared memory, if anything is.

use std::ops::Range;

use super::{IN_FLIGHT, OUTSIDE, Shared};
use crate::error::{Fault, Outcome, Status};
use crate::memory::Actor;

impl Shared {
    /// The exact check, for an access that the quick one did not pass.
    #[cold]
    pub(super) fn examine(
        &self,
        actor: Actor,
        lane: usize,
        bytes: Range<usize>,
        access: Access,
    ) -> Outcome {
        if self.writes[bytes.clone()].contains(&OUTSIDE) {
            return Err(out_of_bounds(lane, bytes.start as u64, bytes.len()));
        }
        let horizon = self.clocks.horizon(actor.warp);
        let own = horizon.stamp(actor, lane);
        let unordered = |stamp| {
            !(self.allows_races
                || horizon.precedes(stamp, own)
                || actor.semantics.strong && Actor::was_strong(stamp)
                || self.clocks.met_since(stamp, own))
        };
        for (index, address) in bytes.enumerate() {
            let (write, read) = (self.writes[address], self.reads[address]);
            // Whether the access cannot tell in which order it comes with the write, and the reads.
            let (spares_write, spares_reads) = match access {
                Access::Read => {
                    let guess = Actor::was_strong(write) && self.compared.contains(&address);
                    (guess || self.has_repeated(actor, address), true)
                }
                Access::Store { values, in_flight: true } if write == IN_FLIGHT => {
                    if self.data[address] == values[index] {
                        continue;
                    }
                    (false, false)
                }
                Access::Store { values, .. } => {
                    let repeat = self.is_repeat(actor, lane, address, values[index]);
                    (repeat, repeat && self.repeats.first[address])
                }
                Access::StrongStore | Access::Atomic => (false, actor.semantics.compares),
            };
            let reads = matches!(access, Access::Read | Access::Atomic);
            let cause = if write == IN_FLIGHT {
                "is the target of a cp.async not yet waited for".to_owned()
            } else if reads && !horizon.in_block(write) {
                "was never written".to_owned()
            } else if unordered(write) && !spares_write {
                format!("races with a write by {}, with no barrier between", Actor::describe(write))
            } else if unordered(read) && !spares_reads {
                format!("races with a read by {}, with no barrier between", Actor::describe(read))
            } else {
                continue;
            };
            let verb = match access {
                Access::Read => "read",
                Access::Store { .. } | Access::StrongStore => "write",
                Access::Atomic => "atomic update",
            };
            let cause = format!("{verb} of shared address {address:#x}, which {cause}");
            return Err(Status::LAUNCH_FAILED.in_lane(lane, cause));
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access<'a> {
    Read,
    /// A plain store, or a `cp.async` if it stays in flight.
    Store {
        values: &'a [u8],
        in_flight: bool,
    },
    StrongStore,
    Atomic,
}

#[cold]
pub fn out_of_bounds(lane: usize, address: u64, size: usize) -> Box<Fault> {
    Status::ILLEGAL_ADDRESS
        .in_lane(lane, format!("{size} bytes at shared address {address:#x} are out of bounds"))
}
