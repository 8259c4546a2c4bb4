//! Which of an edge's fields are the row, the column and the weight.

use spblock_core::Result;
use spblock_core::phrase;

use super::header::Header;
use super::preamble::{Preamble, judge_headings};
use super::serials::{lacks_first_name, serial_columns, short_header};
use crate::fields::Fields;
use crate::notes::Notes;
use crate::numbers::is_number;
use crate::options::ReadOptions;
use crate::read_as::ReadAs;
use crate::sample::Line;
use crate::settings::PATTERN;
use crate::source::malformed;

/// How the lines of an edge list are laid out, judged by its header and its first edges.
pub(super) struct Layout {
    /// The places of the row and the column index among the fields.
    pub indices: [usize; 2],
    pub weight: Option<usize>,
    /// The place of a field that says whether the edge is undirected.
    pub direction: Option<usize>,
    /// Whether one of the first edges is undirected, so that an unknown word there may mean that.
    pub has_undirected: bool,
    /// Whether a dictionary of attributes follows the indices.
    pub attributes: bool,
    pub fields: usize,
    /// `None` stands for blanks.
    pub separator: Option<char>,
    pub first_line: u64,
    /// Whether a header names the columns, and whether with known names for the indices and for
    /// the weight.
    pub has_header: bool,
    pub named_indices: bool,
    pub named_weight: bool,
}

impl Layout {
    /// `comment` is the last above the edges. A `plain` reading takes all edges as directed, and
    /// is never in doubt.
    pub fn of(
        preamble: &Preamble,
        comment: Option<&Line>,
        plain: bool,
        options: &ReadOptions,
        notes: &mut Notes,
    ) -> Result<Self> {
        let &Preamble { headings, edges } = preamble;
        let first = edges[0].fields();
        let attributes = first.get(2).starts_with('{');
        let mut layout = Self {
            indices: [0, 1],
            weight: (first.count() > 2 && !attributes).then_some(2),
            direction: None,
            has_undirected: false,
            attributes,
            fields: first.count(),
            separator: first.separator,
            first_line: edges[0].number,
            has_header: false,
            named_indices: false,
            named_weight: false,
        };
        judge_headings(headings, &first, notes)?;
        // A line of units may stand below the names.
        let has_names = |line: &&Line| {
            let header = Header::of(&line.text, &edges[0].text);
            header.separated && header.indices().is_some() && header.len() >= first.count()
        };
        let (line, mut header) =
            match (headings.iter().rfind(has_names).or(headings.last()), comment) {
                _ if attributes => return Ok(layout),
                (Some(line), _) => (line, Header::of(&line.text, &edges[0].text)),
                // SNAP and NumPy name the columns in the last comment.
                (None, Some(line)) => (line, Header::of(line.text.trim_start(), &edges[0].text)),
                (None, None) => return Ok(layout),
            };
        let cut = |edge| Fields::between(edge, header.separator, header.len());
        let rows: Vec<_> = edges.iter().map(|edge| cut(&edge.text)).collect();
        let fits = match headings {
            [] => header.indices().is_some() && has_all_names(&header, rows[0].count()),
            _ => fit(&mut header, line, &edges[0], &rows, plain, notes)?,
        };
        if fits {
            layout.indices = match header.indices() {
                Some(indices) => indices,
                None => serial_columns(&header, &rows, plain)
                    .map(|serials| [serials, serials + 1])
                    .map_err(|error| error.at_line(line.number))?,
            };
            layout.follow(&header, line.number, &rows, options, notes);
            layout.direction = layout.direction.filter(|_| !plain);
        }
        Ok(layout)
    }

    /// Whether the fields that are read are the first ones, in the usual order.
    pub fn is_usual(&self) -> bool {
        self.indices == [0, 1]
            && matches!((self.weight, self.fields), (Some(2), _) | (None, ..=2))
            && self.direction.is_none()
            && !self.attributes
    }

