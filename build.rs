//! Records how the command was built, for `spblock --version` and so for bug reports.
//!
//! The build of the kernels is in ptx/build.rs: Cargo packages a script only with its own crate.

use std::env::var;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let rustc = var("RUSTC").ok().and_then(|rustc| Command::new(rustc).arg("-V").output().ok());
    let rustc = rustc.map(|answer| String::from_utf8_lossy(&answer.stdout).trim().to_owned());
    let gpu = if var("CARGO_FEATURE_CUDA").is_ok() { "with cuda" } else { "without cuda" };
    let facts = [var("PROFILE").ok(), Some(gpu.into()), var("TARGET").ok(), rustc];
    let facts: Vec<_> = facts.into_iter().flatten().collect();
    println!("cargo::rustc-env=SPBLOCK_BUILD={}", facts.join(", "));
}
