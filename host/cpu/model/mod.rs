//! Choosing how to store A, so that the plan and its products together take the least time.
//!
//! Every search is first estimated from a sample, and is made only if the products that the caller
//! expects would repay it. A sample is drawn only if they could.

mod costs;
mod survey;

use spblock_core::blocking::{sample, windows};
use spblock_core::matrix::Sparsity;
use spblock_core::{ErrorKind, Format, PlanOptions, Result, memory};

pub(crate) use self::costs::Costs;
use self::survey::{LEAST_GAIN, ORDER_GAIN, Survey, step};
use crate::kernel::{BLOCK_HEIGHT, TRIO_HEIGHT};
use crate::packed::{RowSets, depth, slices};
use crate::pairs::PairUnit;
use crate::recipe::{Recipe, Windows};
use crate::strips::Kernels;
use crate::trios;

/// The share of the time of CSR's nonzeros that another format may well save.
const LIKELY_GAIN: f64 = 0.3;

/// Returns how to store `a`, and why.
pub(crate) fn choose<S>(
    a: &Sparsity,
    options: &PlanOptions,
    kernels: &Kernels<S>,
    pairs: Option<PairUnit>,
) -> Result<(Recipe, String)> {
    let n = options.expected_n();
    let survey = Survey::new(a, options, Costs::new(kernels, a, n));
    let findings = vec![format!("estimated time at N = {n}: csr 1.00")];
    let mut planner = Planner { survey, pairs, findings };
    let recipe = match options.format {
        Format::Vbr => Ok(planner.vbr()?.0),
        Format::Tiles => Ok(Recipe::Windows(planner.tiles()?)),
        Format::Auto if options.fixes_groups() || options.blocking.height.is_some() => {
            planner.over_given_groups()
        }
        _ => planner.cheapest(),
    };
    let (recipe, reason) = match recipe {
        Err(error) if error.kind() == ErrorKind::Memory => {
            (Recipe::Rows, "no search fits in memory".into())
        }
        recipe => (recipe?, planner.findings.join(", ")),
    };
    Ok((recipe, if options.format == Format::Auto { reason } else { "it was asked for".into() }))
}

#[derive(Clone, Copy)]
enum Method {
    /// The CSR arrays as they are.
    Rows,
    /// Single rows in the kernels' form, and in any order.
    Singles,
    /// Trios of consecutive rows.
    Neighbours,
    /// Trios that a search finds.
    Trios,
}

#[derive(Clone, Copy)]
struct Candidate {
    method: Method,
    /// The cycles of one product.
    product: f64,
    /// Those of the plan and all its products.
    total: f64,
}

impl Candidate {
    fn or_cheaper(self, other: Self) -> Self {
        if other.total < self.total { other } else { self }
    }
}

struct Planner<'a> {
    survey: Survey<'a>,
    pairs: Option<PairUnit>,
    /// The reason for the choice, piece by piece.
    findings: Vec<String>,
}

