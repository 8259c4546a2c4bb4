//! The names of an edge list's columns, and what they mean.

use crate::fields::{Fields, is_unnamed, quote};
use crate::numbers::{is_default_header, is_number};

/// Names for the row and for the column, best first. `row` may also number the lines of a table,
/// and `source` may say where a fact is from.
const PAIRS: &[(&[&str], &[&str])] = &[
    (&["source", "src"], &["target", "tgt", "dst", "dest", "destination"]),
    (&["from"], &["to"]),
    (&["row", "rows"], &["col", "cols", "column", "columns"]),
    (&["node1", "vertex1", "id1", "nodea"], &["node2", "vertex2", "id2", "nodeb"]),
    (&["startnode", "startid"], &["endnode", "endid"]),
    (&["origin", "sender"], &["dest", "destination", "receiver", "recipient"]),
    (&["i"], &["j"]),
    (
        &["source", "src", "from", "node1", "row", "rows", "i"],
        &["target", "dst", "to", "node2", "col", "cols", "column", "j"],
    ),
];
/// Names for the two ends of an edge that do not say which is the row: the first one is.
const ENDS: &[(&[&str], &[&str])] = &[(&["u"], &["v"]), (&["user"], &["item", "movie", "product"])];
/// Words that change nothing at the end of a name, as in `Source Node` and `FromNodeId`.
const ENDINGS: [&str; 9] = ["", "node", "nodeid", "id", "vertex", "index", "idx", "ind", "indices"];
const WEIGHTS: [&str; 6] = ["weight", "weights", "value", "values", "val", "data"];
/// Columns that number the lines, if their content bears it out.
const SERIALS: [&str; 11] =
    ["id", "index", "idx", "level0", "edge", "edgeid", "no", "nr", "rowid", "rownames", "serial"];
/// Numbers that describe an edge, and do not weigh it.
const DATES: [&str; 6] = ["year", "date", "datetime", "timestamp", "timeset", "unixtime"];

pub(super) struct Header {
    names: Vec<String>,
    /// The names in lower case, with only their letters and digits.
    keys: Vec<String>,
    /// What parts the fields of the edges. `None` stands for blanks.
    pub separator: Option<char>,
    /// Whether that parts the names too. Words between blanks may be a title instead.
    pub separated: bool,
}

impl Header {
    /// Names may hold blanks, so they are cut at whatever parts the fields of `edge`.
    pub fn of(line: &str, edge: &str) -> Self {
        let natural = Fields::of(edge);
        let has = |separator: &char| line.contains(*separator) && edge.contains(*separator);
        let separator = match is_number(natural.get(0)) {
            true => natural.separator.or(Some('\t').filter(has)),
            false => ['\t', ';', ',', '|'].into_iter().find(has),
        };
        // Several tabs in a row line the names up, and stand for no empty ones.
        let separator = separator.filter(|&mark| mark != '\t' || !line.trim().contains("\t\t"));
        let separated = separator.is_some_and(|separator| line.contains(separator));
        let fields = if separated { Fields::between(line, separator, 0) } else { Fields::of(line) };
        let mut names: Vec<String> = Vec::new();
        let loose = !separated && fields.count() > natural.count();
        for name in fields.iter() {
            let continues = |last: &str| {
                ENDINGS.contains(&&*key(name)) || matches!(&*key(last), "unnamed" | "edge")
            };
            match names.last_mut() {
                Some(last) if loose && continues(last) => {
                    *last += &format!(" {name}");
                }
                _ => names.push(name.into()),
            }
        }
        let keys = names.iter().map(|name| key(name)).collect();
        Self { names, keys, separator, separated }
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }

    /// The name of a column, for messages.
    pub fn name(&self, place: usize) -> String {
        self.names.get(place).map_or(format!("field {}", place + 1), |name| quote(name))
    }

    fn key(&self, place: usize) -> &str {
        self.keys.get(place).map_or("?", String::as_str)
    }

    /// Puts an empty name first, for the row names that R writes without one.
    pub fn shift(&mut self) {
        self.names.insert(0, String::new());
        self.keys.insert(0, String::new());
    }

    fn place(&self, stems: &[&str]) -> Option<usize> {
        // Among many columns, single letters are more likely the labels of a table.
        let stems = stems.iter().filter(|stem| stem.len() > 1 || self.len() <= 8);
        let mut names = ENDINGS.iter().flat_map(|end| stems.clone().map(move |stem| (stem, end)));
        names.find_map(|(stem, end)| {
            self.keys.iter().position(|key| key.strip_prefix(stem) == Some(end))
        })
    }

    /// The places of the row and the column, if both have known names.
    pub fn indices(&self) -> Option<[usize; 2]> {
        let places =
            |&(one, other): &(&[&str], &[&str])| Some([self.place(one)?, self.place(other)?]);
        let ends = || ENDS.iter().find_map(places).map(|[a, b]| [a.min(b), a.max(b)]);
        PAIRS.iter().find_map(places).or_else(ends)
    }

    /// The place of the column that is called the weight.
    pub fn weight(&self, indices: &[usize]) -> Option<usize> {
        let free = || (0..self.len()).filter(|place| !indices.contains(place));
        let called = |test: fn(&str) -> bool| free().find(|&place| test(self.key(place)));
        called(|key| WEIGHTS.contains(&key))
            .or_else(|| called(|key| key.ends_with("weight")))
            .or_else(|| called(|key| matches!(key, "rating" | "w")))
    }

    /// The place of Gephi's column that holds `Directed` or `Undirected`.
    pub fn direction(&self) -> Option<usize> {
        self.keys.iter().position(|key| matches!(&**key, "type" | "edgetype" | "direction"))
    }

    /// Whether a column has one of the names that pandas and R give their own row numbers.
    pub fn is_unnamed(&self, place: usize) -> bool {
        self.names.get(place).is_some_and(|name| is_unnamed(name))
    }

    /// Whether a column's name is one that only a table's own index has.
    pub fn is_index(&self, place: usize) -> bool {
        self.is_unnamed(place) || matches!(self.key(place), "index" | "level0" | "rownames")
    }

    /// R calls an unnamed column `X` when it reads it back.
    pub fn may_be_serial(&self, place: usize) -> bool {
        SERIALS.contains(&self.key(place))
            || (self.names.get(place).is_some_and(|name| name == "X") && self.key(place + 1) != "y")
    }

    /// Unlike the other names of serial numbers, this one is as often a node's.
    pub fn is_id(&self, place: usize) -> bool {
        self.key(place) == "id"
    }

    pub fn is_date(&self, place: usize) -> bool {
        DATES.contains(&self.key(place))
    }

    /// Whether the column's name says that it is no weight.
    pub fn is_no_weight(&self, place: usize) -> bool {
        let key = self.key(place);
        self.is_date(place) || SERIALS.contains(&key) || key == "key" || self.is_unnamed(place)
    }

    /// Whether the names are R's `V1 V2 ...` or `X1 X2 ...`, or pandas' `0 1 ...`.
    pub fn has_default_names(&self) -> bool {
        let is_default = |(place, key): (usize, &String)| {
            key.strip_prefix(['v', 'x']) == Some(&(place + 1).to_string())
        };
        self.keys.iter().enumerate().all(is_default)
            || is_default_header(self.keys.iter().map(|key| &**key))
    }
}

fn key(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
