//! How a kernel wants B and C to lie in memory.

use spblock_core::Result;

use super::document::{Field, Table};
use super::expression::{Expression, Names};
use super::scope::Scope;
use crate::dense::{Arrangement, Order};

pub(super) const KEYS: [&str; 3] = ["b_order", "c_order", "pad"];
const PADDED: [&str; 3] = ["rows", "cols", "n"];

#[derive(Clone, Debug)]
pub(super) struct Shape {
    /// Of B and of C.
    orders: [Order; 2],
    /// For each of [`PADDED`], what it is rounded up to a multiple of.
    multiples: [Option<Expression>; 3],
}

impl Shape {
    pub(super) fn parse(top: &Table, parameters: Names) -> Result<Self> {
        let order =
            |key| top.get(key).map_or(Ok(Order::Rows), |field: Field| field.named(|_| true));
        let pad = top.table("pad")?.with_only(&PADDED)?;
        let [rows, cols, n] = PADDED.map(|key| Expression::optional(pad.get(key), parameters));
        Ok(Self { orders: [order("b_order")?, order("c_order")?], multiples: [rows?, cols?, n?] })
    }

    pub(super) fn uses(&self, name: &str) -> bool {
        self.multiples.iter().flatten().any(|multiple| multiple.uses(name))
    }

    /// For a product of these `rows`, `cols` and `n`.
    pub(super) fn arrangement(
        &self,
        parameters: &Scope,
        mut sizes: [usize; 3],
    ) -> Result<Arrangement> {
        for (size, multiple) in sizes.iter_mut().zip(&self.multiples) {
            let multiple =
                multiple.as_ref().map_or(Ok(1), |one| one.whole(parameters, 1..=u32::MAX))?;
            *size = size.next_multiple_of(multiple as usize);
        }
        let ([c_rows, b_rows, n], [b_order, c_order]) = (sizes, self.orders);
        Ok(Arrangement { c_rows, b_rows, n, b_order, c_order })
    }
}
