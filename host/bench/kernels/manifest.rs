//! The TOML file that says how to call a user's kernel.

use std::path::{Path, PathBuf};

use spblock_core::blocking::{Algorithm, Blocking};
use spblock_core::{Error, ErrorKind, Precision, Result};

use super::Located;
use super::document::{self, Field, Table};
use super::expression::Expression;
use super::layout::Layout;
use super::sweep::{self, Parameter, Point};
use crate::Types;

const KEYS: [&str; 13] = [
    "source",
    "entry",
    "layout",
    "precision",
    "storage",
    "arguments",
    "block",
    "grid",
    "shared",
    "clear_c",
    "constraints",
    "blocking",
    "parameters",
];
const BLOCKING_KEYS: [&str; 4] = ["algorithm", "tau", "width", "height"];

/// A checked manifest. All its names exist and all its expressions are well formed.
#[derive(Clone, Debug)]
pub struct Manifest {
    /// The file that it was read from.
    pub path: PathBuf,
    /// The content of that file.
    pub text: String,
    /// The types of A's values, of B and of C.
    pub types: Types,
    /// The points of the sweep. There is at least one.
    pub points: Vec<Point>,
    pub(super) source: Located<String>,
    pub(super) entry: Located<String>,
    pub(super) layout: Layout,
    pub(super) arguments: Located<Vec<String>>,
    pub(super) block: Vec<Expression>,
    pub(super) grid: Vec<Expression>,
    pub(super) shared: Option<Expression>,
    pub(super) clear_c: bool,
    pub(super) parameters: Vec<Parameter>,
    algorithm: Option<Algorithm>,
    /// For τ, the width and the height.
    blocking: [Option<Expression>; 3],
}

