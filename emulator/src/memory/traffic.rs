//! What a request costs in sectors and wavefronts.

use crate::counters::Counters;
use crate::machine::vector::{ALL, LANES, Lanes, Mask, blend, each, lanes, mask_of, permute};

pub const SECTOR: u32 = 32;
const BANKS: usize = 32;
const BANK_BYTES: usize = 4;

/// The distinct sectors among the lanes in `mask`, whose offsets count from the start of a sector.
#[inline]
pub fn sectors(offsets: &Lanes<u32>, mask: Mask) -> u64 {
    distinct(&lanes(|lane| offsets[lane] / SECTOR), mask)
}

/// How many different `values` the lanes in `mask` have.
#[inline]
pub fn distinct(values: &Lanes<u32>, mask: Mask) -> u64 {
    // Neighbours mostly agree, which leaves few lanes to compare with all the others.
    let before = permute(values, &lanes(|lane| lane.saturating_sub(1) as u32));
    let unseen = mask & !(mask << 1 & mask_of(|lane| values[lane] == before[lane]));
    if mask == ALL && mask_of(|lane| values[lane] < before[lane]) == 0 {
        return unseen.count_ones().into();
    }
    let repeats = |earlier: usize| mask_of(|lane| values[lane] == values[earlier]) & !1 << earlier;
    each(unseen).fold(unseen, |unseen, earlier| unseen & !repeats(earlier)).count_ones().into()
}

/// Counts a shared-memory request of `SIZE` aligned bytes a lane.
///
/// It is served in phases of as many consecutive lanes as could fill the banks. A phase takes one
/// wavefront for each distinct word in its busiest bank.
#[inline]
pub fn count_wavefronts<const SIZE: usize>(
    addresses: &Lanes<u32>,
    mask: Mask,
    counters: &mut Counters,
) {
    let unit = SIZE.max(BANK_BYTES);
    let width = BANKS * BANK_BYTES / unit;
    let units = lanes(|lane| addresses[lane] / unit as u32);
    let first_of_phase = |lane: usize| (lane - lane % width) as u32;
    // Each lane's bank, numbered apart from those of other phases.
    let banks = lanes(|lane| first_of_phase(lane) + units[lane] % width as u32);
    let phases = |mask: Mask| {
        (0..LANES)
            .step_by(width)
            .filter(|start| mask >> start & ALL >> (LANES - width) != 0)
            .count() as u64
    };
    counters.shared_wavefronts_ideal += phases(mask);

    let busy = blend(mask, &lanes(|lane| 1 << banks[lane]), &[0; LANES])
        .into_iter()
        .fold(0, |busy, bank| busy | bank);
    if busy.count_ones() == mask.count_ones() {
        counters.shared_wavefronts += phases(mask);
        return;
    }
    let mut waiting = mask;
    while waiting != 0 {
        counters.shared_wavefronts += phases(waiting);
        let mut served = [0; BANKS];
        each(waiting).for_each(|lane| served[banks[lane] as usize % BANKS] = units[lane]);
        let served = permute(&served, &banks);
        waiting &= mask_of(|lane| served[lane] != units[lane]);
    }
}
