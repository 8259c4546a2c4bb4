//! The threads that the process keeps for us, and how many there should be.
//!
//! Rayon's global pool serves as long as it can, since the calling thread works beside it. It
//! cannot change its size, and a forked child has none of its threads: then a pool of our own does.

use std::num::NonZero;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};

use pyo3::prelude::*;
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::float_mode::Standard;
use crate::threads::Parallel;

/// By this symbol threadpoolctl tells the module from others of its name.
#[unsafe(no_mangle)]
pub static SPBLOCK_EXTENSION: u8 = 1;

pub struct Pools {
    /// The count that was set.
    count: Option<usize>,
    /// The count that the environment gives, once it has been read.
    default: Option<usize>,
    pub forked: bool,
    pub openmp: Option<Parallel>,
    /// The size of the global pool, once it has started.
    global: Option<usize>,
    own: Option<Arc<ThreadPool>>,
}

/// Locked only with the GIL, which `os.fork` holds: so no child finds it locked.
pub fn pools(_: Python) -> MutexGuard<'static, Pools> {
    static POOLS: Mutex<Pools> = Mutex::new(Pools {
        count: None,
        default: None,
        forked: false,
        openmp: None,
        global: None,
        own: None,
    });
    POOLS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pools {
    pub fn count(&mut self) -> usize {
        self.count.unwrap_or_else(|| self.default())
    }

    fn default(&mut self) -> usize {
        // OpenMP's variable may list a count for each level of nesting.
        let named = |name| std::env::var(name).ok()?.split(',').next()?.trim().parse().ok();
        *self.default.get_or_insert_with(|| {
            let asked = named("RAYON_NUM_THREADS").or_else(|| named("OMP_NUM_THREADS"));
            asked.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get)
        })
    }

    /// Whether the global pool has so many threads. It is started with the default number.
    pub fn global_has(&mut self, count: usize) -> bool {
        if self.global.is_none() && !self.forked && count == self.default() {
            self.global = start_global(count);
        }
        !self.forked && self.global == Some(count)
    }

    /// Our own pool, with so many threads. `None` if they cannot be started now.
    pub fn own(&mut self, count: usize) -> Option<Arc<ThreadPool>> {
        if self.own.as_ref().is_none_or(|pool| pool.current_num_threads() != count) {
            let builder = ThreadPoolBuilder::new().num_threads(count).spawn_handler(|worker| {
                std::thread::Builder::new().spawn(|| work(worker)).map(drop)
            });
            self.own = builder.build().ok().map(Arc::new);
        }
        self.own.clone()
    }
}

/// Rayon tries only once to start its global pool, so it is asked only when the threads are there.
fn start_global(count: usize) -> Option<usize> {
    let start = |_| {
        let (post, appointment) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || appointment.recv().map(work).ok());
        thread.ok().map(|_| post)
    };
    let posts: Vec<_> = (0..count).map(start).collect::<Option<_>>()?;
    let builder = ThreadPoolBuilder::new().num_threads(count).spawn_handler(|worker| {
        posts[worker.index()].send(worker).map_err(|_| std::io::ErrorKind::BrokenPipe.into())
    });
    builder.build_global().ok().map(|()| count)
}

/// Serves a pool until it ends.
pub fn work(worker: ThreadBuilder) {
    let _mode = Standard::enter();
    worker.run();
}

#[pyfunction]
pub fn get_num_threads(py: Python) -> usize {
    pools(py).count()
}

/// 0 stands for the default, which is then read anew.
#[pyfunction]
pub fn set_num_threads(py: Python, count: usize) {
    let mut pools = pools(py);
    pools.count = (count > 0).then_some(count);
    pools.default.take_if(|_| count == 0);
}

#[pyfunction]
pub fn after_fork(py: Python) {
    let mut pools = pools(py);
    (pools.forked, pools.default) = (true, None);
    // Dropping it would take locks that the parent's threads may have held.
    std::mem::forget(pools.own.take());
}
