//! NVRTC, NVIDIA's library that compiles CUDA C++ to PTX.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::PathBuf;
use std::ptr::{null, null_mut};
use std::sync::LazyLock;

use spblock_core::{Error, ErrorKind, Result};

use super::folders::include_folders;
use super::library::{Found, Functions, Library, functions};

type Handle = *mut c_void;
type Text = *const c_char;

const SUCCESS: c_int = 0;
/// Templates nest deeply, and the compiler recurses on the caller's stack.
const STACK_BYTES: usize = 64 << 20;

functions!(Calls -> c_int {
    nvrtcVersion(*mut c_int, *mut c_int);
    nvrtcGetNumSupportedArchs(*mut c_int);
    nvrtcGetSupportedArchs(*mut c_int);
    nvrtcCreateProgram(*mut Handle, Text, Text, c_int, *const Text, *const Text);
    nvrtcDestroyProgram(*mut Handle);
    nvrtcAddNameExpression(Handle, Text);
    nvrtcCompileProgram(Handle, c_int, *const Text);
    nvrtcGetLoweredName(Handle, Text, *mut Text);
    nvrtcGetProgramLogSize(Handle, *mut usize);
    nvrtcGetProgramLog(Handle, *mut c_char);
    nvrtcGetPTXSize(Handle, *mut usize);
    nvrtcGetPTX(Handle, *mut c_char);
});

impl Functions for Calls {
    const NAME: &str = "NVRTC";
    const REMEDY: &str = "run `pip install nvidia-cuda-{nvrtc,runtime,nvcc,cccl}-cu12`, or \
                          `cargo xtask tools` in a checkout, or set CUDA_HOME to a CUDA toolkit; \
                          a V100 needs toolkit 12 or earlier";
    const HELPER: &str = "libnvrtc-builtins.so.";
    const EMITS_PTX: bool = true;

    fn numbers() -> [&'static str; 3] {
        if cfg!(windows) { ["130_0", "120_0", "112_0"] } else { ["13", "12", "11.2"] }
    }

    unsafe fn from_file(file: &libloading::Library) -> Result<(Self, [c_int; 3]), &'static str> {
        let (mut major, mut minor) = (0, 0);
        // SAFETY: the caller vouches for the file, and the pointers are to live integers.
        unsafe {
            let calls = Self::look_up(file)?;
            (calls.nvrtcVersion)(&mut major, &mut minor);
            Ok((calls, [major, minor, 0]))
        }
    }

    fn toolkit(version: [c_int; 3]) -> c_int {
        version[0]
    }
}

/// All that NVRTC is told.
#[derive(Debug)]
pub(crate) struct Program<'a> {
    /// What messages and line information call the source.
    pub(crate) name: &'a str,
    pub(crate) text: &'a str,
    /// The names and texts of headers that are in no folder.
    pub(crate) headers: Vec<(&'a str, &'a str)>,
    pub(crate) options: Vec<String>,
    /// Kernels by their C++ names, such as `spmm<16, 4>`. Naming a template instantiates it.
    pub(crate) entries: &'a [String],
}

pub(crate) struct Compiled {
    pub(crate) ptx: String,
    /// The name that each entry has in it.
    pub(crate) symbols: Vec<String>,
}

