//! Telling a caller how far a search has come.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::Blocking;

/// A caller's hook, if there is one.
#[derive(Clone, Default)]
pub struct Progress(Option<Arc<dyn Fn(f64) + Send + Sync>>);

/// Has `hook` called now and then with the fraction done, which ends at 1. It may be called from
/// any thread of the pool.
pub fn with_progress(blocking: Blocking, hook: Arc<dyn Fn(f64) + Send + Sync>) -> Blocking {
    Blocking { progress: Progress(Some(hook)), ..blocking }
}

impl Progress {
    pub(super) fn report(&self, fraction: f64) {
        if let Some(hook) = &self.0 {
            hook(fraction);
        }
    }
}

/// The progress of one step of a search, whose parts run on several threads.
pub(super) struct Tally<'a> {
    progress: &'a Progress,
    done: Mutex<f64>,
}

impl<'a> Tally<'a> {
    pub(super) fn new(progress: &'a Progress, done: f64) -> Self {
        Self { progress, done: Mutex::new(done) }
    }

    /// What a part that is a `share` of the whole search reports its own fraction to.
    pub(super) fn part(&self, share: f64) -> impl Fn(f64) + Sync {
        let reported = Mutex::new(0.0);
        move |fraction| {
            // A lock is poisoned once the hook has unwound, and the search is then ending.
            if let (Ok(mut done), Ok(mut reported)) = (self.done.lock(), reported.lock()) {
                *done += share * (fraction - std::mem::replace(&mut *reported, fraction));
                self.progress.report(done.min(1.0));
            }
        }
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "reported" } else { "unreported" })
    }
}
