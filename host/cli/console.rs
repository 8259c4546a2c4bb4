//! Results for people or for programs, and messages on standard error.

use std::fmt::{self, Display};
use std::io::Write;
use std::path::Path;

use serde_json::{Map, Value};
use spblock::{Error, ErrorKind, Result};

use crate::args::usage;
use crate::progress;

/// Standard output, in the form that the user asked for.
pub struct Console {
    json: bool,
    /// Whether a file is being written there, which a report would corrupt.
    taken: bool,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { json, taken: false }
    }

    /// The console of a command that writes `output`, which may be standard output itself.
    pub fn beside(&self, output: Option<&Path>) -> Result<Self> {
        let taken = output.is_some_and(|path| path == "-" || path == "/dev/stdout");
        if taken && self.json {
            return Err(usage(
                "--json and a file both want standard output",
                "give the file a name",
            ));
        }
        Ok(Self { taken, ..*self })
    }

    /// Prints the command's one result. A reader that has gone away is no failure.
    pub fn print(&self, object: Value, text: impl Display) -> Result<()> {
        if self.taken {
            return Ok(());
        }
        let text = if self.json { format!("{object:#}\n") } else { text.to_string() };
        let mut out = std::io::stdout().lock();
        match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
            Err(fault) if fault.kind() != std::io::ErrorKind::BrokenPipe => Err(Error::new(
                ErrorKind::Io,
                format!("cannot write to standard output: {fault}"),
                "check where it is redirected",
            )),
            _ => Ok(()),
        }
    }

    pub fn report(&self, report: Report) -> Result<()> {
        self.print(Value::Object(report.object), report.text)
    }
}

/// Writes `label: message` to standard error, where a failure has nowhere to be reported.
pub fn say(label: &str, message: impl Display) {
    progress::suspend(|| writeln!(std::io::stderr(), "{label}: {message}").ok());
}

/// Labelled lines for people, and beside them the keys for programs.
#[derive(Default)]
pub struct Report {
    text: String,
    object: Map<String, Value>,
}

impl Report {
    pub fn line(&mut self, label: &str, value: impl Display) {
        self.text += &format!("{label:<10}{value}\n");
    }

    pub fn wrote(&mut self, file: &Path) {
        self.line("wrote", file.display());
    }

    pub fn table(&mut self, table: &Table) {
        self.text += &format!("\n{table}");
    }

    /// Adds the keys of a JSON object.
    pub fn keys(&mut self, object: Value) {
        if let Value::Object(keys) = object {
            self.object.extend(keys);
        }
    }
}

/// Columns of text under a header.
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(header: &[&str]) -> Self {
        Self { rows: vec![header.iter().map(|&name| name.into()).collect()] }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }
}

/// Columns of numbers are aligned to the right, and others to the left.
impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_figure = |cell: &String| {
            let number = cell.split(' ').next().unwrap_or_default().trim_end_matches(['%', 'x']);
            matches!(number, "" | "-") || number.replace(',', "").parse::<f64>().is_ok()
        };
        let layout: Vec<_> = (0..self.rows[0].len())
            .map(|column| {
                let cells = self.rows.iter().filter_map(move |row| row.get(column));
                let width = cells.clone().map(|cell| cell.chars().count()).max().unwrap_or(0);
                (width, cells.skip(1).all(is_figure))
            })
            .collect();
        for row in &self.rows {
            let cells = row.iter().zip(&layout).map(|(cell, &(width, figures))| match figures {
                true => format!("{cell:>width$}"),
                false => format!("{cell:<width$}"),
            });
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

/// A whole number with its thousands set apart.
pub fn count(number: impl TryInto<u64>) -> String {
    indicatif::HumanCount(number.try_into().unwrap_or(u64::MAX)).to_string()
}

/// A number to three significant digits, or to the unit if it has more.
pub fn figure(value: f64) -> String {
    let decimals = if value.is_normal() { 2.0 - value.abs().log10().floor() } else { 0.0 };
    format!("{value:.*}", decimals.clamp(0.0, 12.0) as usize)
}

/// A time in the unit that suits it.
pub fn seconds(seconds: f64) -> String {
    match seconds {
        1.0.. => format!("{} s", figure(seconds)),
        1e-3.. => format!("{} ms", figure(seconds * 1e3)),
        _ => format!("{} µs", figure(seconds * 1e6)),
    }
}

/// A name for a CSV cell, marked as text if a spreadsheet would take it for a formula.
pub fn plain_cell(name: &str) -> String {
    let mark = if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { "'" } else { "" };
    format!("{mark}{name}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_aligns_figures_right_and_words_left() {
        let mut table = Table::new(&["method", "time"]);
        table.row(["csr".into(), seconds(0.012_34)]);
        table.row(["tiles".into(), seconds(0.000_987)]);
        assert_eq!(table.to_string(), "method     time\ncsr     12.3 ms\ntiles    987 µs\n");
    }
}
