//! `cargo xtask lint`: rustfmt, clippy and rustdoc on all code, with warnings denied.

use std::process::Command;

use anyhow::Result;
use spblock_toolchain::{flags, user};

use crate::shell::{cargo, root, run};
use crate::tools;

pub fn all() -> Result<()> {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("fmt --check --manifest-path fuzz/Cargo.toml"))?;
    // The Python module would turn the feature `cuda` on.
    run(&mut cargo(
        "clippy --workspace --exclude spblock-python --all-targets -- --deny warnings",
    ))?;
    // A shared target folder spares checking the dependencies again.
    let mut fuzz = cargo("clippy --manifest-path fuzz/Cargo.toml --target-dir");
    run(fuzz.arg(root().join("target")).args(["--", "--deny", "warnings"]))?;
    run(&mut cargo("clippy --workspace --all-targets --features cuda -- --deny warnings"))?;
    run(cargo("doc --no-deps --features cuda").env("RUSTDOCFLAGS", "--deny warnings"))?;
    kernels()
}

/// Holds kernels-rs and examples/kernels to rustfmt, and to clippy for each architecture.
pub fn kernels() -> Result<()> {
    run(&mut cargo("fmt --check --manifest-path kernels-rs/Cargo.toml"))?;
    let files = root().join("examples/kernels").read_dir().into_iter().flatten().flatten();
    let mut examples: Vec<_> = files.map(|file| file.path()).collect();
    examples.retain(|file| file.extension().is_some_and(|ending| ending == "rs"));
    for example in &examples {
        run(Command::new("rustfmt").args(["--check", "--edition=2024"]).arg(example))?;
    }
    let compiler = tools::compiler()?;
    for architecture in flags::ARCHITECTURES {
        run(&mut compiler.clippy(architecture)?)?;
        for example in &examples {
            run(&mut user::clippy(&compiler, architecture, example)?)?;
        }
    }
    Ok(())
}
