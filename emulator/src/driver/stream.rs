//! Streams and events.

use std::ffi::c_void;

use super::capture::Mark;
use super::operation::{HostCall, Operation};
use super::order::Clock;
use super::{Driver, Handle, Out, inspect, null, put, unknown, with_context};
use crate::error::{Result, Status};

/// `CU_EVENT_DISABLE_TIMING`
const DISABLE_TIMING: u32 = 2;
/// The time between any two events. The emulator tells no time, and zero would break callers that
/// repeat work until enough has passed.
const NOMINAL_MILLISECONDS: f32 = 1.0;

pub(super) struct Event {
    timed: bool,
    recorded: Option<Clock>,
    /// Set in place of `recorded` by a stream that is being captured.
    captured: Option<Mark>,
}

impl Driver {
    /// The host learns that the work of `clock` is over.
    pub(super) fn host_waits(&mut self, clock: &Clock) {
        let resources = &mut self.resources;
        resources.order.host_waits(clock);
        resources.pinned.deliver(&resources.order);
        if let Some(Err(error)) = self.log.as_mut().map(|log| log.settle(&self.config.arch)) {
            eprintln!("spblock emulator: cannot write the counters: {error}");
        }
    }

    pub(super) fn finish_stream(&mut self, stream: Handle) -> Result<()> {
        self.resources.order.position(stream).map(|clock| self.host_waits(&clock))
    }

    fn create_stream(&mut self, stream: Out<Handle>, flags: u32, priority: i32) -> Result<()> {
        let handle = self.new_handle();
        self.resources.order.create(handle, flags, priority.clamp(-5, 0))?;
        put(stream, handle)
    }

    fn event(&mut self, event: Handle) -> Result<&mut Event> {
        self.resources.events.get_mut(&event).ok_or_else(|| unknown("event", event))
    }

    fn wait_for_stream(&mut self, stream: Handle) -> Result<()> {
        self.forbid_on_stream(Some(stream), "waiting for the stream")?;
        self.forbid_in_capture("waiting for a stream")?;
        self.finish_stream(stream)
    }

    fn finish_event(&mut self, event: Handle) -> Result<()> {
        self.forbid_in_capture("waiting for an event")?;
        if self.event(event)?.captured.is_some() {
            return Err(Status::CAPTURED_EVENT.because("the event was last recorded in a capture"));
        }
        let clock = self.event(event)?.recorded.clone().unwrap_or_default();
        self.host_waits(&clock);
        Ok(())
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamCreate(stream: Out<Handle>, flags: u32) -> Status {
    with_context("cuStreamCreate", |driver| driver.create_stream(stream, flags, 0))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamCreateWithPriority(
    stream: Out<Handle>,
    flags: u32,
    priority: i32,
) -> Status {
    with_context("cuStreamCreateWithPriority", |driver| {
        driver.create_stream(stream, flags, priority)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamDestroy_v2(stream: Handle) -> Status {
    with_context("cuStreamDestroy", |driver| {
        driver.abandon_capture(stream);
        driver.resources.order.destroy(stream)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamGetFlags(stream: Handle, flags: Out<u32>) -> Status {
    with_context("cuStreamGetFlags", |driver| {
        put(flags, driver.resources.order.stream(stream)?.flags)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamGetPriority(stream: Handle, priority: Out<i32>) -> Status {
    with_context("cuStreamGetPriority", |driver| {
        put(priority, driver.resources.order.stream(stream)?.priority)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamSynchronize(stream: Handle) -> Status {
    inspect::count_synchronization();
    with_context("cuStreamSynchronize", |driver| driver.wait_for_stream(stream))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamQuery(stream: Handle) -> Status {
    with_context("cuStreamQuery", |driver| driver.wait_for_stream(stream))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuStreamWaitEvent(stream: Handle, event: Handle, _flags: u32) -> Status {
    with_context("cuStreamWaitEvent", |driver| {
        if let Some(mark) = driver.event(event)?.captured.clone() {
            return driver.follow_mark(stream, &mark);
        }
        let recorded = driver.event(event)?.recorded.clone();
        if recorded.is_some() {
            driver.forbid_outside_event(stream)?;
        }
        driver.resources.order.stream_waits(stream, &recorded.unwrap_or_default())
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cuLaunchHostFunc(
    stream: Handle,
    function: Option<unsafe extern "C" fn(*mut c_void)>,
    argument: *mut c_void,
) -> Status {
    let mut due = None;
    let status = with_context("cuLaunchHostFunc", |driver| {
        let function = function.ok_or_else(null)?;
        due = driver.capture_of(stream)?.is_none().then_some(function);
        driver.submit(Operation::Host(HostCall { function, argument }), stream)
    });
    if let (Status::SUCCESS, Some(function)) = (status, due) {
        // SAFETY: the caller gave the two to be called together.
        unsafe { function(argument) };
    }
    status
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventCreate(event: Out<Handle>, flags: u32) -> Status {
    with_context("cuEventCreate", |driver| {
        let handle = driver.new_handle();
        driver.resources.events.insert(
            handle,
            Event { timed: flags & DISABLE_TIMING == 0, recorded: None, captured: None },
        );
        put(event, handle)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventDestroy_v2(event: Handle) -> Status {
    with_context("cuEventDestroy", |driver| {
        driver.resources.events.remove(&event).map(drop).ok_or_else(|| unknown("event", event))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventRecord(event: Handle, stream: Handle) -> Status {
    with_context("cuEventRecord", |driver| {
        let captured = driver.capture_of(stream)?.map(|capture| capture.mark(stream));
        let mut recorded = None;
        if captured.is_none() {
            driver.resources.order.enqueue(stream, "an event")?;
            recorded = Some(driver.resources.order.position(stream)?);
        }
        driver.event(event).map(|event| (event.recorded, event.captured) = (recorded, captured))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventSynchronize(event: Handle) -> Status {
    inspect::count_synchronization();
    with_context("cuEventSynchronize", |driver| driver.finish_event(event))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventQuery(event: Handle) -> Status {
    with_context("cuEventQuery", |driver| driver.finish_event(event))
}

#[unsafe(no_mangle)]
pub extern "C" fn cuEventElapsedTime(milliseconds: Out<f32>, start: Handle, end: Handle) -> Status {
    with_context("cuEventElapsedTime", |driver| {
        for event in [start, end] {
            let Event { timed: true, recorded: Some(clock), .. } = driver.event(event)? else {
                return Err(
                    Status::INVALID_HANDLE.because("an event is untimed, or was never recorded")
                );
            };
            let clock = clock.clone();
            if !driver.resources.order.host_has_reached(&clock) {
                return Err(Status::NOT_READY.because("the host has not waited for an event"));
            }
        }
        put(milliseconds, NOMINAL_MILLISECONDS)
    })
}
