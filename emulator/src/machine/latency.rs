//! Counts the *round trips* to global memory that a warp waits for, one after another.
//!
//! A warp issues in order, and stalls when it reads a register whose load is still on its way.
//! Loads that are on their way together cost one trip. The order is not the PTX's but the one that
//! ptxas would choose, as `decode::dependence` foresees it.

use super::registers::Register;
use crate::counters::Counters;

/// What an instruction has to do with loads in flight.
pub struct Dependence {
    pub role: Role,
    /// Whether it is the first of a region, within which ptxas moves loads.
    pub opens_region: bool,
    /// Whether it waits on the scoreboard that all carried loads share.
    pub drains: bool,
    /// Of its rows, those that a load can reach.
    pub read: Vec<Register>,
    pub written: Vec<Register>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// May load from global memory, or store to it. Its site is its place among all such.
    Access {
        site: u16,
        placement: Placement,
    },
    /// A `mov`, which an assembler removes: its result is ready when its source is.
    Copy,
    /// `mma` or `wmma.mma`
    Multiply,
    Other,
}

/// When an access is issued.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    /// Where the PTX has it.
    Fixed,
    /// A load that is used within its region: as early as its address and free registers allow.
    Early,
    /// A load that is first used in a later region: as early as its address allows, if it may `move`.
    Carried { moves: bool },
}

/// When a load ends, in the round trips of its warp.
#[derive(Clone, Copy, Default)]
pub struct Arrival {
    trips: u32,
    site: u16,
}

impl Arrival {
    pub fn later(self, other: Self) -> Self {
        if other.trips > self.trips { other } else { self }
    }
}

#[derive(Default)]
pub struct Latency {
    pub trips: u32,
    pub to_first_multiply: Option<u32>,
    /// For each site, the trips spent on waiting for it, over all blocks.
    pub waits: Vec<u64>,
    /// For each row, when it holds its value.
    ready: Vec<Arrival>,
    /// When the access that was issued last is done.
    pub newest: Arrival,
    /// When every store has arrived, and when every carried load has.
    stored: Arrival,
    carried: Arrival,
    /// The trips at the start of the region.
    floor: u32,
    /// The trips after the last wait for carried loads. The next goes no earlier, or it would be waited for.
    drained: u32,
    /// The registers that early loads take in turn: when each is free, and which is next.
    landing: Vec<u32>,
    next: usize,
}

impl Latency {
    /// For a kernel with so many `sites`, and so many `registers` for a thread.
    pub fn new(sites: usize, registers: u32) -> Self {
        // In the SASS of published kernels, about 2 registers in 5 are waiting for a load.
        let landing = vec![0; (2 * registers).div_ceil(5).max(4) as usize];
        Self { waits: vec![0; sites], landing, ..Self::default() }
    }

    pub fn restart(&mut self, rows: u32) {
        (self.trips, self.to_first_multiply, self.floor, self.next) = (0, None, 0, 0);
        (self.stored, self.carried, self.drained) = Default::default();
        self.landing.fill(0);
        self.ready.clear();
        // One more row stands for shared memory.
        self.ready.resize(rows as usize + 1, Arrival::default());
    }

    /// Waits for another warp.
    pub fn wait_until(&mut self, trips: u32) {
        self.trips = self.trips.max(trips);
    }

    #[inline(always)]
    pub fn wait_for(&mut self, arrival: Arrival) {
        if arrival.trips > self.trips {
            self.waits[usize::from(arrival.site)] += u64::from(arrival.trips - self.trips);
            self.trips = arrival.trips;
        }
    }

    pub fn wait_for_stores(&mut self) {
        self.wait_for(self.stored);
    }

    /// Before an instruction, even one that no lane runs: a warp stalls for its operands all the same.
    /// For an access, returns its site and the trips before its request.
    #[inline(always)]
    pub fn issue(&mut self, dependence: &Dependence, runs: bool) -> Option<(u16, u32)> {
        if dependence.opens_region {
            self.floor = self.trips;
        }
        let rows = dependence.read.iter().map(|row| self.ready[row.0 as usize]);
        let mut ready = rows.fold(Arrival::default(), Arrival::later);
        if dependence.drains {
            ready = ready.later(self.carried);
            self.drained = self.trips.max(ready.trips);
        }
        if dependence.role != Role::Copy {
            self.wait_for(ready);
        }
        match dependence.role {
            _ if !runs => return None,
            Role::Access { site, placement } => {
                let earliest = self.floor.max(ready.trips);
                let start = match placement {
                    Placement::Fixed | Placement::Carried { moves: false } => self.trips,
                    Placement::Carried { moves: true } => earliest.max(self.drained),
                    Placement::Early => self.land(dependence.written.len(), earliest),
                };
                self.newest = Arrival { trips: start + 1, site };
                return Some((site, start));
            }
            Role::Multiply => _ = self.to_first_multiply.get_or_insert(self.trips),
            Role::Copy | Role::Other => {}
        }
        dependence.written.iter().for_each(|row| self.ready[row.0 as usize] = ready);
        None
    }

    /// After an access has run. The counters tell whether it reached global memory, by the bytes
    /// that had been `loaded` and `stored` before.
    #[inline(always)]
    pub fn retire(&mut self, access: &Dependence, [loaded, stored]: [u64; 2], counters: &Counters) {
        let arrival = match counters.global_load_bytes == loaded {
            true => Arrival { trips: self.trips, ..self.newest },
            false => self.newest,
        };
        access.written.iter().for_each(|row| self.ready[row.0 as usize] = arrival);
        if matches!(access.role, Role::Access { placement: Placement::Carried { .. }, .. }) {
            self.carried = self.carried.later(arrival);
        }
        if counters.global_store_bytes != stored {
            self.stored = self.newest;
        }
    }

    /// Takes the next `count` registers for a load, and returns when it can start.
    #[inline(always)]
    fn land(&mut self, count: usize, earliest: u32) -> u32 {
        let (size, first) = (self.landing.len(), self.next);
        let wrapped = |place: usize| if place >= size { place - size } else { place };
        let places = (first..first + count.min(size)).map(wrapped);
        let start = places.clone().fold(earliest, |start, place| start.max(self.landing[place]));
        self.next = wrapped(first + count.min(size));
        places.for_each(|place| self.landing[place] = start + 1);
        start
    }
}
