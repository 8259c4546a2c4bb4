//! Sends the traces of a product through the caches of a device.

use std::ops::Add;

use spblock_model::{Chain, Device, USABLE_L2, Units, Work};

use super::sectored::{L1, L2};
use super::timeline::Timeline;
use super::trace::{Route, SAMPLE, Trace, is_sampled};
use crate::memory::SECTOR;

/// What L2 holds when a product starts. L1 is empty at the start of every launch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Start {
    /// What the same product has just left there.
    #[default]
    Warm,
    /// Nothing.
    Cold,
}

/// Where the sectors of a launch's requests were found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Those of all requests for global memory: loads, stores and atomics.
    pub l1_sectors: u64,
    /// Those of them that L1 did not serve.
    pub l2_sectors: u64,
    /// Those of them that L2 had to read.
    pub l2_missed_sectors: u64,
    /// With the sectors that come along.
    pub dram_read_bytes: u64,
    /// Written back to make room.
    pub dram_write_bytes: u64,
}

impl Add for Traffic {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            l1_sectors: self.l1_sectors + other.l1_sectors,
            l2_sectors: self.l2_sectors + other.l2_sectors,
            l2_missed_sectors: self.l2_missed_sectors + other.l2_missed_sectors,
            dram_read_bytes: self.dram_read_bytes + other.dram_read_bytes,
            dram_write_bytes: self.dram_write_bytes + other.dram_write_bytes,
        }
    }
}

/// A launch on one device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Replayed {
    /// What its caches count.
    pub traffic: Traffic,
    /// What its time is estimated from.
    pub work: Work,
}

/// The launches and memsets of one `product`, in their order, as `device` would run them.
pub fn replay(product: &[&Trace], device: &Device, start: Start) -> Vec<Replayed> {
    let scale = if product.iter().any(|trace| trace.sampled) { SAMPLE } else { 1 };
    let mut passes = Vec::from_iter(product.iter().map(|trace| Pass::new(trace, device, scale)));
    let mut l2 = L2::new(USABLE_L2 * f64::from(device.l2_bytes / scale));
    if start == Start::Warm {
        for request in passes.iter().flat_map(|pass| &pass.requests) {
            l2.access(request.line, request.sectors, request.route);
        }
    }
    passes.iter_mut().for_each(|pass| pass.go_through(&mut l2));
    passes.iter().map(|pass| pass.conclude(device)).collect()
}

/// What gets past L1.
struct Request {
    line: u64,
    site: u16,
    sectors: u8,
    route: Route,
}

/// The sectors of one site, among the lines that are followed.
#[derive(Clone, Copy, Default)]
struct Tally {
    /// Those of loads that wait for L2, and of all other accesses.
    slow: u32,
    to_l2: u32,
    missed: u32,
}

/// One launch on its way through the caches.
struct Pass<'a> {
    trace: &'a Trace,
    /// How many lines each that is followed stands for.
    scale: u32,
    resident_blocks: u32,
    timeline: Timeline<'a>,
    requests: Vec<Request>,
    tallies: Vec<Tally>,
    /// Sectors read from DRAM, and written to it.
    dram: [u64; 2],
}

impl<'a> Pass<'a> {
    /// Goes through each SM's L1.
    fn new(trace: &'a Trace, device: &Device, scale: u32) -> Self {
        let resident_blocks = device.resident_blocks(trace.resources).max(1);
        let timeline = Timeline::new(trace, device, resident_blocks);
        let bytes = f64::from(device.l1_bytes_beside(trace.resources) / scale);
        let mut caches = Vec::from_iter((0..device.multiprocessors).map(|_| L1::new(bytes)));
        let (mut requests, mut tallies) = (Vec::new(), vec![Tally::default(); trace.sites.len()]);
        let accesses = timeline.interleave(|access| scale == 1 || is_sampled(access.line as u32));
        for (now, multiprocessor, access) in accesses {
            let (line, site) = (access.line, access.site);
            let (route, tally) =
                (trace.sites[usize::from(site)].route, &mut tallies[usize::from(site)]);
            let times = [now, now + device.rates.latencies.l2 as u64];
            let (sectors, is_slow) = match route {
                Route::Cached => caches[multiprocessor].load(line, access.sectors, times),
                _ => (access.sectors, true),
            };
            tally.slow += if is_slow { access.sectors.count_ones() } else { 0 };
            tally.to_l2 += sectors.count_ones();
            requests.extend((sectors != 0).then_some(Request { line, site, sectors, route }));
        }
        Self { trace, scale, resident_blocks, timeline, requests, tallies, dram: [0; 2] }
    }

    fn go_through(&mut self, l2: &mut L2) {
        for request in &self.requests {
            let misses = l2.access(request.line, request.sectors, request.route);
            self.tallies[usize::from(request.site)].missed += misses.missed;
            self.dram[0] += u64::from(misses.read);
            self.dram[1] += u64::from(misses.written);
        }
    }

    /// A sample tells misses well and hits badly, since a few hot lines have most of those. So
    /// misses are scaled up, and the exact counts give the rest.
    fn conclude(&self, device: &Device) -> Replayed {
        let scaled = |sectors: u32| u64::from(sectors) * u64::from(self.scale);
        let share = |part: u64, whole: u64| (part as f64 / whole.max(1) as f64).min(1.0);
        let [dram_read_bytes, dram_write_bytes] = self.dram.map(|sectors| sectors * scaled(SECTOR));
        let mut traffic = Traffic { dram_read_bytes, dram_write_bytes, ..Traffic::default() };
        let (mut waits, mut past_l1, mut past_l2) = (0.0, 0.0, 0.0);
        for (site, tally) in self.trace.sites.iter().zip(&self.tallies) {
            let (to_l2, slow) = match site.route {
                Route::Cached => {
                    (site.sectors.min(scaled(tally.to_l2)), share(scaled(tally.slow), site.sectors))
                }
                _ => (site.sectors, 1.0),
            };
            let missed = to_l2.min(scaled(tally.missed));
            traffic.l1_sectors += site.sectors;
            traffic.l2_sectors += to_l2;
            traffic.l2_missed_sectors += missed;
            waits += site.waits as f64;
            past_l1 += site.waits as f64 * slow;
            past_l2 += site.waits as f64 * slow * share(missed, to_l2);
        }
        let work = Work {
            blocks: self.trace.chains.len() as f64,
            resident_blocks: self.resident_blocks.into(),
            total: Units {
                l2_bytes: (traffic.l2_sectors * u64::from(SECTOR)) as f64,
                ..self.trace.units
            },
            dram_bytes: (dram_read_bytes + dram_write_bytes) as f64,
            chains: self.trace.chains.iter().fold(Chain::NONE, |sum, &(_, chain)| sum + chain),
            past_l1: past_l1 / f64::max(waits, 1.0),
            past_l2: past_l2 / f64::max(waits, 1.0),
            ..Work::NONE
        };
        Replayed { traffic, work: device.with_straggler(work, self.timeline.stragglers()) }
    }
}
