//! The cycles that each kernel takes for one product, on all threads together.
//!
//! The estimates know the matrix, N, the vector width and the caches. They never look at the threads
//! or at a clock, which would make the bits of the result depend on them.

use spblock_core::matrix::Sparsity;

use crate::caches::{CACHES, LINE};
use crate::kernel::{BLOCK_HEIGHT, TRIO_HEIGHT};
use crate::packed::{Buckets, NEAR, Shape};
use crate::strips::Kernels;

/// The least cycles for a load of B, however short.
const SHORT_LOAD: f64 = 0.8;
/// Cycles for a step's index, and for each of its values, in each pass over A.
const INDEX: f64 = 0.6;
const VALUE: f64 = 0.5;
/// Cycles for a multiply-add of vectors.
const MULTIPLY: f64 = 0.65;
/// The same in a dense block, with the loads that go with it.
const BLOCK_MULTIPLY: f64 = 0.78;
/// The share of the shorter of loading and multiplying that does not hide behind the longer.
const UNHIDDEN: f64 = 0.3;
/// The least cycles for a step that waits for the sums of the step before.
const LATENCY: f64 = 4.5;
/// Cycles to store a line of C.
const STORE: f64 = 6.0;
/// Cycles to enter and leave a row of a quad, a single row, and a taller window.
const QUAD_ENTRY: f64 = 5.0;
const ROW_ENTRY: f64 = 12.0;
const WINDOW_ENTRY: f64 = 60.0;
/// The most rows whose loops' ends a processor learns by heart, and the cycles that a trio's seven
/// loops lose to wrong guesses beyond that.
const LEARNT_ROWS: usize = 1 << 14;
const MISPREDICTED: f64 = 90.0;
/// Cycles lost on a line of C that is written out of order, beside another thread's rows. The lines
/// after the second of a row add nothing, and AMD's cores lose half as much.
const SCATTER: f64 = 16.0;
/// Cycles to check and copy the index of a row, and of a nonzero, that are left in CSR form.
const UNPACKED_ROW: f64 = 10.0;
const UNPACKED: f64 = 0.5;
/// Cycles to fetch a byte of an A that is too large for the private caches.
const FETCH: f64 = 0.1;

/// Costs for a whole row of C.
#[derive(Clone, Copy)]
pub(crate) struct Costs {
    /// The bytes of a row of B that the cache must hold: a wider B is cut into panels.
    pub row_bytes: usize,
    passes: f64,
    vectors: f64,
    lines: f64,
    /// For a row of B from the private cache.
    load: f64,
    /// For a row of C that is written out of order.
    scatter: f64,
    /// For entering and leaving a trio, in all passes.
    trio_entry: f64,
    /// The least for one of its steps.
    latency: f64,
    /// For the column and the value of a nonzero, where they are fetched from afar.
    fetch: [f64; 2],
}

impl Costs {
    pub fn new<S>(kernels: &Kernels<S>, a: &Sparsity, n: usize) -> Self {
        let strip = kernels.narrow(n, Shape::Row).map_or_else(
            || n.next_power_of_two().clamp(2 * kernels.lanes, 8 * kernels.lanes),
            |strip| strip.columns,
        );
        let columns = n.max(strip) as f64;
        let lines = columns * kernels.element as f64 / LINE as f64;
        // A core fetches the lines beside those that it writes, and so takes them from another. That
        // does not happen to a large C, which is streamed.
        let cached = a.rows() as f64 * lines <= (CACHES.private / LINE) as f64;
        let contended = lines <= 2.0 || cached && CACHES.slow_shared;
        let scatter = if CACHES.slow_shared { SCATTER } else { SCATTER / 2.0 };
        let fetch = if a.nnz() * (4 + size_of::<S>()) > 2 * CACHES.private { FETCH } else { 0.0 };
        let (passes, is_narrow) =
            (n.div_ceil(strip) as f64, kernels.narrow(n, Shape::Trio).is_some());
        let mispredicted = if a.rows() > LEARNT_ROWS { MISPREDICTED } else { 0.0 };
        Self {
            trio_entry: WINDOW_ENTRY * passes + mispredicted,
            latency: if is_narrow { LATENCY / 2.0 } else { LATENCY },
            fetch: [4, size_of::<S>()].map(|bytes| fetch * bytes as f64),
            scatter: if contended { scatter * lines.clamp(1.0, 2.0) } else { 0.0 },
            row_bytes: (n.max(strip) * kernels.element).min(8 * LINE),
            passes,
            vectors: (columns / kernels.lanes as f64).ceil(),
            lines,
            load: (kernels.load() * lines).max(SHORT_LOAD),
        }
    }

