//! What a launch leaves for the caches.

use std::ops::Range;

use spblock_model::{Chain, Resources, Units};

pub const LINE: u32 = 128;
pub const SECTORS_IN_LINE: u32 = 4;
/// A sampled trace follows one line in this many, through caches that are as many times smaller.
pub const SAMPLE: u32 = 16;
/// A trace with more accesses is sampled.
const MOST_UNSAMPLED: usize = 1 << 15;

/// Whether a sample has the line with this number: one of each aligned run of [`SAMPLE`], picked by
/// a hash so that no stride is favoured. Only the place within its allocation counts.
#[inline(always)]
pub fn is_sampled(line: u32) -> bool {
    let run = line % (u32::MAX / LINE + 1) / SAMPLE;
    run.wrapping_mul(0x9e37_79b9) >> (32 - SAMPLE.ilog2()) == line % SAMPLE
}

/// How an instruction reaches global memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Route {
    /// A load that L1 may serve.
    #[default]
    Cached,
    /// A load that goes straight to L2, such as `ld.cg` or `cp.async.cg`.
    PastL1,
    /// L1 writes through, and takes no line for a store.
    Store,
    /// Read and written in L2.
    Atomic,
}

/// An instruction that reaches global memory, with its exact counts over the launch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Site {
    pub(crate) route: Route,
    /// The distinct sectors of each request, summed.
    pub(crate) sectors: u64,
    /// The round trips that warps have waited for it.
    pub(crate) waits: u64,
}

/// The part of a warp's request that lies in one line.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    /// The address over [`LINE`].
    pub line: u64,
    pub block: u64,
    /// The round trips of its warp before it.
    pub trip: u32,
    pub site: u16,
    /// A bit for each.
    pub sectors: u8,
}

/// The accesses of a launch or a memset, and what else its time depends on.
#[derive(Clone, Debug)]
pub struct Trace {
    pub(crate) resources: Resources,
    /// All but the bytes, which depend on the caches.
    pub(crate) units: Units,
    /// Each block's index and chain. Ascending once the launch is over.
    pub(crate) chains: Vec<(u64, Chain)>,
    pub(crate) sites: Vec<Site>,
    /// Those of one block are in its own order.
    pub(crate) accesses: Vec<Access>,
    pub(crate) sampled: bool,
}

impl Trace {
    pub(crate) fn new(resources: Resources, routes: &[Route]) -> Self {
        let sites = routes.iter().map(|&route| Site { route, ..Site::default() }).collect();
        let (chains, accesses) = (Vec::new(), Vec::new());
        Self { resources, units: Units::NONE, chains, sites, accesses, sampled: false }
    }

    /// A memset of these runs of addresses, as a kernel whose blocks each store a few lines.
    pub fn of_memset(runs: impl IntoIterator<Item = Range<u64>>) -> Self {
        const LINES_IN_BLOCK: u64 = 128;
        let resources = Resources { threads: 256, registers: 16, shared_bytes: 0 };
        let (mut trace, mut count) = (Self::new(resources, &[Route::Store]), 0);
        let lines = |run: Range<u64>| run.start / u64::from(LINE)..run.end.div_ceil(LINE.into());
        for line in runs.into_iter().flat_map(lines) {
            let block = count / LINES_IN_BLOCK;
            trace.push(Access { line, block, trip: 0, site: 0, sectors: 0b1111 });
            count += 1;
        }
        trace.sites[0].sectors = count * u64::from(SECTORS_IN_LINE);
        trace.units.wavefronts = count as f64;
        trace.chains.extend((0..count.div_ceil(LINES_IN_BLOCK)).map(|block| (block, Chain::NONE)));
        trace
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, access: Access) {
        if !self.sampled || is_sampled(access.line as u32) {
            self.accesses.push(access);
        }
        if !self.sampled && self.accesses.len() > MOST_UNSAMPLED {
            self.sampled = true;
            self.accesses.retain(|access| is_sampled(access.line as u32));
        }
    }

    /// Adds other blocks of the same launch. The result does not depend on how they were shared out.
    pub(crate) fn merge(mut self, mut other: Self) -> Self {
        self.units = self.units + other.units;
        self.chains.append(&mut other.chains);
        for (site, other) in self.sites.iter_mut().zip(other.sites) {
            site.sectors += other.sectors;
            site.waits += other.waits;
        }
        self.accesses.append(&mut other.accesses);
        self.sampled |= other.sampled || self.accesses.len() > MOST_UNSAMPLED;
        if self.sampled {
            self.accesses.retain(|access| is_sampled(access.line as u32));
        }
        self
    }
}
