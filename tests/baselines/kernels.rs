//! Users' kernels in `bench`: the examples, the manual's, sweeps, and kernels that go wrong.

use serde_json::{Value, json};

use crate::desk::{Desk, MATRIX, edited};
use crate::support::{column, json, rows, rows_of, run};

const STORE: &str = "st.global.f32 [%at], %sum;";
/// Only the methods in f32, which are few.
const QUICK: &str = "bench A.mtx --n 40 --precision f32 --repeat 1";

fn count(row: &Value, counter: &str) -> u64 {
    row["counters"][0][counter].as_u64().unwrap()
}

#[test]
fn a_kernel_in_ptx_stands_in_the_table_with_ours_and_the_libraries() {
    let desk = Desk::new();
    desk.kernel("mine", &[], &[("", "\0")]);
    let report = json(&mut desk.command(&format!("bench {MATRIX} --n 1,40"), &["mine"]), 0);
    let found = rows_of(&report, "mine");
    assert_eq!(found.iter().map(|row| &row["n"]).collect::<Vec<_>>(), [1, 40]);
    assert_eq!([rows_of(&report, "auto").len(), rows_of(&report, "cusparse-alg2").len()], [2, 4]);
    let row = found[1];
    assert!(row["status"] == "ok" && row["error"].as_f64().unwrap() <= 2e-5, "{row}");
    assert_eq!(row["seconds"].is_null(), report["emulated"] == true);
    if report["emulated"] == true {
        // A thread loads two offsets, and then three words for each nonzero of its row.
        let loaded = 40 * (45 * 8 + row["nnz"].as_u64().unwrap() * 12);
        assert_eq!((count(row, "blocks"), count(row, "global_load_bytes")), (12 * 2, loaded));
    }
}

#[test]
fn kernels_from_cuda_cpp_run_as_their_compiler_left_them() {
    let desk = Desk::new();
    let ptx = include_str!("../../emulator/tests/emulator/fixtures/spmm/cuda_cores.ptx");
    desk.write("nvrtc.ptx", ptx);
    let entries = ["row_split", "by_nonzeros"];
    for entry in entries {
        let launch = [("[32, 4]", "128"), (", \"ceil(n / 32)\"", ""), ("false", "true")];
        desk.kernel(entry, &[&[("plain", "nvrtc"), ("spmm", entry)], &launch[..]].concat(), &[]);
    }
    let report = json(&mut desk.command(&QUICK.replace("40", "64"), &entries), 0);
    assert!(entries.iter().all(|entry| rows_of(&report, entry)[0]["status"] == "ok"));
}

#[test]
fn a_sweep_runs_each_point_that_its_constraints_allow() {
    let desk = Desk::new();
    let sweep =
        "constraints = [\"ROWS * PAD != 16\"]\n[parameters]\nROWS = [2, 8]\nPAD = [2, 3]\nV = 7";
    let manifest = [
        ("\"spmm\"", "\"spmm_{V}\""),
        ("[32, 4]", "[32, \"ROWS\"]"),
        ("ceil(rows / 4)", "ceil(rows / ROWS) + ceil(PAD * (1 / 2))"),
        ("shared = 0", "shared = \"max(PAD * 20480, 1)\""),
        ("\"c\"]", "\"c\", \"null\", \"PAD\"]"),
        ("", sweep),
    ];
    let ptx = [("spmm(", "spmm_7("), (".u64 c\n", ".u64 c, .param .u64 spare, .param .u32 pad\n")];
    desk.kernel("mine", &manifest, &ptx);
    let report = json(&mut desk.command(QUICK, &["mine"]), 0);
    let found = rows_of(&report, "mine");
    let points =
        [(2, 2), (2, 3), (8, 3)].map(|(rows, pad)| json!({"ROWS": rows, "PAD": pad, "V": 7}));
    assert!(found.iter().map(|row| &row["parameters"]).eq(&points), "{found:?}");
    if report["emulated"] == true {
        let blocks: Vec<_> = found.iter().map(|row| count(row, "blocks")).collect();
        assert_eq!(blocks, [(23 + 1) * 2, (23 + 2) * 2, (6 + 2) * 2]);
    }
    assert!(run(&mut desk.command(QUICK, &["mine"]), 0).0.contains("mine ROWS=8 PAD=3 V=7"));
}

