//! From entries in any order to a CSR matrix.
//!
//! Each batch of entries is first sorted by band of rows. A band's entries are then few enough to
//! be put in place within one core's cache, and bands do not wait for each other.

use std::mem::take;

use rayon::prelude::*;

use super::check_dimensions;
use crate::phrase::Phrase;
use crate::{Error, ErrorKind, Matrix, Result, memory};

/// A row's offset, the plan's copy of it, and its place in a grouping: a matrix that could be
/// read and never used is refused at once.
const BYTES_PER_ROW: u128 = 32;
/// An entry's column and value in the finished matrix.
pub const BYTES_PER_NONZERO: u128 = 12;
const MOST_BANDS: usize = 256;
/// Fewer entries than this are not worth a band of their own.
const LEAST_BAND: usize = 1 << 14;

/// One stored value, with indices from 0.
#[derive(Clone, Copy, Debug, Default)]
pub struct Entry {
    /// Counted from 0.
    pub row: u32,
    /// Counted from 0.
    pub column: u32,
    /// As it was read.
    pub value: f64,
}

/// Fails unless a matrix can be assembled from `entries` entries that are yet to be made.
pub fn ensure_room(rows: u128, cols: u128, entries: u128, remedy: impl Into<Phrase>) -> Result<()> {
    ensure(rows, cols, entries, size_of::<Entry>() as u128 + BYTES_PER_NONZERO, remedy)
}

/// As [`ensure_room`], for entries that are in memory already.
pub fn ensure_assembly(
    rows: u128,
    cols: u128,
    entries: u128,
    remedy: impl Into<Phrase>,
) -> Result<()> {
    ensure(rows, cols, entries, BYTES_PER_NONZERO, remedy)
}

fn ensure(
    rows: u128,
    cols: u128,
    entries: u128,
    bytes_each: u128,
    remedy: impl Into<Phrase>,
) -> Result<()> {
    let bytes =
        rows.saturating_mul(BYTES_PER_ROW).saturating_add(entries.saturating_mul(bytes_each));
    let noun = if entries == 1 { "entry" } else { "entries" };
    memory::ensure(bytes, format_args!("a {rows} x {cols} matrix with {entries} {noun}"), remedy)?;
    check_dimensions(rows, cols)
}

/// Sums duplicates in the order given, then drops zeros. Every entry lies within the shape.
pub fn assemble(shape: (usize, usize), mut batches: Vec<Vec<Entry>>) -> Result<Matrix> {
    let rows = shape.0;
    let total: usize = batches.iter().map(Vec::len).sum();
    let bands = (total / LEAST_BAND).clamp(1, MOST_BANDS);
    let height = rows.div_ceil(bands).next_power_of_two();
    let bands = rows.div_ceil(height);
    let sort = |scratch: &mut _, batch: &mut Vec<_>| sort_by_band(batch, scratch, height, bands);
    let starts: Vec<_> = match bands {
        0 | 1 => batches.iter().map(|batch| vec![0, batch.len()]).collect(),
        _ => batches.par_iter_mut().map_init(Vec::new, sort).collect(),
    };
    let pieces = |band: usize| {
        batches.iter().zip(&starts).map(move |(batch, at)| &batch[at[band]..at[band + 1]])
    };

    let (mut offsets, mut columns, mut values) =
        (memory::zeroed(rows + 1), memory::zeroed(total), memory::zeroed(total));
    let (mut free_columns, mut free_values) = (&mut columns[..], &mut values[..]);
    let mut work = Vec::new();
    for (band, ends) in offsets[1..].chunks_mut(height).enumerate() {
        let size = pieces(band).map(<[_]>::len).sum();
        let (columns, values);
        (columns, free_columns) = take(&mut free_columns).split_at_mut(size);
        (values, free_values) = take(&mut free_values).split_at_mut(size);
        work.push(Band { first_row: band * height, ends, columns, values });
    }
    let finish = |(number, mut band): (usize, Band)| {
        band.scatter(pieces(number));
        Ok((band.values.len(), band.merge_rows()?))
    };
    let sizes: Vec<Result<_>> = match bands {
        0 | 1 => work.into_iter().enumerate().map(finish).collect(),
        _ => work.into_par_iter().enumerate().with_max_len(1).map(finish).collect(),
    };
    drop(batches);

    let (mut from, mut to) = (0, 0);
    for (ends, size) in offsets[1..].chunks_mut(height).zip(sizes) {
        let (room, kept) = size?;
        if from != to {
            columns.copy_within(from..from + kept, to);
            values.copy_within(from..from + kept, to);
        }
        ends.iter_mut().for_each(|end| *end += to);
        (from, to) = (from + room, to + kept);
    }
    columns.truncate(to);
    columns.shrink_to_fit();
    values.truncate(to);
    values.shrink_to_fit();
    Ok(Matrix::new(shape, offsets, columns, values))
}

