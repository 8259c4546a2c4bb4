//! Users' kernels in CUDA C++: the example, real signatures, the cache, and mistakes.

use std::process::Command;

use serde_json::Value;

use crate::desk::{Desk, Edits, edited};
use crate::kernels::compiled_rows;
use crate::support::{json, rows_of, run};

const SOURCE: &str = include_str!("fixtures/launches.cu");
const MANIFEST: &str = include_str!("fixtures/launches.toml");
const SIGN: &str = "#define SIGN -1";

/// A desk with fixtures/launches.* under some edits, and a command that runs them beside `csr`.
fn launches(manifest: Edits, source: Edits) -> (Desk, Command) {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("headers")).unwrap();
    desk.write("headers/launches.h", "#include \"sign.h\"");
    desk.write("headers/sign.h", SIGN);
    desk.write("launches.cu", &edited(SOURCE, source));
    desk.write("launches.toml", &edited(MANIFEST, manifest));
    ndarray_npy::write_npy(desk.path("scratch.npy"), &ndarray::Array2::<f32>::zeros((72, 40)))
        .unwrap();
    let words = "bench A.mtx --n 37 --precision f32 --repeat 1 --only launches,csr --json";
    let mut command = desk.command(words, &["launches"]);
    // A cache of its own, with the tools of the real one.
    std::fs::create_dir(desk.path("cache")).unwrap();
    let tools = spblock_cuda::code::cache_folder().read_dir().into_iter().flatten().flatten();
    for tool in tools.filter(|tool| tool.file_name().to_string_lossy().starts_with("nvidia")) {
        std::os::unix::fs::symlink(tool.path(), desk.path("cache").join(tool.file_name())).unwrap();
    }
    command.env("SPBLOCK_CACHE", desk.path("cache"));
    (desk, command)
}

/// The report and the standard error of a run that has a faulty row. `None`, and a skipped test,
/// if there is no NVRTC.
fn faulty(command: &mut Command) -> Option<(Value, String)> {
    let output = command.output().unwrap();
    let report = serde_json::from_slice(&output.stdout).unwrap_or(Value::Null);
    if output.status.success() {
        compiled_rows(&report, "launches")?;
    }
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    Some((report, String::from_utf8(output.stderr).unwrap()))
}

#[test]
fn the_example_is_right_on_ragged_sizes_and_is_as_the_manual_shows_it() {
    let desk = Desk::new();
    desk.copy("examples/kernels/gather");
    let manual = include_str!("../../docs/own-kernels.md");
    for (file, start) in [("gather.toml", "```toml\nsource = \"gather"), ("gather.py", "```python")]
    {
        let shown = manual[manual.find(start).unwrap()..].split("```").nth(1).unwrap();
        let text = std::fs::read_to_string(desk.path(file)).unwrap();
        assert!(text.contains(shown.split_once('\n').unwrap().1), "{file}");
    }
    let report = json(&mut desk.command("bench A.mtx --n 1,130 --only gather,csr", &["gather"]), 0);
    let Some(found) = compiled_rows(&report, "gather") else { return };
    assert_eq!(found.len(), 2 * 2);
}

#[test]
fn launches_share_a_module_and_take_every_type_until_a_header_changes() {
    let (desk, mut command) = launches(&[], &[]);
    let report = serde_json::from_str(&run(&mut command, 0).0).unwrap();
    let Some(found) = compiled_rows(&report, "launches") else { return };
    if report["emulated"] == true {
        let blocks =
            found[1]["counters"].as_array().unwrap().iter().map(|launch| &launch["blocks"]);
        assert!(blocks.eq([72, 45].iter()), "{}", found[1]);
    }
    // What the cache has is taken as it is, but only for the same headers.
    for kept in desk.path("cache/compiled").read_dir().unwrap().flatten() {
        let ptx = std::fs::read_to_string(kept.path()).unwrap();
        std::fs::write(kept.path(), edited(&ptx, &[("ret;", "trap;")])).unwrap();
    }
    for (sign, status) in [(SIGN, "failed"), ("#define SIGN 1", "wrong")] {
        desk.write("headers/sign.h", sign);
        let (report, _) = faulty(&mut command).unwrap();
        let statuses = rows_of(&report, "launches").into_iter().map(|row| &row["status"]);
        assert!(statuses.eq([status; 2].iter()), "{report}");
    }
}

#[test]
fn without_nvrtc_the_row_says_how_to_install_it() {
    let (desk, mut command) = launches(&[], &[]);
    let out = run(command.env("SPBLOCK_CACHE", desk.path("empty")), 0).0;
    let report = serde_json::from_str(&out).unwrap();
    let row = rows_of(&report, "launches")[0];
    if row["status"] == "ok" {
        return crate::skip("it needs a machine without NVRTC");
    }
    assert!(row["note"].as_str().unwrap().contains("pip install nvidia-cuda-"), "{row}");
}

#[test]
fn a_looser_bound_passes_what_it_covers_and_is_in_the_note() {
    for (bound, status) in [("2e-3", "ok"), ("5e-4", "wrong")] {
        let line = format!("bound = {bound}\nprecision");
        let (_desk, mut command) = launches(&[("1 / 3", "1.001 / 3"), ("precision", &line)], &[]);
        let report: Value = serde_json::from_slice(&command.output().unwrap().stdout).unwrap();
        let row = rows_of(&report, "launches")[0];
        if row["status"] == "skipped" {
            return compiled_rows(&report, "launches").map(drop).unwrap_or_default();
        }
        let note = row["note"].as_str().unwrap();
        assert!(
            row["status"] == status && note.ends_with(&format!("own bound of {bound}")),
            "{row}"
        );
    }
}

#[test]
fn each_mistake_is_shown_once_for_the_whole_sweep() {
    let cases: [(Edits, Edits, &str); 4] = [
        (&[], &[("float sum = 0", "float sum[Unroll - 5]")], "launches.cu(27): error"),
        (&[("mine::spmm", "mine::spmv")], &[], "has no member \"spmv\""),
        (
            &[(", -7,", ", -129,")],
            &[],
            "line 25: the argument `-129` comes to -129, and parameter 8",
        ),
        (&[("[\"headers\"]", "[\"absent\"]")], &[], "line 2: there is no folder absent"),
    ];
    for (manifest, source, message) in cases {
        let (_desk, mut command) = launches(manifest, source);
        let Some((_, err)) = faulty(&mut command) else { return };
        assert_eq!(err.matches(message).count(), 1, "{err}");
    }
}

#[test]
fn a_fault_names_its_line() {
    if !crate::on_emulator() {
        return;
    }
    let (_desk, mut command) = launches(&[], &[("values[at]", "values[at + 1]")]);
    let Some((report, _)) = faulty(&mut command) else { return };
    let note = rows_of(&report, "launches")[0]["note"].as_str().unwrap();
    assert!(note.contains("launches.cu:30, block"), "{note}");
}
