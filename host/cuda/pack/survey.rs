//! Dividing the rows of A into runs, and counting what each would take.

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;
use spblock_core::blocking::MAX_HEIGHT;
use spblock_core::matrix::Sparsity;
use spblock_core::{Result, memory};

use super::{Packing, Run};
use crate::locality::Reads;

/// What a run takes, or many together.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) steps: u64,
    /// The rows of B that it reads.
    pub(crate) gathered: u64,
    /// Nonzeros, or for `vbr` fragments.
    pub(crate) values: u64,
}

/// Some rows of A, in runs.
pub(crate) struct Survey {
    pub(super) packing: Packing,
    rows: Vec<u32>,
    runs: Vec<(Span, Counts)>,
    pub(crate) total: Counts,
    /// How many runs have each number of steps.
    pub(crate) lengths: BTreeMap<u64, u64>,
    pub(crate) reads: Reads,
}

/// Where a run is among a survey's rows, and the group that it starts in.
struct Span {
    rows: Range<u32>,
    group: u32,
}

impl Span {
    fn of<'a>(&self, rows: &'a [u32]) -> Run<'a> {
        Run { rows: &rows[self.rows.start as usize..self.rows.end as usize], group: self.group }
    }
}

impl Survey {
    /// Each group, cut into runs of at most `height` rows. A tile that is higher than any window
    /// takes neighbouring windows together, which then share their reads of B.
    pub(crate) fn of_groups(packing: &Packing, a: &Sparsity, height: usize) -> Result<Self> {
        ensure_room(a)?;
        let merges = matches!(packing, Packing::Windows(_)) && height > MAX_HEIGHT;
        let (mut rows, mut spans) = (Vec::new(), Vec::<Span>::new());
        let groups = packing.grouping().into_iter().flat_map(|grouping| grouping.groups());
        for (group, members) in (0..).zip(groups) {
            for piece in members.chunks(height) {
                let start = rows.len() as u32;
                rows.extend(piece);
                match spans.last_mut() {
                    Some(last) if merges && last.rows.len() + piece.len() <= height => {
                        last.rows.end = rows.len() as u32
                    }
                    _ => spans.push(Span { rows: start..rows.len() as u32, group }),
                }
            }
        }
        Ok(Self::count(packing.clone(), a, rows, spans))
    }

    /// Each of `rows` as a run of its own.
    pub(crate) fn of_rows(a: &Sparsity, rows: Vec<u32>) -> Result<Self> {
        ensure_room(a)?;
        let spans = (0..rows.len() as u32).map(|row| Span { rows: row..row + 1, group: 0 });
        let spans = spans.collect();
        Ok(Self::count(Packing::Rows, a, rows, spans))
    }

    /// The runs that are not `left_out`, and the rows of those that are, ascending.
    pub(crate) fn without(&self, left_out: &[bool]) -> (Self, Vec<u32>) {
        let (mut rows, mut runs, mut rest) = (Vec::new(), Vec::new(), Vec::new());
        for ((Run { rows: own, group }, counts), &left_out) in self.runs().zip(left_out) {
            if left_out {
                rest.extend(own);
            } else {
                let span = rows.len() as u32..(rows.len() + own.len()) as u32;
                runs.push((Span { rows: span, group }, counts));
                rows.extend(own);
            }
        }
        rest.sort_unstable();
        (Self::new(self.packing.clone(), rows, runs), rest)
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn run(&self, index: usize) -> (Run<'_>, Counts) {
        let (span, counts) = &self.runs[index];
        (span.of(&self.rows), *counts)
    }

    pub(crate) fn runs(&self) -> impl ExactSizeIterator<Item = (Run<'_>, Counts)> {
        (0..self.runs.len()).map(|index| self.run(index))
    }

    fn count(packing: Packing, a: &Sparsity, rows: Vec<u32>, spans: Vec<Span>) -> Self {
        let count = |marks: &mut Vec<u64>, span: Span| {
            let counts = packing.count(a, span.of(&rows), marks);
            (span, counts)
        };
        let runs = spans.into_par_iter().with_min_len(64).map_init(Vec::new, count).collect();
        Self::new(packing, rows, runs)
    }

    fn new(packing: Packing, rows: Vec<u32>, runs: Vec<(Span, Counts)>) -> Self {
        let (mut total, mut lengths) = (Counts::default(), BTreeMap::new());
        for (_, counts) in &runs {
            total.steps += counts.steps;
            total.gathered += counts.gathered;
            total.values += counts.values;
            *lengths.entry(counts.steps).or_default() += 1;
        }
        Self { packing, rows, runs, total, lengths, reads: Reads::default() }
    }
}

fn ensure_room(a: &Sparsity) -> Result<()> {
    let marks = rayon::current_num_threads() as u128 * a.cols() as u128 / 8;
    memory::ensure(48 * a.rows() as u128 + marks, "preparing the rows", memory::SMALLER_MATRIX)
}
