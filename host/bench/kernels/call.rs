//! One launch as a manifest describes it: an entry, its arguments, its block and its grid.

use spblock_core::{Error, Precision, Result};

use super::Located;
use super::argument::Argument;
use super::document::{Field, Table};
use super::expression::{Expression, Names};
use super::scope::Scope;
use super::signature::{Declared, Entry};

pub(super) const KEYS: [&str; 5] = ["entry", "arguments", "block", "grid", "shared"];

/// The limits of a launch, which are the same on every device from sm_70 on.
const LARGEST_BLOCK: [u32; 3] = [1024, 1024, 64];
const LARGEST_GRID: [u32; 3] = [i32::MAX as u32, 65_535, 65_535];
const MOST_THREADS: u32 = 1024;

#[derive(Clone, Debug)]
pub(super) struct Call {
    pub(super) entry: Located<String>,
    pub(super) arguments: Located<Vec<Argument>>,
    block: Vec<Expression>,
    grid: Vec<Expression>,
    shared: Option<Expression>,
}

/// The sizes of a launch on one matrix.
#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub(super) grid: [u32; 3],
    pub(super) block: [u32; 3],
    pub(super) shared_bytes: u32,
}

impl Call {
    /// Each `[[launch]]` of a manifest, or the one whose keys are at the `top`.
    pub(super) fn parse_all(top: &Table, numbers: Names) -> Result<Vec<Self>> {
        let Some(launches) = top.get("launch") else { return Ok(vec![Self::parse(top, numbers)?]) };
        if let Some(stray) = KEYS.iter().find_map(|key| top.get(key)) {
            let cause = format!("`{}` is at the top, and there is a [[launch]]", stray.key);
            return Err(stray.place().fault(cause, "move it under its [[launch]]"));
        }
        let parse = |item: Field| Self::parse(&item.table()?.with_only(&KEYS)?, numbers);
        match launches.items() {
            items if items.is_empty() => Err(launches.mistyped("at least one launch")),
            items => items.into_iter().map(parse).collect(),
        }
    }

    fn parse(table: &Table, numbers: Names) -> Result<Self> {
        let entry = table.require("entry", "\"spmm\"")?.text()?;
        let list = table.require("arguments", "[\"rows\", \"n\", \"offsets\", ...]")?;
        let arguments = list.items().into_iter().map(|item| Argument::parse(item, numbers));
        Ok(Self {
            entry,
            arguments: list.place().with(arguments.collect::<Result<_>>()?),
            block: dimensions(table.require("block", "[32, 4]")?, numbers)?,
            grid: dimensions(table.require("grid", "[\"ceil(rows / 4)\"]")?, numbers)?,
            shared: Expression::optional(table.get("shared"), numbers)?,
        })
    }

    /// Whether `name` is in an argument or in a size of the launch.
    pub(super) fn uses(&self, name: &str) -> bool {
        self.arguments.value.iter().any(|argument| argument.uses(name))
            || self.sizes().any(|size| size.uses(name))
    }

    /// Each name that it uses, with its line, and whether it must be a number.
    pub(super) fn names(&self) -> impl Iterator<Item = (Located<&str>, bool)> {
        let formulas = self.arguments.value.iter().filter_map(|argument| match argument {
            Argument::Formula(formula) => Some(formula),
            _ => None,
        });
        let numbers = formulas.chain(self.sizes());
        let numbers = numbers.flat_map(|one| one.names().map(|name| (one.text().with(name), true)));
        let alone = self.arguments.value.iter().filter_map(|argument| match argument {
            Argument::Name(name) => Some((name.with(name.value.as_str()), false)),
            _ => None,
        });
        alone.chain(numbers)
    }

    fn sizes(&self) -> impl Iterator<Item = &Expression> {
        self.block.iter().chain(&self.grid).chain(&self.shared)
    }

    /// The bits of each argument for `entry`, or `None` for one whose names are not known yet.
    pub(super) fn bits(
        &self,
        entry: &Entry,
        scope: &Scope,
        addresses: &[(&str, u64)],
        precision: Precision,
    ) -> Result<Vec<Option<u64>>> {
        let (listed, declared) = (&self.arguments.value, &entry.parameters);
        let name = scope.fill(&self.entry.value);
        if listed.len() != declared.len() {
            let types: Vec<_> = declared.iter().map(ToString::to_string).collect();
            let cause = format!(
                "`arguments` has {} names, and the entry `{name}` has {} parameters ({})",
                listed.len(),
                declared.len(),
                types.join(", ")
            );
            let remedy = "list one argument for each of the entry's parameters, in their order";
            return Err(self.arguments.fault(cause, remedy));
        }
        let bits = |(place, (argument, declared)): (u32, (&Argument, &Declared))| {
            let bits =
                argument.value(scope, addresses)?.map(|value| value.bits(declared.kind, precision));
            bits.transpose().map_err(|(complaint, remedy)| {
                let text = argument.text();
                let cause = format!(
                    "the argument `{}` {complaint}, and parameter {place} of the entry `{name}` \
                     is .{declared}",
                    text.value
                );
                text.fault(cause, remedy)
            })
        };
        (1..).zip(listed.iter().zip(declared)).map(bits).collect()
    }

    /// With `may_be_empty`, the grid may have a size of 0.
    pub(super) fn geometry(
        &self,
        scope: &Scope,
        shared_limit: u32,
        may_be_empty: bool,
    ) -> Result<Geometry> {
        let dimensions = |given: &[Expression], least: u32, limits: [u32; 3]| {
            let mut sizes = [1; 3];
            for ((size, expression), limit) in sizes.iter_mut().zip(given).zip(limits) {
                *size = expression.whole(scope, least..=limit)?;
            }
            Ok::<_, Error>(sizes)
        };
        let block = dimensions(&self.block, 1, LARGEST_BLOCK)?;
        let threads: u32 = block.iter().product();
        if threads > MOST_THREADS {
            let cause = format!("is part of a block of {threads} threads");
            return Err(self.block[0].fault(&cause, &format!("use at most {MOST_THREADS}")));
        }
        let shared = self.shared.as_ref().map(|bytes| bytes.whole(scope, 0..=shared_limit));
        let grid = dimensions(&self.grid, u32::from(!may_be_empty), LARGEST_GRID)?;
        Ok(Geometry { grid, block, shared_bytes: shared.transpose()?.unwrap_or(0) })
    }
}

/// The x, and perhaps the y and z, of a block or a grid.
fn dimensions(field: Field, names: Names) -> Result<Vec<Expression>> {
    let items = field.items();
    if !(1..=3).contains(&items.len()) {
        return Err(field.mistyped("one to three dimensions"));
    }
    items.into_iter().map(|item| Expression::parse(item, names)).collect()
}
