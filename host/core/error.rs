//! The one error type: what went wrong, where, and what to do about it.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::backend::range::Flaw;
use crate::phrase;
use crate::phrase::Phrase;

/// The result of a call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The class of an [`Error`], for programs that react to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be opened, read or written.
    Io,
    /// The content of a file is not what its format allows.
    Malformed,
    /// An option is out of its range, or contradicts another.
    InvalidOption,
    /// The operands do not fit each other.
    Shape,
    /// A value, size or result does not fit the type that must hold it.
    Range,
    /// The work needs more host or device memory than is available.
    Memory,
    /// This build or this machine cannot do what was asked.
    Unsupported,
    /// The GPU or its driver failed.
    Device,
}

/// A failure, with its cause, a remedy, and the file and line where there is one.
#[derive(thiserror::Error)]
#[error(transparent)]
#[non_exhaustive]
pub struct Error(Box<Details>);

#[derive(Debug, thiserror::Error)]
struct Details {
    kind: ErrorKind,
    file: Option<PathBuf>,
    line: Option<u64>,
    cause: Phrase,
    remedy: Phrase,
    flaw: Option<Flaw>,
    lacks_gpu: bool,
    /// Whether the CPU is a further remedy.
    or_cpu: bool,
}

impl Error {
    /// Both texts start in lower case and have no full stop.
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, cause: impl Into<Phrase>, remedy: impl Into<Phrase>) -> Self {
        let (cause, remedy) = (cause.into(), remedy.into());
        let (flaw, lacks_gpu, or_cpu) = (None, false, false);
        Self(Box::new(Details {
            kind,
            file: None,
            line: None,
            cause,
            remedy,
            flaw,
            lacks_gpu,
            or_cpu,
        }))
    }

    /// Names the file, unless one is named already.
    #[doc(hidden)]
    pub fn in_file(mut self, file: impl AsRef<Path>) -> Self {
        self.0.file.get_or_insert_with(|| file.as_ref().to_owned());
        self
    }

    /// Names the line, counted from 1.
    #[doc(hidden)]
    pub fn at_line(mut self, line: u64) -> Self {
        self.0.line = Some(line);
        self
    }

    /// The same failure, where more is known about what to do.
    #[doc(hidden)]
    pub fn with_remedy(mut self, remedy: String) -> Self {
        (self.0.remedy, self.0.or_cpu) = (remedy.into(), false);
        self
    }

    /// The same failure, found in a result that is complete.
    pub(crate) fn with_result(mut self, flaw: Flaw) -> Self {
        self.0.flaw = Some(flaw);
        self
    }

    /// Whether the message offers the CPU as a further remedy.
    #[doc(hidden)]
    pub fn or_cpu(mut self, offered: bool) -> Self {
        self.0.or_cpu = offered;
        self
    }

    /// The same failure, as the reason why there is no GPU.
    #[doc(hidden)]
    pub fn for_want_of_gpu(mut self) -> Self {
        self.0.lacks_gpu = true;
        self.or_cpu(true)
    }

    /// Whether a GPU was asked for, and this build or this machine has none that it can use.
    pub fn lacks_gpu(&self) -> bool {
        self.0.lacks_gpu
    }

    /// Whether a product has written all of C, and then found that it overflowed or that a row
    /// underflowed. A caller of `multiply_into` who can use the infinities and zeros may go on with
    /// that C.
    pub fn has_result(&self) -> bool {
        self.0.flaw.is_some()
    }

    /// Which of the two it is, if it [has a result](Self::has_result).
    #[doc(hidden)]
    pub fn flaw(&self) -> Option<Flaw> {
        self.0.flaw
    }

    /// What `Display` shows, with the options that it names as data.
    #[doc(hidden)]
    pub fn message(&self) -> Phrase {
        self.0.message()
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The two texts apart.
    #[doc(hidden)]
    pub fn cause_and_remedy(&self) -> (String, String) {
        (self.0.cause.to_string(), self.0.remedy.to_string())
    }

    /// The file at fault, if any.
    pub fn file(&self) -> Option<&Path> {
        self.0.file.as_deref()
    }

    /// The line at fault, counted from 1, if any.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }
}

impl Details {
    fn message(&self) -> Phrase {
        let place = match (&self.file, self.line) {
            (Some(file), Some(line)) => format!("{}, line {line}: ", file.display()),
            (Some(file), None) => format!("{}: ", file.display()),
            (None, Some(line)) => format!("line {line}: "),
            (None, None) => String::new(),
        };
        let further = if self.or_cpu { ", or use the device cpu" } else { "" };
        phrase![place, self.cause.clone(), "; ", self.remedy.clone(), further]
    }
}

impl fmt::Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message().fmt(f)
    }
}

/// Readable, because `unwrap` and `fn main() -> Result` show this form.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}
