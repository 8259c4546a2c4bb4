//! The sampled product X·Yᵀ on the pattern of a plan.

use std::sync::{Arc, OnceLock};

use cust::sys::CUstream;
use rayon::prelude::*;
use spblock_core::blocking::MAX_HEIGHT;
use spblock_core::format::tiles::windows;
use spblock_core::matrix::Sparsity;
use spblock_core::{Precision, Result, memory};
use spblock_shared::arguments::{Dense, Global};
use spblock_shared::entries::{BATCH, LANES, Order, Patch, Sampling, THREADS};
use spblock_shared::layout::WARP;

use crate::driver::Buffer;
use crate::launch::launch;
use crate::lazily;
use crate::module::Loaded;
use crate::pack::{MOST_TRUNCATED_PRODUCTS, index};
use crate::resident::Resident;

/// The pattern as each of the two kernels reads it, made when that is first needed.
#[derive(Default)]
pub(crate) struct Sampler {
    on_tensor_cores: OnceLock<Listed>,
    on_cuda_cores: OnceLock<Listed>,
}

struct Listed {
    code: Arc<Loaded>,
    pattern: Buffer,
    count: u32,
    /// How many of them a block takes.
    per_block: u32,
}

/// The operands of a sampled product, on the device.
#[derive(Clone, Copy)]
pub(crate) struct Factors {
    pub(crate) x: Dense,
    pub(crate) y: Dense,
    pub(crate) n: u32,
    pub(crate) dots: u64,
    pub(crate) order: Order,
}

impl Sampler {
    /// Enqueues the one launch. Tensor cores take it where they multiply the plan's own products,
    /// from sm_80 on, if the rows of X and Y are whole chunks and not too long.
    ///
    /// # Safety
    /// The context is current, and `resident` was made for `a`. X and Y have its storage and the
    /// rows of its shape, and `dots` has room for a sum for each entry of the order. All of that
    /// lives, and nothing else writes it or reads `dots`, until the stream has done the work.
    pub(crate) unsafe fn enqueue(
        &self,
        resident: &Resident,
        a: &Sparsity,
        factors: Factors,
        stream: CUstream,
    ) -> Result<()> {
        let (Factors { x, y, n, dots, order }, gpu, storage) =
            (factors, &resident.gpu, resident.recipe.storage);
        if index(a.nnz(), "nonzeros")? == 0 {
            return Ok(());
        }
        let suits = gpu.capability >= 80
            && n <= x.chunked_columns.min(y.chunked_columns).min(MOST_TRUNCATED_PRODUCTS);
        let list = |entry: String, (pattern, count): (Buffer, usize), per_block| {
            gpu.wait_for_copies()?;
            Ok(Listed { code: gpu.load(&entry, 0)?, pattern, count: count as u32, per_block })
        };
        let blocked = resident.recipe.on_tensor_cores.as_ref().filter(|_| suits);
        let listed = match blocked.and_then(|blocked| blocked.packing.grouping()) {
            Some(grouping) => lazily(&self.on_tensor_cores, || {
                let patches = patches(a, &Vec::from_iter(windows(grouping, MAX_HEIGHT)))?;
                let precision = if storage == Precision::F32 { Precision::Tf32 } else { storage };
                list(
                    format!("sddmm_mma_{precision}"),
                    (gpu.upload(&patches, WHAT)?, patches.len()),
                    THREADS / WARP,
                )
            })?,
            None => lazily(&self.on_cuda_cores, || {
                memory::ensure(8 * a.nnz() as u128, WHAT, memory::SMALLER_MATRIX)?;
                let of_row = |row| a.row(row).iter().map(move |&column| [row as u32, column]);
                let positions: Vec<_> = (0..a.rows()).flat_map(of_row).collect();
                list(
                    format!("sddmm_{storage}"),
                    (gpu.upload(&positions, WHAT)?, a.nnz()),
                    THREADS / LANES * BATCH,
                )
            })?,
        };
        let job = Sampling::<()> {
            x,
            y,
            dots: Global::at(dots),
            order,
            pattern: listed.pattern.address(),
            count: listed.count,
            n,
        };
        // SAFETY: the pattern names only rows and columns of A, and the caller vouches for the rest.
        unsafe {
            launch(&listed.code, (listed.count.div_ceil(listed.per_block), THREADS), &job, stream)
        }
    }
}

const WHAT: &str = "the pattern for a sampled product";

/// The vectors of each window, 32 at a time.
fn patches(a: &Sparsity, windows: &[&[u32]]) -> Result<Vec<Patch>> {
    let most = a.nnz() / u32::BITS as usize + windows.len();
    memory::ensure(2 * most as u128 * size_of::<Patch>() as u128, WHAT, memory::SMALLER_MATRIX)?;
    let of_window = |rows: &&[u32]| {
        let mut vectors: Vec<u32> =
            rows.iter().flat_map(|&row| a.row(row as usize)).copied().collect();
        vectors.sort();
        vectors.dedup();
        let mut patches = vec![Patch::default(); vectors.len().div_ceil(32)];
        for (vector, column) in vectors.iter().enumerate() {
            patches[vector / 32].columns[vector % 8][vector % 32 / 8] = column + 1;
        }
        for (line, &row) in rows.iter().enumerate() {
            // Backwards, so that each patch is left with the row's first place in it.
            for (place, column) in a.span(row as usize).zip(a.row(row as usize)).rev() {
                let vector = vectors.partition_point(|other| other < column);
                let own = &mut patches[vector / 32].rows[line];
                (own.row, own.first_place) = (row, place as u32);
                own.vectors |= 1 << (vector % 32);
            }
        }
        patches
    };
    Ok(windows.par_iter().flat_map_iter(of_window).collect())
}
