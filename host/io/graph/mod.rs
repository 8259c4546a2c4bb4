//! From the edges that a file lists, with ids as it has them, to a matrix.

pub(crate) mod mirror;
mod rows;
mod stated;

use rayon::prelude::*;
use spblock_core::matrix::entries::{BYTES_PER_NONZERO, Batches, Entry, assemble, ensure_assembly};
use spblock_core::{Matrix, Result, memory};

pub(crate) use self::rows::{Row, Rows};
pub(crate) use self::stated::{Count, Size, Stated};
use crate::notes::Notes;
use crate::numbers::Spellings;
use crate::options::ReadOptions;
use crate::text::{Text, lines};

/// What must be known of all the edges to settle the base and the shape.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub edges: u64,
    /// The largest row and column id, each with its line.
    pub largest: [(u32, u64); 2],
    /// The first line with an id of 0.
    pub zero: Option<u64>,
    /// Whether there is any id. A node may be listed without an edge.
    any: bool,
}

impl Extent {
    /// Makes room for a position, without counting an edge.
    #[inline]
    pub fn include(&mut self, row: u32, column: u32, line: u64) {
        self.any = true;
        for (largest, id) in self.largest.iter_mut().zip([row, column]) {
            if id >= largest.0 {
                *largest = (id, line);
            }
            if id == 0 {
                self.zero.get_or_insert(line);
            }
        }
    }

    #[inline]
    pub fn add(&mut self, edge: Entry, line: u64) {
        self.edges += 1;
        self.include(edge.row, edge.column, line);
    }

    fn merge(&mut self, later: &Self) {
        self.edges += later.edges;
        self.largest = [0, 1].map(|axis| self.largest[axis].max(later.largest[axis]));
        self.zero = self.zero.or(later.zero);
        self.any |= later.any;
    }
}

/// The edges of a file, or of one chunk of it.
#[derive(Default)]
pub(crate) struct Edges {
    pub extent: Extent,
    pub directed: Batches,
    /// Each of these stands for its mirror too.
    pub undirected: Batches,
    pub seen: Spellings,
}

impl Edges {
    /// Reads the rest of `text` in parallel. `parse` adds the edges of a line, given its number.
    pub fn read(
        text: &mut Text,
        parse: impl Fn(&str, u64, &mut Self) -> Result<()> + Sync,
    ) -> Result<Self> {
        let parse_chunk = |chunk: &[u8], first_line| {
            let mut part = Self::default();
            for (number, line) in lines(chunk, first_line) {
                parse(&line, number, &mut part).map_err(|error| error.at_line(number))?;
            }
            Ok(part)
        };
        let mut all = Self::default();
        text.parse_chunks(parse_chunk, |part| all.append(part))?;
        Ok(all)
    }

    pub fn push(&mut self, edge: Entry, undirected: bool, line: u64) -> Result<()> {
        self.extent.add(edge, line);
        let list = if undirected { &mut self.undirected } else { &mut self.directed };
        list.push(edge.row as usize, edge.column as usize, edge.value);
        ensure_growth(self.extent.edges - 1, self.extent.edges)
    }

    /// Adds the edges of a later part of the file.
    pub fn append(&mut self, later: Self) -> Result<()> {
        let before = self.extent.edges;
        self.extent.merge(&later.extent);
        self.seen.merge(later.seen);
        self.directed.0.extend(later.directed.0.into_iter().filter(|batch| !batch.is_empty()));
        self.undirected.0.extend(later.undirected.0);
        ensure_growth(before, self.extent.edges)
    }

    /// Holds the edges to what the file states, and settles what it leaves open.
    pub fn into_matrix(
        self,
        stated: &Stated,
        options: &ReadOptions,
        notes: &mut Notes,
    ) -> Result<Matrix> {
        let Self { extent, mut directed, mut undirected, seen } = self;
        notes.spellings(seen, options)?;
        stated.refuse_shortfall(extent.edges)?;
        let base = stated.base(&extent, options, notes)?;
        let shape = stated.shape(&extent, base, options, notes)?;
        if base == 1 {
            directed.0.par_iter_mut().chain(&mut undirected.0).for_each(|batch| {
                for edge in batch {
                    (edge.row, edge.column) = (edge.row - 1, edge.column - 1);
                }
            });
        }
        if stated.undirected {
            undirected.0.append(&mut directed.0);
        }
        if undirected.0.is_empty() {
            stated.judge_surplus(extent.edges, None, notes)?;
            return assemble(shape, directed.0);
        }
        let listed = assemble(shape, undirected.0)?;
        let (mut mirrored, pairs) = mirror::undirected(&listed, stated.parallel, options, notes)?;
        drop(listed);
        stated.judge_surplus(extent.edges, Some(pairs), notes)?;
        directed.0.append(&mut mirrored.0);
        let entries = directed.0.iter().map(|batch| batch.len() as u128).sum();
        ensure_assembly(shape.0 as u128, shape.1 as u128, entries, memory::SMALLER_MATRIX)?;
        assemble(shape, directed.0)
    }
}

/// Where no size is known in advance, room is checked each time another million edges have come.
pub(crate) fn ensure_growth(before: u64, now: u64) -> Result<()> {
    if before >> 20 == now >> 20 {
        return Ok(());
    }
    let what = format_args!("the matrix of the first {now} edges");
    memory::ensure(BYTES_PER_NONZERO * u128::from(now), what, "use a machine with more memory")
}
