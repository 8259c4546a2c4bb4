//! The body of a `coordinate` file: one entry a line.

use spblock_core::matrix::entries::{Entry, assemble};
use spblock_core::phrase;
use spblock_core::{Matrix, Result};

use super::header::{Field, Header, Symmetry};
use crate::fields::{Fields, plain, quote};
use crate::notes::Notes;
use crate::numbers::{Quick, Spellings, is_number, whole};
use crate::options::ReadOptions;
use crate::settings::{BASE_0, PATTERN};
use crate::source::malformed;
use crate::text::{Text, split_line};
use crate::values::{complex_entries, complex_pattern};

pub(super) fn read(
    text: &mut Text,
    header: &Header,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let shape = (header.rows as usize, header.cols as usize);
    let base = options.base.unwrap_or(1) as u32;
    let parser = Parser { header, shape, base, pattern: options.pattern };
    if let Some(line) = skip_column_names(text)? {
        notes.assume(format!("line {line} names the columns"));
    }
    let (mut batches, mut all) = (Vec::new(), Part::default());
    text.parse_chunks(
        |chunk, line| parser.parse(chunk, line),
        |part| {
            all.found += part.found;
            all.seen.merge(part.seen);
            all.above = all.above.or(part.above);
            all.below = all.below.or(part.below);
            all.diagonal = all.diagonal.or(part.diagonal);
            // A surplus is only counted, since no memory was set aside for it.
            if u128::from(all.found) <= header.entries && part.found > 0 {
                batches.push(part.entries);
            }
            Ok(())
        },
    )?;
    header.check_count(all.found.into(), text.last_line())?;
    notes.spellings(all.seen, options)?;
    if let Some(line) = all.diagonal.filter(|_| header.symmetry == Symmetry::Skew) {
        let cause = "a skew-symmetric matrix cannot have a diagonal entry";
        let remedy = "remove it, or store both triangles and write `general`";
        if options.unattended {
            return Err(malformed(cause, remedy).at_line(line));
        }
        notes.warn(line, format!("{cause}, and this one is kept as written"), remedy);
    }
    if let (Some(above), Some(below)) = (all.above, all.below) {
        let cause = "the banner promises one triangle, but there are entries in both, and each \
                     is added to its mirror";
        notes.warn(above.max(below), cause, "write `general` if the file holds the whole matrix");
    }
    match header.field {
        Field::Complex => complex_pattern(shape, batches),
        Field::Pattern | Field::Real => assemble(shape, batches),
    }
}

/// Passes a line such as `row col value` below the size line, and returns its number.
fn skip_column_names(text: &mut Text) -> Result<Option<u64>> {
    let number = text.line();
    let line = plain(text.peek_line()?.unwrap_or_default());
    let fields = Fields::of(&line);
    let is_name = |field: &str| field.starts_with(char::is_alphabetic) && !is_number(field);
    if fields.count() < 3 || !fields.iter().all(is_name) {
        return Ok(None);
    }
    text.skip_line()?;
    Ok(Some(number))
}

/// What one chunk held.
#[derive(Default)]
struct Part {
    entries: Vec<Entry>,
    /// Lines of data, which mirrors and imaginary parts make fewer than `entries`.
    found: u64,
    seen: Spellings,
    /// In a file with symmetry, the first line with a nonzero above, below and on the diagonal.
    above: Option<u64>,
    below: Option<u64>,
    diagonal: Option<u64>,
}

struct Parser<'a> {
    header: &'a Header,
    shape: (usize, usize),
    base: u32,
    pattern: bool,
}

