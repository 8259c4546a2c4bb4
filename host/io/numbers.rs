//! Indices and values: a quick way through plain lines, and a patient one for every other spelling.

use spblock_core::matrix::MAX_DIMENSION;
use spblock_core::phrase;
use spblock_core::{Error, ErrorKind, Result};

use crate::fields::quote;
use crate::read_as::ReadAs;
use crate::settings::PATTERN;
use crate::source::malformed;

/// A whole number, also as `+7`, `7.0` or `7e0`, which is how tables of floats hold indices.
pub(crate) fn whole(field: &str) -> Option<i128> {
    field.parse().ok().or_else(|| {
        // With three digits behind it, the mark may as well separate thousands.
        let field = field.strip_suffix(",0").or(field.strip_suffix(",00")).unwrap_or(field);
        float(field)
            .filter(|value| value.fract() == 0.0 && value.abs() < 1e38)
            .map(|value| value as i128)
    })
}

/// A count: a [`whole`] number that is not negative.
pub(crate) fn count(field: &str) -> Option<u128> {
    whole(field)?.try_into().ok()
}

/// A row, a column or a node, as the file numbers it.
pub(crate) fn id(field: &str) -> Result<u32> {
    let (fault, remedy) = match field.parse::<u32>().ok().map(i128::from).or_else(|| whole(field)) {
        Some(id) if (0..=MAX_DIMENSION as i128).contains(&id) => return Ok(id as u32),
        Some(1..) => {
            let cause = format!("the id {} is past the limit of {MAX_DIMENSION}", quote(field));
            return Err(Error::new(ErrorKind::Range, cause, "number the nodes without gaps"));
        }
        None if field.is_empty() => {
            return Err(malformed("an id is missing", "give both ends of every edge"));
        }
        Some(_) => (
            "is negative",
            phrase!["number the nodes from 0 or 1; a dense table needs ", ReadAs::Dense],
        ),
        None if is_number(field) => (
            "is not a whole number",
            phrase!["write `row col [weight]`; a dense table needs ", ReadAs::Dense],
        ),
        None => (
            "is a name or other text in place of a numeric id",
            "number the nodes from 0 or 1, and start comments with #".into(),
        ),
    };
    Err(malformed(format!("{} {fault}", quote(field)), remedy))
}

/// A number in any spelling, for judging what a file is. A comma is taken for a decimal mark.
pub(crate) fn number(field: &str) -> Option<f64> {
    if field.contains(',') { float(&field.replace(',', ".")) } else { float(field) }
}

pub(crate) fn is_number(field: &str) -> bool {
    number(field).is_some()
}

/// Whether a value could be a time from 1990 to 2100, in seconds or a thousandth part of them.
pub(crate) fn is_unix_time(value: f64) -> bool {
    [1.0, 1e3, 1e6, 1e9].iter().any(|unit| (6.3e8..4.1e9).contains(&(value / unit)))
}

fn counts_from<'a>(first: usize, cells: impl Iterator<Item = &'a str>) -> bool {
    (first..).zip(cells).all(|(expected, cell)| cell.parse() == Ok(expected))
}

/// Whether the cells of a column are 0, 1, 2, ... or 1, 2, 3, ..., written as integers.
pub(crate) fn counts_lines<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    counts_from(0, cells.clone()) || counts_from(1, cells)
}

/// Whether the cells of a line are 0, 1, 2, ..., as pandas calls columns that have no names.
pub(crate) fn is_default_header<'a>(cells: impl Iterator<Item = &'a str>) -> bool {
    counts_from(0, cells)
}

/// Also takes Fortran's `1.5D+03`, and its `1.5-103` for exponents of three digits.
fn float(field: &str) -> Option<f64> {
    fast_float2::parse(field).ok().or_else(|| {
        let (mantissa, exponent) = field.split_once(['d', 'D']).or_else(|| {
            let parts = field.split_at_checked(field.len().checked_sub(4)?)?;
            (parts.0.contains('.') && parts.1.starts_with(['+', '-'])).then_some(parts)
        })?;
        fast_float2::parse(format!("{mantissa}e{exponent}")).ok()
    })
}

/// The first line on which each spelling that can change a file's meaning was met.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spellings {
    point: Option<u64>,
    /// A comma that can only be a decimal mark.
    comma: Option<u64>,
    /// A comma as in `1,500`.
    doubtful_comma: Option<u64>,
    pub not_finite: Option<u64>,
}

impl Spellings {
    /// Reads a value. Among semicolons, a comma is a decimal mark by convention.
    pub fn value(&mut self, field: &str, separator: Option<char>, line: u64) -> Result<f64> {
        let value = match field.split_once(',') {
            None => float(field),
            Some((before, after)) => {
                let digits = before.trim_start_matches(['+', '-']);
                let doubtful = separator != Some(';')
                    && (1..=3).contains(&digits.len())
                    && !digits.starts_with('0')
                    && after.len() == 3
                    && after.bytes().all(|byte| byte.is_ascii_digit());
                let seen = if doubtful { &mut self.doubtful_comma } else { &mut self.comma };
                let value = float(&format!("{before}.{after}"));
                *seen = seen.or(value.and(Some(line)));
                value
            }
        };
        let Some(value) = value else {
            let cause = match field {
                "" => "the value is missing".to_owned(),
                _ => format!("the value {} is not a number", quote(field)),
            };
            let remedy = phrase![
                "write it like 1234.5 or 1.2e3, with no unit or thousands separator, or pass ",
                PATTERN,
                " to ignore the values of a sparse matrix"
            ];
            return Err(malformed(cause, remedy).at_line(line));
        };
        let mut mantissa = field.bytes().take_while(|byte| !byte.is_ascii_alphabetic());
        if (value == 0.0 || value.is_infinite()) && mantissa.any(|b| matches!(b, b'1'..=b'9')) {
            let size = if value == 0.0 { "small" } else { "large" };
            let cause = format!("the value {} is too {size} for f64", quote(field));
            return Err(Error::new(ErrorKind::Range, cause, "scale the matrix").at_line(line));
        }
        if !value.is_finite() {
            self.not_finite.get_or_insert(line);
        }
        if field.contains('.') {
            self.point.get_or_insert(line);
        }
        Ok(value)
    }

