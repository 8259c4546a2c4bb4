//! Adjacency lists: a node and then its neighbours on each line, as networkx writes them.
//!
//! They are read only when asked for. They do not say whether the graph is directed, and networkx
//! lists an undirected edge at one of its ends only.

use spblock_core::matrix::entries::Entry;
use spblock_core::phrase;
use spblock_core::{Error, Matrix, Result};

use crate::fields::is_comment;
use crate::graph::{Edges, Stated};
use crate::notes::Notes;
use crate::numbers::id;
use crate::options::ReadOptions;
use crate::read_as::ReadAs;
use crate::sample::Sample;
use crate::settings::SYMMETRIZE;
use crate::source::malformed;
use crate::text::Text;

/// Besides blanks, people write `0: 1, 2`, `0 -> 1 2` and `0 [1, 2]`.
const SEPARATORS: [char; 11] = [' ', '\t', ',', ';', '|', ':', '[', ']', '(', ')', '"'];

pub(crate) fn refusal(why: &str, line: u64) -> Error {
    let cause = format!("{why}, so this may be an adjacency list and not a list of edges");
    let remedy = phrase![
        "pass ",
        ReadAs::Adjacency,
        " (with ",
        SYMMETRIZE,
        " if the graph is undirected), or ",
        ReadAs::Edges
    ];
    malformed(cause, remedy).at_line(line)
}

/// Refuses a file that has the heading of networkx's lists, or a mark after its first node.
pub(crate) fn refuse_if_declared(sample: &Sample) -> Result<()> {
    let Some(first) = sample.lines.first() else { return Ok(()) };
    if sample.comments.iter().any(|comment| comment.text.starts_with(" GMT ")) {
        return Err(refusal("the comments are those of networkx's write_adjlist", first.number));
    }
    let after_node = sample.first().trim_start_matches(|c: char| c.is_ascii_digit());
    let mark = after_node.trim_start();
    let marked = [":", "->", "["].iter().any(|start| mark.starts_with(start));
    let goes_on_in_words = mark.contains(char::is_alphabetic);
    if after_node.len() < sample.first().len()
        && marked
        && !mark.starts_with("::")
        && !goes_on_in_words
    {
        return Err(refusal("the first node is set apart from the others", first.number));
    }
    Ok(())
}

pub(crate) fn read(text: &mut Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    notes.format = "adjacency list".into();
    notes.assume("each edge counts 1, and is directed (--symmetrize adds the mirrors)");
    let edges = Edges::read(text, |line, number, edges| {
        let words = line.split(SEPARATORS).filter(|word| !matches!(*word, "" | "->"));
        let mut ids = words.take_while(|word| !is_comment(word)).map(id);
        let Some(row) = ids.next().transpose()? else { return Ok(()) };
        edges.extent.include(row, row, number);
        ids.try_for_each(|id| edges.push(Entry { row, column: id?, value: 1.0 }, false, number))
    })?;
    edges.into_matrix(&Stated::default(), options, notes)
}
