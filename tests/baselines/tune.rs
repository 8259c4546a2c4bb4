//! `spblock tune` with users' kernels, with 16-bit storage, and with SASS.

use crate::desk::{Desk, MATRIX};
use crate::kernels::compiled_rows;
use crate::support::{SPEC, column, json, rows, rows_of, run, spblock};

#[test]
fn a_users_kernel_is_ranked_and_a_wrong_one_comes_last() {
    let desk = Desk::new();
    desk.kernel("idle", &[], &[("@%done ret;", "ret;")]);
    desk.kernel("mine", &[], &[]);
    let words = format!("tune {MATRIX} --n 40 --precision f32 --repeat 1");
    let report = json(&mut desk.command(&words, &["idle", "mine"]), 1);
    assert_eq!(column(&report, "status"), ["ok", "ok", "wrong"]);
    assert_eq!(rows(&report)[2]["method"], "idle");
    assert_eq!(report["best"], "--device cuda --n 40 --precision f32 --format csr");
    let mine = rows_of(&report, "mine")[0];
    assert!(mine["flags"].is_null() && mine["error"].as_f64().unwrap() <= 2e-5, "{mine}");
    assert_eq!(mine["estimated_seconds"]["a100"].is_number(), report["emulated"] == true);
    assert!(run(&mut desk.command(&words, &["idle", "mine"]), 1).0.contains("WRONG"));
}

#[test]
fn the_main_loops_are_counted_and_the_commands_blocking_fills_in() {
    let desk = Desk::new();
    desk.copy("examples/kernels/blocks");
    let words = format!("tune {MATRIX} --n 32 --repeat 1 --algorithm none --height 8");
    let report = json(&mut desk.command(&words, &["blocks"]), 0);
    let Some(own) = compiled_rows(&report, "blocks") else { return };
    // The flag's algorithm cuts 45 rows at the manifest's height.
    assert!(own.iter().all(|row| row["note"].as_str().unwrap().starts_with("3 groups")), "{own:?}");

    let text = run(&mut desk.command(&words, &["blocks"]), 0).0;
    let about = text.lines().find(|line| line.starts_with("SASS")).unwrap();
    if about.contains("is missing") {
        return crate::skip_without_tools(about).unwrap_or_default();
    } else if about.contains("not all shown") {
        // The newest nvdisasm refuses the oldest architectures.
        return assert!(about.contains("nvdisasm"), "{about}");
    }
    for row in rows(&report) {
        let [all, tensor] =
            ["loop_instructions", "loop_tensor_instructions"].map(|key| row[key].as_u64().unwrap());
        assert!(all > tensor && (tensor > 0) == (row["format"] != "csr"), "{row}");
        assert!(row["registers"].is_number() && row["resident_warps"].is_number(), "{row}");
    }
}

#[test]
fn the_flags_carry_the_storage() {
    let tuned =
        json(&mut spblock(&format!("tune {SPEC} --n 24 --storage f16 --repeat 1 --tau 0.5")), 0);
    let flags = tuned["best"].as_str().unwrap();
    let product = json(&mut spblock(&format!("multiply {SPEC} {flags} --check")), 0);
    assert_eq!(
        (&product["storage"], &product["error"]),
        (&"f16".into(), &rows(&tuned)[0]["error"])
    );
}

#[test]
fn patterns_pick_the_shapes_and_the_methods() {
    let desk = Desk::new();
    desk.kernel("mine", &[], &[]);
    let methods = |words: &str| {
        let command = &mut desk.command(&format!("{words} {MATRIX} --n 8 --repeat 1"), &["mine"]);
        let report = json(command, 0);
        let names = column(&report, "method").into_iter().map(|name| name.as_str().unwrap().into());
        names.collect::<std::collections::BTreeSet<String>>().into_iter().collect::<Vec<_>>()
    };
    assert_eq!(methods("bench --only mine"), ["mine"]);
    assert_eq!(
        methods("bench --only vbr --only *-alg1,ell-1"),
        ["blocked-ell-16", "cusparse-alg1", "vbr"]
    );
    assert_eq!(methods("tune --tile csr"), ["csr", "mine"]);
    let shapes = methods("tune --tau 0.5 --tile vbr*");
    assert!(
        shapes.len() > 2 && shapes[1..].iter().all(|name| name.starts_with("vbr")),
        "{shapes:?}"
    );
    for words in ["bench --only", "tune --tile"] {
        let (_, err) = run(&mut desk.command(&format!("{words} nil {MATRIX}"), &[]), 2);
        assert!(err.contains("nil matches nothing") && err.contains("csr, "), "{err}");
    }
}
