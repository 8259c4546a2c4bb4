//! Each mistake in a manifest is an error that names it, with its file and line.

use crate::desk::{Desk, Edits, MATRIX};
use crate::support::{json, rows_of, run};

/// An edit of fixtures/plain.toml, the line at fault, and a part of the message.
#[rustfmt::skip]
const MISTAKES: &[(&str, &str, u32, &str)] = &[
    ("shared", "sharred", 8, "the key `sharred` is unknown; use one of source, entry"),
    ("shared = 0", "shared = ", 8, "this is not TOML"),
    ("\"csr\"", "\"coo\"", 3, "`layout` has the value \"coo\"; give one of \"csr\", \"vbr\""),
    ("\"f32\"", "\"f64\"", 4, "`precision` has the value \"f64\""),
    ("", "storage = \"f16\"", 10, "`storage` has the value \"f16\"; give one of \"f32\"\n"),
    ("false", "\"no\"", 9, "`clear_c` has the value \"no\"; give true or false"),
    ("\"plain.ptx\"", "\"absent.ptx\"", 1, "cannot read absent.ptx"),
    ("\"spmm\"", "\"spmv\"", 2, "has no entry `spmv`; use one of spmm"),
    ("\"offsets\"", "\"row_order\"", 5, "the layout csr offers no argument `row_order`"),
    ("\"rows\", ", "", 5, "`arguments` has 6 names, and the entry `spmm` has 7 parameters"),
    ("\"n\", \"offsets\"", "\"offsets\", \"n\"", 5, "`offsets` is a 64-bit address, and parameter 2"),
    ("\"c\"]", "\"nnz\"]", 5, "no launch is given `c`"),
    ("\"n\"", "0.5", 5, "`0.5` comes to 0.5, and parameter 2 of the entry `spmm` is .u32; round it"),
    ("\"n\"", "\"2 ^ 32\"", 5, "comes to 4294967296, and parameter 2 of the entry `spmm` is .u32"),
    ("\"n\"", "\"b + 1\"", 5, "uses the unknown name `b`"),
    ("\"n\"", "true", 5, "give a number or a quoted expression"),
    ("", "bound = 1", 10, "give a number above 0 and up to 0.1"),
    ("", "b_order = \"cols\"", 10, "give one of \"rows\", \"columns\""),
    ("", "pad = { n = 0 }", 10, "comes to 0; keep it from 1"),
    ("", "pad = { k = 16 }", 10, "the key `k` is unknown; use one of rows, cols, n"),
    ("", "prepare = []", 10, "give a list of words"),
    ("", "include = [\".\"]", 10, "`include` is for a source in CUDA C++"),
    ("", "[[launch]]\nentry = \"other\"", 2, "`entry` is at the top, and there is a [[launch]]"),
    ("[32, 4]", "[32, 4, 1, 1]", 6, "give one to three dimensions"),
    ("rows / 4)", "rows / 4", 7, "the expression \"ceil(rows / 4\" in `grid` is malformed"),
    ("rows / 4", "rows /", 7, "the expression \"ceil(rows /)\" in `grid` is malformed"),
    ("rows / 4", "height / 4", 7, "uses the unknown name `height`; use one of rows, cols, nnz, n"),
    ("ceil(rows", "cdiv(rows", 7, "uses the unknown function `cdiv`"),
    ("", "[blocking]\ntau = 0.5", 11, "`tau` means nothing to the layout csr"),
    ("", "[parameters]\nn = 4", 11, "a parameter cannot be called `n`"),
    ("", "[parameters]\nSPARE = []", 11, "`SPARE` has the value []"),
    ("", "[parameters]\nSPARE = 4", 11, "nothing uses the parameter `SPARE`"),
    ("", "constraints = [\"W > 4\"]\n[parameters]\nW = 4", 10, "leaves nothing to run"),
    ("", "constraints = [\"W + 4\"]\n[parameters]\nW = 4", 10, "is not true or false"),
];

#[test]
fn a_lone_faulty_manifest_ends_the_run_with_its_mistake() {
    let desk = Desk::new();
    let complaint = |edits: Edits| {
        desk.kernel("mine", edits, &[]);
        let (out, err) = run(&mut desk.command(&format!("bench {MATRIX}"), &["mine"]), 1);
        assert_eq!((out.as_str(), err.lines().count()), ("", 1), "{err}");
        err
    };
    for &(old, new, line, message) in MISTAKES {
        let err = complaint(&[(old, new)]);
        assert!(err.starts_with(&format!("error: mine.toml, line {line}: ")), "{err}");
        assert!(err.contains(message), "{err}");
    }
    assert!(
        complaint(&[("entry = \"spmm\"", "")]).contains("mine.toml: the key `entry` is missing")
    );
    let (_, err) = run(&mut desk.command(&format!("tune {MATRIX}"), &["absent"]), 1);
    assert!(err.contains("absent.toml: cannot read the manifest"), "{err}");
}

#[test]
fn a_launch_that_the_matrix_makes_impossible_is_a_failed_row() {
    let desk = Desk::new();
    let cases = [
        (
            "fraction",
            "ceil(rows / 4)",
            "rows / 4",
            "line 7: the expression \"rows / 4\" in `grid` comes to 11.25; round it",
        ),
        ("empty", "ceil(n / 32)", "floor(n / 32)", "comes to 0; keep it from 1 to 65535"),
        ("endless", "ceil(n / 32)", "n / 0", "comes to inf"),
        ("crowded", "[32, 4]", "[32, \"rows\"]", "a block of 1440 threads"),
        (
            "greedy",
            "shared = 0",
            "shared = \"nnz * 1024\"",
            "line 8: the expression \"nnz * 1024\"",
        ),
    ];
    for (name, old, new, _) in cases {
        desk.kernel(name, &[(old, new)], &[]);
    }
    let mut command =
        desk.command(&format!("bench {MATRIX} --n 8 --precision f32"), &cases.map(|case| case.0));
    let report = json(&mut command, 1);
    for (name, .., message) in cases {
        let row = rows_of(&report, name)[0];
        let note = row["note"].as_str().unwrap();
        assert!(
            row["status"] == "failed" && note.starts_with(name) && note.contains(message),
            "{row}"
        );
    }
}

#[test]
fn kernels_are_for_a_gpu_and_their_manifests_are_never_overwritten() {
    let desk = Desk::new();
    desk.kernel("mine", &[], &[]);
    for (flags, message) in
        [("--device cpu", "--kernel is for a GPU"), ("--csv mine.toml", "both an input")]
    {
        let (_, err) = run(&mut desk.command(&format!("bench {MATRIX} {flags}"), &["mine"]), 2);
        assert!(err.contains(message), "{err}");
    }
}
