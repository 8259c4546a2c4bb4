//! The start of a text, by which its format and layout are judged.

use rustc_hash::FxHashSet;
use spblock_core::Result;

use crate::fields::{Fields, is_comment, plain};
use crate::numbers::is_number;
use crate::text::{Text, lines};

/// Enough lines for the habits of a file to show.
const MOST_LINES: usize = 1000;
/// With more lines of words than this, the words are the data.
pub(crate) const MOST_HEADINGS: usize = 5;
/// What a file says about itself is in its first comments, and its column names in the last.
const MOST_COMMENTS: usize = 64;
/// A longer comment is prose or data, and says nothing that is looked for.
const LONGEST_COMMENT: usize = 1 << 16;

pub(crate) struct Line {
    /// Counted from 1.
    pub number: u64,
    pub text: String,
}

impl Line {
    pub fn fields(&self) -> Fields<'_> {
        Fields::of(&self.text)
    }

    /// Whether the first field is in quotes.
    pub fn is_quoted(&self) -> bool {
        self.text.trim_start().starts_with('"')
    }
}

#[derive(Default)]
pub(crate) struct Sample {
    /// The comments above the first line that starts with a number, without their marks.
    pub comments: Vec<Line>,
    /// The first lines that are neither blank nor comments.
    pub lines: Vec<Line>,
    /// Whether `lines` has all such lines of the file.
    pub complete: bool,
}

impl Sample {
    /// Takes the leading comments and blank lines from `text`, and copies what follows them.
    pub fn of(text: &mut Text) -> Result<Self> {
        let mut sample = Self::default();
        loop {
            let number = text.line();
            match text.peek_line()?.map(plain) {
                Some(line) if Fields::of(&line).count() == 0 => sample.add_comment(number, &line),
                _ => break,
            }
            text.skip_line()?;
        }
        text.look_ahead()?;
        sample.complete = text.is_all_ahead();
        let mut above_data = true;
        for (number, line) in lines(text.ahead(), text.line()) {
            let fields = Fields::of(&line);
            if fields.count() == 0 {
                if above_data {
                    sample.add_comment(number, &line);
                }
            } else if sample.lines.len() == MOST_LINES {
                sample.complete = false;
                break;
            } else {
                above_data &= !(is_number(fields.get(0)) && is_number(fields.get(1)));
                sample.lines.push(Line { number, text: line.into_owned() });
            }
        }
        Ok(sample)
    }

    fn add_comment(&mut self, number: u64, line: &str) {
        let line = line.trim_start();
        if !is_comment(line) || line.len() > LONGEST_COMMENT {
            return;
        }
        // A spreadsheet pads a comment with separators, and may quote it.
        let line = line.trim_end_matches([' ', '\t', ',', ';']);
        let line = line.strip_prefix('"').map_or(line, |inside| inside.trim_end_matches('"'));
        self.comments.truncate(MOST_COMMENTS - 1);
        self.comments.push(Line { number, text: line.trim_start_matches(['#', '%', '/']).into() });
    }

    /// The first line, without blanks around it. Empty if there is none.
    pub fn first(&self) -> &str {
        self.lines.first().map_or("", |line| line.text.trim())
    }

    /// The value in the first comment of the form `key: value`, and its line.
    pub fn stated(&self, key: &str) -> Option<(&str, u64)> {
        self.comments.iter().find_map(|comment| {
            let (name, value) = comment.text.split_once(':')?;
            name.trim().eq_ignore_ascii_case(key).then_some((value.trim(), comment.number))
        })
    }
}

/// Whether a line that starts with a number goes on in words alone, as `2024 road network` does.
pub(crate) fn is_title(fields: &Fields) -> bool {
    let is_word = |field: &str| field.starts_with(char::is_alphabetic) && !is_number(field);
    fields.count() > 2 && fields.iter().skip(1).all(is_word)
}

/// Whether no two cells are the same, as is so for the names or numbers of rows.
pub(crate) fn all_differ<'a>(mut cells: impl Iterator<Item = &'a str>) -> bool {
    let mut seen = FxHashSet::default();
    cells.all(|cell| seen.insert(cell))
}
