//! One warp: its registers, and the paths that its lanes have taken.

use super::latency::Latency;
use super::registers::Registers;
use super::vector::{ALL, Mask, each, first, mask_of};
use super::{Barrier, Block};
use crate::counters::Issued;
use crate::decode::{Action, Instruction};
use crate::error::{Fault, Outcome, Status};
use crate::ops::Copies;

/// Lanes that are at the same instruction.
#[derive(Clone, Copy)]
struct Path {
    at: usize,
    mask: Mask,
}

/// Why a warp stopped running.
pub enum Pause<'a> {
    /// Its turn is over, so that a warp which it polls can run.
    Yielded,
    Barrier(&'a Barrier),
    Exited,
}

pub struct Warp {
    /// Within its block.
    pub index: usize,
    /// The lanes that the block has threads for.
    pub present: Mask,
    pub registers: Registers,
    pub copies: Copies,
    pub latency: Latency,
    /// The machine instructions and the shuffles that it has issued in this block.
    pub(super) instructions: u64,
    pub(super) shuffles: u64,
    pub has_fenced: bool,
    /// How often in this turn the warp has looked for another thread's signal.
    pub polls: u32,
    /// The readings of a clock so far.
    pub ticks: u64,
    /// Paths that sit out the rest of the turn: one that polls, and others that must wait for it.
    held: Vec<Path>,
    /// Lanes that barriers no longer wait for, if they are allowed to exit early.
    excused: Option<Mask>,
    /// Sorted, with the path that is furthest behind at the end.
    paths: Vec<Path>,
    /// The instruction at which the warp last paused or failed.
    pub(super) stopped_at: usize,
}

impl Warp {
    /// Instructions in a turn.
    const TURN: u32 = 1 << 16;
    /// Polls after which a loop is taken to be waiting.
    const PATIENCE: u32 = 64;

    pub(super) fn new(
        index: usize,
        present: Mask,
        registers: Registers,
        latency: Latency,
        allows_exits: bool,
    ) -> Self {
        Self {
            index,
            present,
            registers,
            copies: Copies::default(),
            latency,
            instructions: 0,
            shuffles: 0,
            excused: allows_exits.then_some(0),
            has_fenced: false,
            polls: 0,
            ticks: 0,
            held: Vec::new(),
            paths: Vec::new(),
            stopped_at: 0,
        }
    }

    pub(super) fn restart(&mut self, rows: u32) {
        self.latency.restart(rows);
        (self.has_fenced, self.ticks, self.instructions, self.shuffles) = (false, 0, 0, 0);
        self.excused = self.excused.and(Some(0));
        self.paths.clear();
        self.paths.push(Path { at: 0, mask: self.present });
    }

    /// The lanes that barriers and warp-wide instructions wait for.
    pub fn attending(&self) -> Mask {
        self.present & !self.excused.unwrap_or(0)
    }

    /// Makes the loop that these lanes are in give way to other lanes and warps.
    pub fn wait_for_others(&mut self) {
        self.polls = Self::PATIENCE;
    }

    fn excuse(&mut self, lanes: Mask) {
        self.excused = self.excused.map(|excused| excused | lanes);
    }

    fn park(&mut self, at: usize, mask: Mask) {
        match self.paths.binary_search_by(|path| at.cmp(&path.at)) {
            Ok(index) => self.paths[index].mask |= mask,
            Err(index) if mask != 0 => self.paths.insert(index, Path { at, mask }),
            Err(_) => {}
        }
    }

