//! The `[parameters]` of a manifest, and the combinations of their values.

use std::fmt;

use super::Located;
use super::document::Field;
use super::expression::Expression;
use super::scope::{Number, Scope, is_name};
use spblock_core::Result;

/// The most combinations in a sweep, before its constraints.
const MOST_POINTS: usize = 100_000;

/// A constant of a kernel or of its launch, with the values to try.
#[derive(Clone, Debug)]
pub(super) struct Parameter {
    pub(super) name: Located<String>,
    values: Vec<f64>,
    /// Whether any of them is written as a float.
    is_real: bool,
}

impl Parameter {
    /// `taken` are the names that already mean something.
    pub(super) fn parse(field: Field, taken: &[&str]) -> Result<Self> {
        let name = field.place().with(field.key.to_owned());
        if !is_name(field.key) || taken.contains(&field.key) {
            let cause = format!("a parameter cannot be called `{}`", field.key);
            return Err(name.fault(cause, "give it a name of its own in capitals, such as WARPS"));
        }
        let values: Option<Vec<_>> = field.items().into_iter().map(Field::number).collect();
        let values = values.filter(|values| !values.is_empty()).ok_or_else(|| {
            field.mistyped("a number or a list of them, and put other keys above [parameters]")
        })?;
        Ok(Self { name, values, is_real: field.items().into_iter().any(Field::is_float) })
    }
}

/// One value for each parameter. It is shown as `WARPS=4 COLUMNS=32`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Point(pub Vec<(String, f64)>);

impl Point {
    /// `parameters` are those that it has values for.
    pub(super) fn scope(&self, parameters: &[Parameter]) -> Scope {
        let pairs = self.0.iter().zip(parameters);
        pairs
            .map(|((name, value), one)| {
                (name.as_str(), Number { value: *value, is_real: one.is_real })
            })
            .collect()
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<_> = self.0.iter().map(|(name, value)| format!("{name}={value}")).collect();
        f.write_str(&pairs.join(" "))
    }
}

/// Every combination that meets the constraints, with the last parameter changing fastest. With no
/// parameters, that is one empty point.
pub(super) fn points(parameters: &[Parameter], constraints: &[Expression]) -> Result<Vec<Point>> {
    let mut points = vec![Point::default()];
    for Parameter { name, values, .. } in parameters {
        if points.len() * values.len() > MOST_POINTS {
            let cause = format!("with `{}`, the sweep is past {MOST_POINTS} points", name.value);
            return Err(name.fault(cause, "list fewer values"));
        }
        let longer = |point: &Point, value| {
            Point(point.0.iter().cloned().chain([(name.value.clone(), value)]).collect())
        };
        let all = points.iter().flat_map(|point| values.iter().map(|&value| longer(point, value)));
        points = all.collect();
    }
    for constraint in constraints {
        let mut kept = Vec::new();
        for point in points {
            kept.extend(constraint.holds(&point.scope(parameters))?.then_some(point));
        }
        if kept.is_empty() {
            return Err(constraint.fault("leaves nothing to run", "loosen it, or add values"));
        }
        points = kept;
    }
    Ok(points)
}
