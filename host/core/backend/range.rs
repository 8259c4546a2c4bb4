//! The errors for a product that finite operands have taken out of its type's range.

use crate::{Element, Error, ErrorKind, Precision};

/// C has an infinity.
pub fn overflow<T: Element>() -> Error {
    out_of_range::<T>("the operands are finite, but the product overflows", "down")
}

/// `row` counts from 0.
pub fn underflow<T: Element>(row: usize) -> Error {
    let what = format!("row {} of the product (counting from 1) underflows to zeros in", row + 1);
    out_of_range::<T>(&what, "up")
}

fn out_of_range<T: Element>(what: &str, direction: &str) -> Error {
    let wider = match T::PRECISION {
        Precision::F64 => "",
        Precision::F16 => "use storage f32 or bf16, or ",
        _ => "use precision f64, or ",
    };
    let remedy = format!("{wider}scale A or B {direction}");
    Error::new(ErrorKind::Range, format!("{what} {}", T::PRECISION), remedy).with_result()
}
