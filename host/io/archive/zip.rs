//! zip archives: Network Repository's downloads, and the container of `.npz`.

use std::io::{self, Cursor, Read};
use std::path::Path;

use spblock_core::{Error, ErrorKind, Matrix, Result, memory};
use zip::ZipArchive;
use zip::result::ZipError;

use super::members::Members;
use crate::fields::{printable, quote};
use crate::notes::Notes;
use crate::npy::SAVE_AGAIN;
use crate::options::{ReadOptions, TOO_LARGE};
use crate::source::{malformed, read_error};

/// Held in memory as it is stored, because its directory is at its end and a pipe cannot seek.
/// Members are decompressed as they are read.
pub(crate) struct Zip {
    archive: ZipArchive<Cursor<Vec<u8>>>,
    pub names: Vec<String>,
}

impl Zip {
    pub fn load(mut stream: impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        loop {
            let step = (bytes.len() / 4).max(1 << 16);
            memory::ensure((bytes.len() + step) as u128, "holding the zip archive", TOO_LARGE)?;
            bytes.reserve_exact(step);
            let mut piece = stream.by_ref().take(step as u64);
            if piece.read_to_end(&mut bytes).map_err(read_error)? < step {
                break;
            }
        }
        let archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        let names: Vec<_> = archive.file_names().flatten().map(String::from).collect();
        let kind = match names
            .iter()
            .find(|name| *name == "xl/workbook.xml" || name.ends_with("/data.pkl"))
        {
            None => return Ok(Self { archive, names }),
            Some(name) if name.ends_with(".pkl") => ("a PyTorch file", "save it with numpy.save"),
            Some(_) => ("an Excel workbook", "save the sheet as CSV"),
        };
        let cause = format!("the file is {}, which spblock does not read", kind.0);
        Err(Error::new(ErrorKind::Unsupported, cause, kind.1))
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive.index_for_name(name).is_some()
    }

    pub fn member(&mut self, name: &str) -> Result<impl Read + use<'_>> {
        match self.archive.by_name(name) {
            Ok(member) => Ok(Member(member)),
            Err(
                fault @ (ZipError::UnsupportedArchive(_)
                | ZipError::CompressionMethodNotSupported(_)),
            ) => {
                let cause =
                    format!("{} in the zip archive cannot be opened ({fault})", quote(name));
                Err(Error::new(
                    ErrorKind::Unsupported,
                    cause,
                    "unzip it and name the matrix inside",
                ))
            }
            Err(fault) => Err(damaged(format!("{}: {fault}", quote(name)))),
        }
    }

    /// The error for an archive that does not hold what is `expected`.
    pub fn is_not(&self, expected: &str, remedy: &str) -> Error {
        let names: Vec<_> = self.names.iter().take(6).map(|name| quote(name)).collect();
        let cause = format!("the file is a zip archive of [{}], not {expected}", names.join(", "));
        Error::new(ErrorKind::Unsupported, cause, remedy)
    }

    /// Reads the member that is the matrix. The archive is called `name`.
    pub fn read_matrix(mut self, name: &Path, options: &ReadOptions) -> Result<(Matrix, Notes)> {
        let (mut members, mut chosen) = (Members::default(), String::new());
        for member in &self.names {
            if members.meet(member)?.is_some() {
                chosen.clone_from(member);
            }
        }
        members.choose("zip", "unzip")?.read(self.member(&chosen)?, name, options)
    }
}

/// A member of an archive in memory, whose failures can only come from its content.
struct Member<R>(R);

impl<R: Read> Read for Member<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|fault| io::Error::other(damaged(fault)))
    }
}

fn damaged(fault: impl std::fmt::Display) -> Error {
    let fault = printable(&fault.to_string(), 200);
    malformed(format!("the zip archive is cut off or damaged ({fault})"), SAVE_AGAIN)
}
