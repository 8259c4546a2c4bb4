//! METIS and Chaco graphs: a line `vertices edges [flags [weights]]`, then a line for each vertex
//! with its neighbours, counted from 1. An undirected edge stands at both of its ends.
//!
//! The three digits of `flags` say whether a line starts with the vertex's size, whether `weights`
//! weights of the vertex follow, and whether each neighbour is followed by the edge's weight.

use spblock_core::matrix::entries::ensure_room;
use spblock_core::phrase;
use spblock_core::phrase::Phrase;
use spblock_core::{Matrix, Result};

use crate::fields::{is_comment, plain, quote};
use crate::graph::Rows;
use crate::graph::mirror::first_asymmetry;
use crate::notes::Notes;
use crate::numbers::{count, id, is_number};
use crate::options::{ReadOptions, TOO_LARGE};
use crate::read_as::ReadAs;
use crate::settings::{BASE_0, READ_AS, SYMMETRIZE};
use crate::source::malformed;
use crate::text::{Text, lines};

/// `remedy`, or the one for a file that only looks like a METIS graph.
fn or_else(remedy: impl Into<Phrase>) -> Phrase {
    phrase![remedy, ", or if it is no METIS graph, name its format with ", READ_AS]
}

struct Header {
    vertices: u128,
    edges: u128,
    /// How many numbers about the vertex itself start each line.
    own_numbers: usize,
    edge_weights: bool,
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let words = line.split([' ', '\t', ',', ';', '"']).filter(|word| !word.is_empty());
    words.take_while(|word| !word.starts_with(['%', '#']))
}

impl Header {
    fn parse(line: &str) -> Option<Self> {
        let numbers: Vec<_> = words(line).take(5).map(count).collect::<Option<_>>()?;
        let (vertices, edges, flags, weights) = match numbers[..] {
            [vertices, edges] => (vertices, edges, 0, 1),
            [vertices, edges, flags] => (vertices, edges, flags, 1),
            [vertices, edges, flags, weights @ ..1024] => (vertices, edges, flags, weights.max(1)),
            _ => return None,
        };
        let digits = [flags / 100, flags / 10 % 10, flags % 10];
        digits.iter().all(|&digit| digit <= 1).then(|| Self {
            vertices,
            edges,
            own_numbers: (digits[0] + digits[1] * weights) as usize,
            edge_weights: digits[2] == 1,
        })
    }

    /// Visits each neighbour on a vertex's line, with the weight of the edge if there are any.
    fn neighbours(
        &self,
        line: &str,
        mut visit: impl FnMut(u32, Option<&str>) -> Result<()>,
    ) -> Result<()> {
        let mut words = words(line).skip(self.own_numbers);
        while let Some(neighbour) = words.next() {
            let weight = if self.edge_weights { words.next() } else { None };
            if self.edge_weights && weight.is_none() {
                let cause = format!("the neighbour {} has no edge weight", quote(neighbour));
                let remedy = or_else("correct the flags on the first line");
                return Err(malformed(cause, remedy));
            }
            visit(id(neighbour)?, weight)?;
        }
        Ok(())
    }

    /// Whether `entries` neighbours are what the header calls for. A loop has only one end.
    fn accounts_for(&self, entries: u64, loops: u64) -> bool {
        [entries, entries + loops].map(u128::from).contains(&(2 * self.edges))
    }
}

/// Whether the lines ahead are a METIS graph, if perhaps a damaged one.
///
/// Nothing marks the format. Lines of several lengths that fit the header are taken for it. Lines
/// of one length could be edges, so they must also name each other as neighbours.
pub(crate) fn is_next(text: &Text) -> bool {
    let mut lines = lines(text.ahead(), 0).filter(|(_, line)| !is_comment(line.trim_start()));
    let Some((_, first)) = lines.next() else { return false };
    let Some(header) =
        Header::parse(&first).filter(|header| header.vertices > 1 && header.edges > 0)
    else {
        return false;
    };
    let (mut ends, mut lengths, mut vertex) = (Vec::new(), (usize::MAX, 0), 0);
    for (_, line) in lines {
        vertex += 1;
        let mut fits = true;
        let parsed = header.neighbours(&line, |neighbour, weight| {
            fits &= u128::from(neighbour) <= header.vertices && weight.is_none_or(is_number);
            ends.push((vertex, neighbour));
            Ok(())
        });
        if parsed.is_err() || !fits {
            return false;
        }
        if let length @ 1.. = words(&line).count() {
            lengths = (lengths.0.min(length), lengths.1.max(length));
        }
    }
    ends.sort_unstable();
    let checkable = ends.iter().filter(|&&(from, to)| from != to && to <= vertex);
    let mutual = checkable.clone().filter(|&&(from, to)| ends.binary_search(&(to, from)).is_ok());
    let (checkable, mutual) = (checkable.count(), mutual.count());
    if lengths.0 < lengths.1 {
        // Among few lines, a longer or shorter one is more likely a fault in a list of edges.
        return (lengths.1 - lengths.0 > 1 && checkable > 0)
            || (mutual > 0 && 2 * mutual >= checkable);
    }
    let whole = match text.is_all_ahead() {
        true => checkable == ends.len() && header.accounts_for(ends.len() as u64, 0),
        false => {
            let degree = ends.len() as u128 / u128::from(vertex.max(1));
            header.vertices.checked_mul(degree) == Some(2 * header.edges)
        }
    };
    let may_be_chance = header.vertices < 3 && lengths.0 == words(&first).count();
    mutual == checkable && !may_be_chance && (whole || mutual >= 6)
}

