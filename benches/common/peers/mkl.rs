//! Intel MKL's `mkl_sparse_s_mm` and `cblas_sgemm`, loaded at run time.

use std::ffi::{c_int, c_void};
use std::sync::LazyLock;

use libloading::Library;
use ndarray::{Array2, ArrayView2, ArrayViewMut2};

use super::native::{self, Arrays, int};

// From mkl_spblas.h and mkl_cblas.h, for the interface with 32-bit integers.
const BASE_ZERO: c_int = 0;
const NON_TRANSPOSE: c_int = 10;
const ROW_MAJOR: c_int = 101;
const CBLAS_NO_TRANS: c_int = 111;
const GENERAL: Description = Description { kind: 20, fill: 42, diagonal: 50 };

#[derive(Clone, Copy)]
#[repr(C)]
struct Description {
    kind: c_int,
    fill: c_int,
    diagonal: c_int,
}

type Handle = *mut c_void;
type Indices = *const c_int;

/// The loaded library.
#[rustfmt::skip]
pub struct Mkl {
    create: unsafe extern "C" fn(*mut Handle, c_int, c_int, c_int, Indices, Indices, Indices, *const f32) -> c_int,
    hint: unsafe extern "C" fn(Handle, c_int, Description, c_int, c_int, c_int) -> c_int,
    optimize: unsafe extern "C" fn(Handle) -> c_int,
    multiply: unsafe extern "C" fn(c_int, f32, Handle, Description, c_int, *const f32, c_int, c_int, f32, *mut f32, c_int) -> c_int,
    destroy: unsafe extern "C" fn(Handle) -> c_int,
    gemm: unsafe extern "C" fn(c_int, c_int, c_int, c_int, c_int, c_int, f32, *const f32, c_int, *const f32, c_int, f32, *mut f32, c_int),
}

impl Mkl {
    /// The copy that `cargo xtask peers` fetched, or else the system's.
    pub fn get() -> Option<&'static Self> {
        static MKL: LazyLock<Option<Mkl>> = LazyLock::new(|| native::or_note("MKL", Mkl::load));
        MKL.as_ref()
    }

    fn load() -> Option<Self> {
        native::take_threads();
        let open = |file| native::open_intel("mkl", file);
        let newest = || open("libmkl_rt.so.2").or_else(|| open("libmkl_rt.so"));
        let mkl = on_vector_code().or_else(newest)?;
        // SAFETY: the types are those of mkl_spblas.h, mkl_cblas.h and mkl_service.h.
        unsafe {
            type Set = unsafe extern "C" fn(c_int);
            mkl.get::<Set>("MKL_Set_Num_Threads").ok()?(int(rayon::current_num_threads()));
            mkl.get::<Set>("MKL_Set_Dynamic").ok()?(0);
            Some(Self {
                create: *mkl.get("mkl_sparse_s_create_csr").ok()?,
                hint: *mkl.get("mkl_sparse_set_mm_hint").ok()?,
                optimize: *mkl.get("mkl_sparse_optimize").ok()?,
                multiply: *mkl.get("mkl_sparse_s_mm").ok()?,
                destroy: *mkl.get("mkl_sparse_destroy").ok()?,
                gemm: *mkl.get("cblas_sgemm").ok()?,
            })
        }
    }

    /// Which of its sets of kernels MKL has loaded, by the name of that file. On an AMD processor,
    /// `def` is generic code that is no yardstick.
    pub fn code(&self) -> Option<String> {
        let one = Array2::ones((1, 1));
        self.gemm(one.view(), one.view(), Array2::zeros((1, 1)).view_mut());
        let mapped = std::fs::read_to_string("/proc/self/maps").ok()?;
        let mut sets =
            ["avx512", "avx2", "mc3", "def"].into_iter().map(|set| format!("libmkl_{set}"));
        sets.find(|file| mapped.contains(&format!("/{file}.so")))
    }

    /// C = AB for a dense A, all three row-major and contiguous.
    pub fn gemm(&self, a: ArrayView2<f32>, b: ArrayView2<f32>, mut c: ArrayViewMut2<f32>) {
        assert!(a.ncols() == b.nrows() && c.dim() == (a.nrows(), b.ncols()));
        assert!(a.is_standard_layout() && b.is_standard_layout() && c.is_standard_layout());
        let ([m, k, n], plain) = ([a.nrows(), a.ncols(), b.ncols()].map(int), CBLAS_NO_TRANS);
        let (a, b, c) = (a.as_ptr(), b.as_ptr(), c.as_mut_ptr());
        // SAFETY: the shapes and layouts were just checked.
        unsafe { (self.gemm)(ROW_MAJOR, plain, plain, m, n, k, 1.0, a, k, b, n, 0.0, c, n) };
    }

    /// Hands `a` to MKL. Given an N, has it optimise for many row-major products of that width.
    pub fn prepare<'a>(&'a self, a: &'a Arrays, optimised_for: Option<usize>) -> Prepared<'a> {
        let (rows, cols, mut handle) = (int(a.shape.0), int(a.shape.1), std::ptr::null_mut());
        let (starts, ends) = (a.offsets.as_ptr(), a.offsets[1..].as_ptr());
        let (columns, values) = (a.columns.as_ptr(), a.values.as_ptr());
        // SAFETY: the arrays are a well-formed CSR matrix, and are borrowed as long as the handle.
        unsafe {
            check((self.create)(&mut handle, BASE_ZERO, rows, cols, starts, ends, columns, values));
            if let Some(n) = optimised_for {
                check((self.hint)(handle, NON_TRANSPOSE, GENERAL, ROW_MAJOR, int(n), 100_000));
                check((self.optimize)(handle));
            }
        }
        Prepared { mkl: self, handle, a }
    }
}

/// The release beside which `cargo xtask peers` has left a library that tells it the processor is
/// Intel's.
fn on_vector_code() -> Option<&'static Library> {
    let vendor = native::in_wheel("mkl", |_| "vendor.so".into())?;
    let wheel = vendor.parent()?;
    native::open(&vendor, true)?;
    let data = format!("{}.data/data/lib/libmkl_rt.so.2", wheel.file_name()?.display());
    native::open(&wheel.join(data), true)
}

/// A matrix in MKL's hands.
pub struct Prepared<'a> {
    mkl: &'a Mkl,
    handle: Handle,
    a: &'a Arrays,
}

impl Prepared<'_> {
    /// C = AB, both row-major and contiguous.
    pub fn multiply(&self, b: ArrayView2<f32>, c: ArrayViewMut2<f32>) {
        let ((n, b, c), multiply) = (self.a.operands(b, c), self.mkl.multiply);
        // SAFETY: the handle is alive, and the shapes and layouts were just checked.
        check(unsafe {
            multiply(NON_TRANSPOSE, 1.0, self.handle, GENERAL, ROW_MAJOR, b, n, n, 0.0, c, n)
        });
    }
}

impl Drop for Prepared<'_> {
    fn drop(&mut self) {
        // SAFETY: the handle is alive, and is not used again.
        unsafe { (self.mkl.destroy)(self.handle) };
    }
}

fn check(status: c_int) {
    assert_eq!(status, 0, "MKL failed");
}
