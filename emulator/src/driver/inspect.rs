//! What tests and tools can learn that a real driver would not tell. The exported functions speak
//! of the calling thread alone, so that tests can run side by side.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::ffi::{CString, c_char};

use super::product::{Product, Step};
use super::{c_text, with_driver};
use crate::arch::Arch;
use crate::caches::Start;
use crate::error::{Error, Status};
use crate::machine::Order;

/// The most launches that a thread remembers.
const REMEMBERED: usize = 4096;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
    static SYNCHRONIZATIONS: Cell<u64> = const { Cell::new(0) };
    static STREAM_OPERATIONS: Cell<u64> = const { Cell::new(0) };
    static ORDER_SEED: Cell<u64> = const { Cell::new(0) };
    static LAUNCHES: RefCell<VecDeque<String>> = RefCell::default();
    static PRODUCT: RefCell<Product> = RefCell::default();
    /// While work joins that product: the synchronisations before its first step.
    static OPEN_SINCE: Cell<Option<u64>> = const { Cell::new(None) };
    static TAKEN: RefCell<CString> = RefCell::default();
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

pub(super) fn count_allocation() {
    ALLOCATIONS.set(ALLOCATIONS.get() + 1);
}

pub(super) fn count_synchronization() {
    SYNCHRONIZATIONS.set(SYNCHRONIZATIONS.get() + 1);
}

pub(super) fn count_stream_operation() {
    STREAM_OPERATIONS.set(STREAM_OPERATIONS.get() + 1);
}

pub(super) fn block_order() -> Option<Order> {
    (ORDER_SEED.get() != 0).then(|| Order::Shuffled(ORDER_SEED.get()))
}

pub(super) fn remember_error(error: &Error) {
    // A destructor may call the driver while the thread's own variables are being torn down.
    let _ =
        LAST_ERROR.try_with(|last| last.replace(CString::new(&*error.message).unwrap_or_default()));
}

pub(super) fn remember_launch(object: String) {
    LAUNCHES.with_borrow_mut(|launches| {
        if launches.len() == REMEMBERED {
            launches.pop_front();
        }
        launches.push_back(object);
    });
}

/// How the product that this thread is queuing starts, if there is one.
pub(super) fn open_product() -> Option<Start> {
    OPEN_SINCE.get().map(|_| PRODUCT.with_borrow(|product| product.start))
}

pub(super) fn add_to_product(step: &Step) {
    let Some(since) = OPEN_SINCE.get() else { return };
    OPEN_SINCE.set(Some(SYNCHRONIZATIONS.get()));
    PRODUCT.with_borrow_mut(|product| {
        if since != SYNCHRONIZATIONS.get() {
            product.steps.clear();
        }
        product.steps.push(step.clone());
    });
}

fn hand_over(text: String) -> *const c_char {
    TAKEN.set(CString::new(text).unwrap_or_default());
    TAKEN.with_borrow(|taken| taken.as_ptr())
}

/// How many calls have allocated device or pinned memory, or loaded a module.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_allocations() -> u64 {
    ALLOCATIONS.get()
}

/// How many calls have made the host wait: synchronisations, blocking copies and frees.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_synchronizations() -> u64 {
    SYNCHRONIZATIONS.get()
}

/// How many launches, memsets and copies have been put on streams, or captured. A graph's launch is one.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_stream_operations() -> u64 {
    STREAM_OPERATIONS.get()
}

/// Shuffles the blocks and warps of later launches by `seed`. With 0, the environment decides again.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_set_block_order(seed: u64) {
    ORDER_SEED.set(seed);
}

/// The counters of the launches since the last call, as a JSON array that lives until the next.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_take_counters() -> *const c_char {
    hand_over(format!("[{}]", Vec::from(LAUNCHES.take()).join(", ")))
}

/// Follows products from here on, which find L2 warm or `cold`. A product is the launches and memsets
/// between two waits of the host.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_start_product(cold: bool) {
    let start = if cold { Start::Cold } else { Start::Warm };
    PRODUCT.set(Product { start, steps: Vec::new() });
    OPEN_SINCE.set(Some(SYNCHRONIZATIONS.get()));
}

/// Stops following, and returns the estimate and launches of the last product on `device`, or for null
/// on the one that is played. The JSON object lives until the next. Null for an unknown device.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn spblock_emulator_estimate(device: *const c_char) -> *const c_char {
    let mut found = None;
    with_driver("spblock_emulator_estimate", |driver| {
        // SAFETY: the caller passes a C string or null.
        let name = unsafe { c_text(device) }.unwrap_or(driver.config.arch.name);
        let unknown = || Status::INVALID_VALUE.because(format!("there is no device `{name}`"));
        found = Some(Arch::named(name).ok_or_else(unknown)?);
        Ok(())
    });
    OPEN_SINCE.set(None);
    let json = found.map(|device| PRODUCT.with_borrow(|product| product.play(&device).to_json()));
    json.map_or(std::ptr::null(), hand_over)
}

/// The message of the last failed call, which lives until the next failure. Empty if none failed.
#[unsafe(no_mangle)]
pub extern "C" fn spblock_emulator_last_error() -> *const c_char {
    LAST_ERROR.with_borrow(|last| last.as_ptr())
}
