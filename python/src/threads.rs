//! Which threads do the work of a call.
//!
//! The `pools` do it for NumPy's arrays. Between torch's operators they are no good, because torch's
//! OpenMP threads spin on every core for milliseconds after each one. So those very threads are lent
//! to a pool that lasts one call.

use std::ffi::{c_uint, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::prelude::*;
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};
use spblock_cpu::Stop;

use crate::float_mode::Standard;
use crate::pools::{self, pools};

/// The multiply-adds that repay the calling in of one more thread.
const THREAD_WORK: usize = 1 << 19;
/// With fewer, a product with no plan does not look at the current pool.
const LONE_WORK: usize = 1 << 15;

/// `GOMP_parallel`, which the OpenMP runtimes of GCC, LLVM and Intel all have: it calls a function
/// with one argument on each of so many threads, the caller's included. The last number is flags.
pub type Parallel = unsafe extern "C" fn(extern "C" fn(*mut c_void), *mut c_void, c_uint, c_uint);

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

pub enum Threads {
    Global,
    Own(Arc<ThreadPool>),
    Caller,
    /// `workers` of the `team` threads of an OpenMP runtime. A smaller team would end the others.
    OpenMp {
        parallel: Parallel,
        team: usize,
        workers: usize,
    },
}

impl Threads {
    /// The threads for so many multiply-adds. `torch` is torch's thread count, for its operators.
    /// If threads cannot be started now, the caller does the work, and the next call tries again.
    pub fn choose(py: Python, torch: Option<usize>, work: usize) -> Self {
        let mut pools = pools(py);
        let (count, useful) = (torch.unwrap_or_else(|| pools.count()), work / THREAD_WORK);
        match (torch, pools.openmp) {
            (None, _) if pools.global_has(count) => Self::Global,
            _ if count == 1 || useful < 2 => Self::Caller,
            // OpenMP's threads do not survive a fork either.
            (Some(team), Some(parallel)) if !pools.forked => {
                Self::OpenMp { parallel, team, workers: team.min(useful) }
            }
            _ => pools.own(count).map_or(Self::Caller, Self::Own),
        }
    }

    /// The same for a product with no plan, of which a small one starts and borrows no thread.
    pub fn for_unplanned(py: Python, torch: Option<usize>, work: usize) -> Self {
        if work < LONE_WORK { Self::Global } else { Self::choose(py, torch, work) }
    }

    /// Calls `work` with these threads as the current rayon pool.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        let (_mode, mut outcome) = (Standard::enter(), None);
        match *self {
            Self::Global => return work(),
            Self::Own(ref pool) => return pool.install(work),
            Self::Caller | Self::OpenMp { .. } => {
                self.lend(Box::new(|| outcome = Some(catch_unwind(AssertUnwindSafe(work)))));
            }
        }
        outcome.expect("the job has run").unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// The same for a product, which unwinds if `stop` is set.
    pub fn multiply<R: Send>(&self, stop: Stop, product: impl FnOnce() -> R + Send) -> R {
        self.run(|| spblock_cpu::stoppable(stop, product))
    }

    /// Makes a pool of threads that exist already, for as long as `job` takes.
    fn lend(&self, job: Job) {
        let count = if let Self::OpenMp { workers, .. } = *self { workers } else { 1 };
        let mut vacant = Vec::with_capacity(count);
        let builder = ThreadPoolBuilder::new().num_threads(count).spawn_handler(|worker| {
            vacant.push(worker);
            Ok(())
        });
        let pool = builder.build().expect("no thread is started, so nothing can fail");
        // SAFETY: this thread serves as a worker below, or waits for the team that does. A worker
        // returns only when its pool has ended, which is after the job: so its borrows outlive it.
        pool.spawn(unsafe { std::mem::transmute::<Job<'_>, Job<'static>>(job) });
        drop(pool);
        let vacant = Mutex::new(vacant);
        let argument = (&raw const vacant).cast_mut().cast();
        match *self {
            // SAFETY: `use_openmp` was given this function, and it returns after all its calls.
            Self::OpenMp { parallel, team, .. } => unsafe {
                parallel(serve, argument, team as c_uint, 0);
            },
            _ => serve(argument),
        }
    }
}

/// Takes the place of one worker, if any is still vacant. The pool does without those that stay so.
extern "C" fn serve(vacant: *mut c_void) {
    // SAFETY: `lend` passes this type, and keeps it until every call has returned.
    let vacant = unsafe { &*vacant.cast::<Mutex<Vec<ThreadBuilder>>>() };
    let worker = vacant.lock().unwrap_or_else(PoisonError::into_inner).pop();
    worker.into_iter().for_each(pools::work);
}

/// Has torch's operators run on the OpenMP runtime whose `GOMP_parallel` is at `address`.
///
/// # Safety
/// That function is there, and stays loaded.
#[pyfunction]
pub unsafe fn use_openmp(py: Python, address: usize) {
    // SAFETY: the caller vouches for the function, and 0 becomes `None`.
    pools(py).openmp = unsafe { std::mem::transmute::<usize, Option<Parallel>>(address) };
}