#[derive(Clone, Copy)]
pub(crate) struct Nvrtc(&'static Library<Calls>);

impl Nvrtc {
    pub(crate) fn get() -> Result<Self> {
        static LIBRARY: LazyLock<Found<Calls>> = LazyLock::new(Found::search);
        LIBRARY.get().map(Self)
    }

    pub(crate) fn version(self) -> &'static str {
        &self.0.version
    }

    /// The `given` options, with CUDA's headers and, unless they name one, the newest architecture
    /// that both this NVRTC and a device of `capability` have.
    pub(crate) fn options(self, given: &[String], capability: u32) -> Vec<String> {
        let folders = include_folders(self.file().as_deref()).0.into_iter();
        let mut options = given.to_vec();
        options.extend(folders.map(|folder| format!("-I{}", folder.display())));
        if !given.iter().any(|one| one.starts_with("-arch") || one.starts_with("--gpu-arch")) {
            let older = self.architectures().into_iter().filter(|&one| one <= capability);
            options.push(format!("-arch=compute_{}", older.max().unwrap_or(capability)));
        }
        options
    }

    fn architectures(self) -> Vec<u32> {
        let (calls, mut count) = (&self.0.functions, 0);
        // SAFETY: the list has room for as many as the library says that it has.
        unsafe {
            (calls.nvrtcGetNumSupportedArchs)(&mut count);
            let mut list = vec![0_u32; count as usize];
            (calls.nvrtcGetSupportedArchs)(list.as_mut_ptr().cast());
            list
        }
    }

    /// The file that the loader has taken.
    #[cfg(unix)]
    fn file(self) -> Option<PathBuf> {
        use std::os::unix::ffi::OsStrExt;
        // SAFETY: zeros are a valid `Dl_info`. On success its name is a C string, which lives as
        // long as the library is loaded.
        unsafe {
            let mut facts: libc::Dl_info = std::mem::zeroed();
            let found =
                libc::dladdr(self.0.functions.nvrtcVersion as *const c_void, &mut facts) != 0;
            found.then(|| {
                std::ffi::OsStr::from_bytes(CStr::from_ptr(facts.dli_fname).to_bytes()).into()
            })
        }
    }

    #[cfg(not(unix))]
    fn file(self) -> Option<PathBuf> {
        None
    }

    /// If NVRTC refuses `program`, the error's remedy ends with its messages.
    pub(crate) fn compile(self, program: &Program) -> Result<Compiled> {
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
            match thread.spawn_scoped(scope, || self.compile_here(program)) {
                Ok(thread) => thread.join().expect("compiling does not panic"),
                Err(_) => self.compile_here(program),
            }
        })
    }

    fn compile_here(self, program: &Program) -> Result<Compiled> {
        let calls = &self.0.functions;
        let source = Texts::new([program.text, program.name])?;
        let names = Texts::new(program.headers.iter().map(|header| header.0))?;
        let headers = Texts::new(program.headers.iter().map(|header| header.1))?;
        let options = Texts::new(program.options.iter().map(String::as_str))?;
        let entries = Texts::new(program.entries.iter().map(String::as_str))?;
        let check = |call: &str, status: c_int| match status {
            SUCCESS => Ok(()),
            _ => Err(self.0.failure(call, status, ErrorKind::Malformed)),
        };

        let mut unit = Unit { handle: null_mut(), calls };
        // SAFETY: every text is a C string that outlives `unit`, and each list has the length that
        // is given with it. The handle is used only once it is made, and a lowered name, which
        // lives as long as its program, only if it was found.
        unsafe {
            let status = (calls.nvrtcCreateProgram)(
                &mut unit.handle,
                source.pointers[0],
                source.pointers[1],
                headers.count(),
                headers.pointers.as_ptr(),
                names.pointers.as_ptr(),
            );
            check("nvrtcCreateProgram", status)?;
            for &entry in &entries.pointers {
                check(
                    "nvrtcAddNameExpression",
                    (calls.nvrtcAddNameExpression)(unit.handle, entry),
                )?;
            }
            let status = (calls.nvrtcCompileProgram)(
                unit.handle,
                options.count(),
                options.pointers.as_ptr(),
            );
            if status != SUCCESS {
                let log = unit.text(calls.nvrtcGetProgramLogSize, calls.nvrtcGetProgramLog);
                let advice = match include_folders(self.file().as_deref()).1 {
                    false => format!("CUDA's headers are not all here: {}", Calls::REMEDY),
                    true => "keep host code and its headers under `#ifndef __CUDACC_RTC__`".into(),
                };
                let remedy = format!("mend what it reports ({advice}):\n\n{}", log.trim_end());
                return Err(Error::new(ErrorKind::Malformed, "NVRTC refuses the kernel", remedy));
            }
            let symbol = |&entry: &Text| {
                let mut lowered = null();
                check(
                    "nvrtcGetLoweredName",
                    (calls.nvrtcGetLoweredName)(unit.handle, entry, &mut lowered),
                )?;
                Ok(CStr::from_ptr(lowered).to_string_lossy().into_owned())
            };
            let symbols = entries.pointers.iter().map(symbol).collect::<Result<_>>()?;
            Ok(Compiled { ptx: unit.text(calls.nvrtcGetPTXSize, calls.nvrtcGetPTX), symbols })
        }
    }
}

/// NVRTC's program, which is destroyed with this.
struct Unit<'a> {
    handle: Handle,
    calls: &'a Calls,
}

impl Unit<'_> {
    /// # Safety
    /// The program has been made, and `read` writes as many bytes as `measure` tells.
    unsafe fn text(
        &self,
        measure: unsafe extern "C" fn(Handle, *mut usize) -> c_int,
        read: unsafe extern "C" fn(Handle, *mut c_char) -> c_int,
    ) -> String {
        let (mut size, mut bytes) = (0, Vec::<u8>::new());
        // SAFETY: the caller's.
        unsafe {
            if measure(self.handle, &mut size) == SUCCESS && size > 0 {
                bytes.resize(size, 0);
                read(self.handle, bytes.as_mut_ptr().cast());
            }
        }
        CStr::from_bytes_until_nul(&bytes).unwrap_or_default().to_string_lossy().into_owned()
    }
}

impl Drop for Unit<'_> {
    fn drop(&mut self) {
        if !self.handle.is_null() {
            // SAFETY: the handle is NVRTC's, and is not used again.
            unsafe { (self.calls.nvrtcDestroyProgram)(&mut self.handle) };
        }
    }
}

/// A list of C strings.
struct Texts {
    pointers: Vec<Text>,
    _strings: Vec<CString>,
}

impl Texts {
    fn new<'a>(texts: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let strings: Vec<_> =
            texts.into_iter().map(CString::new).collect::<Result<_, _>>().map_err(|_| {
                let cause = "the source, an entry or an option has a zero byte";
                Error::new(ErrorKind::Malformed, cause, "save it as UTF-8 text")
            })?;
        Ok(Self { pointers: strings.iter().map(|one| one.as_ptr()).collect(), _strings: strings })
    }

    fn count(&self) -> c_int {
        self.pointers.len() as c_int
    }
}
