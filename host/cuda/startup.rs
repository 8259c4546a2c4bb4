//! What a process spends once on a GPU, whatever it goes on to multiply.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// The times so far, over all threads and devices.
#[derive(Clone, Copy, Debug)]
pub struct Startup {
    /// For loading the driver and starting a device, or for finding that there is none.
    pub device: Duration,
    /// For compiling kernels: the driver's JIT, and in a live build rustc too.
    pub kernels: Duration,
}

static SPENT: Mutex<Startup> =
    Mutex::new(Startup { device: Duration::ZERO, kernels: Duration::ZERO });

impl Startup {
    /// What this process has spent until now.
    pub fn so_far() -> Self {
        *SPENT.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does `work`, and adds its time to the field that `account` picks.
    pub(crate) fn charge<R>(
        account: fn(&mut Self) -> &mut Duration,
        work: impl FnOnce() -> R,
    ) -> R {
        let (start, result) = (Instant::now(), work());
        *account(&mut SPENT.lock().unwrap_or_else(PoisonError::into_inner)) += start.elapsed();
        result
    }
}
