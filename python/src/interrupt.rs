//! Stopping a long search or product with Ctrl-C.
//!
//! Python handles signals only on its main thread, so the work runs on another while the caller
//! watches. A search reports its progress often, a product looks at a flag before each of its tasks,
//! and once told to stop they unwind from there.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use pyo3::prelude::*;
use spblock::blocking::Blocking;
use spblock_cpu::Stop;

use crate::threads::Threads;

/// How often the caller looks for a signal.
const PERIOD: Duration = Duration::from_millis(20);
/// From so many multiply-adds on, which take tens of milliseconds at least, a product is watched.
const LONG: usize = 1 << 31;

/// Calls `product`, which has so many multiply-adds, without the GIL. It is given the flag for
/// [`Threads::multiply`].
pub fn product<R: Send>(
    py: Python,
    work: usize,
    product: impl FnOnce(Stop) -> R + Send,
) -> PyResult<R> {
    if work < LONG {
        return Ok(py.detach(|| product(None)));
    }
    let interrupt = Interrupt::default();
    interrupt.beside(py, || product(Some(interrupt.0.clone())))
}

/// Stops the searches of the blockings that it watches. It serves one search at a time.
#[derive(Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn watch(&self, blocking: Blocking) -> Blocking {
        let stop = self.0.clone();
        let hook = move |_| {
            if stop.load(Relaxed) {
                // Unlike `panic!`, this prints nothing.
                resume_unwind(Box::new(()));
            }
        };
        spblock_core::blocking::progress::with_progress(blocking, Arc::new(hook))
    }

    /// Does `work` without the GIL. If a signal handler raises, stops it and raises the same.
    pub fn run<R: Send>(
        &self,
        py: Python,
        torch: Option<usize>,
        work: impl FnOnce() -> PyResult<R> + Send,
    ) -> PyResult<R> {
        let threads = Threads::choose(py, torch, usize::MAX);
        self.beside(py, || threads.run(work))?
    }

    /// Does `work` on a new thread, or unwatched on this one if none can be started.
    fn beside<R: Send>(&self, py: Python, work: impl FnOnce() -> R + Send) -> PyResult<R> {
        let work = Mutex::new(Some(work));
        let take = || work.lock().unwrap_or_else(PoisonError::into_inner).take();
        let run = || take().expect("only one thread does the work")();
        py.detach(|| {
            std::thread::scope(|scope| {
                let (running, ended) = mpsc::channel::<()>();
                let worker = std::thread::Builder::new().spawn_scoped(scope, || {
                    let _running = running;
                    run()
                });
                let Ok(worker) = worker else { return Ok(run()) };
                let mut signal = Ok(());
                while signal.is_ok()
                    && ended.recv_timeout(PERIOD) == Err(mpsc::RecvTimeoutError::Timeout)
                {
                    signal = Python::attach(|py| py.check_signals());
                }
                self.0.store(signal.is_err(), Relaxed);
                let outcome = worker.join();
                self.0.store(false, Relaxed);
                signal?;
                Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
            })
        })
    }
}