pub(crate) fn read(text: &mut Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    let first_line = text.line();
    let fault =
        |cause: String, remedy: Phrase| malformed(cause, or_else(remedy)).at_line(first_line);
    let first = plain(text.peek_line()?.unwrap_or_default());
    let header = Header::parse(&first).ok_or_else(|| {
        let cause = format!("{} is not the first line of a METIS graph", quote(&first));
        fault(cause, "write `vertices edges [flags [weights]]`".into())
    })?;
    let Header { vertices, edges, .. } = header;
    ensure_room(vertices, vertices, 2 * edges, TOO_LARGE).map_err(|e| e.at_line(first_line))?;
    text.skip_line()?;
    notes.format = "METIS graph".into();
    notes.find(format!("the graph is undirected, with {vertices} vertices and {edges} edges"));
    if header.own_numbers > 0 {
        notes.find("the vertices have sizes or weights, which are not part of the matrix");
    }

    let rows = Rows::read(text, options.pattern, |line, row| {
        if is_comment(line.trim_start()) {
            return Ok(false);
        }
        header.neighbours(line, |neighbour, weight| row.push(neighbour, weight))?;
        Ok(true)
    })?;
    notes.spellings(rows.seen, options)?;
    let base = options.base.unwrap_or(1) as u32;
    if let Some(line) = rows.zero.filter(|_| base == 1) {
        let cause = "a neighbour is 0, but METIS counts from 1".into();
        return Err(fault(cause, phrase!["pass ", BASE_0, " if the whole file counts from 0"])
            .at_line(line));
    }
    if let Some((id, line)) = rows.largest.filter(|(id, _)| u128::from(id - base) >= vertices) {
        let cause = format!("the neighbour {id} is none of the METIS graph's {vertices} vertices");
        return Err(fault(cause, "correct it or the first line".into()).at_line(line));
    }
    if u128::from(rows.filled.0) > vertices {
        let cause = format!("the METIS graph has {vertices} vertices, but more lines than that");
        let remedy = "remove any blank line that is not a vertex without neighbours";
        return Err(fault(cause, remedy.into()).at_line(rows.filled.1));
    }
    let (listed, entries) = (rows.count, rows.entries);
    let matrix = rows.into_matrix(vertices, vertices, base)?;

    // Some programs write directed graphs in this format, and count each arc once.
    let forced = options.read_as.is_some();
    let directed = forced && u128::from(entries) == edges && u128::from(listed) >= vertices;
    let loops = (0..matrix.rows()).filter(|&vertex| matrix.get(vertex, vertex).is_some()).count();
    if !header.accounts_for(entries, loops as u64) && !directed {
        let cause = format!(
            "the METIS header calls for {vertices} lines with {} neighbours in all, and there are \
             {listed} with {entries}",
            2 * edges
        );
        return Err(fault(cause, "fetch the file again if it is cut off".into()));
    }
    if let Some((row, column)) = first_asymmetry(&matrix) {
        let (vertex, other) = (row + 1, column + 1);
        let cause = format!(
            "vertex {vertex} (from 1) of the METIS graph has an edge to {other}, and {other} has \
             none of the same weight back"
        );
        if !forced {
            return Err(fault(cause, phrase!["pass ", ReadAs::Metis, " to read it as it stands"]));
        }
        notes.warn(first_line, cause, phrase!["pass ", SYMMETRIZE, " if the graph is undirected"]);
    }
    Ok(matrix)
}