    fn follow(
        &mut self,
        header: &Header,
        line: u64,
        rows: &[Fields],
        options: &ReadOptions,
        notes: &mut Notes,
    ) {
        // The last cells of the first edge may be empty.
        self.fields = header.len().max(rows[0].count());
        self.named_indices = header.indices().is_some();
        let is_guess = |&place: &usize| !self.named_indices && !header.is_index(place);
        if let Some(place) = (0..self.indices[0]).find(is_guess) {
            let cause =
                format!("{} is left out, as it may only number the edges", header.name(place));
            notes.warn(line, cause, "name the columns `row`, `col` and `weight`");
        }
        // Words between blanks may be a title, which vouches for nothing.
        self.has_header = self.named_indices || header.separated || self.indices != [0, 1];
        let says = |word: &str| {
            let is_word = |place| rows.iter().any(|row| row.get(place).eq_ignore_ascii_case(word));
            header.direction().is_some_and(is_word)
        };
        self.has_undirected = says("undirected");
        let gephi = self.has_undirected || says("directed");
        self.direction = header.direction().filter(|_| gephi);

        let holds_words = |place| {
            let is_word =
                |cell: &str| !is_number(cell) && !cell.contains(|c: char| c.is_ascii_digit());
            self.has_header && rows.iter().all(|row| is_word(row.get(place)))
        };
        let weight = header.weight(&self.indices);
        let mut later = self.indices[0].max(self.indices[1]) + 1..self.fields;
        let date = later.clone().find(|&place| header.is_date(place));
        let unnamed = later.find(|&place| !header.is_no_weight(place) && !holds_words(place));
        self.named_weight = weight.is_some();
        self.weight = weight.or(unnamed.filter(|_| !gephi));
        if let (None, Some(date), false) = (self.weight, date, options.pattern || gephi) {
            let cause =
                format!("{} is not taken for a weight, so each edge counts 1", header.name(date));
            notes.warn(
                line,
                cause,
                phrase!["call it `weight` if it is one, or else pass ", PATTERN],
            );
        }
        // Between tabs a cell may be empty or hold blanks, which matters only among other columns.
        if header.separator != Some('\t') || self.fields > 3 || !self.is_usual() {
            self.separator = header.separator;
        }
        if self.indices != [0, 1] || self.weight != (self.fields > 2).then_some(2) {
            let [row, column] = self.indices.map(|place| header.name(place));
            let weight = self.weight.map_or("1".to_owned(), |place| header.name(place));
            notes.assume(format!("rows are {row}, columns {column}, values {weight}"));
        }
    }
}

/// Whether there is a name for each field. The last cells of an edge may be empty, where a
/// separator can show that.
fn has_all_names(header: &Header, fields: usize) -> bool {
    header.len() == fields
        || (header.len() > fields && header.separated && header.indices().is_some())
}

/// Whether the heading `line` names the fields of `rows`, of which `edge` is the first. A header
/// that lacks its first name is given one.
fn fit(
    header: &mut Header,
    line: &Line,
    edge: &Line,
    rows: &[Fields],
    plain: bool,
    notes: &mut Notes,
) -> Result<bool> {
    let (fields, named) = (rows[0].count(), header.indices());
    if header.len() + 1 == fields && fields > 2 {
        match lacks_first_name(header, rows, line.is_quoted() && edge.is_quoted()) {
            Some(true) => header.shift(),
            None if !plain => return Err(short_header().at_line(line.number)),
            _ if named.is_none() => return Ok(false),
            _ => {
                let cause = "the header has a name fewer than the edges have fields, and is taken \
                             to lack the last, though R leaves out the first";
                notes.warn(line.number, cause, "name every column");
            }
        }
        return Ok(true);
    }
    if header.len() == fields || (named.is_some() && header.separated) {
        return Ok(true);
    }
    // Between blanks, names of several words cannot be told apart, and the weight's place is lost.
    let is_header = named.is_some_and(|[row, column]| row.abs_diff(column) == 1);
    if is_header && !plain && fields > 3 && header.weight(&[]).is_some_and(|place| place != 2) {
        let cause = format!("this line has {} names for {fields} fields", header.len());
        let remedy = phrase![
            "put quotes around names of several words, or pass ",
            ReadAs::Edges,
            " to read the first three fields"
        ];
        return Err(malformed(cause, remedy).at_line(line.number));
    }
    Ok(false)
}
