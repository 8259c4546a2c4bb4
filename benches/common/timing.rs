//! Timing contestants against each other on a machine whose speed drifts.

use std::process::{Command, Output};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// Long enough for the last contestant's spinning threads to fall asleep.
pub const PAUSE: Duration = Duration::from_millis(3);
/// How long a contestant keeps the machine, so that caches and threads are warm.
const BURST: Duration = Duration::from_millis(4);
/// A contestant that has had this long gets no further turn.
const BUDGET: Duration = Duration::from_millis(400);

/// The seconds that `job` takes.
pub fn seconds<R>(job: impl FnOnce() -> R) -> f64 {
    let start = Instant::now();
    let result = job();
    let seconds = start.elapsed().as_secs_f64();
    drop(std::hint::black_box(result));
    seconds
}

/// The least seconds of `run(index)` for each index below `count`; see [`bursts`].
pub fn race(count: usize, rounds: usize, mut run: impl FnMut(usize)) -> Vec<f64> {
    bursts(count, rounds, |index| seconds(|| run(index))).iter().map(|times| times[0]).collect()
}

/// As [`race`], but the median burst, which a brief lull on a shared machine does not move. `run`
/// returns its own seconds.
pub fn race_by_median(count: usize, rounds: usize, run: impl FnMut(usize) -> f64) -> Vec<f64> {
    bursts(count, rounds, run).iter().map(|times| times[(times.len() - 1) / 2]).collect()
}

/// For each contestant, the least seconds of each of its bursts, ascending. They take turns for
/// `rounds`, each of which starts with another.
fn bursts(count: usize, rounds: usize, mut run: impl FnMut(usize) -> f64) -> Vec<Vec<f64>> {
    let (mut times, mut spent) = (vec![Vec::new(); count], vec![Duration::ZERO; count]);
    if super::is_smoke_test() {
        return (0..count).map(|index| vec![run(index)]).collect();
    }
    for round in 0..rounds {
        for index in (0..count).map(|turn| (round + turn) % count) {
            if spent[index] > BUDGET {
                continue;
            }
            std::thread::sleep(PAUSE);
            let (burst, mut least) = (Instant::now(), f64::INFINITY);
            for done in 1.. {
                least = least.min(run(index));
                if burst.elapsed() >= if done < 2 { BUDGET } else { BURST } {
                    break;
                }
            }
            times[index].push(least);
            spent[index] += burst.elapsed();
        }
    }
    times.iter_mut().for_each(|times| times.sort_by(f64::total_cmp));
    times
}

/// The processors that the benchmark was started on.
pub static PROCESSORS: LazyLock<Vec<usize>> = LazyLock::new(processors);

/// Makes this thread the first of rayon's pool, so that a product need not wake a thread to start
/// or to finish, and binds the pool's threads and OpenMP's to the same processors. Left to the
/// scheduler, two threads that were just woken may share one for many milliseconds.
///
/// # Safety
///
/// The process has no other thread yet.
pub unsafe fn take_processors() {
    let processors = &*PROCESSORS;
    if !processors.is_empty() && std::env::var_os("KMP_AFFINITY").is_none() {
        let list: Vec<String> = processors.iter().map(usize::to_string).collect();
        let setting = format!("norespect,granularity=fine,proclist=[{}],explicit", list.join(","));
        // SAFETY: no other thread can be reading the environment.
        unsafe { std::env::set_var("KMP_AFFINITY", setting) };
    }
    rayon::ThreadPoolBuilder::new().use_current_thread().build_global().unwrap();
    rayon::broadcast(|thread| {
        processors.iter().cycle().nth(thread.index()).map(|&one| bind(&[one]))
    });
}

/// Runs `command`, which would otherwise inherit this thread's one processor.
pub fn on_all_processors(command: &mut Command) -> Output {
    let run = || {
        bind(&PROCESSORS);
        command.output().unwrap()
    };
    std::thread::scope(|scope| scope.spawn(run).join().unwrap())
}

#[cfg(target_os = "linux")]
fn processors() -> Vec<usize> {
    // SAFETY: zeros are an empty set, its size is given rightly, and the indices are within it.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        libc::sched_getaffinity(0, size_of_val(&set), &mut set);
        (0..8 * size_of_val(&set)).filter(|&processor| libc::CPU_ISSET(processor, &set)).collect()
    }
}

#[cfg(target_os = "linux")]
fn bind(processors: &[usize]) {
    // SAFETY: as in `processors`, which gave the indices.
    unsafe {
        let mut set: libc::cpu_set_t = std::mem::zeroed();
        processors.iter().for_each(|&processor| libc::CPU_SET(processor, &mut set));
        libc::sched_setaffinity(0, size_of_val(&set), &set);
    }
}

#[cfg(not(target_os = "linux"))]
fn processors() -> Vec<usize> {
    Vec::new()
}

#[cfg(not(target_os = "linux"))]
fn bind(_: &[usize]) {}

/// The geometric mean, if there are any values.
pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let logarithms: Vec<f64> = values.into_iter().map(f64::ln).collect();
    let mean = logarithms.iter().sum::<f64>() / logarithms.len() as f64;
    (!logarithms.is_empty()).then(|| mean.exp())
}

/// Criterion with short runs, since a folder of matrices makes many cases.
pub fn criterion() -> criterion::Criterion {
    criterion::Criterion::default()
        .sample_size(10)
        .nresamples(10_000)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(500))
        .configure_from_args()
}
