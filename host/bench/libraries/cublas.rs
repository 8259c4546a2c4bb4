//! Checked calls to cuBLAS.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::LazyLock;

use cust::stream::Stream;
use spblock_core::{Error, ErrorKind, Precision, Result};

use super::library::{Found, Functions, Library, functions};
use super::sys::{self, ComputeType, CublasStatus as Status, DataType, Property};
use crate::Types;

functions!(Calls -> Status {
    cublasGetProperty(Property, *mut c_int);
    cublasCreate_v2(*mut *mut sys::CublasContext);
    cublasDestroy_v2(*mut sys::CublasContext);
    cublasSetStream_v2(*mut sys::CublasContext, cust::sys::CUstream);
    cublasGemmEx(
        *mut sys::CublasContext, sys::CublasOperation, sys::CublasOperation, c_int, c_int, c_int,
        *const c_void, *const c_void, DataType, c_int, *const c_void, DataType, c_int,
        *const c_void, *mut c_void, DataType, c_int, ComputeType, sys::GemmAlgorithm,
    );
});

pub(super) static LIBRARY: LazyLock<Found<Calls>> = LazyLock::new(Found::search);

impl Functions for Calls {
    const NAME: &str = "cuBLAS";

    unsafe fn from_file(file: &libloading::Library) -> Result<(Self, [c_int; 3]), &'static str> {
        // SAFETY: the caller vouches for the file.
        let calls = unsafe { Self::look_up(file) }?;
        let version = [Property::MAJOR_VERSION, Property::MINOR_VERSION, Property::PATCH_LEVEL]
            .map(|property| {
                let mut number = 0;
                // SAFETY: it writes only the number.
                unsafe { (calls.cublasGetProperty)(property, &mut number) };
                number
            });
        Ok((calls, version))
    }

    fn toolkit([major, ..]: [c_int; 3]) -> c_int {
        major
    }
}

impl Library<Calls> {
    fn check(&self, call: &str, status: Status) -> Result<()> {
        let kind = match status {
            Status::CUBLAS_STATUS_SUCCESS => return Ok(()),
            Status::CUBLAS_STATUS_ALLOC_FAILED => ErrorKind::Memory,
            Status::CUBLAS_STATUS_NOT_INITIALIZED
            | Status::CUBLAS_STATUS_ARCH_MISMATCH
            | Status::CUBLAS_STATUS_NOT_SUPPORTED => ErrorKind::Unsupported,
            _ => ErrorKind::Device,
        };
        Err(self.failure(call, status, kind))
    }
}

/// C = AB or C += AB on row-major matrices, where A is `height` by `depth` without gaps, and B and
/// C have `n` columns without gaps. The operands are device addresses.
#[derive(Clone, Copy)]
pub(super) struct Gemm {
    pub(super) height: usize,
    pub(super) depth: usize,
    pub(super) n: usize,
    pub(super) a: u64,
    pub(super) b: u64,
    pub(super) c: u64,
    pub(super) accumulate: bool,
}

/// A handle on the current context, with a workspace of its own. It must not outlive its stream.
pub(super) struct Cublas {
    handle: *mut sys::CublasContext,
    types: Types,
    library: &'static Library<Calls>,
}

impl Cublas {
    pub(super) fn new(stream: &Stream, types: Types) -> Result<Self> {
        let (library, mut handle) = (LIBRARY.get()?, ptr::null_mut());
        // SAFETY: it writes only `handle`.
        let status = unsafe { (library.functions.cublasCreate_v2)(&mut handle) };
        library.check("cublasCreate", status)?;
        let cublas = Self { handle, types, library };
        // SAFETY: both are live, and the runtime's streams are the driver's.
        library.check("cublasSetStream", unsafe {
            (library.functions.cublasSetStream_v2)(handle, stream.as_inner())
        })?;
        Ok(cublas)
    }

    /// Enqueues `gemm`, with f32 sums, on tensor cores unless the precision is f32.
    ///
    /// # Safety
    ///
    /// Until the stream has run it, A and B must be that many values of the precision on the
    /// device, and C that many values of its type which nothing else uses.
    pub(super) unsafe fn enqueue(&self, gemm: &Gemm) -> Result<()> {
        let [operands, sums] = [self.types.b, self.types.c].map(DataType::of);
        let is_tf32 = self.types.precision == Precision::Tf32;
        let compute = if is_tf32 {
            ComputeType::CUBLAS_COMPUTE_32F_FAST_TF32
        } else {
            ComputeType::CUBLAS_COMPUTE_32F
        };
        let (height, depth, n) =
            (dimension(gemm.height)?, dimension(gemm.depth)?, dimension(gemm.n)?);
        let (alpha, beta) = (1.0_f32, f32::from(gemm.accumulate));
        // cuBLAS is column-major, where a row-major matrix is its transpose: Cᵀ = Bᵀ·Aᵀ.
        // SAFETY: the caller vouches for the operands, and α and β are read during the call.
        self.library.check("cublasGemmEx", unsafe {
            (self.library.functions.cublasGemmEx)(
                self.handle,
                sys::CublasOperation::CUBLAS_OP_N,
                sys::CublasOperation::CUBLAS_OP_N,
                n,
                height,
                depth,
                (&raw const alpha).cast(),
                gemm.b as *const c_void,
                operands,
                n,
                gemm.a as *const c_void,
                operands,
                depth,
                (&raw const beta).cast(),
                gemm.c as *mut c_void,
                sums,
                n,
                compute,
                sys::GemmAlgorithm::CUBLAS_GEMM_DFALT,
            )
        })
    }
}

impl Drop for Cublas {
    fn drop(&mut self) {
        // SAFETY: the handle is live, and is not used again.
        unsafe { (self.library.functions.cublasDestroy_v2)(self.handle) };
    }
}

fn dimension(length: usize) -> Result<c_int> {
    c_int::try_from(length).map_err(|_| {
        let cause = format!("a dimension of {length} is past the 32-bit sizes of cublasGemmEx");
        Error::new(ErrorKind::Range, cause, "cut the product into parts")
    })
}
