//! The CSV file of `bench`, which `--resume` and `compare` read again.

use std::collections::HashMap;
use std::path::Path;

use serde_json::Value;
use spblock::{Error, ErrorKind, Result};

use crate::console::plain_cell;

/// The columns that tell one row of a run from the others.
const IDENTITY: [&str; 8] =
    ["matrix", "rows", "cols", "nnz", "n", "method", "parameters", "precision"];

/// A line: the text of each cell, by its column.
#[derive(Clone, Default)]
pub struct Record(HashMap<String, String>);

impl Record {
    /// With a cell for each key of the JSON `objects`.
    pub fn of(objects: &[&Value]) -> Self {
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) => plain_cell(text),
            other => other.to_string(),
        };
        let fields = objects.iter().filter_map(|object| object.as_object()).flatten();
        Self(fields.map(|(key, value)| (key.clone(), cell(value))).collect())
    }

    /// The lines of a file. A last one with no end was cut off in writing, and is left out.
    pub fn read_all(path: &Path) -> Result<Vec<Self>> {
        const REMEDY: &str = "name a file that `spblock bench --csv` has written";
        let fault = |kind, cause: String| Error::new(kind, cause, REMEDY).in_file(path);
        let bytes = std::fs::read(path)
            .map_err(|cause| fault(ErrorKind::Io, format!("cannot be read: {cause}")))?;
        let mut reader = csv::ReaderBuilder::new().flexible(true).from_reader(&bytes[..]);
        let malformed = |cause: csv::Error| fault(ErrorKind::Malformed, cause.to_string());
        let header = reader.headers().map_err(malformed)?.clone();
        let mut needed = IDENTITY.into_iter().chain(["status", "seconds"]);
        if let Some(absent) = needed.find(|&name| !header.iter().any(|column| column == name)) {
            return Err(fault(ErrorKind::Malformed, format!("it has no column `{absent}`")));
        }
        let mut lines = reader.records().collect::<Result<Vec<_>, _>>().map_err(malformed)?;
        lines.pop_if(|last| last.len() < header.len() && !bytes.ends_with(b"\n"));
        let record = |line: csv::StringRecord| {
            let record = header.iter().zip(&line).map(|(key, cell)| (key.into(), cell.into()));
            let record = Self(record.collect());
            let time = record.text("seconds");
            let cause = if line.len() != header.len() {
                format!("the line has {} cells, and the header {}", line.len(), header.len())
            } else if !time.is_empty() && record.number("seconds").is_none_or(|time| time < 0.0) {
                format!("`{time}` is no time")
            } else {
                return Ok(record);
            };
            let number = line.position().map_or(0, csv::Position::line);
            Err(fault(ErrorKind::Malformed, cause).at_line(number))
        };
        lines.into_iter().map(record).collect()
    }

    /// Empty if the column is absent.
    pub fn text(&self, column: &str) -> &str {
        self.0.get(column).map_or("", String::as_str)
    }

    pub fn number(&self, column: &str) -> Option<f64> {
        self.text(column).parse().ok().filter(|number: &f64| number.is_finite())
    }

    /// The same for the same matrix, N and method in any run.
    pub fn identity(&self) -> [String; 8] {
        IDENTITY.map(|column| self.text(column).into())
    }

    /// A cell as the JSON value that it was written from.
    pub fn value(&self, column: &str) -> Value {
        match (self.text(column), self.number(column)) {
            (text, _) if ["matrix", "method", "note"].contains(&column) => text
                .strip_prefix('\'')
                .filter(|rest| plain_cell(rest) == text)
                .unwrap_or(text)
                .into(),
            ("", _) => Value::Null,
            // The standard library's reading is exact, and serde_json's is not.
            (text, Some(number)) if text.contains(['.', 'e']) => number.into(),
            (text, _) => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
        }
    }

    pub fn json(&self) -> Value {
        self.0.keys().map(|column| (column.clone(), self.value(column))).collect()
    }
}

/// The lines of `records` with these `columns`, after a header if `with_header`.
pub fn text<'a>(
    columns: &[String],
    with_header: bool,
    records: impl IntoIterator<Item = &'a Record>,
) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    let header = with_header.then(|| columns.iter().map(String::as_str).collect());
    let cells =
        |record: &'a Record| Vec::from_iter(columns.iter().map(|column| record.text(column)));
    for line in header.into_iter().chain(records.into_iter().map(cells)) {
        writer.write_record(line).expect("all lines are equally long");
    }
    writer.into_inner().expect("writing to memory does not fail")
}
