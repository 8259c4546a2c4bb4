//! The work that a launch did.

/// Counts for one launch, or for some of its blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Thread blocks.
    pub blocks: u64,
    /// PTX instructions issued: one for each group of lanes that runs it together.
    pub warp_instructions: u64,
    /// The `warp_instructions` of the heaviest block.
    pub max_block_instructions: u64,
    /// 2·m·n·k for each `mma` and `wmma.mma`.
    pub mma_flops: u64,
    /// Bytes that lanes asked for, `cp.async` included.
    pub global_load_bytes: u64,
    /// The distinct 32-byte sectors of each request, summed.
    pub global_load_sectors: u64,
    /// Bytes that lanes stored.
    pub global_store_bytes: u64,
    /// Passes through the shared-memory banks.
    pub shared_wavefronts: u64,
    /// The passes that the same requests would take with no bank conflicts.
    pub shared_wavefronts_ideal: u64,
    /// For each block, the waits for global memory that follow one another in its slowest warp; summed.
    pub round_trips: u64,
    /// The `round_trips` of the slowest block.
    pub max_block_round_trips: u64,
    /// The most round trips before a warp's first `mma` or `wmma.mma`.
    pub round_trips_to_first_mma: u64,
}

/// Instructions of one warp.
#[derive(Clone, Copy, Default)]
pub(crate) struct Issued {
    pub ptx: u32,
    /// What ptxas makes of them, roughly.
    pub machine: u32,
    pub shuffles: u32,
}

impl std::ops::AddAssign for Issued {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.ptx += other.ptx;
        self.machine += other.machine;
        self.shuffles += other.shuffles;
    }
}

impl Counters {
    /// Adds the counts of other blocks of the same launch.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.blocks += other.blocks;
        self.warp_instructions += other.warp_instructions;
        self.max_block_instructions = self.max_block_instructions.max(other.max_block_instructions);
        self.mma_flops += other.mma_flops;
        self.global_load_bytes += other.global_load_bytes;
        self.global_load_sectors += other.global_load_sectors;
        self.global_store_bytes += other.global_store_bytes;
        self.shared_wavefronts += other.shared_wavefronts;
        self.shared_wavefronts_ideal += other.shared_wavefronts_ideal;
        self.round_trips += other.round_trips;
        self.max_block_round_trips = self.max_block_round_trips.max(other.max_block_round_trips);
        self.round_trips_to_first_mma =
            self.round_trips_to_first_mma.max(other.round_trips_to_first_mma);
    }

    /// One JSON object, with `more` counts at its end. A PTX identifier never needs escaping.
    pub(crate) fn to_json(self, kernel: &str, more: &[(&str, u64)]) -> String {
        let fields = [
            ("blocks", self.blocks),
            ("warp_instructions", self.warp_instructions),
            ("max_block_instructions", self.max_block_instructions),
            ("mma_flops", self.mma_flops),
            ("global_load_bytes", self.global_load_bytes),
            ("global_load_sectors", self.global_load_sectors),
            ("global_store_bytes", self.global_store_bytes),
            ("shared_wavefronts", self.shared_wavefronts),
            ("shared_wavefronts_ideal", self.shared_wavefronts_ideal),
            ("round_trips", self.round_trips),
            ("max_block_round_trips", self.max_block_round_trips),
            ("round_trips_to_first_mma", self.round_trips_to_first_mma),
        ];
        let fields = fields.iter().chain(more).map(|(key, count)| format!("\"{key}\": {count}"));
        format!("{{\"kernel\": \"{kernel}\", {}}}", Vec::from_iter(fields).join(", "))
    }
}
