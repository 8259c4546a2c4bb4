//! From a manifest and a point of its sweep to PTX that agrees with it.

use std::path::Path;
use std::sync::Arc;

use spblock_core::{Error, ErrorKind, Result};
use spblock_cuda::code;

use super::signature::{Module, takes};
use super::sweep::is_in_name;
use super::{Manifest, Point};

/// A kernel at one point of its sweep.
#[derive(Clone, Debug)]
pub struct Variant {
    /// How it is called.
    pub manifest: Arc<Manifest>,
    /// The values of its parameters.
    pub point: Point,
    /// The module that holds its entry.
    pub ptx: String,
}

impl Variant {
    /// Reads or compiles the kernel for a device of `capability`, and checks it against the
    /// manifest. This makes no context.
    pub fn new(manifest: &Arc<Manifest>, point: &Point, capability: u32) -> Result<Self> {
        let checked = ptx(manifest, point, capability).and_then(|ptx| {
            let variant = Self { manifest: manifest.clone(), point: point.clone(), ptx };
            variant.check(capability).map(|()| variant)
        });
        checked.map_err(|error| error.in_file(&manifest.path))
    }

    /// The name of its entry.
    pub fn entry(&self) -> String {
        self.point.fill(&self.manifest.entry.value)
    }

    /// Fails unless the entry is there, takes the manifest's arguments, and can run on the device.
    pub(super) fn check(&self, capability: u32) -> Result<()> {
        let Manifest { source, entry, arguments, layout, .. } = &*self.manifest;
        let (module, name) = (Module::read(&self.ptx), self.entry());
        let source = self.point.fill(&source.value);
        let Some(found) = module.entries.iter().find(|entry| entry.name == name) else {
            let names: Vec<_> = module.entries.iter().map(|entry| entry.name.as_str()).collect();
            let remedy = match names.is_empty() {
                true => "give a source that is PTX text or Rust, with a kernel in it".into(),
                false => format!("use one of {}", names.join(", ")),
            };
            return Err(entry.fault(format!("{source} has no entry `{name}`"), remedy));
        };
        let remedy = "list one name for each of the entry's parameters, in their order";
        let (listed, declared) = (&arguments.value, &found.parameters);
        if listed.len() != declared.len() {
            let cause = format!(
                "`arguments` has {} names, and the entry `{name}` has {} parameters ({})",
                listed.len(),
                declared.len(),
                declared.join(", ")
            );
            return Err(arguments.fault(cause, remedy));
        }
        for (place, (argument, declared)) in (1..).zip(listed.iter().zip(declared)) {
            let is_array = layout.arrays().any(|array| array == argument);
            let (bits, what) = if is_array { (64, "a 64-bit address") } else { (32, "a u32") };
            if !takes(declared, bits) {
                let cause = format!(
                    "the argument `{argument}` is {what}, and parameter {place} of the entry \
                     `{name}` is .{declared}"
                );
                return Err(arguments.fault(cause, remedy));
            }
        }
        match module.target.filter(|&target| target > capability) {
            None => Ok(()),
            Some(target) => Err(Error::new(
                ErrorKind::Unsupported,
                format!("{source} is for sm_{target}, and the device is sm_{capability}"),
                format!("compile it for sm_{capability}"),
            )),
        }
    }
}

fn ptx(manifest: &Manifest, point: &Point, capability: u32) -> Result<String> {
    let folder = manifest.path.parent().unwrap_or(Path::new(""));
    let path = folder.join(point.fill(&manifest.source.value));
    let text = std::fs::read_to_string(&path).map_err(|fault| {
        let remedy = "give a file of PTX text or of Rust, by its path from the manifest's folder";
        manifest.source.fault(format!("cannot read {}: {fault}", path.display()), remedy)
    })?;
    let is_rust = path.extension().is_some_and(|extension| extension == "rs");

    let mut constants = Vec::new();
    for (parameter, (name, value)) in manifest.parameters.iter().zip(&point.0) {
        if is_rust
            && text.split(|letter| !is_in_name(letter)).any(|word| word.eq_ignore_ascii_case(name))
        {
            parameter.check_whole("a constant of the kernel")?;
            constants.push((name.as_str(), *value as i64));
        } else if !manifest.uses(name) {
            let remedy = "use it in the launch, as an argument or in a Rust source, or remove it";
            return Err(parameter
                .name
                .fault(format!("nothing uses the parameter `{name}`"), remedy));
        }
    }
    if !is_rust {
        // NVRTC ends its PTX with a zero byte.
        return Ok(text.trim_end_matches('\0').into());
    }
    code::compile_rust(&path, &point.fill(&manifest.entry.value), capability, &constants)
}
