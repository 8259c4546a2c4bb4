//! The arithmetic in a manifest, such as `ceil(rows / 4)`.

use std::ops::RangeInclusive;

use evalexpr::{ContextWithMutableVariables, HashMapContext, Node, Operator, Value};

use super::Located;
use super::document::Field;
use super::scope::Scope;
use spblock_core::{Error, Result};

const FUNCTIONS: [&str; 5] = ["ceil", "floor", "min", "max", "if"];
const SYNTAX: &str = "write arithmetic such as \"ceil(rows / 4)\"";

/// The names that an expression may use.
#[derive(Clone, Copy)]
pub(super) enum Names<'a> {
    Only(&'a [&'a str]),
    /// `prepare` has yet to tell.
    Any,
}

/// A number, or a formula of the names in a scope. All its arithmetic is in f64.
#[derive(Clone, Debug)]
pub(super) struct Expression {
    key: String,
    text: Located<String>,
    tree: Node,
    /// Whether one of its constants is written as a float.
    has_float: bool,
}

impl Expression {
    /// Fails unless `field` is a number, or a well-formed formula of `names`.
    pub(super) fn parse(field: Field, names: Names) -> Result<Self> {
        let text = match field.number() {
            Some(number) => field.place().with(number.to_string()),
            None => field.text().map_err(|_| field.mistyped("a number or a quoted expression"))?,
        };
        let mut tree = evalexpr::build_operator_tree(&text.value)
            .map_err(|fault| complaint(field.key, &text, &malformed(fault), SYNTAX))?;
        let is_float =
            |node: &Node| matches!(node.operator(), Operator::Const { value: Value::Float(_) });
        let has_float = field.is_float() || tree.iter().any(is_float);
        make_real(&mut tree);
        let expression = Self { key: field.key.into(), text, tree, has_float };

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
        if let Names::Only(known) = names {
            stranger(expression.names().find(|name| !known.contains(name)), "name", known)?;
        }
        // A missing operand shows only in an evaluation.
        expression.value(&expression.names().map(|name| (name, 1.into())).collect())?;
        Ok(expression)
    }

    pub(super) fn optional(field: Option<Field>, names: Names) -> Result<Option<Self>> {
        field.map(|field| Self::parse(field, names)).transpose()
    }

    pub(super) fn text(&self) -> &Located<String> {
        &self.text
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.tree.iter_variable_identifiers()
    }

    pub(super) fn uses(&self, name: &str) -> bool {
        self.names().any(|used| used == name)
    }

    /// Whether it has a float in it, as it would have to in C to be one.
    pub(super) fn is_real(&self, scope: &Scope) -> bool {
        self.has_float || self.names().filter_map(|name| scope.get(name)).any(|one| one.is_real)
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
        let mut values =
            scope.iter().map(|(name, number)| (name.into(), Value::Float(number.value)));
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
