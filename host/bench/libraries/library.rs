//! Finding cuBLAS, cuSPARSE and NVRTC at run time, and reading their status codes.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::error::Error as _;
use std::ffi::c_int;
use std::fmt::Debug;
use std::path::{Path, PathBuf};

use spblock_core::{Error, ErrorKind, Result};
use spblock_cuda::driver::capability_without_context;

use super::folders::{FOLDERS, children};

/// CUDA 11 brought row-major `cusparseSpMM`, and changed the meaning of an argument of
/// `cublasGemmEx`. The libraries took its number.
const OLDEST: c_int = 11;

/// Declares a table of a library's C functions.
macro_rules! functions {
    ($table:ident -> $status:ty { $($name:ident($($argument:ty),* $(,)?);)+ }) => {
        #[allow(non_snake_case, reason = "the names are NVIDIA's")]
        pub(crate) struct $table {
            $(pub(super) $name: unsafe extern "C" fn($($argument),*) -> $status,)+
        }

        impl $table {
            /// Fails with the name of the first function that is missing.
            ///
            /// # Safety
            /// The functions of these names in `file` have these types, and it stays loaded.
            unsafe fn look_up(file: &libloading::Library) -> std::result::Result<Self, &'static str> {
                Ok(Self {
                    // SAFETY: the caller vouches for the type.
                    $($name: *unsafe { file.get(stringify!($name)) }.or(Err(stringify!($name)))?,)+
                })
            }
        }
    };
}
pub(super) use functions;

/// The functions that we call in one of the libraries.
pub(super) trait Functions: Sized {
    const NAME: &str;
    /// How to install it.
    const REMEDY: &str = "put the lib64 folder of CUDA 11.3 or later on LD_LIBRARY_PATH, or install \
                          the wheels nvidia-cublas-cu12 and nvidia-cusparse-cu12; \
                          a V100 needs toolkit 12 or earlier";
    /// The start of the file name of a library that it needs.
    const HELPER: &str = "libnvJitLink.so.";
    /// Whether the driver must be as new in its minor number too, to read what the library writes.
    const EMITS_PTX: bool = false;

    /// The versions in its file names, newest first.
    fn numbers() -> [&'static str; 3] {
        ["13", "12", "11"]
    }

    /// The functions and the library's version, or the name of a function that is missing.
    ///
    /// # Safety
    /// `file` is a release of this library, and stays loaded while the functions are in use.
    unsafe fn from_file(
        file: &libloading::Library,
    ) -> std::result::Result<(Self, [c_int; 3]), &'static str>;

    /// The major number of the toolkit that `version` comes with.
    fn toolkit(version: [c_int; 3]) -> c_int;
}

/// A loaded library.
pub(super) struct Library<F> {
    pub(super) functions: F,
    pub(super) version: String,
    /// Why its toolkit is not expected to run here, if that is so.
    mismatch: Option<String>,
    /// The library, and any that it needs.
    _files: Vec<libloading::Library>,
}

/// The outcome of the search for a library.
pub(super) struct Found<F>(std::result::Result<Library<F>, String>);

impl<F: Functions> Found<F> {
    /// Takes the first file that loads and suits the device and its driver, or else the first that
    /// loads. The loader's own search path comes first.
    pub(super) fn search() -> Self {
        let stem = F::NAME.to_lowercase();
        let numbered = F::numbers().map(|major| match cfg!(windows) {
            true => format!("{stem}64_{major}.dll"),
            false => format!("lib{stem}.so.{major}"),
        });
        let names = [&[format!("{DLL_PREFIX}{stem}{DLL_SUFFIX}")], &numbered[..]].concat();
        // Listing the folders starts Python, so that waits until the loader's path has failed.
        let folders = std::iter::once_with(|| FOLDERS.iter()).flatten();
        let files = folders.flat_map(|folder| names.iter().map(|name| folder.join(name)));
        let files = names.iter().map(PathBuf::from).chain(files.filter(|file| file.exists()));

        let (mut fallback, mut complaint) = (None, None);
        for file in files {
            match Library::load(&file) {
                Ok(library) if library.mismatch.is_none() => return Self(Ok(library)),
                Ok(library) => _ = fallback.get_or_insert(library),
                Err(reason) => complaint = complaint.or(reason),
            }
        }
        let absent = || format!("{} cannot be loaded: there is no {}", F::NAME, names.join(" or "));
        Self(fallback.ok_or_else(|| complaint.unwrap_or_else(absent)))
    }

