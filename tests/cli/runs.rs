//! Long runs of `bench`: their summary, resuming them, and comparing two.

use std::process::Stdio;

use serde_json::Value;

use crate::Desk;

const BENCH: &str = "bench --device cpu --n 8 small.mtx";
const SPEC: &str = "rmat:scale=6,degree=4";

fn results(report: &Value) -> &[Value] {
    report["results"].as_array().unwrap()
}

fn number(row: &Value, key: &str) -> f64 {
    row[key].as_f64().unwrap()
}

#[test]
fn the_summary_and_its_plot_follow_from_the_rows() {
    let desk = Desk::new();
    let report = desk.json(&format!("{BENCH} {SPEC} --plot all.svg"));
    for row in results(&report) {
        assert!(number(row, "median_seconds") >= number(row, "seconds"), "{row}");
        assert!(number(row, "spread") >= 0.0 && number(row, "drift") > -1.0, "{row}");
    }
    let summary = report["summary"].as_array().unwrap();
    assert_eq!(summary.len(), 4);
    for (method, found) in summary.iter().enumerate() {
        let rows = [&results(&report)[method], &results(&report)[method + 4]];
        let [one, other] = rows.map(|row| number(row, "speedup"));
        assert!((number(found, "geometric_mean") / (one * other).sqrt() - 1.0).abs() < 1e-9);
        assert_eq!(found["wins"], usize::from(one > 1.0) + usize::from(other > 1.0));
        assert_eq!(number(found, "worst"), one.min(other));
        assert_eq!(found["worst_matrix"], rows[usize::from(other < one)]["matrix"]);
    }
    assert_eq!(desk.read("all.svg").matches("<circle").count(), 8);
}

#[test]
fn a_killed_run_keeps_its_rows_and_the_old_file_and_is_resumed() {
    let desk = Desk::new();
    desk.write("rows.csv", "an older run");
    // It waits for its second matrix on standard input.
    let mut command = desk.command(&format!("{BENCH} - --csv rows.csv"));
    let mut run = command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let saved = || std::fs::read_to_string(desk.path("rows.csv.partial")).unwrap_or_default();
    // Only the rows of a case that has ended name their baseline.
    while saved().matches("csr f32").count() < 4 {
        assert!(run.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    run.kill().and_then(|()| run.wait()).unwrap();
    assert_eq!(desk.read("rows.csv"), "an older run");

    // As if the kill had come in the middle of the fourth row.
    let text = saved();
    let lines: Vec<_> = text.lines().collect();
    desk.write("rows.csv.partial", &format!("{}\n{}", lines[..4].join("\n"), &lines[4][..20]));
    desk.fails(&format!("{BENCH} --csv rows.csv --resume --storage f16"), 2, &["storage = f32"]);
    let report = desk.json(&format!("{BENCH} {SPEC} --csv rows.csv --resume"));
    assert!(results(&report).len() == 8 && !desk.path("rows.csv.partial").exists());
    let whole = desk.read("rows.csv");
    assert_eq!(whole.lines().take(4).collect::<Vec<_>>(), lines[..4]);
    assert_eq!(whole.lines().count(), 9);

    // Nothing is measured again, and rows that are not asked for stay.
    desk.text(&format!("bench --device cpu --n 8 {SPEC} --csv rows.csv --resume"));
    assert_eq!(desk.read("rows.csv"), whole);
}

#[test]
fn only_a_change_past_the_noise_is_reported() {
    let desk = Desk::new();
    let write = |name, rows: &[&str]| {
        let lines = rows.iter().map(|row| format!("A,3,4,5,8,,f32,{row}\n"));
        let header =
            "matrix,rows,cols,nnz,n,parameters,precision,method,status,seconds,spread,drift\n";
        desk.write(name, &(header.to_owned() + &String::from_iter(lines)));
    };
    let old = ["quick", "slow", "near", "noisy", "drifted", "broken", "gone"];
    write(
        "old.csv",
        &old.map(|name| format!("{name},ok,1.0,0.01,0")).each_ref().map(String::as_str),
    );
    write(
        "new.csv",
        &[
            "slow,ok,1.25,0.01,0",
            "quick,ok,0.5,,",
            "near,ok,1.025,0.001,0",
            "noisy,ok,1.25,0.3,0",
            "drifted,ok,1.25,0.01,-0.4",
            "broken,wrong,,,",
            "fresh,ok,1.0,0.01,0",
        ],
    );
    let report = desk.json("compare old.csv new.csv");
    let changes: Vec<_> = results(&report).iter().map(|row| &row["change"]).collect();
    assert_eq!(changes, ["slower", "faster", "same", "same", "same", "status", "added", "removed"]);
    assert_eq!(results(&report)[1]["speedup"], 2.0);
    let text = desk.text("compare old.csv new.csv");
    assert!(text.contains("was ok, is wrong") && !text.contains("noisy"), "{text}");
    assert_eq!(desk.json("compare old.csv new.csv --threshold 30")["slower"], 0);

    write("bad.csv", &["quick,ok,soon,,"]);
    desk.fails("compare old.csv bad.csv", 1, &["bad.csv, line 2", "`soon` is no time"]);
    desk.fails("compare old.csv small.mtx", 1, &["small.mtx", "no column `matrix`"]);
    desk.text(&format!("{BENCH} --csv real.csv"));
    desk.fails("compare old.csv real.csv", 1, &["no row in common"]);
    assert_eq!(desk.json("compare real.csv real.csv")["same"], 4);
}
