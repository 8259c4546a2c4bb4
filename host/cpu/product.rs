//! Running one product over chunks of windows: packing panels and calling the kernels, band by band.

use std::marker::PhantomData;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ndarray::{ArrayView2, ArrayViewMut2};
use spblock_core::simd::Simd;
use spblock_core::{Element, Precision, Result};

use crate::caches::LINE;
use crate::dense::Dense;
use crate::epilogue::Target;
use crate::kernel::{Operands, Store};
use crate::packed::Run;
use crate::pairs::PairUnit;
use crate::panel::{Buffer, Rows, Transfer};
use crate::schedule::{Band, Origin, Profile, Schedule};
use crate::simd::{fence, kernels, pair_kernels};
use crate::staging::{self, Stage};
use crate::strips::Kernels;
use crate::team::{Team, lock};
use crate::underflow;

/// Rows of B in one task of packing a shared panel.
const PACKING_TASK: usize = 512;
/// The fewest loads of a cache line that are worth taking from another thread.
const THEFT: usize = 10_000;

/// A matrix that can be handed to the kernels in chunks, which are what threads share out.
///
/// # Safety
///
/// The runs are laid out as [`packed`](crate::packed) says. Each row of the profile's shape is
/// in exactly one window of one chunk, no window but a quad is taller than the profile says, and
/// every column is among its used rows of B.
pub(crate) unsafe trait Chunked<S>: Sync {
    fn profile(&self) -> Profile<'_>;

    /// Visits the runs of a chunk, or returns false if it has a column outside the matrix.
    fn runs(&self, chunk: usize, scratch: &mut Scratch, visit: &mut dyn FnMut(&Run<S>)) -> bool;
}

/// One worker's room for a chunk that is not stored in the kernels' form.
#[derive(Default)]
pub(crate) struct Scratch {
    pub rows: Vec<u32>,
    pub counts: Vec<u32>,
    /// The counts of long rows.
    pub segments: Vec<u32>,
    pub columns: Vec<u32>,
}

/// What one worker has to itself. Aligned so that two never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Desk {
    scratch: Scratch,
    stage: Buffer,
}

/// What a product needs besides its operands, kept from one to the next.
#[derive(Default)]
pub(crate) struct Workspace {
    pub team: Team,
    pub buffers: Vec<Buffer>,
    desks: Vec<Mutex<Desk>>,
}

impl Workspace {
    /// Makes room for `bytes` in each of the first `count` buffers.
    pub fn reserve(&mut self, count: usize, bytes: u128) -> Result<()> {
        if self.buffers.len() < count {
            self.buffers.resize_with(count, Buffer::default);
        }
        self.buffers[..count].iter_mut().try_for_each(|buffer| buffer.reserve(bytes))
    }

    /// The size of the largest buffer.
    pub fn largest(&self) -> usize {
        self.buffers.iter().map(Buffer::bytes).max().unwrap_or(0)
    }
}

/// What a product met with.
#[derive(Default)]
pub(crate) struct Outcome {
    /// An entry of C became NaN or infinite.
    pub not_finite: AtomicBool,
    /// A result may have been rounded to zero.
    pub underflowed: AtomicBool,
    /// A column index was outside the matrix, and its chunk was left out.
    pub bad_column: AtomicBool,
}

/// C = αAB + βC, with B and C borrowed for `'a`, for any A of `shape`.
pub(crate) struct Product<'a, S: 'static> {
    /// For the machine's level, and the type of B and C.
    pub kernels: &'static Kernels<S>,
    pub shape: (usize, usize),
    pub n: usize,
    pub b: Dense,
    pub target: Target<S>,
    pub outcome: Outcome,
    operands: PhantomData<&'a mut ()>,
}

impl<'a, S: Element> Product<'a, S> {
    pub fn new<T: Element<Sum = S>>(
        (simd, pairs): (Simd, Option<PairUnit>),
        alpha: S,
        b: ArrayView2<'a, T>,
        beta: S,
        mut c: ArrayViewMut2<'a, T>,
    ) -> Self {
        assert_eq!(b.ncols(), c.ncols());
        assert!(pairs.is_none() || T::PRECISION == Precision::Bf16);
        let kernels = pairs.map_or(kernels::<T>(simd), pair_kernels);
        Self {
            kernels,
            shape: (c.nrows(), b.nrows()),
            n: c.ncols(),
            b: Dense::of(&b),
            target: Target { c: Dense::of_mut(&mut c), alpha, beta, stream: false },
            outcome: Outcome {
                underflowed: (!kernels.flags_underflow).into(),
                ..Outcome::default()
            },
            operands: PhantomData,
        }
    }

    /// Calls `work`, which returns whether its results are finite, and notes what it met with.
    pub fn watch(&self, work: impl FnOnce() -> bool) {
        let (finite, underflowed) = underflow::during(work);
        fence();
        if !finite {
            self.outcome.not_finite.store(true, Relaxed);
        }
        if underflowed {
            self.outcome.underflowed.store(true, Relaxed);
        }
    }

    pub fn run(&self, a: &dyn Chunked<S>, workspace: &mut Workspace) -> Result<()> {
        let profile = a.profile();
        assert_eq!(profile.shape, self.shape);
        for band in Schedule::new(&profile, self).bands() {
            let count = match band.origin {
                Origin::Direct => 0,
                Origin::Private => band.workers,
                Origin::Shared => 1,
            };
            let row = band.strip.columns * band.strip.element;
            workspace.reserve(count, profile.used.end() as u128 * row as u128)?;
            while workspace.desks.len() < band.workers {
                let mut desk = Desk::default();
                desk.stage.reserve(staging::BYTES as u128)?;
                workspace.desks.push(Mutex::new(desk));
            }
            let pass = Pass { product: self, a, profile: &profile, band };
            match pass.band.origin {
                Origin::Direct | Origin::Private => pass.run_apart(workspace),
                Origin::Shared => pass.run_together(workspace),
            }
        }
        Ok(())
    }
}

