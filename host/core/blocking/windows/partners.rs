//! Finding the pairs of windows between which a swap is most likely to pay.

use rayon::prelude::*;

use super::swaps::Vector;
use crate::blocking::lists::offsets;

/// The partners that a window picks among the later ones.
const PARTNERS: usize = 4;

/// How many of the next windows that have a column count as sharing it. Large matrices and low
/// windows take the lower number.
const REACH: usize = 32;
const SHORT_REACH: usize = 12;
const LARGE: usize = 1 << 19;

/// The most parts that the windows are searched in. Each has a counter for every window.
const PARTS: usize = 16;

/// Later windows with their scores, best first. A score of 0 marks an empty place.
#[derive(Clone, Copy, Default)]
pub(super) struct Partners([(f32, u32); PARTNERS]);

impl Partners {
    pub(super) fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().filter(|(score, _)| *score > 0.0).map(|&(_, window)| window as usize)
    }

    fn offer(&mut self, mut entry: (f32, u32)) {
        if entry.0 > self.0[PARTNERS - 1].0 {
            for place in &mut self.0 {
                if entry.0 > place.0 {
                    std::mem::swap(place, &mut entry);
                }
            }
        }
    }
}

/// For each window, the later ones that share the most columns with it for their size.
pub(super) fn find(windows: &[&[Vector]], universe: usize, height: usize) -> Vec<Partners> {
    let holders = Holders::new(windows, universe);
    let reach = if holders.later.len() < LARGE && height > 4 { REACH } else { SHORT_REACH };
    let scales: Vec<f32> = windows.iter().map(|w| 1.0 / (w.len().max(1) as f32).sqrt()).collect();
    let run = windows.len().div_ceil(PARTS).max(32);
    let mut partners = vec![Partners::default(); windows.len()];
    partners.par_chunks_mut(run).enumerate().for_each(|(part, partners)| {
        let (mut shared, mut hits) = (vec![0_u32; windows.len()], Vec::new());
        for (number, partners) in (part * run..).zip(partners) {
            holders.after(number, windows[number], reach, &mut hits);
            hits.iter().for_each(|&other| shared[other as usize] += 1);
            for other in hits.drain(..) {
                let shared = std::mem::take(&mut shared[other as usize]);
                partners.offer((shared as f32 * scales[other as usize], other));
            }
        }
    });
    partners
}

/// The windows that have each column.
struct Holders {
    /// Column by column and ascending, and then [`REACH`] spare entries.
    windows: Vec<u32>,
    column_starts: Vec<usize>,
    /// For each vector, window by window, how many later windows have its column.
    later: Vec<u32>,
    window_starts: Vec<usize>,
}

impl Holders {
    fn new(windows: &[&[Vector]], universe: usize) -> Self {
        let mut counts = vec![0_u32; universe];
        windows.iter().copied().flatten().for_each(|vector| counts[vector.column as usize] += 1);
        let column_starts = offsets(counts.iter().map(|&count| count as usize));
        let window_starts = offsets(windows.iter().map(|vectors| vectors.len()));
        let mut holders = vec![0; column_starts[universe] + REACH];
        let mut later = Vec::with_capacity(column_starts[universe]);
        for (number, vectors) in (0..).zip(windows) {
            later.extend(vectors.iter().map(|vector| {
                let count = &mut counts[vector.column as usize];
                holders[column_starts[vector.column as usize + 1] - *count as usize] = number;
                *count -= 1;
                *count
            }));
        }
        Self { windows: holders, column_starts, later, window_starts }
    }

    /// Appends, for each vector of a window, up to `reach` of the next windows with its column.
    fn after(&self, window: usize, vectors: &[Vector], reach: usize, hits: &mut Vec<u32>) {
        for (vector, &later) in vectors.iter().zip(&self.later[self.window_starts[window]..]) {
            let start = self.column_starts[vector.column as usize + 1] - later as usize;
            // A copy of fixed length takes no branch.
            let length = hits.len() + reach.min(later as usize);
            hits.extend_from_slice(&self.windows[start..start + REACH]);
            hits.truncate(length);
        }
    }
}
