//! From a manifest and a point of its sweep to PTX that agrees with it.

use std::sync::Arc;

use spblock_core::{Error, ErrorKind, Result};
use spblock_cuda::code;

use super::call::Call;
use super::cuda_source::{self, Source};
use super::scope::{Scope, words};
use super::signature::{Entry, Module};
use super::{Manifest, Point};

/// A kernel at one point of its sweep.
#[derive(Clone, Debug)]
pub struct Variant {
    /// How it is called.
    pub manifest: Arc<Manifest>,
    /// The values of its parameters.
    pub point: Point,
    /// For each launch, in order.
    pub code: Vec<Code>,
}

/// What one launch runs.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Code {
    /// The entry's name in the PTX, which for C++ is mangled.
    pub symbol: String,
    /// The module that holds it.
    pub ptx: String,
}

impl Variant {
    /// Reads or compiles the kernel for a device of `capability`, and checks it against the
    /// manifest. This makes no context.
    pub fn new(manifest: &Arc<Manifest>, point: &Point, capability: u32) -> Result<Self> {
        let checked = compile(manifest, &manifest.scope(point), capability).and_then(|code| {
            let variant = Self { manifest: manifest.clone(), point: point.clone(), code };
            variant.entries(capability)?;
            Ok(variant)
        });
        checked.map_err(|error| error.in_file(&manifest.path))
    }

    /// The launch that is taken to do the arithmetic: the first of those with the longest PTX.
    pub fn main(&self) -> usize {
        let length =
            |code: &Code| Module::read(&code.ptx).take(&code.symbol).map(|one| one.statements);
        (0..self.code.len()).rev().max_by_key(|&index| length(&self.code[index])).unwrap_or(0)
    }

    /// The entry of each launch. Fails unless each is there, can run on the device, and takes the
    /// manifest's arguments as far as those are known without a matrix.
    pub(super) fn entries(&self, capability: u32) -> Result<Vec<Entry>> {
        let Manifest { source, calls, layout, types, .. } = &*self.manifest;
        let scope = self.manifest.scope(&self.point);
        let source = scope.fill(&source.value);
        let addresses: Vec<_> = layout.arrays().map(|name| (name, 0)).collect();
        let entry = |(call, Code { symbol, ptx }): (&Call, &Code)| {
            let mut module = Module::read(ptx);
            let Some(entry) = module.take(symbol) else {
                let names: Vec<_> = module.entries.iter().map(|one| one.name.as_str()).collect();
                let remedy = match names.is_empty() {
                    true => "give a source that is PTX text, CUDA C++ or Rust, with a kernel in it"
                        .into(),
                    false => format!("use one of {}", names.join(", ")),
                };
                return Err(call.entry.fault(format!("{source} has no entry `{symbol}`"), remedy));
            };
            call.bits(&entry, &scope, &addresses, types.precision)?;
            match module.target.filter(|&target| target > capability) {
                None => Ok(entry),
                Some(target) => Err(Error::new(
                    ErrorKind::Unsupported,
                    format!("{source} is for sm_{target}, and the device is sm_{capability}"),
                    format!("compile it for sm_{capability}"),
                )),
            }
        };
        calls.iter().zip(&self.code).map(entry).collect()
    }
}

fn compile(manifest: &Manifest, parameters: &Scope, capability: u32) -> Result<Vec<Code>> {
    let name = parameters.fill(&manifest.source.value);
    let path = manifest.home().join(&name);
    let unreadable = |fault: &dyn std::fmt::Display| {
        let remedy =
            "give a file of PTX text, CUDA C++ or Rust, by its path from the manifest's folder";
        manifest.source.fault(format!("cannot read {}: {fault}", path.display()), remedy)
    };
    let bytes = std::fs::read(&path).map_err(|fault| unreadable(&fault))?;
    let entries: Vec<_> =
        manifest.calls.iter().map(|call| parameters.fill(&call.entry.value)).collect();

    if cuda_source::is_cuda(&name) {
        // Its comments may be in any encoding.
        let text = String::from_utf8_lossy(&bytes);
        let source = Source::new((&path, &text), manifest.home(), &manifest.settings, parameters)?;
        check_parameters(manifest, |name| source.might_use(name))?;
        let compiled = source.compile(&entries, capability)?;
        let code = |symbol| Code { symbol, ptx: compiled.ptx.clone() };
        return Ok(compiled.symbols.iter().cloned().map(code).collect());
    }
    let text = str::from_utf8(&bytes).map_err(|fault| unreadable(&fault))?;
    if path.extension().is_none_or(|extension| extension != "rs") {
        check_parameters(manifest, |_| false)?;
        // NVRTC ends its PTX with a zero byte.
        let code = |symbol| Code { symbol, ptx: text.trim_end_matches('\0').into() };
        return Ok(entries.into_iter().map(code).collect());
    }
    let in_source = |name: &str| words(text).any(|word| word.eq_ignore_ascii_case(name));
    check_parameters(manifest, in_source)?;
    let mut constants = Vec::new();
    for (parameter, (name, number)) in manifest.parameters.iter().zip(parameters.iter()) {
        let is_u32 = f64::from(number.value as u32) == number.value;
        if is_u32 && in_source(name) {
            constants.push((name, number.value as i64));
        } else if !manifest.uses(name) {
            let cause = format!("`{name}` is a constant of the kernel, and has the value {number}");
            return Err(parameter.name.fault(cause, "give it whole numbers that fit a u32"));
        }
    }
    let code = |symbol: String| {
        Ok(Code { ptx: code::compile_rust(&path, &symbol, capability, &constants)?, symbol })
    };
    entries.into_iter().map(code).collect()
}

/// Fails on a parameter that has no effect, which is likely to be misspelt.
fn check_parameters(manifest: &Manifest, in_source: impl Fn(&str) -> bool) -> Result<()> {
    let mut names = manifest.parameters.iter().map(|parameter| &parameter.name);
    let Some(name) = names.find(|name| !manifest.uses(&name.value) && !in_source(&name.value))
    else {
        return Ok(());
    };
    let remedy =
        "use it in the launch, as an argument or in a CUDA C++ or Rust source, or remove it";
    Err(name.fault(format!("nothing uses the parameter `{}`", name.value), remedy))
}
