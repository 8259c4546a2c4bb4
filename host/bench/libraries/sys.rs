//! The few constants and types of cuBLAS and cuSPARSE that we use, under NVIDIA's names.
//!
//! tests/baselines/declarations.rs holds each constant to bindings that were generated from
//! NVIDIA's headers, and the stand-ins check each call's arguments.

use std::ffi::c_int;
use std::fmt;

/// Declares a C enum as an integer, since a later release of a library may return new values.
macro_rules! enums {
    ($($type:ident { $($name:ident = $value:literal),+ $(,)? })+) => {
        $(
            #[repr(transparent)]
            #[derive(Clone, Copy, PartialEq, Eq)]
            pub struct $type(pub c_int);

            impl $type {
                $(pub const $name: Self = Self($value);)+
            }

            impl fmt::Debug for $type {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    match self.0 {
                        $($value => f.write_str(stringify!($name)),)+
                        other => other.fmt(f),
                    }
                }
            }
        )+

        /// Every constant of this file.
        pub const CONSTANTS: &[(&str, c_int)] = &[$($((stringify!($name), $value)),+),+];
    };
}

enums! {
    Property { MAJOR_VERSION = 0, MINOR_VERSION = 1, PATCH_LEVEL = 2 }
    DataType { CUDA_R_32F = 0, CUDA_R_16F = 2, CUDA_R_16BF = 14 }

    CublasStatus {
        CUBLAS_STATUS_SUCCESS = 0,
        CUBLAS_STATUS_NOT_INITIALIZED = 1,
        CUBLAS_STATUS_ALLOC_FAILED = 3,
        CUBLAS_STATUS_INVALID_VALUE = 7,
        CUBLAS_STATUS_ARCH_MISMATCH = 8,
        CUBLAS_STATUS_MAPPING_ERROR = 11,
        CUBLAS_STATUS_EXECUTION_FAILED = 13,
        CUBLAS_STATUS_INTERNAL_ERROR = 14,
        CUBLAS_STATUS_NOT_SUPPORTED = 15,
    }
    CublasOperation { CUBLAS_OP_N = 0 }
    ComputeType { CUBLAS_COMPUTE_32F = 68, CUBLAS_COMPUTE_32F_FAST_TF32 = 77 }
    GemmAlgorithm { CUBLAS_GEMM_DFALT = -1 }

    CusparseStatus {
        CUSPARSE_STATUS_SUCCESS = 0,
        CUSPARSE_STATUS_NOT_INITIALIZED = 1,
        CUSPARSE_STATUS_ALLOC_FAILED = 2,
        CUSPARSE_STATUS_INVALID_VALUE = 3,
        CUSPARSE_STATUS_ARCH_MISMATCH = 4,
        CUSPARSE_STATUS_MAPPING_ERROR = 5,
        CUSPARSE_STATUS_EXECUTION_FAILED = 6,
        CUSPARSE_STATUS_INTERNAL_ERROR = 7,
        CUSPARSE_STATUS_MATRIX_TYPE_NOT_SUPPORTED = 8,
        CUSPARSE_STATUS_NOT_SUPPORTED = 10,
        CUSPARSE_STATUS_INSUFFICIENT_RESOURCES = 11,
    }
    CusparseOperation { CUSPARSE_OPERATION_NON_TRANSPOSE = 0 }
    IndexBase { CUSPARSE_INDEX_BASE_ZERO = 0 }
    IndexType { CUSPARSE_INDEX_32I = 2 }
    Order { CUSPARSE_ORDER_ROW = 2 }
    SpmmAlgorithm {
        CUSPARSE_SPMM_ALG_DEFAULT = 0,
        CUSPARSE_SPMM_CSR_ALG1 = 4,
        CUSPARSE_SPMM_CSR_ALG2 = 6,
        CUSPARSE_SPMM_CSR_ALG3 = 12,
        CUSPARSE_SPMM_BLOCKED_ELL_ALG1 = 13,
    }
}

impl DataType {
    /// The type in which values of `precision` are held.
    pub(super) fn of(precision: spblock_core::Precision) -> Self {
        match precision {
            spblock_core::Precision::F16 => Self::CUDA_R_16F,
            spblock_core::Precision::Bf16 => Self::CUDA_R_16BF,
            _ => Self::CUDA_R_32F,
        }
    }
}

// What the libraries' handles and descriptors point to.
pub enum CublasContext {}
pub enum CusparseContext {}
pub enum SparseDescriptor {}
pub enum DenseDescriptor {}
