//! Users' Rust kernels, from a file to a launch.

use std::path::Path;

use spblock::cuda::cust;
use spblock::cuda::cust::prelude::*;
use spblock::{ErrorKind, Result};
use spblock_cuda::code::{compile_rust, disassemble, entry_ptx};
use spblock_cuda::kernel::capability;

use crate::support::skip;

const KERNEL: &str = r#"
use crate::intrinsics::thread;
use crate::shared::arguments::Global;

pub unsafe extern "ptx-kernel" fn line<const SLOPE: u32, const THREADS: u32>(out: Global<u32>) {
    thread::launch_bounds::<THREADS, 2>();
    let x = thread::thread_idx_x();
    out.offset(x).store(SLOPE * x + include!("start.rs"));
}
"#;

/// The outcome of compiling the entry `line`, or `None` if the test is skipped.
fn compile(file: &Path, slope: i64) -> Option<Result<String>> {
    let constants = [("threads", 32), ("slope", slope), ("no_generic", 1)];
    match compile_rust(file, "line", capability().unwrap(), &constants) {
        Err(error) if error.kind() == ErrorKind::Unsupported => {
            assert!(std::env::var_os("SPBLOCK_REQUIRE_TOOLS").is_none(), "{error}");
            skip(&error.to_string());
            None
        }
        outcome => Some(outcome),
    }
}

/// What the first three threads of a block of `threads` write.
fn run(ptx: &str, threads: u32) -> cust::error::CudaResult<Vec<u32>> {
    let _context = Context::new(Device::get_device(0)?)?;
    let (module, stream) = (Module::from_ptx(ptx, &[])?, Stream::new(StreamFlags::DEFAULT, None)?);
    let out = DeviceBuffer::from_slice(&[0_u32; 64])?;
    let (line, address) = (module.get_function("line")?, out.as_device_ptr());
    // SAFETY: each thread writes one of the 64 numbers.
    unsafe { cust::launch!(line<<<1, threads, 0, stream>>>(address))? };
    stream.synchronize()?;
    Ok(out.as_host_vec()?[..3].into())
}

#[test]
fn a_rust_kernel_follows_its_constants_its_bounds_and_the_files_that_it_includes() {
    let folder = tempfile::Builder::new().prefix("my kernels").tempdir().unwrap();
    let (file, start) = (folder.path().join("line.rs"), folder.path().join("start.rs"));
    std::fs::write(&file, KERNEL).unwrap();
    std::fs::write(&start, "100").unwrap();
    let Some(ptx) = compile(&file, 3).map(Result::unwrap) else { return };
    assert_eq!(run(&ptx, 32).unwrap(), [100, 103, 106]);
    assert!(ptx.contains(".minnctapersm 2") && run(&ptx, 64).is_err(), "{ptx}");

    assert_eq!(compile(&file, 3).unwrap().unwrap(), ptx);
    assert_eq!(run(&compile(&file, 5).unwrap().unwrap(), 32).unwrap(), [100, 105, 110]);
    std::fs::write(&start, "200").unwrap();
    assert_eq!(run(&compile(&file, 3).unwrap().unwrap(), 32).unwrap(), [200, 203, 206]);
}

#[test]
fn a_faulty_rust_kernel_is_named_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("line.rs");
    for (start, expected) in [("missing", "line.rs:8:"), ("7 / x", "remove what can panic")] {
        std::fs::write(&file, KERNEL.replace(r#"include!("start.rs")"#, start)).unwrap();
        let Some(error) = compile(&file, 1).map(Result::unwrap_err) else { return };
        assert_eq!((error.kind(), error.file()), (ErrorKind::Malformed, Some(&*file)));
        assert!(error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn one_of_our_entries_comes_alone_and_disassembles() {
    let unknown = entry_ptx("no_such_kernel", 80).unwrap_err();
    assert!(unknown.to_string().contains("no entry `no_such_kernel`"), "{unknown}");
    let ptx = entry_ptx("csr_f64", 86).unwrap();
    assert_eq!((ptx.matches(".entry").count(), ptx.contains(".target sm_80")), (1, true));
    match disassemble(&ptx, 86).unwrap() {
        Some(sass) => assert!(sass.contains("DFMA"), "{sass}"),
        None => skip("ptxas and nvdisasm are not here"),
    }
}
