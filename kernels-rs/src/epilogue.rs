//! The way from a kernel's sums to C, or to the partial sums of a split row.

use core::marker::PhantomData;

use crate::intrinsics::memory::{Chunk, Shared};
use crate::intrinsics::opaque;
use crate::intrinsics::warp::{lane_id, warp_shuffle_idx};
use crate::number::{Number, Real, add, scale};
use crate::shared::arguments::{Destination, Global, Output};
use crate::shared::layout::{CHUNK, ROW_LANES, WARP};
use crate::shared::range::{factors, power};

/// The rows that a warp writes at a time.
pub const WARP_ROWS: u32 = WARP / ROW_LANES;

/// Writes the sums of a kernel that reads B as `N`.
pub struct Epilogue<'a, N: Number> {
    pub output: &'a Output<N::Sum>,
    /// The power of two that undoes the scaling of B and α.
    exponent: i32,
    scaled: Scaled,
    number: PhantomData<N>,
}

/// Which sums are multiplied by the powers of two that undo the scaling of A's row, B and α.
#[derive(Clone, Copy, PartialEq)]
pub enum Scaled {
    /// Those that go to C. The pieces of a split row must then have one scale.
    RowsOfC,
    /// Pieces too, whose destinations must have the exponents of their rows of C.
    AllSums,
    /// None, since they are made of pieces that have been.
    Nothing,
}

impl Destination {
    /// The one at `from` where `condition` holds, and [`Self::NOWHERE`] elsewhere.
    #[inline(always)]
    pub unsafe fn load_if(from: Global<Self>, condition: bool) -> Self {
        let (mut row, mut detail) = (Self::NOWHERE.row, 0);
        from.cast().load_pair_if(condition, &mut row, &mut detail);
        Self { row, detail: detail as i32 }
    }

    /// That of `lane`. All 32 lanes must reach it together.
    #[inline(always)]
    pub unsafe fn of_lane(self, lane: u32) -> Self {
        Self {
            row: warp_shuffle_idx(self.row, lane),
            detail: warp_shuffle_idx(self.detail as u32, lane) as i32,
        }
    }

    #[inline(always)]
    pub fn exists(self) -> bool {
        self.row != Self::NOWHERE.row
    }
}

impl<'a, N: Number> Epilogue<'a, N> {
    /// For sums of a B that was multiplied by two to `b_exponent`.
    #[inline(always)]
    pub fn new(output: &'a Output<N::Sum>, b_exponent: i32) -> Self {
        let exponent = output.alpha_exponent - b_exponent;
        Self { output, exponent, scaled: Scaled::RowsOfC, number: PhantomData }
    }

    #[inline(always)]
    pub fn scaling(self, scaled: Scaled) -> Self {
        Self { scaled, ..self }
    }

    /// Writes the first chunk of `sums` at `column`, and each other `stride` columns after the one
    /// before, as far as the row reaches.
    ///
    /// # Safety
    /// `to` must be a destination of the plan that exists, and `column` a multiple of a chunk.
    #[inline(always)]
    pub unsafe fn write(&self, to: Destination, column: u32, stride: u32, sums: &mut [Chunk]) {
        let (output, exponent) = (self.output, self.exponent_for(to));
        let end = column + (sums.len() as u32 - 1) * stride + N::Sum::PER_CHUNK;
        let is_plain = (end <= output.c.chunked_columns) & (output.beta == N::Sum::ZERO);
        if is_plain & (to.row < Destination::PARTIAL) & ((exponent + 126) as u32 <= 252) {
            let (row, factor) =
                (output.c.chunks_at(0).at(to.row), output.alpha * power(exponent).into());
            let scaled = |sums| N::Sum::pack(|place| N::Sum::unpack(sums, place) * factor);
            if self.is_narrow() {
                store_each(row.cast::<N>().offset(column), stride, sums, scaled);
            } else {
                store_each(row.cast::<N::Sum>().offset(column), stride, sums, scaled);
            }
        } else if (to.row >= Destination::PARTIAL) & (end <= output.n) {
            store_each(self.partial(to, column), stride, sums, |sums| self.piece(to, sums));
        } else {
            for place in 0..opaque(sums.len() as u32) {
                self.write_any(to, column + place * stride, sums[0]);
                for place in 1..sums.len() {
                    sums[place - 1] = sums[place];
                }
            }
        }
    }

    /// One chunk, whatever β, the alignment and the scale.
    #[inline(always)]
    unsafe fn write_any(&self, to: Destination, column: u32, sums: Chunk) {
        let output = self.output;
        if column >= output.n {
            return;
        } else if to.row >= Destination::PARTIAL {
            return self.partial(to, column).cast().store(self.piece(to, sums));
        }
        let [first, second] = factors(self.exponent_for(to));
        let new = scale::<N::Sum>(sums, [first.into(), output.alpha * second.into()]);
        if self.is_narrow() {
            self.update::<N>(output.c.entry(to.row, column), column, new);
        } else {
            self.update::<N::Sum>(output.c.entry(to.row, column), column, new);
        }
    }

