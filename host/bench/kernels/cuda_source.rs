//! Compiling a user's CUDA C++ with NVRTC, unless the cache has the result.

use std::path::{Path, PathBuf};

use spblock_core::{Error, Result};
use spblock_cuda::code::cache_folder;
use spblock_toolchain::cache;

use super::Located;
use super::document::{Field, Table};
use super::scope::{Scope, words};
use crate::libraries::nvrtc::{Compiled, Nvrtc, Program};

pub(super) const KEYS: [&str; 2] = ["include", "options"];

/// NVRTC has no standard library. Each of these headers of it is standard.h.
const STANDARD_HEADERS: &str = "assert.h cassert math.h cmath stddef.h cstddef stdint.h cstdint \
                                stdio.h cstdio stdlib.h cstdlib string.h cstring type_traits";

/// Warnings would be seen only beside errors, and would hide those.
const OPTIONS: [&str; 3] =
    ["--generate-line-info", "--device-as-default-execution-space", "--disable-warnings"];

/// The options by which NVRTC would read files that the cache does not know of.
const READING: [&str; 4] = ["-I", "--include-path", "-include", "--pre-include"];

/// What a manifest says about compiling.
#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    include: Vec<Located<String>>,
    options: Vec<Located<String>>,
}

impl Settings {
    pub(super) fn parse(top: &Table, source: &str) -> Result<Self> {
        if let Some(field) = KEYS.iter().find_map(|key| top.get(key)).filter(|_| !is_cuda(source)) {
            let cause = format!("`{}` is for a source in CUDA C++", field.key);
            return Err(field.place().fault(cause, "remove it, or give a .cu file"));
        }
        let [include, options] = KEYS.map(|key| {
            let items = top.get(key).map(Field::items).unwrap_or_default();
            items.into_iter().map(Field::text).collect::<Result<Vec<_>>>()
        });
        let (include, options) = (include?, options?);
        let reads =
            |option: &&Located<String>| READING.iter().any(|one| option.value.starts_with(one));
        if let Some(option) = options.iter().find(reads) {
            let remedy = "list folders under `include`, and #include files in the source";
            return Err(option.fault(format!("`options` cannot have {}", option.value), remedy));
        }
        Ok(Self { include, options })
    }

    /// Each may have a `{NAME}`.
    pub(super) fn texts(&self) -> impl Iterator<Item = &Located<String>> {
        self.include.iter().chain(&self.options)
    }
}

/// Whether a source of this name is CUDA C++.
pub(super) fn is_cuda(name: &str) -> bool {
    [".cu", ".cuh", ".cu.cc"].iter().any(|ending| name.ends_with(ending))
}

/// A source with all that decides its PTX, but for the compiler.
pub(super) struct Source<'a> {
    path: &'a Path,
    text: &'a str,
    folders: Vec<PathBuf>,
    options: Vec<String>,
    /// The text of each of the user's headers that it can include. Absent if a macro names one.
    headers: Option<Vec<String>>,
}

impl<'a> Source<'a> {
    /// `text` is the content of the file at `path`, and `home` the manifest's folder.
    pub(super) fn new(
        (path, text): (&'a Path, &'a str),
        home: &Path,
        settings: &Settings,
        parameters: &Scope,
    ) -> Result<Self> {
        let mut folders = vec![path.with_file_name(".")];
        for given in &settings.include {
            let folder = home.join(parameters.fill(&given.value));
            if !folder.is_dir() {
                let remedy = "give a folder by its path from the manifest's folder";
                return Err(given.fault(format!("there is no folder {}", folder.display()), remedy));
            }
            folders.push(folder);
        }
        let mut options = Vec::from(OPTIONS.map(String::from));
        options.extend(folders.iter().map(|folder| format!("-I{}", folder.display())));
        options.extend(parameters.iter().map(|(name, number)| format!("-D{name}={number}")));
        options.extend(settings.options.iter().map(|option| parameters.fill(&option.value)));
        Ok(Self { path, text, options, headers: headers(path, text, &folders), folders })
    }

    /// Whether the source, a header or an option that the user wrote might use the macro `name`.
    pub(super) fn might_use(&self, name: &str) -> bool {
        let Some(headers) = &self.headers else { return true };
        let own = format!("-D{name}=");
        let options = self.options.iter().filter(|option| !option.starts_with(&own));
        let mut texts = headers.iter().chain(options).map(String::as_str).chain([self.text]);
        texts.any(|text| words(text).any(|word| word == name))
    }

    /// For a device of `capability`. Each of `entries` is a C++ name.
    pub(super) fn compile(&self, entries: &[String], capability: u32) -> Result<Compiled> {
        let nvrtc = Nvrtc::get()?;
        let standard = |name| (name, include_str!("standard.h"));
        let program = Program {
            name: &self.path.to_string_lossy(),
            text: self.text,
            headers: STANDARD_HEADERS.split(' ').map(standard).collect(),
            options: nvrtc.options(&self.options, capability),
            entries,
        };
        let kept = self.headers.as_ref().map(|headers| {
            // The PTX names its files from the root.
            let place = std::path::absolute(self.path).ok();
            let key =
                cache::hash([format!("{} {place:?} {program:?} {headers:?}", nvrtc.version())]);
            cache_folder().join(format!("compiled/{key}.ptx"))
        });
        if let Some(compiled) = kept.as_ref().and_then(|file| recall(file, entries.len())) {
            return Ok(compiled);
        }
        let compiled = nvrtc.compile(&program).map_err(|error: Error| error.in_file(self.path))?;
        // A header that was saved meanwhile may not be what NVRTC read.
        if let Some(file) =
            kept.filter(|_| headers(self.path, self.text, &self.folders) == self.headers)
        {
            // A cache that cannot be written only costs time.
            cache::store(&file, &format!("// {}\n{}", compiled.symbols.join(" "), compiled.ptx))
                .ok();
        }
        Ok(compiled)
    }
}

/// A kept result, whose first line has the symbols of its entries.
fn recall(file: &Path, entries: usize) -> Option<Compiled> {
    let text = std::fs::read_to_string(file).ok()?;
    let (symbols, ptx) = text.strip_prefix("// ")?.split_once('\n')?;
    let symbols: Vec<_> = symbols.split(' ').map(String::from).collect();
    (symbols.len() == entries).then(|| Compiled { ptx: ptx.into(), symbols })
}

/// The text of every file that an `#include` could reach from `text`, whatever its `#if`, beside
/// the including file or in `folders`. NVRTC does not tell which it has read.
fn headers(path: &Path, text: &str, folders: &[PathBuf]) -> Option<Vec<String>> {
    let (mut files, mut next) = (vec![(path.to_owned(), text.to_owned())], 0);
    while let Some((includer, text)) = files.get(next).cloned() {
        let directives = text.lines().filter_map(|line| line.trim_start().strip_prefix('#'));
        for operand in directives.filter_map(|rest| rest.trim_start().strip_prefix("include")) {
            let name = operand.trim_start().strip_prefix(['"', '<'])?.split(['"', '>']).next()?;
            let places = folders.iter().map(|folder| folder.join(name));
            let places = places.chain([includer.with_file_name(name)]);
            for file in places.filter_map(|place| place.canonicalize().ok()) {
                if file.is_file() && files.iter().all(|(known, _)| *known != file) {
                    let text = String::from_utf8_lossy(&std::fs::read(&file).ok()?).into_owned();
                    files.push((file, text));
                }
            }
        }
        next += 1;
    }
    Some(files.into_iter().skip(1).map(|(_, text)| text).collect())
}
