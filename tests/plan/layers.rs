//! Each module of the library uses only the modules of the layers before its own.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// The order of docs/architecture.md. Modules on one line do not know each other.
const LAYERS: &[&[&str]] = &[
    &["error"],
    &["names"],
    &["precision"],
    &["element"],
    &["memory"],
    &["simd"],
    &["vectorise"],
    &["matrix"],
    &["blocking", "generate", "check"],
    &["io", "format"],
    &["backend"],
    &["cpu", "cuda"],
    &["plan"],
    &["bench"],
    &["unstable"],
];

/// Modules that others may not use although they come first: the back ends know nothing of files.
const ONLY_FOR: &[(&str, &[&str])] = &[("io", &["bench", "unstable"])];

#[test]
fn no_module_uses_a_later_layer() {
    let host = Path::new(env!("CARGO_MANIFEST_DIR")).join("host");
    let homes = homes(&fs::read_to_string(host.join("lib.rs")).unwrap());
    let mut faults = Vec::new();
    for file in sources(&host) {
        let top = file.strip_prefix(&host).unwrap().iter().next().unwrap();
        let module = Path::new(top).file_stem().unwrap().to_str().unwrap();
        if matches!(module, "lib" | "cli") {
            continue;
        }
        for name in first_segments(&fs::read_to_string(&file).unwrap(), "crate::") {
            let used = homes.get(&name).unwrap_or(&name);
            if !may_use(module, used) {
                faults.push(format!("{} uses {name}, of {used}", file.display()));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn paths_are_found_in_nested_lists_and_not_in_comments() {
    let code = "use crate::{a::{b, c},\n d as e}; // crate::f\n let x = crate::g::h();";
    assert_eq!(first_segments(code, "crate::"), ["a", "d", "g"]);
    assert!(may_use("plan", "cpu") && !may_use("cpu", "cuda") && !may_use("cpu", "plan"));
}

fn may_use(module: &str, used: &str) -> bool {
    let layer = |module| {
        let place = LAYERS.iter().position(|layer| layer.contains(&module));
        place.unwrap_or_else(|| panic!("give the module {module} a layer"))
    };
    let barred = ONLY_FOR.iter().any(|(name, users)| *name == used && !users.contains(&module));
    module == used || layer(used) < layer(module) && !barred
}

/// The module of each name that `lib.rs` exports again.
fn homes(lib: &str) -> HashMap<String, String> {
    let exports = lib.split("\npub use ").skip(1).filter_map(|rest| rest.split(';').next());
    let mut homes = HashMap::new();
    for (module, names) in exports.filter_map(|path| path.split_once("::")) {
        let names = names.split(|letter: char| !is_word(letter)).filter(|name| !name.is_empty());
        homes.extend(names.map(|name| (name.to_owned(), module.to_owned())));
    }
    homes
}

/// The word that follows `root` in each path of `code`.
fn first_segments(code: &str, root: &str) -> Vec<String> {
    let code: Vec<_> = code.lines().filter_map(|line| line.split("//").next()).collect();
    let word =
        |text: &str| text.trim_start().chars().take_while(|&letter| is_word(letter)).collect();
    let mut words: Vec<String> = Vec::new();
    for rest in code.join("\n").split(root).skip(1) {
        words.push(word(rest));
        let mut depth = 0;
        for (place, letter) in rest.char_indices() {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            match (depth, letter) {
                (0, _) => break,
                (1, '{' | ',') => words.push(word(&rest[place + 1..])),
                _ => {}
            }
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

fn is_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => vec![path.into()],
        Err(_) => Vec::new(),
    }
}
