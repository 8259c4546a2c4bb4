//! Vector instructions: two small traits over them, and the kernels compiled for each level.

pub(crate) mod dots;
mod level;
#[cfg(target_arch = "aarch64")]
mod neon;
mod paired;
mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;
#[cfg(target_arch = "x86_64")]
mod x86_halves;
#[cfg(target_arch = "x86_64")]
mod x86_turned;

use std::any::Any;

use spblock_core::Element;
use spblock_core::simd::Simd;

use crate::caches::LINE;
use crate::pairs::PairUnit;
use crate::strips::Kernels;

/// The kernels for a B and C of `T`, of a level that the machine can run.
pub(crate) fn kernels<T: Element>(simd: Simd) -> &'static Kernels<T::Sum> {
    let table: &'static dyn Any = match simd.or_narrower() {
        #[cfg(target_arch = "x86_64")]
        Simd::Avx512 => x86::avx512_table::<T>(),
        #[cfg(target_arch = "x86_64")]
        Simd::Avx2 => x86::avx2_table::<T>(),
        #[cfg(target_arch = "aarch64")]
        Simd::Neon => neon::table::<T>(),
        _ => portable::table::<T>(),
    };
    table.downcast_ref().expect("a type's table is for the type of its sums")
}

/// The kernels for dense blocks in [pairs](crate::pairs), and a B and C in bf16.
pub(crate) fn pair_kernels<S: Element>(unit: PairUnit) -> &'static Kernels<S> {
    let table: &'static dyn Any = match unit {
        #[cfg(target_arch = "x86_64")]
        PairUnit::Hardware if unit.is_present() => &x86::PAIRS,
        _ => &portable::PAIRS,
    };
    table.downcast_ref().expect("bf16 is summed in f32")
}

/// Unlike `read_unaligned`, this brings no checks that would swell the kernels of a debug build.
#[repr(C, packed)]
struct Unaligned<V: Copy>(V);

/// A register of `LANES` numbers.
///
/// # Safety
///
/// Every method needs the instructions of the type's level. Pointers must be valid for `LANES`
/// elements, and need no alignment, unless the method says otherwise.
pub(crate) trait Vector: Copy {
    type Scalar: Stored<Self>;
    const LANES: usize;
    /// Whether a kernel reads its strips of B *turned*: from the start of their first cache line.
    const IS_TURNED: bool = false;

    unsafe fn splat(value: Self::Scalar) -> Self;
    unsafe fn add(self, other: Self) -> Self;
    unsafe fn mul(self, other: Self) -> Self;
    /// `self * factor + addend`, fused where the level has that.
    unsafe fn mul_add(self, factor: Self, addend: Self) -> Self;

    /// `sums` plus the product of a value of A, which is in every lane of `self`, and a piece of B.
    #[inline(always)]
    unsafe fn accumulate(self, b: Self, sums: Self) -> Self {
        // SAFETY: the contract is the same.
        unsafe { self.mul_add(b, sums) }
    }

    /// The vector itself, loaded by an instruction of its own. A multiply-add that uses it then takes
    /// its other factor from memory, which spares a slot where the address is simpler.
    #[inline(always)]
    unsafe fn in_register(self) -> Self {
        self
    }

    #[inline(always)]
    unsafe fn load(from: *const Self::Scalar) -> Self {
        // SAFETY: the caller vouches for `LANES` elements, and any bits are a vector.
        unsafe { (*from.cast::<Unaligned<Self>>()).0 }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut Self::Scalar) {
        // SAFETY: the caller vouches for `LANES` elements.
        unsafe { *to.cast() = Unaligned(self) }
    }

    /// The first vector of a strip that is turned by so many lanes: those from `turn` on at `head`,
    /// and those below it at `tail`. No others are read. Unless the type is turned, `turn` is 0.
    #[inline(always)]
    unsafe fn load_ends(
        head: *const Self::Scalar,
        _tail: *const Self::Scalar,
        _turn: usize,
    ) -> Self {
        // SAFETY: the caller vouches for all lanes at `head`.
        unsafe { Self::load(head) }
    }

    /// The lanes from `turn` on, and then the first of `next`.
    #[inline(always)]
    unsafe fn turn_back(self, _next: Self, _turn: usize) -> Self {
        self
    }

