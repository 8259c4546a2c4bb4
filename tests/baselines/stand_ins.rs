//! The stand-ins compute products worked out by hand, and refuse what the documentation forbids.

use std::ffi::c_void;
use std::ptr::{from_ref, null_mut};

use cudarc::cublas::sys as cublas;
use cudarc::cusparse::sys as cusparse;
use cust::context::Context;
use cust::memory::{CopyDestination, DeviceBuffer, DeviceCopy};
use cust::stream::{Stream, StreamFlags};

/// A context on the emulator, where a bad address is an error and no worse.
fn start() -> Option<Context> {
    crate::on_emulator().then(|| cust::quick_init().unwrap())
}

fn upload<T: DeviceCopy>(values: &[T]) -> DeviceBuffer<T> {
    DeviceBuffer::from_slice(values).unwrap()
}

fn address<T: DeviceCopy>(buffer: &DeviceBuffer<T>) -> *mut c_void {
    buffer.as_device_ptr().as_mut_ptr().cast()
}

/// The last words of a status's name.
fn outcome(status: impl std::fmt::Debug) -> Result<(), String> {
    match format!("{status:?}").split_once("_STATUS_").unwrap().1 {
        "SUCCESS" => Ok(()),
        other => Err(other.into()),
    }
}

/// C = 2·AB + βC, column-major, for A = [1 3; 2 4] with a gap after each column, B = [1 0; 1 10].
struct Gemm {
    transpose_a: bool,
    m: i32,
    a_stride: i32,
    a_offset: usize,
    b_type: cublas::cudaDataType_t,
    compute: cublas::cublasComputeType_t,
    beta: f32,
    c: Option<[f32; 4]>,
    stale_handle: bool,
    second_stream: bool,
}

fn gemm(change: impl FnOnce(&mut Gemm)) -> Result<Vec<f32>, String> {
    use cublas::cublasOperation_t::{CUBLAS_OP_N, CUBLAS_OP_T};
    use cublas::cudaDataType_t::CUDA_R_32F;
    let mut call = Gemm {
        transpose_a: false,
        m: 2,
        a_stride: 3,
        a_offset: 0,
        b_type: CUDA_R_32F,
        compute: cublas::cublasComputeType_t::CUBLAS_COMPUTE_32F,
        beta: 1.0,
        c: Some([100.0; 4]),
        stale_handle: false,
        second_stream: false,
    };
    change(&mut call);
    let (a, b) = (upload(&[1.0, 2.0, f32::NAN, 3.0, 4.0]), upload(&[1.0_f32, 1.0, 0.0, 10.0]));
    let streams = [(); 2].map(|()| Stream::new(StreamFlags::DEFAULT, None).unwrap());
    // SAFETY: the stand-ins check every handle, and the emulator every access to device memory.
    unsafe {
        let mut c = DeviceBuffer::<f32>::uninitialized(4).unwrap();
        call.c.iter().for_each(|values| c.copy_from(values).unwrap());
        let mut handle = null_mut();
        outcome(cublas::cublasCreate_v2(&mut handle))?;
        if call.stale_handle {
            outcome(cublas::cublasDestroy_v2(handle))?;
        }
        for stream in &streams[..1 + usize::from(call.second_stream)] {
            outcome(cublas::cublasSetStream_v2(handle, stream.as_inner().cast()))?;
            outcome(cublas::cublasGemmEx(
                handle,
                if call.transpose_a { CUBLAS_OP_T } else { CUBLAS_OP_N },
                CUBLAS_OP_N,
                call.m,
                2,
                2,
                from_ref(&2.0_f32).cast(),
                address(&a).wrapping_byte_add(call.a_offset),
                CUDA_R_32F,
                call.a_stride,
                address(&b),
                call.b_type,
                2,
                from_ref(&call.beta).cast(),
                address(&c),
                CUDA_R_32F,
                2,
                call.compute,
                cublas::cublasGemmAlgo_t::CUBLAS_GEMM_DEFAULT,
            ))?;
        }
        Ok(c.as_host_vec().unwrap())
    }
}

#[test]
fn gemm_is_column_major() {
    let Some(_context) = start() else { return };
    assert_eq!(gemm(|_| ()).unwrap(), [108.0, 112.0, 160.0, 180.0]);
    assert_eq!(gemm(|call| call.transpose_a = true).unwrap(), [106.0, 114.0, 140.0, 180.0]);
    assert_eq!(gemm(|call| (call.beta, call.c) = (0.0, None)).unwrap(), [8.0, 12.0, 60.0, 80.0]);
}

