//! `reproduce`.

use std::collections::HashMap;

use crate::Desk;

fn rows(desk: &Desk, file: &str) -> Vec<HashMap<String, String>> {
    csv::Reader::from_path(desk.path(file)).unwrap().deserialize().map(Result::unwrap).collect()
}

/// A desk with a folder of two matrices whose names mean something in XML and to a spreadsheet.
fn desk_with_matrices() -> Desk {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("mine")).unwrap();
    desk.write("mine/=1+1,\"x\".mtx", crate::SMALL);
    desk.write("mine/<a&b>.mtx", crate::SMALL);
    desk
}

#[test]
fn all_writes_every_table_and_plot() {
    let desk = desk_with_matrices();
    let report =
        desk.json("reproduce all --quick --n 8 --repeat 1 --device cpu --matrices mine -o out");
    assert_eq!(report["files"].as_array().unwrap().len(), 15);
    let counts = [
        ("curves", 6 * 3 * 13),
        ("landscape", 30 * 2 * 10),
        ("speedup", 30 * 3),
        ("rmat", 25),
        ("real", 10),
    ];
    for (name, count) in counts {
        let rows = rows(&desk, &format!("out/{name}.csv"));
        assert_eq!(rows.len(), count, "{name}");
        assert!(rows.iter().all(|row| row["status"] == "ok"), "{name}");
        assert!(desk.path(&format!("out/{name}.png")).is_file());
    }

    let recovered = |row: &HashMap<String, String>| {
        [&row["algorithm"], &row["rho"], &row["tau"], &row["relative_density"]]
            == ["1sa", "0.5", "0.9", "1.0"]
    };
    assert!(rows(&desk, "out/curves.csv").iter().any(recovered));
    let real = rows(&desk, "out/real.csv");
    assert_eq!([&real[0]["matrix"], &real[5]["matrix"]], ["<a&b>.mtx", "'=1+1,\"x\".mtx"]);
    let plot = desk.read("out/real.svg");
    assert!(plot.contains("&lt;a&amp;b&gt;.mtx") && plot.contains("thread"));
}

#[test]
fn a_failed_run_keeps_its_rows_and_the_next_goes_on() {
    let (desk, words) =
        (desk_with_matrices(), "reproduce real --n 4 --device cpu --matrices mine -o out");
    desk.write("mine/z.mtx", &crate::SMALL.replace("3 2 -5", "3 2 five"));
    desk.fails(words, 1, &["z.mtx", "line 7"]);
    let kept = rows(&desk, "out/real.csv");
    assert_eq!(kept.len(), 10);

    desk.write("mine/z.mtx", crate::SMALL);
    desk.text(words);
    let all = rows(&desk, "out/real.csv");
    assert_eq!((all.len(), &all[..10]), (15, &kept[..]));
}

#[test]
fn a_case_too_large_for_memory_is_recorded_as_skipped() {
    let desk = desk_with_matrices();
    desk.text("reproduce real --n 1000000000000 --device cpu --matrices mine -o out");
    let rows = rows(&desk, "out/real.csv");
    assert_eq!(rows.len(), 10);
    assert!(
        rows.iter().all(|row| row["status"].starts_with("skipped") && row["seconds"].is_empty())
    );
}

#[test]
fn a_foreign_table_is_left_alone() {
    let desk = Desk::new();
    desk.write("curves.csv", "name,age\nash,3\n");
    desk.fails("reproduce curves --quick -o .", 1, &["curves.csv"]);
    assert_eq!(desk.read("curves.csv"), "name,age\nash,3\n");
}

#[test]
fn a_half_type_has_files_of_its_own() {
    let desk = desk_with_matrices();
    desk.json("reproduce real --storage bf16 --n 8 --device cpu --matrices mine -o out");
    let rows = rows(&desk, "out/real-bf16.csv");
    assert_eq!(rows.len(), 10);
    assert!(rows.iter().all(|row| row["status"] == "ok" && row["precision"] == "bf16"), "{rows:?}");
    assert!(!desk.path("out/real.csv").exists());
}
