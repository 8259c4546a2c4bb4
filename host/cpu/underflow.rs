//! Noticing, at no cost to the kernels, that a result has underflowed.

/// What `work` returns, and whether it rounded a result below the normal numbers. Where the
/// processor is not asked, that is always assumed.
pub(crate) fn during<R>(work: impl FnOnce() -> R) -> (R, bool) {
    take_flag();
    (work(), take_flag())
}

/// Reads and clears this thread's underflow flag.
#[cfg(target_arch = "x86_64")]
fn take_flag() -> bool {
    const FLAG: u32 = 1 << 4;
    let mut status = 0_u32;
    // SAFETY: this writes `status`, and changes only an exception flag, which assembly may.
    unsafe {
        std::arch::asm!("stmxcsr [{}]", in(reg) &mut status, options(nostack));
        if status & FLAG != 0 {
            std::arch::asm!("ldmxcsr [{}]", in(reg) &(status & !FLAG), options(nostack));
        }
    }
    status & FLAG != 0
}

#[cfg(target_arch = "aarch64")]
fn take_flag() -> bool {
    const FLAG: u64 = 1 << 3;
    let status: u64;
    // SAFETY: this changes only an exception flag, which assembly may.
    unsafe {
        std::arch::asm!("mrs {}, fpsr", out(reg) status, options(nostack));
        std::arch::asm!("msr fpsr, {}", in(reg) status & !FLAG, options(nostack));
    }
    status & FLAG != 0
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn take_flag() -> bool {
    true
}
