//! What the comments above an edge list say about it, in the words of KONECT and SNAP.

use spblock_core::Matrix;
use spblock_core::phrase;

use crate::graph::mirror::first_asymmetry;
use crate::graph::{Count, Size, Stated};
use crate::notes::Notes;
use crate::numbers::count;
use crate::sample::{Line, Sample};
use crate::settings::SYMMETRIZE;

/// KONECT's kinds of weight. Those in the first list allow several edges between two nodes.
const MULTIPLE_EDGES: [&str; 5] =
    ["positive", "dynamic", "multisigned", "multiweighted", "multiposweighted"];
const SINGLE_EDGES: [&str; 4] = ["unweighted", "posweighted", "signed", "weighted"];

fn words(line: &Line) -> Vec<String> {
    let words = line.text.split(|c: char| c.is_whitespace() || ",;\"".contains(c));
    words.filter(|word| !word.is_empty()).take(32).map(str::to_lowercase).collect()
}

/// The place among the comments of KONECT's first line, such as `% sym unweighted`.
fn konect(sample: &Sample) -> Option<usize> {
    sample.comments.iter().position(|comment| {
        let is_weight = |word| MULTIPLE_EDGES.contains(&word) || SINGLE_EDGES.contains(&word);
        let words = words(comment);
        words.first().is_some_and(|kind| matches!(&**kind, "sym" | "asym" | "bip"))
            && words.get(1).is_none_or(|word| is_weight(word))
    })
}

/// Whether the comments leave no doubt that the file is an edge list.
pub(crate) fn is_declared_by(sample: &Sample) -> bool {
    konect(sample).is_some()
}

pub(super) fn statements(sample: &Sample, notes: &mut Notes) -> Stated {
    let stated = match konect(sample) {
        Some(place) => konect_statements(&sample.comments[place..], notes),
        None => snap_statements(sample, notes),
    };
    if stated.undirected {
        notes.find("the graph is undirected, so each edge stands for its mirror too");
    }
    stated
}

/// `% sym|asym|bip WEIGHTS`, and perhaps `% EDGES ROWS COLUMNS` below it.
fn konect_statements(comments: &[Line], notes: &mut Notes) -> Stated {
    let kinds = words(&comments[0]);
    notes.find(format!(
        "line {} is KONECT's `{}`",
        comments[0].number,
        kinds[..kinds.len().min(2)].join(" ")
    ));
    let bipartite = kinds[0] == "bip";
    let mut stated = Stated {
        size: if bipartite { Size::Bipartite } else { Size::Square },
        undirected: kinds[0] == "sym",
        parallel: kinds.get(1).is_some_and(|weights| MULTIPLE_EDGES.contains(&&**weights)),
        ..Stated::default()
    };
    let Some(comment) = comments.get(1) else { return stated };
    let sizes: Option<Vec<_>> = words(comment).iter().map(|word| count(word)).collect();
    if let Some(&[edges, rows, cols]) = sizes.as_deref() {
        let (rows, cols) = if bipartite { (rows, cols) } else { (rows.max(cols), rows.max(cols)) };
        let line = comment.number;
        notes.find(format!("line {line} states {edges} edges and the shape {rows} x {cols}"));
        stated.size = Size::Exactly { rows, cols, line };
        stated.count = Some(Count { edges, line, binding: false });
    }
    stated
}

/// `# Undirected graph ...` and `# Nodes: 7 Edges: 8`. SNAP counts the nodes that are there, and
/// their ids may have gaps.
fn snap_statements(sample: &Sample, notes: &mut Notes) -> Stated {
    let mut stated = Stated::default();
    for comment in &sample.comments {
        let line = comment.number;
        stated.undirected |= words(comment).first().is_some_and(|word| {
            word.trim_end_matches([':', '.']) == "undirected" && !denies(&comment.text)
        });
        let text = comment.text.to_lowercase().replace([':', '='], " : ");
        let words: Vec<_> = text.split([' ', '\t', ';']).filter(|word| !word.is_empty()).collect();
        for statement in words.chunks(3) {
            let &[key, ":", number] = statement else { break };
            match (key, count(&number.replace(',', ""))) {
                ("nodes" | "vertices", Some(nodes)) => {
                    notes.find(format!("line {line} states {nodes} nodes"));
                    stated.size = Size::AtLeast(nodes);
                }
                ("edges", Some(edges)) => {
                    notes.find(format!("line {line} states {edges} edges"));
                    stated.count = Some(Count { edges, line, binding: false });
                }
                _ => break,
            }
        }
    }
    stated
}

/// Whether a comment is of the form `undirected: false`.
fn denies(comment: &str) -> bool {
    let answer = comment.rsplit([':', '=']).next().unwrap_or_default().trim();
    ["false", "no", "0"].iter().any(|no| answer.eq_ignore_ascii_case(no))
}

/// Prose that speaks of an undirected graph is not followed, but neither is it passed over.
pub(super) fn warn_if_called_undirected(sample: &Sample, matrix: &Matrix, notes: &mut Notes) {
    let mut prose = sample.comments.iter().chain(sample.lines.first());
    let says = |line: &Line, start| words(line).first().is_some_and(|word| word == start);
    if prose.clone().any(|line| says(line, "directed") && !denies(&line.text)) {
        return;
    }
    let mention = prose.find(|line| match denies(&line.text) {
        true => line.text.trim_start().to_lowercase().starts_with("directed"),
        false => line.text.to_lowercase().contains("undirected"),
    });
    if let Some(line) = mention
        && matrix.rows() == matrix.cols()
        && first_asymmetry(matrix).is_some()
    {
        let cause = "this line speaks of an undirected graph, but the edges are read as directed";
        notes.warn(line.number, cause, phrase!["pass ", SYMMETRIZE, " if they are undirected"]);
    }
}
