//! What frames the values of a table: titles and a header above them, and labels on their left.

use spblock_core::Result;
use spblock_core::phrase;

use super::cells::{Cells, is_amount, is_float, is_missing, is_value};
use super::{Table, not_a_value};
use crate::fields::{Fields, is_unnamed, quote};
use crate::notes::Notes;
use crate::numbers::{counts_lines, is_default_header, is_number};
use crate::read_as::ReadAs;
use crate::sample::{Sample, all_differ};
use crate::source::malformed;

/// Names for a first column that only says which row this is.
const INDEX_NAMES: [&str; 9] =
    ["id", "index", "idx", "row", "node", "node_id", "vertex", "name", "level_0"];

pub(super) struct Frame {
    pub table: Table,
    pub has_header: bool,
    /// Set if the first line of `table` may be a header of numbers: whether that is likely.
    doubtful_first: Option<bool>,
}

impl Frame {
    /// An `unattended` reading, whose warnings nobody will see, leaves out no column on a guess.
    pub fn of(sample: &Sample, unattended: bool, notes: &mut Notes) -> Result<Self> {
        let Some(cells) = Cells::of(&sample.lines) else {
            let line = sample.lines.get(1).or(sample.lines.first());
            let cause = line.map_or("the file has no values".into(), |line| {
                format!("{} is not a row of numbers", quote(&line.text))
            });
            let error = malformed(cause, "give a dense table, with one row of numbers a line");
            return Err(error.at_line(line.map_or(1, |line| line.number)));
        };
        let (first, first_line) = (&cells.rows[0], cells.lines[0].number);
        let width = first.count();
        if width == 0 {
            return Err(not_a_value("", 1).at_line(first_line));
        }
        refuse_missing_values_above(&cells)?;
        if let Some(header) = &cells.header {
            notes.assume(format!("what stands above line {first_line} is a header"));
            if header.count() > width && cells.separator.is_some() {
                return Err(not_a_value("", width + 1).at_line(first_line));
            }
            // An empty first cell may be a missing value, and not the corner above an index.
            let may_be_row = header.get(0).is_empty() && header.iter().skip(1).all(is_value);
            if may_be_row
                && cells.column(0).any(is_float)
                && !is_default_header(header.iter().skip(1))
            {
                return Err(not_a_value("", 1).at_line(first_line - 1));
            }
        }
        let labels = match marked_labels(&cells) {
            0 => usize::from(has_bare_index(&cells, unattended, notes)?),
            labels => labels,
        };
        if labels > 0 {
            notes.assume("the first column labels the rows");
        }
        let table = Table { first_line, separator: cells.separator, labels, cols: width - labels };
        let mut frame = Self { table, has_header: cells.header.is_some(), doubtful_first: None };
        if cells.rows.len() < 2
            || cells.header.as_ref().is_some_and(|header| header.count() + 1 >= width)
        {
            return Ok(frame);
        }
        if labels == 0 && is_default_header(first.iter()) {
            match cells.floats_from(1, 0) {
                (true, shown) if shown || width > 2 => {
                    notes.assume(format!("line {first_line} is a header"));
                    frame.table.first_line = cells.lines[1].number;
                }
                (all, shown) => frame.doubtful_first = Some(shown || (all && width > 1)),
            }
        } else if labels == 1 && !is_value(first.get(0)) && !first.iter().any(is_float) {
            frame.doubtful_first = Some(false);
        }
        Ok(frame)
    }

    /// Whether the first of the `rows` that were read is a header after all.
    pub fn starts_with_header(
        &self,
        rows: usize,
        expected: Option<usize>,
        notes: &mut Notes,
    ) -> bool {
        let Some(likely) = self.doubtful_first else { return false };
        let line = self.table.first_line;
        let one_too_many = expected.is_some_and(|expected| rows.checked_sub(1) == Some(expected));
        if likely != one_too_many && (expected == Some(rows) || one_too_many) {
            let taken = if one_too_many { "a header" } else { "values" };
            let cause = format!(
                "this line may be a header or values, and is taken for {taken} since the shape \
                 then fits"
            );
            notes.warn(line, cause, "give the columns names that are not numbers");
            return one_too_many;
        }
        if likely {
            notes.assume(format!("line {line} is a header"));
        }
        likely
    }
}

