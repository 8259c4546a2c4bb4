//! The tuning file: a line with its version, a header, and a tab-separated line for each entry.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use spblock_core::blocking::Blocking;
use spblock_core::matrix::Sparsity;
use spblock_core::{Error, ErrorKind, Format, PlanOptions, Precision, Result};

const SIGNATURE: &str = "spblock tuning, version ";
const VERSION: &str = "1";
const HEADER: &str = "device\tstorage\tprecision\tn\tpattern\tformat\ttile\tblocking\tmatrix";
/// `tune` plans in full, so a plan that follows it must search as far.
const MANY_PRODUCTS: u64 = 1_000_000_000;

/// The product that an entry is for.
#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    device: String,
    storage: Precision,
    precision: Precision,
    n: usize,
    /// A's sizes, and a hash of where its nonzeros are.
    pattern: String,
}

impl Key {
    /// For `a` times a B of `n` columns that is held in `storage`, on the GPU called `device`.
    pub fn new(
        device: &str,
        storage: Precision,
        precision: Precision,
        n: usize,
        a: &Sparsity,
    ) -> Self {
        let pattern = format!("{}x{}:{}:{:016x}", a.rows(), a.cols(), a.nnz(), a.fingerprint());
        Self { device: cell(device), storage, precision, n, pattern }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { device, storage, precision, n, .. } = self;
        write!(f, "this matrix on {device} at N = {n}, in {precision} with B and C in {storage}")
    }
}

/// The plan that won.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// What it won at.
    pub key: Key,
    /// Its format.
    pub format: Format,
    /// Its tile shape; none for the CSR kernel.
    pub tile: Option<String>,
    /// Its blocking, as the command's flags.
    pub blocking: String,
    /// The matrix's name, for people.
    pub matrix: String,
}

impl Entry {
    pub(super) fn set(&self, mut options: PlanOptions) -> PlanOptions {
        options.tile = self.tile.clone();
        let blocking = with_flags(options.blocking.clone(), &self.blocking);
        let blocking = blocking.expect("it was checked on reading");
        options.format(self.format).blocking(blocking).products(MANY_PRODUCTS)
    }

    fn parse(line: &str) -> Result<Self, String> {
        let cells: Vec<_> = line.split('\t').collect();
        let [device, storage, precision, n, pattern, format, tile, blocking, matrix] = cells[..]
        else {
            return Err(format!("the line has {} cells between tabs, not 9", cells.len()));
        };
        with_flags(Blocking::default(), blocking)?
            .validate(0)
            .map_err(|_| format!("`{blocking}` is no blocking"))?;
        Ok(Self {
            key: Key {
                device: device.into(),
                storage: value("storage", storage)?,
                precision: value("precision", precision)?,
                n: value("N", n)?,
                pattern: pattern.into(),
            },
            format: value("format", format)?,
            tile: (!tile.is_empty()).then(|| tile.into()),
            blocking: blocking.into(),
            matrix: matrix.into(),
        })
    }
}

/// The entries of a file, with at most one for each key. It is shown as the file's text.
#[derive(Debug, Default)]
pub struct Tuning(Vec<Entry>);

impl Tuning {
    /// An empty file has no entries.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|fault| {
            let remedy = "check the name; `spblock tune MATRIX --save FILE` makes a tuning file";
            Error::new(ErrorKind::Io, format!("cannot be read: {fault}"), remedy)
        });
        let parse = |bytes: Vec<u8>| Self::parse(&String::from_utf8_lossy(&bytes));
        bytes.and_then(parse).map_err(|error| error.in_file(path))
    }

    fn parse(text: &str) -> Result<Self> {
        let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
        match lines.next().map(|(_, first)| first.trim_end().strip_prefix(SIGNATURE)) {
            None | Some(Some(VERSION)) => {}
            Some(Some(other)) => {
                let cause = format!("the file has version {other}, and this is for {VERSION}");
                let remedy = "use the release of spblock that wrote it, or tune into a new file";
                return Err(Error::new(ErrorKind::Unsupported, cause, remedy).at_line(1));
            }
            Some(None) => {
                let (cause, remedy) =
                    ("this is no tuning file", "name one that `tune --save` wrote");
                return Err(Error::new(ErrorKind::Malformed, cause, remedy).at_line(1));
            }
        }
        let mut tuning = Self::default();
        for (number, line) in lines.filter(|&(_, line)| line != HEADER) {
            tuning.insert(Entry::parse(line).map_err(|cause| {
                Error::new(ErrorKind::Malformed, cause, "mend or delete that line").at_line(number)
            })?);
        }
        Ok(tuning)
    }

    pub(super) fn find(&self, key: &Key) -> Option<&Entry> {
        self.0.iter().find(|entry| entry.key == *key)
    }

    /// Adds `entry`, in place of any with its key.
    pub fn insert(&mut self, entry: Entry) {
        match self.0.iter_mut().find(|old| old.key == entry.key) {
            Some(old) => *old = entry,
            None => self.0.push(entry),
        }
    }
}

impl fmt::Display for Tuning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{SIGNATURE}{VERSION}\n{HEADER}")?;
        self.0.iter().try_for_each(|Entry { key, format, tile, blocking, matrix }| {
            let Key { device, storage, precision, n, pattern } = key;
            let (tile, matrix) = (tile.as_deref().unwrap_or_default(), cell(matrix));
            write!(f, "{device}\t{storage}\t{precision}\t{n}\t{pattern}\t")?;
            writeln!(f, "{format}\t{tile}\t{blocking}\t{matrix}")
        })
    }
}

fn with_flags(mut blocking: Blocking, flags: &str) -> Result<Blocking, String> {
    let mut words = flags.split_whitespace();
    while let Some(flag) = words.next() {
        let text = words.next().unwrap_or_default();
        blocking = match flag {
            "--algorithm" => blocking.algorithm(value("algorithm", text)?),
            "--tau" => blocking.tau(value("tau", text)?),
            "--width" => blocking.width(value("width", text)?),
            "--height" => blocking.height(value("height", text)?),
            "--merge" => blocking.merge(value("merge condition", text)?),
            "--similarity" => blocking.similarity(value("similarity", text)?),
            _ => return Err(format!("`{flag}` is no flag of a blocking")),
        };
    }
    Ok(blocking)
}

fn value<T: FromStr>(what: &str, text: &str) -> Result<T, String> {
    text.parse().map_err(|_| format!("`{text}` is no {what}"))
}

fn cell(text: &str) -> String {
    text.replace(char::is_control, " ")
}