impl Parser<'_> {
    fn parse(&self, mut chunk: &[u8], mut line: u64) -> Result<Part> {
        let mirror = self.header.symmetry.mirror();
        let lines = memchr::memchr_iter(b'\n', chunk).count();
        let entries = Vec::with_capacity(lines << usize::from(mirror.is_some()));
        let mut part = Part { entries, ..Part::default() };
        let simple = !self.header.vector && self.header.field != Field::Complex;
        while !chunk.is_empty() {
            let mut quick = Quick(chunk);
            let entry = if simple && let Some(entry) = self.quick(&mut quick, &mut part.seen, line)
            {
                chunk = quick.0;
                Some(entry)
            } else {
                let raw;
                (raw, chunk) = split_line(chunk);
                self.patient(&plain(raw), &mut part.seen, line).map_err(|e| e.at_line(line))?
            };
            if let Some((row, column, value)) = entry {
                part.found += 1;
                self.push(&mut part.entries, row, column, value);
                if let Some(signs) = mirror.filter(|_| value != [0.0; 2]) {
                    if row == column {
                        part.diagonal.get_or_insert(line);
                    } else {
                        if row < column { &mut part.above } else { &mut part.below }
                            .get_or_insert(line);
                        let value = [signs[0] * value[0], signs[1] * value[1]];
                        self.push(&mut part.entries, column, row, value);
                    }
                }
            }
            line += 1;
        }
        part.entries.shrink_to_fit();
        Ok(part)
    }

    #[inline]
    fn push(&self, entries: &mut Vec<Entry>, row: u32, column: u32, value: [f64; 2]) {
        match self.header.field {
            Field::Complex => entries.extend(complex_entries(row, column, value)),
            Field::Pattern | Field::Real => entries.push(Entry { row, column, value: value[0] }),
        }
    }

    #[inline]
    fn quick(&self, text: &mut Quick, seen: &mut Spellings, line: u64) -> Option<Position> {
        text.blanks();
        let row = text.index()?.wrapping_sub(self.base);
        text.separator(b' ')?;
        let column = text.index()?.wrapping_sub(self.base);
        let mut value = 1.0;
        if self.header.field == Field::Real {
            text.separator(b' ')?;
            value = text.value(seen, line)?;
        }
        text.line_end()?;
        let inside = (row as usize) < self.shape.0 && (column as usize) < self.shape.1;
        inside.then_some((row, column, [value, 0.0]))
    }

    #[cold]
    fn patient(&self, text: &str, seen: &mut Spellings, line: u64) -> Result<Option<Position>> {
        let fields = Fields::of(text);
        if fields.count() == 0 {
            return Ok(None);
        }
        let (indices, numbers) = (2 - usize::from(self.header.vector), self.header.field.numbers());
        let (found, expected) = (fields.count(), indices + numbers);
        if found < expected || (found > expected && !self.pattern) {
            let cause =
                format!("{} has {found} fields, and the banner calls for {expected}", quote(text));
            let remedy = match found < expected {
                true => "complete the line, or fetch the file again if it is cut off".into(),
                false => phrase![
                    "mend the line or the banner, or pass ",
                    PATTERN,
                    " to ignore the values"
                ],
            };
            return Err(malformed(cause, remedy));
        }
        let row = self.index(fields.get(0), "row", self.shape.0)?;
        let column = match self.header.vector {
            true => 0,
            false => self.index(fields.get(1), "column", self.shape.1)?,
        };
        let mut value = [1.0, 0.0];
        for (place, part) in value[..numbers].iter_mut().enumerate() {
            let read = seen.value(fields.get(indices + place), fields.separator, line);
            *part = if self.pattern { read.unwrap_or(1.0) } else { read? };
        }
        Ok(Some((row, column, value)))
    }

    fn index(&self, field: &str, axis: &str, size: usize) -> Result<u32> {
        let base = i128::from(self.base);
        let (cause, remedy) = match whole(field) {
            Some(index) if (base..base + size as i128).contains(&index) => {
                return Ok((index - base) as u32);
            }
            Some(0) if base == 1 => (
                format!("the {axis} index is 0, but Matrix Market counts from 1"),
                phrase!["pass ", BASE_0, " if the whole file counts from 0"],
            ),
            Some(index) => (
                format!(
                    "the {axis} index {index} is outside the {size} {axis}s of the size line \
                     (line {})",
                    self.header.size_line
                ),
                "correct the index or the size line, or add the size line if it is missing".into(),
            ),
            None => (
                format!("the {axis} index {} is not a whole number", quote(field)),
                "number the rows and columns from 1, and start comments with %".into(),
            ),
        };
        Err(malformed(cause, remedy))
    }
}

/// A row and a column from 0, and the real and imaginary part of the value there.
type Position = (u32, u32, [f64; 2]);