/// A first row with a missing value has words in it, and must not pass for a header.
fn refuse_missing_values_above(cells: &Cells) -> Result<()> {
    let is_text = |cell| !is_value(cell) && !is_missing(cell);
    let labels = usize::from(cells.column(0).all(is_text));
    for line in cells.headings {
        let row = Fields::between(&line.text, cells.separator, 0);
        let is_row = row.count() == cells.rows[0].count() && !row.iter().skip(labels).any(is_text);
        let missing = row.iter().enumerate().skip(labels).find(|(_, cell)| is_missing(cell));
        if let Some((place, cell)) = missing.filter(|_| is_row) {
            return Err(not_a_value(cell, place + 1).at_line(line.number));
        }
    }
    Ok(())
}

/// How many of the first columns are shown to be labels, by the header or by being text.
fn marked_labels(cells: &Cells) -> usize {
    let (width, height) = (cells.rows[0].count(), cells.rows.len());
    let could_label = |place| all_differ(cells.column(place)) && !cells.column(place).any(is_float);
    let by_header = match &cells.header {
        Some(header) if header.count() == width => {
            let is_index = |&place: &usize| {
                let name = header.get(place).to_lowercase();
                match is_unnamed(&name) {
                    true => place == 0 || !name.is_empty() || could_label(place),
                    false => INDEX_NAMES.contains(&&*name) && could_label(place),
                }
            };
            (0..width.min(8) - 1).take_while(is_index).count()
        }
        Some(header) if header.count() + 1 == width => {
            let is_header = height > 1 || counts_lines(header.iter());
            usize::from(is_header && counts_lines(cells.column(0)))
        }
        _ => 0,
    };
    let words = cells.column(0).filter(|cell| !is_value(cell) && !cell.is_empty()).count();
    let is_text = 2 * words > height && (cells.header.is_some() || could_label(0));
    // R quotes the names of rows, even if they are numbers.
    let first = &cells.lines[0];
    let alone_in_quotes = first.is_quoted()
        && first.text.matches('"').count() == 2
        && !first.text.trim_end().ends_with('"')
        && !is_float(cells.rows[0].get(0));
    // Amounts are values that must be refused, and not labels to leave out.
    let is_label = (is_text || alone_in_quotes) && !cells.column(0).any(is_amount);
    by_header.max(usize::from(width > 1 && is_label))
}

/// Whether the first column is pandas' index, written without a header that would say so.
fn has_bare_index(cells: &Cells, unattended: bool, notes: &mut Notes) -> Result<bool> {
    if cells.rows[0].count() < 2 || cells.rows.len() < 2 || !counts_lines(cells.column(0)) {
        return Ok(false);
    }
    let ((all_floats, shown), long) = (cells.floats_from(0, 1), cells.rows.len() > 3);
    let is_index =
        cells.header.is_none() && cells.rows[0].get(0) == "0" && all_floats && (shown || long);
    let (line, remedy) = (cells.lines[0].number, "add a header, in which an index has no name");
    let cause = "the first column counts the lines, and may be an index or values";
    if is_index && !shown && unattended {
        return Err(malformed(cause, remedy).at_line(line));
    } else if is_index || long {
        let taken = if is_index { "an index" } else { "values" };
        notes.warn(line, format!("{cause}: it is taken for {taken}"), remedy);
    }
    Ok(is_index)
}

/// Whether the rows of a table have the labels of its columns, as in an adjacency matrix.
pub(crate) fn has_matching_labels(sample: &Sample) -> Result<bool> {
    let Some(Cells { header: Some(header), rows, lines, .. }) = Cells::of(&sample.lines) else {
        return Ok(false);
    };
    let cols = rows[0].count().saturating_sub(1);
    let Some(corner @ 0..=1) = header.count().checked_sub(cols) else { return Ok(false) };
    let mut pairs = header.iter().skip(corner).zip(&rows);
    let square = if sample.complete { rows.len() == cols } else { rows.len() <= cols };
    if !square || cols < 2 || !pairs.all(|(name, row)| name == row.get(0)) {
        return Ok(false);
    }
    if cols <= 3 && is_number(rows[0].get(0)) {
        let cause =
            format!("these lines may be a dense table with labels, or {cols} numbered edges");
        let remedy = phrase!["pass ", ReadAs::Dense, ", or ", ReadAs::Edges];
        return Err(malformed(cause, remedy).at_line(lines[0].number));
    }
    Ok(true)
}
