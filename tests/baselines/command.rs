//! `spblock bench`, as a user runs it.

use std::collections::HashMap;

use serde_json::Value;

use crate::support::{SPEC, bench, column, json, rows_of, run};

const TINY: &str = "%%MatrixMarket matrix coordinate real general\n2 3 2\n1 1 2\n2 3 -1\n";

#[test]
fn the_table_has_every_column_and_format() {
    let output = bench(&format!("{SPEC} --device cpu")).output().unwrap();
    assert!(output.status.success());
    let text = String::from_utf8(output.stdout).unwrap();
    let table: Vec<Vec<_>> = text
        .split_once("\n\n")
        .unwrap()
        .1
        .lines()
        .map(|line| line.split_whitespace().collect())
        .collect();
    assert_eq!(
        table[0].join(" "),
        "N method precision time median spread GFLOP/s speed-up plan repaid in error note"
    );
    assert_eq!(
        table[1..].iter().map(|row| row[1]).collect::<Vec<_>>(),
        ["csr", "vbr", "tiles", "auto"]
    );
}

#[test]
fn the_figures_follow_from_the_times() {
    let report = json(&mut bench(&format!("{SPEC} --device cpu --n 7,32 --precision f32,f64")), 0);
    let rows = report["results"].as_array().unwrap();
    assert_eq!(rows.len(), 16);
    for case in rows.chunks(4) {
        let figure = |row: &Value, key: &str| row[key].as_f64().unwrap();
        let bound = if case[0]["precision"] == "f64" { 1e-13 } else { 2e-5 };
        for row in case {
            let time = figure(row, "seconds");
            let flops = 2.0 * figure(row, "nnz") * figure(row, "n");
            assert!((figure(row, "gflops") * time * 1e9 / flops - 1.0).abs() < 1e-9);
            assert!(
                (figure(row, "speedup") * time / figure(&case[0], "seconds") - 1.0).abs() < 1e-9
            );
            assert_eq!(row["products_to_repay"].is_null(), figure(row, "speedup") <= 1.0);
            assert!(row["status"] == "ok" && figure(row, "error") <= bound);
        }
    }
}

#[test]
fn a_bad_file_in_a_folder_fails_the_run_but_loses_no_row() {
    let (folder, results) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    std::fs::write(folder.path().join("=good, too.mtx"), TINY).unwrap();
    std::fs::write(folder.path().join("cut.mtx"), &TINY[..TINY.len() - 7]).unwrap();
    let path = results.path().join("rows.csv");
    let report = json(bench("--device cpu --csv").arg(&path).arg(folder.path()), 1);
    assert_eq!(column(&report, "status"), ["ok", "ok", "ok", "ok", "failed"]);

    let mut file = csv::Reader::from_path(path).unwrap();
    let rows: Vec<HashMap<String, String>> = file.deserialize().map(Result::unwrap).collect();
    assert_eq!((rows.len(), &*rows[0]["matrix"]), (5, "'=good, too.mtx"));
    assert_eq!(report["device_name"], rows[0]["device_name"]);
    assert!(rows[4]["note"].contains("cut.mtx") && rows[4]["seconds"].is_empty());
}

#[test]
fn a_case_too_large_is_a_row_and_only_a_run_of_such_rows_fails() {
    let report = json(&mut bench(&format!("{SPEC} --device cpu --n 1000000000000,8")), 0);
    assert_eq!(column(&report, "status"), ["skipped", "ok", "ok", "ok", "ok"]);
    assert!(column(&report, "note")[0].as_str().unwrap().contains("lower --n"));
    json(&mut bench(&format!("{SPEC} --device cpu --precision f16")), 1);
}

#[test]
fn the_csv_can_take_the_place_of_the_table() {
    let output = bench(&format!("{SPEC} --device cpu --csv -")).output().unwrap();
    let mut table = csv::Reader::from_reader(&output.stdout[..]);
    let matrices: Vec<_> = table.records().map(|row| row.unwrap()[0].to_owned()).collect();
    assert_eq!(matrices, [SPEC; 4]);
}

#[test]
fn the_csv_never_replaces_an_input() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("edges.csv");
    std::fs::write(&path, "1,2\n").unwrap();
    let output = bench("--device cpu --csv").arg(&path).arg(folder.path()).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert_eq!(std::fs::read_to_string(path).unwrap(), "1,2\n");
}

#[cfg(feature = "cuda")]
#[test]
fn the_emulator_verifies_every_method_and_times_none() {
    if !crate::on_emulator() {
        return;
    }
    let report = json(&mut bench(&format!("{SPEC} --device cuda --n 24")), 0);
    let methods = column(&report, "method");
    for name in ["cusparse-alg2", "blocked-ell-32", "vbr-cublas", "dense-cublas", "tiles", "auto"] {
        assert!(methods.contains(&&name.into()), "{name}");
    }
    assert!(column(&report, "status").iter().all(|&status| status == "ok"), "{report:#}");
    for key in ["seconds", "gflops", "speedup", "plan_seconds", "products_to_repay"] {
        assert!(column(&report, key).iter().all(|value| value.is_null()), "{key}");
    }
    assert!(["driver", "cublas", "cusparse"].iter().all(|key| report[key].is_string()));
}

#[test]
fn sixteen_bit_storage_is_compared_on_the_cpu_and_contradictions_are_refused() {
    let report = json(&mut bench(&format!("{SPEC} --device cpu --n 24 --storage bf16")), 0);
    assert_eq!(column(&report, "status"), ["ok"; 4]);
    assert_eq!(column(&report, "baseline"), ["csr bf16"; 4]);
    assert!(rows_of(&report, "auto")[0]["error"].as_f64().unwrap() > 1e-4, "C is rounded");
    for (flags, message) in
        [("--storage f16 --precision f16,f32", "does not go with"), ("--cold", "is for a GPU")]
    {
        let (_, err) = run(&mut bench(&format!("{SPEC} --device cpu {flags}")), 2);
        assert!(err.contains(message), "{err}");
    }
}

#[cfg(feature = "cuda")]
#[test]
fn under_f16_storage_every_method_takes_and_gives_f16() {
    let report = json(&mut bench(&format!("{SPEC} --device cuda --n 24 --storage f16")), 0);
    for key in ["precision", "b_type", "c_type"] {
        assert!(column(&report, key).iter().all(|&held| held == "f16"), "{key}");
    }
    assert_eq!(rows_of(&report, "vbr-cublas")[0]["status"], "skipped");
    assert_eq!(rows_of(&report, "auto")[0]["status"], "ok");
    if report["emulated"] == true {
        assert_eq!(column(&report, "status").iter().filter(|&&status| status != "ok").count(), 1);
    }
}

#[cfg(feature = "cuda")]
#[test]
fn a_product_past_its_storage_type_is_skipped_and_not_wrong() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("stiff.mtx");
    std::fs::write(&path, TINY.replace("1 1 2\n", "1 1 2e12\n")).unwrap();
    let output = bench("--device cuda --n 8 --storage f16 --json").arg(path).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let row = rows_of(&report, "auto")[0];
    assert!(row["status"] == "skipped" && row["note"].as_str().unwrap().contains("f16"), "{row}");
}
