//! Dense tables of text, one row a line, as NumPy, pandas, R and spreadsheets write them.

mod cells;
mod frame;

use ndarray::Array2;
use spblock_core::matrix::check_dimensions;
use spblock_core::matrix::entries::{Batches, assemble, ensure_assembly};
use spblock_core::phrase;
use spblock_core::{Element, Error, Matrix, Result, memory};

use self::frame::Frame;
pub(crate) use self::frame::has_matching_labels;
use crate::fields::{Fields, plain, quote};
use crate::graph::ensure_growth;
use crate::notes::Notes;
use crate::numbers::{Quick, Spellings, is_number};
use crate::options::{ReadOptions, TOO_LARGE};
use crate::read_as::ReadAs;
use crate::sample::Sample;
use crate::source::malformed;
use crate::text::{Text, split_line};
use crate::values::Narrowed;

/// Where the values of a table are.
#[derive(Clone, Copy)]
pub(crate) struct Table {
    first_line: u64,
    /// `None` stands for blanks.
    separator: Option<char>,
    /// How many cells at the start of each line name or number the row.
    labels: usize,
    pub cols: usize,
}

/// The values of one chunk, row after row, and the line of each row.
#[derive(Default)]
struct Part {
    values: Vec<f64>,
    lines: Vec<u64>,
    seen: Spellings,
}

impl Table {
    /// A table with no header and no labels.
    pub fn bare(sample: &Sample) -> Self {
        let (first, first_line) = (Fields::of(sample.first()), sample.lines.first());
        let first_line = first_line.map_or(1, |line| line.number);
        Self { first_line, separator: first.separator, labels: 0, cols: first.count() }
    }

    /// Visits the values of each row, with its line.
    pub fn read(
        self,
        text: &mut Text,
        pattern: bool,
        mut visit: impl FnMut(&[f64], u64) -> Result<()>,
    ) -> Result<Spellings> {
        self.read_parts(text, pattern, |part| {
            let mut rows = part.values.chunks(self.cols.max(1)).zip(part.lines);
            rows.try_for_each(|(row, line)| visit(row, line))
        })
    }

    fn read_parts(
        self,
        text: &mut Text,
        pattern: bool,
        mut visit: impl FnMut(Part) -> Result<()>,
    ) -> Result<Spellings> {
        text.skip_to(self.first_line)?;
        let mut seen = Spellings::default();
        let parse = |chunk: &[u8], line| self.parse(chunk, line, pattern);
        text.parse_chunks(parse, |part| {
            seen.merge(part.seen);
            visit(part)
        })?;
        Ok(seen)
    }

    fn parse(self, mut chunk: &[u8], mut line: u64, pattern: bool) -> Result<Part> {
        let mut part = Part::default();
        while !chunk.is_empty() {
            let (mut quick, before) = (Quick(chunk), part.values.len());
            if self.quick(&mut quick, &mut part, line).is_some() {
                chunk = quick.0;
            } else {
                let raw;
                (raw, chunk) = split_line(chunk);
                part.values.truncate(before);
                self.patient(&plain(raw), &mut part, pattern, line).map_err(|e| e.at_line(line))?;
            }
            if part.values.len() > before {
                part.lines.push(line);
            }
            line += 1;
        }
        Ok(part)
    }

    #[inline]
    fn quick(self, text: &mut Quick, part: &mut Part, line: u64) -> Option<()> {
        let separator = self.separator.unwrap_or(' ') as u8;
        text.blanks();
        for _ in 0..self.labels {
            text.index()?;
            text.separator(separator)?;
        }
        for column in 0..self.cols {
            if column > 0 {
                text.separator(separator)?;
            }
            part.values.push(text.value(&mut part.seen, line)?);
        }
        text.line_end()
    }

