//! Sharing numbered tasks among the threads of the current rayon pool.
//!
//! Each worker starts on a range of its own, the same in every product, so that its part of C is
//! still in its cache. One that runs out takes the far half of another's.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// How long a thread that has no tasks left stays awake for the others.
const SPIN: Duration = Duration::from_micros(100);

/// A worker takes at one go this fraction of the tasks that it has left.
const BATCHES: usize = 4;

/// A flag, if any, by which another thread can stop a product.
pub type Stop = Option<Arc<AtomicBool>>;

thread_local! {
    static STOP: RefCell<Stop> = const { RefCell::new(None) };
}

/// Calls `product`. Once `stop` is set, the teams that it runs unwind, with no message, instead of
/// taking another task.
pub fn stoppable<R>(stop: Stop, product: impl FnOnce() -> R) -> R {
    /// A thread of a pool may take up another product while it waits within one.
    struct Outer(Stop);
    impl Drop for Outer {
        fn drop(&mut self) {
            STOP.set(self.0.take());
        }
    }
    let _outer = Outer(STOP.replace(stop));
    product()
}

/// Aligned so that two workers never write to one cache line.
#[derive(Default)]
#[repr(align(128))]
struct Seat {
    taken: AtomicBool,
    done: AtomicBool,
    tasks: Mutex<Range<usize>>,
}

#[derive(Default)]
pub(crate) struct Team {
    seats: Vec<Seat>,
}

/// One worker's tasks, which come in runs of consecutive numbers.
pub(crate) struct Tasks<'a> {
    /// Below the number of workers, and different for each.
    pub worker: usize,
    seats: &'a [Seat],
    least_theft: usize,
    stop: Option<&'a AtomicBool>,
    /// Taken from the seat, and so safe from theft.
    batch: Range<usize>,
}

impl Team {
    /// Calls `work` once for each of `workers`, and deals them `0..count`. A worker takes no fewer
    /// than `least_theft` tasks from another.
    pub fn run(
        &mut self,
        workers: usize,
        count: usize,
        least_theft: usize,
        work: &(dyn Fn(Tasks) + Sync),
    ) {
        if self.seats.len() < workers {
            self.seats.resize_with(workers, Seat::default);
        }
        let start = |worker: usize| (count as u128 * worker as u128 / workers as u128) as usize;
        for (worker, seat) in self.seats[..workers].iter_mut().enumerate() {
            let tasks = Mutex::new(start(worker)..start(worker + 1));
            *seat = Seat { tasks, ..Seat::default() };
        }
        let stop = STOP.try_with(|stop| stop.borrow().clone()).ok().flatten();
        let (seats, stop) = (&self.seats[..workers], stop.as_deref());
        call_on_threads(workers, &|| {
            let usual = rayon::current_thread_index().unwrap_or(0);
            let mut choices = (0..workers).map(|step| (usual + step) % workers);
            let worker = choices.find(|&worker| !seats[worker].taken.swap(true, Relaxed));
            let worker = worker.expect("there is a seat for each call");
            work(Tasks { worker, seats, least_theft: least_theft.max(1), stop, batch: 0..0 });
            seats[worker].done.store(true, Relaxed);
            // The others are on their last tasks. Back in the pool, this thread would fall asleep,
            // and take longer to wake for the next product than a small one takes.
            linger(|| {
                seats.iter().any(|seat| seat.taken.load(Relaxed) && !seat.done.load(Relaxed))
            });
        });
    }
}

/// Makes so many `calls` at once. A caller outside the pool makes one itself, and so works while the
/// pool's threads wake.
fn call_on_threads(calls: usize, call: &(dyn Fn() + Sync)) {
    if calls == 1 || rayon::current_thread_index().is_some() {
        return fork(calls, call);
    }
    let done = AtomicBool::new(false);
    rayon::in_place_scope(|scope| {
        scope.spawn(|_| {
            fork(calls - 1, call);
            done.store(true, Relaxed);
        });
        call();
        // The end of the scope would sleep until they are done.
        linger(|| !done.load(Relaxed));
    });
}

/// Spins while `busy`, for no longer than [`SPIN`].
fn linger(busy: impl Fn() -> bool) {
    let mut start = None;
    while busy() && start.get_or_insert_with(Instant::now).elapsed() < SPIN {
        std::hint::spin_loop();
    }
}

fn fork(calls: usize, call: &(dyn Fn() + Sync)) {
    if calls == 1 {
        call();
    } else {
        rayon::join(|| fork(calls / 2, call), || fork(calls - calls / 2, call));
    }
}

impl Tasks<'_> {
    /// Takes a part of the worker's own tasks. One at a time would be dear, since a lock waits for
    /// all stores that are under way.
    fn claim(&self) -> Range<usize> {
        let mut own = lock(&self.seats[self.worker].tasks);
        let batch = own.start..own.start + own.len().div_ceil(BATCHES);
        own.start = batch.end;
        batch
    }

    fn steal(&self) -> Option<Range<usize>> {
        (1..self.seats.len()).find_map(|step| {
            let mut tasks = lock(&self.seats[(self.worker + step) % self.seats.len()].tasks);
            let (half, end) = (tasks.len() / 2, tasks.end);
            (half >= self.least_theft).then(|| {
                tasks.end -= half;
                tasks.end..end
            })
        })
    }
}

impl Iterator for Tasks<'_> {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        if self.stop.is_some_and(|stop| stop.load(Relaxed)) {
            std::panic::resume_unwind(Box::new(()));
        }
        if self.batch.is_empty() {
            self.batch = self.claim();
        }
        while self.batch.is_empty() {
            let stolen = self.steal()?;
            *lock(&self.seats[self.worker].tasks) = stolen;
            self.batch = self.claim();
        }
        self.batch.next()
    }
}

/// No lock of the back end guards anything that a panic could leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_team_that_is_stopped_takes_no_further_task() {
        let (stop, dealt) = (Arc::new(AtomicBool::new(false)), Mutex::new(0));
        let run = || {
            Team::default().run(1, 10, 1, &|tasks| {
                tasks.for_each(|task| {
                    *lock(&dealt) += 1;
                    stop.store(task >= 2, Relaxed);
                });
            });
        };
        assert!(std::panic::catch_unwind(|| stoppable(Some(stop.clone()), run)).is_err());
        assert_eq!(*lock(&dealt), 3);
        run();
        assert_eq!(*lock(&dealt), 13);
    }

    #[test]
    fn every_task_is_dealt_once() {
        let mut team = Team::default();
        for (workers, count, least_theft) in [(1, 5, 1), (7, 3, 1), (4, 1000, 1), (3, 1000, 100)] {
            let dealt = Mutex::new(Vec::new());
            team.run(workers, count, least_theft, &|tasks| {
                tasks.for_each(|task| lock(&dealt).push(task));
            });
            let mut dealt = dealt.into_inner().unwrap();
            dealt.sort_unstable();
            assert!(dealt.into_iter().eq(0..count));
        }
    }
}
