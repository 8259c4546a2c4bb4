//! Modules and their functions.

use std::collections::HashMap;
use std::ffi::{c_char, c_void};
use std::sync::Arc;

use spblock_model::Resources;

use super::{Driver, Handle, Out, c_text, inspect, put, unknown, with_context};
use crate::decode::{Kernel, Module};
use crate::error::{Result, Status};

/// Values of `CUfunction_attribute`.
const MAX_DYNAMIC_SHARED: u32 = 8;
const CARVEOUT: u32 = 9;
/// Values of `CUjit_option`.
const ERROR_LOG: u32 = 5;
const ERROR_LOG_BYTES: u32 = 6;

pub(super) struct Loaded {
    module: Arc<Module>,
    functions: HashMap<String, Handle>,
}

pub(super) struct Function {
    pub kernel: Arc<Kernel>,
    pub opt_in: Option<u32>,
    /// For each thread, if the program has told.
    pub registers: Option<u32>,
}

impl Driver {
    fn load(&mut self, handle: Out<Handle>, text: &str) -> Result<()> {
        inspect::count_allocation();
        let module = match self.decoded.get(text) {
            Some(module) => Arc::clone(module),
            None => Arc::new(Module::load(text, self.config.arch, &mut self.memory)?),
        };
        if module.variables.is_empty() && !self.decoded.contains_key(text) {
            self.decoded.insert(text.to_owned(), Arc::clone(&module));
        }
        let new = self.new_handle();
        self.resources.modules.insert(new, Loaded { module, functions: HashMap::new() });
        put(handle, new)
    }

    fn module(&mut self, handle: Handle) -> Result<&mut Loaded> {
        self.resources.modules.get_mut(&handle).ok_or_else(|| unknown("module", handle))
    }

