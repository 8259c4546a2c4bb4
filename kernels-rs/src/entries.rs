//! The entry points: each kernel in each of its precisions and tile shapes.

use crate::intrinsics::thread::launch_bounds;
use crate::number::F16;
#[cfg(feature = "sm_80")]
use crate::number::{Bf16, Tf32};
use crate::shared::arguments::{Conversion, MeasuredProduct, Product};
use crate::shared::entries::{Refill, Sampling, THREADS};
use crate::shared::layout::CSR_BLOCKS;
use crate::tiles::Tile as _;
use crate::vbr::Tile as _;
use crate::{convert, csr, refill, sddmm, tiles, tiles_wmma, tiles_wmma_f32, vbr, vbr_wmma};
#[cfg(feature = "sm_80")]
use crate::{sddmm_mma, tiles_mma, vbr_mma};

/// An entry with its parameter, its launch bounds as threads and blocks, and its code.
macro_rules! entry {
    ($name:expr, $parameter:ty, [$threads:expr, $blocks:expr], $kernel:expr) => {
        const _: () = {
            #[unsafe(export_name = $name)]
            unsafe extern "ptx-kernel" fn entry(parameter: $parameter) {
                if const { crate::selection::is_selected($name) } {
                    launch_bounds::<{ $threads }, { $blocks }>();
                    $kernel(&parameter)
                }
            }
        };
    };
}

/// The entries that every type of B and C has.
macro_rules! for_storage {
    ($number:ident $name:literal, $sum:ty) => {
        entry!(
            concat!("csr_", $name),
            Product<$sum>,
            [csr::THREADS, CSR_BLOCKS],
            csr::run::<$number>
        );
        entry!(concat!("sddmm_", $name), Sampling<$sum>, [THREADS, 2], sddmm::run::<$number>);
    };
}
for_storage!(f64 "f64", f64);
for_storage!(f32 "f32", f32);
for_storage!(F16 "f16", f32);
#[cfg(feature = "sm_80")]
for_storage!(Bf16 "bf16", f32);

entry!("convert_f16", Conversion, [convert::THREADS, 4], convert::run::<F16>);
#[cfg(feature = "sm_80")]
entry!("convert_bf16", Conversion, [convert::THREADS, 4], convert::run::<Bf16>);
entry!("refill_f64", Refill<f64>, [THREADS, 4], refill::copy::<f64>);
entry!("refill_f32", Refill<f32>, [THREADS, 4], refill::copy::<f32>);

/// The entries that every precision of tensor cores has.
macro_rules! for_precision {
    ($number:ident $name:literal,) => {
        entry!(concat!("refill_", $name), Refill<f32>, [THREADS, 4], refill::round::<$number>);
        #[cfg(feature = "sm_80")]
        entry!(
            concat!("sddmm_mma_", $name),
            Sampling<f32>,
            [THREADS, 2],
            sddmm_mma::run::<$number>
        );
    };
}

/// The entry of one line of the table in one precision: `$tile` under the loop of `$kernel`.
macro_rules! shaped {
    ($number:ident $precision:literal, $prefix:literal $kernel:ident($parameter:ty)
        $module:ident::$tile:ident, $height:tt $columns:tt $stages:tt $blocks:tt) => {
        const _: () = {
            type Tile = $module::$tile<$number, $height, $columns, $stages>;
            entry!(
                concat!(
                    $prefix, "_", $height, "x", $columns, "_s", $stages, "_b", $blocks, "_",
                    $precision
                ),
                $parameter,
                [Tile::THREADS, $blocks],
                $kernel::run::<Tile>
            );
        };
    };
}

/// Calls `$make!` for f16 and, from sm_80 on, for bf16 and tf32.
macro_rules! in_every_precision {
    ($make:ident $($more:tt)*) => {
        $make!(F16 "f16", $($more)*);
        #[cfg(feature = "sm_80")]
        $make!(Bf16 "bf16", $($more)*);
        #[cfg(feature = "sm_80")]
        $make!(Tf32 "tf32", $($more)*);
    };
}
in_every_precision!(for_precision);

/// One rule for each kernel that the table may name.
macro_rules! shape {
    (mma $($sizes:tt)+) => {
        #[cfg(feature = "sm_80")]
        in_every_precision!(shaped "tiles_mma" tiles(Product<f32>) tiles_mma::Mma, $($sizes)+);
    };
    (mma_l1 $($sizes:tt)+) => {
        #[cfg(feature = "sm_80")]
        in_every_precision!(shaped "tiles_mma_l1" tiles(Product<f32>) tiles_mma::MmaThroughL1, $($sizes)+);
    };
    (wmma $($sizes:tt)+) => {
        shaped!(F16 "f16", "tiles_wmma" tiles(Product<f32>) tiles_wmma::Wmma, $($sizes)+);
    };
    (wmma_f32 $($sizes:tt)+) => {
        shaped!(F16 "f16", "tiles_wmma_f32" tiles_wmma_f32(MeasuredProduct<f32>) tiles_wmma::Wmma, $($sizes)+);
        #[cfg(feature = "sm_80")]
        shaped!(Bf16 "bf16", "tiles_wmma_f32" tiles_wmma_f32(MeasuredProduct<f32>) tiles_wmma::Wmma, $($sizes)+);
    };
    (vbr $($sizes:tt)+) => {
        in_every_precision!(shaped "vbr_wmma" vbr(Product<f32>) vbr_wmma::Wmma, $($sizes)+);
    };
    (vbr_mma $($sizes:tt)+) => {
        #[cfg(feature = "sm_80")]
        in_every_precision!(shaped "vbr_mma" vbr(Product<f32>) vbr_mma::Mma, $($sizes)+);
    };
}

macro_rules! shapes {
    ($($kernel:ident $height:tt $columns:tt $stages:tt $blocks:tt;)+) => {
        $(shape!($kernel $height $columns $stages $blocks);)+
    };
}
include!("table.rs");
