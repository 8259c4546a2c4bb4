//! Which sources the PTX comes from, and the hash that ties it to them.

use std::path::Path;

use super::{Failure, Result, cache, read};

/// The files and folders, from the top of the checkout, that decide what the PTX is.
pub const INPUTS: [&str; 3] = ["kernels-rs/src", SHARED, "build/flags.rs"];

/// The one of [`INPUTS`] that is compiled into the library too.
pub const SHARED: &str = "host/shared";

/// Whether `root` has the kernels' sources. The published crate has only ptx/.
pub fn is_checkout(root: &Path) -> bool {
    root.join("kernels-rs").is_dir()
}

/// A hash of `inputs` that depends neither on where the checkout is nor on its line endings.
pub fn hash(root: &Path, inputs: &[&str]) -> Result<String> {
    let mut files = Vec::new();
    for &input in inputs {
        collect(root, input.into(), &mut files)?;
    }
    files.sort();
    Ok(cache::hash(files.iter().flatten()))
}

/// The first line of PTX that was compiled from the present sources.
pub fn mark(root: &Path) -> Result<String> {
    let hash = hash(root, &INPUTS)?;
    Ok(format!("// Compiled from kernels-rs by `cargo xtask ptx`. Sources: {hash}"))
}

/// The PTX in ptx/ for `architecture`, unless it is stale: not compiled from the present sources.
pub fn current_ptx(root: &Path, architecture: &str) -> Result<Option<String>> {
    let mark = mark(root)?;
    let ptx = read(&root.join(format!("ptx/{architecture}.ptx"))).ok();
    Ok(ptx.filter(|ptx| ptx.lines().next() == Some(&mark)))
}

/// Adds the name and the text of each Rust file at or under `name`.
fn collect(root: &Path, name: String, files: &mut Vec<[String; 2]>) -> Result<()> {
    let path = root.join(&name);
    if path.is_dir() {
        for entry in path.read_dir().map_err(Failure::on(&path))? {
            let child = entry.map_err(Failure::on(&path))?.file_name();
            if !child.to_string_lossy().starts_with('.') {
                collect(root, format!("{name}/{}", child.display()), files)?;
            }
        }
    } else if name.ends_with(".rs") {
        files.push([name, read(&path)?]);
    }
    Ok(())
}
