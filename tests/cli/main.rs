//! The command, run as users and their scripts run it.

mod blocking;
#[path = "../common/mod.rs"]
mod common;
mod doctor;
mod downloads;
mod errors;
mod habits;
mod help;
mod multiply;
mod reproduce;
mod runs;

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

/// A 3 x 4 matrix whose first and last rows share their columns.
const SMALL: &str = "%%MatrixMarket matrix coordinate real general
3 4 5
1 1 1
1 2 2
2 4 3
3 1 4
3 2 -5
";

/// An empty folder to run commands in, but for `small.mtx`.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("small.mtx", SMALL);
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: &str) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_spblock"));
        command.args(words.split_whitespace()).current_dir(self.0.path());
        command.env_remove("SPBLOCK_MATRICES");
        command
    }

    /// The standard output of a run that must succeed.
    fn text(&self, words: &str) -> String {
        success(&mut self.command(words))
    }

    fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{words} --json"))).unwrap()
    }

    /// Holds a run to its exit status, to the parts of its message, and to an empty output.
    #[track_caller]
    fn fails(&self, words: &str, status: i32, parts: &[&str]) {
        let output = self.command(words).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{words}: {message}");
        assert!(output.stdout.is_empty(), "{words}");
        for part in parts {
            assert!(message.contains(part), "{words}: no `{part}` in: {message}");
        }
    }
}

fn success(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}
