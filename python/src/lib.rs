//! `spblock._native`: the library's calls, for the Python package around it.
//!
//! The package converts what users give, and allocates the results. This module checks what it
//! must to be sound, releases the GIL, and picks the threads. `spblock/_native.pyi` lists its names.

mod arrays;
mod blocking;
#[cfg(target_os = "linux")]
mod cuda;
mod errors;
mod float_mode;
mod interrupt;
mod operator;
mod options;
mod pools;
mod read;
mod threads;
mod unplanned;

use pyo3::prelude::*;

#[pymodule(gil_used = true)]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<operator::Operator>()?;
    module.add_function(wrap_pyfunction!(arrays::advise_huge_pages, module)?)?;
    module.add_function(wrap_pyfunction!(arrays::ensure_memory, module)?)?;
    module.add_function(wrap_pyfunction!(blocking::block, module)?)?;
    module.add_function(wrap_pyfunction!(read::read, module)?)?;
    module.add_function(wrap_pyfunction!(pools::after_fork, module)?)?;
    module.add_function(wrap_pyfunction!(pools::get_num_threads, module)?)?;
    module.add_function(wrap_pyfunction!(pools::set_num_threads, module)?)?;
    module.add_function(wrap_pyfunction!(threads::use_openmp, module)?)?;
    module.add_function(wrap_pyfunction!(unplanned::matmul, module)?)?;
    module.add_function(wrap_pyfunction!(unplanned::positions, module)?)?;
    module.add_function(wrap_pyfunction!(unplanned::row_lost_in_f32, module)?)?;
    module.add_function(wrap_pyfunction!(unplanned::sddmm, module)?)?;
    #[cfg(target_os = "linux")]
    cuda::register(module)?;
    Ok(())
}
