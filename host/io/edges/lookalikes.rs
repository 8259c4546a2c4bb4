//! Lines of numbers that could be read as edges, and may well be something else: a dense table, an
//! adjacency list, an `edge_index`, or edges after a column of line numbers.
//!
//! Each sign below is one that real edge lists seldom show. Any of them refuses the file, and the
//! message names the readings to choose from.

use std::ops::Range;

use rustc_hash::FxHashSet;
use spblock_core::Result;
use spblock_core::phrase;
use spblock_core::phrase::Phrase;

use super::layout::Layout;
use super::sizes;
use crate::adjacency;
use crate::fields::Fields;
use crate::numbers::{is_default_header, is_unix_time, number};
use crate::read_as::ReadAs;
use crate::sample::{Line, all_differ};
use crate::source::malformed;

/// `lines` are the first edges, or all of them if they are `complete`.
pub(super) fn refuse(lines: &[Line], complete: bool, layout: &Layout) -> Result<()> {
    if layout.named_indices || layout.named_weight || layout.separator == Some(':') {
        return Ok(());
    }
    let fields: Vec<_> =
        lines.iter().map(|line| Fields::between(&line.text, layout.separator, 0)).collect();
    let numbers = |row: &Fields| row.iter().skip(layout.indices[0]).map(number).collect();
    let Some(rows) = fields.iter().map(numbers).collect::<Option<Vec<Vec<f64>>>>() else {
        return Ok(());
    };
    let (grid, line) = (Grid { width: rows[0].len(), rows, complete }, layout.first_line);
    let doubt = |cause: &str, remedy: Phrase| Err(malformed(cause, remedy).at_line(line));
    if grid.width < 2 && grid.rows.len() < 3 || grid.has_times() {
        return Ok(());
    }
    if grid.rows.iter().any(|row| row.len() != grid.width) {
        // Pairs below a line of three are refused later, as what may be Matrix Market.
        let has_sizes = grid.width == 3 && grid.rows[1..].iter().all(|row| row.len() == 2);
        let is_list = grid.rows.len() > 2 && !has_sizes && may_be_adjacency_list(lines);
        let why = "the lines differ in length and each starts with another node";
        return if is_list { Err(adjacency::refusal(why, line)) } else { Ok(()) };
    }
    if grid.width < 2 {
        return Ok(());
    }
    if grid.width > 3 && grid.rows.len() == 2 && grid.cells().all(is_id) {
        let cause = format!(
            "two lines of {} whole numbers may be an edge_index or a dense table",
            grid.width
        );
        return doubt(
            &cause,
            phrase!["pass ", ReadAs::Edges, " for an edge_index, or ", ReadAs::Dense],
        );
    }
    if grid.is_adjacency_list() {
        return Err(adjacency::refusal("each node starts a line, and all numbers are nodes", line));
    }
    if !layout.has_header && has_pandas_names(&fields) && lines[0].text.contains([',', ';', '\t']) {
        let cause = "this line may be an edge, or the names that pandas gives to columns";
        let remedy = phrase![
            "name the columns `row`, `col` and `weight`, or pass ",
            ReadAs::Edges,
            " if it is an edge, or ",
            ReadAs::Dense,
            " if it heads a dense table"
        ];
        return doubt(cause, remedy);
    }
    if grid.is_table() {
        let cause = format!("lines of {} numbers may be a dense table, or edges", grid.width);
        let remedy = phrase![
            "pass ",
            ReadAs::Dense,
            ", or ",
            ReadAs::Edges,
            " to read `row col weight` from each"
        ];
        return doubt(&cause, remedy);
    }
    if grid.has_line_numbers() {
        let cause = "the first column may be the row, or only number the lines";
        let remedy = phrase![
            "name the columns in a header such as `id,row,col`, or pass ",
            ReadAs::Edges,
            " if it is the row, or ",
            ReadAs::Adjacency,
            " if the others are its neighbours"
        ];
        return doubt(cause, remedy);
    }
    Ok(())
}

/// Whether reading these lines as an adjacency list could be right, and so may be advised.
pub(super) fn may_be_adjacency_list(lines: &[Line]) -> bool {
    let has_only_ids = |line: &Line| line.fields().iter().all(|id| number(id).is_some_and(is_id));
    lines.iter().all(has_only_ids)
        && all_differ(lines.iter().map(|line| line.fields().get(0)))
        && sizes::headings(lines).is_none()
}

/// Whether the first line is `0,1,2`, and unlike the rest: a column below it has only numbers with
/// a decimal point, or it alone is an edge that comes again.
fn has_pandas_names(lines: &[Fields]) -> bool {
    let (first, rest) = (&lines[0], &lines[1..]);
    if rest.len() < 2 || !is_default_header(first.iter()) {
        return false;
    }
    let is_float = |place| rest.iter().all(|line| line.get(place).contains('.'));
    let edges: FxHashSet<_> = rest.iter().map(|line| (line.get(0), line.get(1))).collect();
    (0..first.count().min(8)).any(is_float)
        || (rest.len() > 4 && edges.len() == rest.len() && edges.contains(&("0", "1")))
}

fn is_id(value: f64) -> bool {
    value >= 0.0 && value.fract() == 0.0
}

struct Grid {
    rows: Vec<Vec<f64>>,
    /// The length of the first row.
    width: usize,
    complete: bool,
}

impl Grid {
    fn cells(&self) -> impl Iterator<Item = f64> {
        self.rows.iter().flatten().copied()
    }

