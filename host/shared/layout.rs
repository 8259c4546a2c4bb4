//! The sizes of blocks and steps, and where things lie in shared memory.

use super::arguments::Task;

/// Lanes in a warp.
pub const WARP: u32 = 32;
/// Bytes that a lane moves at a time.
pub const CHUNK: u32 = 16;
/// The side of a fragment of `vbr`, and the vectors in a step of `tiles`.
pub const SIDE: u32 = 16;
/// Warps in a block of `csr` and `tiles`.
pub const WARPS: u32 = 4;
/// Warps in a block of `convert`, and of `vbr` on WMMA.
pub const WIDE_WARPS: u32 = 8;
/// Nonzeros in a step of `csr`.
pub const BATCH: u32 = 4;
/// The most lanes that share a row, in `csr` and wherever C is written.
pub const ROW_LANES: u32 = 8;
/// No two panels of a launch start within the same so many columns.
pub const JOIN_COLUMNS: u32 = 16;
/// The words of a task's record that come before its last step.
pub const TASK_WORDS: u32 = size_of::<Task>() as u32 / 4;
/// The launch bound of `csr`: blocks on a multiprocessor.
pub const CSR_BLOCKS: u32 = 5;
/// The shared memory of a block of `csr`: two chunks of sums for each thread.
pub const CSR_SHARED_BYTES: u32 = 2 * CHUNK * WARPS * WARP;

/// The bytes of shared memory that span every bank once.
const BANKS: u32 = 128;

/// Whether the `tiles` kernels of this tile can also run blocks of `csr`. That code makes an entry
/// half as long again, so only the default tile has it.
#[inline(always)]
pub const fn carries_csr(height: u32, columns: u32) -> bool {
    height == 16 && columns == 64
}

/// The words of a step of `tiles`: sixteen vectors of a window.
pub mod tiles_step {
    /// Where the step's values start among all values, in words.
    pub const FIRST_VALUE: u32 = 0;
    /// For each vector, its row of B plus one. Zero stands for none.
    pub const COLUMNS: u32 = 1;
    /// For each slot, a bit for each lane that has a value there. The values follow each other
    /// slot by slot and lane by lane.
    pub const BITMAP: u32 = COLUMNS + super::SIDE;

    /// A *slot* is one register of each lane. These many hold a step's entries of `bytes` each.
    #[inline(always)]
    pub const fn slots(height: u32, bytes: u32) -> u32 {
        height / 8 * bytes
    }

    #[inline(always)]
    pub const fn words(height: u32, bytes: u32) -> u32 {
        BITMAP + slots(height, bytes)
    }

    /// The slot, the lane and the byte in the register that hold the entry at `row` and `vector`.
    /// They lie as `mma.sync` wants its second operand.
    #[inline(always)]
    pub const fn place_of(row: u32, vector: u32, bytes: u32) -> (u32, u32, u32) {
        let word = vector * bytes / 4;
        (row / 8 * bytes + word / 4, row % 8 * 4 + word % 4, vector * bytes % 4)
    }
}

/// The words of a step of `vbr`: two strips of sixteen columns of a slab.
pub mod vbr_step {
    /// Where the step's fragments start among all fragments, in the order of their bits.
    pub const FIRST_FRAGMENT: u32 = 0;
    /// The first column of each strip.
    pub const COLUMNS: u32 = 1;
    /// Bit `8 * strip + i` says that the strip's rows from `16 * i` form a stored fragment.
    pub const FRAGMENTS: u32 = 3;
    /// Bit `16 * strip + i` says that the strip's column i has a nonzero. B is read only there.
    pub const USED: u32 = 4;
    pub const WORDS: u32 = 5;
}

/// The shared memory of one warp of a `tiles` kernel. A *stage* holds one step: 16 rows of B, then
/// the entries of A with their zeros. In the end the sums pass through the same memory.
#[derive(Clone, Copy)]
pub struct TilesMemory {
    pub height: u32,
    pub columns: u32,
    /// The steps that are on their way at a time.
    pub stages: u32,
    pub b_pitch: u32,
    pub a: u32,
    pub stage_bytes: u32,
    pub sums_pitch: u32,
    pub warp_bytes: u32,
}

impl TilesMemory {
    /// Bytes from one row to the next of the entries of A, as WMMA reads them.
    pub const A_PITCH: u32 = 2 * SIDE + CHUNK;

    /// For `mma.sync`, where rows of B are swizzled and need no padding.
    #[inline(always)]
    pub const fn mma(height: u32, columns: u32, stages: u32, bytes: u32) -> Self {
        assert!(matches!(columns, 32 | 64 | 128), "mma takes 32, 64 or 128 columns");
        assert!(matches!(stages, 2..=4), "mma takes 2, 3 or 4 stages");
        let pitches = [columns * bytes, 4 * (columns + 4)];
        Self::new([height, columns, stages], pitches, height * SIDE * bytes, stages)
    }

    /// For WMMA, which reads padded rows. Steps wait in registers, and land in one stage.
    #[inline(always)]
    pub const fn wmma(height: u32, columns: u32, stages: u32) -> Self {
        assert!(matches!(columns, 64 | 128), "wmma takes 64 or 128 columns");
        assert!(matches!(stages, 1 | 2), "wmma takes 1 or 2 stages");
        let pitches = [columns * 2 + CHUNK, 4 * (columns + 8)];
        Self::new([height, columns, stages], pitches, height * Self::A_PITCH, 1)
    }

