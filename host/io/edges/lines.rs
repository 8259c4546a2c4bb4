//! The edges of one chunk, with indices as the file has them.

use spblock_core::Result;
use spblock_core::matrix::entries::Entry;
use spblock_core::phrase;
use spblock_core::phrase::Phrase;

use super::attributes;
use super::layout::Layout;
use crate::fields::{Fields, plain, quote};
use crate::graph::Edges;
use crate::numbers::{Quick, Spellings, id, is_number};
use crate::read_as::ReadAs;
use crate::source::malformed;
use crate::text::split_line;

/// What must be known of all the weights to settle any doubts about them.
pub(super) struct Weights {
    /// The least and the greatest.
    pub range: (f64, f64),
    /// The first line whose weight may go on in the next field, as in `1,2,3,5` or `1 2 3 500`.
    pub split: Option<u64>,
    /// The first line that ends with its weight.
    pub last: Option<u64>,
}

impl Weights {
    pub fn merge(&mut self, later: &Self) {
        self.range = (self.range.0.min(later.range.0), self.range.1.max(later.range.1));
        self.split = self.split.or(later.split);
        self.last = self.last.or(later.last);
    }

    /// Notes a weight and what stands after it: the next field, or more of the line.
    #[inline]
    fn add(&mut self, weight: f64, separator: Option<char>, next: &[u8], line: u64) {
        self.range = (self.range.0.min(weight), self.range.1.max(weight));
        let splits_numbers = matches!(separator, None | Some(','));
        match next.first() {
            None => self.last = self.last.or(Some(line)),
            Some(b'0'..=b'9') if self.split.is_none() && splits_numbers => {
                self.split = (weight.fract() == 0.0).then_some(line);
            }
            _ => {}
        }
    }
}

pub(super) struct Parser<'a> {
    pub layout: &'a Layout,
    pub pattern: bool,
    /// Whether nothing vouches for the first line being an edge.
    pub may_be_sizes: bool,
    pub may_be_adjacency_list: bool,
}