impl Manifest {
    /// Reads and checks the file at `path`, but not the kernel that it names.
    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map_err(|fault| {
            let cause = format!("cannot read the manifest: {fault}");
            Error::new(ErrorKind::Io, cause, "give the path of a TOML file").in_file(path)
        })?;
        Self::parse(path, &text)
    }

    /// Checks `text`, which is the content of the file at `path`.
    pub fn parse(path: &Path, text: &str) -> Result<Self> {
        let table = document::parse(text);
        let manifest = table.and_then(|table| Self::new(path, text, Table::new(&table, text)));
        manifest.map_err(|error| error.in_file(path))
    }

    fn new(path: &Path, text: &str, top: Table) -> Result<Self> {
        let top = top.with_only(&KEYS)?;
        let table = |key| top.get(key).map(Field::table).transpose().map(Option::unwrap_or_default);
        let layout: Layout = top.require("layout", "\"csr\"")?.named(|_| true)?;
        let offered: Vec<_> = layout.sizes().chain(layout.arrays()).collect();
        let parameters =
            table("parameters")?.0.into_iter().map(|field| Parameter::parse(field, &offered));
        let parameters = parameters.collect::<Result<Vec<_>>>()?;

        let constants: Vec<_> = parameters.iter().map(|one| one.name.value.as_str()).collect();
        let numbers: Vec<_> = layout.sizes().chain(constants.iter().copied()).collect();
        let optional = |field: Option<Field>, names| {
            field.map(|field| Expression::parse(field, names)).transpose()
        };
        let constraints = top.get("constraints").map(Field::items).unwrap_or_default();
        let constraints = constraints.into_iter().map(|item| Expression::parse(item, &constants));
        let constraints = constraints.collect::<Result<Vec<_>>>()?;
        let blocking = table("blocking")?.with_only(&BLOCKING_KEYS)?;
        if let (Layout::Csr, Some(field)) = (layout, blocking.0.first()) {
            let cause = format!("`{}` means nothing to the layout csr", field.key);
            return Err(field.place().fault(cause, "remove [blocking]"));
        }
        let [tau, width, height] =
            ["tau", "width", "height"].map(|key| optional(blocking.get(key), &constants));

        let manifest = Self {
            path: path.into(),
            text: text.into(),
            types: types(&top)?,
            points: sweep::points(&parameters, &constraints)?,
            source: top.require("source", "\"kernel.ptx\"")?.text()?,
            entry: top.require("entry", "\"spmm\"")?.text()?,
            layout,
            arguments: arguments(&top, layout, &[&offered[..], &constants].concat())?,
            block: dimensions(top.require("block", "[32, 4]")?, &numbers)?,
            grid: dimensions(top.require("grid", "[\"ceil(rows / 4)\"]")?, &numbers)?,
            shared: optional(top.get("shared"), &numbers)?,
            clear_c: top.get("clear_c").map_or(Ok(false), Field::flag)?,
            algorithm: blocking.get("algorithm").map(|field| field.named(|_| true)).transpose()?,
            blocking: [tau?, width?, height?],
            parameters,
        };
        let mut passed = manifest.parameters.iter().filter(|one| manifest.passes(&one.name.value));
        passed.try_for_each(|parameter| parameter.check_whole("an argument"))?;
        for point in &manifest.points {
            _ = manifest.blocking(point, Blocking::default())?;
        }
        Ok(manifest)
    }

    /// The name of a kernel's rows: the stem of its manifest's file.
    pub fn name_of(path: &Path) -> String {
        path.file_stem().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
    }

    /// Whether `name` is among the kernel's arguments.
    pub(super) fn passes(&self, name: &str) -> bool {
        self.arguments.value.iter().any(|argument| argument == name)
    }

    /// Whether the parameter `name` has an effect through the manifest itself.
    pub(super) fn uses(&self, name: &str) -> bool {
        let optional = self.blocking.iter().chain([&self.shared]).flatten();
        let placeholder = format!("{{{name}}}");
        self.passes(name)
            || self.block.iter().chain(&self.grid).chain(optional).any(|one| one.uses(name))
            || [&self.source, &self.entry].iter().any(|text| text.value.contains(&placeholder))
    }

    /// `base`, with what `[blocking]` says at `point` in place of its settings.
    pub(super) fn blocking(&self, point: &Point, mut base: Blocking) -> Result<Blocking> {
        let (scope, [tau, width, height]) = (point.scope(), &self.blocking);
        if let Some(algorithm) = self.algorithm {
            base = base.algorithm(algorithm);
        }
        if let Some(tau) = tau {
            let value = tau.number(&scope)?;
            if !(0.0..=1.0).contains(&value) {
                return Err(tau.fault(&format!("comes to {value}"), "keep it from 0 to 1"));
            }
            base = base.tau(value);
        }
        if let Some(width) = width {
            base = base.width(width.whole(&scope, 1..=u32::MAX)? as usize);
        }
        if let Some(height) = height {
            base = base.height(height.whole(&scope, 1..=self.layout.tallest())? as usize);
        }
        Ok(base)
    }
}

fn types(top: &Table) -> Result<Types> {
    let precision = top.require("precision", "\"f32\"")?.named(|one| one != Precision::F64)?;
    let holds_c = |one| one == Precision::F32 || one == precision && one != Precision::Tf32;
    let c = top.get("storage").map_or(Ok(Precision::F32), |field| field.named(holds_c))?;
    Ok(Types::rounded(precision, c))
}

fn arguments(top: &Table, layout: Layout, known: &[&str]) -> Result<Located<Vec<String>>> {
    let field = top.require("arguments", "[\"rows\", \"n\", \"offsets\", ...]")?;
    let name = |item: Field| {
        let name = item.text()?;
        if !known.contains(&name.value.as_str()) {
            let cause = format!("the layout {layout} offers no argument `{}`", name.value);
            return Err(name.fault(cause, format!("use one of {}", known.join(", "))));
        }
        Ok(name.value)
    };
    Ok(field.place().with(field.items().into_iter().map(name).collect::<Result<_>>()?))
}

/// The x, and perhaps the y and z, of a block or a grid.
fn dimensions(field: Field, names: &[&str]) -> Result<Vec<Expression>> {
    let items = field.items();
    if !(1..=3).contains(&items.len()) {
        return Err(field.mistyped("one to three dimensions"));
    }
    items.into_iter().map(|item| Expression::parse(item, names)).collect()
}
