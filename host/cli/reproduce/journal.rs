//! A CSV file that is saved after every case, so that an interrupted run loses none.

use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;
use spblock::{Error, ErrorKind, Result};

use crate::console;

/// The status of a row that has its result.
pub const DONE: &str = "ok";

/// One line of a journal: what names its case, its results, and a status.
pub trait Row: Clone + Serialize + DeserializeOwned {
    fn same_case(&self, other: &Self) -> bool;

    fn status(&mut self) -> &mut String;
}

pub struct Journal<R> {
    path: PathBuf,
    rows: Vec<R>,
}

impl<R: Row> Journal<R> {
    /// Takes up the rows that an earlier run left at `path`.
    pub fn open(path: PathBuf) -> Result<Self> {
        if !path.exists() {
            return Ok(Self { path, rows: Vec::new() });
        }
        let rows = csv::Reader::from_path(&path).and_then(|mut file| file.deserialize().collect());
        let rows: Vec<R> = rows.map_err(|fault| {
            let cause =
                format!("{} holds something other than these results: {fault}", path.display());
            Error::new(ErrorKind::Malformed, cause, "move it away, or choose another folder")
        })?;
        let (kept, file) = (rows.len(), path.display());
        console::say(
            "note",
            format!("keeping the {kept} rows of {file}; delete it to measure them again"),
        );
        Ok(Self { path, rows })
    }

    /// The rows of the case that `blank` names: from the file if they are done, or else from
    /// `work`. A case that this machine cannot run is recorded as skipped.
    pub fn case(
        &mut self,
        mut blank: R,
        work: impl FnOnce(&R) -> Result<Vec<R>>,
    ) -> Result<Vec<R>> {
        let mut rows: Vec<R> =
            self.rows.iter().filter(|row| row.same_case(&blank)).cloned().collect();
        if !rows.is_empty() && rows.iter_mut().all(|row| row.status() == DONE) {
            return Ok(rows);
        }
        self.rows.retain(|row| !row.same_case(&blank));
        *blank.status() = DONE.into();
        let rows = match work(&blank) {
            Err(error) if spblock_bench::is_skip(&error) => {
                *blank.status() = format!("skipped: {error}");
                vec![blank]
            }
            rows => rows?,
        };
        self.rows.extend_from_slice(&rows);
        spblock_io::write_atomically(&self.path, |file| {
            let mut writer = csv::Writer::from_writer(file);
            self.rows.iter().try_for_each(|row| writer.serialize(row))?;
            writer.flush()
        })?;
        Ok(rows)
    }
}