impl Parser<'_> {
    pub fn parse(&self, mut chunk: &[u8], mut line: u64) -> Result<(Edges, Weights)> {
        let mut entries = Vec::with_capacity(memchr::memchr_iter(b'\n', chunk).count());
        let mut edges = Edges::default();
        let mut weights =
            Weights { range: (f64::INFINITY, f64::NEG_INFINITY), split: None, last: None };
        let usual = self.layout.is_usual();
        while !chunk.is_empty() {
            let mut quick = Quick(chunk);
            if usual && let Some(edge) = self.quick(&mut quick, &mut edges.seen, &mut weights, line)
            {
                chunk = quick.0;
                edges.extent.add(edge, line);
                entries.push(edge);
            } else {
                let raw;
                (raw, chunk) = split_line(chunk);
                let read = self.patient(&plain(raw), &mut edges.seen, &mut weights, line);
                match read.map_err(|error| error.at_line(line))? {
                    Some((edge, true)) => edges.push(edge, true, line)?,
                    Some((edge, false)) => {
                        edges.extent.add(edge, line);
                        entries.push(edge);
                    }
                    None => {}
                }
            }
            line += 1;
        }
        entries.shrink_to_fit();
        edges.directed.0.push(entries);
        Ok((edges, weights))
    }

    #[inline]
    fn quick(
        &self,
        text: &mut Quick,
        seen: &mut Spellings,
        weights: &mut Weights,
        line: u64,
    ) -> Option<Entry> {
        let separator = self.layout.separator.unwrap_or(' ') as u8;
        text.blanks();
        let row = text.index()?;
        text.separator(separator)?;
        let mut edge = Entry { row, column: text.index()?, value: 1.0 };
        if self.layout.weight.is_none() {
            return text.line_end().map(|()| edge);
        }
        text.separator(separator)?;
        edge.value = text.value(seen, line)?;
        let mut next = &[][..];
        if self.layout.fields > 3 {
            text.separator(separator)?;
            (next, text.0) = split_line(text.0);
        } else {
            text.line_end()?;
        }
        weights.add(edge.value, self.layout.separator, next, line);
        Some(edge)
    }

    /// The edge on a line, if there is one, and whether the line calls it undirected.
    #[cold]
    fn patient(
        &self,
        text: &str,
        seen: &mut Spellings,
        weights: &mut Weights,
        line: u64,
    ) -> Result<Option<(Entry, bool)>> {
        let layout = self.layout;
        let fields = self.fields(text)?;
        match fields.count() {
            0 => return Ok(None),
            1 if is_number(fields.get(0)) => {
                let cause = format!("{} is one number, and an edge needs two ids", quote(text));
                let remedy = "write `row col [weight]`, or fetch the file again if it is cut off";
                return Err(malformed(cause, self.or_adjacency(remedy.into())));
            }
            _ => {}
        }
        let [row, column] = layout.indices.map(|place| id(fields.get(place)));
        let mut edge = Entry { row: row?, column: column?, value: 1.0 };
        if layout.attributes {
            let dictionary = text.split_once('{').map_or("", |(_, dictionary)| dictionary);
            if let Some(weight) = attributes::weight(dictionary)? {
                edge.value = seen.weight(weight, self.pattern, line)?;
            }
            return Ok(Some((edge, false)));
        }
        self.check_weighted(text, &fields, line)?;
        if let Some(place) = layout.weight {
            let value = seen.value(fields.get(place), fields.separator, line);
            edge.value = if self.pattern { value.unwrap_or(1.0) } else { value? };
            weights.add(edge.value, fields.separator, fields.get(place + 1).as_bytes(), line);
        }
        let direction = layout.direction.map_or("", |place| fields.get(place));
        let is = |word| direction.eq_ignore_ascii_case(word);
        let undirected = is("undirected") || is("mutual");
        if layout.has_undirected && !(undirected || is("directed") || is("")) {
            let cause = format!("the edge's type is {}", quote(direction));
            return Err(malformed(cause, "write Directed or Undirected"));
        }
        Ok(Some((edge, undirected)))
    }

    /// Cuts a line. Where a header places the columns, cells may be empty or hold text.
    fn fields<'a>(&self, text: &'a str) -> Result<Fields<'a>> {
        let layout = self.layout;
        let Some(separator) =
            layout.separator.filter(|&mark| layout.has_header && text.contains(mark))
        else {
            return Ok(Fields::of(text));
        };
        let fields = Fields::between(text, Some(separator), layout.fields - 1);
        let read = [layout.weight, layout.direction].into_iter().flatten().chain(layout.indices);
        let last = read.max().unwrap_or(0);
        let is_text = |cell: &str| !cell.is_empty() && !is_number(cell);
        if fields.count() > layout.fields && fields.iter().take(last).any(is_text) {
            let (shown, found, named) = (quote(text), fields.count(), layout.fields);
            let cause = format!("{shown} has {found} fields, and the header names {named}");
            return Err(malformed(cause, "put quotes around any text that holds the separator"));
        }
        Ok(fields)
    }

    /// A weight on some lines only is a sign of a line that is cut off, or of another format.
    fn check_weighted(&self, text: &str, fields: &Fields, line: u64) -> Result<()> {
        let layout = self.layout;
        let weighted = match layout.weight {
            Some(place) => !fields.get(place).is_empty(),
            None => fields.count() > layout.fields,
        };
        // Even under `pattern`, a first line that is longer than the rest may be their sizes.
        let doubtful = !self.pattern || (!weighted && self.may_be_sizes);
        if weighted == layout.weight.is_some() || !doubtful || line == layout.first_line {
            return Ok(());
        }
        let (here, there) = if weighted { ("a", "none") } else { ("no", "one") };
        let first = layout.first_line;
        let cause = format!("{} has {here} weight, and line {first} has {there}", quote(text));
        let remedy = phrase![
            format!(
                "give every edge a weight or none; if line {first} holds sizes, put a Matrix \
                 Market banner above it or pass "
            ),
            ReadAs::Counted
        ];
        Err(malformed(cause, self.or_adjacency(remedy)))
    }

    /// That reading takes any whole numbers, so it is advised only where it may be right.
    fn or_adjacency(&self, remedy: Phrase) -> Phrase {
        match self.may_be_adjacency_list {
            true => phrase![remedy, "; for an adjacency list, pass ", ReadAs::Adjacency],
            false => remedy,
        }
    }
}
