//! Pajek networks: `*Vertices n`, then sections of directed `*Arcs` and undirected `*Edges`, one a
//! line or as lists of neighbours, or a `*Matrix`. Vertices count from 1.

use spblock_core::matrix::entries::Entry;
use spblock_core::{Matrix, Result};

use crate::fields::{is_comment, quote};
use crate::graph::{Edges, Size, Stated};
use crate::notes::Notes;
use crate::numbers::{count, id, is_number};
use crate::options::ReadOptions;
use crate::sample::Sample;
use crate::source::malformed;
use crate::text::Text;

const MEND: &str = "fetch the file again if it is cut off, or save it again from Pajek";

#[derive(Clone, Copy, Default)]
enum Section {
    /// Labels, partitions and the like, which are no part of the matrix.
    #[default]
    Other,
    Pairs {
        undirected: bool,
    },
    Lists {
        undirected: bool,
    },
    /// With the number of values that have been read.
    Matrix(u128),
}

#[derive(Default)]
struct Network {
    /// The number of vertices, and the line that gives it.
    vertices: Option<(u32, u64)>,
    /// In a network of two kinds of vertices, how many are of the first.
    first_mode: Option<u32>,
    section: Section,
    has_edge_section: bool,
    edges: Edges,
}

pub(crate) fn is_shown_by(sample: &Sample) -> bool {
    sample.lines.iter().take(6).any(|line| keyword(&line.text).is_some_and(|k| k == "vertices"))
}

fn keyword(line: &str) -> Option<String> {
    let word = line.trim_start().strip_prefix('*')?.split_ascii_whitespace().next();
    Some(word.unwrap_or_default().to_lowercase())
}

pub(crate) fn read(text: &mut Text, options: &ReadOptions, notes: &mut Notes) -> Result<Matrix> {
    let mut network = Network::default();
    text.for_each_line(|line, number| match keyword(line) {
        Some(keyword) => network.open(&keyword, line, number),
        None if is_comment(line.trim_start()) => Ok(()),
        None => network.add(line, number, options.pattern),
    })?;
    network.close().map_err(|error| error.at_line(text.last_line()))?;
    let Some((vertices, line)) = network.vertices.filter(|_| network.has_edge_section) else {
        let cause = "a Pajek network needs `*Vertices`, and then `*Arcs`, `*Edges` or `*Matrix`";
        return Err(malformed(cause, MEND).at_line(text.last_line()));
    };
    notes.format = "Pajek network".into();
    notes.find(format!("there are {vertices} vertices"));
    if !network.edges.undirected.0.is_empty() {
        notes.find("it has undirected edges, each of which stands for its mirror too");
    }
    let size = Size::Exactly { rows: vertices.into(), cols: vertices.into(), line };
    let stated = Stated { base: Some(1), size, parallel: true, ..Stated::default() };
    network.edges.into_matrix(&stated, options, notes)
}

impl Network {
    /// Starts the section that `line` heads.
    fn open(&mut self, keyword: &str, line: &str, number: u64) -> Result<()> {
        self.close()?;
        self.section = match keyword {
            "arcs" | "edges" => Section::Pairs { undirected: keyword == "edges" },
            "arcslist" | "edgeslist" => Section::Lists { undirected: keyword == "edgeslist" },
            "matrix" => Section::Matrix(0),
            "vertices" if self.vertices.is_none() => {
                let mut sizes = line.split_ascii_whitespace().skip(1);
                let vertices = id(sizes.next().unwrap_or_default())?;
                self.vertices = Some((vertices, number));
                let first_mode = sizes.next().and_then(count).filter(|&n| n < vertices.into());
                self.first_mode = first_mode.map(|first| first as u32).filter(|&first| first > 0);
                Section::Other
            }
            "network" if self.vertices.is_some() => {
                return Err(malformed("a second Pajek network starts", "keep one in a file"));
            }
            "network" | "vertices" | "partition" | "vector" | "permutation" | "cluster" => {
                Section::Other
            }
            _ => {
                let cause = format!("spblock does not read the Pajek section {}", quote(line));
                return Err(malformed(cause, "write the edges under `*Arcs` or `*Edges`"));
            }
        };
        self.has_edge_section |= !matches!(self.section, Section::Other);
        Ok(())
    }

    fn close(&self) -> Result<()> {
        let (rows, cols) = self.matrix_shape();
        match self.section {
            Section::Matrix(found) if found != rows * cols => {
                let cause = format!("the Pajek matrix of {rows} x {cols} has {found} values");
                Err(malformed(cause, MEND))
            }
            _ => Ok(()),
        }
    }

    /// With two kinds of vertices, `*Matrix` has a row for each of the first and a column for each
    /// of the second.
    fn matrix_shape(&self) -> (u128, u128) {
        let vertices = self.vertices.unwrap_or_default().0;
        let rows = self.first_mode.unwrap_or(vertices);
        (rows.into(), (vertices - self.first_mode.unwrap_or(0)).into())
    }

    fn add(&mut self, line: &str, number: u64, pattern: bool) -> Result<()> {
        let mut words = line.split_ascii_whitespace();
        match self.section {
            Section::Other => {}
            Section::Pairs { undirected } => {
                let Some(first) = words.next() else { return Ok(()) };
                let (row, column) = (id(first)?, id(words.next().unwrap_or_default())?);
                // Colours and labels start with a letter, and may stand where no weight does.
                let is_weight =
                    |word: &&str| !word.starts_with(char::is_alphabetic) || is_number(word);
                let weight = words.next().filter(is_weight);
                let value =
                    weight.map_or(Ok(1.0), |w| self.edges.seen.weight(w, pattern, number))?;
                self.edges.push(Entry { row, column, value }, undirected, number)?;
            }
            Section::Lists { undirected } => {
                let Some(row) = words.next().map(id).transpose()? else { return Ok(()) };
                for column in words {
                    let edge = Entry { row, column: id(column)?, value: 1.0 };
                    self.edges.push(edge, undirected, number)?;
                }
            }
            Section::Matrix(mut found) => {
                let (rows, cols) = self.matrix_shape();
                for word in words {
                    let value = self.edges.seen.weight(word, pattern, number)?;
                    if value != 0.0 && found < rows * cols {
                        let row = (found / cols) as u32 + 1;
                        let column = (found % cols) as u32 + 1 + self.first_mode.unwrap_or(0);
                        let undirected = self.first_mode.is_some();
                        self.edges.push(Entry { row, column, value }, undirected, number)?;
                    }
                    found += 1;
                }
                self.section = Section::Matrix(found);
            }
        }
        Ok(())
    }
}
