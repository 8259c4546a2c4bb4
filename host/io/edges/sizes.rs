//! Lines that give sizes, and must not pass for edges: a first line `nodes edges` or `rows columns
//! entries`, and the line `rows columns 0` that MATLAB's `spconvert` takes.

use spblock_core::Result;
use spblock_core::matrix::entries::Entry;
use spblock_core::phrase;

use super::layout::Layout;
use crate::fields::quote;
use crate::graph::{Count, Edges, Extent, Size, Stated};
use crate::notes::Notes;
use crate::numbers::count;
use crate::options::ReadOptions;
use crate::read_as::ReadAs;
use crate::sample::Line;
use crate::settings::shape;
use crate::source::malformed;

/// The first numbers of a line, if they are all counts.
pub(super) fn counts(line: &Line) -> Option<Vec<u128>> {
    line.fields().iter().take(4).map(count).collect()
}

fn position(line: &Line) -> Option<(u128, u128)> {
    let fields = line.fields();
    count(fields.get(0)).zip(count(fields.get(1)))
}

/// Whether the first line can only be `nodes edges`, since the edges below it have weights.
pub(super) fn are_first(lines: &[Line]) -> bool {
    let Some((first, rest @ [_, ..])) = lines.split_first() else { return false };
    let Some(&[nodes, _]) = counts(first).as_deref() else { return false };
    let is_inside = |line| position(line).is_some_and(|(row, column)| row.max(column) <= nodes);
    // The last line may be cut off.
    let whole = &rest[..(rest.len() - 1).max(1)];
    whole.iter().all(|line| line.fields().count() > 2 && is_inside(line))
}

/// The first lines, if they are short ones above entries of one length, and so more likely counts
/// than the first nodes of an adjacency list.
pub(super) fn headings(lines: &[Line]) -> Option<&[Line]> {
    let width = lines.get(3).or(lines.last())?.fields().count();
    let short = lines.iter().take_while(|line| line.fields().count() < width).count();
    let (above, entries) = lines.split_at(short);
    let last = counts(above.last()?)?;
    let rises = lines.iter().map(|line| count(line.fields().get(0))).is_sorted_by(|a, b| a < b);
    let are_alike = width <= 4 && entries.iter().all(|line| line.fields().count() == width);
    (are_alike && (!rises || last.contains(&(entries.len() as u128)))).then_some(above)
}

/// Refuses a file that starts with counts on lines of their own, as UCI's bags of words do. No
/// reading takes those, since nothing tells what they count.
pub(super) fn refuse_lone_counts(lines: &[Line]) -> Result<()> {
    let lone = |line| counts(line).filter(|numbers| numbers.len() == 1).map(|numbers| numbers[0]);
    let numbers: Option<Vec<_>> =
        headings(lines).and_then(|above| above.iter().map(lone).collect());
    let remedy = match numbers.as_deref() {
        Some(&[rows, cols, _]) => phrase![
            "remove the three lines, and if they count rows, columns and entries, pass ",
            shape(rows, cols)
        ],
        Some(&[nodes, ref more @ ..]) => phrase![
            if more.is_empty() { "remove this line" } else { "remove both lines" },
            format!(", and if {nodes} counts the nodes, pass "),
            shape(nodes, nodes)
        ],
        _ => return Ok(()),
    };
    let cause = "the file starts with one number a line, which may count what follows";
    Err(malformed(cause, remedy).at_line(lines[0].number))
}

/// Takes `first` for the sizes.
pub(super) fn state(first: &Line, stated: &mut Stated, notes: &mut Notes) -> Result<()> {
    let line = first.number;
    let (rows, cols, edges) = match counts(first).as_deref() {
        Some(&[nodes]) => (nodes, nodes, None),
        Some(&[nodes, edges]) => (nodes, nodes, Some(edges)),
        Some(&[rows, cols, entries]) => (rows, cols, Some(entries)),
        _ => {
            let cause = format!("{} does not give sizes", quote(&first.text));
            let remedy = "start the file with `nodes edges` or `rows columns entries`";
            return Err(malformed(cause, remedy).at_line(line));
        }
    };
    let and_edges = edges.map_or(String::new(), |edges| format!(" and {edges} edges"));
    notes.find(format!("line {line} states the shape {rows} x {cols}{and_edges}"));
    stated.size = Size::Exactly { rows, cols, line };
    stated.count = edges.map(|edges| Count { edges, line, binding: true });
    Ok(())
}

