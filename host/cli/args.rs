//! Arguments that several commands take.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use spblock::blocking::{Algorithm, Blocking, Merge, Similarity};
use spblock::generate::Spec;
use spblock::io::{ReadAs, ReadOptions};
use spblock::{Error, ErrorKind, Matrix, Result};
use spblock_core::names::{self, Named};
use spblock_io::Output;

use crate::console::{self, count};
use crate::progress::Progress;
use crate::remote::Remote;

/// One matrix, and how to read it.
#[derive(clap::Args)]
pub struct Input {
    /// A file, `-` for standard input, a URL, `suitesparse:GROUP/NAME`, or a spec such as
    /// `rmat:scale=14,degree=16` or `blocked:n=8192,block=64,theta=0.1,rho=0.2`
    pub matrix: PathBuf,

    #[command(flatten)]
    reading: Reading,
}

impl Input {
    pub fn load(&self) -> Result<Operand> {
        if spblock_io::list_file(&self.matrix).is_some() {
            let cause = format!("{} is a list, and this command takes one", self.matrix.display());
            return Err(usage(cause + " matrix", "name one, or use `spblock bench`"));
        }
        self.reading.load_listed(&self.matrix, None)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    /// Set every nonzero value to 1
    #[arg(long)]
    pattern: bool,

    /// Add the mirror of each entry whose mirror is absent
    #[arg(long)]
    symmetrize: bool,

    /// Take the transpose of the matrix, after the other flags have applied
    #[arg(long)]
    transpose: bool,

    /// Force one reading of a file that has several [default: told from the content]
    #[arg(long, value_name = "FORMAT", value_parser = named::<ReadAs>(), ignore_case = true)]
    read_as: Option<ReadAs>,

    /// The first index of an edge list [default: 0 if any index is 0, else 1]
    #[arg(long, value_name = "0|1", value_parser = clap::value_parser!(u8).range(0..=1))]
    base: Option<u8>,

    /// The rows and columns of an edge list [default: the least square that holds it]
    #[arg(long, value_name = "MxK", value_parser = shape)]
    shape: Option<(usize, usize)>,
}

impl Reading {
    pub fn options(&self) -> ReadOptions {
        ReadOptions::default()
            .pattern(self.pattern)
            .symmetrize(self.symmetrize)
            .transpose(self.transpose)
            .maybe(self.read_as, ReadOptions::read_as)
            .maybe(self.base.map(usize::from), ReadOptions::base)
            .maybe(self.shape, |options, (rows, cols)| options.shape(rows, cols))
    }

    /// Reads, downloads or generates `source`. Flags from its list take the place of these.
    pub fn load_listed(&self, source: &Path, listed: Option<&ReadOptions>) -> Result<Operand> {
        let describes_file = self.base.is_some() || self.shape.is_some() || self.read_as.is_some();
        if describes_file && listed.is_none() && spec_in(source).is_some() {
            let cause = "--base, --shape and --read-as describe files";
            return Err(usage(cause, "leave them out for a spec"));
        }
        Operand::load(source, listed.unwrap_or(&self.options()))
    }
}

fn spec_in(source: &Path) -> Option<&str> {
    source.to_str().filter(|text| Spec::is_spec(text) && !source.exists())
}

/// A sparse matrix and where it came from.
pub struct Operand {
    pub name: String,
    pub matrix: Matrix,
    pub format: String,
    pub found: Vec<String>,
    pub assumptions: Vec<String>,
}

impl Operand {
    /// Reads, downloads or generates `source`, and prints the reader's warnings.
    pub fn load(source: &Path, options: &ReadOptions) -> Result<Self> {
        if let Some(spec) = spec_in(source) {
            let mut operand = Self::generate(&spec.parse()?)?;
            operand.matrix = spblock_io::adjust(options, operand.matrix)?;
            return Ok(operand);
        }
        let read = |path: &Path| Self::read(path, Self::name_of(source), options);
        match Remote::of(source)? {
            Some(remote) => remote.read(read),
            None => read(source),
        }
    }

    fn read(path: &Path, name: String, options: &ReadOptions) -> Result<Self> {
        let loaded = Progress::during(&format!("reading {name}"), || options.read(path))?;
        loaded.warnings.iter().for_each(|warning| console::say("warning", warning));
        Ok(Self {
            name,
            matrix: loaded.matrix,
            format: loaded.format,
            found: loaded.found,
            assumptions: loaded.assumptions,
        })
    }

    pub fn name_of(path: &Path) -> String {
        path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
    }

    pub fn generate(spec: &Spec) -> Result<Self> {
        let matrix = Progress::during("generating", || spec.generate())?;
        Ok(Self {
            name: spec.to_string(),
            matrix,
            format: "generated".into(),
            found: Vec::new(),
            assumptions: Vec::new(),
        })
    }

    /// The first lines of every report.
    pub fn report(&self) -> console::Report {
        let (rows, cols, nnz) = (self.matrix.rows(), self.matrix.cols(), self.matrix.nnz());
        let mut report = console::Report::default();
        report.line("matrix", &self.name);
        report.line("size", format!("{} x {}, {} nonzeros", count(rows), count(cols), count(nnz)));
        report.keys(serde_json::json!({ "rows": rows, "cols": cols, "nnz": nnz }));
        report
    }
}

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Blocking")]
pub struct BlockingArgs {
    /// How rows are grouped [default: 1sa; windows for the format tiles]
    #[arg(long, value_parser = named::<Algorithm>())]
    pub algorithm: Option<Algorithm>,

    /// The similarity, from 0 to 1, at which a row joins a group [default: 0.5]
    #[arg(long, value_name = "T", value_parser = tau, allow_negative_numbers = true)]
    pub tau: Option<f64>,