    pub(super) fn run<'a>(
        &mut self,
        code: &'a [Instruction],
        block: &mut Block,
    ) -> Outcome<Pause<'a>> {
        let mut issued = Issued::default();
        let pause = loop {
            let Some(path) = self.paths.pop() else {
                if !self.held.is_empty() {
                    break Pause::Yielded;
                }
                self.copies.finish_all(self.index, &mut block.shared);
                break Pause::Exited;
            };
            if let Some(pause) = self.follow(path, code, block, &mut issued)? {
                break pause;
            }
        };
        for Path { at, mask } in std::mem::take(&mut self.held) {
            self.park(at, mask);
        }
        self.polls = 0;
        block.counters.warp_instructions += u64::from(issued.ptx);
        self.instructions += u64::from(issued.machine);
        self.shuffles += u64::from(issued.shuffles);
        Ok(pause)
    }

    /// Runs one path until it splits, ends, pauses, or is no longer the furthest behind.
    fn follow<'a>(
        &mut self,
        Path { mut at, mask }: Path,
        code: &'a [Instruction],
        block: &mut Block,
        issued: &mut Issued,
    ) -> Outcome<Option<Pause<'a>>> {
        let meeting = self.paths.last().map_or(usize::MAX, |next| next.at);
        let waiting_at = self.held.first().map(|path| path.at);
        while at < meeting {
            let Instruction { action, guard, dependence, .. } = &code[at];
            let active = guard.map_or(mask, |guard| mask & guard.lanes(&self.registers));
            if waiting_at.is_some_and(|waiting_at| must_wait(&code[at], active, waiting_at)) {
                self.held.push(Path { at, mask });
                return Ok(None);
            }
            *issued += code[at].issued;
            let access = dependence.as_deref().and_then(|dependence| {
                let (site, trip) = self.latency.issue(dependence, active != 0)?;
                if let Some(tracer) = &mut block.global.tracer {
                    (tracer.site, tracer.trip) = (site, trip);
                }
                let counters = &block.counters;
                Some((dependence, [counters.global_load_bytes, counters.global_store_bytes]))
            });
            match *action {
                _ if active == 0 => {}
                Action::Compute(ref compute) => compute(&mut self.registers, active),
                Action::Effect(ref effect) => {
                    self.stopped_at = at;
                    effect(self, block, active)?;
                    if let Some((dependence, before)) = access {
                        self.latency.retire(dependence, before, &block.counters);
                    }
                }
                Action::Branch(target) => {
                    let spent = issued.ptx >= Self::TURN;
                    if target <= at && self.polls >= Self::PATIENCE && !spent {
                        // The signal may have to come from lanes that are further on.
                        (self.stopped_at, self.polls) = (at, 0);
                        self.held.push(Path { at: target, mask: active });
                        self.park(at + 1, mask & !active);
                        return Ok(None);
                    }
                    if active == mask && !spent {
                        at = target;
                        continue;
                    }
                    self.stopped_at = at;
                    for (next, lanes) in [(target, active), (at + 1, mask & !active)] {
                        self.park(next, lanes);
                        if lanes != 0 && !code[next].may_synchronize {
                            self.excuse(lanes);
                        }
                    }
                    return Ok(spent.then_some(Pause::Yielded));
                }
                Action::Barrier(ref barrier) => {
                    self.stopped_at = at;
                    require(self.attending(), active)?;
                    self.park(at + 1, mask);
                    return Ok(Some(Pause::Barrier(barrier)));
                }
                Action::Exit => {
                    self.excuse(active);
                    self.park(at + 1, mask & !active);
                    return Ok(None);
                }
            }
            at += 1;
        }
        self.park(at, mask);
        Ok(None)
    }

    /// For an instruction that all 32 lanes must run together.
    pub fn require_all(&self, arrived: Mask) -> Outcome {
        require(ALL, arrived)
    }

    /// For an instruction with a member mask: each lane must be in its own mask, and every other
    /// lane of that mask must be here with the same one.
    pub fn require_members(&self, members: &[Mask; 32], arrived: Mask) -> Outcome {
        let mut unchecked = arrived;
        while unchecked != 0 {
            let group = members[first(unchecked)];
            let agreeing = arrived & mask_of(|lane| members[lane] == group);
            if let Some(lane) = each(agreeing & !group).next() {
                let cause = format!("lane {lane} is not in its own member mask {group:#010x}");
                return Err(Status::ILLEGAL_INSTRUCTION.in_lane(lane, cause));
            }
            require(group & self.attending(), agreeing)?;
            unchecked &= !agreeing;
        }
        Ok(())
    }
}

/// Whether lanes that run ahead of a loop at `waiting_at` must stop here, so as to meet its lanes again.
fn must_wait(instruction: &Instruction, active: Mask, waiting_at: usize) -> bool {
    instruction.synchronizes
        || active != 0
            && matches!(instruction.action, Action::Branch(target) if target <= waiting_at)
}

#[inline]
fn require(expected: Mask, arrived: Mask) -> Outcome {
    if arrived == expected { Ok(()) } else { Err(partly_reached(expected, arrived)) }
}

#[cold]
fn partly_reached(expected: Mask, arrived: Mask) -> Box<Fault> {
    let cause = format!(
        "only part of the warp reached this: lanes {arrived:#010x} of {expected:#010x} (if the rest exit early, SPBLOCK_EMULATOR_ALLOW=exits excuses them)"
    );
    Status::ILLEGAL_INSTRUCTION.in_lane(first(arrived), cause)
}
