//! Refusing work beforehand when it would not fit in memory.

mod limits;

use std::fmt;
use std::path::Path;

use ndarray::{Array1, Array2, Axis, Slice};

use crate::phrase::Phrase;
use crate::{Element, Error, ErrorKind, Result};

/// Smaller requests are granted without asking the system, which takes a tenth of a millisecond.
const NEGLIGIBLE: u128 = 16 << 20;
/// A cache line, and the widest vector.
const ALIGNMENT: usize = 64;

/// The remedy for work that takes memory in proportion to the matrix.
pub const SMALLER_MATRIX: &str = "use a smaller matrix or a larger machine";

/// A size, shown in binary units.
#[derive(Clone, Copy, Debug)]
pub struct Bytes(pub u128);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [&str; 7] = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
        let power = (self.0.max(1).ilog2() as usize / 10).min(UNITS.len() - 1);
        let amount = self.0 as f64 / 1024_f64.powi(power as i32);
        if amount >= 1e4 {
            return write!(f, "{amount:.1e} {}", UNITS[power]);
        }
        write!(f, "{amount:.*} {}", usize::from(power > 0), UNITS[power])
    }
}

/// Fails unless `bytes` more can be allocated. The message reads "`what` needs ...; `remedy`".
pub fn ensure(bytes: u128, what: impl fmt::Display, remedy: impl Into<Phrase>) -> Result<()> {
    if bytes <= NEGLIGIBLE {
        return Ok(());
    }
    let available = available();
    if bytes <= available {
        return Ok(());
    }
    let (needed, available) = (Bytes(bytes), Bytes(available));
    let cause = format!("{what} needs {needed} of memory, and {available} is available");
    Err(Error::new(ErrorKind::Memory, cause, remedy))
}

/// A row-major matrix of zeros that starts on a cache line, called `name` in the error if it does
/// not fit.
pub fn zeros<T: Element>(name: &str, rows: usize, cols: usize) -> Result<Array2<T>> {
    let bytes = (rows.max(1) as u128 * cols.max(1) as u128).saturating_mul(size_of::<T>() as u128);
    ensure(bytes, format_args!("{name} ({rows} x {cols})"), "multiply fewer columns at a time")?;
    let values = zeroed::<T>(rows * cols + ALIGNMENT / size_of::<T>());
    let start = values.as_ptr().addr().wrapping_neg() % ALIGNMENT / size_of::<T>();
    let aligned = Slice::from(start..start + rows * cols);
    let values = Array1::from(values).slice_axis_move(Axis(0), aligned);
    Ok(values.into_shape_with_order((rows, cols)).expect("the slice has rows x cols values"))
}

/// Zeros that the system provides on first use, on huge pages where it has them: those are
/// quicker to fault in, and to walk at random. The caller has called [`ensure`].
pub fn zeroed<T: bytemuck::Zeroable + Clone>(count: usize) -> Vec<T> {
    on_huge_pages(vec![T::zeroed(); count])
}

/// As [`zeroed`], but empty, with room for `count`.
pub fn reserved<T>(count: usize) -> Vec<T> {
    on_huge_pages(Vec::with_capacity(count))
}

fn on_huge_pages<T>(values: Vec<T>) -> Vec<T> {
    advise_huge_pages(values.as_ptr().addr(), values.capacity() * size_of::<T>());
    values
}

/// Asks the system to put on huge pages what has not been used yet of so many `bytes` at `start`.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub fn advise_huge_pages(start: usize, bytes: usize) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let first = start.wrapping_add(HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
        let length = start.saturating_add(bytes).saturating_sub(first) / HUGE_PAGE * HUGE_PAGE;
        if length > 0 {
            // SAFETY: this advice changes no content, and fails where nothing is mapped.
            unsafe { libc::madvise(first as *mut libc::c_void, length, libc::MADV_HUGEPAGE) };
        }
    }
}

/// What can be allocated now, less a margin for page tables and for what nobody asks about.
pub fn available() -> u128 {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let free = limits::free(Path::new("/"), threads).or_else(installed).unwrap_or(u128::MAX);
    (free - free / 32).saturating_sub(2 * NEGLIGIBLE).min(isize::MAX as u128)
}

/// Sets glibc's allocator up for a short run. It affects the whole process, so only a program's `main`
/// calls it.
///
/// The heap starts on huge pages, and keeps what reading a file has freed: a plan for a few products
/// otherwise spends most of its time in page faults. Under `ulimit -v`, threads share heaps instead.
/// glibc would map 64 MiB for each, which on a machine of many cores leaves nothing.
pub fn tune_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        /// The largest block that glibc can be told to take from its heap.
        const BLOCK: usize = 32 << 20;
        // SAFETY: `mallopt` takes no pointers, and refuses what it cannot do.
        let set = |name, value: usize| unsafe { libc::mallopt(name, value as libc::c_int) };
        if let Some(limit) = limits::address_limit(Path::new("/")) {
            let heaps_per_gibibyte = 2;
            set(libc::M_ARENA_MAX, ((heaps_per_gibibyte * limit) >> 30).clamp(1, 1024) as usize);
            return;
        }
        set(libc::M_MMAP_THRESHOLD, BLOCK);
        set(libc::M_TRIM_THRESHOLD, 2 * BLOCK);
        let mut start = Vec::<u8>::new();
        if start.try_reserve_exact(BLOCK - BLOCK / 32).is_ok() {
            std::hint::black_box(on_huge_pages(start));
        }
    }
}

/// All of the machine's memory, for systems that have no `/proc`.
fn installed() -> Option<u128> {
    #[cfg(unix)]
    {
        // SAFETY: `sysconf` takes no pointers, and answers -1 to what it does not know.
        let [pages, size] =
            [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
        Some(u128::try_from(pages).ok()? * u128::try_from(size).ok()?)
    }
    #[cfg(not(unix))]
    None
}
