//! Which shared-memory accesses a barrier separates.

use super::Actor;
use crate::error::{Outcome, Status};
use crate::machine::vector::{LANES, Lanes, Mask, each, first, lanes};

/// When an access happened and who made it: 19 bits of time, a flag for strong, 6 bits of warp and
/// 6 of lane. Time passes only at barriers.
pub type Stamp = u32;

const TICK: Stamp = 1 << 13;
const STRONG: Stamp = 1 << 12;
/// A field with all its bits set stands for several warps, or several lanes.
const WARP: Stamp = 0x3f << 6;
const LANE: Stamp = 0x3f;
/// The lane of `ldmatrix` and WMMA, whose bytes pass through lanes other than the addressing one.
const WHOLE_WARP: Stamp = LANES as Stamp;
/// Past this time, the next block barrier winds the clocks back.
const LATE: Stamp = 1 << 28;

impl Actor {
    pub(super) fn was_strong(stamp: Stamp) -> bool {
        stamp & STRONG != 0
    }

    /// Whether several lanes of `actor`'s warp made this write, which they can only with one value.
    pub(super) fn was_unanimous(write: Stamp, actor: Self) -> bool {
        write & (STRONG | WARP | LANE) == (actor.warp as Stamp) << 6 | LANE
    }

    /// The warp that made an access, unless several did.
    pub(super) fn warp_of(stamp: Stamp) -> Option<u32> {
        (stamp & WARP != WARP).then_some((stamp & WARP) >> 6)
    }

    pub(super) fn describe(stamp: Stamp) -> String {
        let warp = (stamp & WARP) >> 6;
        match stamp & LANE {
            _ if stamp & WARP == WARP => "several warps".to_owned(),
            LANE => format!("several lanes of warp {warp}"),
            WHOLE_WARP => format!("a matrix instruction of warp {warp}"),
            lane => format!("thread {}", warp * LANES as u32 + lane),
        }
    }
}

/// The times that matter to one warp's accesses.
#[derive(Clone, Copy)]
pub struct Horizon {
    block_start: Stamp,
    block_barrier: Stamp,
    warp_barrier: Stamp,
    now: Stamp,
}

impl Horizon {
    #[inline(always)]
    pub fn stamp(self, actor: Actor, lane: usize) -> Stamp {
        self.now
            | (actor.warp as Stamp) << 6
            | if actor.collective { WHOLE_WARP } else { lane as Stamp }
    }

    #[inline(always)]
    pub fn in_block(self, stamp: Stamp) -> bool {
        stamp >= self.block_start
    }

    /// Whether a barrier of the whole block has passed since.
    #[inline(always)]
    pub fn is_settled(self, stamp: Stamp) -> bool {
        stamp < self.block_barrier
    }

    /// Whether `earlier` is ordered before `own` by program order or by a barrier of a whole warp
    /// or block.
    #[inline(always)]
    pub fn precedes(self, earlier: Stamp, own: Stamp) -> bool {
        let differences = earlier ^ own;
        let barrier = if differences & WARP == 0 { self.warp_barrier } else { self.block_barrier };
        (earlier < barrier) | (differences & (WARP | LANE) == 0)
    }

    /// A stamp that an access follows only if it follows both of these.
    #[inline(always)]
    pub fn merge(self, earlier: Stamp, own: Stamp) -> Stamp {
        let several = if (earlier ^ own) & WARP == 0 { LANE } else { WARP | LANE };
        if self.precedes(earlier, own) { own } else { own | several }
    }

    /// Like [`merge`](Self::merge) for a strong access. The stamp counts as strong if all its parts do.
    pub fn merge_strong(self, earlier: Stamp, own: Stamp) -> Stamp {
        self.merge(earlier, own)
            | if self.precedes(earlier, own) { STRONG } else { earlier & STRONG }
    }
}

#[derive(Clone, Default)]
struct WarpClock {
    now: Stamp,
    barrier: Stamp,
    /// `met[a][b]`: barriers of part of the warp order what lane b did before this time ahead of
    /// whatever lane a does next.
    met: Option<Box<Lanes<Lanes<Stamp>>>>,
    /// Barriers of part of the block order what each warp did before this time ahead of whatever
    /// this one does next.
    met_warps: Option<Box<Lanes<Stamp>>>,
}

