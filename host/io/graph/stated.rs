//! What a file says about its edges, and the base and shape that follow.

use spblock_core::Result;
use spblock_core::matrix::entries::ensure_assembly;
use spblock_core::phrase;
use spblock_core::phrase::Phrase;

use super::Extent;
use crate::notes::Notes;
use crate::options::{ReadOptions, TOO_LARGE};
use crate::read_as::ReadAs;
use crate::settings::{BASE, BASE_0, SHAPE};
use crate::source::malformed;

/// By default a file states nothing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stated {
    /// The first id, where the format fixes it.
    pub base: Option<u32>,
    pub size: Size,
    pub count: Option<Count>,
    /// Whether every edge stands for its mirror too.
    pub undirected: bool,
    /// Whether `1 2` and `2 1` are two undirected edges, and not one that is listed both ways.
    pub parallel: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Size {
    /// The least square that holds the edges.
    #[default]
    Square,
    /// Rows and columns are different things, and each has as many as its largest id needs.
    Bipartite,
    /// A square of this many nodes, or more if their ids have gaps.
    AtLeast(u128),
    Exactly {
        rows: u128,
        cols: u128,
        line: u64,
    },
}

/// How many edges a file says that it has.
#[derive(Clone, Copy)]
pub(crate) struct Count {
    pub edges: u128,
    pub line: u64,
    /// Whether a surplus is an error. Counts in comments are kept less carefully than others.
    pub binding: bool,
}

impl Count {
    fn mismatch(self, found: impl std::fmt::Display) -> String {
        format!("the file states {} entries, and there are {found}", self.edges)
    }

    fn cut_off(self, found: impl std::fmt::Display) -> spblock_core::Error {
        let remedy = match self.binding {
            true => "fetch the file again if it is cut off, or else correct this line".into(),
            false => phrase![
                "fetch the file again if it is cut off, or pass ",
                ReadAs::Edges,
                " to read it so"
            ],
        };
        malformed(self.mismatch(found), remedy).at_line(self.line)
    }
}

impl Stated {
    pub(super) fn refuse_shortfall(&self, edges: u64) -> Result<()> {
        match self.count {
            Some(count) if u128::from(edges) < count.edges => Err(count.cut_off(edges)),
            _ => Ok(()),
        }
    }

    /// Judges a file with more edges than it states. An undirected one may list each of its
    /// `pairs` of nodes both ways, and count it once.
    pub(super) fn judge_surplus(
        &self,
        edges: u64,
        pairs: Option<u64>,
        notes: &mut Notes,
    ) -> Result<()> {
        let Some(count) = self.count.filter(|count| u128::from(edges) > count.edges) else {
            return Ok(());
        };
        match pairs.map(u128::from) {
            Some(pairs) if pairs == count.edges => {}
            Some(pairs) if pairs < count.edges => {
                return Err(count.cut_off(format_args!("{pairs} different ones")));
            }
            _ if count.binding => {
                let remedy = "correct this line, or remove the surplus";
                return Err(malformed(count.mismatch(edges), remedy).at_line(count.line));
            }
            _ => notes.warn(count.line, count.mismatch(edges), "check that all belong to it"),
        }
        Ok(())
    }

    pub(super) fn base(
        &self,
        extent: &Extent,
        options: &ReadOptions,
        notes: &mut Notes,
    ) -> Result<u32> {
        let (base, why) = match (options.base.map(|base| base as u32).or(self.base), extent.zero) {
            (Some(1), Some(line)) => {
                let (who, remedy) = match options.base {
                    Some(_) => {
                        (phrase![BASE, " says"], phrase!["pass ", BASE_0, ", or leave it out"])
                    }
                    None => (
                        "the format says".into(),
                        phrase!["pass ", BASE_0, " if the whole file counts from 0"],
                    ),
                };
                let cause = phrase!["an index is 0, but ", who, " that they start at 1"];
                return Err(malformed(cause, remedy).at_line(line));
            }
            (Some(base), _) => return Ok(base),
            (None, Some(_)) => (0, "one of them is 0"),
            (None, None) => (1, "none is 0"),
        };
        notes.assume(format!("indices start at {base}, as {why} (--base sets this)"));
        Ok(base)
    }

    pub(super) fn shape(
        &self,
        extent: &Extent,
        base: u32,
        options: &ReadOptions,
        notes: &mut Notes,
    ) -> Result<(usize, usize)> {
        let needed = extent.largest.map(|(id, line)| match extent.any {
            true => (u128::from(id + 1 - base), line),
            false => (0, 1),
        });
        let (most, line_of_most) = needed[0].max(needed[1]);
        let ensure =
            |rows, cols, remedy: Phrase| ensure_assembly(rows, cols, extent.edges.into(), remedy);
        let hold_within = |rows: u128, cols: u128, remedy: Phrase| {
            let sizes = [(rows, "row"), (cols, "column")];
            for ((needed, line), (size, axis)) in needed.into_iter().zip(sizes) {
                if needed > size {
                    let index = needed - 1 + u128::from(base);
                    let cause = format!(
                        "the {axis} index {index} (from {base}) is outside the shape \
                         {rows} x {cols}"
                    );
                    return Err(malformed(cause, remedy).at_line(line));
                }
            }
            Ok(())
        };
        let (rows, cols) = match (self.size, options.shape) {
            (Size::Exactly { rows, cols, line }, _) => {
                hold_within(rows, cols, format!("correct it, or the sizes on line {line}").into())?;
                ensure(rows, cols, TOO_LARGE.into()).map_err(|error| error.at_line(line))?;
                (rows, cols)
            }
            (_, Some((rows, cols))) => {
                let (rows, cols) = (rows as u128, cols as u128);
                hold_within(rows, cols, phrase!["correct ", SHAPE, " or ", BASE])?;
                ensure(rows, cols, phrase!["check ", SHAPE])?;
                (rows, cols)
            }
            (Size::AtLeast(nodes), None) if nodes >= most => {
                ensure(nodes, nodes, TOO_LARGE.into())?;
                (nodes, nodes)
            }
            (_, None) if !extent.any => {
                let remedy = phrase![
                    "check the step that made it, or pass ",
                    SHAPE,
                    " for a matrix of zeros"
                ];
                return Err(malformed("the file has no entries", remedy));
            }
            (size, None) => {
                let (rows, cols, kind) = match size {
                    Size::Bipartite => (needed[0].0, needed[1].0, "as small as can be"),
                    _ => (most, most, "square"),
                };
                let remedy = "number the nodes without gaps, since the largest id sets the size";
                ensure(rows, cols, remedy.into()).map_err(|error| error.at_line(line_of_most))?;
                notes.assume(format!("the matrix is {kind}, {rows} x {cols} (--shape sets this)"));
                (rows, cols)
            }
        };
        Ok((rows as usize, cols as usize))
    }
}
