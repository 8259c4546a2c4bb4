//! How one product is cut up: which strips, whether B is packed, and how many threads.
//!
//! Nothing decided here changes the order of any sum, except through N alone.

use std::ops::Range;

use spblock_core::Element;

use crate::caches::{CACHES, LINE, Misses};
use crate::packed::{LOOKAHEAD, ROW_WORK, Shape};
use crate::panel::Rows;
use crate::product::Product;
use crate::source::Access;
use crate::strips::Strip;

/// What it costs to copy a cache line of B to a panel, in misses. That doubles for a part of a row,
/// since the processor also fetches the lines beside it.
const PACKING: f64 = 4.0;
/// How much longer a vector takes to load if it straddles two lines.
const STRADDLING: f64 = 1.7;
/// Cycles that a step of a kernel takes besides its loads, in each pass over A.
const PASS: f64 = 1.5;
/// Cycles lost on a row of C for each further pass that writes a part of it.
const SPLIT_ROW: f64 = 100.0;
/// The least multiply-adds of vectors that are worth a thread: a few microseconds.
const THREAD_WORK: usize = 5_000;
/// The same for a caller outside the rayon pool, whose threads may have to be woken.
const WAKING_WORK: usize = 40_000;

/// What the schedule knows of A.
pub(crate) struct Profile<'a> {
    pub shape: (usize, usize),
    pub chunks: usize,
    /// The stored values, with any padding.
    pub values: usize,
    /// How often a row of B is loaded.
    pub loads: usize,
    /// Of the shapes whose rows share columns. Quads count as single rows.
    pub tallest: Shape,
    /// The rows of B that may be read.
    pub used: Rows<'a>,
    pub misses: Misses,
    /// Whether rows of C are written far out of order.
    pub scattered: bool,
}

impl Profile<'_> {
    /// The cost of one column of C, in multiply-adds.
    pub fn work(&self) -> usize {
        self.values + ROW_WORK * self.shape.0
    }
}

/// Where the kernels read B.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    /// In the caller's array.
    Direct,
    /// In a panel that each thread packs for itself, and so has in its own cache.
    Private,
    /// In one panel that the threads pack together.
    Shared,
}

/// Columns of C that are all treated alike.
pub(crate) struct Band<S: 'static> {
    pub columns: Range<usize>,
    pub strip: &'static Strip<S>,
    /// The columns that one pass over A covers: one strip if B is packed, and otherwise all.
    pub panel: usize,
    pub origin: Origin,
    pub workers: usize,
    /// Whether C is stored past the caches.
    pub stream: bool,
    /// Whether the kernels may write to C themselves: it holds the type that they read in contiguous
    /// rows that the strip covers, β is 0, and whatever is streamed fills whole cache lines.
    pub plain: bool,
    pub access: Access,
}

/// The threads for `work` multiply-adds on each of so many `vectors`. A small product does not
/// look at the pool, which would start its threads.
pub(crate) fn workers(work: usize, vectors: usize) -> usize {
    let each = if rayon::current_thread_index().is_some() { THREAD_WORK } else { WAKING_WORK };
    match work.saturating_mul(vectors) / each {
        0 | 1 => 1,
        most => most.min(rayon::current_num_threads()),
    }
}

/// Whether to store C past the caches, which spares reading it and leaves them to B. A C of up to
/// `least` bytes is not.
fn streams<S: Element>(product: &Product<S>, least: usize) -> bool {
    let element = product.kernels.element;
    let large = product.shape.0.saturating_mul(product.n * element) > least;
    large && product.target.beta.is_zero() && product.target.c.is_contiguous(element)
}

pub(crate) struct Schedule<'a, S: 'static> {
    a: &'a Profile<'a>,
    product: &'a Product<'a, S>,
}

impl<'a, S: Element> Schedule<'a, S> {
    pub fn new(a: &'a Profile<'a>, product: &'a Product<'a, S>) -> Self {
        Self { a, product }
    }

    /// The bands, from left to right.
    pub fn bands(self) -> impl Iterator<Item = Band<S>> {
        let mut left = 0;
        std::iter::from_fn(move || {
            let (columns, strip) = (left < self.product.n).then(|| self.cut(left))?;
            left += columns;
            Some(self.band(left - columns..left, strip))
        })
    }

    /// The width of the band that starts at `left`, and its strip. A band is a whole number of
    /// strips, or one that covers it.
    fn cut(&self, left: usize) -> (usize, &'static Strip<S>) {
        let (n, kernels) = (self.product.n, self.product.kernels);
        if let Some(strip) = kernels.narrow(n, self.a.tallest) {
            return (n, strip);
        }
        let (rest, wide) = (n - left, |vectors| kernels.wide(vectors, self.a.tallest));
        let covering = wide(rest.div_ceil(kernels.lanes).next_power_of_two().clamp(2, 8));
        // A narrower panel keeps more rows in the cache, which can be worth more passes over A.
        let (mut strip, mut least) =
            (covering, self.direct(rest, covering).min(self.packed(rest, covering)));
        for narrower in
            [4, 2].map(wide).into_iter().filter(|strip| strip.columns < covering.columns)
        {
            let cycles = self.packed(rest, narrower);
            if cycles < least {
                (strip, least) = (narrower, cycles);
            }
        }
        if rest <= strip.columns || rest.is_multiple_of(strip.columns) {
            return (rest, strip);
        }
        // What is left over must be enough for the narrowest strip.
        let most = rest - kernels.lanes;
        (if most < strip.columns { most } else { most - most % strip.columns }, strip)
    }

