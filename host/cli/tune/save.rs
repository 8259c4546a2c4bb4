//! `tune --save`: adding the winner to a tuning file, which other runs may be adding to as well.

use std::fs::File;
use std::io;
use std::path::Path;

use same_file::Handle;
use spblock::{Error, ErrorKind, Result};
use spblock_core::matrix::Sparsity;
use spblock_plan::tuning::{Entry, Key, Tuning};

use super::report::Results;
use crate::args::usage;

/// Fails before any tuning if the winner could not be added to `path`.
pub fn check(path: &Path) -> Result<()> {
    let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
    if path.is_file() {
        Tuning::read(path).map(drop)
    } else if path == "-" || path.exists() || !folder.is_dir() {
        let cause = format!("--save cannot make a file of {}", path.display());
        Err(usage(cause, "name a file in a folder that exists"))
    } else {
        Ok(())
    }
}

/// Saves the best of our own plans.
pub fn save(path: &Path, results: &Results) -> Result<()> {
    let Results { args, operand, precision, conditions, ranking } = results;
    let ranked = ranking.places.iter().filter(|place| place.cost().is_some());
    let Some(best) = ranked.filter_map(|place| place.candidate.as_ref()).next() else {
        let (cause, remedy) = ("none of our plans could be ranked", "see the note of each row");
        return Err(Error::new(ErrorKind::Unsupported, cause, remedy).in_file(path));
    };
    let pattern = Sparsity::of(&operand.matrix)?;
    let entry = Entry {
        key: Key::new(&ranking.machine.name, conditions.storage, *precision, args.n, &pattern),
        format: best.format(),
        tile: best.tile.map(|tile| tile.to_string()),
        blocking: best.blocking_flags.clone(),
        matrix: operand.name.clone(),
    };
    add(path, entry)
}

fn add(path: &Path, entry: Entry) -> Result<()> {
    let _locked = lock(path).map_err(|fault| {
        let remedy = "check its permissions, or save on a file system that has locks";
        Error::new(ErrorKind::Io, format!("cannot be locked: {fault}"), remedy).in_file(path)
    })?;
    let mut tuning = Tuning::read(path)?;
    tuning.insert(entry);
    spblock_io::write_atomically(path, |file| write!(file, "{tuning}"))
}

/// Waits until this process alone may replace `path`, which it may until the handle is dropped.
fn lock(path: &Path) -> io::Result<Handle> {
    loop {
        let file = File::options().append(true).create(true).open(path)?;
        file.lock()?;
        // The run that held the lock has put a new file in the place of the one that it locked.
        let locked = Handle::from_file(file)?;
        if locked == Handle::from_path(path)? {
            return Ok(locked);
        }
    }
}

#[cfg(test)]
mod tests {
    use spblock::Precision::{F16, F32};
    use spblock::{Format, sprs::CsMat};

    use super::*;

    #[test]
    fn runs_that_save_at_once_lose_no_entry() {
        let folder = tempfile::tempdir().unwrap();
        let (path, a) =
            (&folder.path().join("tuning"), &Sparsity::of(&CsMat::<f32>::eye(2)).unwrap());
        std::thread::scope(|scope| {
            for run in 0..8 {
                scope.spawn(move || {
                    for n in 8 * run..8 * run + 8 {
                        let (key, text) = (Key::new("A100", F32, F16, n, a), String::new);
                        let entry = Entry {
                            key,
                            format: Format::Csr,
                            tile: None,
                            blocking: text(),
                            matrix: text(),
                        };
                        add(path, entry).unwrap();
                    }
                });
            }
        });
        let text = std::fs::read_to_string(path).unwrap();
        assert_eq!(text.lines().filter(|line| line.starts_with("A100")).count(), 64);
    }
}
