//! Stopping a long search with Ctrl-C.
//!
//! Python handles signals only on its main thread, so the search runs on another while the caller
//! watches. A search reports its progress often, and once told to stop it unwinds from there.

use std::panic::resume_unwind;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use pyo3::prelude::*;
use spblock::blocking::Blocking;

use crate::threads::Threads;

/// How often the caller looks for a signal.
const PERIOD: Duration = Duration::from_millis(20);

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
        let threads = Threads::choose(py, torch, usize::MAX)?;
        py.detach(|| {
            std::thread::scope(|scope| {
                let (running, ended) = mpsc::channel::<()>();
                let worker = std::thread::Builder::new().spawn_scoped(scope, || {
                    let _running = running;
                    threads.run(work)
                })?;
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
                outcome.unwrap_or_else(|panic| resume_unwind(panic))
            })
        })
    }
}
