//! The first lines of a table, cut into cells and parted at the first row of values.

use crate::fields::{Fields, is_failed_cell, is_unnamed};
use crate::numbers::{counts_lines, is_number, number};
use crate::sample::{Line, MOST_HEADINGS, is_title};

pub(super) fn is_value(cell: &str) -> bool {
    is_number(cell) || ["true", "false"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether a cell is what R, pandas, databases or spreadsheets write for a value that is missing.
pub(super) fn is_missing(cell: &str) -> bool {
    const MARKS: [&str; 10] =
        ["na", "n/a", "<na>", "null", "none", "missing", "\\n", "?", "-", "."];
    MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark)) || is_failed_cell(cell)
}

/// Whether a cell is a value that is not written as an integer.
pub(super) fn is_float(cell: &str) -> bool {
    cell.parse::<i64>().is_err() && is_value(cell)
}

/// Whether a cell is a number as spreadsheets show it, such as `$5`, `12%` or `1,234.5`.
pub(super) fn is_amount(cell: &str) -> bool {
    !is_value(cell)
        && is_number(cell.replace(['$', '€', '£', '¥', '%', ',', '\'', '(', ')'], "").trim())
}

pub(super) struct Cells<'a> {
    /// The last line above the rows: the names of the columns, or a title.
    pub header: Option<Fields<'a>>,
    /// All lines above the rows.
    pub headings: &'a [Line],
    pub lines: &'a [Line],
    /// The cells of `lines`, of which there is at least one.
    pub rows: Vec<Fields<'a>>,
    pub separator: Option<char>,
}

impl<'a> Cells<'a> {
    /// `None` if no row of values is among the first lines.
    pub fn of(lines: &'a [Line]) -> Option<Self> {
        // A line that is past any headings shows what the rows are like.
        let typical = lines.get(MOST_HEADINGS).or(lines.last())?;
        // It may be cut off after its first cell.
        let has_values =
            |line: &&Line| line.fields().iter().filter(|&cell| is_value(cell)).count() > 1;
        let sibling = lines.iter().take(MOST_HEADINGS).rfind(has_values);
        let model = sibling.filter(|_| typical.fields().count() == 1).unwrap_or(typical);
        let separator = match separator(&model.text) {
            Some(',') if is_column_of_decimals(lines) => Some(';'),
            separator => separator,
        };
        let cut = |line: &'a Line| Fields::between(&line.text, separator, 0);
        let (width, labelled) = (cut(model).count(), !is_value(cut(model).get(0)));
        let is_heading = |line: &'a Line| {
            let cells = cut(line);
            let (corner, mut names) = (cells.get(0), cells.iter().skip(1));
            let (numeric, one_short) = (names.clone().any(is_value), cells.count() + 1 == width);
            if is_value(corner) || (numeric && is_amount(corner)) {
                // R and pandas' `to_string` leave out the corner, even above numbered columns.
                return (is_title(&cells) && !numeric)
                    || (one_short && width > 2 && counts_lines(cells.iter()));
            }
            // Numbers may name the columns, or be a row with a label or a bad first cell.
            let numbered = (is_unnamed(corner) || !labelled) && !names.any(is_float);
            cells.count() != width || !numeric || numbered
        };
        let first = lines.iter().take(MOST_HEADINGS + 1).position(|line| !is_heading(line))?;
        let header = first.checked_sub(1).map(|last| cut(&lines[last]));
        let (headings, lines) = lines.split_at(first);
        Some(Self { header, headings, lines, rows: lines.iter().map(cut).collect(), separator })
    }

    pub fn column(&self, place: usize) -> impl Iterator<Item = &'a str> + Clone {
        self.rows.iter().map(move |row| row.get(place))
    }

    /// Whether all cells from this row and column on are floats, and whether one is like `2.0`.
    /// Either suggests a writer that writes no value as an integer, and the second shows it.
    pub fn floats_from(&self, row: usize, column: usize) -> (bool, bool) {
        let mut cells = self.rows[row..].iter().flat_map(|row| row.iter().skip(column));
        let is_whole = |cell| number(cell).is_some_and(|x| x.fract() == 0.0 && x.abs() < 1e5);
        (cells.clone().all(is_float), cells.any(|cell| is_float(cell) && is_whole(cell)))
    }
}

/// A semicolon or a tab comes first, since a comma may be a decimal mark or part of a label.
fn separator(line: &str) -> Option<char> {
    let parts_values = |separator: &Option<char>| {
        let cells = Fields::between(line, *separator, 0);
        // The first cell may be a label, but is not several numbers.
        let words = Fields::between(cells.get(0), None, 0);
        let is_one = words.count() == 1 || !words.iter().all(is_number);
        cells.count() > 1 && is_one && cells.iter().skip(1).all(is_value)
    };
    let found = [Some(';'), Some('\t'), Some(','), Some('|'), None].into_iter().find(parts_values);
    found.unwrap_or_else(|| Fields::of(line).separator)
}

/// Whether lines like `1,05` hold one number each: nobody writes `-0` or `05` for an integer.
fn is_column_of_decimals(lines: &[Line]) -> bool {
    let mut pairs = lines.iter().filter_map(|line| line.text.trim().split_once(','));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let is_telling = |(whole, fraction): (&str, &str)| {
        whole == "-0" || (fraction.len() > 1 && fraction.starts_with('0')) || fraction.len() > 13
    };
    pairs
        .clone()
        .all(|(whole, fraction)| is_digits(whole.trim_start_matches('-')) && is_digits(fraction))
        && pairs.any(is_telling)
}
