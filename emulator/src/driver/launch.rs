//! Launches.

use std::ffi::c_void;
use std::sync::Arc;

use super::function::Function;
use super::operation::Operation;
use super::order::Region;
use super::product::Step;
use super::{Driver, Handle, inspect, null, with_context};
use crate::decode::Kernel;
use crate::error::{Result, Status};
use crate::machine::Launch;

/// A launch, with its own copy of the parameters.
pub(super) struct Call {
    function: Handle,
    /// All but the parameters and the order.
    launch: Launch<'static>,
    parameters: Vec<u8>,
}

impl Driver {
    pub(super) fn run(&mut self, call: &Call, stream: Handle) -> Result<()> {
        let kernel = Arc::clone(&self.function(call.function)?.kernel);
        let order = inspect::block_order().unwrap_or(self.config.order);
        let launch = Launch {
            parameters: &call.parameters,
            order,
            traced: self.is_tracing(),
            ..call.launch
        };
        let work = self.resources.order.enqueue(stream, &format!("kernel `{}`", kernel.name))?;
        let report = kernel.launch(&launch, &mut self.memory).inspect_err(|error| {
            self.resources.fault = self.config.sticky.then(|| error.clone());
        })?;
        for footprint in report.footprints {
            let addresses = footprint.addresses;
            let region = Region::run(addresses.start, addresses.end - addresses.start);
            self.resources.order.access(&work, region, footprint.written)?;
        }
        inspect::remember_launch(report.counters.to_json(&kernel.name, &[]));
        let launch = Some((kernel.name.clone(), report.counters));
        report.trace.map_or(Ok(()), |trace| self.record(Step { launch, trace: trace.into() }))
    }

    /// Whether anybody will ask what the caches make of this thread's work.
    pub(super) fn is_tracing(&self) -> bool {
        self.log.is_some() || inspect::open_product().is_some()
    }

    pub(super) fn record(&mut self, step: Step) -> Result<()> {
        inspect::add_to_product(&step);
        let start = inspect::open_product().unwrap_or(self.config.start);
        self.log.as_mut().map_or(Ok(()), |log| log.add(step, start))
    }
}

/// # Safety
///
/// `arguments` is null, or has for each of the kernel's parameters a pointer to its value.
unsafe fn gather(kernel: &Kernel, arguments: *const *const u8) -> Result<Vec<u8>> {
    let mut parameters = vec![0; kernel.layout.parameter_bytes()];
    for (index, range) in kernel.layout.parameters.iter().enumerate() {
        // SAFETY: the caller's promise; neither pointer is read if it is null.
        let value = unsafe {
            if arguments.is_null() || (*arguments.add(index)).is_null() {
                return Err(null());
            }
            std::slice::from_raw_parts(*arguments.add(index), range.len())
        };
        parameters[range.clone()].copy_from_slice(value);
    }
    Ok(parameters)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuLaunchKernel(
    function: Handle,
    grid_x: u32,
    grid_y: u32,
    grid_z: u32,
    block_x: u32,
    block_y: u32,
    block_z: u32,
    dynamic_shared: u32,
    stream: Handle,
    arguments: *const *const u8,
    extra: *const c_void,
) -> Status {
    with_context("cuLaunchKernel", |driver| {
        if !extra.is_null() {
            return Err(Status::INVALID_VALUE.because("`extra` is not emulated"));
        }
        let &mut Function { ref kernel, opt_in, registers } = driver.function(function)?;
        let kernel = Arc::clone(kernel);
        let launch = Launch {
            grid: [grid_x, grid_y, grid_z],
            block: [block_x, block_y, block_z],
            dynamic_shared,
            opt_in,
            registers: registers.unwrap_or(Launch::default().registers),
            threads: driver.config.threads,
            watchdog: driver.config.watchdog,
            allowed: driver.config.allowed,
            ..Launch::default()
        };
        // SAFETY: the caller passes an argument for each parameter.
        let parameters = unsafe { gather(&kernel, arguments) }?;
        kernel.admit(&Launch { parameters: &parameters, ..launch })?;
        driver.submit(Operation::Launch(Call { function, launch, parameters }), stream)
    })
}
