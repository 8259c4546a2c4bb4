//! The text that names a generated matrix.

use std::fmt;
use std::ops::RangeBounds;
use std::str::FromStr;

use rayon::prelude::*;

use super::blocked::Blocked;
use super::random::permutation;
use super::rmat::Rmat;
use crate::matrix::entries::assemble;
use crate::{Error, ErrorKind, Matrix, Result};

const BLOCKED: &str = "blocked:n=8192,block=64,theta=0.1,rho=0.2";
const RMAT: &str = "rmat:scale=14,degree=16";
const DEFAULT_SEED: u64 = 1;

/// A generated matrix, parsed from text.
///
/// - `blocked:n=8192,block=64,theta=0.1,rho=0.2` is `n` × `n`, cut into blocks of side `block`.
///   The fraction `theta` of the blocks is nonzero, and in each of those the fraction `rho` of the
///   entries.
/// - `rmat:scale=14,degree=16` is an RMAT graph of 2<sup>`scale`</sup> rows, with `degree` nonzeros
///   in a row on average.
///
/// Both take a `seed` (1 by default) and `scramble` (true by default), which shuffles the rows as
/// [`scramble_rows`](super::scramble_rows) does with that seed. Values lie between -1 and 1.
///
/// ```
/// let spec: spblock::generate::Spec = "blocked:n=64,block=8,theta=0.25,rho=0.5".parse()?;
/// assert_eq!(spec.generate()?.nnz(), 16 * 32);
/// # Ok::<(), spblock::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    family: Family,
    seed: u64,
    scramble: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Family {
    Blocked(Blocked),
    Rmat(Rmat),
}

impl Spec {
    /// Whether `text` is meant as a spec, valid or not, and not as a path. A path that looks like
    /// one can be written with `./` in front.
    pub fn is_spec(text: &str) -> bool {
        text.trim().split_once(':').is_some_and(|(name, settings)| {
            let is_word = name.len() > 1 && name.bytes().all(|byte| byte.is_ascii_alphabetic());
            matches!(name, "blocked" | "rmat")
                || (is_word && settings.contains('=') && !settings.contains(['/', '\\']))
        })
    }

    /// Builds the matrix, which depends on nothing but the spec.
    pub fn generate(&self) -> Result<Matrix> {
        let (rows, mut batches) = match self.family {
            Family::Blocked(blocked) => (blocked.n as usize, blocked.entries(self.seed)?),
            Family::Rmat(rmat) => (rmat.rows() as usize, rmat.entries(self.seed)?),
        };
        if self.scramble {
            let places = permutation(rows, self.seed);
            batches.par_iter_mut().for_each(|batch| {
                batch.iter_mut().for_each(|entry| entry.row = places[entry.row as usize]);
            });
        }
        assemble((rows, rows), batches)
    }
}

impl FromStr for Spec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        const FRACTION: &str = "a number from 0 to 1";
        const POSITIVE: &str = "a whole number of at least 1";
        let (name, list) = text.split_once(':').unwrap_or((text, ""));
        let (settings, family);
        match &*name.trim().to_lowercase() {
            "blocked" => {
                settings = Settings::parse(list, &["n", "block", "theta", "rho"], BLOCKED)?;
                family = Family::Blocked(Blocked {
                    n: settings.required("n", 1.., POSITIVE)?,
                    block: settings.required("block", 1.., POSITIVE)?,
                    theta: settings.required("theta", 0.0..=1.0, FRACTION)?,
                    rho: settings.required("rho", 0.0..=1.0, FRACTION)?,
                });
            }
            "rmat" => {
                settings = Settings::parse(list, &["scale", "degree"], RMAT)?;
                let scale =
                    settings.required("scale", 0..64, "the base-2 logarithm of the rows")?;
                let range = format!("a whole number of at most the {} rows", 1_u64 << scale);
                let degree = settings.required("degree", ..=1 << scale, &range)?;
                family = Family::Rmat(Rmat { scale, degree });
            }
            _ => {
                let cause = format!("there is no generator `{name}`");
                let remedy = format!("write a spec such as `{BLOCKED}` or `{RMAT}`");
                return Err(Error::new(ErrorKind::InvalidOption, cause, remedy));
            }
        }
        let seed = settings.optional("seed", .., "a whole number")?.unwrap_or(DEFAULT_SEED);
        let scramble = settings.optional("scramble", .., "true or false")?.unwrap_or(true);
        Ok(Self { family, seed, scramble })
    }
}

/// The shortest text that parses to this spec.
impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.family {
            Family::Blocked(Blocked { n, block, theta, rho }) => {
                write!(f, "blocked:n={n},block={block},theta={theta},rho={rho}")?;
            }
            Family::Rmat(Rmat { scale, degree }) => {
                write!(f, "rmat:scale={scale},degree={degree}")?
            }
        }
        if self.seed != DEFAULT_SEED {
            write!(f, ",seed={}", self.seed)?;
        }
        if !self.scramble {
            write!(f, ",scramble=false")?;
        }
        Ok(())
    }
}

/// The `key=value` pairs of a spec, in lower case.
struct Settings {
    pairs: Vec<(String, String)>,
    example: &'static str,
}

impl Settings {
    fn parse(list: &str, keys: &[&str], example: &'static str) -> Result<Self> {
        let mut settings = Self { pairs: Vec::new(), example };
        for setting in list.to_lowercase().split(',').filter(|setting| !setting.trim().is_empty()) {
            let Some((key, value)) = setting.split_once('=') else {
                return Err(settings.invalid(format!("`{setting}` is not of the form key=value")));
            };
            let key = key.trim();
            if !keys.contains(&key) && !matches!(key, "seed" | "scramble") {
                return Err(settings.invalid(format!("this generator has no setting `{key}`")));
            }
            if settings.pairs.iter().any(|(earlier, _)| earlier == key) {
                return Err(settings.invalid(format!("`{key}` is set twice")));
            }
            settings.pairs.push((key.to_owned(), value.trim().to_owned()));
        }
        Ok(settings)
    }

    fn optional<T: FromStr + PartialOrd>(
        &self,
        key: &str,
        range: impl RangeBounds<T>,
        expected: &str,
    ) -> Result<Option<T>> {
        let Some((_, text)) = self.pairs.iter().find(|(name, _)| name == key) else {
            return Ok(None);
        };
        match text.parse() {
            Ok(value) if range.contains(&value) => Ok(Some(value)),
            _ => Err(self.invalid(format!("`{key}` must be {expected}, and is `{text}`"))),
        }
    }

    fn required<T: FromStr + PartialOrd>(
        &self,
        key: &str,
        range: impl RangeBounds<T>,
        expected: &str,
    ) -> Result<T> {
        let value = self.optional(key, range, expected)?;
        value.ok_or_else(|| self.invalid(format!("the spec lacks `{key}`, {expected}")))
    }

    fn invalid(&self, cause: String) -> Error {
        let remedy =
            format!("write it like `{}`, with optional `seed` and `scramble`", self.example);
        Error::new(ErrorKind::InvalidOption, cause, remedy)
    }
}
