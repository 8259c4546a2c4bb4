//! Cutting one line into fields, as editors, scripts and spreadsheets write them.

use std::borrow::Cow;

/// Fields past this many are cut again each time that they are asked for.
const KEPT_FIELDS: usize = 16;

/// The line as text, with typographic blanks and minus signs made plain. What is not UTF-8 is
/// taken as Latin-1.
pub(crate) fn plain(line: &[u8]) -> Cow<'_, str> {
    let simplify = |character| match character {
        '\u{a0}' | '\u{2007}'..='\u{200b}' | '\u{202f}' | '\u{3000}' | '\u{feff}' | '\x1a' => ' ',
        '\u{2212}' => '-',
        '\u{201c}' | '\u{201d}' => '"',
        other => other,
    };
    match str::from_utf8(line) {
        Ok(text) if text.is_ascii() && !text.contains('\x1a') => text.into(),
        Ok(text) => text.chars().map(simplify).collect(),
        Err(_) => line.iter().map(|&byte| simplify(byte.into())).collect(),
    }
}

/// The first `length` characters of `text`, safe to print on a terminal.
pub(crate) fn printable(text: &str, length: usize) -> String {
    let harmless = |character: char| match character {
        '\t' => ' ',
        _ if character.is_control() => '\u{fffd}',
        _ => character,
    };
    let mut characters = text.trim().chars().map(harmless);
    let start: String = characters.by_ref().take(length).collect();
    start + if characters.next().is_some() { "..." } else { "" }
}

/// The start of `text` in backquotes.
pub(crate) fn quote(text: &str) -> String {
    format!("`{}`", printable(text, 48))
}

/// The fields of a line, without quotes, trailing separators or a trailing comment. A blank line
/// or a comment has none.
pub(crate) struct Fields<'a> {
    kept: [&'a str; KEPT_FIELDS],
    later: Cutter<'a>,
    count: usize,
    /// The character between the fields. `None` stands for blanks, and a colon for two.
    pub separator: Option<char>,
}

impl<'a> Fields<'a> {
    /// Cuts at the comma, semicolon, bar or `::` that follows the first field, or else at blanks.
    pub fn of(line: &'a str) -> Self {
        Self::at_first(line, &[',', ';', '|'])
    }

    /// For lines of values alone, where a comma can only be part of a number.
    pub fn of_values(line: &'a str) -> Self {
        Self::at_first(line, &[';', '|'])
    }

    /// Cuts at a known separator. In the first `literal` fields, only a `#` or `%` that starts the
    /// line starts a comment.
    pub fn between(line: &'a str, separator: Option<char>, literal: usize) -> Self {
        let rest = content(line).trim_start_matches(|c| is_blank(c, separator));
        let rest = if is_comment(rest.trim_start()) { "" } else { rest };
        Self::cut(Cutter { rest, separator, literal })
    }

    fn at_first(line: &'a str, separators: &[char]) -> Self {
        let rest = content(line).trim_start();
        let ends = |c: char| c.is_whitespace() || separators.contains(&c);
        let after_first =
            quoted(rest).map_or_else(|| rest.trim_start_matches(|c| !ends(c)), |(_, after)| after);
        let separator = match rest.trim_start_matches(char::is_alphanumeric).starts_with("::") {
            true => Some(':'),
            false => after_first.trim_start().chars().next().filter(|c| separators.contains(c)),
        };
        Self::cut(Cutter { rest, separator, literal: 0 })
    }

    fn cut(mut later: Cutter<'a>) -> Self {
        let mut kept = [""; KEPT_FIELDS];
        kept.iter_mut().zip(&mut later).for_each(|(slot, field)| *slot = field);
        let places = (1..).zip(kept.into_iter().chain(later.clone()));
        let count = places.filter(|(_, field)| !field.is_empty()).last().map_or(0, |(at, _)| at);
        Self { kept, count, separator: later.separator, later }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The field at `place`, counted from 0: empty if there is none.
    pub fn get(&self, place: usize) -> &'a str {
        let later = || self.later.clone().nth(place - KEPT_FIELDS);
        self.kept.get(place).copied().or_else(later).unwrap_or("")
    }

    pub fn iter(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        self.kept.into_iter().chain(self.later.clone()).take(self.count)
    }
}

