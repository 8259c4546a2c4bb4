//! Giving a matrix on the device new values, in one launch.

use std::mem::offset_of;
use std::sync::Arc;

use cust::sys::CUstream;
use spblock_core::matrix::Sparsity;
use spblock_core::{Element, Format, Result, memory};
use spblock_shared::arguments::{Destination, Global, Join};
use spblock_shared::entries::{LANES, Order, Refill, RefilledRow, THREADS};

use crate::driver::Buffer;
use crate::launch::launch;
use crate::module::Loaded;
use crate::pack::{Layout, index};
use crate::resident::Resident;
use crate::scaling::top;

/// A row with more nonzeros takes a whole block.
const LONG_ROW: u32 = 16 * LANES;

/// Where the values of one [`Resident`] lie.
pub(crate) struct Refiller {
    code: Arc<Loaded>,
    rows: Buffer,
    exponents: Buffer,
    addresses: Buffer,
    long_rows: u32,
    row_count: u32,
}

impl Refiller {
    /// `resident` was made for the pattern `a`, with values of the type `S`.
    pub(crate) fn new<S: Element>(resident: &Resident, a: &Sparsity) -> Result<Self> {
        let (gpu, recipe, what) = (&resident.gpu, &resident.recipe, "the places of the values");
        index(a.nnz(), "nonzeros")?;
        memory::ensure(8 * a.nnz() as u128 + 48 * a.rows() as u128, what, memory::SMALLER_MATRIX)?;
        let layout =
            Layout::new(gpu, a, (recipe, recipe.parts(gpu, a)?), resident.used_rows.len())?;

        let (mut addresses, mut rounded) = (vec![0_u64; a.nnz()], vec![false; a.rows()]);
        for (part, on_device) in layout.parts.iter().zip(&resident.parts) {
            part.packed.for_each_row(a, &part.survey, |row, start, places| {
                let start = on_device.values.address() + start as u64;
                let own = addresses[a.span(row)].iter_mut().zip(places);
                own.for_each(|(address, &place)| *address = start + place as u64);
                rounded[row] = part.variant.shape.format() != Format::Csr;
            });
        }
        let exponents = exponent_addresses(resident, &layout, a.rows());

        let is_long = |&row: &usize| a.span(row).len() > LONG_ROW as usize;
        let (mut order, short): (Vec<_>, Vec<_>) = (0..a.rows()).partition(is_long);
        let long_rows = order.len() as u32;
        order.extend(short);
        let record = |&row: &usize| RefilledRow {
            first_place: a.span(row).start as u32,
            count: a.span(row).len() as u32,
            rounded: rounded[row].into(),
            unused: 0,
        };
        let precision = if resident.tolerance.is_some() { recipe.precision } else { S::PRECISION };
        let refiller = Self {
            code: gpu.load(&format!("refill_{precision}"), 4 * THREADS / LANES)?,
            rows: gpu.upload(&Vec::from_iter(order.iter().map(record)), what)?,
            exponents: gpu
                .upload(&Vec::from_iter(order.iter().map(|&row| exponents[row])), what)?,
            addresses: gpu.upload(&addresses, what)?,
            long_rows,
            row_count: a.rows() as u32,
        };
        gpu.wait_for_copies()?;
        Ok(refiller)
    }

    /// Enqueues the launch.
    ///
    /// # Safety
    /// The context is current, and `resident` is the one that this was made for. `values` is the
    /// address of a sum for each entry of `order`. Until the stream has done the work, all of that
    /// lives, and nothing outside its order uses the matrix or writes the values.
    pub(crate) unsafe fn enqueue(
        &self,
        resident: &Resident,
        values: u64,
        order: Order,
        stream: CUstream,
    ) -> Result<()> {
        let job = Refill::<()> {
            values: Global::at(values),
            order,
            rows: Global::at(self.rows.address()),
            exponents: Global::at(self.exponents.address()),
            addresses: Global::at(self.addresses.address()),
            long_rows: self.long_rows,
            row_count: self.row_count,
            top: top(resident.recipe.precision),
        };
        let blocks = self.long_rows + (self.row_count - self.long_rows).div_ceil(THREADS / LANES);
        // SAFETY: the addresses are those of the matrix's own values and destinations, and the
        // caller vouches for the rest.
        unsafe { launch(&self.code, (blocks.max(1), THREADS), &job, stream) }
    }
}

/// For each row, the address of the exponent in the one destination that is its row of C.
fn exponent_addresses(resident: &Resident, layout: &Layout, rows: usize) -> Vec<u64> {
    let mut addresses = vec![0; rows];
    let mut note = |destination: &Destination, start: u64, offset: usize| {
        if let Some(address) = addresses.get_mut(destination.row as usize) {
            *address = start + (offset + offset_of!(Destination, detail)) as u64;
        }
    };
    for (destinations, part) in layout.joins.destinations.iter().zip(&resident.parts) {
        for (place, destination) in destinations.iter().enumerate() {
            note(destination, part.destinations.address(), place * size_of::<Destination>());
        }
    }
    for (place, join) in layout.joins.joins.iter().enumerate() {
        note(
            &join.destination,
            resident.joins.address(),
            place * size_of::<Join>() + offset_of!(Join, destination),
        );
    }
    addresses
}
