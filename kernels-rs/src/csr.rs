//! CSR on CUDA cores. A few neighbouring lanes share a task, and each holds two chunks of sums.
//!
//! A step is a batch of nonzeros of one row: their columns plus one, with zeros for padding. The
//! values have the type of the sums, and lie in the same order. Padding never meets B, so a NaN in
//! B goes only where A sends it.

use crate::epilogue::Epilogue;
use crate::intrinsics::memory::{Chunk, Shared};
use crate::intrinsics::opaque;
use crate::intrinsics::thread::{block_idx_x, sync_threads, thread_idx_x};
use crate::join::Written;
use crate::number::{Number, Real, add};
use crate::shared::arguments::{Destination, Global, Part, Product, Task};
use crate::shared::layout::{BATCH, CHUNK, TASK_WORDS, WARP, WARPS};
use crate::source::Source;

pub const THREADS: u32 = WARPS * WARP;

type Step = [u32; BATCH as usize];
type Sums = [Chunk; 2];

/// # Safety
/// `product` and the launch must be as the host's `launch` module makes them.
#[inline(always)]
pub unsafe fn run<N: Number>(product: &Product<N::Sum>) {
    let (written, b_exponent) = run_block::<N>(product, block_idx_x());
    Epilogue::<N>::new(&product.output, b_exponent).join(written);
}

/// Does the work of one `block` of those on CUDA cores, short of joining. Returns what it has
/// written, and the power of two that B was multiplied by.
#[inline(always)]
pub unsafe fn run_block<N: Number>(product: &Product<N::Sum>, block: u32) -> (Written, i32) {
    let part = &product.on_cuda_cores;
    let ((panel, block), thread, shift) =
        (part.blocks_per_panel.divide(block), thread_idx_x(), part.lanes_log2);
    let index = block * (THREADS >> shift) + (thread >> shift);
    let columns = (2 * N::Sum::PER_CHUNK) << shift;
    // In 16 bits one chunk of B has all of a lane's columns. Otherwise the lanes take turns.
    let stride = if N::BYTES == 2 { N::Sum::PER_CHUNK } else { columns / 2 };
    let first_column = panel * columns;
    let column = first_column + (thread & ((1 << shift) - 1)) * N::PER_CHUNK;
    let active = (index < part.task_count) & (column < product.output.n);

    let record = part.tasks.offset(u64::from(index) * u64::from(TASK_WORDS + BATCH));
    let task = record.cast::<Task>().load_if(active);
    let mut last_step = [0; _];
    reload(&mut last_step, record.offset(TASK_WORDS), active.into());
    let destination = Destination::load_if(part.destinations.offset(index), active);
    let b = Source::<N>::open(product);
    let mut sums = if b.is_chunked(column + stride + N::Sum::PER_CHUNK) {
        let rows = [column, column + stride].map(|column| b.chunks(column).counting_from_one());
        let inside = [u32::MAX, opaque(if b.has(column + stride) { u32::MAX } else { 0 })];
        multiply::<N>(part, task, last_step, |row, half, chunk| {
            rows[half].at(row).reload_if_any(row & inside[half], chunk)
        })
    } else {
        multiply::<N>(part, task, last_step, |row, half, chunk| {
            *chunk = b.assemble(row != 0, row.wrapping_sub(1), column + half as u32 * stride);
        })
    };

    let leads = active & (index & task.team.wrapping_sub(1) == 0);
    add_team::<N::Sum>(&mut sums, task.team, leads, shift);
    // Only the task that leads a team has a destination.
    if destination.exists() {
        Epilogue::<N>::new(&product.output, b.exponent).write(
            destination,
            column,
            stride,
            &mut sums,
        );
    }
    let destination = if column == first_column { destination } else { Destination::NOWHERE };
    (Written { destination, first_column, columns }, b.exponent)
}

/// The task's sums. `load_b` loads one of this lane's chunks of a row of B, counted from one. For the row
/// zero it may leave the chunk alone: only the step that comes first has any, while all are zero.
#[inline(always)]
unsafe fn multiply<N: Number>(
    part: &Part,
    task: Task,
    last_step: Step,
    load_b: impl Fn(u32, usize, &mut Chunk),
) -> Sums {
    let (mut sums, mut rows) = ([N::Sum::ZERO; 8], [[[0; 4]; 2]; BATCH as usize]);
    let end = task.first + task.count;
    let (mut step, mut index, mut next) = (last_step, end.wrapping_sub(1), task.first);
    while next < end {
        for (row, &column) in rows.iter_mut().zip(&step) {
            load_b(column, 0, &mut row[0]);
            if N::BYTES > 2 {
                load_b(column, 1, &mut row[1]);
            }
        }
        let values =
            Global::<[N::Sum; BATCH as usize]>::at(part.values).offset(index).cast::<Chunk>();
        let mut chunks = [[0; 4]; BATCH as usize / 2];
        for place in 0..BATCH / N::Sum::PER_CHUNK {
            chunks[place as usize] = values.offset(place).load();
        }
        (index, next) = (next, next + 1);
        reload(&mut step, part.steps.cast::<Step>().offset(index).cast(), end - next);

        let per_chunk = N::Sum::PER_CHUNK as usize;
        for (entry, &row) in rows.iter().enumerate() {
            let value = N::Sum::unpack(chunks[entry / per_chunk], entry % per_chunk);
            for (place, sum) in sums[..2 * per_chunk].iter_mut().enumerate() {
                let (half, place) = (place / N::PER_CHUNK as usize, place % N::PER_CHUNK as usize);
                *sum = N::unpack(row[half], place).fma(value, *sum);
            }
        }
    }
    [
        N::Sum::pack(|place| sums[place]),
        N::Sum::pack(|place| sums[N::Sum::PER_CHUNK as usize + place]),
    ]
}

/// Loads `step`, unless `wanted` is zero.
#[inline(always)]
unsafe fn reload(step: &mut Step, from: Global<u32>, wanted: u32) {
    for (place, words) in step.as_chunks_mut().0.iter_mut().enumerate() {
        from.cast::<Chunk>().offset(place as u32).reload_if_any(wanted, words);
    }
}

/// Adds the sums of the rest of a `team`, in order, to those of the task that `leads` it.
#[inline(always)]
unsafe fn add_team<T: Real>(sums: &mut Sums, team: u32, leads: bool, lanes_log2: u32) {
    let own = |place: usize| Shared::start() + (place as u32 * THREADS + thread_idx_x()) * CHUNK;
    for (place, &sums) in sums.iter().enumerate() {
        own(place).store(sums);
    }
    sync_threads();
    if leads & (team > 1) {
        let of = |member: u32, place| (own(place) + ((member * CHUNK) << lanes_log2)).load();
        for (place, sums) in sums.iter_mut().enumerate() {
            *sums = add::<T>(*sums, of(1, place));
        }
        let mut member = 2;
        while member < team {
            for (place, sums) in sums.iter_mut().enumerate() {
                *sums = add::<T>(*sums, add::<T>(of(member, place), of(member + 1, place)));
            }
            member = opaque(member + 2);
        }
    }
}
