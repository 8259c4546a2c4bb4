//! DIMACS graphs: comments after `c`, a line `p PROBLEM nodes edges`, then arcs `a from to
//! [weight]` or undirected edges `e one other [weight]`, with nodes from 1.
//!
//! The PACE challenges have the same first line, and undirected edges with no letter.

use spblock_core::matrix::entries::Entry;
use spblock_core::phrase;
use spblock_core::{Error, ErrorKind, Matrix, Result};

use crate::fields::{is_comment, plain, quote};
use crate::graph::{Count, Edges, Size, Stated};
use crate::notes::Notes;
use crate::numbers::{count, id};
use crate::options::ReadOptions;
use crate::settings::PATTERN;
use crate::source::malformed;
use crate::text::{Text, lines};

/// Problems whose files start in the same way, and hold no graph.
const NO_GRAPHS: [&str; 5] = ["cnf", "wcnf", "sat", "aux", "hs"];

fn is_remark(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || line.starts_with(['c', 'C']) || is_comment(line)
}

/// The name of the problem, and the words after it.
fn problem(line: &str) -> Option<(String, Vec<&str>)> {
    let mut words = line.split_ascii_whitespace();
    words.next().filter(|word| word.eq_ignore_ascii_case("p"))?;
    let name = words.next().filter(|word| word.starts_with(char::is_alphabetic))?;
    let rest: Vec<_> = words.take(5).collect();
    count(rest.last()?).map(|_| (name.to_lowercase(), rest))
}

pub(crate) fn is_next(text: &Text) -> bool {
    let first = lines(text.ahead(), 0).find(|(_, line)| !is_remark(line));
    first.is_some_and(|(_, line)| problem(&line).is_some())
}

pub(crate) fn read(text: &mut Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    while text.peek_line()?.is_some_and(|line| is_remark(&plain(line))) {
        text.skip_line()?;
    }
    let line = text.line();
    let first = plain(text.peek_line()?.unwrap_or_default());
    let (name, words) = problem(&first).unwrap_or_default();
    let sizes: Option<Vec<_>> = words.into_iter().map(count).collect();
    let Some(&[nodes, edges]) = sizes.as_deref().filter(|_| !NO_GRAPHS.contains(&&*name)) else {
        let cause = format!("{} does not start a DIMACS graph", quote(&first));
        let remedy = "give a file that starts like `p edge NODES EDGES` or `p sp NODES ARCS`";
        return Err(Error::new(ErrorKind::Unsupported, cause, remedy).at_line(line));
    };
    text.skip_line()?;
    notes.format = "DIMACS graph".into();
    notes.find(format!("the problem is {}, with {nodes} nodes and {edges} edges", quote(&name)));

    let listed = Edges::read(text, |line, number, edges| add(line, number, options, edges))?;
    if !listed.undirected.0.is_empty() {
        notes.find("the edges are undirected, so each stands for its mirror too");
    }
    let stated = Stated {
        base: Some(1),
        size: Size::Exactly { rows: nodes, cols: nodes, line },
        count: Some(Count { edges, line, binding: true }),
        ..Stated::default()
    };
    listed.into_matrix(&stated, options, notes)
}

fn add(line: &str, number: u64, options: &ReadOptions, edges: &mut Edges) -> Result<()> {
    if is_remark(line) {
        return Ok(());
    }
    let mut words = line.split_ascii_whitespace().peekable();
    let undirected = match words.next_if(|word| word.starts_with(char::is_alphabetic)) {
        Some("a" | "A") => false,
        Some("e" | "E") | None => true,
        // These describe a node, its place in space, or how the graph was made.
        Some("n" | "N" | "v" | "V" | "d" | "D" | "x" | "X") => return Ok(()),
        Some(_) => {
            let cause = format!("{} is no line of a DIMACS graph", quote(line));
            return Err(malformed(cause, "keep one graph in a file, and start comments with c"));
        }
    };
    let [row, column] = [(); 2].map(|()| id(words.next().unwrap_or_default()));
    let mut edge = Entry { row: row?, column: column?, value: 1.0 };
    match (words.next(), words.next()) {
        (None, _) => {}
        (Some(weight), None) => edge.value = edges.seen.weight(weight, options.pattern, number)?,
        _ if options.pattern => {}
        _ => {
            let cause = format!("{} has several numbers that could be its weight", quote(line));
            return Err(malformed(
                cause,
                phrase!["keep one, or pass ", PATTERN, " to read the positions alone"],
            ));
        }
    }
    edges.push(edge, undirected, number)
}