    /// The columns in a block [default: 64]
    #[arg(long, value_name = "W", value_parser = positive, allow_negative_numbers = true)]
    pub width: Option<usize>,

    /// The most rows in a group of `windows` or `none` [default: 8]
    #[arg(long, value_name = "H", value_parser = positive, allow_negative_numbers = true)]
    pub height: Option<usize>,

    /// Whether 1-SA bounds the growth of a group's pattern [default: bounded]
    #[arg(long, value_parser = named::<Merge>())]
    pub merge: Option<Merge>,

    /// How 1-SA compares patterns [default: jaccard]
    #[arg(long, value_parser = named::<Similarity>())]
    pub similarity: Option<Similarity>,
}

impl BlockingArgs {
    pub fn blocking(&self) -> Blocking {
        Blocking::default()
            .maybe(self.algorithm, Blocking::algorithm)
            .maybe(self.tau, Blocking::tau)
            .maybe(self.width, Blocking::width)
            .maybe(self.height, Blocking::height)
            .maybe(self.merge, Blocking::merge)
            .maybe(self.similarity, Blocking::similarity)
    }

    /// The flags that were given, as they would be typed.
    #[cfg(feature = "cuda")]
    pub fn flags(&self) -> String {
        let flags = [
            self.algorithm.map(|value| format!("--algorithm {value}")),
            self.tau.map(|value| format!("--tau {value}")),
            self.width.map(|value| format!("--width {value}")),
            self.height.map(|value| format!("--height {value}")),
            self.merge.map(|value| format!("--merge {value}")),
            self.similarity.map(|value| format!("--similarity {value}")),
        ];
        flags.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    /// Warns of the given flags that `algorithm` does not read.
    pub fn warn_unused_by(&self, algorithm: Algorithm) {
        let unused: &[_] = match algorithm {
            Algorithm::OneSa => &["height"],
            Algorithm::Sa => &["height", "merge", "similarity"],
            _ => &["tau", "merge", "similarity"],
        };
        self.warn_unused(unused, &format!("the algorithm {algorithm}"));
    }

    /// Warns of those of `flags` that are given, since they mean nothing with `other`.
    pub fn warn_unused(&self, flags: &[&str], other: &str) {
        let given = [
            ("algorithm", self.algorithm.is_some()),
            ("tau", self.tau.is_some()),
            ("width", self.width.is_some()),
            ("height", self.height.is_some()),
            ("merge", self.merge.is_some()),
            ("similarity", self.similarity.is_some()),
        ];
        for (flag, _) in given.iter().filter(|(flag, given)| *given && flags.contains(flag)) {
            console::say("warning", format!("--{flag} has no effect with {other}"));
        }
    }
}

/// Feeds an optional argument to a builder.
pub trait Maybe: Sized {
    fn maybe<V>(self, value: Option<V>, set: impl FnOnce(Self, V) -> Self) -> Self {
        match value {
            Some(value) => set(self, value),
            None => self,
        }
    }
}

impl<Builder> Maybe for Builder {}

/// An error that ends the command with the status of bad usage.
pub fn usage(cause: impl Into<String>, remedy: impl Into<String>) -> spblock::Error {
    Error::new(ErrorKind::InvalidOption, cause, remedy)
}

/// Refuses to write over a file that the same run reads or writes.
pub fn protect_inputs(outputs: &[Option<&Path>], inputs: &[Option<&Path>]) -> Result<()> {
    let named: Vec<_> = outputs.iter().flatten().collect();
    if let Some(twice) = (1..named.len()).find(|&at| named[..at].contains(&named[at])) {
        return Err(usage(
            format!("two outputs are called {}", named[twice].display()),
            "give each its own name",
        ));
    }
    let resolve = |path: &Path| path.canonicalize().ok().filter(|path| path.is_file());
    let inputs: Vec<_> = inputs.iter().flatten().filter_map(|path| resolve(path)).collect();
    match outputs
        .iter()
        .flatten()
        .find(|path| resolve(path).is_some_and(|path| inputs.contains(&path)))
    {
        Some(path) => Err(usage(
            format!("{} is both an input and an output", path.display()),
            "give the output another name",
        )),
        None => Ok(()),
    }
}

/// Warns if an output's name promises another format than the one that it is given.
pub fn warn_if_misnamed(path: &Path, output: Output) {
    if let Some(warning) = spblock_io::misleading_name(path, output) {
        console::say("warning", warning);
    }
}

/// Parses one of the library's enums, and lists its names in the help and the completions.
pub fn named<T: Named + Send + Sync>() -> impl TypedValueParser<Value = T> {
    let value = |&(variant, name): &(T, &'static str)| {
        let aliases = T::ALIASES.iter().filter(|&&(other, _)| other == variant);
        PossibleValue::new(name).aliases(aliases.map(|&(_, alias)| alias))
    };
    PossibleValuesParser::new(T::NAMES.iter().map(value))
        .try_map(|name| names::parse("value", &name))
}

pub fn positive(text: &str) -> Result<usize, &'static str> {
    text.parse().ok().filter(|&value| value > 0).ok_or("give a whole number, 1 or more")
}

pub fn tau(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|tau| (0.0..=1.0).contains(tau)).ok_or("give a number from 0 to 1")
}

fn shape(text: &str) -> Result<(usize, usize), &'static str> {
    let parse = |(rows, cols): (&str, &str)| Some((rows.parse().ok()?, cols.parse().ok()?));
    text.split_once(['x', 'X', '×']).and_then(parse).ok_or("give rows and columns, as in 300x200")
}
