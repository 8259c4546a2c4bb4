//! The emulator's estimates in the command, and the planner's beside them.

use serde_json::Value;

use crate::command::{report, spblock};
use crate::support::skip;

const GRAPH: &str = "rmat:scale=10,degree=16";
const BLOCKS: &str = "blocked:n=512,block=64,theta=0.25,rho=0.5";

/// The report of a command, if it ran on the emulator.
fn emulated(words: &str, settings: &[(&str, &str)]) -> Option<Value> {
    let report = report(spblock(words).envs(settings.iter().copied()).output().unwrap());
    if report["emulated"] != true {
        skip("only the emulator estimates");
        return None;
    }
    Some(report)
}

fn seconds(row: &Value) -> f64 {
    row["estimate"]["seconds"].as_f64().unwrap()
}

/// If this fails after a change to a kernel, bring its `cost` in host/cuda/kernel up to date. The
/// counters `machine_instructions`, `l1_wavefronts` and `round_trips` are what that foresees.
#[test]
fn the_planner_agrees_with_the_emulator() {
    let graph = format!("{GRAPH} --algorithm windows --tile csr,*mma-*x64-*,wmma*");
    for words in [graph, format!("{BLOCKS} --storage f16 --tau 0.5 --tile vbr")] {
        let Some(tuned) = emulated(&format!("tune {words}"), &[]) else { return };
        for row in tuned["ranking"].as_array().unwrap() {
            let ratio = row["planner_seconds"].as_f64().unwrap() / seconds(row);
            assert!((0.7..1.4).contains(&ratio), "{} is off by {ratio}", row["method"]);
        }
    }
}

#[test]
fn tune_marks_what_auto_takes_and_that_is_near_the_best() {
    let Some(tuned) = emulated(&format!("tune {BLOCKS} --n 64 --height 16"), &[]) else { return };
    let ranking = tuned["ranking"].as_array().unwrap();
    let [auto] = Vec::from_iter(ranking.iter().filter(|row| row["auto"] == true))[..] else {
        panic!("one row must be marked in {tuned}")
    };
    assert!(ranking.is_sorted_by_key(seconds) && seconds(auto) <= 1.1 * seconds(&ranking[0]));
    let words = format!("multiply {BLOCKS} --n 64 --height 16 --device cuda");
    assert_eq!(emulated(&words, &[]).unwrap()["estimate"], auto["estimate"]);
}

#[test]
fn each_named_device_gives_its_own_estimate() {
    let mut found = Vec::new();
    for name in ["v100", "a100", "rtx3090", "rtx4090", "h100-pcie"] {
        let words = format!("multiply {GRAPH} --n 32 --device cuda --format csr");
        let Some(product) = emulated(&words, &[("SPBLOCK_EMULATOR_ARCH", name)]) else { return };
        assert_eq!(product["estimate"]["device"], name);
        assert!(product["seconds"]["multiply"].is_null() && !found.contains(&seconds(&product)));
        found.push(seconds(&product));
    }
}

#[test]
fn a_cold_product_reads_dram_and_the_file_of_counters_says_the_same() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let row = |flags: &str| {
        let words =
            format!("bench {GRAPH} --n 64 --device cuda --precision f32 --only csr {flags}");
        let settings = [("SPBLOCK_EMULATOR_COUNTERS", file.path().to_str().unwrap())];
        let rows = emulated(&words, &settings)?["results"].as_array().unwrap().clone();
        rows.into_iter().find(|row| row["method"] == "csr")
    };
    let (Some(warm), Some(cold)) = (row(""), row("--cold")) else { return };
    assert_eq!([&warm["estimate"]["dram_bytes"], &warm["estimate"]["l2_hit_rate"]], [0.0, 1.0]);
    assert!(cold["estimate"]["dram_bytes"].as_f64().unwrap() > 500.0 * 64.0 * 4.0);
    assert!(seconds(&cold) > seconds(&warm));
    let logged: Vec<Value> = serde_json::from_reader(file).unwrap();
    assert!(logged.contains(&cold["counters"][0]), "{logged:?}");
}
