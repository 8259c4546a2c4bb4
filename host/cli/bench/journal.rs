//! `--csv` and `--resume`: each row is saved as it ends, and a later run can take it up.
//!
//! A file that exists is replaced only when the run ends. Until then its rows go to `FILE.partial`.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use spblock::{Error, ErrorKind, Result};

use super::report::columns;
use super::row::Row;
use crate::console::{count, say};
use crate::outcome::Status;
use crate::sheet::{self, Record};

pub struct Journal {
    /// The file that was asked for, if any.
    target: Option<PathBuf>,
    /// Where rows go meanwhile. Absent for a pipe, and once writing there has failed.
    working: Option<PathBuf>,
    /// That file, from the first row on.
    file: Option<File>,
    /// Its length before the rows of the present case.
    case_start: u64,
    columns: Vec<String>,
    /// The keys that all rows have in common, as far as they are known.
    setting: Value,
    /// The rows of the run that is resumed, and where each is among them.
    earlier: Vec<Record>,
    places: HashMap<[String; 8], usize>,
}

impl Journal {
    pub fn open(target: Option<&Path>, resume: bool) -> Result<Self> {
        let is_file = |path: &&Path| {
            *path != "-" && *path != "/dev/stdout" && (path.is_file() || !path.exists())
        };
        let working = target.filter(is_file).map(|target| {
            let partial = partial(target);
            if partial.exists() || target.exists() && !resume { partial } else { target.into() }
        });
        let resumed = working.as_deref().filter(|path| resume && path.exists());
        let mut earlier = resumed.map(Record::read_all).transpose()?.unwrap_or_default();
        // A row that did not succeed is tried again.
        earlier.retain(|record| record.value("status") == json!(Status::Ok));
        if let Some(path) = resumed {
            say("note", format!("keeping {} rows of {}", count(earlier.len()), path.display()));
        }
        let places = earlier.iter().map(Record::identity).zip(0..).collect();
        let (target, columns) = (target.map(PathBuf::from), columns());
        let setting = Value::Null;
        Ok(Self { target, working, file: None, case_start: 0, columns, setting, earlier, places })
    }

    /// Takes the keys that the rows will have in common. Fails if the earlier rows have others.
    pub fn describe(&mut self, setting: Value) -> Result<()> {
        let now = Record::of(&[&setting]);
        for column in setting.as_object().into_iter().flat_map(|keys| keys.keys()) {
            let (now, before) = (now.text(column), self.earlier.iter().map(|old| old.text(column)));
            let mut others = before.filter(|&old| !old.is_empty() && !now.is_empty() && old != now);
            if let (Some(old), Some(path)) = (others.next(), &self.working) {
                if self.file.is_some() {
                    self.write(path, &self.earlier)?;
                }
                let cause = format!("its rows have {column} = {old}, and this run has {now}");
                let remedy = "resume with the same machine and flags, or name another file";
                return Err(Error::new(ErrorKind::InvalidOption, cause, remedy).in_file(path));
            }
        }
        self.setting = setting;
        Ok(())
    }

    /// `row` with what the earlier run found for it.
    pub fn recall(&self, row: &Row) -> Option<Row> {
        let record = &self.earlier[*self.places.get(&Record::of(&[&row.json()]).identity())?];
        let outcome = serde_json::from_value(record.json()).ok()?;
        Some(Row { outcome, drift: record.number("drift"), saved: true, ..row.clone() })
    }

    /// Saves a row that has just ended.
    pub fn add(&mut self, row: &Row) {
        self.append(&[row], false);
    }

    /// Saves the new rows of a case that has ended, now with their ratings, in place of those that
    /// were added since the last case.
    pub fn end_case(&mut self, rows: &[Row]) {
        self.append(&Vec::from_iter(rows.iter().filter(|row| !row.saved)), true);
    }

    fn append(&mut self, rows: &[&Row], ends_case: bool) {
        let Some(path) = self.working.clone().filter(|_| !rows.is_empty()) else { return };
        let records: Vec<_> = rows.iter().map(|row| self.record(row)).collect();
        if let Err(fault) = self.try_append(&path, &records, ends_case) {
            say("warning", format!("rows are no longer saved as they end: {fault}"));
            self.working = None;
        }
    }

    fn try_append(&mut self, path: &Path, records: &[Record], ends_case: bool) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            None => {
                self.write(path, &self.earlier).map_err(io::Error::other)?;
                let file = File::options().append(true).open(path)?;
                self.case_start = file.metadata()?.len();
                self.file.insert(file)
            }
        };
        let text = sheet::text(&self.columns, false, records);
        if ends_case {
            file.set_len(self.case_start)?;
            self.case_start += text.len() as u64;
        }
        file.write_all(&text)
    }

    /// Writes the file that was asked for, and returns it. It has `rows`, after any earlier rows
    /// that this run had no use for.
    pub fn finish(&self, rows: &[Row]) -> Result<Option<&Path>> {
        let Some(target) = &self.target else { return Ok(None) };
        let records: Vec<_> = rows.iter().map(|row| self.record(row)).collect();
        let own: HashSet<_> = records.iter().map(Record::identity).collect();
        let others = self.earlier.iter().filter(|record| !own.contains(&record.identity()));
        self.write(target, others.chain(&records))?;
        if let Some(partial) = self.working.as_ref().filter(|&working| working != target) {
            // If it stays, it only repeats these rows.
            fs::remove_file(partial).ok();
        }
        Ok(Some(target))
    }

    fn record(&self, row: &Row) -> Record {
        Record::of(&[&row.json(), &self.setting])
    }

    fn write<'a>(&self, path: &Path, records: impl IntoIterator<Item = &'a Record>) -> Result<()> {
        let text = sheet::text(&self.columns, true, records);
        spblock_io::write_atomically(path, |file| file.write_all(&text))
    }
}

/// Where the rows wait while `target` still has those of another run.
fn partial(target: &Path) -> PathBuf {
    target.with_added_extension("partial")
}
