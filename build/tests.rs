//! Tests of build/, as far as they need no compiler. tests/gpu/toolchain.rs has the others.

use std::path::Path;

use crate::cache::{self, Scratch};
use crate::{ptx, sources, table, user};

fn root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

fn checkout(kernel: &str) -> Scratch {
    let top = Scratch::beside(&std::env::temp_dir().join("spblock-checkout")).unwrap();
    for file in ["kernels-rs/src/a.rs", "host/shared/a.rs", "build/flags.rs"] {
        let text = if file.starts_with("kernels-rs") { kernel } else { "" };
        cache::store(&top.join(file), text).unwrap();
    }
    top
}

#[test]
fn ptx_goes_stale_with_its_sources_but_not_with_their_place_or_line_endings() {
    let text = sources::mark(&checkout("fn a() {}\n")).unwrap() + "\r\n.version 7.0";
    let is_current = |top: &Path| {
        cache::store(&top.join("ptx/sm_70.ptx"), &text).unwrap();
        sources::current_ptx(top, "sm_70").unwrap().is_some()
    };
    assert!(is_current(&checkout("fn a() {}\r\n")));
    assert!(!is_current(&checkout("fn b() {}\n")));
}

fn function(head: &str, body: &str) -> String {
    format!("\t// .globl x\n{head}(\n\t.param .u32 p\n)\n{{\n{body}\n\tret;\n\n}}\n")
}

#[test]
fn a_marked_entry_gets_its_launch_bounds_and_can_stand_alone() {
    let raw = [
        "//\n.version 7.0\n".into(),
        function(".visible .entry ab", "\t// launch_bounds 256 0"),
        function(".visible .entry a", "$L__BB12_3:\n\t// launch_bounds 128 4\n\t{ // x\n\t}"),
        function(".visible .entry c", ""),
    ];
    let module = ptx::finish(&raw.concat()).unwrap();
    assert_eq!(ptx::entries(&module).collect::<Vec<_>>(), ["ab", "a", "c"]);
    let expected = ".version 7.0\n.visible .entry a(\n\t.param .u32 p\n)\n\
                    .maxntid 128, 1, 1\n.minnctapersm 4\n{\n$L__BB_3:\n\t{\n\t}\n\tret;\n}\n";
    assert_eq!(ptx::alone(&module, "a").unwrap(), expected);
    assert!(ptx::alone(&module, "ab").unwrap().contains(")\n.maxntid 256, 1, 1\n{"));
    assert!(!ptx::alone(&module, "c").unwrap().contains(".maxntid"));
    assert_eq!(ptx::alone(&module, "b"), None);
}

#[test]
fn bad_launch_bounds_are_named() {
    for (head, body, cause) in [
        (".entry k", "// launch_bounds 2048 1", "is not 1 to 1024 threads"),
        (".entry k", "// launch_bounds 128", "is not 1 to 1024 threads"),
        (".entry k", "// launch_bounds 128 1\n// launch_bounds 64 1", "contradicts"),
        (".func f", "// launch_bounds 128 1", "outside an entry"),
    ] {
        let failure = ptx::finish(&function(head, body)).unwrap_err();
        assert!(failure.cause.contains(cause), "{failure}");
    }
}

#[test]
fn the_table_is_read_from_its_source_and_survives_in_ptx() {
    let shapes = table::parse("// a { b\nshapes! {\n mma 8 64; // x 1;\n csr; vbr 1 2 3 4;\n}");
    let comments = table::to_comments(&shapes.unwrap());
    assert_eq!(comments, "// shape mma 8 64\n// shape csr\n// shape vbr 1 2 3 4\n");
    let ours = table::read(root()).unwrap();
    let head = format!("// mark\n{}.version 7.0\n// shape x 1\n", table::to_comments(&ours));
    assert_eq!(table::from_comments(&head), ours);
    let failure = table::parse("shapes! { mma 8 64 mma 8 32; }").unwrap_err();
    assert_eq!(failure.cause, "`mma 8 64 mma 8 32` is no shape");
}

#[test]
fn constants_find_their_const_generics_by_name() {
    let source = "// extern \"ptx-kernel\" fn k<const Z: u32>()\n\
                  pub unsafe extern \"ptx-kernel\" fn k2() {}\n\
                  pub unsafe extern \"ptx-kernel\" fn k<\n const B: bool, // a, b\n const A: i32,\n>() {}";
    let arguments = |entry, constants| user::generic_arguments(source, entry, constants);
    assert_eq!(arguments("k", &[("a", -3), ("unused", 9), ("B", 1)]).unwrap(), ["true", "-3"]);
    assert_eq!(arguments("k2", &[("A", 1)]).unwrap(), [""; 0]);
    assert!(arguments("k", &[("A", 1)]).unwrap_err().remedy.contains("add `B`"));
    assert!(arguments("k3", &[]).unwrap_err().cause.contains("no entry `k3`"));
}
