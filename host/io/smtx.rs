//! The `.smtx` files of the Deep Learning Matrix Collection: a line `rows, cols, nonzeros`, a line
//! of row offsets and a line of columns. They have no values.

use spblock_core::matrix::entries::{Batches, assemble, ensure_room};
use spblock_core::phrase;
use spblock_core::{Matrix, Result};

use crate::fields::{Fields, plain, quote};
use crate::notes::Notes;
use crate::numbers::count;
use crate::options::{ReadOptions, TOO_LARGE};
use crate::settings::READ_AS;
use crate::source::malformed;
use crate::text::{Text, split_line};

const MEND: &str = "fetch the file again, or correct its first line";

fn sizes(line: &[u8]) -> Option<[u128; 3]> {
    let line = plain(line);
    let fields = Fields::of(&line);
    let sizes: Vec<_> = fields.iter().map(count).collect::<Option<_>>()?;
    sizes.try_into().ok().filter(|_| fields.separator == Some(','))
}

/// The first line alone could start a CSV file, but then the second would have commas too.
pub(crate) fn is_next(text: &Text) -> bool {
    let (first, rest) = split_line(text.ahead().trim_ascii_start());
    let second = split_line(rest.trim_ascii_start()).0;
    sizes(first).is_some()
        && matches!(second, [b'0'] | [b'0', b' ' | b'\t', ..])
        && !second.contains(&b',')
}

pub(crate) fn read(text: &mut Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    options.require_base_zero(".smtx")?;
    notes.format = "DLMC .smtx".into();
    notes.assume("the format has no values, so each is 1");
    while text.peek_line()?.is_some_and(|line| line.trim_ascii().is_empty()) {
        text.skip_line()?;
    }
    let Some([rows, cols, nonzeros]) = text.peek_line()?.and_then(sizes) else {
        let cause = "the first line of a .smtx file must be `rows, cols, nonzeros`";
        return Err(
            malformed(cause, phrase!["correct it, or leave out ", READ_AS]).at_line(text.line())
        );
    };
    ensure_room(rows, cols, nonzeros, TOO_LARGE).map_err(|error| error.at_line(text.line()))?;
    text.skip_line()?;
    let (rows, cols, nonzeros) = (rows as usize, cols as usize, nonzeros as usize);

    let mut offsets = Vec::with_capacity(rows + 1);
    while offsets.len() <= rows {
        let (offset, line) = next(text, "row offsets", offsets.len(), rows + 1)?;
        let least = if offsets.len() == rows { nonzeros } else { *offsets.last().unwrap_or(&0) };
        if !(least..=nonzeros).contains(&offset) {
            let cause = format!(
                "offset {} of {} is {offset}, but they must rise from 0 to the {nonzeros} nonzeros",
                offsets.len() + 1,
                rows + 1
            );
            return Err(malformed(cause, MEND).at_line(line));
        }
        offsets.push(offset);
    }
    let mut batches = Batches::default();
    for (row, span) in offsets.windows(2).enumerate() {
        for place in span[0]..span[1] {
            let (column, line) = next(text, "column indices", place, nonzeros)?;
            if column >= cols {
                let cause = format!("the column index {column} (from 0) is outside {cols} columns");
                return Err(malformed(cause, MEND).at_line(line));
            }
            batches.push(row, column, 1.0);
        }
    }
    if let Some((_, line)) = text.word()? {
        let mut found = nonzeros + 1;
        while text.word()?.is_some() {
            found += 1;
        }
        return Err(miscounted("column indices", found, nonzeros).at_line(line));
    }
    assemble((rows, cols), batches.0)
}

/// The next number and its line, when `found` of the `expected` have been read.
fn next(text: &mut Text, what: &str, found: usize, expected: usize) -> Result<(usize, u64)> {
    let Some((word, line)) = text.word()? else {
        return Err(miscounted(what, found, expected).at_line(text.line()));
    };
    let word = plain(word);
    let number = word.parse().map_err(|_| {
        malformed(format!("{} among the {what} is not an index", quote(&word)), MEND).at_line(line)
    })?;
    Ok((number, line))
}

fn miscounted(what: &str, found: usize, expected: usize) -> spblock_core::Error {
    malformed(format!("the first line calls for {expected} {what}, and there are {found}"), MEND)
}