    /// Reads a value that stands between blanks. Under `pattern`, what is no number counts 1.
    pub fn weight(&mut self, field: &str, pattern: bool, line: u64) -> Result<f64> {
        let value = self.value(field, None, line);
        if pattern { Ok(value.unwrap_or(1.0)) } else { value }
    }

    /// Adds what a later part of the file showed.
    pub fn merge(&mut self, later: Self) {
        self.point = self.point.or(later.point);
        self.comma = self.comma.or(later.comma);
        self.doubtful_comma = self.doubtful_comma.or(later.doubtful_comma);
        self.not_finite = self.not_finite.or(later.not_finite);
    }

    /// Whether commas were decimal marks. Fails if the file as a whole leaves that in doubt.
    pub fn decimal_commas(&self) -> Result<bool> {
        let remedy = "write every value with a decimal point and no thousands separator";
        match (self.point, self.comma, self.doubtful_comma) {
            (Some(point), Some(line), _) | (Some(point), _, Some(line)) => {
                let cause = format!(
                    "this value has a comma and the one on line {point} has a point, so either \
                     may separate thousands"
                );
                Err(malformed(cause, remedy).at_line(line))
            }
            (_, None, Some(line)) => {
                let cause = "the comma in this value may be a decimal mark or separate thousands";
                Err(malformed(cause, remedy).at_line(line))
            }
            (_, comma, _) => Ok(comma.is_some()),
        }
    }
}

/// A cursor over text that accepts only the commonest spellings. On `None`, the caller reads the
/// line again the patient way, so this never has to explain a fault.
pub(crate) struct Quick<'a>(pub &'a [u8]);

impl Quick<'_> {
    #[inline]
    pub fn blanks(&mut self) {
        while let [b' ' | b'\t', rest @ ..] = self.0 {
            self.0 = rest;
        }
    }

    /// Passes `separator` and the blanks after it. A space stands for a tab too, and a colon for
    /// two. After a tab, another would mean an empty field.
    #[inline]
    pub fn separator(&mut self, separator: u8) -> Option<()> {
        let (&byte, rest) = self.0.split_first()?;
        self.0 = match separator {
            b':' => rest.strip_prefix(b":")?,
            b'\t' if rest.starts_with(b"\t") => return None,
            _ => rest,
        };
        self.blanks();
        (byte == separator || (byte, separator) == (b'\t', b' ')).then_some(())
    }

    #[inline]
    pub fn line_end(&mut self) -> Option<()> {
        self.blanks();
        self.0 = self.0.strip_prefix(b"\n")?;
        Some(())
    }

    /// Up to nine digits, of which the first eight are converted at once, without a branch.
    #[inline]
    pub fn index(&mut self) -> Option<u32> {
        const BYTES: u64 = u64::MAX / 255;
        let digits = u64::from_le_bytes(*self.0.first_chunk()?) ^ (BYTES * u64::from(b'0'));
        let others = (digits.wrapping_add(BYTES * 0x76) | digits) & (BYTES * 0x80);
        let length = others.trailing_zeros() / 8;
        let digits = digits.checked_shl(64 - 8 * length)?;
        let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
        let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
        let index = (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as u32;
        self.0 = &self.0[length as usize..];
        match self.0 {
            [ninth @ b'0'..=b'9', rest @ ..] => {
                self.0 = rest;
                Some(10 * index + u32::from(ninth - b'0'))
            }
            _ => Some(index),
        }
    }

    /// A finite value that has not been rounded to zero.
    #[inline]
    pub fn value(&mut self, seen: &mut Spellings, line: u64) -> Option<f64> {
        let (value, length) = fast_float2::parse_partial::<f64, _>(self.0).ok()?;
        let (field, rest) = self.0.split_at(length);
        if !value.is_normal() && !field.iter().all(|byte| b"0.+-eE".contains(byte)) {
            return None;
        }
        if seen.point.is_none() && field.contains(&b'.') {
            seen.point = Some(line);
        }
        self.0 = rest;
        Some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_index_agrees_with_the_standard_parser() {
        for length in 1..=9 {
            for digits in ["123456789", "999999999", "000000010", "908070605"] {
                for next in (0..=255).filter(|byte: &u8| !byte.is_ascii_digit()) {
                    let text = [&digits.as_bytes()[..length], &[next], b"12345678"].concat();
                    let mut quick = Quick(&text);
                    assert_eq!(quick.index(), digits[..length].parse().ok());
                    assert_eq!(quick.0.len(), 9);
                }
            }
        }
        assert_eq!(Quick(b"-1 2 3 4 5").index(), None);
    }
}
