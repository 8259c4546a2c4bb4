//! The command where the driver is absent or fails.

use std::process::{Command, Output};

use serde_json::Value;
use spblock_cuda::emulator::allocations_and_waits;

use crate::support::skip;

fn multiply(flags: &str, (variable, value): (&str, &str)) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spblock"));
    command.args(["multiply", "rmat:scale=6,degree=4", "--n=8", "--check"]);
    command.args(flags.split_whitespace()).env(variable, value).output().unwrap()
}

fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn report(output: Output) -> Value {
    serde_json::from_str(&printed(output)).unwrap()
}

fn refusal(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{parts:?} in {text}");
}

#[test]
fn with_a_driver_that_does_not_load_the_cpu_multiplies_and_says_why() {
    // The loader stops at this file, even on a machine with a driver.
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("libcuda.so.1"), "").unwrap();
    let path = ("LD_LIBRARY_PATH", folder.path().to_str().unwrap());
    let why = ["NVIDIA's driver does not load", "libcuda.so.1: "];

    let auto = report(multiply("--json", path));
    assert_eq!((&auto["device"], &auto["passed"]), (&"cpu".into(), &true.into()));
    assert!(auto["seconds"]["device"].is_null());
    assert_has(auto["reason"].as_str().unwrap(), &why);
    assert_has(auto["no_gpu"].as_str().unwrap(), &why);
    let text = printed(multiply("", path));
    assert_has(text.lines().find(|line| line.starts_with("no GPU")).unwrap(), &why);
    assert!(!text.contains("use the device cpu"), "{text}");
    assert!(!printed(multiply("--device cpu", path)).contains("driver"));
    assert_has(&refusal(multiply("--device cuda", path)), &why);
    assert_has(&refusal(multiply("--precision tf32", path)), &why);
}

#[test]
fn the_drivers_codes_are_named_with_a_remedy_even_if_cust_lacks_them() {
    if allocations_and_waits().is_none() {
        return skip("only the emulator fails on request");
    }
    let retain = "cuDevicePrimaryCtxRetain";
    for (function, code, advice) in [
        ("cuInit", 34, "`stubs`"),
        ("cuInit", 802, "nvidia-fabricmanager"),
        ("cuInit", 803, "reboot"),
        ("cuInit", 804, "`compat`"),
        (retain, 46, "exclusive mode"),
        (retain, 12345, "report this"),
        ("cuModuleLoadDataEx", 221, "libnvidia-ptxjitcompiler"),
        ("cuModuleLoadDataEx", 222, "update NVIDIA's driver"),
        ("cuModuleLoadDataEx", 223, "CUDA_DISABLE_PTX_JIT"),
    ] {
        let fail = ("SPBLOCK_EMULATOR_FAIL", &*format!("{function}:{code}"));
        let parts = [&*format!("driver error {code}"), advice];
        assert_has(&refusal(multiply("--device cuda", fail)), &parts);
        if !function.starts_with("cuModule") {
            assert_has(report(multiply("--json", fail))["reason"].as_str().unwrap(), &parts);
        }
    }
}

#[test]
fn starting_the_device_and_compiling_are_reported_apart_from_the_plan() {
    let seconds = &report(multiply("--json --device cuda", ("NO_COLOR", "1")))["seconds"];
    for key in ["device", "jit", "plan"] {
        assert!(seconds[key].as_f64().unwrap() > 0.0, "{seconds}");
    }
}