/// A stable counting sort. Returns where each band starts, and the end of the last.
fn sort_by_band(
    batch: &mut [Entry],
    scratch: &mut Vec<Entry>,
    height: usize,
    bands: usize,
) -> Vec<usize> {
    let band_of = |entry: &Entry| entry.row as usize >> height.trailing_zeros();
    if batch.is_sorted_by_key(band_of) {
        return (0..=bands).map(|band| batch.partition_point(|e| band_of(e) < band)).collect();
    }
    let mut starts = vec![0; bands + 1];
    batch.iter().for_each(|entry| starts[band_of(entry) + 1] += 1);
    (0..bands).for_each(|band| starts[band + 1] += starts[band]);
    let mut next = starts.clone();
    scratch.clear();
    scratch.extend_from_slice(batch);
    for entry in scratch {
        let place = &mut next[band_of(entry)];
        batch[*place] = *entry;
        *place += 1;
    }
    starts
}

/// The part of the matrix's arrays that belongs to some consecutive rows.
struct Band<'a> {
    first_row: usize,
    /// Where each row ends in `columns` and `values`.
    ends: &'a mut [usize],
    columns: &'a mut [u32],
    values: &'a mut [f64],
}

impl Band<'_> {
    fn scatter<'e>(&mut self, pieces: impl Iterator<Item = &'e [Entry]> + Clone) {
        let entries = pieces.flatten();
        entries.clone().for_each(|entry| self.ends[entry.row as usize - self.first_row] += 1);
        let mut start = 0;
        for end in self.ends.iter_mut() {
            start += std::mem::replace(end, start);
        }
        entries.for_each(|entry| {
            let end = &mut self.ends[entry.row as usize - self.first_row];
            (self.columns[*end], self.values[*end]) = (entry.column, entry.value);
            *end += 1;
        });
    }

    /// Sorts each row, sums its duplicates and closes the gaps. Returns how many entries are left.
    fn merge_rows(&mut self) -> Result<usize> {
        let (mut start, mut kept, mut pairs) = (0, 0, Vec::new());
        for (row, end) in self.ends.iter_mut().enumerate() {
            let span = start..*end;
            start = *end;
            let (columns, values) =
                (&mut self.columns[span.clone()], &mut self.values[span.clone()]);
            let ascending = columns.is_sorted_by(|a, b| a < b)
                || match columns.len() {
                    ..=16 => sort_short_row::<16>(columns, values),
                    17..=32 => sort_short_row::<32>(columns, values),
                    _ => false,
                };
            if ascending && !values.contains(&0.0) {
                if kept != span.start {
                    self.columns.copy_within(span.clone(), kept);
                    self.values.copy_within(span.clone(), kept);
                }
                kept += span.len();
            } else {
                memory::ensure(32 * span.len() as u128, "sorting one row", "sum its duplicates")?;
                pairs.clear();
                pairs.extend(columns.iter().copied().zip(values.iter().copied()));
                pairs.sort_by_key(|&(column, _)| column);
                for equal in pairs.chunk_by(|a, b| a.0 == b.0) {
                    let sum: f64 = equal.iter().map(|(_, value)| value).sum();
                    if !sum.is_finite() && equal.iter().all(|(_, value)| value.is_finite()) {
                        return Err(overflow(self.first_row + row));
                    }
                    (self.columns[kept], self.values[kept]) = (equal[0].0, sum);
                    kept += usize::from(sum != 0.0);
                }
            }
            *end = kept;
        }
        Ok(kept)
    }
}

/// Sorts a row of at most `SHORT` entries, unless it has duplicates. Each entry's place is
/// the count of lesser columns, which takes vector instructions and no branch.
fn sort_short_row<const SHORT: usize>(columns: &mut [u32], values: &mut [f64]) -> bool {
    let length = columns.len();
    let mut padded = [u32::MAX; SHORT];
    padded[..length].copy_from_slice(columns);
    let (mut sorted, mut places) = ([(0, 0.0); SHORT], 0_u32);
    for (&column, &value) in columns.iter().zip(&*values) {
        let place: u32 = padded.iter().map(|&other| u32::from(other < column)).sum();
        sorted[place as usize] = (column, value);
        places |= 1 << place;
    }
    let distinct = places.count_ones() as usize == length;
    if distinct {
        for ((column, value), pair) in columns.iter_mut().zip(values).zip(sorted) {
            (*column, *value) = pair;
        }
    }
    distinct
}

fn overflow(row: usize) -> Error {
    let cause = format!("duplicates in row {} (from 1) have a sum too large for f64", row + 1);
    Error::new(ErrorKind::Range, cause, "scale the matrix")
}

/// Entries that arrive one at a time, gathered into batches for [`assemble`].
#[derive(Default)]
pub struct Batches(pub Vec<Vec<Entry>>);

impl Batches {
    const SIZE: usize = 1 << 15;

    /// Adds an entry.
    pub fn push(&mut self, row: usize, column: usize, value: f64) {
        let entry = Entry { row: row as u32, column: column as u32, value };
        match self.0.last_mut() {
            Some(batch) if batch.len() < Self::SIZE => batch.push(entry),
            _ => self.0.push(vec![entry]),
        }
    }
}
