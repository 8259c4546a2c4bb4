//! The body of an `array` file: values down the columns, or down those of the lower triangle.

use spblock_core::matrix::entries::{Batches, assemble};
use spblock_core::{Matrix, Result};

use super::header::{Header, Symmetry};
use crate::fields::{Fields, plain, quote};
use crate::notes::Notes;
use crate::numbers::{Quick, Spellings};
use crate::options::ReadOptions;
use crate::source::malformed;
use crate::text::{Text, split_line};

pub(super) fn read_sparse(
    text: &mut Text,
    header: &Header,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    let mut batches = Batches::default();
    let seen = read(text, header, options.pattern, |row, column, [real, imaginary], _| {
        if real != 0.0 || imaginary != 0.0 {
            batches.push(row, column, if options.pattern { 1.0 } else { real });
        }
        Ok(())
    })?;
    notes.spellings(seen, options)?;
    assemble((header.rows as usize, header.cols as usize), batches.0)
}

/// Visits each position with its row, column, real and imaginary part, and line.
pub(super) fn read(
    text: &mut Text,
    header: &Header,
    pattern: bool,
    mut visit: impl FnMut(usize, usize, [f64; 2], u64) -> Result<()>,
) -> Result<Spellings> {
    let top = |column: usize| match header.symmetry {
        Symmetry::General => 0,
        Symmetry::Skew => column + 1,
        Symmetry::Symmetric | Symmetry::Hermitian => column,
    };
    let (mut row, mut column, mut found, mut seen) = (top(0), 0, 0, Spellings::default());
    let parse = |chunk: &[u8], line| parse(chunk, line, header.field.numbers(), pattern);
    text.parse_chunks(parse, |(values, spellings)| {
        seen.merge(spellings);
        for (value, line) in values {
            found += 1;
            if found > header.entries {
                continue;
            }
            visit(row, column, value, line)?;
            if let Some(signs) = header.symmetry.mirror().filter(|_| row != column) {
                visit(column, row, [signs[0] * value[0], signs[1] * value[1]], line)?;
            }
            row += 1;
            if row as u128 == header.rows {
                column += 1;
                row = top(column);
            }
        }
        Ok(())
    })?;
    header.check_count(found, text.last_line())?;
    Ok(seen)
}

/// A real and an imaginary part, and their line.
type Value = ([f64; 2], u64);

fn parse(
    mut chunk: &[u8],
    mut line: u64,
    numbers: usize,
    pattern: bool,
) -> Result<(Vec<Value>, Spellings)> {
    let (mut values, mut seen) = (Vec::new(), Spellings::default());
    while !chunk.is_empty() {
        let mut quick = Quick(chunk);
        quick.blanks();
        if numbers == 1
            && let Some(value) = quick.value(&mut seen, line)
            && quick.line_end().is_some()
        {
            values.push(([value, 0.0], line));
            chunk = quick.0;
        } else {
            let raw;
            (raw, chunk) = split_line(chunk);
            let text = plain(raw);
            let fields = Fields::of_values(&text);
            if fields.count() == numbers {
                let mut value = [0.0; 2];
                for (part, field) in value.iter_mut().zip(fields.iter()) {
                    let read = seen.value(field, fields.separator, line);
                    *part = if pattern { read.unwrap_or(1.0) } else { read? };
                }
                values.push((value, line));
            } else if fields.count() > 0 {
                let cause = format!("{} is not one value of an array", quote(&text));
                let remedy = "write one value a line, column after column, or mend the banner";
                return Err(malformed(cause, remedy).at_line(line));
            }
        }
        line += 1;
    }
    Ok((values, seen))
}
