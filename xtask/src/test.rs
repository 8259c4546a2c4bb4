//! `cargo xtask test [--arch ARCH,...]`: every test, and every benchmark and example once.
//!
//! All of it comes from one build, with the feature `cuda`. Each cargo command here names the same
//! packages and features: any other choice would compile the library and its dependencies again.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use serde_json::Value;

use crate::emulate;
use crate::shell::{self, cargo, root, run};

/// The architectures that the emulator plays unless told otherwise: one for each file of ptx/.
const ARCHS: [&str; 2] = spblock_toolchain::flags::ARCHITECTURES;

/// The tests, benchmarks and examples that run on the GPU. All others are kept from seeing one.
const ON_GPU: [&str; 3] = ["gpu", "baselines", "device_buffers"];

pub fn all(arguments: &[String]) -> Result<()> {
    let (only_kernels, arguments) = match arguments {
        [rest @ .., _, last] if last == "--kernels" => (true, &arguments[..=rest.len()]),
        _ => (false, arguments),
    };
    let asked: Option<Vec<_>> = match arguments {
        [] => None,
        [flag, list] if flag == "--arch" => Some(list.split(',').collect()),
        _ => bail!("usage: cargo xtask test [--arch ARCH,... [--kernels]]"),
    };
    for arch in asked.iter().flatten() {
        emulate::check_arch(arch)?;
    }
    let on_device = asked.is_none() && has_gpu();
    // Elsewhere a program with `cuda` still needs the toolkit to link and the driver to start.
    let has_cuda = on_device || cfg!(target_os = "linux");
    let emulated = !on_device && (has_cuda || asked.is_some());
    let suite = Suite::new(has_cuda)?;
    timed("Building", || suite.build(emulated))?;

    if asked.is_none() {
        timed("The tests without a GPU", || suite.without_gpu())?;
    }
    if on_device {
        timed("The GPU's tests on the device", || suite.with_gpu(only_kernels, |_| Ok(())))?;
    } else if emulated {
        for arch in asked.unwrap_or(ARCHS.into()) {
            let title = format!("The GPU's tests on the emulator as {arch}");
            timed(&title, || {
                suite.with_gpu(only_kernels, |command| emulate::attach(command, arch))
            })?;
        }
    } else {
        eprintln!("Skipped the GPU's tests: there is no device, and the emulator needs Linux");
    }
    Ok(())
}

fn timed(title: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    eprintln!("{title} ...");
    let start = Instant::now();
    work()?;
    eprintln!("{title} took {} s", start.elapsed().as_secs());
    Ok(())
}

/// What the workspace has to run.
struct Suite {
    has_cuda: bool,
    /// Each integration test, benchmark and example: that kind, in cargo's word, and its name.
    targets: Vec<(String, String)>,
    /// Where cargo puts what it builds.
    folder: PathBuf,
}

impl Suite {
    fn new(has_cuda: bool) -> Result<Self> {
        let metadata = shell::output(&mut cargo("metadata --no-deps --format-version 1"))?;
        let metadata: Value = serde_json::from_str(&metadata)?;
        let packages = metadata["packages"].as_array().context("cargo lists no packages")?;
        let targets = packages.iter().filter_map(|package| package["targets"].as_array()).flatten();
        let targets = targets.filter_map(|target| {
            let (kind, name) = (target["kind"][0].as_str()?, target["name"].as_str()?);
            ["test", "bench", "example"].contains(&kind).then(|| (kind.into(), name.into()))
        });
        let folder = metadata["target_directory"].as_str().context("cargo names no folder")?;
        Ok(Self { has_cuda, targets: targets.collect(), folder: Path::new(folder).join("debug") })
    }

    fn cargo(&self, words: &str) -> Command {
        let mut command = cargo(words);
        // The Python module has a task of its own.
        command.args(["--workspace", "--exclude=spblock-python"]);
        command.args(self.has_cuda.then_some("--features=cuda"));
        command
    }

    /// Unit tests compile their library a second time. They are small, and optimising it again
    /// would take longer than running them slowly.
    fn unit_tests(&self) -> Command {
        let mut command = self.cargo("test --lib");
        for package in ["spblock-emulator", "spblock-stand-ins"] {
            command.arg(format!("--config=profile.dev.package.{package}.opt-level=0"));
        }
        command
    }

    /// The emulator has an optimised build of its own, which fills the moments in which the main
    /// build can use only one core.
    fn build(&self, emulator_too: bool) -> Result<()> {
        std::thread::scope(|scope| {
            let emulator = emulator_too.then(|| scope.spawn(emulate::libraries));
            let tests = self.flags(|name| self.has_cuda || !ON_GPU.contains(&name));
            run(self.cargo("test --no-run --bins").args(tests))?;
            run(&mut self.cargo("build --examples"))?;
            run(self.unit_tests().arg("--no-run"))?;
            emulator.map(|thread| thread.join().expect("building does not panic")).transpose()?;
            Ok(())
        })
    }

    fn without_gpu(&self) -> Result<()> {
        let hide_gpu = |command: &mut Command| {
            command.env("CUDA_VISIBLE_DEVICES", "");
            Ok(())
        };
        self.run(self.unit_tests(), |_| false, hide_gpu)?;
        self.run(self.cargo("test --bins"), |name| !ON_GPU.contains(&name), hide_gpu)?;
        self.run(self.cargo("test --doc"), |_| false, hide_gpu)
    }

    fn with_gpu(
        &self,
        only_kernels: bool,
        attach: impl Fn(&mut Command) -> Result<()>,
    ) -> Result<()> {
        let wanted = |name: &str| ON_GPU.contains(&name) && !(only_kernels && name == "baselines");
        self.run(self.cargo("test"), wanted, attach)
    }

    /// Adds the `wanted` tests and benchmarks to `test` and runs it; then runs the `wanted`
    /// examples. Under `cargo test` a benchmark runs once, on small inputs.
    fn run(
        &self,
        mut test: Command,
        wanted: impl Fn(&str) -> bool,
        prepare: impl Fn(&mut Command) -> Result<()>,
    ) -> Result<()> {
        test.args(self.flags(&wanted));
        let examples = self.targets.iter().filter(|(kind, name)| kind == "example" && wanted(name));
        let examples = examples.map(|(_, name)| self.folder.join("examples").join(name));
        for mut command in [test].into_iter().chain(examples.map(Command::new)) {
            prepare(command.current_dir(root()))?;
            run(&mut command)?;
        }
        Ok(())
    }

    /// Cargo's flags for the `wanted` tests and benchmarks.
    fn flags(&self, wanted: impl Fn(&str) -> bool) -> Vec<String> {
        let targets = self.targets.iter().filter(|(kind, name)| kind != "example" && wanted(name));
        targets.map(|(kind, name)| format!("--{kind}={name}")).collect()
    }
}

pub fn has_gpu() -> bool {
    let list = Command::new("nvidia-smi").arg("--list-gpus").output();
    list.is_ok_and(|list| list.status.success() && list.stdout.starts_with(b"GPU"))
}
