//! New values for a stored A, in one pass: each is gathered from its place in CSR order.

use rayon::prelude::*;
use spblock_core::matrix::{Csr, Sparsity};
use spblock_core::{Element, Error, ErrorKind, Result, memory};

use crate::packed::{Chunk, NO_ROW};
use crate::pairs;
use crate::recipe::Form;

/// Fewer values than this are gathered on the calling thread.
const POOL_VALUES: usize = 1 << 16;

/// For each chunk, and each of its values, the place in CSR order. A place past the end stands for
/// a zero that pads.
pub(crate) type Sources = Vec<Vec<u32>>;

impl<S: Element> Form<S> {
    /// Takes the values of `a`, whose sparsity is the one that was stored. `sources` are found
    /// unless an earlier call has left them.
    pub fn refill(&mut self, a: &Csr<S>, sources: &mut Option<Sources>) -> Result<()> {
        match self {
            Self::Rows(own) => own.values_mut().copy_from_slice(a.values()),
            Self::Packed(own) => gather(&mut own.chunks, own.pairs.is_some(), a, sources)?,
        }
        Ok(())
    }
}

fn gather<S: Element>(
    chunks: &mut [Chunk<S>],
    paired: bool,
    a: &Csr<S>,
    sources: &mut Option<Sources>,
) -> Result<()> {
    let sources = match sources {
        Some(known) => known,
        None => sources.insert(locate(chunks, if paired { 2 } else { 1 }, a.sparsity())?),
    };
    let fill = |(chunk, places): (&mut Chunk<S>, &Vec<u32>)| {
        let new = places.iter().map(|&at| a.values().get(at as usize).copied().unwrap_or_default());
        if paired {
            let halves = bytemuck::cast_slice_mut(chunk.values_mut()).iter_mut();
            halves.zip(new).for_each(|(half, new)| *half = pairs::factor(new));
        } else {
            chunk.values_mut().iter_mut().zip(new).for_each(|(value, new)| *value = new);
        }
    };
    match a.values().len() {
        ..POOL_VALUES => chunks.iter_mut().zip(&*sources).for_each(fill),
        _ => chunks.par_iter_mut().zip(&*sources).for_each(fill),
    }
    Ok(())
}

/// A stored value holds so many of A `each`.
fn locate<S: Element>(chunks: &mut [Chunk<S>], each: u32, a: &Sparsity) -> Result<Sources> {
    if u32::try_from(a.nnz()).is_err() {
        let cause = format!("a plan of {} nonzeros is too large to take new values", a.nnz());
        return Err(Error::new(
            ErrorKind::Range,
            cause,
            "make a new plan, or cut the matrix into parts",
        ));
    }
    let stored: usize = chunks.iter_mut().map(|chunk| chunk.values_mut().len()).sum();
    memory::ensure(
        4 * u128::from(each) * stored as u128,
        "the places of A's values",
        memory::SMALLER_MATRIX,
    )?;
    let locate = |chunk: &mut Chunk<S>| {
        let mut places = Vec::with_capacity(each as usize * chunk.values_mut().len());
        chunk.for_each_value(&mut |row, column, _| {
            let row = (row != NO_ROW).then_some(row as usize);
            places.extend((each * column..each * (column + 1)).map(|column| {
                let find = |row| Some(a.span(row).start + a.row(row).binary_search(&column).ok()?);
                row.and_then(find).map_or(u32::MAX, |place| place as u32)
            }));
        });
        places
    };
    Ok(chunks.par_iter_mut().map(locate).collect())
}
