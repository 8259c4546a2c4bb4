//! `prepare`: what the command is given, what it may leave, and how it may go wrong.

use serde_json::Value;

use crate::desk::{Desk, Edits, MATRIX};
use crate::support::{json, rows_of, run};

const QUICK: &str = "bench A.mtx --n 40 --precision f32 --repeat 1";

/// The plain kernel, with a shell `script` that runs in the working folder. `$OLDPWD` is the desk.
fn scripted(desk: &Desk, name: &str, script: &str, edits: Edits) {
    desk.write(&format!("{name}.sh"), &format!("set -e; cd \"$1\"; {script}"));
    let prepare = format!("prepare = [\"sh\", \"{name}.sh\"]");
    desk.kernel(name, &[&[("layout = \"csr\"", prepare.as_str())], edits].concat(), &[]);
}

fn note<'a>(report: &'a Value, name: &str, status: &str) -> &'a str {
    let row = rows_of(report, name)[0];
    assert_eq!(row["status"], status, "{row}");
    row["note"].as_str().unwrap()
}

#[test]
fn the_command_gets_the_layout_and_its_files_are_the_kernels() {
    use ndarray::{Array0, Array1, Array2, ShapeBuilder, arr0};
    use ndarray_npy::{read_npy, write_npy};

    let desk = Desk::new();
    let sweep = ("", "pad = { n = 32 }\n[parameters]\nTAU = 0.25\nSIDE = 3");
    scripted(
        &desk,
        "spy",
        "cp *.npy \"$OLDPWD\"; echo $1 > \"$OLDPWD/folder\"; sleep 0.2",
        &[sweep],
    );
    let report = json(&mut desk.command(&format!("{QUICK} --only spy"), &["spy"]), 0);
    assert!(rows_of(&report, "spy")[0]["plan_seconds"].as_f64().unwrap() >= 0.2);
    let folder = std::fs::read_to_string(desk.path("folder")).unwrap();
    assert!(!std::path::Path::new(folder.trim()).exists());

    let a = spblock::io::read_matrix(desk.path(MATRIX)).unwrap();
    let file = |name: &str| desk.path(&format!("{name}.npy"));
    let sizes = ["rows", "cols", "nnz", "n", "SIDE"]
        .map(|name| read_npy::<_, Array0<i64>>(file(name)).unwrap()[()]);
    assert_eq!(sizes, [45, 71, a.nnz() as i64, 64, 3]);
    assert_eq!(read_npy::<_, Array0<f64>>(file("TAU")).unwrap(), arr0(0.25));
    let columns: Array1<u32> = read_npy(file("columns")).unwrap();
    let values: Array1<f32> = read_npy(file("values")).unwrap();
    assert!(
        columns
            .iter()
            .map(|&column| column as u64)
            .eq(a.indices().iter().map(|&column| column as u64))
    );
    assert!(values.iter().copied().eq(a.data().iter().map(|&value| value as f32)));

    // The values come back as a matrix in Fortran's order, under a new name and with a new size.
    let width = a.nnz().div_ceil(3);
    let turned = Array2::from_shape_fn((3, width).f(), |(row, column)| {
        values.get(row * width + column).copied().unwrap_or(0.0)
    });
    write_npy(file("turned"), &turned).unwrap();
    write_npy(file("tall"), &arr0(12_u8)).unwrap();
    let edits = [("\"values\"", "\"turned\""), ("ceil(rows / 4)", "tall")];
    scripted(&desk, "own", "cp \"$OLDPWD/turned.npy\" \"$OLDPWD/tall.npy\" .; echo packed", &edits);
    scripted(&desk, "swapped", "cp columns.npy values.npy", &[]);
    let mut command =
        desk.command(&format!("{QUICK} --only own,swapped --json"), &["own", "swapped"]);
    let (out, err) = run(&mut command, 1);
    let report = serde_json::from_str(&out).unwrap();
    assert_eq!(note(&report, "own", "ok"), "prepared from csr");
    note(&report, "swapped", "wrong");
    assert!(err.starts_with("packed\n"), "{err}");
}

#[test]
fn a_command_that_goes_wrong_costs_only_its_own_row() {
    let desk = Desk::new();
    let cases: [(&str, &str, Edits, &str); 9] = [
        (
            "failing",
            "echo no such format >&2; exit 3",
            &[],
            "(exit status: 3); mend the command; it has printed:\n\nno such format",
        ),
        // What it has started holds a pipe open, and must be stopped with it.
        (
            "hanging",
            "mkfifo \"$OLDPWD/held\"; sleep 600 3<> \"$OLDPWD/held\" & wait",
            &[],
            "was stopped after 2 s",
        ),
        ("garbled", "echo text > extra.npy", &[], "a bad extra.npy (the .npy header is damaged"),
        ("short", "head -c 200 values.npy > extra.npy", &[], "a bad extra.npy (it has 72 bytes"),
        ("piped", "mkfifo extra.npy", &[], "a bad extra.npy (it is not a file"),
        ("taken", "cp values.npy b.npy", &[], "a bad b.npy (that name is taken"),
        ("idle", "", &[("\"values\"", "\"packed\"")], "line 5: `prepare` has left no packed.npy"),
        ("confused", "", &[("ceil(rows / 4)", "offsets / 4")], "line 7: `offsets` is an array"),
        ("absent", "", &[("\"sh\"", "\"./nothing\"")], "`prepare` cannot start `./nothing`"),
    ];
    for (name, script, edits, _) in cases {
        scripted(&desk, name, script, edits);
    }
    scripted(&desk, "sound", "", &[]);
    let names = [&cases.map(|case| case.0)[..], &["sound"]].concat();
    let report = json(&mut desk.command(&format!("{QUICK} --timeout 2"), &names), 1);
    for (name, .., message) in cases {
        let note = note(&report, name, "failed");
        assert!(
            note.starts_with(&format!("{name}.toml, line ")) && note.contains(message),
            "{note}"
        );
    }
    note(&report, "sound", "ok");
    note(&report, "csr", "ok");

    // With no process at its other end, a pipe cannot be opened for writing without waiting.
    use std::os::unix::fs::OpenOptionsExt;
    let mut options = std::fs::File::options();
    let opened = options.write(true).custom_flags(libc::O_NONBLOCK).open(desk.path("held"));
    assert_eq!(opened.unwrap_err().raw_os_error(), Some(libc::ENXIO));
}
