//! What a reader has to say beside the matrix.

use spblock_core::phrase;
use spblock_core::phrase::Phrase;
use spblock_core::{Error, Matrix, Result};

use crate::numbers::Spellings;
use crate::options::ReadOptions;
use crate::settings::PATTERN;
use crate::source::malformed;

/// The fields become those of [`Loaded`](crate::Loaded).
#[derive(Default)]
pub(crate) struct Notes {
    pub format: String,
    pub found: Vec<String>,
    pub assumptions: Vec<String>,
    pub warnings: Vec<Error>,
}

impl Notes {
    /// Notes something that the file says about itself.
    pub fn find(&mut self, fact: impl Into<String>) {
        self.found.push(fact.into());
    }

    /// Notes how something that the file leaves open is taken.
    pub fn assume(&mut self, assumption: impl Into<String>) {
        self.assumptions.push(assumption.into());
    }

    pub fn warn(&mut self, line: u64, cause: impl Into<Phrase>, remedy: impl Into<Phrase>) {
        self.warnings.push(malformed(cause, remedy).at_line(line));
    }

    /// Judges how the values of a whole file were spelled. Under `pattern` that changes nothing.
    pub fn spellings(&mut self, seen: Spellings, options: &ReadOptions) -> Result<()> {
        if options.pattern {
            return Ok(());
        }
        if seen.decimal_commas()? {
            self.assume("commas in values are decimal marks");
        }
        self.warnings.extend(seen.not_finite.map(|line| not_finite().at_line(line)));
        Ok(())
    }

    /// Warns of infinities and NaNs in a file that has no lines.
    pub fn binary_values(&mut self, matrix: &Matrix, options: &ReadOptions) {
        if !options.pattern && !matrix.data().iter().all(|value| value.is_finite()) {
            self.warnings.push(not_finite());
        }
    }
}

fn not_finite() -> Error {
    let cause = "a value is infinite or NaN, and so will its row of a product be";
    malformed(cause, phrase!["remove such entries, or pass ", PATTERN, " to ignore the values"])
}