    /// Whether the loops are so short that their ends take much of the time.
    pub fn is_narrow(&self) -> bool {
        self.vectors <= 2.0
    }

    /// Single rows, with B in the private cache.
    pub fn rows(&self, rows: usize, nnz: usize) -> f64 {
        let (entry, step) = match self.is_narrow() {
            true => (QUAD_ENTRY, self.load + INDEX),
            false => (ROW_ENTRY * self.passes, self.step(1.0)),
        };
        rows as f64 * (entry + self.store()) + nnz as f64 * (step + self.fetch(1.0))
    }

    /// What it adds to leave them in CSR form, where they make no quads.
    pub fn unpacked(&self, rows: usize, nnz: usize) -> f64 {
        rows as f64 * UNPACKED_ROW * if self.is_narrow() { 2.0 } else { 1.0 }
            + nnz as f64 * UNPACKED
    }

    /// What it adds that so many loads of B miss the private cache.
    pub fn misses(&self, loads: f64) -> f64 {
        loads * self.lines.max(1.0) * CACHES.miss()
    }

    /// Trios of a given `reuse`, whose rows are `scattered` or else consecutive.
    pub fn trios(&self, rows: usize, nnz: usize, reuse: f64, scattered: bool) -> f64 {
        let steps = nnz as f64 / reuse * (self.step(reuse).max(self.latency) + self.fetch(reuse));
        let scatter = if scattered { self.scatter } else { 0.0 };
        let row = self.trio_entry / TRIO_HEIGHT as f64 + self.store() + scatter;
        rows as f64 * row + steps
    }

    /// One trio, and its rows apart.
    pub fn together_and_apart(&self, rows: &[u32], buckets: &Buckets) -> [f64; 2] {
        let counts = buckets.iter().enumerate();
        let nnz: usize = counts.map(|(mask, count)| count * mask.count_ones() as usize).sum();
        let reuse = nnz.max(1) as f64 / buckets.iter().sum::<usize>().max(1) as f64;
        // Wider rows lose by their neighbours' being scattered, whatever is decided for themselves.
        let scattered = self.is_narrow() && rows.iter().any(|row| row.abs_diff(rows[0]) > NEAR);
        [self.trios(rows.len(), nnz, reuse, scattered), self.rows(rows.len(), nnz)]
    }

    /// One window of `vbr`, which has `rows` and is `width` columns wide.
    pub fn block(&self, rows: usize, width: usize) -> f64 {
        match Shape::holding(rows).height() {
            1 => self.rows(1, width),
            height => {
                let entry = WINDOW_ENTRY * self.passes + rows as f64 * self.store();
                let step = self.load.max(BLOCK_MULTIPLY * height as f64 * self.vectors);
                entry + width as f64 * (step.max(LATENCY) + self.fetch(height as f64))
            }
        }
    }

    /// The least that `vbr` takes, for blocks of a given `density`.
    pub fn blocks(&self, rows: usize, nnz: usize, density: f64) -> f64 {
        let width = nnz as f64 / density / rows.max(1) as f64;
        rows as f64 / BLOCK_HEIGHT as f64 * self.block(BLOCK_HEIGHT, width as usize)
    }

    /// Fetching one column and so many `values`.
    fn fetch(&self, values: f64) -> f64 {
        self.fetch[0] + values * self.fetch[1]
    }

    fn store(&self) -> f64 {
        STORE * self.lines
    }

    /// Adding one row of B to so many `rows` of C.
    fn step(&self, rows: f64) -> f64 {
        let (load, multiply) = (self.load, MULTIPLY * rows * self.vectors);
        load.max(multiply) + UNHIDDEN * load.min(multiply) + (INDEX + VALUE * rows) * self.passes
    }
}