/// Refuses a file whose first line could be an edge or the sizes of the `rest`, which may be cut
/// off. It is `commented` if anything stands above that line.
pub(super) fn refuse_if_first(lines: &[Line], rest: &Extent, commented: bool) -> Result<()> {
    let (shown, others) = (quote(&lines[0].text), rest.edges);
    // A list in falling order starts with its largest ids.
    let falls = lines.len() > 2 && lines.is_sorted_by(|a, b| position(a) >= position(b));
    let rises = lines.is_sorted_by_key(position);
    let (cause, remedy) = match counts(&lines[0]).as_deref() {
        Some(&[rows, cols, entries])
            if may_be_size_line([rows, cols, entries], rest, falls, commented) =>
        {
            (
                format!(
                    "{shown} looks like the size line of a Matrix Market file without its \
                 banner, and {others} entries follow"
                ),
                phrase![
                    "put `%%MatrixMarket matrix coordinate real general` (or `symmetric`) above it, or pass ",
                    ReadAs::Counted,
                    ", or ",
                    ReadAs::Edges,
                    " if it is an edge"
                ],
            )
        }
        Some(&[nodes, edges]) if !rises && may_be_counts(nodes, edges, rest, falls) => (
            format!("{shown} may be an edge, or count the nodes and edges ({others} follow)"),
            phrase![
                "pass ",
                ReadAs::Counted,
                " if it counts them, or ",
                ReadAs::Edges,
                " if it is an edge"
            ],
        ),
        _ => return Ok(()),
    };
    Err(malformed(cause, remedy).at_line(lines[0].number))
}

fn may_be_size_line(
    [m, k, entries]: [u128; 3],
    rest: &Extent,
    falls: bool,
    commented: bool,
) -> bool {
    let ([rows, cols], others) = (rest.largest.map(|(id, _)| id.into()), u128::from(rest.edges));
    let near = others > 2 && entries.abs_diff(others) <= entries / 2;
    let cut = entries > others && entries <= m.saturating_mul(k) && (others > 2 || commented);
    m >= rows && k >= cols && others > 0 && (entries == others || (!falls && (near || cut)))
}

fn may_be_counts(nodes: u128, edges: u128, rest: &Extent, falls: bool) -> bool {
    let largest = u128::from(rest.largest[0].0.max(rest.largest[1].0));
    let (others, tight) = (u128::from(rest.edges), nodes <= largest + 1);
    // Some files count an edge once and list it both ways, or count the edges first. Among few
    // lines that is more likely chance.
    let halved = others >= 10 && 2 * edges == others && tight;
    let swapped = others >= 10 && nodes == others && edges >= largest;
    // As an edge, it would lead to a node that is in no other.
    let apart = !falls && edges > largest && (edges > others || tight);
    swapped || (others > 1 && nodes >= largest && (edges == others || halved || apart))
}

/// Takes a zero in the last row and column, on the last or the first line, for the shape.
pub(super) fn follow_zero_entry(
    edges: &Edges,
    layout: &Layout,
    stated: &mut Stated,
    options: &ReadOptions,
    notes: &mut Notes,
) -> Result<()> {
    let [(rows, line), (cols, _)] = edges.extent.largest;
    let is_corner = |edge: &Entry| (edge.row, edge.column, edge.value) == (rows, cols, 0.0);
    let mut all = edges.directed.0.iter().flatten();
    let marked = [all.next(), all.next_back()].into_iter().flatten().any(is_corner);
    let from_one = edges.extent.zero.is_none() && options.base != Some(0);
    if !marked || !from_one || options.shape.is_some() || stated.size != Size::Square {
        return Ok(());
    }
    if layout.fields > 3 {
        let cause = "this may be the complex form of spconvert, `row col real imaginary`";
        let remedy = phrase![
            "save it as Matrix Market, or pass ",
            ReadAs::Edges,
            " to read the third field"
        ];
        return Err(malformed(cause, remedy).at_line(line));
    }
    notes.find(format!("the entry `{rows} {cols} 0` gives the shape, as it does for spconvert"));
    stated.size = Size::Exactly { rows: rows.into(), cols: cols.into(), line };
    Ok(())
}