pub struct Clocks {
    block_start: Stamp,
    block_barrier: Stamp,
    warps: Vec<WarpClock>,
}

impl Clocks {
    pub(super) fn new(warps: usize) -> Self {
        Self { block_start: 0, block_barrier: 0, warps: vec![WarpClock::default(); warps] }
    }

    #[inline(always)]
    pub(super) fn horizon(&self, warp: usize) -> Horizon {
        let (block_start, block_barrier) = (self.block_start, self.block_barrier);
        let WarpClock { now, barrier, .. } = self.warps[warp];
        Horizon { block_start, block_barrier, warp_barrier: barrier, now }
    }

    pub(super) fn start_block(&mut self) {
        self.block_start = self.block_barrier;
    }

    /// If the clocks had to be wound back, returns the new form of each stamp of this block.
    pub(super) fn pass_barrier(&mut self) -> Option<impl Fn(Stamp) -> Option<Stamp> + use<>> {
        let latest = self.warps.iter().map(|warp| warp.now).max().unwrap_or(0);
        let (late, block_start) = (latest >= LATE, self.block_start);
        let now = if late { 2 * TICK } else { latest + TICK };
        if late {
            self.block_start = TICK;
        }
        self.block_barrier = now;
        self.warps.fill_with(|| WarpClock { now, barrier: now, ..WarpClock::default() });
        late.then_some(move |stamp| (stamp >= block_start).then_some(TICK))
    }

    /// `bar.warp.sync` among `members`; `whole` if they are all the lanes that the warp has.
    pub fn pass_warp_barrier(&mut self, warp: usize, members: Mask, whole: bool) -> Outcome {
        let clock = &mut self.warps[warp];
        clock.now = next_tick(clock.now, first(members))?;
        if whole {
            clock.barrier = clock.now;
            return Ok(());
        }
        let met = clock.met.get_or_insert_default();
        let mut pooled = [0; LANES];
        for member in each(members) {
            pooled = std::array::from_fn(|lane| pooled[lane].max(met[member][lane]));
            pooled[member] = clock.now;
        }
        each(members).for_each(|member| met[member] = pooled);
        Ok(())
    }

    /// Hands what `warp` has done and seen to a barrier of part of the block.
    pub fn arrive(&mut self, warp: usize, pooled: &mut Lanes<Stamp>) -> Outcome {
        let now = next_tick(self.warps.iter().map(|warp| warp.now).max().unwrap_or(0), 0)?;
        if let Some(met) = &self.warps[warp].met_warps {
            *pooled = lanes(|other| pooled[other].max(met[other]));
        }
        (self.warps[warp].now, pooled[warp]) = (now, now);
        Ok(())
    }

    pub fn leave(&mut self, warp: usize, pooled: &Lanes<Stamp>) {
        let met = self.warps[warp].met_warps.get_or_insert_default();
        **met = lanes(|other| pooled[other].max(met[other]));
    }

    /// Whether `warp` has passed a barrier that its [`Horizon`] knows nothing of.
    pub(super) fn has_met(&self, warp: usize) -> bool {
        self.warps[warp].met.is_some() || self.warps[warp].met_warps.is_some()
    }

    /// Whether barriers of part of a warp or block order `earlier` before `own`. A stamp of several
    /// lanes or warps does not say which, so any such barrier of one's own passes for theirs.
    pub(super) fn met_since(&self, earlier: Stamp, own: Stamp) -> bool {
        let WarpClock { met, met_warps, .. } = &self.warps[((own & WARP) >> 6) as usize];
        let of_warps = met_warps
            .as_ref()
            .and_then(|met| met.get(((earlier & WARP) >> 6) as usize).or(met.iter().max()));
        let other = if earlier & LANE == LANE { own } else { earlier };
        let of_lanes = (met.as_ref().filter(|_| (earlier ^ own) & WARP == 0))
            .and_then(|met| met.get((own & LANE) as usize)?.get((other & LANE) as usize));
        of_warps.max(of_lanes).is_some_and(|&time| earlier < time)
    }
}

fn next_tick(now: Stamp, lane: usize) -> Outcome<Stamp> {
    now.checked_add(TICK).ok_or_else(|| {
        let cause = "watchdog: about 500,000 barriers have passed with none of the whole block";
        Status::LAUNCH_TIMEOUT.in_lane(lane, cause)
    })
}
