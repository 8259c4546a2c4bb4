//! Turns the requests of running warps into a trace.

use super::Trace;
use super::trace::{Access, LINE, SECTORS_IN_LINE, is_sampled};
use crate::machine::vector::{LANES, Lanes, Mask, blend, first, lanes, mask_of};
use crate::memory::{SECTOR, distinct};

/// One host thread's share of a trace, and the instruction that is running.
pub struct Tracer {
    pub trace: Trace,
    pub block: u64,
    pub site: u16,
    /// The round trips of the warp before this instruction's request.
    pub trip: u32,
}

impl Tracer {
    pub fn new(trace: Trace) -> Self {
        Self { trace, block: 0, site: 0, trip: 0 }
    }

    /// Notes that the lanes in `mask` touch so many `sectors`, at these `distances` from `origin`.
    #[inline(never)]
    pub fn note(&mut self, origin: u64, distances: &Lanes<u32>, mask: Mask, sectors: u64) {
        // The lanes lie within 4 GiB, so the low halves of their addresses tell their lines apart.
        let low = lanes(|lane| distances[lane].wrapping_add(origin as u32));
        let lines = lanes(|lane| low[lane] / LINE);
        self.trace.sites[usize::from(self.site)].sectors += sectors;
        self.trace.units.wavefronts +=
            if sectors == 1 { 1.0 } else { distinct(&lines, mask) as f64 };

        let mut left = mask;
        if self.trace.sampled {
            left &= mask_of(|lane| is_sampled(lines[lane]));
        }
        while left != 0 {
            let leader = first(left);
            let alike = left & mask_of(|lane| lines[lane] == lines[leader]);
            left &= !alike;
            let bits = lanes(|lane| 1 << (low[lane] / SECTOR % SECTORS_IN_LINE));
            let sectors =
                blend(alike, &bits, &[0; LANES]).into_iter().fold(0, |all, bit| all | bit);
            self.trace.push(Access {
                line: (origin + u64::from(distances[leader])) / u64::from(LINE),
                block: self.block,
                trip: self.trip,
                site: self.site,
                sectors: sectors as u8,
            });
        }
    }
}
