//! The number types of B and C.

use std::fmt::{Debug, Display};

use half::{bf16, f16};

use crate::Precision;

/// The type of the entries of B and C: `f32`, `f64`, or [`half`]'s `f16` or `bf16`. No other type
/// can implement it.
///
/// `T::Sum` is the type in which products of a `T` are summed, and which the values of an
/// `Operator` or a `CsrView` have: `f64` for `f64`, and `f32`
/// for the others. Generic code may name it.
pub trait Element: Real {}

/// The type that products of `T` are summed in.
pub type Sum<T> = <T as Real>::Sum;

mod sealed {
    pub trait Sealed {}
}

/// What the library needs of an [`Element`].
pub trait Real:
    sealed::Sealed
    + ndarray::LinalgScalar
    + bytemuck::Pod
    + PartialOrd
    + Default
    + Debug
    + Display
    + Send
    + Sync
{
    /// The type that products of this type are summed in, and that A's values are kept in.
    #[doc(hidden)]
    type Sum: Element + Real<Sum = Self::Sum>;
    /// The precision that rounds nothing of this type.
    #[doc(hidden)]
    const PRECISION: Precision;
    /// The least positive value that has all its digits.
    #[doc(hidden)]
    const MIN_NORMAL: f64;

    /// Rounds to nearest.
    #[doc(hidden)]
    fn nearest(value: f64) -> Self;

    /// Exact.
    #[doc(hidden)]
    fn as_f64(self) -> f64;

    /// Exact.
    #[doc(hidden)]
    fn widen(self) -> Self::Sum;
}

/// The function `$name::<$type>`, as the pointer type `$pointer<$type>`, by way of a static table.
///
/// A generic function is compiled in each crate that calls it. One that is reached through this
/// macro is compiled once, for all four types, in the crate that holds it.
#[macro_export]
macro_rules! compiled_once {
    ($name:ident::<$type:ty> as $pointer:ident) => {{
        static TABLE: [&(dyn std::any::Any + Sync); 4] = [
            &($name::<f32> as $pointer<f32>),
            &($name::<f64> as $pointer<f64>),
            &($name::<half::f16> as $pointer<half::f16>),
            &($name::<half::bf16> as $pointer<half::bf16>),
        ];
        let of_type = |&any| (any as &dyn std::any::Any).downcast_ref::<$pointer<$type>>();
        *TABLE.iter().find_map(of_type).expect("these are all the types of an element")
    }};
}

macro_rules! element {
    ($type:ty, $sum:ty, $precision:ident, $min_normal:expr, $nearest:expr) => {
        impl sealed::Sealed for $type {}
        impl Element for $type {}

        impl Real for $type {
            type Sum = $sum;
            const PRECISION: Precision = Precision::$precision;
            const MIN_NORMAL: f64 = $min_normal;

            #[inline]
            fn nearest(value: f64) -> Self {
                $nearest(value)
            }

            #[inline]
            fn as_f64(self) -> f64 {
                self.into()
            }

            #[inline]
            fn widen(self) -> $sum {
                self.into()
            }
        }
    };
}
element!(f32, f32, F32, f32::MIN_POSITIVE as f64, |value| value as f32);
element!(f64, f64, F64, f64::MIN_POSITIVE, |value| value);
element!(f16, f32, F16, f16::MIN_POSITIVE.to_f64_const(), f16::from_f64);
element!(bf16, f32, Bf16, bf16::MIN_POSITIVE.to_f64_const(), bf16::from_f64);
