//! Lets blocks that signal to each other run on several host threads, and still the same way each time.
//!
//! A block runs freely up to its first atomic or volatile access, and waits there until all blocks
//! before it have ended. Those accesses then come in the order that one host thread would give them.

use std::sync::atomic::{AtomicU64, Ordering};

/// For each host thread, a turn that its block's is not below.
pub struct Turnstile(Vec<AtomicU64>);

impl Turnstile {
    pub fn new(threads: usize) -> Self {
        Self(Vec::from_iter((0..threads).map(|_| AtomicU64::new(u64::MAX))))
    }

    /// `thread` must take its place before it takes a turn.
    pub fn place(&self, thread: usize) -> Place<'_> {
        self.0[thread].store(0, Ordering::SeqCst);
        Place { all: &self.0, own: &self.0[thread] }
    }
}

/// A host thread's. Dropping it lets the others pass.
pub struct Place<'a> {
    all: &'a [AtomicU64],
    own: &'a AtomicU64,
}

impl Place<'_> {
    pub fn start(&self, turn: u64) {
        self.own.store(turn, Ordering::SeqCst);
    }

    pub fn wait_for_earlier_blocks(&self) {
        let own = self.own.load(Ordering::SeqCst);
        while self.all.iter().any(|other| other.load(Ordering::SeqCst) < own) {
            std::thread::yield_now();
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.start(u64::MAX);
    }
}