    /// Stores past the caches. `to` must be aligned to the vector, and [`fence`] must follow
    /// before the memory is used again.
    #[inline(always)]
    unsafe fn stream(self, to: *mut Self::Scalar) {
        // SAFETY: `store` asks for less.
        unsafe { self.store(to) }
    }
}

/// A type of B and C, which is widened on its way into a `V` and rounded on its way out.
///
/// # Safety
///
/// As for the methods of [`Vector`].
pub(crate) trait Stored<V: Vector>: Element<Sum = V::Scalar> {
    unsafe fn read(from: *const Self) -> V;
    unsafe fn write(vector: V, to: *mut Self);

    /// Reads the `part`, 0 or 1, of two vectors' worth of entries. Which entries go to which is the
    /// type's own choice, and [`Self::unmix`] puts them back in order.
    #[inline(always)]
    unsafe fn read_mixed(from: *const Self, part: usize) -> V {
        // SAFETY: the caller vouches for both parts.
        unsafe { Self::read(from.wrapping_add(part * V::LANES)) }
    }

    #[inline(always)]
    unsafe fn unmix(first: V, second: V) -> [V; 2] {
        [first, second]
    }

    #[inline(always)]
    unsafe fn write_streaming(vector: V, to: *mut Self) {
        // SAFETY: `write` asks for less.
        unsafe { Self::write(vector, to) }
    }
}

macro_rules! stored_as_it_is {
    ($scalar:ty) => {
        impl<V: Vector<Scalar = $scalar>> Stored<V> for $scalar {
            #[inline(always)]
            unsafe fn read(from: *const Self) -> V {
                // SAFETY: the contract is the same.
                unsafe { V::load(from) }
            }

            #[inline(always)]
            unsafe fn write(vector: V, to: *mut Self) {
                // SAFETY: the contract is the same.
                unsafe { vector.store(to) }
            }

            #[inline(always)]
            unsafe fn write_streaming(vector: V, to: *mut Self) {
                // SAFETY: the contract is the same.
                unsafe { vector.stream(to) }
            }
        }
    };
}
stored_as_it_is!(f32);
stored_as_it_is!(f64);

/// Implements [`Vector`] from the names of its intrinsics.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! vector {
    ($type:ty, $scalar:ty: $splat:ident $add:ident $mul:ident $fma:ident $($stream:ident $($hold:ident)?)?) => {
        impl $crate::simd::Vector for $type {
            type Scalar = $scalar;
            const LANES: usize = size_of::<$type>() / size_of::<$scalar>();

            #[inline(always)]
            unsafe fn splat(value: $scalar) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $splat(value) }
            }

            #[inline(always)]
            unsafe fn add(self, other: Self) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $add(self, other) }
            }

            #[inline(always)]
            unsafe fn mul(self, other: Self) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $mul(self, other) }
            }

            #[inline(always)]
            unsafe fn mul_add(self, factor: Self, addend: Self) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $fma(self, factor, addend) }
            }

            $(#[inline(always)]
            unsafe fn stream(self, to: *mut $scalar) {
                // SAFETY: the caller vouches for the instructions, the alignment and the fence.
                unsafe { $stream(to, self) }
            }

            $(#[inline(always)]
            unsafe fn in_register(self) -> Self {
                // SAFETY: the caller vouches for the instructions.
                unsafe { $hold(self) }
            })?)?
        }
    };
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use vector;

/// Asks for the cache lines of `bytes` at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch(address: *const impl Sized, bytes: usize) {
    for line in 0..bytes.div_ceil(LINE) {
        let line = address.cast::<i8>().wrapping_add(line * LINE);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: SSE is part of x86-64, and a prefetch never faults.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(line);
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = line;
    }
}

/// Orders this thread's streaming stores before its later accesses.
#[inline(always)]
pub(crate) fn fence() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}

/// `pointer` itself, as a value that the compiler knows nothing about. It is then kept in one
/// register, and a loop that steps through it is not unrolled: most of ours are too short for that.
#[inline(always)]
pub(crate) fn opaque<T>(pointer: *const T) -> *const T {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: the assembly is empty.
    unsafe {
        let mut address = pointer.addr();
        std::arch::asm!("/* {} */", inout(reg) address, options(pure, nomem, nostack, preserves_flags));
        pointer.with_addr(address)
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    pointer
}
