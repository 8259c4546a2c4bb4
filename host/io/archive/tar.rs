//! tar archives, as SuiteSparse and KONECT offer them. They are read once from start to end, so a
//! pipe will do.

use std::cell::Cell;
use std::io::{self, Read};
use std::path::Path;

use spblock_core::{Error, Matrix, Result};

use super::members::Members;
use crate::fields::printable;
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::source::{malformed, read_error};

/// The most bytes of headers before one member. Its long name is held in memory whole.
const LONGEST_HEADERS: u64 = 1 << 20;

pub(crate) fn read(
    stream: impl Read,
    name: &Path,
    options: &ReadOptions,
) -> Result<(Matrix, Notes)> {
    let allowance = Cell::new(LONGEST_HEADERS);
    let mut archive = tar::Archive::new(Rationed { stream, allowance: &allowance });
    let (mut members, mut outcome) = (Members::default(), None);
    for entry in archive.entries().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        allowance.set(u64::MAX);
        let kind = entry.header().entry_type();
        // Its holes could stand for more zeros than can ever be read.
        if kind.is_gnu_sparse() {
            return Err(damaged(io::Error::other("it has a file with holes")));
        }
        let path = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        if kind.is_file()
            && let Some(leader) = members.meet(&path)?
        {
            // There is no going back, so each member that leads is read, in case it stays ahead.
            drop(outcome.take());
            let content = Whole { left: entry.size(), content: &mut entry };
            match leader.read(content, name, options) {
                Err(error) if !leader.may_be_outranked() => return Err(error),
                read => outcome = Some(read),
            }
        }
        io::copy(&mut entry, &mut io::sink()).map_err(damaged)?;
        allowance.set(LONGEST_HEADERS);
    }
    // Reading to the end makes a decompressor compare its checksum.
    io::copy(&mut archive.into_inner().stream, &mut io::sink()).map_err(read_error)?;
    members.choose("tar", "tar -xf")?;
    outcome.expect("the member that is chosen has led, and so has been read")
}

fn damaged(fault: io::Error) -> Error {
    fault.downcast::<Error>().unwrap_or_else(|fault| {
        let fault = printable(&fault.to_string(), 100);
        let cause = format!("the tar archive is cut off or damaged ({fault})");
        malformed(cause, "download it again, or unpack it with `tar -xf`")
    })
}

/// A stream that fails once it has given its `allowance`.
struct Rationed<'a, R> {
    stream: R,
    allowance: &'a Cell<u64>,
}

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        let left = self.allowance.get().checked_sub(count as u64);
        self.allowance.set(left.ok_or_else(|| io::Error::other("a header does not end"))?);
        Ok(count)
    }
}

/// A member that fails if it ends before its stated size.
struct Whole<R> {
    content: R,
    left: u64,
}

impl<R: Read> Read for Whole<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        if count == 0 && self.left > 0 && !buffer.is_empty() {
            return Err(io::Error::other(damaged(io::ErrorKind::UnexpectedEof.into())));
        }
        self.left -= count as u64;
        Ok(count)
    }
}
