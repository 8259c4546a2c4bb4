//! A text stream, taken by the line, by the word, or in chunks that are parsed in parallel.

use std::borrow::Cow;
use std::io::Read;

use memchr::{memchr, memchr_iter, memrchr};
use spblock_core::memory::{self, Bytes};
use spblock_core::{Error, ErrorKind, Result};

use crate::encoding;
use crate::fields::plain;
use crate::source::{Source, read_error};

/// A chunk and its entries stay in a core's own cache.
const CHUNK: usize = 512 << 10;
/// The most chunks in flight, which bounds the memory that text takes on a large machine.
const MOST_CHUNKS: usize = 128;
const LONGEST_LINE: usize = 8 << 20;

/// Text in which every line ends in `\n`, however it ended in the file.
pub(crate) struct Text<'a> {
    stream: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// How much of `buffer` has been taken.
    taken: usize,
    /// The number of the line at `taken`.
    line: u64,
    /// The last byte that the stream gave.
    last: u8,
    ended: bool,
}

impl<'a> Text<'a> {
    pub fn new(source: Source<'a>) -> Result<Self> {
        let stream = encoding::decode(source)?;
        let mut text =
            Self { stream, buffer: Vec::new(), taken: 0, line: 1, last: b'\n', ended: false };
        text.fill()?;
        Ok(text)
    }

    /// The number of the next line, counted from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The number of the last line that was taken whole.
    pub fn last_line(&self) -> u64 {
        self.line - 1
    }

    /// What has been read and not yet taken: at first, a chunk or the whole text.
    pub fn ahead(&self) -> &[u8] {
        &self.buffer[self.taken..]
    }

    /// Whether [`Self::ahead`] reaches to the end of the text.
    pub fn is_all_ahead(&self) -> bool {
        self.ended
    }

    /// Reads on until enough is ahead to judge the text by: half a chunk, and three lines.
    pub fn look_ahead(&mut self) -> Result<()> {
        let is_enough =
            |ahead: &[u8]| ahead.len() >= CHUNK / 2 && memchr_iter(b'\n', ahead).nth(2).is_some();
        while !self.ended && !is_enough(self.ahead()) && self.ahead().len() < LONGEST_LINE {
            self.fill()?;
        }
        Ok(())
    }

    /// Whether the file stopped in the middle of a line.
    pub fn ended_abruptly(&self) -> bool {
        self.ended && !self.last.is_ascii_whitespace()
    }

    /// The next line, without its end. It stays the next until [`Self::skip_line`].
    pub fn peek_line(&mut self) -> Result<Option<&[u8]>> {
        let end = self.find(|ahead| memchr(b'\n', ahead))?;
        Ok(end.map(|end| &self.ahead()[..end]))
    }

    pub fn skip_line(&mut self) -> Result<()> {
        if let Some(length) = self.peek_line()?.map(<[u8]>::len) {
            self.taken += length + 1;
            self.line += 1;
        }
        Ok(())
    }

    /// Makes the line of this number the next.
    pub fn skip_to(&mut self, line: u64) -> Result<()> {
        (self.line..line).try_for_each(|_| self.skip_line())
    }

    /// Visits each of the remaining lines in turn, with its number, which any error is given.
    pub fn for_each_line(&mut self, mut visit: impl FnMut(&str, u64) -> Result<()>) -> Result<()> {
        loop {
            let number = self.line;
            let Some(line) = self.peek_line()? else { return Ok(()) };
            visit(&plain(line), number).map_err(|error| error.at_line(number))?;
            self.skip_line()?;
        }
    }

    /// The next run of bytes between blanks, and its line. Lines of any length can be read so.
    pub fn word(&mut self) -> Result<Option<(&[u8], u64)>> {
        let start = |ahead: &[u8]| ahead.iter().position(|byte| !byte.is_ascii_whitespace());
        let Some(start) = self.find(start)? else { return Ok(None) };
        self.line += self.ahead()[..start].iter().filter(|&&byte| byte == b'\n').count() as u64;
        self.taken += start;
        let length = self.find(|ahead| ahead.iter().position(u8::is_ascii_whitespace))?;
        let word = self.taken..self.taken + length.unwrap_or(0);
        self.taken = word.end;
        Ok(Some((&self.buffer[word], self.line)))
    }

