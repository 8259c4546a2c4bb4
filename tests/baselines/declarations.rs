//! Our constants of cuBLAS and cuSPARSE, against bindings generated from NVIDIA's headers.

use cudarc::cublas::sys as cublas;
use cudarc::cusparse::sys as cusparse;

macro_rules! constants {
    ($($type:ty: $($name:ident)+;)+) => { [$($((stringify!($name), <$type>::$name as i32)),+),+] };
}

#[test]
fn every_constant_has_nvidias_value() {
    let nvidias = constants! {
        cublas::libraryPropertyType_t:
            MAJOR_VERSION MINOR_VERSION PATCH_LEVEL;
        cublas::cudaDataType_t:
            CUDA_R_32F CUDA_R_16F CUDA_R_16BF;
        cublas::cublasStatus_t:
            CUBLAS_STATUS_SUCCESS CUBLAS_STATUS_NOT_INITIALIZED CUBLAS_STATUS_ALLOC_FAILED
            CUBLAS_STATUS_INVALID_VALUE CUBLAS_STATUS_ARCH_MISMATCH CUBLAS_STATUS_MAPPING_ERROR
            CUBLAS_STATUS_EXECUTION_FAILED CUBLAS_STATUS_INTERNAL_ERROR
            CUBLAS_STATUS_NOT_SUPPORTED;
        cublas::cublasOperation_t:
            CUBLAS_OP_N;
        cublas::cublasComputeType_t:
            CUBLAS_COMPUTE_32F CUBLAS_COMPUTE_32F_FAST_TF32;
        cublas::cublasGemmAlgo_t:
            CUBLAS_GEMM_DFALT;
        cusparse::cusparseStatus_t:
            CUSPARSE_STATUS_SUCCESS CUSPARSE_STATUS_NOT_INITIALIZED CUSPARSE_STATUS_ALLOC_FAILED
            CUSPARSE_STATUS_INVALID_VALUE CUSPARSE_STATUS_ARCH_MISMATCH
            CUSPARSE_STATUS_MAPPING_ERROR CUSPARSE_STATUS_EXECUTION_FAILED
            CUSPARSE_STATUS_INTERNAL_ERROR CUSPARSE_STATUS_MATRIX_TYPE_NOT_SUPPORTED
            CUSPARSE_STATUS_NOT_SUPPORTED CUSPARSE_STATUS_INSUFFICIENT_RESOURCES;
        cusparse::cusparseOperation_t:
            CUSPARSE_OPERATION_NON_TRANSPOSE;
        cusparse::cusparseIndexBase_t:
            CUSPARSE_INDEX_BASE_ZERO;
        cusparse::cusparseIndexType_t:
            CUSPARSE_INDEX_32I;
        cusparse::cusparseOrder_t:
            CUSPARSE_ORDER_ROW;
        cusparse::cusparseSpMMAlg_t:
            CUSPARSE_SPMM_ALG_DEFAULT CUSPARSE_SPMM_CSR_ALG1 CUSPARSE_SPMM_CSR_ALG2
            CUSPARSE_SPMM_CSR_ALG3 CUSPARSE_SPMM_BLOCKED_ELL_ALG1;
    };
    assert_eq!(spblock_bench::libraries::sys::CONSTANTS, nvidias);
}
