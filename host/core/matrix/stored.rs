//! Entries in a caller's own order, and the way from that order to CSR.
//!
//! An *entry* is a row, a column and a value, as the caller lists it. A *place* is an index into the
//! CSR arrays. Entries with the same row and column share a place, where their values add up.

use std::fmt::Display;

use rayon::prelude::*;

use super::{Csr, Sparsity, check_dimensions};
use crate::{Element, Error, ErrorKind, Result, memory};

/// The places that one thread takes at a time.
const TASK: usize = 1 << 15;

/// The row and the column of each entry, all within the shape.
pub struct Positions {
    shape: (usize, usize),
    /// The row of each entry.
    pub rows: Vec<u32>,
    /// The column of each entry.
    pub columns: Vec<u32>,
}

/// Which entries each place holds, where they did not come in CSR order.
pub struct Order {
    /// Every entry's number once: place by place, and ascending within a place.
    pub entries: Vec<u32>,
    /// Where each place starts in `entries`, and the end of the last; `None` if all have one entry.
    pub starts: Option<Vec<u32>>,
}

impl Positions {
    /// Checks `entries` against `shape`, and parts the positions from the values.
    pub fn of<I: TryInto<u32> + Display + Copy, S>(
        shape: (usize, usize),
        entries: impl Iterator<Item = (I, I, S)>,
    ) -> Result<(Self, Vec<S>)> {
        check_dimensions(shape.0 as u128, shape.1 as u128)?;
        let count = entries.size_hint().0;
        let bytes = (8 + size_of::<S>() as u128) * count as u128;
        memory::ensure(bytes, "a copy of the matrix", memory::SMALLER_MATRIX)?;
        let (mut rows, mut columns) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let mut values = Vec::with_capacity(count);
        let below = |index: I, end| index.try_into().ok().filter(|&index| (index as usize) < end);
        for (number, (row, column, value)) in entries.enumerate() {
            let Some((row, column)) = below(row, shape.0).zip(below(column, shape.1)) else {
                let cause = format!(
                    "entry {number} is in row {row} and column {column}, and A is {} x {}",
                    shape.0, shape.1
                );
                let remedy = "count rows and columns from 0, and give a shape that holds them";
                return Err(Error::new(ErrorKind::Malformed, cause, remedy));
            };
            rows.push(row);
            columns.push(column);
            values.push(value);
        }
        Ok((Self { shape, rows, columns }, values))
    }

    /// The inverse of [`Self::sort`].
    pub fn unsort(a: &Sparsity, order: Option<&Order>) -> Result<Self> {
        let count = order.map_or(a.nnz(), |order| order.entries.len());
        memory::ensure(8 * count as u128, "listing the entries", memory::SMALLER_MATRIX)?;
        let (mut rows, mut columns) = (vec![0; count], vec![0; count]);
        for row in 0..a.rows() {
            for (place, &column) in a.span(row).zip(a.row(row)) {
                let mut set = |entry: usize| (rows[entry], columns[entry]) = (row as u32, column);
                match order {
                    Some(order) => order.at(place).iter().for_each(|&entry| set(entry as usize)),
                    None => set(place),
                }
            }
        }
        Ok(Self { shape: (a.rows(), a.cols()), rows, columns })
    }

    /// The same entries in the transpose.
    pub fn transposed(self) -> Self {
        Self { shape: (self.shape.1, self.shape.0), rows: self.columns, columns: self.rows }
    }

