//! Where the values of each of SciPy's formats belong.
//!
//! Each function returns an entry of 1 for each stored value, in the order of storage.

use spblock_core::matrix::entries::Batches;
use spblock_core::{Result, memory};

use super::arrays::{Arrays, inconsistent, within};
use crate::options::TOO_LARGE;

/// The row of a stored value that lies outside the matrix.
pub(super) const PADDING: u32 = u32::MAX;

/// CSR, or CSC if it is `transposed`, with `outer` rows or columns of `inner` entries.
pub(super) fn compressed(
    arrays: &mut Arrays,
    [pointers, indices]: [&str; 2],
    (outer, inner): (usize, usize),
    stored: usize,
    transposed: bool,
) -> Result<Batches> {
    memory::ensure(8 * outer as u128, format_args!("the array `{pointers}`"), TOO_LARGE)?;
    let mut offsets = Vec::with_capacity(outer + 1);
    arrays.indices(pointers, outer + 1, |_, offset| {
        offsets.push(offset);
        Ok(())
    })?;
    if offsets[0] != 0 || !offsets.is_sorted() || offsets[outer] != stored {
        return Err(inconsistent(format!(
            "`{pointers}` does not rise from 0 to the {stored} values"
        )));
    }
    let (mut batches, mut line) = (Batches::default(), 0);
    arrays.indices(indices, stored, |place, index| {
        while offsets[line + 1] <= place {
            line += 1;
        }
        let index = within(index, inner, indices)?;
        let (row, column) = if transposed { (index, line) } else { (line, index) };
        batches.push(row, column, 1.0);
        Ok(())
    })?;
    Ok(batches)
}

/// COO, with rows and columns in two arrays, or in one of 2 × `stored` or `stored` × 2.
pub(super) fn coordinates(
    arrays: &mut Arrays,
    [rows, cols]: [&str; 2],
    shape: (usize, usize),
    stored: usize,
) -> Result<Batches> {
    let array = arrays.open(rows)?;
    let together = rows == cols;
    if together && !matches!(array.shape[..], [2, _] | [_, 2]) {
        return Err(inconsistent(format!("`{rows}` has neither two rows nor two columns")));
    }
    let in_pairs = together && (array.shape.first() != Some(&2)) != array.column_major;
    drop(array);
    let axis = |place: usize| if in_pairs { place % 2 } else { usize::from(place >= stored) };
    let count = stored << usize::from(together);
    let mut batches = Batches::default();
    arrays.indices(rows, count, |place, row| {
        if axis(place) == 0 {
            batches.push(within(row, shape.0, rows)?, 0, 1.0);
        }
        Ok(())
    })?;
    let mut entries = batches.0.iter_mut().flatten();
    arrays.indices(cols, count, |place, column| {
        if (!together || axis(place) == 1)
            && let Some(entry) = entries.next()
        {
            entry.column = within(column, shape.1, cols)? as u32;
        }
        Ok(())
    })?;
    Ok(batches)
}

/// The sizes of the array `data`, which must have `N`, and the index along each for a place in it.
fn data_axes<const N: usize>(
    arrays: &mut Arrays,
) -> Result<([usize; N], impl Fn(usize) -> [usize; N] + use<N>)> {
    let data = arrays.open("data")?;
    let sizes = <[u128; N]>::try_from(&data.shape[..]).map_err(|_| {
        inconsistent(format!("`data` has {} dimensions in place of {N}", data.shape.len()))
    })?;
    let (sizes, column_major) =
        (sizes.map(|size| size.min(usize::MAX as u128) as usize), data.column_major);
    let indices = move |mut place: usize| {
        let mut indices = [0; N];
        for step in 0..N {
            let axis = if column_major { step } else { N - 1 - step };
            (indices[axis], place) = (place % sizes[axis], place / sizes[axis]);
        }
        indices
    };
    Ok((sizes, indices))
}

/// BSR: CSR whose entries are dense blocks of one size.
pub(super) fn blocks(
    arrays: &mut Arrays,
    names: [&str; 2],
    (rows, cols): (usize, usize),
    stored: usize,
) -> Result<Batches> {
    let ([count, height, width], indices) = data_axes(arrays)?;
    if height == 0 || width == 0 || rows % height != 0 || cols % width != 0 {
        let cause = format!("blocks of {height} x {width} do not tile a {rows} x {cols} matrix");
        return Err(inconsistent(cause));
    }
    memory::ensure(48 * count as u128, "the positions of the blocks", TOO_LARGE)?;
    let corners =
        compressed(arrays, names, (rows / height, cols / width), count, false)?.0.concat();
    let mut batches = Batches::default();
    for [block, row, column] in (0..stored).map(indices) {
        let corner = corners[block];
        batches.push(
            corner.row as usize * height + row,
            corner.column as usize * width + column,
            1.0,
        );
    }
    Ok(batches)
}

/// DIA: a row of `data` is a diagonal, and its value in column j lies `offset` rows above row j.
pub(super) fn diagonals(
    arrays: &mut Arrays,
    (rows, cols): (usize, usize),
    stored: usize,
) -> Result<Batches> {
    let ([count, _], indices) = data_axes(arrays)?;
    memory::ensure(8 * count as u128, "the array `offsets`", TOO_LARGE)?;
    let mut offsets = Vec::with_capacity(count);
    arrays.integers("offsets", count, |_, offset| {
        offsets.push(offset);
        Ok(())
    })?;
    let mut batches = Batches::default();
    for [diagonal, column] in (0..stored).map(indices) {
        let row = usize::try_from(column as i128 - i128::from(offsets[diagonal])).ok();
        let row = row.filter(|&row| row < rows && column < cols);
        batches.push(row.unwrap_or(PADDING as usize), column, 1.0);
    }
    Ok(batches)
}
