//! `cusparseSpMM` on Blocked-ELL: square blocks, and equally many in every block row.

use spblock_core::blocking::{Blocking, Grouping};
use spblock_core::format::vbr::VbrLayout;
use spblock_core::matrix::Sparsity;
use spblock_core::{Error, ErrorKind, Precision, Result};

use super::ALIGNED;
use super::cusparse::{Algorithm, Layout, Sparse, Spmm};
use crate::operands::{Setting, check_indices};
use crate::routine::Prepared;

/// cuSPARSE gives each block row a place along the grid's y, which has no more than this. Past it
/// the launch fails, and the call still reports success.
const MOST_BLOCK_ROWS: usize = 65_535;

/// The documented block column of the padding in a short block row. Its values are zeros, since
/// some releases read it as column 0 (NVIDIA/CUDALibrarySamples, issue 80).
const EMPTY: i32 = -1;

pub(super) fn prepare(setting: &Setting, block: usize) -> Result<Prepared> {
    if setting.types.precision == Precision::F32 {
        let cause = "Blocked-ELL runs on tensor cores, which round f32";
        return Err(Error::new(ErrorKind::Unsupported, cause, "use tf32"));
    }
    let a = setting.a.sparsity();
    let fewest = a.rows().div_ceil(block);
    if fewest > MOST_BLOCK_ROWS {
        let cause =
            format!("A has {fewest} block rows, and Blocked-ELL runs up to {MOST_BLOCK_ROWS}");
        return Err(Error::new(ErrorKind::Unsupported, cause, "use larger blocks"));
    }
    let layout = block_rows(a, block)?;
    let (block_rows, slots) = (layout.grouping().count(), slots(&layout));
    let (rows, cols, width) = (block_rows * block, a.cols().next_multiple_of(block), slots * block);
    let stored = rows as u128 * width as u128;
    let mut values = setting.zeros(stored, "Blocked-ELL with its padding")?;
    check_indices(stored.max(cols as u128), "Blocked-ELL with its padding")?;

    let (mut columns, mut places) = (Vec::new(), vec![0; a.rows()]);
    for (group, members) in layout.grouping().groups().enumerate() {
        let used: Vec<_> = layout.blocks(group).map(|span| (span.start / block) as u32).collect();
        for (place, &row) in (group * block..).zip(members) {
            let row = row as usize;
            places[row] = place;
            for (column, value) in setting.a.entries(row) {
                let slot = used.partition_point(|&other| (other as usize) < column / block);
                values.set(place * width + slot * block + column % block, value);
            }
        }
        columns.extend(used.iter().map(|&column| column as i32));
        columns.resize((group + 1) * slots, EMPTY);
    }
    let sparse = Sparse {
        rows,
        cols,
        layout: Layout::BlockedEll { block, width },
        columns: setting.gpu.upload(&columns, "Blocked-ELL")?,
        values: values.upload()?,
    };
    let dense = setting.dense(rows, cols, ALIGNED)?;
    // SAFETY: each block row has `slots` block columns that are empty or below `cols / block`,
    // there are values for all those blocks, and `dense` has the padded shape.
    let spmm =
        unsafe { Spmm::new(setting, sparse, dense, Algorithm::CUSPARSE_SPMM_BLOCKED_ELL_ALG1) }?;
    let density = 100.0 * a.nnz() as f64 / stored as f64;
    let detail = format!("{block_rows} x {slots} blocks, {density:.1}% dense");
    Ok(Prepared::new(Box::new(spmm), places, detail))
}

/// The rows in the order of 1-SA, cut into block rows. Groups either run on into each other or
/// each start a new block row, whichever stores less.
fn block_rows(a: &Sparsity, block: usize) -> Result<VbrLayout> {
    let blocking = Blocking::default().width(block);
    let grouping = blocking.group_sparsity(a)?;
    let cut = |runs: &mut dyn Iterator<Item = &[u32]>| {
        let mut labels = vec![0; a.rows()];
        for rows in runs.flat_map(|run| run.chunks(block)) {
            rows.iter().for_each(|&row| labels[row as usize] = rows[0]);
        }
        VbrLayout::new(a, Grouping::from_labels(&labels), blocking.partition())
    };
    let order: Vec<u32> = grouping.groups().flatten().copied().collect();
    let (joined, apart) = (cut(&mut [&order[..]].into_iter())?, cut(&mut grouping.groups())?);
    let blocks = |layout: &VbrLayout| layout.grouping().count() * slots(layout);
    let launches = apart.grouping().count() <= MOST_BLOCK_ROWS;
    Ok(if launches && blocks(&apart) < blocks(&joined) { apart } else { joined })
}

/// The blocks in the fullest block row.
fn slots(layout: &VbrLayout) -> usize {
    (0..layout.grouping().count()).map(|group| layout.blocks(group).len()).fold(1, usize::max)
}
