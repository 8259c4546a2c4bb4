//! Files in which each line is the next row, and lists only its columns and values.

use spblock_core::matrix::check_dimensions;
use spblock_core::matrix::entries::{Batches, assemble, ensure_assembly};
use spblock_core::{Matrix, Result};

use super::ensure_growth;
use crate::numbers::Spellings;
use crate::options::TOO_LARGE;
use crate::text::{Text, lines};

/// The rows of a file or of one chunk, with column ids as the file has them.
#[derive(Default)]
pub(crate) struct Rows {
    batches: Batches,
    pub count: u64,
    pub entries: u64,
    /// How many rows there are up to the last that has an entry, and that row's line.
    pub filled: (u64, u64),
    /// The largest column id, and its line.
    pub largest: Option<(u32, u64)>,
    /// The first line with a column id of 0.
    pub zero: Option<u64>,
    pub seen: Spellings,
}

/// The row that is being read.
pub(crate) struct Row<'a> {
    rows: &'a mut Rows,
    line: u64,
    pattern: bool,
}

impl Row<'_> {
    /// Adds an entry, whose value is 1 if the file gives none.
    pub fn push(&mut self, column: u32, value: Option<&str>) -> Result<()> {
        let Self { rows, line, pattern } = self;
        let value = value.map_or(Ok(1.0), |value| rows.seen.weight(value, *pattern, *line))?;
        rows.batches.push(rows.count as usize, column as usize, value);
        rows.entries += 1;
        rows.filled = (rows.count + 1, *line);
        rows.largest = rows.largest.max(Some((column, *line)));
        if column == 0 {
            rows.zero.get_or_insert(*line);
        }
        ensure_growth(rows.entries - 1, rows.entries)
    }
}

impl Rows {
    /// Reads the rest of `text` in parallel. `parse` says whether a line is a row, and fills it.
    pub fn read(
        text: &mut Text,
        pattern: bool,
        parse: impl Fn(&str, &mut Row) -> Result<bool> + Sync,
    ) -> Result<Self> {
        let parse_chunk = |chunk: &[u8], first_line| {
            let mut part = Self::default();
            for (line, content) in lines(chunk, first_line) {
                let is_row = parse(&content, &mut Row { rows: &mut part, line, pattern });
                part.count += u64::from(is_row.map_err(|error| error.at_line(line))?);
            }
            Ok(part)
        };
        let mut all = Self::default();
        text.parse_chunks(parse_chunk, |part| all.append(part))?;
        Ok(all)
    }

    fn append(&mut self, mut later: Self) -> Result<()> {
        check_dimensions((self.count + later.count).into(), 0)?;
        later.batches.0.iter_mut().flatten().for_each(|entry| entry.row += self.count as u32);
        self.batches.0.append(&mut later.batches.0);
        if later.entries > 0 {
            self.filled = (self.count + later.filled.0, later.filled.1);
        }
        self.count += later.count;
        self.entries += later.entries;
        self.largest = self.largest.max(later.largest);
        self.zero = self.zero.or(later.zero);
        self.seen.merge(later.seen);
        ensure_growth(self.entries - later.entries, self.entries)
    }

    /// The caller has checked that the entries lie within the shape, with columns from `base`.
    pub fn into_matrix(mut self, rows: u128, cols: u128, base: u32) -> Result<Matrix> {
        ensure_assembly(rows, cols, self.entries.into(), TOO_LARGE)?;
        self.batches.0.iter_mut().flatten().for_each(|entry| entry.column -= base);
        assemble((rows as usize, cols as usize), self.batches.0)
    }
}
