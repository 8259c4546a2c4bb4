//! The errors for a product that finite operands have taken out of its type's range.

use crate::{Element, Error, ErrorKind, Precision};

/// What is wrong with a product that is complete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// It has an infinity.
    Overflow,
    /// A row has nothing but zeros.
    Underflow,
}

/// C has an infinity.
pub fn overflow<T: Element>() -> Error {
    out_of_range::<T>("the operands are finite, but the product overflows", "down")
        .with_result(Flaw::Overflow)
}

/// `row` counts from 0.
pub fn underflow<T: Element>(row: usize) -> Error {
    let what = format!("row {} of the product (counting from 1) underflows to zeros in", row + 1);
    out_of_range::<T>(&what, "up").with_result(Flaw::Underflow)
}

fn out_of_range<T: Element>(what: &str, direction: &str) -> Error {
    let wider = match T::PRECISION {
        Precision::F64 => "",
        Precision::F16 => "use storage f32 or bf16, or ",
        _ => "use precision f64, or ",
    };
    let remedy = format!("{wider}scale A or B {direction}");
    Error::new(ErrorKind::Range, format!("{what} {}", T::PRECISION), remedy)
}
