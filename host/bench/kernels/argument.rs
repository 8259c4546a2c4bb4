//! The arguments of a launch, and the bits that each has in its parameter.

use half::{bf16, f16};
use spblock_core::{Precision, Result};

use super::Located;
use super::document::Field;
use super::expression::{Expression, Names};
use super::scope::{Scope, is_name};
use super::signature::{Class, Type};

/// Past this, an f64 no longer holds every integer.
const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// An item of `arguments`.
#[derive(Clone, Debug)]
pub(super) enum Argument {
    /// Of an array, a size or a parameter. With `prepare`, which it is may not be known yet.
    Name(Located<String>),
    /// A literal, which keeps all of its 64 bits.
    Integer(Located<i64>),
    Formula(Expression),
}

/// What an argument comes to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value {
    Address(u64),
    Integer(i64),
    /// The value of a size or an expression, and whether it is written as a float.
    Number(f64, bool),
}

impl Argument {
    pub(super) fn parse(item: Field, numbers: Names) -> Result<Self> {
        if let Some(whole) = item.integer() {
            return Ok(Self::Integer(item.place().with(whole)));
        }
        match item.text() {
            Ok(name) if is_name(&name.value) => Ok(Self::Name(name)),
            _ => Expression::parse(item, numbers).map(Self::Formula),
        }
    }

    pub(super) fn uses(&self, name: &str) -> bool {
        match self {
            Self::Name(own) => own.value == name,
            Self::Integer(_) => false,
            Self::Formula(formula) => formula.uses(name),
        }
    }

    /// As it is written, on its line.
    pub(super) fn text(&self) -> Located<String> {
        match self {
            Self::Name(name) => name.clone(),
            Self::Integer(whole) => whole.with(whole.value.to_string()),
            Self::Formula(formula) => formula.text().clone(),
        }
    }

    /// `None` if it needs a name that is in neither `scope` nor `addresses`.
    pub(super) fn value(&self, scope: &Scope, addresses: &[(&str, u64)]) -> Result<Option<Value>> {
        Ok(match self {
            Self::Integer(whole) => Some(Value::Integer(whole.value)),
            Self::Name(name) => match addresses.iter().find(|(array, _)| *array == name.value) {
                Some(&(_, address)) => Some(Value::Address(address)),
                None => scope.get(&name.value).map(|one| Value::Number(one.value, one.is_real)),
            },
            Self::Formula(formula) if formula.names().any(|name| scope.get(name).is_none()) => None,
            Self::Formula(formula) => {
                Some(Value::Number(formula.number(scope)?, formula.is_real(scope)))
            }
        })
    }
}

impl Value {
    /// Its bits in a parameter of the type `declared`. A 16-bit float is of the kernel's
    /// `precision`, as PTX does not tell f16 from bf16.
    ///
    /// Fails with the end of a sentence about the argument, and a remedy.
    pub(super) fn bits(
        self,
        declared: Type,
        precision: Precision,
    ) -> Result<u64, (String, &'static str)> {
        const IN_ORDER: &str =
            "list one argument for each of the entry's parameters, in their order";
        let Type { class, bits } = declared;
        let is_float = match (self, class) {
            (Self::Address(address), Class::Bits | Class::Integer) if bits == 64 => {
                return Ok(address);
            }
            (Self::Address(_), _) => return Err(("is a 64-bit address".into(), IN_ORDER)),
            _ if !matches!(bits, 8 | 16 | 32 | 64) => {
                return Err(("is a number".into(), "pass the fields of a struct one by one"));
            }
            (Self::Number(_, is_real), Class::Bits) => is_real && bits > 8,
            _ => class == Class::Float,
        };
        let (number, whole) = match self {
            Self::Number(number, _) => {
                (number, (number.fract() == 0.0 && number.abs() < EXACT).then_some(number as i64))
            }
            Self::Integer(whole) => (whole as f64, Some(whole)),
            Self::Address(_) => unreachable!("an address has been dealt with"),
        };
        let comes_to = |remedy| (format!("comes to {number}"), remedy);
        if is_float {
            let (raw, rounded) = match bits {
                64 => (number.to_bits(), number),
                32 => ((number as f32).to_bits().into(), (number as f32).into()),
                _ if precision == Precision::Bf16 => {
                    (bf16::from_f64(number).to_bits().into(), bf16::from_f64(number).into())
                }
                _ => (f16::from_f64(number).to_bits().into(), f16::from_f64(number).into()),
            };
            return rounded
                .is_finite()
                .then_some(raw)
                .ok_or(comes_to("keep it finite in that type"));
        }
        let whole = whole.ok_or(comes_to(match class {
            _ if number.fract() == 0.0 => "write an integer past 2^53 as a literal",
            Class::Bits => "round it with ceil() or floor(), or write `1.0 *` before a float",
            _ => "round it with ceil() or floor()",
        }))?;
        // Compilers declare signed parameters as unsigned too.
        let fits = (-(1_i128 << (bits - 1))..1 << bits).contains(&whole.into());
        fits.then_some(whole as u64).ok_or(comes_to("give the parameter a wider type"))
    }
}
