//! The banner and the size line of a Matrix Market file.

use spblock_core::Result;

use crate::fields::{Fields, plain, quote};
use crate::numbers::{count, is_number};
use crate::source::malformed;
use crate::text::{Text, lines};

const BANNER: &str = "%%MatrixMarket matrix coordinate real general";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Layout {
    Coordinate,
    Array,
}

/// What is stored at each position. Integers are read as reals.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Field {
    Pattern,
    Real,
    Complex,
}

impl Field {
    /// How many numbers make a value.
    pub fn numbers(self) -> usize {
        match self {
            Self::Pattern => 0,
            Self::Real => 1,
            Self::Complex => 2,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

impl Symmetry {
    /// What the real and the imaginary part are multiplied by across the diagonal.
    pub fn mirror(self) -> Option<[f64; 2]> {
        match self {
            Self::General => None,
            Self::Symmetric => Some([1.0, 1.0]),
            Self::Skew => Some([-1.0, -1.0]),
            Self::Hermitian => Some([1.0, -1.0]),
        }
    }
}

pub(super) struct Header {
    /// The format and the banner's last three words.
    pub description: String,
    pub layout: Layout,
    pub field: Field,
    pub symmetry: Symmetry,
    /// A vector is one column, and its lines have no column index.
    pub vector: bool,
    pub rows: u128,
    pub cols: u128,
    /// How many lines of data must follow.
    pub entries: u128,
    pub banner_line: u64,
    pub size_line: u64,
    /// Whether the size line is commented out, as in some of Network Repository's files.
    pub commented_sizes: bool,
}

fn words(line: &str) -> Vec<String> {
    let words = line.split(|c: char| c.is_whitespace() || ",;|\"'".contains(c));
    words.filter(|word| !word.is_empty()).take(8).map(str::to_lowercase).collect()
}

/// Whether the line is a banner, or is what remains of one.
fn resembles_banner(line: &str) -> bool {
    let words = words(line);
    let describes_data = |pair: &[String]| {
        matches!(&*pair[0], "coordinate" | "array")
            && matches!(&*pair[1], "real" | "double" | "float" | "integer" | "pattern" | "complex")
    };
    words.concat().starts_with("%%matrixm")
        || words.first().is_some_and(|word| word == "%matrixmarket")
        || (words.len() <= 6 && words.windows(2).any(describes_data))
}

/// The line of the banner, if one comes before the first line of numbers.
pub(crate) fn find_banner(text: &Text) -> Option<u64> {
    let is_data = |fields: Fields| is_number(fields.get(0)) && is_number(fields.get(1));
    let lines = lines(text.ahead(), text.line());
    let mut preamble = lines.take_while(|(_, line)| !is_data(Fields::of(line)));
    preamble.find(|(_, line)| resembles_banner(line)).map(|(number, _)| number)
}

/// Whether there is a banner. If so, it is then the next line.
pub(crate) fn is_next(text: &mut Text) -> Result<bool> {
    find_banner(text).map_or(Ok(false), |line| text.skip_to(line).map(|()| true))
}

fn counts(line: &str) -> Option<Vec<u128>> {
    Fields::of(line).iter().take(4).map(count).collect()
}

/// Whether the next line is an entry of a matrix whose `sizes` were found in a comment, and not a
/// real size line. An entry with a whole value looks like one, and is known by the lines below it.
fn is_entry_next(text: &Text, sizes: &[u128]) -> bool {
    let data = lines(text.ahead(), 0).filter(|(_, line)| Fields::of(line).count() > 0);
    let mut data = data.map(|(_, line)| line);
    let Some(first) =
        data.next().as_deref().and_then(counts).filter(|first| first.len() == sizes.len())
    else {
        return true;
    };
    let dimensions = sizes.len() - 1;
    let within = |line: &str, sizes: &[u128]| {
        let indices = Fields::of(line).iter().map(count);
        indices.zip(&sizes[..dimensions]).all(|(index, &size)| index.is_none_or(|at| at <= size))
    };
    if first == sizes || first.iter().zip(&sizes[..dimensions]).any(|(at, size)| at > size) {
        return false;
    }
    let (mut below, mut outside) = (0, false);
    for line in data {
        (below, outside) = (below + 1, outside || !within(&line, &first));
    }
    outside || (text.is_all_ahead() && below != first[dimensions] && below + 1 == sizes[dimensions])
}

impl Header {
    /// Reads from the banner, which is the next line, to the size line.
    pub fn read(text: &mut Text) -> Result<Self> {
        let line = text.line();
        let banner = plain(text.peek_line()?.unwrap_or_default());
        let mut header = Self::from_banner(&banner, line).map_err(|error| error.at_line(line))?;
        let numbers =
            1 + usize::from(!header.vector) + usize::from(header.layout == Layout::Coordinate);
        let mut commented = None;
        let first = loop {
            text.skip_line()?;
            let number = text.line();
            let Some(line) = text.peek_line()?.map(plain) else { break None };
            if Fields::of(&line).count() > 0 {
                break Some((line.into_owned(), number));
            }
            let comment = line.trim_start_matches([' ', '\t', '%', '#']);
            if let Some(sizes) = counts(comment).filter(|sizes| sizes.len() == numbers) {
                commented = Some((comment.to_owned(), number, sizes));
            }
        };
        if commented.is_some() {
            text.look_ahead()?;
        }
        let line;
        (line, header.size_line) = match (commented, first) {
            (Some((line, number, sizes)), _) if is_entry_next(text, &sizes) => {
                header.commented_sizes = true;
                (line, number)
            }
            (_, Some(first)) => text.skip_line().map(|()| first)?,
            (_, None) => {
                let cause = "the file ends with no size line";
                return Err(malformed(cause, header.size_remedy()).at_line(text.last_line()));
            }
        };
        header.read_sizes(&line).map_err(|error| error.at_line(header.size_line))?;
        Ok(header)
    }

    fn from_banner(banner: &str, line: u64) -> Result<Self> {
        let words = words(banner);
        let word = |place: usize| words.get(place).map_or("", String::as_str);
        let damaged = |place: usize, expected: &str| {
            let found = if word(place).is_empty() { "nothing".into() } else { quote(word(place)) };
            let cause = format!("the Matrix Market banner has {found} in place of {expected}");
            Err(malformed(cause, format!("mend it after the model `{BANNER}`")))
        };
        if !matches!(word(0), "%%matrixmarket" | "%matrixmarket") {
            return damaged(0, "%%MatrixMarket");
        }
        let vector = match word(1) {
            "matrix" => false,
            "vector" => true,
            _ => return damaged(1, "matrix or vector"),
        };
        let layout = match word(2) {
            "coordinate" => Layout::Coordinate,
            "array" => Layout::Array,
            _ => return damaged(2, "coordinate or array"),
        };
        let field = match word(3) {
            "real" | "double" | "float" | "integer" | "unsigned-integer" => Field::Real,
            "complex" => Field::Complex,
            "pattern" if layout == Layout::Coordinate => Field::Pattern,
            _ => return damaged(3, "real, integer, complex or, for coordinates, pattern"),
        };
        let symmetry = match word(4) {
            "general" => Symmetry::General,
            _ if vector => return damaged(4, "general, which a vector must be"),
            "symmetric" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            "hermitian" => Symmetry::Hermitian,
            _ => return damaged(4, "general, symmetric, skew-symmetric or hermitian"),
        };
        if is_number(word(5)) {
            return damaged(5, "the end of the line");
        }
        Ok(Self {
            description: format!("Matrix Market ({})", words[2..5].join(" ")),
            layout,
            field,
            symmetry,
            vector,
            rows: 0,
            cols: 0,
            entries: 0,
            banner_line: line,
            size_line: line,
            commented_sizes: false,
        })
    }

    fn read_sizes(&mut self, line: &str) -> Result<()> {
        let sizes = counts(line);
        (self.rows, self.cols, self.entries) = match (self.layout, self.vector, sizes.as_deref()) {
            (Layout::Coordinate, false, Some(&[rows, cols, entries])) => (rows, cols, entries),
            (Layout::Coordinate, true, Some(&[rows, entries])) => (rows, 1, entries),
            (Layout::Array, true, Some(&[rows])) => (rows, 1, rows),
            (Layout::Array, false, Some(&[rows, cols])) => {
                let entries = match self.symmetry {
                    Symmetry::General => rows.saturating_mul(cols),
                    Symmetry::Skew => rows.saturating_mul(rows.saturating_sub(1)) / 2,
                    _ => rows.saturating_mul(rows + 1) / 2,
                };
                (rows, cols, entries)
            }
            _ => {
                let cause = format!("there is no size line: {} is not one", quote(line));
                return Err(malformed(cause, self.size_remedy()));
            }
        };
        if self.symmetry != Symmetry::General && self.rows != self.cols {
            let (rows, cols) = (self.rows, self.cols);
            let cause = format!("the size line says {rows} x {cols}, but symmetry needs a square");
            return Err(malformed(cause, "correct or add the size line, or write `general`"));
        }
        Ok(())
    }

    fn size_remedy(&self) -> String {
        let cols = if self.vector { "" } else { " COLUMNS" };
        let entries = if self.layout == Layout::Array { "" } else { " ENTRIES" };
        format!("put `ROWS{cols}{entries}` before the data, and start comments with %")
    }

    /// Fails unless the file had as many lines of data as it promised. `last_line` ends it.
    pub fn check_count(&self, found: u128, last_line: u64) -> Result<()> {
        if found == self.entries {
            return Ok(());
        }
        let cause = format!(
            "the size line promises {} entries, and there are {found} up to the end at line \
             {last_line}",
            self.entries
        );
        let remedy = match found < self.entries {
            true => "fetch the file again if it is cut off, or else correct the size line",
            false => "correct the size line or add it if it is missing, or remove the surplus",
        };
        Err(malformed(cause, remedy).at_line(self.size_line))
    }
}
