//! `spblock doctor` on a GPU.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::{json, spblock};

#[test]
fn every_kernel_that_the_device_can_run_is_verified() {
    let folder = tempfile::tempdir().unwrap();
    let counters = folder.path().join("counters.json");
    let report = json(spblock("doctor").env("SPBLOCK_EMULATOR_COUNTERS", &counters), 0);
    let checks = report["checks"].as_array().unwrap();
    let kernels =
        checks.iter().filter(|check| check["name"].as_str().unwrap().starts_with("kernel"));
    assert!(kernels.clone().count() > 10 && kernels.clone().all(|check| check["status"] == "ok"));
    if !crate::on_emulator() {
        return;
    }
    let launch = checks.iter().find(|check| check["name"] == "launch").unwrap();
    assert_eq!(launch["status"], "skipped", "the emulator has no times");

    // The shared memory of an A100 has room for every shape, and that of a V100 for each of its own.
    let capability = spblock_cuda::kernel::capability().unwrap();
    let file = format!("{}/ptx/sm_{capability}.ptx", env!("CARGO_MANIFEST_DIR"));
    let Ok(ptx) = std::fs::read_to_string(file) else { return };
    let launches: Vec<Value> = serde_json::from_slice(&std::fs::read(counters).unwrap()).unwrap();
    let launched: BTreeSet<_> =
        launches.iter().map(|one| one["kernel"].as_str().unwrap()).collect();
    let entries = ptx.split(".entry ").skip(1).map(|rest| rest.split('(').next().unwrap());
    assert_eq!(Vec::from_iter(entries.filter(|entry| !launched.contains(entry))), [""; 0]);
}
