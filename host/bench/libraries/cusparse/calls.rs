//! cuSPARSE's C functions, its status codes, and the objects that it makes.

use std::ffi::{c_int, c_void};
use std::sync::LazyLock;

use spblock_core::{ErrorKind, Result};

use crate::libraries::library::{Found, Functions, Library, functions};
use crate::libraries::sys::{
    self, CusparseOperation as Operation, CusparseStatus as Status, DataType, IndexBase as Base,
    IndexType as Index, Property, SpmmAlgorithm as Algorithm,
};

type Handle = *mut sys::CusparseContext;
type Sparse = *mut sys::SparseDescriptor;
type Dense = *mut sys::DenseDescriptor;

functions!(Calls -> Status {
    cusparseGetProperty(Property, *mut c_int);
    cusparseCreate(*mut Handle);
    cusparseDestroy(Handle);
    cusparseSetStream(Handle, cust::sys::CUstream);
    cusparseCreateCsr(
        *mut Sparse, i64, i64, i64, *mut c_void, *mut c_void, *mut c_void, Index, Index, Base, DataType,
    );
    cusparseCreateBlockedEll(
        *mut Sparse, i64, i64, i64, i64, *mut c_void, *mut c_void, Index, Base, DataType,
    );
    cusparseDestroySpMat(Sparse);
    cusparseCreateDnMat(*mut Dense, i64, i64, i64, *mut c_void, DataType, sys::Order);
    cusparseDestroyDnMat(Dense);
    cusparseSpMM_bufferSize(
        Handle, Operation, Operation, *const c_void, Sparse, Dense, *const c_void, Dense,
        DataType, Algorithm, *mut usize,
    );
    cusparseSpMM_preprocess(
        Handle, Operation, Operation, *const c_void, Sparse, Dense, *const c_void, Dense,
        DataType, Algorithm, *mut c_void,
    );
    cusparseSpMM(
        Handle, Operation, Operation, *const c_void, Sparse, Dense, *const c_void, Dense,
        DataType, Algorithm, *mut c_void,
    );
});

pub(in crate::libraries) static LIBRARY: LazyLock<Found<Calls>> = LazyLock::new(Found::search);

impl Functions for Calls {
    const NAME: &str = "cuSPARSE";

    unsafe fn from_file(file: &libloading::Library) -> Result<(Self, [c_int; 3]), &'static str> {
        // SAFETY: the caller vouches for the file.
        let calls = unsafe { Self::look_up(file) }?;
        let version = [Property::MAJOR_VERSION, Property::MINOR_VERSION, Property::PATCH_LEVEL]
            .map(|property| {
                let mut number = 0;
                // SAFETY: it writes only the number.
                unsafe { (calls.cusparseGetProperty)(property, &mut number) };
                number
            });
        Ok((calls, version))
    }

    /// CUDA 13 did not raise cuSPARSE's major number: it came with 12.6.
    fn toolkit([major, minor, _]: [c_int; 3]) -> c_int {
        if major == 12 && minor >= 6 { 13 } else { major }
    }
}

/// Makes a call that `make` chooses, and checks its status. `name` is for the error.
pub(super) fn call(name: &str, make: impl FnOnce(&Calls) -> Status) -> Result<()> {
    let library: &Library<Calls> = LIBRARY.get()?;
    let status = make(&library.functions);
    let kind = match status {
        Status::CUSPARSE_STATUS_SUCCESS => return Ok(()),
        Status::CUSPARSE_STATUS_ALLOC_FAILED => ErrorKind::Memory,
        Status::CUSPARSE_STATUS_NOT_INITIALIZED
        | Status::CUSPARSE_STATUS_ARCH_MISMATCH
        | Status::CUSPARSE_STATUS_MATRIX_TYPE_NOT_SUPPORTED
        | Status::CUSPARSE_STATUS_NOT_SUPPORTED
        | Status::CUSPARSE_STATUS_INSUFFICIENT_RESOURCES => ErrorKind::Unsupported,
        _ => ErrorKind::Device,
    };
    Err(library.failure(name, status, kind))
}

/// A handle or a descriptor, which is destroyed with this.
pub(super) struct Owned<T> {
    pub(super) raw: *mut T,
    destroy: fn(&Calls, *mut T) -> Status,
}

impl<T> Owned<T> {
    /// `destroy` is called once, with the object that `create` has made.
    pub(super) fn new(
        name: &str,
        create: impl FnOnce(&Calls, &mut *mut T) -> Status,
        destroy: fn(&Calls, *mut T) -> Status,
    ) -> Result<Self> {
        let mut raw = std::ptr::null_mut();
        call(name, |calls| create(calls, &mut raw))?;
        Ok(Self { raw, destroy })
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // There is nothing to be done about a failure.
        call("destroying an object", |calls| (self.destroy)(calls, self.raw)).ok();
    }
}