    #[inline(always)]
    pub const fn block_bytes(self) -> u32 {
        larger(WARPS * self.warp_bytes, CSR_SHARED_BYTES)
    }

    /// Where B is rounded in registers, each warp's scale follows the stages.
    #[inline(always)]
    pub const fn rounding_block_bytes(self) -> u32 {
        assert!(self.height > 8, "wmma_f32 takes 16 or 32 rows");
        assert!(self.columns == 64 && self.stages == 1, "wmma_f32 takes 64 columns and 1 stage");
        self.block_bytes() + 4 * WARPS
    }

    #[inline(always)]
    const fn new(sizes: [u32; 3], pitches: [u32; 2], a_bytes: u32, resident: u32) -> Self {
        let ([height, columns, stages], [b_pitch, sums_pitch]) = (sizes, pitches);
        assert!(matches!(height, 8 | 16 | 32), "a tile is 8, 16 or 32 rows high");
        let a = SIDE * b_pitch;
        let stage_bytes = (a + a_bytes).next_multiple_of(BANKS);
        let warp_bytes =
            larger(resident * stage_bytes, height * sums_pitch).next_multiple_of(BANKS);
        Self { height, columns, stages, b_pitch, a, stage_bytes, sums_pitch, warp_bytes }
    }
}

/// The warps and shared memory of a block of `vbr`. A stage holds the fragments of two strips, then
/// their 32 rows of B. Pitches are padded so that no load meets a bank conflict.
#[derive(Clone, Copy)]
pub struct VbrMemory {
    pub height: u32,
    pub columns: u32,
    pub stages: u32,
    /// The warps form a grid with this many rows and columns.
    pub warps_down: u32,
    pub warps_across: u32,
    /// Fragments of C that a warp holds, down and across.
    pub down: u32,
    pub across: u32,
    /// Within a fragment of A, the bytes from one row to the next, and from one chunk of a row to
    /// the next.
    pub a_pitch: u32,
    pub a_chunk_pitch: u32,
    pub fragment_bytes: u32,
    pub b: u32,
    pub b_pitch: u32,
    pub stage_bytes: u32,
    pub sums_pitch: u32,
    pub block_bytes: u32,
}

impl VbrMemory {
    /// Eight warps on WMMA. Without `cp.async` there are two stages, whatever the table says.
    #[inline(always)]
    pub const fn wmma(height: u32, columns: u32, stages: u32, bytes: u32, cp_async: bool) -> Self {
        assert!(matches!(columns, 64 | 128), "vbr takes 64 or 128 columns");
        assert!(height > SIDE || columns == 128, "vbr takes 64 columns from 32 rows on");
        let warps_down = if height == SIDE { 1 } else { 2 };
        let (sizes, a_pitch) =
            ([height, columns, if cp_async { stages } else { 2 }], SIDE * bytes + CHUNK);
        Self::new(
            sizes,
            bytes,
            [warps_down, WIDE_WARPS / warps_down],
            [a_pitch, CHUNK, SIDE * a_pitch],
        )
    }

    /// A warp for each 64 x 64 of the tile, on `mma.sync`. Fragments of A lie as they are stored.
    #[inline(always)]
    pub const fn mma(height: u32, columns: u32, stages: u32, bytes: u32) -> Self {
        assert!(matches!(columns, 128 | 256), "vbr_mma takes 128 or 256 columns");
        let (warps, fragment_bytes) = ([height.div_ceil(64), columns / 64], SIDE * SIDE * bytes);
        Self::new([height, columns, stages], bytes, warps, [CHUNK, SIDE * CHUNK, fragment_bytes])
    }

    #[inline(always)]
    const fn new(sizes: [u32; 3], bytes: u32, warps: [u32; 2], a: [u32; 3]) -> Self {
        let ([height, columns, stages], [warps_down, warps_across]) = (sizes, warps);
        assert!(matches!(height, 16 | 32 | 64 | 128), "a slab is 16, 32, 64 or 128 rows high");
        assert!(matches!(stages, 2..=4), "vbr takes 2, 3 or 4 stages");
        let [a_pitch, a_chunk_pitch, fragment_bytes] = a;
        let (b, b_pitch) = (2 * height / SIDE * fragment_bytes, (columns + 8) * bytes);
        let (stage_bytes, sums_pitch) = (b + 2 * SIDE * b_pitch, 4 * (columns + 8));
        Self {
            height,
            columns,
            stages,
            warps_down,
            warps_across,
            down: height / SIDE / warps_down,
            across: columns / SIDE / warps_across,
            a_pitch,
            a_chunk_pitch,
            fragment_bytes,
            b,
            b_pitch,
            stage_bytes,
            sums_pitch,
            block_bytes: larger(stages * stage_bytes, warps_down * SIDE * sums_pitch),
        }
    }

    #[inline(always)]
    pub const fn warps(self) -> u32 {
        self.warps_down * self.warps_across
    }
}

#[inline(always)]
const fn larger(left: u32, right: u32) -> u32 {
    if left > right { left } else { right }
}