impl Planner<'_> {
    fn candidate(&self, method: Method, product: f64, planning: f64) -> Candidate {
        Candidate { method, product, total: self.survey.total(product, planning) }
    }

    fn cheapest(&mut self) -> Result<Recipe> {
        let Survey { a, costs, csr, options, .. } = self.survey;
        let unpacking = costs.unpacked(a.rows(), a.nnz());
        let (unpacked, likely) =
            (csr + unpacking, LIKELY_GAIN * costs.rows(0, a.nnz()) + unpacking);
        if !self.survey.repays(likely, step::SURVEYING + step::MERGING) {
            self.findings = vec!["so few products would not repay another format".into()];
            return Ok(Recipe::Rows);
        }
        let (orders, own_missing) = (self.survey.favours_order()?, self.survey.missing());
        let (missing, ordering) = match orders {
            true => ((1.0 - ORDER_GAIN) * own_missing, step::ORDERING),
            false => (own_missing, 0.0),
        };
        let singles = self.candidate(Method::Singles, csr + missing, step::COPYING + ordering);
        let mut best =
            self.candidate(Method::Rows, unpacked + own_missing, 0.0).or_cheaper(singles);
        if options.format == Format::Auto {
            let trios = self.trios(orders, missing, best)?;
            self.findings.push(format!("tiles {:.2}", trios.product / singles.product));
            if trios.product < (1.0 - LEAST_GAIN) * best.product {
                best = best.or_cheaper(trios);
            }
            if self.favours_blocks(missing, best) {
                let (recipe, cycles) = self.vbr()?;
                self.findings.push(format!("vbr {:.2}", (cycles + missing) / singles.product));
                if cycles + missing < best.product {
                    return Ok(recipe);
                }
            } else {
                self.findings.push("no blocks that would repay vbr".into());
            }
        }
        let ordered = orders && matches!(best.method, Method::Singles | Method::Trios);
        let order = if ordered { self.survey.order()? } else { None };
        self.recipe(best.method, order)
    }

    /// Trios of consecutive rows, or those of a search if they are cheaper. With `orders`, that search
    /// follows one for an order, which leaves so many cycles `missing` the cache.
    fn trios(&mut self, orders: bool, missing: f64, rival: Candidate) -> Result<Candidate> {
        let Survey { a, costs, .. } = self.survey;
        let cycles = |reuse, scattered| costs.trios(a.rows(), a.nnz(), reuse, scattered);
        let own = cycles(sample::own_reuse(a, TRIO_HEIGHT), false) + self.survey.missing();
        let own = self.candidate(Method::Neighbours, own, step::MERGING);
        let ordering = if orders || windows::is_large(a) { step::ORDERING } else { 0.0 };
        let planning = ordering + step::WINDOW_SEARCH + step::MERGING;
        let at_best = cycles(TRIO_HEIGHT as f64, true) + missing;
        if self.survey.total(at_best, planning) >= rival.total.min(own.total) {
            return Ok(own);
        }
        let product = cycles(self.survey.likeness()?.reuse(TRIO_HEIGHT), true) + missing;
        let gains = product < (1.0 - LEAST_GAIN) * own.product;
        Ok(if gains {
            own.or_cheaper(self.candidate(Method::Trios, product, planning))
        } else {
            own
        })
    }

    /// Whether a sample promises blocks so dense that a search for them could beat `rival`.
    fn favours_blocks(&self, missing: f64, rival: Candidate) -> bool {
        let Survey { a, costs, options, .. } = self.survey;
        let partition = options.blocking.partition();
        let at_best = costs.blocks(
            a.rows(),
            depth(a.nnz(), self.pairs),
            sample::block_density(a, &partition),
        ) + missing;
        self.survey.total(at_best, step::BLOCK_SEARCH) < rival.total
            && sample::has_dense_blocks(a, &partition, 0.0, BLOCK_HEIGHT)
    }

    fn recipe(&self, method: Method, order: Option<Vec<u32>>) -> Result<Recipe> {
        let (&Survey { a, options, .. }, ordered) = (&self.survey, order.is_some());
        memory::ensure(16 * a.rows() as u128, "the order of the rows", memory::SMALLER_MATRIX)?;
        let own = || (0..a.rows() as u32).collect();
        let (order, height) = match method {
            Method::Rows => return Ok(Recipe::Rows),
            Method::Singles => (order.unwrap_or_else(own), 1),
            Method::Neighbours => (own(), TRIO_HEIGHT),
            Method::Trios => {
                let near = order.or_else(|| windows::is_large(a).then(own));
                let progress = &options.blocking.progress;
                (windows::pack_quickly(a, TRIO_HEIGHT, near, progress)?, TRIO_HEIGHT)
            }
        };
        Ok(Recipe::Windows(self.windows(RowSets::cut(order, height), height, ordered)))
    }

    fn windows(&self, sets: RowSets, tallest: usize, ordered: bool) -> Windows {
        let Survey { costs, options, .. } = self.survey;
        let (narrow, costs) =
            (costs.is_narrow(), (options.format == Format::Auto).then_some(costs));
        Windows { sets, tallest, costs, ordered, narrow }
    }

    /// The format `tiles`, over the caller's groups or the full search for windows.
    fn tiles(&mut self) -> Result<Windows> {
        let Survey { a, options, .. } = self.survey;
        let grouping = options.tiles_grouping(a, TRIO_HEIGHT)?;
        let tallest = grouping.groups().map(<[u32]>::len).fold(TRIO_HEIGHT, usize::max);
        let sets = trios::cut(a, &grouping);
        let order = if self.survey.favours_order()? { self.survey.order()? } else { None };
        Ok(match order {
            Some(order) => self.windows(sets.following(&order), tallest, true),
            None => self.windows(sets, tallest, false),
        })
    }

    /// The format `vbr`, and its cycles.
    fn vbr(&self) -> Result<(Recipe, f64)> {
        let Survey { a, options, costs, .. } = self.survey;
        let layout = options.vbr_layout(a)?;
        let cycles = layout.grouping().groups().enumerate().map(|(group, rows)| {
            let width = depth(layout.panel_shape(group).1, self.pairs);
            slices(rows).map(|rows| costs.block(rows.len(), width)).sum::<f64>()
        });
        let cycles = cycles.sum();
        Ok((Recipe::Vbr(layout.into(), self.pairs), cycles))
    }

    /// The cheapest format where the caller has fixed the groups, or how they are searched for.
    fn over_given_groups(&mut self) -> Result<Recipe> {
        let (tiles, &Survey { a, options, costs, csr, .. }) = (self.tiles()?, &self.survey);
        let cycles = trios::cycles(a, &tiles.sets, &costs);
        let mut formats = vec![(Recipe::Windows(tiles), cycles)];
        if options.fixes_groups() {
            formats.push(self.vbr()?);
        }
        let finding =
            |(recipe, cycles): &(Recipe, f64)| format!("{} {:.2}", recipe.format(), cycles / csr);
        self.findings.extend(formats.iter().map(finding));
        match formats.into_iter().min_by(|left, right| left.1.total_cmp(&right.1)) {
            Some((recipe, cycles)) if cycles < (1.0 - LEAST_GAIN) * csr => Ok(recipe),
            _ => self.recipe(Method::Singles, None),
        }
    }
}