    #[cold]
    fn patient(self, text: &str, part: &mut Part, pattern: bool, line: u64) -> Result<()> {
        let fields = Fields::between(text, self.separator, self.labels);
        let (found, expected) = (fields.count(), self.labels + self.cols);
        if found == 0 {
            return Ok(());
        } else if found != expected {
            let (shown, first) = (quote(text), self.first_line);
            let cause = format!("{shown} has {found} cells, and line {first} has {expected}");
            let remedy = "fill every cell of the dense table, or fetch it again if it is cut off";
            return Err(malformed(cause, remedy));
        }
        for (place, cell) in fields.iter().enumerate().skip(self.labels) {
            let is = |word: &str| cell.eq_ignore_ascii_case(word);
            part.values.push(match part.seen.value(cell, self.separator, line) {
                Ok(value) => value,
                Err(_) if is("true") || is("false") => f64::from(is("true")),
                Err(_) if pattern && !cell.is_empty() => 1.0,
                Err(error) if is_number(cell) => return Err(error),
                Err(_) => return Err(not_a_value(cell, place + 1)),
            });
        }
        Ok(())
    }
}

fn not_a_value(cell: &str, place: usize) -> Error {
    let cause = match cell {
        "" => format!("cell {place} is empty"),
        _ => format!("cell {place}, {}, is not a number", quote(cell)),
    };
    malformed(cause, "write every value like 1234.5, 0 or nan, with no unit or thousands separator")
}

/// The nonzeros of a table.
pub(crate) fn read_sparse(
    text: &mut Text,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    notes.format = "dense table".into();
    let frame = Frame::of(sample, false, notes)?;
    let (cols, mut batches) = (frame.table.cols, Batches::default());
    let (mut rows, mut entries) = (0, 0);
    let seen = frame.table.read(text, options.pattern, |values, _| {
        let before = entries;
        for (column, &value) in values.iter().enumerate().filter(|&(_, &value)| value != 0.0) {
            batches.push(rows, column, value);
            entries += 1;
        }
        rows += 1;
        check_dimensions(rows as u128, cols as u128)?;
        ensure_growth(before, entries)
    })?;
    notes.spellings(seen, options)?;
    if options.read_as.is_none() && frame.has_header && rows != cols {
        let cause = format!("the dense table has {cols} labelled columns, but {rows} rows");
        let remedy = phrase!["fetch the file again if it is cut off, or else pass ", ReadAs::Dense];
        return Err(malformed(cause, remedy).at_line(text.last_line()));
    }
    // A matrix is square unless it is said to be otherwise.
    let expected = options.shape.map_or(cols, |(rows, _)| rows);
    if frame.starts_with_header(rows, Some(expected), notes) {
        batches.0.iter_mut().for_each(|batch| batch.retain(|entry| entry.row > 0));
        batches.0.iter_mut().flatten().for_each(|entry| entry.row -= 1);
        rows -= 1;
    }
    ensure_assembly(rows as u128, cols as u128, entries.into(), TOO_LARGE)?;
    assemble((rows, cols), batches.0)
}

/// `expected` is the number of rows that the caller needs, if it is known.
pub(crate) fn read_dense<T: Element>(
    text: &mut Text,
    sample: &Sample,
    expected: Option<usize>,
    notes: &mut Notes,
) -> Result<Array2<T>> {
    let frame = Frame::of(sample, expected.is_none(), notes)?;
    let (cols, mut parts, mut rows) = (frame.table.cols, Vec::new(), 0);
    let seen = frame.table.read_parts(text, false, |part| {
        rows += part.lines.len();
        parts.push(part);
        let bytes = rows as u128 * cols as u128 * size_of::<T>() as u128;
        memory::ensure(bytes, format_args!("the first {rows} rows of the dense matrix"), TOO_LARGE)
    })?;
    seen.decimal_commas()?;
    let skipped = usize::from(frame.starts_with_header(rows, expected, notes));
    let mut dense = Narrowed::zeros((rows - skipped) as u128, cols as u128)?;
    let rows = parts.iter().flat_map(|part| part.values.chunks(cols).zip(&part.lines));
    for (row, (values, &line)) in rows.skip(skipped).enumerate() {
        for (column, &value) in values.iter().enumerate() {
            dense.set(row, column, value).map_err(|error| error.at_line(line))?;
        }
    }
    dense.finish()
}
