//! NVIDIA's driver library, loaded when it is first needed.
//!
//! cust declares the driver's functions and leaves them to the linker, so a program would not
//! start without a driver. On Linux `forward` defines them all instead, and passes each call on to
//! the library. On the way back it replaces the codes that cust has no name for.

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod forward;

use std::cell::Cell;
use std::sync::LazyLock;

use libloading::Library;

/// The library, or the loader's reason for refusing it. It is never unloaded.
static LIBRARY: LazyLock<Result<Library, String>> = LazyLock::new(|| {
    // SAFETY: the driver does nothing unsound on loading.
    unsafe { open() }.map_err(|error| {
        std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string)
    })
});

/// Its symbols become visible to the whole process, as if the program were linked with it.
#[cfg(unix)]
unsafe fn open() -> Result<Library, libloading::Error> {
    use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_LAZY};
    // SAFETY: the caller's.
    unsafe { Library::open(Some("libcuda.so.1"), RTLD_LAZY | RTLD_GLOBAL) }.map(Into::into)
}

#[cfg(windows)]
unsafe fn open() -> Result<Library, libloading::Error> {
    // SAFETY: the caller's.
    unsafe { Library::new("nvcuda.dll") }
}

/// Why a call into the driver has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only `forward` makes one"))]
pub(crate) enum Fault {
    /// The driver's `CUresult`, as a number.
    Code(u32),
    /// The driver has no function of this name.
    Missing(&'static str),
}

thread_local! {
    static LAST_FAULT: Cell<Option<Fault>> = const { Cell::new(None) };
}

/// The last failure on this thread: what cust's `UnknownError` stands for.
pub(crate) fn last_fault() -> Option<Fault> {
    LAST_FAULT.get()
}

/// The loader's message, if there is no driver that it can load.
pub(crate) fn absence() -> Option<&'static str> {
    LIBRARY.as_ref().err().map(String::as_str)
}

/// A function of the driver, if there is a driver and it has one of that name.
///
/// # Safety
/// `F` is a pointer to a function of that function's type.
pub(crate) unsafe fn function<F: Copy>(name: &str) -> Option<F> {
    // SAFETY: the caller vouches for the type, and the library stays loaded.
    unsafe { LIBRARY.as_ref().ok()?.get::<F>(name) }.ok().map(|symbol| *symbol)
}
