//! Whether searching for windows or blocks pays on a GPU.

use std::borrow::Cow;

use spblock_core::blocking::sample::{Likeness, own_reuse};
use spblock_core::blocking::{Algorithm, Grouping, MAX_HEIGHT};
use spblock_core::matrix::Sparsity;
use spblock_core::{PlanOptions, Result};

use crate::schedule::Setting;

/// About what the search takes for a nonzero on two cores. It must not depend on the threads that
/// there are, or the windows and so the bits would.
const SEARCH_SECONDS: f64 = 100e-9;
/// About what starting a device takes. A shorter search is not worth a sample beforehand.
const STARTING_SECONDS: f64 = 0.25;
/// A search whose sample spares less than this share of the reads of B is not made.
const LEAST_GAIN: f64 = 0.05;

/// The height of the lowest tiles.
const LOW: usize = 8;

/// The ways of making windows that are worth pricing, each with the height of the highest tile that it
/// is for. They are the caller's groups; or packed windows, if the products will repay that; or else
/// consecutive rows. For a tile of a given `height` there is only one.
pub(crate) fn windows(
    setting: &Setting,
    options: &PlanOptions,
    height: Option<usize>,
) -> Result<Vec<(Grouping, usize)>> {
    let (a, own) = (setting.a, height.map_or(MAX_HEIGHT, |height| height.min(MAX_HEIGHT)));
    let grouped =
        |options: &PlanOptions, height| options.tiles_grouping(a, height).map(Cow::into_owned);
    let consecutive = options.clone().blocking(options.blocking.clone().algorithm(Algorithm::None));
    if !options.fixes_groups() && !pays(setting, a, products(a, options), own)? {
        return Ok(vec![(grouped(&consecutive, own)?, usize::MAX)]);
    }
    let mut all = vec![(grouped(options, own)?, usize::MAX)];
    if !options.fixes_groups() && height.is_none() {
        // Consecutive rows share fewer reads of B, but may find more of them in the caches.
        all.push((grouped(&consecutive, own)?, usize::MAX));
        // The halves of a high window share less than low windows that are packed for themselves.
        if options.blocking.height.is_none() && is_short(2 * a.nnz()) {
            all.push((grouped(options, LOW)?, LOW));
        }
    }
    Ok(all)
}

/// The products that a search must repay; `None` stands for many. A program that starts a device for
/// this one plan will not notice a search that takes less.
fn products(a: &Sparsity, options: &PlanOptions) -> Option<u64> {
    options.expected_products().filter(|_| !(options.is_alone && is_short(a.nnz())))
}

fn is_short(nnz: usize) -> bool {
    nnz as f64 * SEARCH_SECONDS <= STARTING_SECONDS
}

/// Whether the products could repay a search that spared them all reads of B.
pub(crate) fn may_pay(setting: &Setting, options: &PlanOptions) -> bool {
    repays(setting, products(setting.a, options), 1.0)
}

fn pays(setting: &Setting, a: &Sparsity, products: Option<u64>, height: usize) -> Result<bool> {
    // The samples take a pass over A, which even the largest gain may not repay.
    if !repays(setting, products, 1.0) {
        return Ok(false);
    }
    let own = own_reuse(a, height);
    let repays = |gain: f64| repays(setting, products, gain / own);
    if is_short(a.nnz()) && repays(LEAST_GAIN) {
        return Ok(true);
    } else if !repays(1.0) {
        return Ok(false);
    }
    let gain = 1.0 - own / Likeness::of(a, height)?.reuse(height);
    Ok(gain >= LEAST_GAIN && repays(gain))
}

/// Whether so many `products` repay a search that spares each of them so many `rows` of B for a
/// nonzero. `None` stands for many.
fn repays(setting: &Setting, products: Option<u64>, rows: f64) -> bool {
    let spared = rows * f64::from(setting.n) * 2.0 / setting.gpu.record.l2_bytes_per_second();
    products.is_none_or(|products| products as f64 * spared >= SEARCH_SECONDS)
}
