//! `spblock doctor` on a GPU.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::desk::Desk;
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

#[test]
fn a_kernel_that_faults_or_is_wrong_fails_and_the_checks_go_on() {
    // Once is enough, and the V100 has the fewest kernels.
    if !crate::on_emulator() || spblock_cuda::kernel::capability().unwrap() != 70 {
        return;
    }
    let checkout = Desk::checkout();
    let mut ptx = std::fs::read_to_string(checkout.path("ptx/sm_70.ptx")).unwrap();
    for (entry, instruction) in [("wmma_8x64_s1", "trap;\n"), ("wmma_8x128_s1", "ret;\n")] {
        let start = ptx.find(&format!(".entry tiles_{entry}")).unwrap();
        ptx.insert_str(start + ptx[start..].find("ld.param").unwrap(), instruction);
    }
    checkout.write("ptx/sm_70.ptx", &ptx);
    let report = json(spblock("doctor").env("SPBLOCK_CHECKOUT", checkout.path("")), 1);
    let checks = report["checks"].as_array().unwrap();
    let failed = checks.iter().filter(|check| check["status"] == "failed");
    // Checks of other kinds may have planned with one of the two.
    let names = failed.map(|check| check["name"].as_str().unwrap());
    let names: Vec<_> = names.filter(|name| name.starts_with("kernel ")).collect();
    assert_eq!(names, ["kernel wmma-8x64-s1", "kernel wmma-8x128-s1"], "{report:#}");
    assert_eq!(checks.last().unwrap()["name"], "auto on a large graph");
}
