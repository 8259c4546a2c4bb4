//! `cusparseSpMM`, on a sparse matrix in any of its layouts.

mod calls;

use std::ffi::c_void;
use std::ptr;

use cust::stream::Stream;
use spblock_core::{ErrorKind, Result};
use spblock_cuda::driver::Buffer;
pub(super) use sys::SpmmAlgorithm as Algorithm;

use super::sys::{self, DataType, IndexBase, IndexType};
use crate::dense::Dense;
use crate::operands::Setting;
use crate::routine::Routine;
pub(super) use calls::LIBRARY;
use calls::{Calls, Owned, call};

const WORKSPACE: &str = "cuSPARSE's workspace";

/// A sparse matrix on the device.
pub(super) struct Sparse {
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) layout: Layout,
    /// A column for each value of CSR, or a block column for each block of Blocked-ELL.
    pub(super) columns: Buffer,
    pub(super) values: Buffer,
}

pub(super) enum Layout {
    Csr {
        nnz: usize,
        offsets: Buffer,
    },
    /// The values are a row-major matrix of `width` columns.
    BlockedEll {
        block: usize,
        width: usize,
    },
}

/// `cusparseSpMM` with all its arguments, preprocessed. The fields are dropped in their order.
pub(super) struct Spmm {
    a: Owned<sys::SparseDescriptor>,
    b: Owned<sys::DenseDescriptor>,
    c: Owned<sys::DenseDescriptor>,
    handle: Owned<sys::CusparseContext>,
    algorithm: Algorithm,
    workspace: Buffer,
    _sparse: Sparse,
    dense: Dense,
}

/// Calls one of the three steps of `cusparseSpMM`, which differ only in their last argument.
macro_rules! step {
    ($function:ident, $spmm:expr, $last:expr) => {
        call(stringify!($function), |calls| {
            (calls.$function)(
                $spmm.handle.raw,
                sys::CusparseOperation::CUSPARSE_OPERATION_NON_TRANSPOSE,
                sys::CusparseOperation::CUSPARSE_OPERATION_NON_TRANSPOSE,
                ptr::from_ref(&1.0_f32).cast(),
                $spmm.a.raw,
                $spmm.b.raw,
                ptr::from_ref(&0.0_f32).cast(),
                $spmm.c.raw,
                DataType::CUDA_R_32F,
                $spmm.algorithm,
                $last,
            )
        })
    };
}

impl Spmm {
    /// # Safety
    ///
    /// `sparse` must be well formed, with values in the setting's precision, and `dense` must
    /// have as many rows of B and C as it has columns and rows.
    pub(super) unsafe fn new(
        setting: &Setting,
        sparse: Sparse,
        dense: Dense,
        algorithm: Algorithm,
    ) -> Result<Self> {
        let handle = setting.untimed(|| handle(setting.stream))?;
        let [operands, sums] = [setting.types.b, setting.types.c].map(DataType::of);
        let mut spmm = Self {
            a: describe_sparse(&sparse, operands)?,
            b: describe_dense(sparse.cols, dense.n, dense.b_row(0), operands)?,
            c: describe_dense(sparse.rows, dense.n, dense.c_row(0), sums)?,
            handle,
            algorithm,
            workspace: setting.gpu.allocate(0, WORKSPACE)?,
            _sparse: sparse,
            dense,
        };
        let mut bytes = 0;
        // SAFETY: the descriptors are live and, by the caller's word, true to their buffers.
        unsafe { step!(cusparseSpMM_bufferSize, spmm, &mut bytes) }?;
        // Never null, in case the library checks the pointer even where it needs no room.
        spmm.workspace = setting.gpu.allocate(bytes.max(1) as u128, WORKSPACE)?;
        // SAFETY: as above, and the workspace has the size that was asked for.
        let preprocessed =
            unsafe { step!(cusparseSpMM_preprocess, spmm, address(&spmm.workspace)) };
        // The step is optional, so an algorithm that lacks it still runs.
        match preprocessed {
            Err(error) if error.kind() != ErrorKind::Unsupported => Err(error),
            _ => Ok(spmm),
        }
    }
}

impl Routine for Spmm {
    fn enqueue(&self, _: &Stream) -> Result<()> {
        // SAFETY: `self` owns all that the descriptors point to, and freeing device memory waits
        // for the work that uses it.
        unsafe { step!(cusparseSpMM, self, address(&self.workspace)) }
    }

    fn dense(&self) -> &Dense {
        &self.dense
    }
}

fn address(buffer: &Buffer) -> *mut c_void {
    buffer.address() as *mut c_void
}

fn handle(stream: &Stream) -> Result<Owned<sys::CusparseContext>> {
    // SAFETY: it writes only the handle.
    let create = |calls: &Calls, handle: &mut _| unsafe { (calls.cusparseCreate)(handle) };
    // SAFETY: `Owned` passes the handle that `create` made, once.
    let destroy = |calls: &Calls, raw| unsafe { (calls.cusparseDestroy)(raw) };
    let handle = Owned::new("cusparseCreate", create, destroy)?;
    // SAFETY: both are live, and the runtime's streams are the driver's.
    call("cusparseSetStream", |calls| unsafe {
        (calls.cusparseSetStream)(handle.raw, stream.as_inner())
    })?;
    Ok(handle)
}

fn describe_sparse(a: &Sparse, kind: DataType) -> Result<Owned<sys::SparseDescriptor>> {
    let (rows, cols) = (a.rows as i64, a.cols as i64);
    let (columns, values) = (address(&a.columns), address(&a.values));
    let (index, base) = (IndexType::CUSPARSE_INDEX_32I, IndexBase::CUSPARSE_INDEX_BASE_ZERO);
    // SAFETY: these only record their arguments in a new descriptor.
    let create = |calls: &Calls, new: &mut _| unsafe {
        match a.layout {
            Layout::Csr { nnz, ref offsets } => {
                let (nnz, offsets) = (nnz as i64, address(offsets));
                (calls.cusparseCreateCsr)(
                    new, rows, cols, nnz, offsets, columns, values, index, index, base, kind,
                )
            }
            Layout::BlockedEll { block, width } => {
                let (block, width) = (block as i64, width as i64);
                (calls.cusparseCreateBlockedEll)(
                    new, rows, cols, block, width, columns, values, index, base, kind,
                )
            }
        }
    };
    // SAFETY: `Owned` passes the descriptor that `create` made, once.
    Owned::new("describing A to cuSPARSE", create, |calls, raw| unsafe {
        (calls.cusparseDestroySpMat)(raw)
    })
}

fn describe_dense(
    rows: usize,
    n: usize,
    address: u64,
    kind: DataType,
) -> Result<Owned<sys::DenseDescriptor>> {
    let (rows, n, order) = (rows as i64, n as i64, sys::Order::CUSPARSE_ORDER_ROW);
    let values = address as *mut c_void;
    // SAFETY: this only records its arguments in a new descriptor.
    let create = |calls: &Calls, new: &mut _| unsafe {
        (calls.cusparseCreateDnMat)(new, rows, n, n, values, kind, order)
    };
    // SAFETY: `Owned` passes the descriptor that `create` made, once.
    Owned::new("cusparseCreateDnMat", create, |calls, raw| unsafe {
        (calls.cusparseDestroyDnMat)(raw)
    })
}
