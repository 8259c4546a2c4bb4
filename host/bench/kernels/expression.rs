//! The arithmetic in a manifest, such as `ceil(rows / 4)`.

use std::ops::RangeInclusive;

use evalexpr::{ContextWithMutableVariables, HashMapContext, Node, Operator, Value};
use spblock_core::{Error, Result};

use super::Located;
use super::document::Field;

const FUNCTIONS: [&str; 5] = ["ceil", "floor", "min", "max", "if"];
const SYNTAX: &str = "write arithmetic such as \"ceil(rows / 4)\"";

/// The value of each name that an expression may use.
pub(super) type Scope<'a> = [(&'a str, f64)];

/// A number, or a formula of the names in a scope. All its arithmetic is in f64.
#[derive(Clone, Debug)]
pub(super) struct Expression {
    key: String,
    text: Located<String>,
    tree: Node,
}

impl Expression {
    /// Fails unless `field` is a number, or a well-formed formula of `names`.
    pub(super) fn parse(field: Field, names: &[&str]) -> Result<Self> {
        let text = match field.number() {
            Some(number) => field.place().with(number.to_string()),
            None => field.text().map_err(|_| field.mistyped("a number or a quoted expression"))?,
        };
        let mut tree = evalexpr::build_operator_tree(&text.value)
            .map_err(|fault| complaint(field.key, &text, &malformed(fault), SYNTAX))?;
        make_real(&mut tree);
        let expression = Self { key: field.key.into(), text, tree };

        let stranger = |used: Option<&str>, what: &str, known: &[&str]| {
            let Some(name) = used else { return Ok(()) };
            let remedy = match known {
                [] => "add it under [parameters]".into(),
                _ => format!("use one of {}", known.join(", ")),
            };
            Err(expression.fault(&format!("uses the unknown {what} `{name}`"), &remedy))
        };
        let tree = &expression.tree;
        let function = tree.iter_function_identifiers().find(|name| !FUNCTIONS.contains(name));
        stranger(function, "function", &FUNCTIONS)?;
        let variable = tree.iter_variable_identifiers().find(|name| !names.contains(name));
        stranger(variable, "name", names)?;
        // A missing operand shows only in an evaluation.
        expression.value(&names.iter().map(|&name| (name, 1.0)).collect::<Vec<_>>())?;
        Ok(expression)
    }

    pub(super) fn uses(&self, name: &str) -> bool {
        self.tree.iter_variable_identifiers().any(|used| used == name)
    }

    pub(super) fn number(&self, scope: &Scope) -> Result<f64> {
        self.value(scope)?.as_number().map_err(|_| self.fault("is not a number", SYNTAX))
    }

    pub(super) fn whole(&self, scope: &Scope, range: RangeInclusive<u32>) -> Result<u32> {
        let number = self.number(scope)?;
        let remedy = if number.is_finite() && number.fract() != 0.0 {
            "round it with ceil() or floor()".into()
        } else if (f64::from(*range.start())..=f64::from(*range.end())).contains(&number) {
            return Ok(number as u32);
        } else {
            format!("keep it from {} to {}", range.start(), range.end())
        };
        Err(self.fault(&format!("comes to {number}"), &remedy))
    }

    pub(super) fn holds(&self, scope: &Scope) -> Result<bool> {
        let remedy = "write a comparison such as \"WARPS * COLUMNS <= 256\"";
        self.value(scope)?.as_boolean().map_err(|_| self.fault("is not true or false", remedy))
    }

    /// An error in which `cause` completes a sentence about this expression.
    pub(super) fn fault(&self, cause: &str, remedy: &str) -> Error {
        complaint(&self.key, &self.text, cause, remedy)
    }

    fn value(&self, scope: &Scope) -> Result<Value> {
        let mut context = HashMapContext::new();
        let mut values = scope.iter().map(|&(name, value)| (name.into(), Value::Float(value)));
        values
            .try_for_each(|(name, value)| context.set_value(name, value))
            .and_then(|()| self.tree.eval_with_context(&context))
            .map_err(|fault| self.fault(&malformed(fault), SYNTAX))
    }
}

fn complaint(key: &str, text: &Located<String>, cause: &str, remedy: &str) -> Error {
    text.fault(format!("the expression \"{}\" in `{key}` {cause}", text.value), remedy)
}

fn malformed(fault: evalexpr::EvalexprError) -> String {
    format!("is malformed ({})", fault.to_string().trim_end_matches('.'))
}

/// Turns whole constants into real ones, or `ceil(5 / 2)` would be 2.
fn make_real(node: &mut Node) {
    if let Operator::Const { value: Value::Int(whole) } = *node.operator() {
        *node.operator_mut() = Operator::Const { value: Value::Float(whole as f64) };
    }
    node.children_mut().iter_mut().for_each(make_real);
}