    pub(super) fn get(&self) -> Result<&Library<F>> {
        self.0.as_ref().map_err(|cause| Error::new(ErrorKind::Unsupported, cause, F::REMEDY))
    }
}

impl<F: Functions> Library<F> {
    /// Fails with the reason, or with none if there is just no such file.
    fn load(path: &Path) -> std::result::Result<Self, Option<String>> {
        // SAFETY: files of these names are trusted to be NVIDIA's libraries.
        let open = |path: &Path| unsafe { libloading::Library::new(path) };
        let helpers: Vec<_> =
            helpers(path, F::HELPER).iter().filter_map(|path| open(path).ok()).collect();
        let file = open(path).map_err(|fault| {
            let message = fault.source().unwrap_or(&fault).to_string();
            // The loader starts its message with the file that it misses: this, or one it needs.
            let absent = message.starts_with(&format!("{}: cannot open", path.display()));
            (!absent).then(|| format!("{} cannot be loaded ({message})", path.display()))
        })?;
        // SAFETY: as above, and the file is kept beside its functions.
        let (functions, numbers) = unsafe { F::from_file(&file) }
            .map_err(|missing| format!("this {} has no {missing}", F::NAME))?;
        let version = numbers.map(|number| number.to_string()).join(".");
        if numbers[0] < OLDEST {
            return Err(Some(format!("{} {version} is too old", F::NAME)));
        }
        let mismatch = mismatch(F::toolkit(numbers), F::EMITS_PTX.then_some(numbers[1]));
        let _files = [file].into_iter().chain(helpers).collect();
        Ok(Self { functions, version, mismatch, _files })
    }

    /// The error for a call that returned `status`, which is of the class `kind`.
    pub(super) fn failure(&self, call: &str, status: impl Debug, kind: ErrorKind) -> Error {
        let cause = format!("{call} returned {status:?}");
        if let Some(mismatch) = self.mismatch.as_ref().filter(|_| kind != ErrorKind::Memory) {
            let remedy = format!("{} {} is {mismatch}", F::NAME, self.version);
            return Error::new(ErrorKind::Unsupported, cause, remedy);
        }
        let remedy = match kind {
            ErrorKind::Memory => "lower N, or free the device's memory",
            ErrorKind::Unsupported => "check that this release of the library supports this GPU",
            _ => "try a later release of the library, or report this as a bug",
        };
        Error::new(kind, cause, remedy)
    }
}

/// The files beside a library in a toolkit or a wheel whose names start with `name`. A library does
/// not always look there for what it needs; but the loader takes one that is loaded already.
fn helpers(library: &Path, name: &str) -> Vec<PathBuf> {
    let Some(folder) = library.parent().filter(|folder| folder.is_dir()) else { return Vec::new() };
    let files = [children(folder), children(&folder.join("../../nvjitlink/lib"))].concat();
    let is_helper = |file: &std::ffi::OsStr| file.to_string_lossy().starts_with(name);
    files.into_iter().filter(|file| file.file_name().is_some_and(is_helper)).collect()
}

/// Completes "cuBLAS 13.0.0 is ...", if that `toolkit` does not suit the device or its driver.
/// This makes no context, as kernels are compiled before their process takes the device.
fn mismatch(toolkit: c_int, minor: Option<c_int>) -> Option<String> {
    let (capability, driver) =
        (capability_without_context().ok()?, cust::CudaApiVersion::get().ok()?);
    let need = if toolkit >= 13 && capability < 75 {
        "a V100 needs toolkit 12 or earlier".into()
    } else if toolkit > driver.major() {
        format!("this driver needs toolkit {} or earlier", driver.major())
    } else if toolkit == driver.major() && minor > Some(driver.minor()) {
        format!("this driver needs toolkit {toolkit}.{} or earlier", driver.minor())
    } else {
        return None;
    };
    Some(format!("from CUDA {toolkit}, and {need}"))
}
