//! Development tasks, run as `cargo xtask TASK`.

mod counts;
mod cross;
mod emulate;
mod licences;
mod lint;
mod package;
mod peers;
mod ptx;
mod python;
mod shell;
mod test;
mod tools;

use std::process::ExitCode;

use anyhow::{Result, bail};

const USAGE: &str = "\
usage: cargo xtask TASK

  test       every test; the GPU's on a device if there is one, else on the emulator
  test --arch ARCH,... [--kernels]
             only the GPU's tests, or those of our own kernels, on the emulator as each of these
  lint [--kernels]
             rustfmt, clippy and rustdoc on all code, or on the GPU's alone
  package    build the packaged crates, a crate on top of them and the last commit, and run them
  python [-- PYTEST ARGUMENTS]
             build the wheel, and run ruff, mypy and pytest; or only the tests that are named
  tools      set up the device toolchain: a rustc that emits PTX, ptxas, nvdisasm and NVRTC
  ptx [--check]
             set up the device toolchain; rebuild or verify ptx/
  sass ENTRY [--arch ARCH]
             the registers and the machine code of one kernel, from the present sources
  emulate [--arch ARCH] [--counters FILE] -- ARGS
             the release `spblock ARGS`, with feature cuda, on the emulator
  gpu -- ARGS
             the same program on this machine's GPU; neither is rebuilt when a kernel changes
  counts     the kernels' work on ../shared/matrices, as the emulator counts it
  peers [--no-torch]
             fetch MKL, AOCL and PyTorch, for the benchmarks to compare with
  licences   check the licences of all dependencies
  cross      type-check the library and the Python extension for AArch64, macOS and Windows
  neon [--test]
             type-check the library for AArch64, or run the CPU's tests under qemu
";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    run(&arguments).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(arguments: &[String]) -> Result<ExitCode> {
    match arguments.split_first().map(|(task, rest)| (task.as_str(), rest)) {
        Some(("test", rest)) => test::all(rest)?,
        Some(("lint", [])) => lint::all()?,
        Some(("lint", [flag])) if flag == "--kernels" => lint::kernels()?,
        Some(("tools", [])) => tools::all()?,
        Some(("sass", rest)) => ptx::sass(rest)?,
        Some(("gpu", [dashes, rest @ ..])) if dashes == "--" => return emulate::on_device(rest),
        Some(("package", [])) => package::check()?,
        Some(("peers", rest)) => peers::run(rest)?,
        Some(("counts", [])) => counts::run()?,
        Some(("ptx", rest)) => ptx::run(rest)?,
        Some(("python", rest)) => python::all(rest)?,
        Some(("neon", rest)) => cross::neon(rest)?,
        Some(("cross", [])) => cross::check()?,
        Some(("licences", [])) => licences::check()?,
        Some(("emulate", rest)) => return emulate::run(rest),
        Some(("help" | "--help" | "-h", _)) => print!("{USAGE}"),
        _ => bail!("no such task\n\n{USAGE}"),
    }
    Ok(ExitCode::SUCCESS)
}
