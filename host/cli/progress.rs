//! Progress on a terminal, for work that has taken long enough to be wondered about.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, LazyLock};
use std::thread::JoinHandle;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use spblock::blocking::Blocking;

/// Work that ends sooner shows nothing.
const PATIENCE: Duration = Duration::from_millis(700);
const REDRAW: Duration = Duration::from_millis(200);
const SPINNER: &str = "{spinner} {prefix} ({elapsed})";
const STEPS: &str = "{prefix} [{bar:24}] {pos}/{len} ({elapsed}) {wide_msg}";
const FRACTION: &str = "{prefix} [{bar:24}] {percent}% ({elapsed})";
const BYTES: &str = "{prefix} [{bar:24}] {bytes}/{total_bytes} ({eta} left)";
const UNCOUNTED_BYTES: &str = "{spinner} {prefix} {bytes} ({elapsed})";

static SCREEN: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// One line of progress, which is wiped when this is dropped.
pub struct Progress {
    bar: ProgressBar,
    painter: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    /// Shows a spinner while `work` runs.
    pub fn during<R>(label: &str, work: impl FnOnce() -> R) -> R {
        let _spinner = Self::new(label, SPINNER, 0);
        work()
    }

    /// Shows how far the searches get that `work` makes with the blocking that it is handed.
    pub fn blocking<R>(label: &str, blocking: Blocking, work: impl FnOnce(Blocking) -> R) -> R {
        let progress = Self::new(label, FRACTION, 1000);
        let bar = progress.bar.clone();
        let watch = move |done: f64| bar.set_position((done * 1000.0) as u64);
        work(spblock_core::blocking::progress::with_progress(blocking, Arc::new(watch)))
    }

    /// A bar of `total` steps.
    pub fn steps(label: &str, total: usize) -> Self {
        Self::new(label, STEPS, total as u64)
    }

    /// A bar of `total` bytes, or a count of them if the total is not known.
    pub fn bytes(label: &str, total: Option<u64>) -> Self {
        Self::new(label, if total.is_some() { BYTES } else { UNCOUNTED_BYTES }, total.unwrap_or(0))
    }

    pub fn advance(&self, count: u64) {
        self.bar.inc(count);
    }

    /// Counts one step once `work` has run.
    pub fn step<R>(&self, label: &str, work: impl FnOnce() -> R) -> R {
        self.bar.set_message(label.to_owned());
        let result = work();
        self.bar.inc(1);
        result
    }

    fn new(label: &str, template: &str, length: u64) -> Self {
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        let bar = ProgressBar::hidden().with_style(style.progress_chars("=> "));
        bar.set_prefix(label.to_owned());
        bar.set_length(length);
        let painter = std::io::stderr().is_terminal().then(|| paint(bar.clone())).flatten();
        Self { bar, painter }
    }
}

/// Starts a thread that shows `bar` after a while, until the sender is dropped.
fn paint(bar: ProgressBar) -> Option<(Sender<()>, JoinHandle<()>)> {
    let (stop, stopped) = mpsc::channel();
    let thread = std::thread::Builder::new().spawn(move || {
        let goes_on = |wait| stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
        if goes_on(PATIENCE) {
            let bar = SCREEN.add(bar);
            while goes_on(REDRAW) {
                bar.tick();
            }
            bar.finish_and_clear();
            SCREEN.remove(&bar);
        }
    });
    Some((stop, thread.ok()?))
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.painter.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}

/// Takes the progress off the screen while `write` runs.
pub fn suspend<R>(write: impl FnOnce() -> R) -> R {
    SCREEN.suspend(write)
}
