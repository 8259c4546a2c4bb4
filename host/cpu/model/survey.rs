//! What is known of a matrix while a plan is made, and whether a step of planning repays itself.

use spblock_core::blocking::locality;
use spblock_core::blocking::sample::Likeness;
use spblock_core::matrix::Sparsity;
use spblock_core::{PlanOptions, Result};

use super::Costs;
use crate::caches::{CACHES, LINE, Misses};
use crate::kernel::TRIO_HEIGHT;

/// The products that are assumed where the caller does not say.
const MANY: f64 = 1000.0;
/// A smaller share of a product's time is within the error of the estimates, and counts as no gain.
pub(super) const LEAST_GAIN: f64 = 0.03;
/// Planning must repay itself so many times over, since its cost is certain and its gain is not.
const CAUTION: f64 = 1.5;
/// The share of the misses that an order spares, where rows have neighbours.
pub(super) const ORDER_GAIN: f64 = 0.6;

/// What the steps of planning cost, in cycles for each nonzero. One that runs on a single thread
/// counts double.
pub(super) mod step {
    pub const SURVEYING: f64 = 10.0;
    pub const COPYING: f64 = 12.0;
    pub const MERGING: f64 = 35.0;
    pub const BLOCK_SEARCH: f64 = 100.0;
    pub const WINDOW_SEARCH: f64 = 220.0;
    pub const ORDERING: f64 = 220.0;
    /// A row counts as so many nonzeros.
    pub const ROW: usize = 4;
}

/// Each sample is drawn when it is first needed.
pub(super) struct Survey<'a> {
    pub a: &'a Sparsity,
    pub options: &'a PlanOptions,
    pub costs: Costs,
    pub products: f64,
    /// The cycles of a product with single rows, if B stayed in the cache.
    pub csr: f64,
    /// In the matrix's own order.
    misses: Option<Misses>,
    likeness: Option<Likeness<'a>>,
}

impl<'a> Survey<'a> {
    pub fn new(a: &'a Sparsity, options: &'a PlanOptions, costs: Costs) -> Self {
        let products = options.expected_products().map_or(MANY, |products| products as f64);
        let csr = costs.rows(a.rows(), a.nnz()).max(1.0);
        Self { a, options, costs, products, csr, misses: None, likeness: None }
    }

    /// The cycles of the plan and all its products, given those of one `product` and the cost of
    /// planning for `each` nonzero.
    pub fn total(&self, product: f64, each: f64) -> f64 {
        self.products * product + CAUTION * each * (self.a.nnz() + step::ROW * self.a.rows()) as f64
    }

    /// Whether saving so many cycles in each product repays a [`step`] of planning.
    pub fn repays(&self, saved: f64, step: f64) -> bool {
        saved > LEAST_GAIN * self.csr && self.total(0.0, step) < self.total(saved, 0.0)
    }

    /// The cycles that cache misses add to a product in the matrix's own order.
    pub fn missing(&mut self) -> f64 {
        let a = self.a;
        let estimate = || Misses::estimate(std::iter::once(a.columns()), a.nnz(), a.cols());
        let misses = *self.misses.get_or_insert_with(estimate);
        self.cycles(misses)
    }

    fn cycles(&self, misses: Misses) -> f64 {
        self.costs.misses(misses.at(self.costs.row_bytes) * self.a.nnz() as f64)
    }

    pub fn likeness(&mut self) -> Result<&mut Likeness<'a>> {
        let known = self.likeness.take().map_or_else(|| Likeness::of(self.a, TRIO_HEIGHT), Ok)?;
        Ok(self.likeness.insert(known))
    }

    /// Whether to search for an order of the rows. The cheaper questions come first.
    pub fn favours_order(&mut self) -> Result<bool> {
        let capacity = CACHES.capacity(self.costs.row_bytes);
        let all_missing = self.costs.misses(self.a.nnz() as f64);
        // AMD's last level keeps up with a B that is not far past the second.
        if !CACHES.slow_shared && self.a.cols() * self.costs.row_bytes <= 3 * CACHES.private {
            return Ok(false);
        }
        // Rows of C that are no longer than a cache line are best written in order.
        if self.costs.row_bytes <= LINE || !self.repays(ORDER_GAIN * all_missing, step::ORDERING) {
            return Ok(false);
        }
        let saved = ORDER_GAIN * self.missing();
        Ok(self.repays(saved, step::ORDERING) && self.likeness()?.has_neighbours(capacity))
    }

    /// Searches for an order of the rows, and returns it if it misses less than the matrix's own.
    pub fn order(&mut self) -> Result<Option<Vec<u32>>> {
        let (a, capacity) = (self.a, CACHES.capacity(self.costs.row_bytes));
        let order = locality::order(a, capacity, &self.options.blocking.progress)?;
        let misses =
            Misses::estimate(order.iter().map(|&row| a.row(row as usize)), a.nnz(), a.cols());
        Ok((self.cycles(misses) < self.missing()).then_some(order))
    }
}
