//! Whether searching for windows or blocks pays on a GPU.

use spblock_core::blocking::sample::{Likeness, own_reuse};
use spblock_core::blocking::{Algorithm, Grouping};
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

/// The caller's groups, or windows of `height`: packed if the products will repay that, and
/// otherwise of consecutive rows.
pub(crate) fn windows(
    setting: &Setting,
    a: &Sparsity,
    options: &PlanOptions,
    height: usize,
) -> Result<Grouping> {
    if options.fixes_groups() || pays(setting, a, products(a, options), height)? {
        return Ok(options.tiles_grouping(a, height)?.into_owned());
    }
    let consecutive = options.clone().blocking(options.blocking.clone().algorithm(Algorithm::None));
    Ok(consecutive.tiles_grouping(a, height)?.into_owned())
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