/// The work on one band of C. The workspace is reserved for it.
struct Pass<'a, S: 'static> {
    product: &'a Product<'a, S>,
    a: &'a dyn Chunked<S>,
    profile: &'a Profile<'a>,
    band: Band<S>,
}

impl<S: Element> Pass<'_, S> {
    /// Every pair of a panel and a chunk is a task, and no thread waits for another.
    fn run_apart(&self, Workspace { team, buffers, desks }: &mut Workspace) {
        let Self { band, profile, .. } = self;
        let count = band.columns.len().div_ceil(band.panel) * profile.chunks;
        let packs = band.origin == Origin::Private;
        // A thief fetches the chunks, and their rows of C, from another core's cache. It also packs a
        // panel anew. Both must take less time than the tasks that it gains.
        let lines = (band.panel * band.strip.element).div_ceil(LINE);
        let theft = THEFT / lines + if packs { 2 * profile.used.len() } else { 0 };
        let least_theft = profile.chunks * theft / profile.work().max(1);
        team.run(band.workers, count, least_theft, &|tasks| {
            let buffer = packs.then(|| &buffers[tasks.worker]);
            let (desk, mut packed) = (&mut *lock(&desks[tasks.worker]), None);
            self.product.watch(|| {
                tasks.fold(true, |finite, task| {
                    let left = band.columns.start + task / profile.chunks * band.panel;
                    if let Some(buffer) = buffer
                        && packed.replace(left) != Some(left)
                    {
                        // SAFETY: the buffer is this worker's alone.
                        unsafe { self.pack(left, profile.used.clone(), buffer) };
                    }
                    // SAFETY: each task is dealt once, and any buffer holds this panel.
                    finite & unsafe { self.multiply(left, task % profile.chunks, buffer, desk) }
                })
            });
        });
    }

    /// All threads pack a panel, and then all multiply by it.
    fn run_together(&self, Workspace { team, buffers, desks }: &mut Workspace) {
        let (Self { band, profile, .. }, buffer) = (self, &buffers[0]);
        for left in band.columns.clone().step_by(band.panel) {
            team.run(band.workers, profile.used.len().div_ceil(PACKING_TASK), 1, &|tasks| {
                for first in tasks.map(|task| task * PACKING_TASK) {
                    // SAFETY: each row of the buffer is in one task.
                    unsafe {
                        self.pack(left, profile.used.part(first..first + PACKING_TASK), buffer)
                    };
                }
            });
            team.run(band.workers, profile.chunks, 1, &|tasks| {
                let desk = &mut *lock(&desks[tasks.worker]);
                self.product.watch(|| {
                    tasks.fold(true, |finite, chunk| {
                        // SAFETY: each chunk is dealt once, and the buffer holds this panel.
                        finite & unsafe { self.multiply(left, chunk, Some(buffer), desk) }
                    })
                });
            });
        }
    }

    fn panel(&self, buffer: &Buffer) -> Dense {
        let strip = self.band.strip;
        let strides = [(strip.columns * strip.element) as isize, strip.element as isize];
        Dense { start: buffer.start(), strides }
    }

    /// Packs `rows` of the panel that starts at the column `left`.
    ///
    /// # Safety
    ///
    /// `rows` are used ones, and no other thread touches them in `buffer`.
    unsafe fn pack(&self, left: usize, rows: Rows, buffer: &Buffer) {
        let (from, to) = (self.product.b.skip(left), self.panel(buffer));
        let (height, width) = (self.product.shape.1, self.band.strip.columns);
        let columns = width.min(self.band.columns.end - left);
        // SAFETY: the strip is for the machine's level and B's type, and B fits A's shape.
        unsafe { (self.band.strip.pack)(&Transfer { from, height, rows, columns, to, width }) };
    }

    /// Multiplies a chunk of A by the panel that starts at the column `left`, and returns whether
    /// the results are finite.
    ///
    /// # Safety
    ///
    /// No other thread has the same chunk and panel. `buffer` holds the whole panel, and is absent
    /// only if the band's origin is direct. A fence follows.
    unsafe fn multiply(
        &self,
        left: usize,
        chunk: usize,
        buffer: Option<&Buffer>,
        Desk { scratch, stage }: &mut Desk,
    ) -> bool {
        let Self { product, band, .. } = self;
        let strip = band.strip;
        let target =
            &Target { c: product.target.c.skip(left), stream: band.stream, ..product.target };
        let operands = &Operands {
            b: buffer.map_or(product.b.skip(left), |buffer| self.panel(buffer)),
            c: target.c,
            columns: band.panel.min(band.columns.end - left),
            alpha: target.alpha,
            store: if band.stream { Store::Streaming } else { Store::Plain },
            access: band.access,
        };
        let stage = Stage { start: stage.start(), strip, operands, target };
        let mut finite = true;
        let valid = self.a.runs(chunk, scratch, &mut |run| {
            // SAFETY: the strip is of the machine's level, and B and C fit A's shape. The schedule reads
            // B directly, and calls a band plain, only where the kernels can. The stage is this worker's.
            finite &= unsafe {
                match band.plain && run.segments == 1 {
                    true => strip.kernel(run.shape, band.access)(
                        &mut { run.start },
                        run.windows,
                        operands,
                    ),
                    false => stage.multiply(run),
                }
            };
        });
        if !valid {
            product.outcome.bad_column.store(true, Relaxed);
        }
        finite
    }
}
