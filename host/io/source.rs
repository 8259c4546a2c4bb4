//! Opening an input: decompression, and telling its kind from its first bytes.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use spblock_core::phrase::Phrase;
use spblock_core::{Error, ErrorKind, Result};

/// How much of a stream is looked at to tell its kind.
const HEAD: u64 = 4096;
/// A browser may compress a compressed file again, but nothing honest goes deeper than this.
const MOST_LAYERS: usize = 3;

/// Formats that users may bring and that we do not read: signature, name and remedy.
const FOREIGN: &[(&[u8], &str, &str)] = &[
    (
        b"\xfd7zXZ\0",
        "compressed with xz",
        "unpack it, or pipe it in: `xz -dc FILE | spblock info -`",
    ),
    (
        b"\x28\xb5\x2f\xfd",
        "compressed with zstd",
        "unpack it, or pipe it in: `zstd -dc FILE | spblock info -`",
    ),
    (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "unpack it and name the matrix inside"),
    (b"MATLAB 5.0 MAT", "a MATLAB file", "save or download the matrix as Matrix Market"),
    (b"MATLAB 7.3 MAT", "a MATLAB file", "save or download the matrix as Matrix Market"),
    (b"\x89HDF\r\n", "an HDF5 file", "save the matrix with scipy.sparse.save_npz"),
    (b"\0\x12\x7b\x50", "a PETSc binary matrix", "view it as ascii_matrixmarket"),
    (b"Octave-1-", "an Octave binary file", "save the matrix with `save -text`"),
    (b"PAR1", "a Parquet file", "save the table as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
    (b"<!DOCTYPE", "a web page", "download the raw file"),
    (b"<!doctype", "a web page", "download the raw file"),
    (b"<html", "a web page", "download the raw file"),
];

/// What a stream holds once it is decompressed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Content {
    Text,
    Npy,
    Zip,
    Tar,
}

/// A decompressed stream, still at its start.
pub(crate) struct Source<'a> {
    pub content: Content,
    /// A copy of the first bytes of `stream`.
    pub head: Vec<u8>,
    /// The compressions that were undone, outermost first.
    pub layers: Vec<&'static str>,
    pub stream: Box<dyn Read + 'a>,
}

impl<'a> Source<'a> {
    pub fn new(mut stream: Box<dyn Read + 'a>) -> Result<Self> {
        let mut layers = Vec::new();
        loop {
            let mut head = Vec::new();
            stream.by_ref().take(HEAD).read_to_end(&mut head).map_err(read_error)?;
            stream = Box::new(Cursor::new(head.clone()).chain(stream));
            let (name, decoder): (_, Box<dyn Read + 'a>) = match head[..] {
                [0x1f, 0x8b, ..] => ("gzip", Box::new(flate2::read::MultiGzDecoder::new(stream))),
                [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                    ("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(stream)))
                }
                _ => return Ok(Self { content: content_of(&head)?, head, layers, stream }),
            };
            if layers.len() == MOST_LAYERS {
                return Err(malformed("the file is compressed many times over", "decompress it"));
            }
            layers.push(name);
            stream = Box::new(Decompressed { name, decoder, bytes: 0, lines: 0 });
        }
    }
}

fn content_of(head: &[u8]) -> Result<Content> {
    match head {
        [] => return Err(malformed("the file is empty", "check the step that made it")),
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => return Ok(Content::Npy),
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => return Ok(Content::Zip),
        _ if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head.contains(&0) => {
            return Ok(Content::Tar);
        }
        _ => {}
    }
    for &(signature, name, remedy) in FOREIGN {
        if head.starts_with(signature) {
            let cause = format!("the file is {name}, which spblock does not read");
            return Err(Error::new(ErrorKind::Unsupported, cause, remedy));
        }
    }
    Ok(Content::Text)
}

/// Calls `read` on the file, or on standard input for `-`, and names it in any error.
pub(crate) fn with_path<T>(
    path: &Path,
    read: impl FnOnce(Source, &Path) -> Result<T>,
) -> Result<T> {
    if path == Path::new("-") {
        return with_stream(Box::new(io::stdin().lock()), Path::new("standard input"), read);
    }
    let file = File::open(path).map_err(|fault| read_error(fault).in_file(path))?;
    with_stream(Box::new(file), path, read)
}

pub(crate) fn with_stream<'a, T>(
    stream: Box<dyn Read + 'a>,
    name: &Path,
    read: impl FnOnce(Source<'a>, &Path) -> Result<T>,
) -> Result<T> {
    Source::new(stream).and_then(|source| read(source, name)).map_err(|error| error.in_file(name))
}

pub(crate) fn malformed(cause: impl Into<Phrase>, remedy: impl Into<Phrase>) -> Error {
    Error::new(ErrorKind::Malformed, cause, remedy)
}

/// Unwraps the error of one of our own streams, or explains the system's.
pub(crate) fn read_error(fault: io::Error) -> Error {
    fault.downcast::<Error>().unwrap_or_else(|fault| {
        let remedy = match fault.kind() {
            io::ErrorKind::NotFound => "check the path",
            io::ErrorKind::IsADirectory => "name a file inside the folder",
            io::ErrorKind::PermissionDenied => "check its permissions",
            _ => "check the path, and the disk or pipe behind it",
        };
        Error::new(ErrorKind::Io, format!("cannot be read: {fault}"), remedy)
    })
}

/// A decoder whose failures say what broke, and how far it had come.
struct Decompressed<'a> {
    name: &'static str,
    decoder: Box<dyn Read + 'a>,
    bytes: u64,
    lines: u64,
}

impl Read for Decompressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
        let count = self.decoder.read(buffer).map_err(|fault| {
            let state = match fault.kind() {
                UnexpectedEof => "cut off".to_owned(),
                InvalidData | InvalidInput => format!("damaged ({fault})"),
                _ => return fault,
            };
            let cause = format!("the {} stream is {state} after {} bytes", self.name, self.bytes);
            let error = malformed(cause, "download or compress the file again");
            io::Error::other(error.at_line(self.lines + 1))
        })?;
        self.bytes += count as u64;
        self.lines += memchr::memchr_iter(b'\n', &buffer[..count]).count() as u64;
        Ok(count)
    }
}
