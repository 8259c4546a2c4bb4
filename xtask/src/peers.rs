//! Fetching MKL, AOCL and PyTorch, which the benchmarks compare with and the library never uses.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::shell;

const MKL: &str = "2025.3.0";
/// The last that can be made to take its vector code on AMD's processors.
const MKL_ON_AMD: &str = "2024.2.2";
/// MKL asks this whether the processor is Intel's, and takes its generic code if not.
const VENDOR: &str = "#[unsafe(no_mangle)] extern \"C\" fn mkl_serv_intel_cpu_true() -> i32 { 1 }";
/// The wheel of AMD's data analytics library, which carries AOCL-Sparse.
const AOCL: &str = "5.3.0.1";

/// Puts them in the cache, where `benches/common/peers` looks. PyTorch takes some 3 GB, and is
/// left out with `--no-torch`.
pub fn run(arguments: &[String]) -> Result<()> {
    ensure!(
        arguments.is_empty() || arguments == ["--no-torch"],
        "usage: cargo xtask peers [--no-torch]"
    );
    ensure!(
        cfg!(all(target_os = "linux", target_arch = "x86_64")),
        "the benchmarks load the peers only on x86-64 Linux; they run without them elsewhere"
    );
    for (wheel, version) in [("intel-openmp", MKL), ("aoclda", AOCL)] {
        shell::wheel(wheel, version)?;
    }
    if std::fs::read_to_string("/proc/cpuinfo")?.contains("GenuineIntel") {
        shell::wheel("mkl", MKL)?;
    } else {
        let source = shell::wheel("mkl", MKL_ON_AMD)?.join("vendor.rs");
        std::fs::write(&source, VENDOR)?;
        let mut rustc = Command::new("rustc");
        shell::run(
            rustc.args(["--crate-type=cdylib", "-o"]).arg(source.with_extension("so")).arg(source),
        )?;
    }
    if arguments.is_empty() {
        crate::python::Environment::ready()?;
    }
    println!("The peers are in {}; `cargo bench` now compares with them", shell::cache().display());
    Ok(())
}
