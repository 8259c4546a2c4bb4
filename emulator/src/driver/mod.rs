//! The CUDA driver's C interface: one device, with its primary context.
//!
//! Work runs within the call that queues it, under one lock. A failure is that call's result and
//! one line on standard error, and the context stays usable. `order` checks that the result did
//! not depend on work running so promptly.
//!
//! # Safety
//!
//! Each function asks of its pointers what NVIDIA's driver does. A reference that may be null
//! stands for a pointer to one value.

#![allow(non_snake_case, reason = "the names are the driver's")]
#![allow(missing_docs, clippy::missing_safety_doc, reason = "NVIDIA documents these functions")]

mod allocation;
mod capture;
mod config;
mod context;
mod device;
mod failure;
mod fill;
mod function;
mod graph;
mod inspect;
mod launch;
mod log;
mod operation;
mod order;
mod product;
mod stream;
mod transfer;

use std::collections::HashMap;
use std::ffi::{CStr, c_char, c_void};
use std::io::Write;
use std::mem::MaybeUninit;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use allocation::*;
pub use capture::*;
pub use context::*;
pub use device::*;
pub use fill::*;
pub use function::*;
pub use graph::*;
pub use inspect::*;
pub use launch::*;
pub use stream::*;
pub use transfer::*;

use crate::decode::Module;
use crate::error::{Result, Status};
use crate::memory::Memory;
use config::Config;
use order::Order;

/// A context, module, function, stream or event. None is ever reused, so a stale one is caught.
pub type Handle = usize;

/// Where a call puts a result.
pub type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

struct Driver {
    config: Config,
    memory: Memory,
    /// How often the primary context is retained.
    retained: u32,
    flags: u32,
    last_handle: Handle,
    resources: Resources,
    /// Modules without variables, by their text: tests load the same few many times.
    decoded: HashMap<String, Arc<Module>>,
    log: Option<log::Log>,
}

/// What dies with the context, besides device memory.
#[derive(Default)]
struct Resources {
    modules: HashMap<Handle, function::Loaded>,
    functions: HashMap<Handle, function::Function>,
    events: HashMap<Handle, stream::Event>,
    pinned: allocation::Pinned,
    order: Order,
    captures: Vec<capture::Capture>,
    graphs: HashMap<Handle, graph::Graph>,
    instances: HashMap<Handle, graph::Graph>,
    /// The kernel fault that every call now returns, if faults are sticky.
    fault: Option<crate::Error>,
}

impl Driver {
    fn new_handle(&mut self) -> Handle {
        self.last_handle += 16;
        self.last_handle
    }
}

fn lock() -> MutexGuard<'static, Option<Driver>> {
    static DRIVER: Mutex<Option<Driver>> = Mutex::new(None);
    DRIVER.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs the driver function named `call`, turns its result into a code, and says why it failed.
fn conclude(call: &str, body: impl FnOnce() -> Result<()>) -> Status {
    if let Some(error) = failure::requested(call) {
        inspect::remember_error(&error);
        return error.status;
    }
    let Err(error) = body() else { return Status::SUCCESS };
    // A correct program may meet these, and has its own words for them.
    if !matches!(error.status, Status::NOT_READY | Status::OUT_OF_MEMORY | Status::NO_DEVICE)
        && call != "cuPointerGetAttribute"
    {
        let line = format!("spblock emulator: {call}: {error}\n");
        let _ = std::io::stderr().write_all(line.as_bytes());
    }
    inspect::remember_error(&error);
    error.status
}

fn not_initialized() -> crate::Error {
    Status::NOT_INITIALIZED.because("cuInit has not succeeded")
}

fn with_driver(call: &str, body: impl FnOnce(&mut Driver) -> Result<()>) -> Status {
    conclude(call, || lock().as_mut().ok_or_else(not_initialized).and_then(body))
}

fn with_context(call: &str, body: impl FnOnce(&mut Driver) -> Result<()>) -> Status {
    conclude(call, || with_locked(body))
}

/// One step of a call that needs a sound context.
fn with_locked<T>(body: impl FnOnce(&mut Driver) -> Result<T>) -> Result<T> {
    let mut driver = lock();
    let driver = driver.as_mut().ok_or_else(not_initialized)?;
    driver.require_context()?;
    driver.resources.fault.clone().map_or_else(|| body(driver), Err)
}

fn put<T>(out: Out<T>, value: T) -> Result<()> {
    out.ok_or_else(null)?.write(value);
    Ok(())
}

fn null() -> crate::Error {
    Status::INVALID_VALUE.because("a pointer is null")
}

fn unknown(kind: &str, handle: Handle) -> crate::Error {
    Status::INVALID_HANDLE.because(format!("{handle:#x} is not a {kind}, or is one no longer"))
}

/// # Safety
///
/// `text` is null, or a C string that lives for `'a`.
unsafe fn c_text<'a>(text: *const c_char) -> Result<&'a str> {
    if text.is_null() {
        return Err(null());
    }
    // SAFETY: the caller's promise, and it is not null.
    let text = unsafe { CStr::from_ptr(text) };
    text.to_str().map_err(|_| Status::INVALID_VALUE.because("the text is not UTF-8"))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuInit(flags: u32) -> Status {
    let initialize = || {
        if flags != 0 {
            return Err(Status::INVALID_VALUE.because("the flags must be 0"));
        }
        let mut driver = lock();
        if driver.is_none() {
            failure::check_setting()?;
            let config = Config::from_environment()?;
            *driver = Some(Driver {
                memory: Memory::new(config.memory),
                retained: 0,
                flags: 0,
                last_handle: context::PRIMARY,
                resources: Resources::default(),
                decoded: HashMap::new(),
                log: config.counters.as_deref().map(log::Log::create).transpose()?,
                config,
            });
        }
        Ok(())
    };
    conclude("cuInit", initialize)
}

#[unsafe(no_mangle)]
pub extern "C" fn cuDriverGetVersion(version: Out<i32>) -> Status {
    conclude("cuDriverGetVersion", || put(version, 12_090))
}

/// The driver's private tables, of which the emulator has none. NVRTC asks any driver that it can
/// load for one, and does without if it is refused.
#[unsafe(no_mangle)]
pub extern "C" fn cuGetExportTable(table: Out<*const c_void>, _id: *const c_void) -> Status {
    put(table, std::ptr::null()).map_or(Status::INVALID_VALUE, |()| Status::NOT_SUPPORTED)
}

/// cust's `Display` turns a failure to describe a code into a panic, so every code gets some text.
fn describe(status: Status) -> (&'static CStr, &'static CStr) {
    status.describe().unwrap_or((c"CUDA_ERROR_UNKNOWN", c"unknown error"))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuGetErrorName(status: Status, name: Out<*const c_char>) -> Status {
    conclude("cuGetErrorName", || put(name, describe(status).0.as_ptr()))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuGetErrorString(status: Status, text: Out<*const c_char>) -> Status {
    conclude("cuGetErrorString", || put(text, describe(status).1.as_ptr()))
}