    /// The places, and the entries of each unless entry i simply has place i.
    pub fn sort(self) -> Result<(Sparsity, Option<Order>)> {
        let Self { shape, rows, columns } = self;
        let in_order = rows.iter().zip(&columns).is_sorted_by(|left, right| left < right);
        let bytes = 8 * shape.0 as u128 + if in_order { 0 } else { 12 * rows.len() as u128 };
        memory::ensure(bytes, "sorting the entries", memory::SMALLER_MATRIX)?;
        let mut offsets = vec![0; shape.0 + 1];
        rows.iter().for_each(|&row| offsets[row as usize + 1] += 1);
        (0..shape.0).for_each(|row| offsets[row + 1] += offsets[row]);
        if in_order {
            return Ok((Sparsity { cols: shape.1, offsets, columns }, None));
        }
        if u32::try_from(rows.len()).is_err() {
            let cause = format!("A has {} entries, which are too many to reorder", rows.len());
            return Err(Error::new(ErrorKind::Range, cause, "cut the matrix into parts"));
        }

        // A key is a column above an entry's number. Filling moves each offset to its row's end.
        let mut keys = vec![0_u64; rows.len()];
        for (entry, (row, column)) in rows.into_iter().zip(columns).enumerate() {
            let next = &mut offsets[row as usize];
            keys[*next] = u64::from(column) << 32 | entry as u64;
            *next += 1;
        }
        let (mut columns, mut starts) = (Vec::with_capacity(keys.len()), Vec::new());
        let mut start = 0;
        for offset in &mut offsets[..shape.0] {
            let end = std::mem::replace(offset, columns.len());
            keys[start..end].sort_unstable();
            for shared in keys[start..end].chunk_by(|left, right| left >> 32 == right >> 32) {
                columns.push((shared[0] >> 32) as u32);
                starts.push(start as u32);
                start += shared.len();
            }
        }
        offsets[shape.0] = columns.len();
        starts.push(start as u32);
        let starts = (columns.len() < keys.len()).then_some(starts);
        let entries = keys.iter().map(|&key| key as u32).collect();
        Ok((Sparsity { cols: shape.1, offsets, columns }, Some(Order { entries, starts })))
    }
}

impl Order {
    /// The entries of a place: at least one.
    #[inline]
    fn at(&self, place: usize) -> &[u32] {
        match &self.starts {
            Some(starts) => &self.entries[starts[place] as usize..starts[place + 1] as usize],
            None => &self.entries[place..=place],
        }
    }

    /// Sets each of `places` to the sum of its entries' `values`.
    fn gather<S: Element>(&self, values: &[S], places: &mut [S]) {
        let fill = |(task, places): (usize, &mut [S])| {
            let value = |&entry: &u32| values[entry as usize];
            if self.starts.is_none() {
                let entries = &self.entries[task * TASK..];
                return places.iter_mut().zip(entries).for_each(|(to, entry)| *to = value(entry));
            }
            for (place, to) in (task * TASK..).zip(places) {
                *to = self.at(place).iter().map(value).fold(S::zero(), |sum, next| sum + next);
            }
        };
        match places.len() {
            ..=TASK => fill((0, places)),
            _ => places.par_chunks_mut(TASK).enumerate().for_each(fill),
        }
    }

    /// Gives each entry the number at its place.
    pub fn scatter<S: Element>(&self, places: &[S], values: &mut [S]) {
        for (place, &number) in places.iter().enumerate() {
            self.at(place).iter().for_each(|&entry| values[entry as usize] = number);
        }
    }
}

impl<S: Element> Csr<S> {
    /// A zero at each place.
    pub fn zeros(sparsity: Sparsity) -> Result<Self> {
        Ok(Self { values: zeros(sparsity.nnz())?, sparsity })
    }

    /// Takes a value for each entry. With no `order`, the entries are the places.
    pub fn fill(&mut self, order: Option<&Order>, values: &[S]) {
        match order {
            Some(order) => order.gather(values, &mut self.values),
            None => self.values.copy_from_slice(values),
        }
    }

    /// Fails where `clone` would run out of memory.
    pub fn try_clone(&self) -> Result<Self> {
        let bytes = size_of_val(self.sparsity.offsets()) + (4 + size_of::<S>()) * self.values.len();
        memory::ensure(bytes as u128, "a copy of the matrix", memory::SMALLER_MATRIX)?;
        Ok(self.clone())
    }
}

/// A zero for each of `count` entries or places.
pub fn zeros<S: Element>(count: usize) -> Result<Vec<S>> {
    let bytes = count as u128 * size_of::<S>() as u128;
    memory::ensure(bytes, "a number for each entry", memory::SMALLER_MATRIX)?;
    Ok(memory::zeroed(count))
}
