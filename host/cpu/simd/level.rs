//! Compiling the generic kernels with the instructions of one level.

/// Defines a module of entry points that have the given attributes, and of the constructors that
/// gather them into tables.
macro_rules! level {
    ($name:ident $(, #[$features:meta])?) => {
        mod $name {
            use $crate::epilogue::{Sums, Target, self};
            use $crate::kernel::{BLOCK_HEIGHT, Operands, QUAD_HEIGHT, TRIO_HEIGHT, self};
            use $crate::panel::{Transfer, self};
            use $crate::simd::{Stored, Vector};
            use $crate::simd::paired::{PairDot, Paired};
            use $crate::staging;
            use $crate::strips::{ByShape, Strip};
            use $crate::packed::{Cursor, Shape};

            /// A strip of `ROW` vectors for a B and C of `T`, which trios cross `TRIO` vectors at a
            /// time, and quads `TALL`. Its kernels read `P`. With `NARROW`, single rows are summed in chains.
            pub const fn strip<V, T, P, const ROW: usize, const TRIO: usize, const TALL: usize, const NARROW: bool>()
            -> Strip<V::Scalar>
            where
                V: Vector,
                T: Stored<V>,
                P: Stored<V>,
            {
                Strip {
                    columns: ROW * V::LANES,
                    least: ROW.div_ceil(2) * V::LANES,
                    element: size_of::<P>(),
                    narrow: NARROW,
                    kernels: kernels::<V, P, ROW, TRIO, TALL, NARROW>(),
                    turned: [None; Shape::COUNT],
                    pack: pack::<V, T, P>,
                    fold: fold::<V>,
                    finish: finish::<V, T>,
                }
            }

            /// The kernels of such a [`strip`].
            pub const fn kernels<V, P, const ROW: usize, const TRIO: usize, const TALL: usize, const NARROW: bool>()
            -> ByShape<V::Scalar>
            where
                V: Vector,
                P: Stored<V>,
            {
                [
                    Some(multiply::<V, P, 1, ROW, NARROW>),
                    Some(multiply::<V, P, QUAD_HEIGHT, TALL, NARROW>),
                    Some(multiply::<V, P, TRIO_HEIGHT, TRIO, NARROW>),
                    None,
                ]
            }

            /// A strip that also has the kernel of dense blocks, `TALL` vectors wide. Its kernels
            /// read the type of the sums.
            pub const fn full<V, T, const ROW: usize, const TRIO: usize, const TALL: usize, const NARROW: bool>()
            -> Strip<V::Scalar>
            where
                V: Vector,
                T: Stored<V>,
            {
                let mut strip = strip::<V, T, V::Scalar, ROW, TRIO, TALL, NARROW>();
                strip.kernels[Shape::Block as usize] = Some(multiply::<V, V::Scalar, BLOCK_HEIGHT, TALL, NARROW>);
                strip
            }

            /// A strip whose kernels read pairs, which its panels make of a B in bf16.
            #[allow(dead_code, reason = "not every level has pairs")]
            pub const fn paired<V, const ROW: usize, const TRIO: usize, const TALL: usize, const NARROW: bool>()
            -> Strip<f32>
            where
                V: PairDot,
                half::bf16: Stored<V>,
            {
                let kernels: ByShape<f32> = [
                    Some(multiply::<Paired<V>, f32, 1, ROW, NARROW>),
                    None,
                    Some(multiply::<Paired<V>, f32, TRIO_HEIGHT, TRIO, NARROW>),
                    Some(multiply::<Paired<V>, f32, BLOCK_HEIGHT, TALL, NARROW>),
                ];
                Strip { kernels, pack: pack_pairs, ..full::<V, half::bf16, ROW, TRIO, TALL, NARROW>() }
            }

            $(#[$features])?
            unsafe fn multiply<V, P, const HEIGHT: usize, const WIDTH: usize, const NARROW: bool>(
                start: &mut Cursor<V::Scalar>,
                segments: usize,
                operands: &Operands<V::Scalar>,
            ) -> bool
            where
                V: Vector,
                P: Stored<V>,
            {
                // SAFETY: the contract is the same.
                unsafe { kernel::multiply::<V, P, HEIGHT, WIDTH, NARROW>(start, segments, operands) }
            }

            $(#[$features])?
            unsafe fn fold<V: Vector>(sums: *mut V::Scalar, size: usize, totals: usize, each: usize) {
                // SAFETY: the contract is the same.
                unsafe { staging::fold::<V>(sums, size, totals, each) }
            }

            $(#[$features])?
            unsafe fn finish<V: Vector, T: Stored<V>>(
                sums: &Sums<V::Scalar>,
                target: &Target<V::Scalar>,
            ) -> bool {
                // SAFETY: the contract is the same.
                unsafe { epilogue::finish::<V, T>(sums, target) }
            }

            $(#[$features])?
            #[allow(dead_code, reason = "not every level has pairs")]
            unsafe fn pack_pairs(transfer: &Transfer) {
                // SAFETY: the contract is the same.
                unsafe { $crate::pairs::pack(transfer) }
            }

            $(#[$features])?
            unsafe fn pack<V: Vector, T: Stored<V>, P: Stored<V>>(transfer: &Transfer) {
                // SAFETY: the contract is the same.
                unsafe { panel::pack::<V, T, P>(transfer) }
            }
        }
    };
}
pub(super) use level;

/// The one of four constant tables that is for the element type `$type`. The tests are constant,
/// so a table is compiled only where its type is used.
macro_rules! table_for {
    ($type:ty: $f32:expr, $f64:expr, $f16:expr, $bf16:expr) => {
        if const { matches!(<$type>::PRECISION, spblock_core::Precision::F32) } {
            const { &$f32 }
        } else if const { matches!(<$type>::PRECISION, spblock_core::Precision::F64) } {
            const { &$f64 }
        } else if const { matches!(<$type>::PRECISION, spblock_core::Precision::F16) } {
            const { &$f16 }
        } else {
            const { &$bf16 }
        }
    };
}
pub(super) use table_for;
