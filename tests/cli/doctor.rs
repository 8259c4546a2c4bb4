//! `spblock doctor` where there is no GPU.

use serde_json::Value;

use crate::Desk;

#[test]
fn the_cpu_is_checked_and_the_lack_of_a_gpu_has_a_remedy() {
    let output =
        Desk::new().command("doctor --json").env("CUDA_VISIBLE_DEVICES", "").output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let [build, cpu, gpu] = &report["checks"].as_array().unwrap()[..] else { panic!("{report:#}") };
    assert!(build["detail"].as_str().unwrap().contains("rustc"));
    assert_eq!([&cpu["name"], &cpu["status"]], ["cpu", "ok"]);
    let (status, code) = if cfg!(feature = "cuda") { ("failed", 1) } else { ("missing", 0) };
    assert!(gpu["status"] == status && gpu["remedy"].is_string(), "{gpu}");
    assert_eq!(output.status.code(), Some(code));
}
