//! Keeping subnormal numbers on every thread that works for us.
//!
//! `torch.set_flush_denormal` and libraries built with `-ffast-math` have one thread, and those that
//! it starts later, take them for zeros. A result would then depend on which thread takes a row.

/// While it lives, this thread rounds to nearest and flushes nothing, as Rust assumes.
pub struct Standard {
    before: u64,
}

impl Standard {
    pub fn enter() -> Self {
        let before = control::get();
        if before & control::MODES != 0 {
            control::set(before & !control::MODES);
        }
        Self { before }
    }
}

impl Drop for Standard {
    fn drop(&mut self) {
        if self.before & control::MODES != 0 {
            control::set(self.before);
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod control {
    /// Flush to zero, the two bits of the rounding, and denormals are zero, in MXCSR.
    pub const MODES: u64 = 1 << 15 | 3 << 13 | 1 << 6;

    pub fn get() -> u64 {
        let mut bits = 0_u32;
        // SAFETY: this writes only `bits`.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &mut bits, options(nostack)) };
        bits.into()
    }

    pub fn set(bits: u64) {
        // SAFETY: the mode is the one that Rust assumes, or the one that we were called in.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &(bits as u32), options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    /// Flush to zero, the two bits of the rounding, and flush to zero in f16, in FPCR.
    pub const MODES: u64 = 1 << 24 | 3 << 22 | 1 << 19;

    pub fn get() -> u64 {
        let bits;
        // SAFETY: this only reads a register.
        unsafe { std::arch::asm!("mrs {}, fpcr", out(reg) bits, options(nostack)) };
        bits
    }

    pub fn set(bits: u64) {
        // SAFETY: the mode is the one that Rust assumes, or the one that we were called in.
        unsafe { std::arch::asm!("msr fpcr, {}", in(reg) bits, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod control {
    pub const MODES: u64 = 0;

    pub fn get() -> u64 {
        0
    }

    pub fn set(_: u64) {}
}
