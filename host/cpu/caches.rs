//! The sizes of this machine's caches, and a model of one.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

/// The bytes in a cache line.
pub(crate) const LINE: usize = 64;

/// More than this of the last level is not counted on for one thread. A virtual machine reports the
/// whole cache of a host that it shares with many others.
const SHARE: usize = 16 << 20;

/// Sizes in bytes.
pub(crate) struct Caches {
    /// The second level, which a core has to itself.
    pub private: usize,
    /// The last level.
    pub shared: usize,
    /// Whether the last level is about as slow as memory for one core, as in Intel's servers. AMD's
    /// is nearly half as fast as the second level, which in turn is slower than Intel's.
    pub slow_shared: bool,
    pub is_amd: bool,
}

/// As Linux reports them; elsewhere, those of a typical recent machine.
pub(crate) static CACHES: LazyLock<Caches> = LazyLock::new(|| {
    let private = size(2).unwrap_or(1 << 20);
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let shared = size(3).unwrap_or(SHARE).min(threads * SHARE).max(private);
    let is_amd = is_amd();
    Caches { private, shared, slow_shared: !is_amd, is_amd }
});

fn is_amd() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::x86_64::__cpuid(0).ebx == u32::from_le_bytes(*b"Auth");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

impl Caches {
    /// The rows of B that the private cache keeps, if so many `bytes` of each are read. A and C take
    /// some room, and pages that fall on the same sets waste some.
    pub fn capacity(&self, bytes: usize) -> usize {
        (self.private * 5 / 8 / bytes.max(1)).max(1)
    }

    /// The cycles that it takes to load a line from the private cache, in vectors of so many `bytes`.
    pub fn load(&self, bytes: usize) -> f64 {
        if self.slow_shared && bytes >= LINE { 1.35 } else { 1.8 }
    }

    /// The cycles that a line costs more if it misses the private cache.
    pub fn miss(&self) -> f64 {
        if self.slow_shared { 5.0 } else { 2.5 }
    }
}

fn size(level: u32) -> Option<usize> {
    let read = |index: u32, name: &str| {
        let path = format!("/sys/devices/system/cpu/cpu0/cache/index{index}/{name}");
        std::fs::read_to_string(path).ok()?.trim().trim_end_matches('K').parse::<u32>().ok()
    };
    let index = (0..8).find(|&index| read(index, "level") == Some(level))?;
    read(index, "size").filter(|&size| size > 0).map(|kibibytes| (kibibytes as usize) << 10)
}

/// The bytes of a core's own cache, and those of the last level that can be counted on.
pub fn cache_sizes() -> [usize; 2] {
    [CACHES.private, CACHES.shared]
}

/// The share of a product's loads of B that fetch a row again which has left the private cache, by
/// how much is read of each row: one cache line, 2, 4 and 8.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Misses([f64; 4]);

impl Misses {
    /// For so many `bytes` of each row.
    pub fn at(self, bytes: usize) -> f64 {
        self.0[bytes.div_ceil(LINE).next_power_of_two().ilog2().min(3) as usize]
    }

    /// A guess for loads within so many rows of B, some of which are favoured, as in most matrices.
    pub fn guess(rows: usize) -> Self {
        const SPREAD: f64 = 0.7;
        Self(capacities().map(|capacity| SPREAD * (1.0 - capacity as f64 / rows as f64).max(0.0)))
    }

    /// For `total` loads of rows of B below `rows`, which come in `runs`.
    ///
    /// It follows one in so many rows, chosen by a hash, through a cache that is as much smaller.
    pub fn estimate<'a>(runs: impl Iterator<Item = &'a [u32]>, total: usize, rows: usize) -> Self {
        /// The rows that the smallest of the modelled caches holds.
        const LEAST: usize = 48;
        let capacities = capacities();
        if rows <= capacities[3] || total == 0 {
            return Self([0.0; 4]);
        }
        let one_in = (capacities[3] / LEAST).max(1);
        let (limit, capacities) = (u32::MAX / one_in as u32, capacities.map(|rows| rows / one_in));
        let (mut expiries, mut chosen) = (FxHashMap::default(), [0; 256]);
        let mut fetched = [0; 4];
        for loads in runs.flat_map(|run| run.chunks(256)) {
            let mut count = 0;
            for &row in loads {
                chosen[count % 256] = row;
                count += usize::from(row.wrapping_add(1).wrapping_mul(0x9E37_79B9) <= limit);
            }
            for &row in &chosen[..count] {
                let expiry: &mut [usize; 4] = expiries.entry(row).or_default();
                for size in 0..4 {
                    // A row leaves once as many others have been fetched as the cache holds.
                    let missed = expiry[size] <= fetched[size];
                    fetched[size] += usize::from(missed);
                    expiry[size] =
                        if missed { fetched[size] + capacities[size] } else { expiry[size] };
                }
            }
        }
        let share =
            |fetched: usize| (fetched - expiries.len()) as f64 * one_in as f64 / total as f64;
        Self(fetched.map(|fetched| share(fetched).min(1.0)))
    }
}

fn capacities() -> [usize; 4] {
    [1, 2, 4, 8].map(|lines| CACHES.capacity(lines * LINE))
}
