//! Replacing a file all at once, or not at all.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use spblock_core::{Error, ErrorKind, Result};
use tempfile::{Builder, TempPath};

/// As many symbolic links as Linux follows.
const MOST_LINKS: usize = 40;

type Writer<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

/// Has `write` fill a temporary file, which takes the place of `path` only once it is complete.
///
/// An existing file keeps its permissions, and a symbolic link its place. Devices and pipes are
/// written directly, and `-` is standard output, whose reader may stop early.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    write_to(path, Box::new(write)).map_err(|fault| write_error(fault).in_file(path))
}

fn write_to(path: &Path, write: Writer) -> io::Result<()> {
    if path == Path::new("-") || path == Path::new("/dev/stdout") {
        return fill(io::stdout().lock(), write).or_else(|fault| match fault.kind() {
            io::ErrorKind::BrokenPipe => Ok(()),
            _ => Err(fault),
        });
    }
    let existing = fs::metadata(path).ok();
    let replaceable = existing.as_ref().is_none_or(fs::Metadata::is_file);
    let Some(target) = follow_links(path)?.filter(|_| replaceable) else {
        return fill(OpenOptions::new().append(true).open(path)?, write);
    };
    if existing.is_some() {
        // A rename would replace even a file that its owner has protected.
        OpenOptions::new().write(true).open(&target)?;
    }
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    let (file, name) = match unnamed::create(folder) {
        Some(file) => (file, None),
        None => temporary(folder, |path| File::create_new(path))
            .map(|(file, name)| (file, Some(name)))?,
    };
    if let Some(existing) = existing {
        file.set_permissions(existing.permissions())?;
    }
    fill(&file, write)?;
    // Some file systems report a full disk only now.
    file.sync_all()?;
    let name = match name {
        Some(name) => name,
        None => temporary(folder, |path| unnamed::link(&file, path))?.1,
    };
    Ok(name.persist(target)?)
}

fn fill(sink: impl Write, write: Writer) -> io::Result<()> {
    let mut sink = BufWriter::with_capacity(1 << 16, sink);
    write(&mut sink)?;
    sink.flush()
}

/// Calls `create` with a fresh name, which is removed again unless it is persisted.
fn temporary<T>(
    folder: &Path,
    create: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<(T, TempPath)> {
    Ok(Builder::new().prefix(".spblock-").make_in(folder, create)?.into_parts())
}

/// Where `path` leads, even if nothing is there yet. `None` if it names an open descriptor, whose
/// holder would not see a file that was put in its place.
fn follow_links(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        if path.starts_with("/dev/fd") || (path.starts_with("/proc") && path.is_symlink()) {
            return Ok(None);
        }
        match fs::read_link(&path) {
            Ok(next) => path = path.parent().unwrap_or(&path).join(next),
            Err(_) => return Ok(Some(path)),
        }
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn write_error(fault: io::Error) -> Error {
    use io::ErrorKind::*;
    fault.downcast::<Error>().unwrap_or_else(|fault| {
        let remedy = match fault.kind() {
            NotFound => "create its folder first",
            IsADirectory => "name a file inside the folder",
            PermissionDenied | ReadOnlyFilesystem => "check its permissions and its folder's",
            StorageFull | QuotaExceeded | FileTooLarge => "free some space, or write elsewhere",
            _ => "write to another place",
        };
        Error::new(ErrorKind::Io, format!("cannot be written: {fault}"), remedy)
    })
}

/// Files that get a name only when they are complete, so that even a kill leaves nothing behind.
#[cfg(target_os = "linux")]
mod unnamed {
    use std::ffi::CString;
    use std::os::fd::AsRawFd;
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::OpenOptionsExt;

    use super::{File, OpenOptions, Path, io};

    const DESCRIPTORS: &str = "/proc/self/fd";

    /// `None` where the file system has no such files.
    pub fn create(folder: &Path) -> Option<File> {
        let file = OpenOptions::new().write(true).custom_flags(libc::O_TMPFILE).open(folder);
        file.ok().filter(|_| Path::new(DESCRIPTORS).is_dir())
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        let from = CString::new(format!("{DESCRIPTORS}/{}", file.as_raw_fd()))?;
        let to = CString::new(name.as_os_str().as_bytes())?;
        let (here, follow) = (libc::AT_FDCWD, libc::AT_SYMLINK_FOLLOW);
        // SAFETY: both pointers are to NUL-terminated strings that outlive the call.
        match unsafe { libc::linkat(here, from.as_ptr(), here, to.as_ptr(), follow) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{File, Path, io};

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
