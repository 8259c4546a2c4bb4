//! Putting stored entries in the order of their rows, with a counting sort.

use std::cell::Cell;

use bytemuck::Pod;
use spblock_core::{Result, memory};

use super::indices::{Bits, with_slice};
use super::stored::{Layout, Stored};

/// The most bytes that a thread keeps for its next sort.
const KEPT: usize = 8 << 20;

thread_local! {
    /// New memory takes longer to fault in than the sort takes to fill it.
    static ROOM: Cell<Option<Room>> = const { Cell::new(None) };
}

/// The memory of a sort.
#[derive(Default)]
pub(crate) struct Room {
    offsets: Vec<usize>,
    /// Where each row's next entry goes.
    next: Vec<usize>,
    columns: Vec<u32>,
    payloads: Vec<u64>,
}

impl Room {
    /// Calls `work` with the room that this thread has kept, if any.
    pub fn with<R>(work: impl FnOnce(&mut Self) -> R) -> R {
        let mut room = ROOM.try_with(Cell::take).ok().flatten().unwrap_or_default();
        let outcome = work(&mut room);
        let Self { offsets, next, columns, payloads } = &room;
        let words = offsets.capacity() + next.capacity() + payloads.capacity();
        if 8 * words + 4 * columns.capacity() <= KEPT {
            _ = ROOM.try_with(|own| own.set(Some(room)));
        }
        outcome
    }
}

/// CSR arrays whose offsets rise from 0 to the number of columns, and whose columns are checked. A
/// row's entries keep their order.
pub(crate) struct ByRows<'a, P> {
    pub offsets: &'a [usize],
    pub columns: &'a [u32],
    /// What each entry has brought along, unless none has moved.
    pub moved: Option<&'a [P]>,
}

impl Stored<'_> {
    /// `payload` gives what the entry at a place brings along.
    pub(crate) fn by_rows<'r, P: Pod>(
        &self,
        payload: impl Fn(usize) -> P,
        room: &'r mut Room,
    ) -> Result<ByRows<'r, P>> {
        let (rows, count) = (self.shape.0, self.count()?);
        let bytes = 16 * rows as u128 + (4 + size_of::<P>() as u128) * count as u128;
        memory::ensure(bytes, "sorting the entries", memory::SMALLER_MATRIX)?;
        self.sort(count, payload, room).ok_or_else(|| self.bad_index())
    }

    /// `None` for an index outside the shape.
    fn sort<'r, P: Pod>(
        self,
        count: usize,
        payload: impl Fn(usize) -> P,
        room: &'r mut Room,
    ) -> Option<ByRows<'r, P>> {
        let offsets = zeros(&mut room.offsets, self.shape.0 + 1);
        let columns = zeros(&mut room.columns, count);
        let is_sorted = match self.layout {
            Layout::Csr => true,
            Layout::Csc => false,
            Layout::Coo => with_slice!(self.major, rows => rows.is_sorted()),
        };
        if is_sorted {
            self.find_offsets(offsets)?;
            self.copy_columns(columns)?;
            return Some(ByRows { offsets, columns, moved: None });
        }

        self.count_offsets(count, offsets)?;
        let words = zeros(&mut room.payloads, (count * size_of::<P>()).div_ceil(8));
        let moved = &mut bytemuck::cast_slice_mut(words)[..count];
        room.next.clear();
        room.next.extend_from_slice(offsets);
        let (next, to_columns, to_payloads) = (&mut room.next[..], &mut *columns, &mut *moved);
        self.for_each(
            #[inline(always)]
            move |place, row, column| {
                let to = next[row as usize];
                next[row as usize] = to + 1;
                // Only a row that has changed since it was counted can lead past the end.
                if to < count {
                    (to_columns[to], to_payloads[to]) = (column, payload(place));
                }
            },
        )?;
        Some(ByRows { offsets, columns, moved: Some(moved) })
    }

    /// For entries that are in the order of their rows. The `offsets` are zeros.
    fn find_offsets(self, offsets: &mut [usize]) -> Option<()> {
        let ends = &mut offsets[1..];
        with_slice!(self.major, major => match self.layout {
            // Each entry notes that its row ends after it. Unlike counting, that waits for no load.
            Layout::Coo => for (place, &row) in major.iter().enumerate() {
                *ends.get_mut(row as usize)? = place + 1;
            },
            _ => ends.iter_mut().zip(&major[1..]).for_each(|(to, &end)| *to = end as usize),
        });
        accumulate(offsets, usize::max);
        Some(())
    }

    /// The row offsets that CSC or COO has once it is sorted. The `offsets` are zeros.
    fn count_offsets(self, count: usize, offsets: &mut [usize]) -> Option<()> {
        let lengths = &mut offsets[1..];
        let rows = if self.layout == Layout::Coo { self.major } else { self.minor };
        with_slice!(rows, rows => for &row in &rows[..count] {
            *lengths.get_mut(row as usize)? += 1;
        });
        accumulate(offsets, |before, length| before + length);
        Some(())
    }

    fn copy_columns(self, columns: &mut [u32]) -> Option<()> {
        let (cols, mut upper) = (self.shape.1 as u32, 0);
        with_slice!(self.minor, minor => for (to, &column) in columns.iter_mut().zip(minor) {
            let column = u64::from(column);
            (*to, upper) = (column as u32, upper | column >> 32);
        });
        columns.iter().fold(upper == 0, |all, &column| all & (column < cols)).then_some(())
    }
}

fn zeros<T: Pod>(buffer: &mut Vec<T>, count: usize) -> &mut [T] {
    buffer.clear();
    buffer.reserve_exact(count);
    buffer.resize(count, T::zeroed());
    buffer
}

/// Joins each of `numbers` with the result for the one before.
fn accumulate(numbers: &mut [usize], join: impl Fn(usize, usize) -> usize) {
    numbers.iter_mut().fold(0, |before, number| {
        *number = join(before, *number);
        *number
    });
}