#[test]
fn a_faulty_kernel_costs_only_its_own_row() {
    let desk = Desk::new();
    let adds = [(
        STORE,
        "ld.global.f32 %left, [%at]; add.f32 %sum, %sum, %left; st.global.f32 [%at], %sum;",
    )];
    desk.kernel("wild", &[], &[(STORE, "st.global.f32 [%at+0x7ffffff0], %sum;")]);
    desk.kernel("first", &[], &[]);
    desk.kernel("garbled", &[], &[(STORE, "frobnicate.f32 %sum;")]);
    desk.kernel("misspelt", &[("shared", "sharred")], &[]);
    desk.kernel("biased", &[], &[("0f00000000", "0f3F800000")]);
    desk.kernel("lazy", &[("ceil(rows / 4)", "floor(rows / 4)")], &[]);
    desk.kernel("dirty", &[], &adds);
    desk.kernel("cleared", &[("false", "true")], &adds);
    desk.kernel("futuristic", &[], &[("sm_70", "sm_990")]);
    desk.kernel("last", &[], &[]);
    let expected = [
        ("wild", "failed"),
        ("first", "ok"),
        ("garbled", "failed"),
        ("misspelt", "failed"),
        ("biased", "wrong"),
        ("lazy", "wrong"),
        ("dirty", "wrong"),
        ("cleared", "ok"),
        ("futuristic", "skipped"),
        ("last", "ok"),
    ];
    let mut command = desk.command(&format!("{QUICK} --json"), &expected.map(|(name, _)| name));
    // As on a device, a fault then spoils the context for good.
    let (out, err) = run(command.env("SPBLOCK_EMULATOR_STICKY", "1"), 1);
    let report: Value = serde_json::from_str(&out).unwrap();
    let (others, own) = rows(&report).split_at(rows(&report).len() - expected.len());
    for (row, (name, status)) in own.iter().zip(expected) {
        assert!(row["method"] == name && row["status"] == status, "{row}");
        assert!(status == "ok" || row["seconds"].is_null(), "{row}");
    }
    assert!(others.iter().all(|row| row["status"] == "ok" || row["status"] == "skipped"), "{out}");
    assert_eq!(rows_of(&report, "csr")[0]["status"], "ok");
    assert!(own[2]["note"].as_str().unwrap().contains("frobnicate"), "{}", own[2]);
    assert!(err.contains("misspelt.toml, line 8") && err.contains("6 of 15 rows"), "{err}");
}

#[test]
fn a_kernel_that_never_ends_is_stopped() {
    let desk = Desk::new();
    desk.kernel("stuck", &[], &[("add.u32 %next, %next, 1;", "")]);
    let mut command = desk.command(&format!("{QUICK} --timeout 1"), &["stuck"]);
    let report = json(command.env("SPBLOCK_EMULATOR_WATCHDOG", "1000000000000"), 1);
    let note = rows_of(&report, "stuck")[0]["note"].as_str().unwrap();
    assert!(note.contains("stopped after 1 s"), "{note}");
    assert_eq!(rows_of(&report, "csr")[0]["status"], "ok");
}

#[test]
fn a_race_fails_on_the_emulator_and_the_note_says_where() {
    if !crate::on_emulator() {
        return;
    }
    let desk = Desk::new();
    desk.kernel(
        "racy",
        &[],
        &[("mad.lo.u32 %x, %row, %n, %column;", "mad.lo.u32 %x, %z, 0, %column;")],
    );
    let report = json(&mut desk.command(QUICK, &["racy"]), 1);
    let row = rows_of(&report, "racy")[0];
    assert!(
        row["status"] == "failed" && row["note"].as_str().unwrap().contains("races with"),
        "{row}"
    );
}

#[test]
fn many_matrices_and_standard_input_reach_the_kernel() {
    let desk = Desk::new();
    desk.kernel("mine", &[], &[]);
    let words = format!("{QUICK} - absent.mtx rmat:scale=5,degree=4");
    let input = std::fs::File::open(desk.path(MATRIX)).unwrap();
    let report = json(desk.command(&words, &["mine"]).stdin(input), 1);
    let found = rows_of(&report, "mine").into_iter();
    assert!(found.map(|row| (row["rows"].as_u64().unwrap(), row["status"] == "ok")).eq([
        (45, true),
        (45, true),
        (32, true)
    ]));
    assert_eq!(column(&report, "status").iter().filter(|&&status| status == "failed").count(), 1);
}

#[test]
fn the_emulators_file_of_counters_has_a_users_launch() {
    if !crate::on_emulator() {
        return;
    }
    let desk = Desk::new();
    desk.kernel("mine", &[], &[]);
    let report =
        json(desk.command(QUICK, &["mine"]).env("SPBLOCK_EMULATOR_COUNTERS", "work.json"), 0);
    let file: Vec<Value> =
        serde_json::from_slice(&std::fs::read(desk.path("work.json")).unwrap()).unwrap();
    assert!(
        file.len() > 1 && file.contains(&rows_of(&report, "mine")[0]["counters"][0]),
        "{file:?}"
    );
}

/// The rows of a kernel in Rust or C++, all of which are right. `None`, and a skipped test, if there
/// is no compiler for it here.
pub fn compiled_rows<'a>(report: &'a Value, name: &str) -> Option<Vec<&'a Value>> {
    let found = rows_of(report, name);
    if found[0]["status"] == "skipped" {
        return crate::skip_without_tools(found[0]["note"].as_str().unwrap());
    }
    assert!(found.iter().all(|row| row["status"] == "ok"), "{found:#?}");
    Some(found)
}

