//! The arguments of commands and benchmarks that run on many matrices: folders, and `@FILE` lists.

use std::path::{Path, PathBuf};

use spblock_core::Result;
use spblock_core::generate::Spec;

use crate::folder::{parse_flags, read_folder};
use crate::options::ReadOptions;
use crate::source::{malformed, read_error};

/// A file, a spec or a remote matrix, with the flags that its list or its folder's index gives it.
pub type Listed = (PathBuf, Option<ReadOptions>);

/// What starts the name of a matrix in the SuiteSparse Matrix Collection.
pub const SUITESPARSE: &str = "suitesparse:";

/// Whether `source` is a URL or `suitesparse:GROUP/NAME`, which only the command can download.
pub fn is_remote(source: &Path) -> bool {
    let starts = |text: &str| {
        ["http://", "https://", SUITESPARSE].iter().any(|scheme| {
            text.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme))
        })
    };
    source.to_str().is_some_and(starts) && !source.exists()
}

/// The file that `argument` names, if that is `@FILE`.
pub fn list_file(argument: &Path) -> Option<&Path> {
    argument.to_str()?.strip_prefix('@').map(Path::new).filter(|_| !argument.exists())
}

/// The matrices of a folder or of a list, or else `argument` itself.
pub fn expand(argument: &Path) -> Result<Vec<Listed>> {
    match list_file(argument) {
        Some(list) => read_list(list).map_err(|error| error.in_file(list)),
        None if argument.is_dir() => read_folder(argument),
        None => Ok(vec![(argument.into(), None)]),
    }
}

/// A line has a matrix or a folder, and may go on with flags for reading it. `#` starts a comment.
fn read_list(list: &Path) -> Result<Vec<Listed>> {
    let text = std::fs::read_to_string(list).map_err(read_error)?;
    let mut matrices = Vec::new();
    for (number, line) in (1..).zip(text.trim_start_matches('\u{feff}').lines()) {
        let line = line.replace('\t', " ");
        let line = line.split(" #").next().unwrap_or_default().trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let (name, flags) = line.split_at(line.find(" --").unwrap_or(line.len()));
        let options = (!flags.is_empty()).then(|| parse_flags(flags)).transpose();
        let options = options.map_err(|error| error.at_line(number))?;
        let source = locate(name.trim_end(), list);
        if list_file(&source).is_some() {
            let remedy = "name both lists on the command line";
            return Err(malformed("a list cannot name another list", remedy).at_line(number));
        }
        let found = expand(&source)?.into_iter();
        matrices.extend(found.map(|(path, own)| (path, options.clone().or(own))));
    }
    if matrices.is_empty() {
        let remedy = "write a file, a spec, a URL or suitesparse:GROUP/NAME on each line";
        return Err(malformed("the list has no matrices", remedy));
    }
    Ok(matrices)
}

/// A relative path is looked for beside the list, and then in the current folder.
fn locate(name: &str, list: &Path) -> PathBuf {
    let (typed, beside) = (Path::new(name), list.with_file_name(name));
    let is_no_path = Spec::is_spec(name) || is_remote(typed) || list_file(typed).is_some();
    if !beside.exists() && (is_no_path || typed.exists()) { typed.into() } else { beside }
}