#[test]
fn gemm_refuses_each_violation() {
    let Some(_context) = start() else { return };
    let refused = |change: fn(&mut Gemm)| gemm(change).unwrap_err();
    assert_eq!(refused(|call| call.m = -1), "INVALID_VALUE");
    assert_eq!(refused(|call| call.a_stride = 1), "INVALID_VALUE");
    assert_eq!(refused(|call| call.a_offset = 2), "INVALID_VALUE");
    assert_eq!(refused(|call| call.b_type = cublas::cudaDataType_t::CUDA_R_16F), "NOT_SUPPORTED");
    assert_eq!(
        refused(|call| call.compute = cublas::cublasComputeType_t::CUBLAS_COMPUTE_16F),
        "NOT_SUPPORTED"
    );
    assert_eq!(refused(|call| call.stale_handle = true), "NOT_INITIALIZED");
    assert_eq!(refused(|call| call.a_stride = 4), "EXECUTION_FAILED", "out of bounds");
    assert_eq!(refused(|call| call.c = None), "EXECUTION_FAILED", "C is read unwritten");
}

/// Runs again in a process of its own: a test beside it that waited for the whole context would
/// put the two streams in order.
#[test]
fn gemm_refuses_streams_that_race_on_c() {
    let Some(_context) = start() else { return };
    if crate::common::is_alone() {
        assert_eq!(gemm(|call| call.second_stream = true).unwrap_err(), "EXECUTION_FAILED");
    }
}

/// C = AB, row-major, for A = [0 0 1 2; 0 0 3 0] and B = [0 0; 0 0; 1 10; 100 1000].
struct Spmm {
    /// The block size and `ellCols` of Blocked-ELL; CSR without them.
    ell: Option<(i64, i64)>,
    offsets: Vec<i32>,
    columns: Vec<i32>,
    b_rows: i64,
    b_stride: i64,
    b_type: cusparse::cudaDataType_t,
    /// For the size and the preprocessing, and for the product.
    algorithms: [cusparse::cusparseSpMMAlg_t; 2],
    missing_bytes: usize,
    wipe_workspace: bool,
}

impl Spmm {
    fn blocked(&mut self, block: i64, width: i64, columns: &[i32]) {
        (self.ell, self.columns) = (Some((block, width)), columns.into());
        self.algorithms.fill(cusparse::cusparseSpMMAlg_t::CUSPARSE_SPMM_BLOCKED_ELL_ALG1);
    }
}

fn spmm(change: impl FnOnce(&mut Spmm)) -> Result<Vec<f32>, String> {
    use cusparse::cudaDataType_t::{CUDA_R_16F, CUDA_R_32F};
    use cusparse::cusparseIndexBase_t::CUSPARSE_INDEX_BASE_ZERO as ZERO;
    use cusparse::cusparseIndexType_t::CUSPARSE_INDEX_32I as INDEX;
    use cusparse::cusparseOperation_t::CUSPARSE_OPERATION_NON_TRANSPOSE as PLAIN;
    use cusparse::cusparseOrder_t::CUSPARSE_ORDER_ROW as ROW;
    let mut call = Spmm {
        ell: None,
        offsets: vec![0, 2, 3],
        columns: vec![2, 3, 2],
        b_rows: 4,
        b_stride: 2,
        b_type: CUDA_R_16F,
        algorithms: [cusparse::cusparseSpMMAlg_t::CUSPARSE_SPMM_CSR_ALG3; 2],
        missing_bytes: 0,
        wipe_workspace: false,
    };
    change(&mut call);
    let halves =
        |values: [f32; 8]| upload(&values.map(|value| half::f16::from_f32(value).to_bits()));
    let buffers = (
        upload(&call.offsets),
        upload(&call.columns),
        halves([1.0, 2.0, 3.0, 0.0, 0.0, 0.0, 0.0, 0.0]),
        halves([0.0, 0.0, 0.0, 0.0, 1.0, 10.0, 100.0, 1000.0]),
        upload(&[f32::NAN; 4]),
    );
    let (offsets, columns, values) =
        (address(&buffers.0), address(&buffers.1), address(&buffers.2));
    let (mut handle, mut a, mut b, mut c) = (null_mut(), null_mut(), null_mut(), null_mut());
    // SAFETY: the stand-ins check every handle, and the emulator every access to device memory.
    unsafe {
        outcome(cusparse::cusparseCreate(&mut handle))?;
        outcome(match call.ell {
            None => cusparse::cusparseCreateCsr(
                &mut a, 2, 4, 3, offsets, columns, values, INDEX, INDEX, ZERO, CUDA_R_16F,
            ),
            Some((block, width)) => cusparse::cusparseCreateBlockedEll(
                &mut a, 2, 4, block, width, columns, values, INDEX, ZERO, CUDA_R_16F,
            ),
        })?;
        let (b_values, c_values) = (address(&buffers.3), address(&buffers.4));
        outcome(cusparse::cusparseCreateDnMat(
            &mut b,
            call.b_rows,
            2,
            call.b_stride,
            b_values,
            call.b_type,
            ROW,
        ))?;
        outcome(cusparse::cusparseCreateDnMat(&mut c, 2, 2, 2, c_values, CUDA_R_32F, ROW))?;
        let (alpha, beta) = (from_ref(&1.0_f32).cast(), from_ref(&0.0_f32).cast());
        macro_rules! step {
            ($function:ident, $algorithm:expr, $last:expr) => {
                outcome(cusparse::$function(
                    handle, PLAIN, PLAIN, alpha, a, b, beta, c, CUDA_R_32F, $algorithm, $last,
                ))?
            };
        }
        let mut bytes = 0;
        step!(cusparseSpMM_bufferSize, call.algorithms[0], &mut bytes);
        let mut workspace =
            DeviceBuffer::<u8>::uninitialized(bytes.saturating_sub(call.missing_bytes)).unwrap();
        step!(cusparseSpMM_preprocess, call.algorithms[0], address(&workspace));
        if call.wipe_workspace {
            workspace.copy_from(&vec![0; bytes]).unwrap();
        }
        step!(cusparseSpMM, call.algorithms[1], address(&workspace));
    }
    Ok(buffers.4.as_host_vec().unwrap())
}