    /// Sets the entries of C from `at` on, which have the type `E`, to `new` plus β times their own.
    #[inline(always)]
    unsafe fn update<E: Number<Sum = N::Sum>>(&self, at: Global<E>, column: u32, mut new: Chunk) {
        let (output, per_chunk) = (self.output, N::Sum::PER_CHUNK);
        let count = per_chunk.min(output.n - column);
        let chunked = column + per_chunk <= output.c.chunked_columns;
        if output.beta != N::Sum::ZERO {
            let old = match chunked & (E::BYTES > 2) {
                true => at.cast().load_coherent(),
                false => at.cast().load_ragged(count, E::BYTES),
            };
            new = N::Sum::pack(|i| E::unpack(old, i).fma(output.beta, N::Sum::unpack(new, i)));
        }
        match chunked {
            true => store_each(at, 0, &[new], |new| new),
            false => at.cast().store_ragged(E::round(new), count, E::BYTES),
        }
    }

    #[inline(always)]
    fn exponent_for(&self, to: Destination) -> i32 {
        if self.scaled == Scaled::Nothing { 0 } else { to.detail + self.exponent }
    }

    /// `sums` as they wait among the partial sums.
    #[inline(always)]
    fn piece(&self, to: Destination, sums: Chunk) -> Chunk {
        match self.scaled {
            Scaled::AllSums => {
                scale::<N::Sum>(sums, factors(self.exponent_for(to)).map(Into::into))
            }
            _ => sums,
        }
    }

    #[inline(always)]
    fn partial(&self, to: Destination, column: u32) -> Global<N::Sum> {
        self.output
            .partials
            .chunks_at(column * N::Sum::BYTES)
            .at(to.row - Destination::PARTIAL)
            .cast()
    }

    /// Whether C holds 16-bit values.
    #[inline(always)]
    fn is_narrow(&self) -> bool {
        (N::BYTES == 2) & (self.output.c_like_b != 0)
    }
}

/// Stores `value` of each chunk of `sums`, rounded to `E`, `stride` entries apart.
#[inline(always)]
unsafe fn store_each<E: Number>(
    to: Global<E>,
    stride: u32,
    sums: &[Chunk],
    value: impl Fn(Chunk) -> Chunk,
) {
    for (place, &sums) in sums.iter().enumerate() {
        let (to, chunk) = (to.offset(place as u32 * stride), E::round(value(sums)));
        if E::BYTES == 2 { to.cast().store([chunk[0], chunk[1]]) } else { to.cast().store(chunk) }
    }
}

/// Rows of sums in shared memory that one warp writes out.
#[derive(Clone, Copy)]
pub struct Staged {
    pub start: Shared,
    pub pitch: u32,
    pub rows: u32,
    pub columns: u32,
    /// The sums are those of 1, 2 or 4 such pieces, which lie `distance` bytes apart.
    pub pieces: u32,
    pub distance: u32,
}

impl<N: Number<Sum = f32>> Epilogue<'_, N> {
    /// Writes `staged` from `first_column` on. Its i-th row goes to the destination that the lane
    /// `first_lane + i` holds.
    ///
    /// # Safety
    /// All 32 lanes must reach it together, and the destinations must be the plan's.
    #[inline(always)]
    pub unsafe fn write_rows(
        &self,
        staged: Staged,
        (destination, first_lane): (Destination, u32),
        first_column: u32,
    ) {
        let (lane, stride) = (lane_id() % ROW_LANES, 4 * ROW_LANES);
        let mut done = 0;
        while done < staged.rows {
            let row = done + lane_id() / ROW_LANES;
            let to = destination.of_lane(first_lane + row);
            if (row < staged.rows) & to.exists() {
                let start = staged.start + row * staged.pitch + lane * CHUNK;
                let mut sums = [[0; 4]; 8];
                let sums = &mut sums[..(staged.columns / stride) as usize];
                let piece = |piece: u32, place: usize| {
                    (start + piece * staged.distance + place as u32 * 4 * stride).load()
                };
                for (place, sums) in sums.iter_mut().enumerate() {
                    *sums = piece(0, place);
                }
                if staged.pieces > 1 {
                    for (place, sums) in sums.iter_mut().enumerate() {
                        *sums = add::<f32>(*sums, piece(1, place));
                    }
                }
                if staged.pieces > 2 {
                    for (place, sums) in sums.iter_mut().enumerate() {
                        *sums = add::<f32>(*sums, add::<f32>(piece(2, place), piece(3, place)));
                    }
                }
                self.write(to, first_column + 4 * lane, stride, sums);
            }
            done = opaque(done + WARP_ROWS);
        }
    }
}
