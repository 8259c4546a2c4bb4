//! A folder in which tests write manifests and kernels, most of them broken on purpose.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::spblock;

/// Ragged in both directions, with empty rows and with values far past f16.
pub const MATRIX: &str = "A.mtx";
const PTX: &str = include_str!("fixtures/plain.ptx");
const MANIFEST: &str = include_str!("fixtures/plain.toml");

/// Pairs of a text and what takes its place. An empty text stands for the end of the file.
pub type Edits<'a> = &'a [(&'a str, &'a str)];

pub struct Desk(tempfile::TempDir);

impl Desk {
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        let places = ndarray::indices((45, 71)).into_iter();
        let places =
            places.filter(|(row, column)| row % 9 != 4 && (row % 2 * 5 + column / 3) % 7 < 2);
        let entries: Vec<_> = places
            .map(|(row, column)| {
                let value = ((row * 71 + column) as f64).cos() * [1.0, 1e9, 1e-9][row % 3];
                format!("{} {} {value:e}\n", row + 1, column + 1)
            })
            .collect();
        let header =
            format!("%%MatrixMarket matrix coordinate real general\n45 71 {}\n", entries.len());
        desk.write(MATRIX, &(header + &entries.concat()));
        desk
    }

    /// With a copy of the kernels and their sources, for `SPBLOCK_CHECKOUT`.
    pub fn checkout() -> Self {
        let (desk, root) = (Self::new(), Path::new(env!("CARGO_MANIFEST_DIR")));
        for input in spblock_toolchain::sources::INPUTS.into_iter().chain(["ptx"]) {
            copy_all(&root.join(input), &desk.path(input));
        }
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    /// Writes the plain kernel as `name.toml` and `name.ptx`, each with some edits.
    pub fn kernel(&self, name: &str, manifest: Edits, ptx: Edits) {
        let manifest = edited(MANIFEST, manifest).replace("plain.ptx", &format!("{name}.ptx"));
        self.write(&format!("{name}.toml"), &manifest);
        self.write(&format!("{name}.ptx"), &edited(PTX, ptx));
    }

    /// Copies a manifest of the checkout, and the files of its name beside it.
    pub fn copy(&self, stem: &str) {
        for extension in ["toml", "rs", "cu", "py"] {
            let from = Path::new(env!("CARGO_MANIFEST_DIR")).join(stem).with_extension(extension);
            if from.exists() {
                std::fs::copy(&from, self.0.path().join(from.file_name().unwrap())).unwrap();
            }
        }
    }

    /// The command, in this folder, with `--kernel` for each of `kernels`.
    pub fn command(&self, words: &str, kernels: &[&str]) -> Command {
        let mut command = spblock(words);
        command.args(kernels.iter().map(|name| format!("--kernel={name}.toml")));
        command.current_dir(self.0.path());
        command
    }
}

fn copy_all(from: &Path, to: &Path) {
    if from.is_dir() {
        let names = from.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        names.for_each(|name| copy_all(&from.join(&name), &to.join(&name)));
    } else {
        std::fs::create_dir_all(to.parent().unwrap())
            .and_then(|()| std::fs::copy(from, to))
            .unwrap();
    }
}

pub fn edited(text: &str, edits: Edits) -> String {
    edits.iter().fold(text.into(), |text, &(old, new)| {
        assert!(text.contains(old), "{old}");
        if old.is_empty() { text + new } else { text.replacen(old, new, 1) }
    })
}