#[test]
fn spmm_reads_both_formats() {
    let Some(_context) = start() else { return };
    assert_eq!(spmm(|_| ()).unwrap(), [201.0, 2010.0, 3.0, 30.0]);
    assert_eq!(spmm(|call| call.blocked(2, 2, &[1])).unwrap(), [201.0, 2010.0, 3.0, 30.0]);
    // The values of Blocked-ELL go row by row, not block by block.
    assert_eq!(spmm(|call| call.blocked(2, 4, &[0, 1])).unwrap(), [3.0, 30.0, 0.0, 0.0]);
    // An empty block's values are not used.
    assert_eq!(spmm(|call| call.blocked(2, 4, &[-1, -1])).unwrap(), [0.0; 4]);
}

#[test]
fn spmm_refuses_each_violation() {
    use cusparse::cusparseSpMMAlg_t::{CUSPARSE_SPMM_COO_ALG4, CUSPARSE_SPMM_CSR_ALG1};
    let Some(_context) = start() else { return };
    let refused = |change: fn(&mut Spmm)| spmm(change).unwrap_err();
    assert_eq!(refused(|call| call.b_rows = 3), "INVALID_VALUE");
    assert_eq!(refused(|call| call.b_stride = 1), "INVALID_VALUE");
    assert_eq!(refused(|call| call.offsets = vec![0, 2, 2]), "INVALID_VALUE");
    assert_eq!(refused(|call| call.columns[1] = 4), "INVALID_VALUE");
    assert_eq!(refused(|call| call.b_type = cusparse::cudaDataType_t::CUDA_R_32F), "NOT_SUPPORTED");
    assert_eq!(refused(|call| call.algorithms.fill(CUSPARSE_SPMM_COO_ALG4)), "NOT_SUPPORTED");
    assert_eq!(refused(|call| call.algorithms[1] = CUSPARSE_SPMM_CSR_ALG1), "INVALID_VALUE");
    assert_eq!(refused(|call| call.wipe_workspace = true), "INVALID_VALUE");
    assert_eq!(refused(|call| call.missing_bytes = usize::MAX), "INVALID_VALUE");
    assert_eq!(refused(|call| call.missing_bytes = 1), "EXECUTION_FAILED");
    assert_eq!(refused(|call| call.b_stride = 3), "EXECUTION_FAILED");
    assert_eq!(refused(|call| call.blocked(4, 4, &[0])), "INVALID_VALUE", "taller than A");
    assert_eq!(refused(|call| call.blocked(2, 3, &[0])), "INVALID_VALUE", "a partial block");
    assert_eq!(refused(|call| call.blocked(2, 6, &[0, 1, 2])), "INVALID_VALUE", "wider than A");
    assert_eq!(refused(|call| call.blocked(2, 4, &[1, 1])), "INVALID_VALUE");
    assert_eq!(refused(|call| call.blocked(2, 4, &[1, -2])), "INVALID_VALUE");
}
