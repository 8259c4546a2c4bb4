//! `cusparseSpMM` on CSR, with row-major B and C.

use spblock_core::{Error, ErrorKind, Precision, Result};

use super::cusparse::{Algorithm, Layout, Sparse, Spmm};
use crate::CsrAlgorithm;
use crate::operands::{Setting, check_indices};
use crate::routine::Prepared;

pub(super) fn prepare(setting: &Setting, algorithm: CsrAlgorithm) -> Result<Prepared> {
    if setting.types.precision == Precision::Tf32 {
        return Err(Error::new(ErrorKind::Unsupported, "cuSPARSE has no tf32 for CSR", "use f32"));
    }
    let a = setting.a.sparsity();
    check_indices(a.nnz() as u128, "CSR")?;
    let mut values = setting.zeros(a.nnz() as u128, "CSR")?;
    for row in 0..a.rows() {
        for (place, (_, value)) in a.span(row).zip(setting.a.entries(row)) {
            values.set(place, value);
        }
    }
    let offsets: Vec<_> = a.offsets().iter().map(|&offset| offset as u32).collect();
    let sparse = Sparse {
        rows: a.rows(),
        cols: a.cols(),
        layout: Layout::Csr { nnz: a.nnz(), offsets: setting.gpu.upload(&offsets, "CSR")? },
        columns: setting.gpu.upload(a.columns(), "CSR")?,
        values: values.upload()?,
    };
    let dense = setting.dense(a.rows(), a.cols(), 1)?;
    let algorithm = match algorithm {
        CsrAlgorithm::Default => Algorithm::CUSPARSE_SPMM_ALG_DEFAULT,
        CsrAlgorithm::One => Algorithm::CUSPARSE_SPMM_CSR_ALG1,
        CsrAlgorithm::Two => Algorithm::CUSPARSE_SPMM_CSR_ALG2,
        CsrAlgorithm::Three => Algorithm::CUSPARSE_SPMM_CSR_ALG3,
    };
    // SAFETY: a `Sparsity` is well formed, its indices fit an i32, and `dense` has its shape.
    let routine = Box::new(unsafe { Spmm::new(setting, sparse, dense, algorithm) }?);
    Ok(Prepared::new(routine, (0..a.rows()).collect(), format!("{algorithm:?}")))
}
