//! The `spblock` command on a GPU.

use std::process::{Command, Output};

use serde_json::Value;

const MATRIX: &str = "blocked:n=256,block=32,theta=0.2,rho=0.5";

pub fn spblock(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spblock"));
    command.args(words.split_whitespace()).arg("--json");
    command
}

pub fn report(output: Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn the_flags_that_tune_prints_give_its_winner() {
    let tuned =
        report(spblock(&format!("tune {MATRIX} --n 64 --repeat 2 --all")).output().unwrap());
    let ranking = tuned["ranking"].as_array().unwrap();
    for (tile, _) in spblock_cuda::kernel::tile_shapes().unwrap() {
        assert!(ranking.iter().any(|row| row["tile"] == tile.to_string()), "{tile} is missing");
    }
    let (best, emulated) = (&ranking[0], tuned["emulated"] == true);
    assert_eq!(best["seconds"].is_null(), emulated);
    assert_eq!(best["estimated_seconds"]["a100"].is_number(), emulated);

    let flags = tuned["best"].as_str().unwrap();
    let product = report(spblock(&format!("multiply {MATRIX} {flags} --check")).output().unwrap());
    let kernel = product["kernel"].as_str().unwrap();
    assert!(kernel.starts_with(best["tile"].as_str().unwrap_or("csr")), "{kernel}");
    assert_eq!((&product["blocking"], &product["error"]), (&best["blocking"], &best["error"]));
}

#[test]
fn with_no_device_auto_takes_the_cpu_and_cuda_is_an_error() {
    let multiply = |device: &str| {
        let mut command = spblock(&format!("multiply {MATRIX} --device {device}"));
        command.env("CUDA_VISIBLE_DEVICES", "").env("SPBLOCK_EMULATOR_DEVICES", "0");
        command.output().unwrap()
    };
    assert_eq!(report(multiply("auto"))["device"], "cpu");
    let refused = multiply("cuda");
    let message = String::from_utf8_lossy(&refused.stderr);
    assert_eq!(refused.status.code(), Some(1));
    assert!(
        message.contains("no CUDA device") && message.contains("use the device cpu"),
        "{message}"
    );
}

#[test]
fn a_stiffness_matrix_passes_the_check_in_every_format() {
    let Some(folder) = crate::common::shared("matrices") else { return };
    for format in ["csr", "vbr", "tiles"] {
        let mut command =
            spblock(&format!("multiply --n 256 --device cuda --check --format {format}"));
        let report = report(command.arg(folder.join("bcsstk13.mtx")).output().unwrap());
        assert_eq!(
            [&report["device"], &report["format"], &report["precision"]],
            ["cuda", format, "f16"]
        );
        assert_eq!(report["passed"], true);
        assert_eq!(report["seconds"]["multiply"].is_null(), report["emulated"] == true);
    }
}
