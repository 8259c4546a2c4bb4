//! The two caches: lines of four sectors, fully associative, with the least recently used going first.

use std::num::NonZero;

use lru::LruCache;
use rustc_hash::FxBuildHasher;

use super::trace::{LINE, Route};

/// Lines by their number.
struct Lines<T>(LruCache<u64, T, FxBuildHasher>);

impl<T: Default> Lines<T> {
    fn new(bytes: f64) -> Self {
        let count = NonZero::new((bytes / f64::from(LINE)).round() as usize);
        let mut lines = LruCache::unbounded_with_hasher(FxBuildHasher);
        // Unlike a bounded start, this sets no room aside.
        lines.resize(count.unwrap_or(NonZero::<usize>::MIN));
        Self(lines)
    }

    /// Makes `line` the newest and lets `visit` change it. Also returns the line that made room.
    fn touch<R>(&mut self, line: u64, visit: impl FnOnce(&mut T) -> R) -> (R, Option<T>) {
        if let Some(state) = self.0.get_mut(&line) {
            return (visit(state), None);
        }
        let mut state = T::default();
        (visit(&mut state), self.0.push(line, state).map(|(_, evicted)| evicted))
    }
}

#[derive(Default)]
struct L1Line {
    present: u8,
    /// When the sectors that were asked for last are there.
    complete: u64,
}

/// One SM's.
pub struct L1(Lines<L1Line>);

impl L1 {
    pub fn new(bytes: f64) -> Self {
        Self(Lines::new(bytes))
    }

    /// Returns those of `sectors` that must come from L2, which will be there at `arrival`; and
    /// whether the load waits for L2, as it also does for a line that is still on its way.
    pub fn load(&mut self, line: u64, sectors: u8, [now, arrival]: [u64; 2]) -> (u8, bool) {
        let visit = |state: &mut L1Line| {
            let missing = sectors & !state.present;
            if missing != 0 {
                *state = L1Line { present: state.present | sectors, complete: arrival };
            }
            (missing, now < state.complete)
        };
        self.0.touch(line, visit).0
    }
}

#[derive(Default)]
struct L2Line {
    present: u8,
    dirty: u8,
}

/// The device's. It writes back.
pub struct L2 {
    lines: Lines<L2Line>,
}

/// The sectors of one access to L2 that DRAM has a part in.
pub struct Misses {
    pub missed: u32,
    pub read: u32,
    pub written: u32,
}

impl L2 {
    pub fn new(bytes: f64) -> Self {
        Self { lines: Lines::new(bytes) }
    }

    pub fn access(&mut self, line: u64, sectors: u8, route: Route) -> Misses {
        let ((missing, fetched), evicted) = self.lines.touch(line, |state| {
            let missing = if route == Route::Store { 0 } else { sectors & !state.present };
            let fetched = in_pairs(missing) & !state.present;
            state.present |= sectors | fetched;
            if matches!(route, Route::Store | Route::Atomic) {
                state.dirty |= sectors;
            }
            (missing, fetched)
        });
        let written = evicted.map_or(0, |line| line.dirty.count_ones());
        Misses { missed: missing.count_ones(), read: fetched.count_ones(), written }
    }
}

/// DRAM is read in aligned runs of two sectors.
fn in_pairs(sectors: u8) -> u8 {
    let (even, odd) = (sectors & 0b0101, sectors & 0b1010);
    sectors | even << 1 | odd >> 1
}
