//! `cargo xtask cross` and `neon`: the library and the Python extension for other machines.

use std::process::Command;

use anyhow::{Context, Result, bail};

use crate::shell::{self, root};
use crate::tools;

const LINUX_ON_ARM: &str = "aarch64-unknown-linux-gnu";
const OTHERS: [&str; 2] = ["aarch64-apple-darwin", "x86_64-pc-windows-msvc"];

/// Type-checks both for Linux on AArch64, macOS and Windows, with warnings denied.
pub fn check() -> Result<()> {
    let mut check = cargo("check --lib -p spblock -p spblock-python --features spblock/cuda")?;
    check.args([LINUX_ON_ARM].iter().chain(&OTHERS).map(|target| format!("--target={target}")));
    // The stable ABI needs no interpreter of the target.
    check.env("PYO3_NO_PYTHON", "1").env("CARGO_ENCODED_RUSTFLAGS", "-Dwarnings");
    shell::run(&mut check).context("a check for another machine needs the component rust-src")
}

/// Type-checks the library for AArch64, or with `--test` runs the CPU's tests under qemu.
pub fn neon(arguments: &[String]) -> Result<()> {
    let (words, needs) = match arguments {
        [] => ("check --lib", "the component rust-src"),
        [flag] if flag == "--test" => (
            "test --test cpu",
            "rust-src, and Debian's qemu-user, gcc-aarch64-linux-gnu and libc6-dev-arm64-cross",
        ),
        _ => bail!("usage: cargo xtask neon [--test]"),
    };
    let mut cargo = cargo(words)?;
    cargo.args(["--target", LINUX_ON_ARM]);
    let target = LINUX_ON_ARM.to_uppercase().replace('-', "_");
    cargo.env(format!("CARGO_TARGET_{target}_LINKER"), "aarch64-linux-gnu-gcc");
    cargo.env(format!("CARGO_TARGET_{target}_RUNNER"), "qemu-aarch64 -L /usr/aarch64-linux-gnu");
    shell::run(&mut cargo).with_context(|| format!("the build for AArch64 needs {needs}"))
}

/// The compiler of the GPU kernels comes with the standard library's sources, and so serves any target.
fn cargo(words: &str) -> Result<Command> {
    let mut cargo = tools::compiler()?.cargo();
    cargo.current_dir(root()).args(words.split(' '));
    cargo.args(["-Zbuild-std", "--no-default-features", "--target-dir"]);
    cargo.arg(root().join("target/cross"));
    Ok(cargo)
}
