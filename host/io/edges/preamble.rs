//! What stands above the first edge: titles, and the names of the columns.

use spblock_core::phrase;
use spblock_core::{Error, Result};

use super::header::Header;
use crate::fields::{Fields, is_unnamed, quote};
use crate::notes::Notes;
use crate::numbers::{is_default_header, is_number};
use crate::read_as::ReadAs;
use crate::sample::{Line, MOST_HEADINGS, is_title};
use crate::source::malformed;

/// The first lines of a file, parted at the first edge.
pub(super) struct Preamble<'a> {
    /// Titles, and perhaps the names of the columns last.
    pub headings: &'a [Line],
    pub edges: &'a [Line],
}

impl<'a> Preamble<'a> {
    pub fn of(lines: &'a [Line]) -> Result<Self> {
        let is_edge = |place: usize| {
            let fields = lines[place].fields();
            (is_number(fields.get(0)) && !is_title(&fields) && !heads_index(&lines[place..]))
                || (place > 0 && has_ids_further_on(&lines[place - 1], &lines[place]))
        };
        match ((0..lines.len()).take(MOST_HEADINGS + 1).find(|&place| is_edge(place)), lines) {
            (Some(first), _) => Ok(Self { headings: &lines[..first], edges: &lines[first..] }),
            (None, []) => Ok(Self { headings: lines, edges: lines }),
            (None, [line]) => {
                let shown = quote(&line.text);
                let cause = format!("no edge follows {shown}, which has names and no numeric ids");
                let remedy = "write `row col [weight]` in numbers, one edge a line";
                Err(malformed(cause, remedy).at_line(line.number))
            }
            (None, [_, line, ..]) => Err(not_an_edge(line)),
        }
    }
}

/// Whether the first of `lines` is pandas' `0 1 2`, with no name above the index of the others.
fn heads_index(lines: &[Line]) -> bool {
    let (names, rows) = (lines[0].fields(), lines[1..].iter().take(8).map(Line::fields));
    let is_row = |(place, row): (usize, Fields)| {
        row.count() == names.count() + 1 && row.get(0).parse() == Ok(place)
    };
    lines.len() > 2
        && names.count() > 1
        && is_default_header(names.iter())
        && rows.enumerate().all(is_row)
}

/// Whether a line that starts with a label has numbers where `heading` puts the row and column.
fn has_ids_further_on(heading: &Line, line: &Line) -> bool {
    let header = Header::of(&heading.text, &line.text);
    let fields = Fields::between(&line.text, header.separator, header.len());
    let lacks_first = header.len() + 1 == fields.count();
    let indices = match header.indices() {
        Some(indices) => indices.map(|place| place + usize::from(lacks_first)),
        None if header.is_unnamed(0) || (lacks_first && line.is_quoted()) => [1, 2],
        None => return false,
    };
    indices.iter().all(|&place| is_number(fields.get(place)))
}

fn not_an_edge(line: &Line) -> Error {
    let cause = format!("{} has names or other text in place of numeric ids", quote(&line.text));
    let remedy = phrase![
        "number the nodes from 0 or 1, and start comments with #, or pass ",
        ReadAs::Dense,
        " for a dense table with labels"
    ];
    malformed(cause, remedy).at_line(line.number)
}

/// An edge with a bad id must not pass for a heading.
pub(super) fn judge_headings(headings: &[Line], first: &Fields, notes: &mut Notes) -> Result<()> {
    let mut alike = 0;
    for line in headings {
        let (fields, shown) = (line.fields(), quote(&line.text));
        if fields.count() == first.count() && fields.separator == first.separator {
            let is_header = is_unnamed(fields.get(0))
                || (fields.count() > 2 && is_default_header(fields.iter().skip(1)));
            if is_number(fields.get(1)) && !is_header {
                return Err(not_an_edge(line));
            }
            alike += 1;
            if alike > 1 || (fields.iter().skip(2).any(is_number) && !is_header) {
                let cause = format!("{shown} is skipped as a header, but looks like an edge");
                notes.warn(line.number, cause, "number its nodes, or start it with #");
            }
        }
        notes.assume(format!("line {} is a header: {shown}", line.number));
    }
    Ok(())
}
