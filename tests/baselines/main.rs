//! The comparison: `spblock bench` and `tune`, users' kernels, NVIDIA's baselines, and the
//! stand-ins that those are tested on.

#[cfg(feature = "cli")]
mod command;
#[path = "../common/mod.rs"]
mod common;
#[cfg(all(feature = "cli", feature = "cuda", unix))]
mod cuda_sources;
#[cfg(feature = "cuda")]
mod declarations;
#[cfg(all(feature = "cli", feature = "cuda"))]
mod desk;
#[cfg(all(feature = "cli", feature = "cuda"))]
mod doctor;
#[cfg(all(feature = "cli", feature = "cuda"))]
mod kernels;
#[cfg(all(feature = "cli", feature = "cuda", target_os = "linux"))]
mod loading;
#[cfg(all(feature = "cli", feature = "cuda"))]
mod manifests;
#[cfg(all(feature = "cli", feature = "cuda", unix))]
mod prepare;
#[cfg(feature = "cuda")]
mod products;
#[cfg(feature = "cuda")]
mod stand_ins;
#[cfg(feature = "cli")]
mod support;
#[cfg(all(feature = "cli", feature = "cuda"))]
mod tune;
#[cfg(all(feature = "cli", feature = "cuda"))]
mod tuning;
#[cfg(all(feature = "cli", feature = "cuda"))]
mod tutorial;

/// Whether the GPU is the emulator. If not, the calling test is reported as skipped.
#[cfg(feature = "cuda")]
fn on_emulator() -> bool {
    let emulated = spblock_bench::Machine::detect(spblock::Device::Cuda).unwrap().emulated;
    if !emulated {
        skip("it needs the emulator");
    }
    emulated
}

/// Reports the calling test as skipped for want of a compiler or of NVIDIA's tools. Under
/// `SPBLOCK_REQUIRE_TOOLS` it fails.
#[cfg(all(feature = "cli", feature = "cuda"))]
fn skip_without_tools<T>(reason: &str) -> Option<T> {
    assert!(std::env::var_os("SPBLOCK_REQUIRE_TOOLS").is_none(), "{reason}");
    skip(reason);
    None
}

#[cfg(feature = "cuda")]
fn skip(reason: &str) {
    use std::io::Write;
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    // Straight to the stream, past the harness's capture.
    writeln!(std::io::stderr(), "skipped {test}: {reason}").ok();
}
