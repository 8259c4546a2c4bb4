//! Saying where each team's sums go, and how the pieces of split rows come together.

use spblock_core::{Result, memory};
use spblock_shared::arguments::{Destination, Join};

use super::{Tasks, index};

/// The way from all tasks to C.
#[derive(Default)]
pub(crate) struct Joins {
    /// For each part of the launch, its tasks' destinations.
    pub(crate) destinations: Vec<Vec<Destination>>,
    pub(crate) joins: Vec<Join>,
    pub(crate) partial_rows: u32,
}

impl Joins {
    /// The most pieces that one join adds up. More make a tree, which is quicker and more exact.
    pub(crate) const FAN_IN: u32 = 32;

    /// A row that one team adds to is written by that team. Any other gets consecutive rows of
    /// partial sums. A has `rows`, none of them scaled yet.
    pub(crate) fn new(parts: &[&Tasks], rows: usize) -> Result<Self> {
        memory::ensure(16 * rows as u128, "the list of split rows", memory::SMALLER_MATRIX)?;
        let mut pieces = vec![0_u32; rows];
        for &row in parts.iter().flat_map(|part| &part.rows) {
            if let Some(count) = pieces.get_mut(row as usize) {
                *count += 1;
            }
        }
        let mut all = Self::default();
        let fans =
            (0..).zip(pieces).map(|(row, count)| all.fan(count, Destination { row, detail: 0 }));
        let mut fans = fans.collect::<Result<Vec<_>>>()?;
        let mut take =
            |&row: &u32| fans.get_mut(row as usize).map_or(Destination::NOWHERE, Fan::take);
        all.destinations =
            parts.iter().map(|part| part.rows.iter().map(&mut take).collect()).collect();
        Ok(all)
    }

    /// Has each row of C multiplied by two to its exponent.
    pub(crate) fn scale(&mut self, exponents: &[i32]) {
        let of_joins = self.joins.iter_mut().map(|join| &mut join.destination);
        for destination in self.destinations.iter_mut().flatten().chain(of_joins) {
            destination.detail =
                *exponents.get(destination.row as usize).unwrap_or(&destination.detail);
        }
    }

    /// Makes room for `count` pieces whose sum goes to `destination`.
    fn fan(&mut self, count: u32, destination: Destination) -> Result<Fan> {
        if count <= 1 {
            return Ok(Fan { first: destination, taken: 0 });
        }
        let mut above = self.fan(count.div_ceil(Self::FAN_IN), destination)?;
        let (first, detail) = (self.partial_rows, self.joins.len() as i32);
        // One less than the limit, so that no row of partial sums is taken for `NOWHERE`.
        self.partial_rows = index(first as usize + count as usize + 1, "pieces of rows")? - 1;
        self.joins.extend((0..count).step_by(Self::FAN_IN as usize).map(|done| Join {
            first: first + done,
            count: Self::FAN_IN.min(count - done),
            destination: above.take(),
        }));
        Ok(Fan { first: Destination { row: Destination::PARTIAL | first, detail }, taken: 0 })
    }
}

/// Hands out the destinations of a row's pieces.
struct Fan {
    first: Destination,
    taken: u32,
}

impl Fan {
    fn take(&mut self) -> Destination {
        let place = self.taken;
        self.taken += 1;
        Destination {
            row: self.first.row + place,
            detail: self.first.detail + (place / Joins::FAN_IN) as i32,
        }
    }
}
