//! `tune --save`, and the plans that follow its file.

use serde_json::Value;
use spblock::generate::Spec;
use spblock::{Device, Format, Plan, PlanOptions};

use crate::desk::{Desk, MATRIX};
use crate::support::{SPEC, json, rows_of, run};

/// The report and the warnings of a product under the desk's tuning file.
fn multiply(desk: &Desk, words: &str) -> (Value, String) {
    let words = format!("multiply {words} --tuning tuning.tsv --check --json");
    let (report, warnings) = run(&mut desk.command(&words, &[]), 0);
    (serde_json::from_str(&report).unwrap(), warnings)
}

fn read(desk: &Desk) -> String {
    std::fs::read_to_string(desk.path("tuning.tsv")).unwrap()
}

#[test]
fn a_saved_winner_serves_its_own_product_and_no_other() {
    let desk = Desk::new();
    let tune = |words: &str| {
        json(&mut desk.command(&format!("tune {words} --repeat 1 --save tuning.tsv"), &[]), 0)
    };
    tune(&format!("{SPEC} --n 24 --tile csr"));
    tune(&format!("{MATRIX} --n 24 --tile csr"));
    let tuned = tune(&format!("{SPEC} --n 24 --tile vbr-32x128-s3 --tau 0.3 --width 16"));
    assert_eq!(read(&desk).lines().count(), 2 + 2, "the second winner replaces the first");

    let (product, warnings) = multiply(&desk, &format!("{SPEC} --n 24"));
    assert!(product["tuned"] == true && warnings.is_empty(), "{product}{warnings}");
    let flags = tuned["best"].as_str().unwrap();
    let by_flags = json(&mut desk.command(&format!("multiply {SPEC} {flags} --check"), &[]), 0);
    for key in ["format", "kernel", "blocking", "error"] {
        assert_eq!(product[key], by_flags[key]);
    }
    let a = SPEC.parse::<Spec>().unwrap().generate().unwrap().map(|value| 3.0 * value);
    let options = PlanOptions::default().device(Device::Cuda).n(24).tuning(desk.path("tuning.tsv"));
    let choice = Plan::<f32>::new(&a, &options).unwrap().choice().clone();
    assert!(choice.format == Format::Vbr && choice.not_tuned.is_none(), "{choice:?}");

    for (words, why) in [
        (" --n 32", "no entry"),
        (" --n 24 --storage f16", "no entry"),
        (",seed=5 --n 24", "no entry"),
        (" --n 24 --format tiles", "is given"),
        (" --n 24 --device cpu", "on the CPU"),
    ] {
        let (product, warnings) = multiply(&desk, &format!("{SPEC}{words}"));
        assert!(product["tuned"] == false && warnings.contains(why), "{words}: {warnings}");
    }
    desk.write("tuning.tsv", &read(&desk).replace("vbr-32x128-s3", "vbr-1x1-s9"));
    let (product, warnings) = multiply(&desk, &format!("{SPEC} --n 24"));
    assert!(product["passed"] == true && warnings.contains("`vbr-1x1-s9`"), "{warnings}");
}

#[test]
fn a_file_that_cannot_be_understood_is_neither_used_nor_replaced() {
    let desk = Desk::new();
    for (text, message) in [
        ("notes\n", "tuning.tsv, line 1: this is no tuning file"),
        ("spblock tuning, version 2\n", "has version 2"),
        ("spblock tuning, version 1\nA100\tf32\n", "tuning.tsv, line 2: the line has 2 cells"),
    ] {
        desk.write("tuning.tsv", text);
        for words in ["tune --save", "multiply --tuning"] {
            let (_, error) =
                run(&mut desk.command(&format!("{words} tuning.tsv {MATRIX}"), &[]), 1);
            assert!(error.contains(message) && read(&desk) == text, "{error}");
        }
    }
}

/// Files that users have saved hold the same hash.
#[test]
fn the_hash_of_a_pattern_stays_as_it_is() {
    let desk = Desk::new();
    run(&mut desk.command(&format!("tune {MATRIX} --n 8 --tile csr --save tuning.tsv"), &[]), 0);
    assert!(
        read(&desk).contains("\tf32\tf16\t8\t45x71:880:c802589f4d773c8e\tcsr\t"),
        "{}",
        read(&desk)
    );
}

#[test]
fn plans_that_are_estimated_far_behind_are_skipped_unless_they_are_named() {
    let desk = Desk::new();
    // Tall dense blocks are a poor fit for a graph.
    let words = "tune rmat:scale=10,degree=16 --n 64 --repeat 1 --algorithm none --height 16";
    let report = json(&mut desk.command(words, &[]), 0);
    let skipped = report["skipped"].as_array().unwrap();
    assert!(!skipped.is_empty() && !rows_of(&report, "csr").is_empty(), "{report:#}");
    for plan in skipped {
        assert!(plan["relative_estimate"].as_f64().unwrap() > 2.0);
        assert!(rows_of(&report, plan["tile"].as_str().unwrap()).is_empty());
    }
    let tile = skipped[0]["tile"].as_str().unwrap();
    let named = json(&mut desk.command(&format!("{words} --tile {tile},csr"), &[]), 0);
    assert_eq!(rows_of(&named, tile).len(), 1);
}
