//! `--kernel`: users' own kernels in `bench` and `tune`.
//!
//! After a kernel's fault, a device takes no more work from that process, and a kernel that never
//! ends can be stopped only with its process. So users' kernels run in a *worker*, a second
//! `spblock`, which is replaced whenever one of them goes wrong. They run before this process
//! makes a context of its own, since a GPU in exclusive mode allows only one.

#[cfg(feature = "cuda")]
mod supervisor;
#[cfg(feature = "cuda")]
pub mod worker;

use std::path::PathBuf;

use serde_json::Value;
use spblock_bench::{Conditions, Types};

#[cfg(feature = "cuda")]
pub use supervisor::Kernels;

#[derive(clap::Args)]
#[command(next_help_heading = "Kernels of your own")]
pub struct KernelArgs {
    /// Also verify and measure the kernel that this manifest describes; may be repeated
    #[arg(long = "kernel", value_name = "FILE.toml")]
    pub manifests: Vec<PathBuf>,

    /// Stop such a kernel, or its `prepare`, after this many seconds [default: 60, but a kernel on
    /// the emulator is never stopped]
    #[arg(long, value_name = "S", requires = "manifests", value_parser = crate::args::positive)]
    timeout: Option<usize>,
}

impl KernelArgs {
    /// What each manifest's rows are called: the stem of its file.
    pub fn names(&self) -> impl Iterator<Item = String> {
        let stems = self.manifests.iter().map(|path| path.file_stem().unwrap_or(path.as_os_str()));
        stems.map(|stem| stem.to_string_lossy().into_owned())
    }

    /// The same, with only the manifests that have one of `names`.
    pub fn only(&self, names: &[String]) -> Self {
        let kept = self.manifests.iter().zip(self.names()).filter(|(_, name)| names.contains(name));
        Self { manifests: kept.map(|(path, _)| path.clone()).collect(), ..*self }
    }
}

/// How users' kernels are to be measured on a matrix.
#[cfg_attr(not(feature = "cuda"), allow(dead_code))]
pub struct Request<'a> {
    pub n: usize,
    pub conditions: Conditions,
    pub repeat: usize,
    /// What holds where a manifest's `[blocking]` is silent.
    pub blocking: &'a crate::args::BlockingArgs,
}

/// A user's kernel at one point of its sweep.
#[derive(Clone, Default)]
pub struct Entrant {
    /// The stem of its manifest's file.
    pub name: String,
    pub parameters: Vec<(String, f64)>,
    /// Absent if the manifest cannot be read.
    pub types: Option<Types>,
    /// Of its main launch. Absent if the kernel cannot be compiled, or does not match its manifest.
    #[cfg(feature = "cuda")]
    pub ptx: Option<String>,
}

impl Entrant {
    /// Its name and parameters, as in `rows WARPS=4`.
    pub fn label(&self) -> String {
        let settings = self.parameters.iter().map(|(name, value)| format!(" {name}={value}"));
        settings.fold(self.name.clone(), |label, setting| label + &setting)
    }

    /// An object with the value of each parameter.
    pub fn parameters_json(&self) -> Value {
        let number = |value: f64| match value.fract() {
            0.0 => Value::from(value as i64),
            _ => Value::from(value),
        };
        self.parameters.iter().map(|(name, value)| (name.clone(), number(*value))).collect()
    }
}

/// A build with no GPU support has none.
#[cfg(not(feature = "cuda"))]
pub struct Kernels;

#[cfg(not(feature = "cuda"))]
impl Kernels {
    pub fn load(args: &KernelArgs) -> spblock::Result<Self> {
        if args.manifests.is_empty() {
            return Ok(Self);
        }
        Err(spblock::Error::new(
            spblock::ErrorKind::Unsupported,
            "--kernel runs a GPU kernel, and this build has no GPU support",
            "rebuild with `--features cuda`; with no GPU, run `cargo xtask emulate -- bench ...` \
             in a checkout",
        ))
    }

    pub fn entrants(&self) -> &[Entrant] {
        &[]
    }

    pub fn run(&self, _: &spblock::Matrix, _: &Request) -> Vec<crate::outcome::Outcome> {
        Vec::new()
    }
}
