//! LIBSVM and SVMlight files: each line is a row, as `label column:value ...`. The labels are no
//! part of the matrix, and the number of columns is not given.

use spblock_core::phrase;
use spblock_core::{Matrix, Result};

use crate::fields::quote;
use crate::graph::{Row, Rows};
use crate::notes::Notes;
use crate::numbers::{id, is_number};
use crate::options::ReadOptions;
use crate::sample::Sample;
use crate::settings::{BASE, BASE_0, SHAPE};
use crate::source::malformed;
use crate::text::Text;

/// The words of a line after its label and query id. `None` for a blank line or a comment.
fn features(line: &str) -> Option<impl Iterator<Item = &str>> {
    let mut words = line.split('#').next()?.split_ascii_whitespace().peekable();
    words.peek()?;
    // Several labels have commas between them, and a row may have none.
    words.next_if(|word| word.split(',').all(is_number));
    words.next_if(|word| word.starts_with("qid:"));
    Some(words)
}

pub(crate) fn is_shown_by(sample: &Sample) -> bool {
    let is_feature = |word: &str| {
        word.split_once(':').is_some_and(|(column, value)| id(column).is_ok() && is_number(value))
    };
    let mut words = sample.lines.iter().filter_map(|line| features(&line.text)).flatten();
    words.next().is_some_and(is_feature)
}

pub(crate) fn read(
    text: &mut Text,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<Matrix> {
    notes.format = "LIBSVM".into();
    notes.assume("the matrix holds the features, and not the labels");
    let rows = Rows::read(text, options.pattern, add_row)?;
    notes.spellings(rows.seen, options)?;

    // scikit-learn counts from 0 unless it is told otherwise, and may say so.
    let says = |words| sample.comments.iter().any(|comment| comment.text.contains(words));
    let base = match (options.base, rows.zero) {
        (Some(1), Some(line)) => {
            let cause = phrase!["a column is 0, but ", BASE, " says that they start at 1"];
            return Err(
                malformed(cause, phrase!["pass ", BASE_0, ", or leave it out"]).at_line(line)
            );
        }
        (Some(base), _) => base as u32,
        (None, None) if !says("indices are zero-based") => {
            notes.assume("columns start at 1, as none is 0 (--base sets this)");
            1
        }
        (None, _) => {
            notes.find("columns start at 0");
            0
        }
    };
    let (used, line) = rows.largest.map_or((0, 1), |(id, line)| ((id + 1 - base) as usize, line));
    let cols = options.shape.map_or(used, |(_, cols)| cols);
    if cols < used {
        let cause = phrase![
            format!("this line needs {used} columns, and "),
            SHAPE,
            format!(" gives {cols}")
        ];
        return Err(malformed(cause, phrase!["correct ", SHAPE, " or ", BASE]).at_line(line));
    } else if options.shape.is_none() {
        notes
            .assume(format!("there are {cols} columns, up to the last in use (--shape sets this)"));
    }
    let count = rows.count.into();
    rows.into_matrix(count, cols as u128, base)
}

fn add_row(line: &str, row: &mut Row) -> Result<bool> {
    let Some(words) = features(line) else { return Ok(false) };
    for word in words {
        let Some((column, value)) = word.split_once(':') else {
            let cause = format!("{} is not LIBSVM's `column:value`", quote(word));
            return Err(malformed(cause, "correct it, or fetch the file again if it is cut off"));
        };
        row.push(id(column)?, Some(value))?;
    }
    Ok(true)
}
