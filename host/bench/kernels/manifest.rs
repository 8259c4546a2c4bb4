//! The TOML file that says how to call a user's kernel.

use std::path::{Path, PathBuf};

use spblock_core::blocking::{Algorithm, Blocking};
use spblock_core::{Error, ErrorKind, Precision, Result};

use super::call::Call;
use super::document::{self, Field, Table};
use super::expression::{Expression, Names};
use super::layout::Layout;
use super::prepare::Prepare;
use super::scope::Scope;
use super::shape::{self, Shape};
use super::sweep::{self, Parameter, Point};
use super::{Located, call, cuda_source};
use crate::Types;

/// The keys at the top, but for those that other modules read.
const KEYS: [&str; 10] = [
    "layout",
    "precision",
    "storage",
    "bound",
    "prepare",
    "launch",
    "clear_c",
    "constraints",
    "blocking",
    "parameters",
];
const BLOCKING_KEYS: [&str; 4] = ["algorithm", "tau", "width", "height"];
/// A `bound` past this would pass products that are plainly wrong.
const LOOSEST_BOUND: f64 = 0.1;

/// A checked manifest. Its expressions are well formed, and unless it has a `prepare`, which may
/// add any name, all its names exist.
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
    pub(super) settings: cuda_source::Settings,
    pub(super) layout: Layout,
    pub(super) prepare: Option<Prepare>,
    pub(super) shape: Shape,
    /// The launches of one product, in order. There is at least one.
    pub(super) calls: Vec<Call>,
    pub(super) clear_c: bool,
    /// The error that the kernel is held to, if not that of its precision.
    pub(super) bound: Option<f64>,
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
        let keys = [&["source"][..], &call::KEYS, &KEYS, &shape::KEYS, &cuda_source::KEYS];
        let top = top.with_only(&keys.concat())?;
        let prepare = top.get("prepare").map(Prepare::parse).transpose()?;
        let layout = match top.get("layout") {
            None if prepare.is_some() => Layout::Csr,
            _ => top.require("layout", "\"csr\"")?.named(|_| true)?,
        };
        let offered: Vec<_> = layout.sizes().chain(layout.arrays()).collect();
        let parameters = top.table("parameters")?.fields.into_iter();
        let parameters = parameters.map(|field| Parameter::parse(field, &offered));
        let parameters = parameters.collect::<Result<Vec<_>>>()?;

        let names: Vec<_> = parameters.iter().map(|one| one.name.value.as_str()).collect();
        let numbers: Vec<_> = layout.sizes().chain(names.iter().copied()).collect();
        let constants = Names::Only(&names);
        let numbers = if prepare.is_some() { Names::Any } else { Names::Only(&numbers) };
        let constraints = top.get("constraints").map(Field::items).unwrap_or_default();
        let constraints = constraints.into_iter().map(|item| Expression::parse(item, constants));
        let constraints = constraints.collect::<Result<Vec<_>>>()?;
        let blocking = top.table("blocking")?.with_only(&BLOCKING_KEYS)?;
        if let (Layout::Csr, Some(field)) = (layout, blocking.fields.first()) {
            let cause = format!("`{}` means nothing to the layout csr", field.key);
            return Err(field.place().fault(cause, "remove [blocking]"));
        }
        let [tau, width, height] = ["tau", "width", "height"]
            .map(|key| Expression::optional(blocking.get(key), constants));

        let source = top.require("source", "\"kernel.ptx\"")?.text()?;
        let manifest = Self {
            path: path.into(),
            text: text.into(),
            types: types(&top)?,
            points: sweep::points(&parameters, &constraints)?,
            settings: cuda_source::Settings::parse(&top, &source.value)?,
            source,
            layout,
            prepare,
            shape: Shape::parse(&top, constants)?,
            calls: Call::parse_all(&top, numbers)?,
            clear_c: top.get("clear_c").map_or(Ok(false), Field::flag)?,
            bound: top.get("bound").map(bound).transpose()?,
            algorithm: blocking.get("algorithm").map(|field| field.named(|_| true)).transpose()?,
            blocking: [tau?, width?, height?],
            parameters: parameters.clone(),
        };
        manifest.check(&[&offered[..], &names].concat()).map(|()| manifest)
    }

    /// What does not depend on the matrix or on the source. `known` are the names that exist.
    fn check(&self, known: &[&str]) -> Result<()> {
        let mut names = self.calls.iter().flat_map(Call::names).filter(|_| self.prepare.is_none());
        if let Some((name, _)) = names.find(|(name, _)| !known.contains(&name.value)) {
            let cause = format!("the layout {} offers no argument `{}`", self.layout, name.value);
            return Err(name.fault(cause, format!("use one of {}", known.join(", "))));
        }
        if !self.launches_with("c") {
            let remedy = "list \"c\" where the kernel takes its result";
            return Err(self.calls[0].arguments.fault("no launch is given `c`", remedy));
        }
        self.points.iter().try_for_each(|point| {
            self.shape.arrangement(&self.scope(point), [1; 3])?;
            self.blocking(point, Blocking::default()).map(drop)
        })
    }

    /// The name of a kernel's rows: the stem of its manifest's file.
    pub fn name_of(path: &Path) -> String {
        path.file_stem().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
    }

    /// The folder that its paths start from.
    pub(super) fn home(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// The parameters at `point`.
    pub(super) fn scope(&self, point: &Point) -> Scope {
        point.scope(&self.parameters)
    }

    /// Whether a launch has `name` in its arguments or its sizes.
    pub(super) fn launches_with(&self, name: &str) -> bool {
        self.calls.iter().any(|call| call.uses(name))
    }

    /// Whether the parameter `name` can have an effect other than through the source's text.
    pub(super) fn uses(&self, name: &str) -> bool {
        let placeholder = format!("{{{name}}}");
        let texts = self.calls.iter().map(|call| &call.entry).chain([&self.source]);
        self.prepare.is_some()
            || self.launches_with(name)
            || self.shape.uses(name)
            || self.blocking.iter().flatten().any(|one| one.uses(name))
            || texts.chain(self.settings.texts()).any(|text| text.value.contains(&placeholder))
    }

    /// `base`, with what `[blocking]` says at `point` in place of its settings.
    pub(super) fn blocking(&self, point: &Point, mut base: Blocking) -> Result<Blocking> {
        let (scope, [tau, width, height]) = (self.scope(point), &self.blocking);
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

fn bound(field: Field) -> Result<f64> {
    let bound = field.number().filter(|&bound| bound > 0.0 && bound <= LOOSEST_BOUND);
    bound.ok_or_else(|| field.mistyped(&format!("a number above 0 and up to {LOOSEST_BOUND}")))
}
