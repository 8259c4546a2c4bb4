//! Packing all runs of a survey: first where things go, then the values.

use std::ops::Range;

use rayon::prelude::*;
use spblock_core::format::vbr::SMALLER_BLOCKS;
use spblock_core::matrix::{Csr, Sparsity};
use spblock_core::{Element, Format, Result, memory};

use super::{Form, Survey, index};
use crate::kernel::Variant;
use crate::scaling::write_scaled;

/// The rows whose runs one thread packs at a time.
const BUNDLE_ROWS: usize = 512;

/// Consecutive runs, packed but for their values.
#[derive(Default)]
pub(crate) struct Bundle {
    pub(super) words: Vec<u32>,
    /// For each step, a bit for each row of its run that may have a nonzero in it.
    pub(super) touched: Vec<u128>,
    /// Row by row, for each nonzero, the byte at which it lies among this bundle's values.
    pub(super) places: Vec<usize>,
    pub(super) value_bytes: usize,
}

/// The steps of all runs, in their order, and where their values go.
pub(crate) struct Packed {
    pub(crate) form: Form,
    pub(crate) words: Vec<u32>,
    pub(super) touched: Vec<u128>,
    pub(crate) value_bytes: usize,
    /// Each with its runs, and with only its places and its size left.
    bundles: Vec<(Range<usize>, Bundle)>,
}

impl Packed {
    pub(crate) fn new(a: &Sparsity, survey: &Survey, variant: &Variant) -> Result<Self> {
        let (packing, form, total) = (&survey.packing, Form::of(variant), survey.total);
        index(total.steps as usize, "steps")?;
        let values = u128::from(total.values) * u128::from(form.value_bytes);
        let steps = 2 * u128::from(total.steps) * u128::from(4 * form.step_words + 16);
        let remedy = if variant.shape.format() == Format::Vbr {
            SMALLER_BLOCKS
        } else {
            memory::SMALLER_MATRIX
        };
        memory::ensure(values + steps + 8 * a.nnz() as u128, "packing the matrix", remedy)?;

        let (runs, size) = (survey.runs().len(), BUNDLE_ROWS / variant.shape.height as usize);
        let pack = |start: usize| {
            let (span, mut bundle) = (start..runs.min(start + size), Bundle::default());
            span.clone().for_each(|run| packing.pack(a, survey.run(run).0, variant, &mut bundle));
            (span, bundle)
        };
        let mut bundles: Vec<_> = (0..runs).into_par_iter().step_by(size).map(pack).collect();

        let mut words = Vec::with_capacity(total.steps as usize * form.step_words as usize);
        let (mut touched, mut value_bytes) = (Vec::with_capacity(total.steps as usize), 0);
        for (_, bundle) in &mut bundles {
            if let Some(unit) = form.value_unit {
                index((value_bytes + bundle.value_bytes) / unit as usize, "values")?;
                let firsts = bundle.words.iter_mut().step_by(form.step_words as usize);
                firsts.for_each(|first| *first += (value_bytes / unit as usize) as u32);
            }
            words.extend(std::mem::take(&mut bundle.words));
            touched.extend(std::mem::take(&mut bundle.touched));
            value_bytes += bundle.value_bytes;
        }
        Ok(Self { form, words, touched, value_bytes, bundles })
    }

    /// Calls `visit` with each row, a byte among all values, and the bytes from there on at which
    /// the row's nonzeros lie.
    pub(crate) fn for_each_row(
        &self,
        a: &Sparsity,
        survey: &Survey,
        mut visit: impl FnMut(usize, usize, &[usize]),
    ) {
        let mut start = 0;
        for (runs, bundle) in &self.bundles {
            let mut done = 0;
            for &row in runs.clone().flat_map(|run| survey.run(run).0.rows) {
                let length = a.span(row as usize).len();
                visit(row as usize, start, &bundle.places[done..done + length]);
                done += length;
            }
            start += bundle.value_bytes;
        }
    }

    /// The values of `a` in their places, each row divided by two to its exponent.
    pub(crate) fn values<T: Element>(
        &self,
        a: &Csr<T>,
        survey: &Survey,
        exponents: &[i32],
    ) -> Vec<u8> {
        let mut all = memory::zeroed::<u8>(self.value_bytes);
        let mut rest = &mut all[..];
        let share = |(_, bundle): &(_, Bundle)| rest.split_off_mut(..bundle.value_bytes);
        let shares: Vec<_> = self.bundles.iter().filter_map(share).collect();
        (&self.bundles, shares).into_par_iter().for_each(|((runs, bundle), share)| {
            let mut places = bundle.places.iter();
            for &row in runs.clone().flat_map(|run| survey.run(run).0.rows) {
                for (&value, &place) in a.row(row as usize).1.iter().zip(&mut places) {
                    write_scaled(
                        value,
                        exponents[row as usize],
                        self.form.stored,
                        &mut share[place..],
                    );
                }
            }
        });
        all
    }
}