    /// Cuts the rest into chunks of whole lines, parses them on rayon while reading on, and hands
    /// the results to `collect` in order. `parse` also gets the number of the chunk's first line.
    pub fn parse_chunks<P: Send>(
        &mut self,
        parse: impl Fn(&[u8], u64) -> Result<P> + Sync,
        mut collect: impl FnMut(P) -> Result<()>,
    ) -> Result<()> {
        if self.ended {
            let part = parse(self.ahead(), self.line)?;
            self.line += memchr_iter(b'\n', self.ahead()).count() as u64;
            self.taken = self.buffer.len();
            return collect(part);
        }
        let chunks = (16 * rayon::current_num_threads()).min(MOST_CHUNKS);
        let mut slots: Vec<_> = (0..chunks).map(|_| (Vec::new(), None)).collect();
        while !(self.ended && self.ahead().is_empty()) {
            // A chunk of the shortest lines makes entries of many times its size.
            let chunks = chunks.min(1 + (memory::available() / (32 * CHUNK as u128)) as usize);
            let parse = &parse;
            let reading = rayon::in_place_scope(|scope| {
                for (buffer, result) in &mut slots[..chunks] {
                    let Some(end) = self.find(|ahead| memrchr(b'\n', ahead))? else { break };
                    let (lines, first_line) = (self.taken..self.taken + end + 1, self.line);
                    buffer.clear();
                    buffer.extend_from_slice(&self.buffer[lines.end..]);
                    std::mem::swap(buffer, &mut self.buffer);
                    let chunk = &buffer[lines];
                    self.taken = 0;
                    self.line += memchr_iter(b'\n', chunk).count() as u64;
                    scope.spawn(move |_| *result = Some(parse(chunk, first_line)));
                }
                Ok(())
            });
            for result in slots.iter_mut().filter_map(|(_, result)| result.take()) {
                collect(result?)?;
            }
            reading?;
        }
        Ok(())
    }

    /// Reads on until `search` finds something in what is ahead, or the text ends.
    fn find(&mut self, search: impl Fn(&[u8]) -> Option<usize>) -> Result<Option<usize>> {
        loop {
            let found = search(self.ahead());
            if found.is_some() || self.ended {
                return Ok(found);
            }
            if self.ahead().len() >= LONGEST_LINE {
                let (limit, available) = (Bytes(LONGEST_LINE as u128), Bytes(memory::available()));
                let cause = format!(
                    "the line does not end: it needs more than the {limit} of memory that one \
                     line may take ({available} is available in all)"
                );
                let remedy = "check that the file is a matrix, with one entry a line";
                return Err(Error::new(ErrorKind::Memory, cause, remedy).at_line(self.line));
            }
            self.fill()?;
        }
    }

    fn fill(&mut self) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.taken));
        let start = self.buffer.len();
        self.buffer.reserve_exact(CHUNK);
        let mut chunk = self.stream.by_ref().take(CHUNK as u64);
        self.ended = chunk.read_to_end(&mut self.buffer).map_err(read_error)? < CHUNK;
        let fresh = &mut self.buffer[start..];
        let before = self.last;
        self.last = fresh.last().copied().unwrap_or(before);
        unify_line_ends(fresh, before);
        if self.ended && self.buffer.last().is_some_and(|&byte| byte != b'\n') {
            self.buffer.push(b'\n');
        }
        Ok(())
    }
}

/// Rewrites CR as LF and CRLF as a blank and LF, so that nothing has to move.
fn unify_line_ends(text: &mut [u8], before: u8) {
    if before == b'\r' && text.first() == Some(&b'\n') {
        text[0] = b' ';
    }
    let mut from = 0;
    while let Some(found) = memchr(b'\r', &text[from..]) {
        from += found + 1;
        text[from - 1] = if text.get(from) == Some(&b'\n') { b' ' } else { b'\n' };
    }
}

/// The first line of `text`, and what follows its end.
pub(crate) fn split_line(text: &[u8]) -> (&[u8], &[u8]) {
    memchr(b'\n', text).map_or((text, &[]), |end| (&text[..end], &text[end + 1..]))
}

/// The whole lines of `text`, numbered from `first`.
pub(crate) fn lines(text: &[u8], first: u64) -> impl Iterator<Item = (u64, Cow<'_, str>)> {
    let mut start = 0;
    let line = move |end| plain(&text[std::mem::replace(&mut start, end + 1)..end]);
    (first..).zip(memchr_iter(b'\n', text).map(line))
}