#[test]
fn the_examples_are_right_at_every_point_on_ragged_sizes() {
    let desk = Desk::new();
    desk.copy("examples/kernels/rows");
    desk.copy("examples/kernels/blocks");
    let words = format!("bench {MATRIX} --n 1,37,130 --precision f32");
    let report = json(&mut desk.command(&words, &["rows", "blocks"]), 0);
    let Some(plain) = compiled_rows(&report, "rows") else { return };
    let tiled = compiled_rows(&report, "blocks").unwrap();
    assert_eq!((plain.len(), tiled.len()), (3 * 2, 3 * 4));
    if report["emulated"] == true {
        assert!(tiled.iter().all(|row| count(row, "mma_flops") > 0));
    }
}

#[test]
fn windows_give_the_product_padded_or_masked_with_c_in_f16() {
    let desk = Desk::new();
    desk.copy("tests/baselines/fixtures/windows");
    let mut command = desk.command(&format!("{QUICK} --json"), &["windows"]);
    let (out, err) = run(&mut command, 0);
    let report = serde_json::from_str(&out).unwrap();
    let Some(found) = compiled_rows(&report, "windows") else { return };
    assert!(found.len() == 4 && found.iter().all(|row| row["c_type"] == "f16"), "{found:?}");
    assert_eq!(err.matches("has a baseline only under --storage f16").count(), 1, "{err}");
}

#[test]
fn a_rust_kernel_that_does_not_compile_shows_the_compilers_message() {
    let desk = Desk::new();
    desk.copy("examples/kernels/rows");
    desk.kernel("good", &[], &[]);
    let source = std::fs::read_to_string(desk.path("rows.rs")).unwrap();
    desk.write("rows.rs", &edited(&source, &[("row >= rows", "row >= rowz")]));
    let output = desk.command(QUICK, &["rows", "good"]).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    if let Some(line) =
        out.lines().find(|line| line.contains("rows WARPS") && line.contains("skipped"))
    {
        return crate::skip_without_tools(line).unwrap_or_default();
    }
    assert_eq!(err.matches("cannot find value `rowz`").count(), 1, "{err}");
    assert!(out.matches("FAILED").count() == 2 && out.contains("good"), "{out}");
}

#[test]
fn a_fault_in_a_rust_kernel_names_its_line_and_not_an_intrinsics() {
    if !crate::on_emulator() {
        return;
    }
    let desk = Desk::new();
    desk.copy("examples/kernels/rows");
    let source = std::fs::read_to_string(desk.path("rows.rs")).unwrap();
    let load = "values.offset(nonzero)";
    desk.write("rows.rs", &edited(&source, &[(load, "values.offset(nonzero + 1)")]));
    let line = 1 + source.lines().position(|line| line.contains(load)).unwrap();
    let output = desk.command(&format!("{QUICK} --only rows,csr"), &["rows"]).output().unwrap();
    let out = String::from_utf8(output.stdout).unwrap();
    if output.status.success() {
        assert!(out.contains("skipped"), "{out}");
        return crate::skip_without_tools(&out).unwrap_or_default();
    }
    assert_eq!(out.matches(&format!("rows.rs:{line}, block")).count(), 2, "{out}");
}

/// Follows the manual: its edits are the lines of its `diff`.
#[test]
fn the_manuals_edit_beats_the_example() {
    let desk = Desk::new();
    desk.copy("examples/kernels/rows");
    let read = |name| std::fs::read_to_string(desk.path(name)).unwrap();
    let mut files = [read("rows.rs"), read("rows.toml").replace("rows.rs", "mine.rs")];
    let diffs = include_str!("../../docs/own-kernels.md").split("```diff\n").skip(1);
    for (file, diff) in files.iter_mut().zip(diffs) {
        let diff = diff.split("```").next().unwrap();
        let without = |sign| {
            diff.lines()
                .filter(|line| !line.starts_with(sign))
                .map(|line| format!("{}\n", line.get(1..).unwrap_or("")))
                .collect::<String>()
        };
        *file = edited(file, &[(&without('+'), &without('-'))]);
    }
    desk.write("mine.rs", &files[0]);
    desk.write("mine.toml", &files[1]);
    let words = "bench rmat:scale=7,degree=16 --n 256 --precision f32";
    let report = json(&mut desk.command(words, &["rows", "mine"]), 0);
    let Some(mine) = compiled_rows(&report, "mine") else { return };
    if report["emulated"] == true {
        let least =
            |rows: Vec<&Value>| rows.iter().map(|row| count(row, "warp_instructions")).min();
        assert!(least(mine) < least(rows_of(&report, "rows")));
    }
}
