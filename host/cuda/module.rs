//! Having the driver compile PTX for the device.

use std::ffi::{CStr, CString, c_void};
use std::ptr::without_provenance_mut;
use std::sync::{Arc, PoisonError};

use cust::function::{Function, FunctionAttribute};
use cust::module::Module;
use cust::sys::{self, CUfunction_attribute, CUjit_option, CUresult};
use spblock_core::{Error, ErrorKind, Result};

use crate::driver::{Doing, Gpu};
use crate::startup::Startup;
use crate::{code, emulator};

/// The shared memory that a block may have without asking.
const PLAIN_SHARED_BYTES: u32 = 48 << 10;

/// A kernel that the driver has compiled for one device. Its [`Gpu`] keeps ours loaded.
pub struct Loaded {
    /// The dynamic shared memory that a block of it may have.
    pub shared_bytes: u32,
    function: Function<'static>,
    module: Arc<Module>,
}

impl Loaded {
    pub fn function(&self) -> &Function<'_> {
        &self.function
    }

    /// Another entry of the same module. The context must be current.
    pub fn sibling(&self, entry: &str, shared_bytes: u32) -> Result<Self> {
        Self::new(self.module.clone(), entry, shared_bytes)
    }

    fn new(module: Arc<Module>, entry: &str, shared_bytes: u32) -> Result<Self> {
        let what = &format!("loading the kernel {entry}");
        let function = module.get_function(entry).doing(what)?;
        let fixed = function.get_attribute(FunctionAttribute::SharedMemorySizeBytes).doing(what)?;
        if shared_bytes.saturating_add(fixed as u32) > PLAIN_SHARED_BYTES {
            let limit = CUfunction_attribute::CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES;
            let bytes = i32::try_from(shared_bytes).unwrap_or(i32::MAX);
            // SAFETY: the function's module is loaded.
            unsafe { sys::cuFuncSetAttribute(function.to_raw(), limit, bytes) }
                .doing(&format!("giving {entry} {shared_bytes} bytes of shared memory"))?;
        }
        // SAFETY: a `Function` is a handle that is valid while its module is loaded. `Loaded`
        // owns both, and lends the function only for its own lifetime.
        let function = unsafe { std::mem::transmute::<Function<'_>, Function<'static>>(function) };
        Ok(Self { shared_bytes, function, module })
    }
}

impl Gpu {
    /// Has the driver compile one of our entries, once. All of them would take it seconds.
    pub fn load(&self, entry: &str, shared_bytes: u32) -> Result<Arc<Loaded>> {
        self.once(format!("{entry} {shared_bytes}"), || {
            let loaded =
                self.load_ptx(&code::entry_ptx(entry, self.capability)?, entry, shared_bytes)?;
            self.tell_registers(&loaded, || code::resources(entry, self.capability))?;
            Ok(loaded)
        })
    }

    /// Tells the emulator what ptxas says of a `kernel`. A device knows, so `resources` is not asked.
    pub fn tell_registers(
        &self,
        kernel: &Loaded,
        resources: impl FnOnce() -> Option<code::Resources>,
    ) -> Result<()> {
        if let Some(resources) = self.is_emulated().then(resources).flatten() {
            let _current = self.enter()?;
            emulator::set_registers(kernel.function(), resources.registers);
        }
        Ok(())
    }

    fn once(&self, key: String, make: impl FnOnce() -> Result<Loaded>) -> Result<Arc<Loaded>> {
        let mut kernels = self.kernels.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(loaded) = kernels.get(&key) {
            return Ok(loaded.clone());
        }
        let loaded = Arc::new(Startup::charge(|spent| &mut spent.kernels, make)?);
        kernels.insert(key, loaded.clone());
        Ok(loaded)
    }

    /// An entry of any `ptx`, which is to be dropped with the context current.
    pub fn load_ptx(&self, ptx: &str, entry: &str, shared_bytes: u32) -> Result<Loaded> {
        let (Ok(ptx), false) = (CString::new(ptx), entry.contains('\0')) else {
            let cause = format!("the kernel {entry} has a zero byte in its PTX or its name");
            return Err(Error::new(ErrorKind::Malformed, cause, "give PTX as text, not a cubin"));
        };
        let _current = self.enter()?;
        let what = &format!("loading the kernel {entry}");
        let module = Module::from_ptx_cstr(&ptx, &[]).doing(what);
        let module = module.map_err(|error| with_log(error, &ptx))?;
        Loaded::new(Arc::new(module), entry, shared_bytes)
    }
}

/// Adds what the driver's compiler says of `ptx`, which cust has no way to ask for.
fn with_log(error: Error, ptx: &CStr) -> Error {
    let mut log = [0_u8; 4096];
    let mut options =
        [CUjit_option::CU_JIT_ERROR_LOG_BUFFER, CUjit_option::CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES];
    let mut values: [*mut c_void; 2] = [log.as_mut_ptr().cast(), without_provenance_mut(log.len())];
    let (mut module, image) = (std::ptr::null_mut(), ptx.as_ptr().cast());
    // SAFETY: the image ends in a zero, both arrays have two entries, and the log has the size
    // that they give. A module is unloaded only if it was loaded.
    unsafe {
        let (options, values) = (options.as_mut_ptr(), values.as_mut_ptr());
        if sys::cuModuleLoadDataEx(&mut module, image, 2, options, values) == CUresult::CUDA_SUCCESS
        {
            sys::cuModuleUnload(module);
        }
    }
    let log = CStr::from_bytes_until_nul(&log).unwrap_or_default().to_string_lossy();
    // The emulator's log is what the error has already.
    match log.trim_end() {
        log if error.to_string().contains(log) => error,
        log => error.with_remedy(format!("mend what the driver's compiler reports:\n\n{log}")),
    }
}
