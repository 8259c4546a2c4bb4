//! The GPU kernels of spblock, one a file. docs/kernels.md explains them.

#![no_std]
#![feature(abi_ptx, asm_experimental_arch, link_llvm_intrinsics, macro_metavar_expr, stdarch_nvptx)]
#![allow(internal_features, reason = "only LLVM's own intrinsics are known to be convergent")]
#![allow(
    unsafe_op_in_unsafe_fn,
    reason = "nearly every line of a kernel is unsafe, under the one contract of its entry"
)]
#![cfg_attr(user_kernel, allow(unused, reason = "a user's kernel takes the place of our entries"))]

mod convert;
mod csr;
#[cfg(not(user_kernel))]
mod entries;
mod epilogue;
#[allow(dead_code, reason = "users' kernels use the rest")]
mod intrinsics;
mod join;
mod magnitude;
mod number;
mod order;
mod record;
mod refill;
mod sddmm;
#[cfg(feature = "sm_80")]
mod sddmm_mma;
mod seat;
mod selection;
#[allow(dead_code, unused_attributes, reason = "to the host it is a crate, which uses the rest")]
#[path = "../../host/shared/lib.rs"]
mod shared;
mod source;
mod tiles;
#[cfg(feature = "sm_80")]
mod tiles_mma;
mod tiles_wmma;
mod tiles_wmma_f32;
mod vbr;
#[cfg(feature = "sm_80")]
mod vbr_mma;
mod vbr_wmma;

// Declares a user's file as a module; build/user.rs writes the text.
#[cfg(user_kernel)]
include!(env!("SPBLOCK_USER_KERNEL"));