/// The fields of what is left of a line.
#[derive(Clone)]
struct Cutter<'a> {
    rest: &'a str,
    separator: Option<char>,
    /// How many more fields cannot hold a comment.
    literal: usize,
}

impl<'a> Iterator for Cutter<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let Self { rest, separator, literal } = *self;
        if rest.is_empty() || (literal == 0 && is_comment(rest)) {
            return None;
        }
        let ends = |c: char| separator.map_or(c.is_whitespace(), |separator| c == separator);
        let is_whole = |(_, after): &(_, &str)| {
            after.is_empty() || after.starts_with([' ', '\t']) || after.starts_with(ends)
        };
        let end = || if separator == Some(':') { rest.find("::") } else { rest.find(ends) };
        let (mut field, mut after) = (quoted(rest).filter(is_whole))
            .unwrap_or_else(|| rest.split_at(end().unwrap_or(rest.len())));
        let may_have_comment =
            literal == 0 && field.contains('#') && !rest.starts_with(['"', '\'']);
        if may_have_comment && let Some(end) = field.find(" #").or_else(|| field.find("\t#")) {
            (field, after) = (&field[..end], "");
        }
        let blanks = |c| is_blank(c, separator);
        after = after.trim_start_matches(blanks);
        after = after.strip_prefix("::").or_else(|| after.strip_prefix(ends)).unwrap_or(after);
        (self.rest, self.literal) = (after.trim_start_matches(blanks), literal.saturating_sub(1));
        Some(field.trim())
    }
}

fn is_blank(character: char, separator: Option<char>) -> bool {
    character.is_whitespace() && Some(character) != separator
}

/// The line without trailing separators. A spreadsheet that kept it in one cell quotes it whole.
fn content(line: &str) -> &str {
    let line = line.trim_end_matches([' ', '\t', ',', ';', '|']).trim_end();
    match quoted(line.trim_start()) {
        Some((inside, "")) => inside.trim_end(),
        _ => line,
    }
}

/// What is inside the quotes that `text` starts with, and what follows them. A doubled quotation
/// mark stands for itself.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let mark = text.chars().next().filter(|mark| matches!(mark, '"' | '\''))?;
    let mut end = 1;
    loop {
        end += text[end..].find(mark)?;
        if !text[end + 1..].starts_with(mark) {
            return Some((&text[1..end], &text[end + 1..]));
        }
        end += 2;
    }
}

/// A spreadsheet's failed cell starts like a comment, but stands for lost data.
pub(crate) fn is_comment(text: &str) -> bool {
    let text = text.trim_start_matches('"');
    (text.starts_with(['#', '%']) || text.starts_with("//")) && !is_failed_cell(text)
}

/// Whether a text starts with what a spreadsheet writes for a formula that has failed.
pub(crate) fn is_failed_cell(text: &str) -> bool {
    const MARKS: [&str; 6] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NAME?"];
    MARKS.iter().any(|mark| text.starts_with(mark))
}

/// Whether a column has a name that pandas or R gives to its own row numbers.
pub(crate) fn is_unnamed(name: &str) -> bool {
    name.is_empty() || name.to_ascii_lowercase().starts_with("unnamed:") || name.starts_with("...")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_cut_at_what_follows_the_first_field() {
        let cases: [(&str, &[&str]); 13] = [
            ("  1\t 2  3.5 ", &["1", "2", "3.5"]),
            ("1 2 3,5;", &["1", "2", "3,5"]),
            ("1; 2 ;3,5;;", &["1", "2", "3,5"]),
            ("1,,3", &["1", "", "3"]),
            (",row,col", &["", "row", "col"]),
            (r#""1","2","3,5","""#, &["1", "2", "3,5"]),
            (r#""1 2 3","#, &["1", "2", "3"]),
            ("1 2 % why, not", &["1", "2"]),
            ("1,2 # why, not", &["1", "2"]),
            (r##""# a, b",,"##, &[]),
            ("1::2::at 10:30", &["1", "2", "at 10:30"]),
            (r#"1,"a ""b"", c",2"#, &["1", r#"a ""b"", c"#, "2"]),
            ("#N/A,2", &["#N/A", "2"]),
        ];
        for (line, expected) in cases {
            assert_eq!(Fields::of(line).iter().collect::<Vec<_>>(), expected, "{line}");
        }
    }
}