    pub(super) fn function(&mut self, handle: Handle) -> Result<&mut Function> {
        self.resources.functions.get_mut(&handle).ok_or_else(|| unknown("function", handle))
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleLoad(module: Out<Handle>, path: *const c_char) -> Status {
    with_context("cuModuleLoad", |driver| {
        // SAFETY: the caller passes a C string.
        let path = unsafe { c_text(path) }?;
        let text = std::fs::read_to_string(path)
            .map_err(|error| Status::FILE_NOT_FOUND.because(format!("{path}: {error}")))?;
        driver.load(module, &text)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleLoadData(module: Out<Handle>, image: *const c_char) -> Status {
    // SAFETY: the caller passes PTX as a C string.
    with_context("cuModuleLoadData", |driver| driver.load(module, unsafe { c_text(image) }?))
}

/// Of the options, only the error log has any effect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleLoadDataEx(
    module: Out<Handle>,
    image: *const c_char,
    count: u32,
    options: *const u32,
    values: *mut *mut c_void,
) -> Status {
    // SAFETY: the caller passes PTX as a C string.
    let status =
        with_context("cuModuleLoadDataEx", |driver| driver.load(module, unsafe { c_text(image) }?));
    let value = |option| {
        // SAFETY: both arrays have `count` entries.
        (0..count as usize).find_map(|index| unsafe {
            (*options.add(index) == option).then(|| *values.add(index))
        })
    };
    if status != Status::SUCCESS
        && let (Some(log), Some(capacity)) = (value(ERROR_LOG), value(ERROR_LOG_BYTES))
        && !log.is_null()
        && capacity.addr() as u32 > 0
    {
        // SAFETY: the message is a C string, and the caller's log has room for `capacity` bytes.
        unsafe {
            libc::snprintf(
                log.cast(),
                capacity.addr() as u32 as usize,
                c"%s".as_ptr(),
                inspect::spblock_emulator_last_error(),
            )
        };
    }
    status
}

#[unsafe(no_mangle)]
pub extern "C" fn cuModuleUnload(module: Handle) -> Status {
    with_context("cuModuleUnload", |driver| {
        let loaded =
            driver.resources.modules.remove(&module).ok_or_else(|| unknown("module", module))?;
        for function in loaded.functions.values() {
            driver.resources.functions.remove(function);
        }
        loaded.module.free_variables(&mut driver.memory)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleGetFunction(
    function: Out<Handle>,
    module: Handle,
    name: *const c_char,
) -> Status {
    with_context("cuModuleGetFunction", |driver| {
        // SAFETY: the caller passes a C string.
        let name = unsafe { c_text(name) }?;
        let fresh = driver.new_handle();
        let loaded = driver.module(module)?;
        let kernel = Arc::clone(loaded.module.kernel(name)?);
        let handle = *loaded.functions.entry(name.to_owned()).or_insert(fresh);
        driver.resources.functions.entry(handle).or_insert(Function {
            kernel,
            opt_in: None,
            registers: None,
        });
        put(function, handle)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuModuleGetGlobal_v2(
    address: Out<u64>,
    bytes: Out<usize>,
    module: Handle,
    name: *const c_char,
) -> Status {
    with_context("cuModuleGetGlobal", |driver| {
        // SAFETY: the caller passes a C string.
        let name = unsafe { c_text(name) }?;
        let missing = || Status::NOT_FOUND.because(format!("the module has no variable `{name}`"));
        let start = *driver.module(module)?.module.variables.get(name).ok_or_else(missing)?;
        let size = driver.memory.find(start)?.size;
        address.map(|address| address.write(start));
        bytes.map(|bytes| bytes.write(size));
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuFuncGetAttribute(value: Out<i32>, attribute: u32, function: Handle) -> Status {
    with_context("cuFuncGetAttribute", |driver| {
        let Function { kernel, opt_in, registers } = driver.function(function)?;
        let found = match attribute {
            0 => kernel.thread_limit(),
            1 => kernel.layout.static_shared as u32,
            3 => kernel.layout.local.iter().map(|variable| variable.len() as u32).sum(),
            // Constant memory is global here.
            2 | 7 => 0,
            4 => registers.unwrap_or(0),
            5 => kernel.target,
            6 => kernel.arch.capability,
            MAX_DYNAMIC_SHARED => kernel.dynamic_shared_limit(*opt_in),
            CARVEOUT => u32::MAX,
            _ => {
                return Err(
                    Status::INVALID_VALUE.because(format!("attribute {attribute} is not emulated"))
                );
            }
        };
        put(value, found as i32)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuFuncSetAttribute(function: Handle, attribute: u32, value: i32) -> Status {
    with_context("cuFuncSetAttribute", |driver| {
        let Function { kernel, opt_in, .. } = driver.function(function)?;
        match (attribute, value) {
            (MAX_DYNAMIC_SHARED, 0..) => {
                kernel.check_opt_in(value as u32).map(|()| *opt_in = Some(value as u32))
            }
            (CARVEOUT, -1..=100) => Ok(()),
            _ => Err(format!("attribute {attribute} cannot be set to {value}")),
        }
        .map_err(|cause| {
            Status::INVALID_VALUE.because(format!("kernel `{}`: {cause}", kernel.name))
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuFuncSetCacheConfig(function: Handle, _preference: u32) -> Status {
    with_context("cuFuncSetCacheConfig", |driver| driver.function(function).map(drop))
}

/// Tells the emulator the registers that ptxas gives each thread of `function`.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_set_registers(function: Handle, registers: u32) -> Status {
    with_context("spblock_emulator_set_registers", |driver| {
        if !(1..=255).contains(&registers) {
            let cause = format!("a thread has 1 to 255 registers, not {registers}");
            return Err(Status::INVALID_VALUE.because(cause));
        }
        driver.function(function).map(|function| function.registers = Some(registers))
    })
}

/// An upper bound, unless the registers have been told.
#[unsafe(no_mangle)]
pub extern "C" fn cuOccupancyMaxActiveBlocksPerMultiprocessor(
    blocks: Out<i32>,
    function: Handle,
    threads: i32,
    dynamic_shared: usize,
) -> Status {
    with_context("cuOccupancyMaxActiveBlocksPerMultiprocessor", |driver| {
        let Function { kernel, opt_in, registers } = driver.function(function)?;
        let (arch, threads) = (kernel.arch, threads as u32);
        if !(1..=kernel.thread_limit()).contains(&threads)
            || dynamic_shared > kernel.dynamic_shared_limit(*opt_in) as usize
        {
            return put(blocks, 0);
        }
        let shared_bytes = (kernel.layout.static_shared + dynamic_shared) as u32;
        let block = Resources { threads, registers: registers.unwrap_or(0), shared_bytes };
        put(blocks, arch.resident_blocks(block) as i32)
    })
}