    fn column(&self, place: usize) -> impl Iterator<Item = f64> + Clone {
        self.rows.iter().filter_map(move |row| row.get(place).copied())
    }

    fn values(&self, place: usize) -> FxHashSet<u64> {
        self.column(place).map(f64::to_bits).collect()
    }

    fn all_differ(&self, place: usize) -> bool {
        self.values(place).len() == self.rows.len()
    }

    fn largest(&self, place: usize) -> f64 {
        self.column(place).fold(0.0, f64::max)
    }

    /// The fraction of a column's cells that pass `test`.
    fn share(&self, place: usize, test: impl Fn(f64) -> bool) -> f64 {
        self.column(place).filter(|&value| test(value)).count() as f64 / self.rows.len() as f64
    }

    fn has_times(&self) -> bool {
        (2..self.width.min(8)).any(|place| self.column(place).all(is_unix_time))
    }

    /// Whether the first column goes up by one from line to line.
    fn counts_lines(&self) -> bool {
        self.rows.windows(2).all(|pair| pair[1][0] == pair[0][0] + 1.0)
    }

    /// Whether some columns all hold varied ids of about one size.
    fn are_alike(&self, places: Range<usize>) -> bool {
        let most = places.clone().map(|place| self.largest(place)).fold(0.0, f64::max);
        places.into_iter().all(|place| {
            self.column(place).all(is_id)
                && self.values(place).len() > 1
                && 2.0 * self.largest(place) >= most
        })
    }

    /// Lines of one length, for a graph whose nodes all have one degree.
    fn is_adjacency_list(&self) -> bool {
        if self.width < 3 || self.rows.len() < 3 || !self.cells().all(is_id) || !self.all_differ(0)
        {
            return false;
        }
        let nodes = self.values(0);
        let is_node = |value: f64| nodes.contains(&value.to_bits());
        let closed = match self.complete {
            true => self.cells().all(is_node),
            false => self.counts_lines() && self.are_alike(1..self.width),
        };
        let mut arcs = FxHashSet::default();
        let each_once = self.rows.iter().all(|row| {
            row[1..].iter().all(|&to| to != row[0] && arcs.insert((row[0].to_bits(), to.to_bits())))
        });
        let is_mutual =
            |&(from, to): &(u64, u64)| !nodes.contains(&to) || arcs.contains(&(to, from));
        // A few weighted edges can have small weights that happen to be nodes.
        let telling = self.width > 3
            || arcs.iter().all(is_mutual)
            || (self.rows.len() >= 6 && self.are_alike(1..3));
        closed && each_once && telling
    }

    /// The fraction of zeros in some columns.
    fn zeros(&self, places: Range<usize>) -> f64 {
        let shares = places.clone().map(|place| self.share(place, |value| value == 0.0));
        shares.sum::<f64>() / places.len() as f64
    }

    fn is_square(&self) -> bool {
        self.complete && self.rows.len() == self.width
    }

    fn is_table(&self) -> bool {
        let varied = self.rows.iter().any(|row| *row != self.rows[0]);
        let binary = varied && self.cells().all(|value| value == 0.0 || value == 1.0);
        // Two nodes have only four edges between them.
        match self.width {
            2 => binary && self.rows.len() >= 8,
            3 => (binary && self.rows.len() > 4) || self.is_table_of_three(binary),
            4..=8 => self.is_wider_table(),
            _ => true,
        }
    }

    /// Three numbers a line are the usual edges, so only zeros where weights should be tell.
    fn is_table_of_three(&self, binary: bool) -> bool {
        let at = |row: usize, column: usize| self.rows[row][column];
        let is_graph = self.is_square()
            && ((0..3).all(|node| at(node, node) == 0.0)
                || [(0, 1), (0, 2), (1, 2)].iter().all(|&(i, j)| at(i, j) == at(j, i)));
        let sparse = self.rows.len() > 1
            && self.zeros(0..3) > 1.0 / 3.0
            && (0..3).all(|place| self.zeros(place..place + 1) >= 0.2);
        self.zeros(2..3) > 0.0 && (is_graph || sparse || (binary && self.rows.len() > 2))
    }

    fn is_wider_table(&self) -> bool {
        let (wide, zeros) = (self.width > 4, self.zeros(2..self.width));
        let sparse =
            zeros >= 0.2 && self.zeros(0..self.width) > 1.0 / 3.0 && self.zeros(1..2) >= 0.2;
        if sparse || (wide && zeros > 0.4) || (self.is_square() && zeros > 0.0) {
            return true;
        }
        // The columns of a table hold one kind of number, and those of edges do not.
        let limit = 10.0 * self.largest(0).max(self.largest(1)) + 100.0;
        let is_no_id = |value: f64| value.fract() != 0.0 || value > limit;
        let kinds_differ = self.column(0).chain(self.column(1)).all(is_id)
            && (2..self.width).any(|place| self.share(place, is_no_id) >= 0.5);
        let by_source = self.column(0).is_sorted() && !self.all_differ(0);
        !kinds_differ && (wide || self.is_square() || (self.are_alike(0..4) && !by_source))
    }

    /// Edges that pandas has written with its index, and without a header.
    fn has_line_numbers(&self) -> bool {
        self.width > 2
            && self.rows.len() >= if self.width == 3 { 6 } else { 4 }
            && self.rows[0][0] <= 1.0
            && self.counts_lines()
            && !self.all_differ(1)
            && self.column(1).chain(self.column(2)).all(is_id)
            && self.values(2).len() > 2
            && (self.are_alike(1..3) || self.column(1).is_sorted())
    }
}
