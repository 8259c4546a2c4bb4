//! `prepare`: a command that turns one of our layouts into a kernel's own, through `.npy` files.

use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use spblock_core::{Error, ErrorKind, Result};
use spblock_io::RawArray;

use super::document::Field;
use super::operands::{ALWAYS, Operands};
use super::scope::Number;
use super::{Located, command};

/// A program and its arguments.
#[derive(Clone, Debug)]
pub(super) struct Prepare(Located<Vec<String>>);

impl Prepare {
    pub(super) fn parse(field: Field) -> Result<Self> {
        let words: Result<Vec<_>> =
            field.items().into_iter().map(|word| Ok(word.text()?.value)).collect();
        match words {
            Ok(words) if !words.is_empty() => Ok(Self(field.place().with(words))),
            _ => Err(field.mistyped("a list of words, such as [\"python3\", \"pack.py\"]")),
        }
    }

    /// Runs the command in `home` on the `given` operands, and stops it after `limit`. Returns the
    /// operands as it leaves them, and its time.
    pub(super) fn run(
        &self,
        home: &Path,
        given: Operands,
        limit: Duration,
    ) -> Result<(Operands, Duration)> {
        let folder = tempfile::Builder::new().prefix("spblock-").tempdir().map_err(no_room)?;
        let path = std::path::absolute(folder.path()).map_err(no_room)?;
        let words: Vec<_> = self.0.value.iter().map(|word| given.scope.fill(word)).collect();
        write(given, &path)?;

        let home = std::path::absolute(home.join(".")).map_err(no_room)?;
        let is_path = words[0].contains(std::path::is_separator);
        let mut program =
            Command::new(if is_path { home.join(&words[0]) } else { (&words[0]).into() });
        program.args(&words[1..]).arg(&path).current_dir(home);
        let ended = command::run(program, limit, &path).map_err(|fault| {
            let remedy = "give a program on the PATH or by its path, and each argument as a word";
            self.0.fault(format!("`prepare` cannot start `{}`: {fault}", words[0]), remedy)
        })?;
        let (cause, remedy) = match ended.status {
            Some(status) if status.success() => {
                if !ended.output.is_empty() {
                    writeln!(std::io::stderr(), "{}", ended.output).ok();
                }
                return Ok((self.read(&path)?, ended.time));
            }
            Some(status) => (format!("has failed ({status})"), "mend the command"),
            None => (
                format!("was stopped after {} s", limit.as_secs()),
                "look for an endless loop, or raise --timeout",
            ),
        };
        let remedy = match ended.output.as_str() {
            "" => remedy.into(),
            output => format!("{remedy}; it has printed:\n\n{output}"),
        };
        Err(self.0.fault(format!("`{}` {cause}", words.join(" ")), remedy))
    }

    fn read(&self, folder: &Path) -> Result<Operands> {
        let files =
            folder.read_dir().and_then(|entries| entries.map(|one| Ok(one?.path())).collect());
        let mut files: Vec<std::path::PathBuf> = files.map_err(|fault| {
            self.0.fault(format!("`prepare` has lost its folder: {fault}"), "leave it in place")
        })?;
        files.retain(|file| file.extension().is_some_and(|extension| extension == "npy"));
        files.sort();
        let (mut sizes, mut arrays) = (Vec::new(), Vec::new());
        for file in files {
            let name = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            let bad = |cause: &str, remedy: &str| {
                self.0.fault(format!("`prepare` has left a bad {name}.npy ({cause})"), remedy)
            };
            if ALWAYS.contains(&name.as_str()) {
                return Err(bad("that name is taken", "give it another"));
            }
            let unreadable = |error: Error| match error.kind() {
                ErrorKind::Memory => error,
                _ => bad(&error.to_string(), "mend the command"),
            };
            let array = RawArray::read(&file).map_err(unreadable)?;
            match array.scalar().map_err(unreadable)? {
                Some(value) => sizes.push((name, Number { value, is_real: array.is_float() })),
                None => arrays.push((name, array)),
            }
        }
        let scope = sizes.iter().map(|(name, number)| (name.as_str(), *number)).collect();
        Ok(Operands { scope, arrays })
    }
}

fn write(Operands { scope, arrays }: Operands, folder: &Path) -> Result<()> {
    let sizes = scope.iter().map(|(name, Number { value, is_real })| match is_real {
        true => (name.into(), RawArray::number("f8", value.to_le_bytes())),
        false => (name.into(), RawArray::number("i8", (value as i64).to_le_bytes())),
    });
    sizes.chain(arrays).try_for_each(|(name, array): (String, _)| {
        array.write(&folder.join(name + ".npy")).map_err(no_room)
    })
}

fn no_room(fault: std::io::Error) -> Error {
    let cause = format!("cannot write the files for `prepare`: {fault}");
    Error::new(ErrorKind::Io, cause, "set TMPDIR to a folder with room for the matrix")
}
