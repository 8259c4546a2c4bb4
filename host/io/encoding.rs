//! Text of any common encoding, as a stream in which ASCII is ASCII.
//!
//! UTF-8 and the one-byte code pages pass through: they differ only in comments and titles.

use std::io::{self, Read};

use spblock_core::Result;

use crate::source::{Source, malformed, read_error};

/// The code unit of UTF-16 or UTF-32.
#[derive(Clone, Copy)]
struct Unit {
    bytes: usize,
    big_endian: bool,
}

const UNITS: [Unit; 4] = [
    Unit { bytes: 4, big_endian: false },
    Unit { bytes: 4, big_endian: true },
    Unit { bytes: 2, big_endian: false },
    Unit { bytes: 2, big_endian: true },
];

impl Unit {
    fn codes(self, text: &[u8]) -> impl Iterator<Item = u32> {
        let push = |code: u32, byte: &u8| code << 8 | u32::from(*byte);
        text.chunks_exact(self.bytes).map(move |unit| match self.big_endian {
            true => unit.iter().fold(0, push),
            false => unit.iter().rev().fold(0, push),
        })
    }

    /// Whether `head` starts with this unit's byte-order mark, or is mostly ASCII in it.
    fn fits(self, head: &[u8]) -> bool {
        let ascii = self.codes(head).filter(|code| (9..127).contains(code)).count();
        self.codes(head).next() == Some(0xfeff)
            || (2 * ascii > head.len() / self.bytes && self.codes(head).all(|code| code != 0))
    }
}

/// The text of `source`, without its byte-order mark.
pub(crate) fn decode<'a>(source: Source<'a>) -> Result<Box<dyn Read + 'a>> {
    let Source { head, mut stream, .. } = source;
    if let Some(unit) = UNITS.into_iter().find(|unit| unit.fits(&head)) {
        return Ok(Box::new(Wide { unit, stream, decoded: io::Cursor::default() }));
    }
    if head.contains(&0) {
        let remedy = "give Matrix Market, an edge list, .npz or .npy";
        return Err(malformed("the file is binary, and of no format that spblock knows", remedy));
    }
    if head.starts_with("\u{feff}".as_bytes()) {
        stream.read_exact(&mut [0; 3]).map_err(read_error)?;
    }
    Ok(stream)
}

/// Turns UTF-16 or UTF-32 into UTF-8. Surrogates, which no number holds, become U+FFFD.
struct Wide<'a> {
    unit: Unit,
    stream: Box<dyn Read + 'a>,
    decoded: io::Cursor<String>,
}

impl Read for Wide<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.position() == self.decoded.get_ref().len() as u64 {
            let mut raw = Vec::new();
            if self.stream.by_ref().take(1 << 16).read_to_end(&mut raw)? == 0 {
                break;
            }
            if !raw.len().is_multiple_of(self.unit.bytes) {
                let cause = format!("the UTF-{} text ends inside a character", 8 * self.unit.bytes);
                return Err(io::Error::other(malformed(cause, "save the file again, as UTF-8")));
            }
            let codes = self.unit.codes(&raw).filter(|&code| code != 0xfeff);
            let text = codes.map(|code| char::from_u32(code).unwrap_or('\u{fffd}'));
            self.decoded = io::Cursor::new(text.collect());
        }
        self.decoded.read(buffer)
    }
}