    fn band(&self, columns: Range<usize>, strip: &'static Strip<S>) -> Band<S> {
        let (&Product { kernels, b, target, .. }, count) = (self.product, columns.len());
        let workers = self.workers(count);
        // Whether the kernels can work on rows of the type that B and C hold.
        let fits = strip.element == kernels.element && count >= strip.least;
        let origin = if self.packed(count, strip) < self.direct(count, strip) {
            Origin::Private
        } else if fits && b.is_contiguous(kernels.element) {
            Origin::Direct
        } else if count >= workers * strip.columns {
            Origin::Private
        } else {
            Origin::Shared
        };
        let panel = if origin == Origin::Direct { count } else { strip.columns };

        let aligned = target.c.skip(columns.start).is_aligned()
            && count.is_multiple_of(strip.columns)
            && (strip.columns * kernels.element).is_multiple_of(LINE);
        // Rows that come in order are fetched before they are written, and are best left in the caches.
        // Scattered ones are not, and a core that fetches their neighbours takes them from another.
        let leisurely = aligned && self.a.values >= 2 * workers * self.a.shape.0;
        let cached = match (CACHES.slow_shared, self.a.scattered) {
            (true, true) => CACHES.private / 4,
            (true, false) => workers * CACHES.private,
            (false, _) if leisurely => workers * CACHES.private * 3 / 8,
            (false, _) => CACHES.shared / 4,
        };
        let stream = (aligned || count.min(panel) * kernels.element >= 4 * LINE)
            && streams(self.product, cached);
        let contiguous = target.c.is_contiguous(kernels.element);
        let plain = fits && contiguous && target.beta.is_zero() && (aligned || !stream);

        let access = self.access(strip, count.min(panel), origin);
        Band { columns, strip, panel, origin, workers, stream, plain, access }
    }

    /// For a pass over so many `columns`. A prefetch takes a load's turn, so none is made idly.
    fn access(&self, strip: &Strip<S>, columns: usize, origin: Origin) -> Access {
        let (rows, bytes) = (self.a.used.len(), columns * strip.element);
        let far = rows.saturating_mul(bytes) > CACHES.shared / 2;
        let near =
            rows <= CACHES.capacity(bytes) && self.a.values <= CACHES.capacity(size_of::<S>());
        // A narrow kernel has so many loads under way that only memory holds it up.
        let wanted = if strip.narrow { far } else { !near || !CACHES.slow_shared };
        let ahead = (96 * LINE / (strip.columns * strip.element)).min(LOOKAHEAD);
        let stride = match origin {
            Origin::Direct => self.product.b.strides[0],
            Origin::Private | Origin::Shared => (strip.columns * strip.element) as isize,
        };
        Access {
            turns: origin == Origin::Direct && self.turns(columns, strip),
            is_compact: u32::try_from(stride as i128 * self.a.used.end() as i128).is_ok(),
            ahead: if wanted { ahead } else { 0 },
            whole: far || !CACHES.slow_shared,
        }
    }

    /// Whether so many `columns` of B, read where it lies, are better read in turned strips.
    fn turns(&self, columns: usize, strip: &Strip<S>) -> bool {
        let b = self.product.b;
        strip.turned[self.a.tallest as usize].is_some()
            && columns.is_multiple_of(strip.columns)
            && b.strides[0].cast_unsigned().is_multiple_of(LINE)
            && !b.is_aligned()
    }

    fn workers(&self, columns: usize) -> usize {
        workers(self.a.work(), columns.div_ceil(self.product.kernels.lanes))
    }

    /// Cycles to load so many `columns` of B where it lies.
    fn direct(&self, columns: usize, strip: &Strip<S>) -> f64 {
        let Product { kernels, b, .. } = *self.product;
        let (bytes, passes) = (columns * kernels.element, columns.div_ceil(strip.columns));
        // A row takes up its whole stride in the cache, where that leaves some sets unused.
        let room = bytes.max(1 << b.strides[0].trailing_zeros().min(12));
        let at_most = (1.0 - CACHES.capacity(room) as f64 / self.a.used.len() as f64).max(0.0);
        let misses = if room > 8 * LINE {
            self.a.misses.at(room).max(at_most / 2.0)
        } else {
            self.a.misses.at(room)
        };
        let straddles = !b.is_aligned() && bytes >= LINE && !self.turns(columns, strip);
        let load = kernels.load() * if straddles { STRADDLING } else { 1.0 };
        let lines = bytes.div_ceil(LINE) as f64;
        self.a.loads as f64 * (lines * (load + misses * CACHES.miss()) + PASS * passes as f64)
    }

    /// Cycles to copy so many `columns` of B to private panels, and to load them from there.
    fn packed(&self, columns: usize, strip: &Strip<S>) -> f64 {
        let (bytes, passes) = (strip.columns * strip.element, columns.div_ceil(strip.columns));
        if bytes < LINE || self.a.used.end().saturating_mul(bytes) > CACHES.shared {
            return f64::INFINITY;
        }
        let lines = (columns * strip.element).div_ceil(LINE) as f64;
        let copied = self.workers(columns).div_ceil(passes) * self.a.used.len();
        let packing = if strip.columns < self.product.n { 2.0 * PACKING } else { PACKING };
        let misses = self.a.misses.at(bytes) * CACHES.miss();
        self.a.loads as f64
            * (lines * (self.product.kernels.load() + misses) + PASS * passes as f64)
            + copied as f64 * lines * packing * CACHES.miss()
            + (self.a.shape.0 * (passes - 1)) as f64 * SPLIT_ROW
    }
}
