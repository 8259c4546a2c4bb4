//! `cargo xtask emulate` and `gpu`: the release command on the emulator or on a device, with the
//! kernels as they are saved in the checkout. Also the emulator for other tasks.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, bail, ensure};
use spblock_model::Device;
use spblock_toolchain::{flags, sources};

use crate::shell::{self, cargo, root};
use crate::tools;

const USAGE: &str = "usage: cargo xtask emulate [--arch ARCH] [--counters FILE] -- ARGS";

/// Each package, and the names by which the linker and the loader look for its library.
const LIBRARIES: &[(&str, &[&str])] = &[
    ("spblock-emulator", &["libcuda.so.1", "libcuda.so"]),
    ("spblock-stand-ins", &["libcublas.so", "libcusparse.so"]),
];

#[derive(Debug, PartialEq)]
struct Options<'a> {
    arch: &'a str,
    counters: Option<&'a str>,
    arguments: &'a [String],
}

impl<'a> Options<'a> {
    fn parse(words: &'a [String]) -> Result<Self> {
        let end = words.iter().position(|word| word == "--").context("`--` is missing")?;
        let mut options = Self { arch: "sm_80", counters: None, arguments: &words[end + 1..] };
        let mut words = words[..end].iter().map(String::as_str);
        while let Some(word) = words.next() {
            let (flag, value) =
                word.split_once('=').map_or((word, None), |(flag, value)| (flag, Some(value)));
            let value =
                value.or_else(|| words.next()).with_context(|| format!("{flag} needs a value"));
            match flag {
                "--arch" => options.arch = value?,
                "--counters" => options.counters = Some(value?),
                _ => bail!("unknown option {flag}"),
            }
        }
        check_arch(options.arch)?;
        Ok(options)
    }
}

/// Fails unless the emulator can play `arch`.
pub fn check_arch(arch: &str) -> Result<()> {
    let known = Device::ALL.map(|device| format!("{} (sm_{})", device.name, device.capability));
    ensure!(Device::named(arch).is_some(), "--arch must be one of {}", known.join(", "));
    Ok(())
}

/// Runs `spblock` in the caller's directory, and ends as it does.
pub fn run(words: &[String]) -> Result<ExitCode> {
    let options = match Options::parse(words) {
        Ok(options) => options,
        Err(error) => {
            eprintln!("error: {error}\n\n{USAGE}");
            return Ok(ExitCode::from(2));
        }
    };
    let mut spblock = spblock(options.arch)?();
    spblock.args(options.arguments);

    if let Some(counters) = options.counters {
        // A run that never reaches the driver must not leave an earlier run's counts.
        fs::write(counters, "[]\n").with_context(|| format!("cannot write {counters}"))?;
        spblock.env("SPBLOCK_EMULATOR_COUNTERS", counters);
    }
    finish(&mut spblock)
}

/// As [`run`], on this machine's own driver.
pub fn on_device(arguments: &[String]) -> Result<ExitCode> {
    finish(Command::new(live_build()?).args(arguments))
}

fn finish(spblock: &mut Command) -> Result<ExitCode> {
    let status = spblock.status().context("cannot start spblock")?;
    let code = status.code().with_context(|| format!("spblock was stopped ({status})"))?;
    Ok(ExitCode::from(code as u8))
}

/// Builds the release command, and returns a maker of runs of it on the emulator as `arch`.
pub fn spblock(arch: &str) -> Result<impl Fn() -> Command + use<>> {
    let mut attached = Command::new(live_build()?);
    attach(&mut attached, arch)?;
    Ok(move || {
        let mut command = Command::new(attached.get_program());
        command.envs(attached.get_envs().filter_map(|(name, value)| Some((name, value?))));
        command
    })
}

/// Builds a release command that compiles changed kernels when it runs, and returns its file.
fn live_build() -> Result<PathBuf> {
    if sources::current_ptx(root(), flags::ARCHITECTURES[0])?.is_none() {
        tools::compiler()?;
    }
    let mut build = cargo("build --release --package spblock --features cuda --bin spblock");
    build.arg("--target-dir").arg(folder());
    shell::run(build.env("SPBLOCK_LIVE_KERNELS", "always"))?;
    Ok(folder().join("release/spblock"))
}

/// Builds the emulator, and makes `command` run on it as `arch`.
pub fn attach(command: &mut Command, arch: &str) -> Result<()> {
    let libraries = libraries()?;
    let inherited = std::env::var_os("LD_LIBRARY_PATH").filter(|paths| !paths.is_empty());
    let paths = std::iter::once(libraries).chain(inherited.iter().flat_map(std::env::split_paths));
    command.env("LD_LIBRARY_PATH", std::env::join_paths(paths)?);
    command.env("SPBLOCK_EMULATOR_ARCH", arch);
    Ok(())
}

/// Laid out like a CUDA toolkit. It is a target folder too, so that the live build, which depends
/// on the checkout, does not land in `target/release`.
pub fn folder() -> PathBuf {
    root().join("target/emulator")
}

/// Builds the emulator and the stand-ins for NVIDIA's libraries, and returns their folder.
pub fn libraries() -> Result<PathBuf> {
    ensure!(cfg!(target_os = "linux"), "the emulator needs Linux");
    let libraries = folder().join("lib64");
    fs::create_dir_all(&libraries)?;
    for (package, names) in LIBRARIES {
        let mut build = cargo("rustc --quiet --release --lib --package");
        build.args([package, "--target-dir"]).arg(folder()).arg("--").args(vector_flags());
        shell::run(&mut build)?;
        let built = folder().join(format!("release/lib{}.so", package.replace('-', "_")));
        for name in *names {
            install(&built, &libraries.join(name))?;
        }
    }
    Ok(libraries)
}

/// The emulator's lane loops are plain Rust, and as fast as the vectors that they are compiled
/// for. Unlike `target-cpu=native`, named features make cargo rebuild on another machine.
fn vector_flags() -> &'static [&'static str] {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx512vl") && has!("avx512bw") && has!("avx512dq") {
            return &["-Ctarget-feature=+avx512vl,+avx512bw,+avx512dq,+bmi1,+bmi2,+lzcnt,+popcnt"];
        } else if has!("avx2") && has!("fma") && has!("bmi2") {
            return &["-Ctarget-cpu=x86-64-v3"];
        }
    }
    &[]
}

/// Renames a copy into place, since a running program may have the old file mapped.
fn install(built: &Path, target: &Path) -> Result<()> {
    if fs::read(target).ok() != Some(fs::read(built)?) {
        let partial = target.with_added_extension(format!("{}.partial", std::process::id()));
        fs::copy(built, &partial)?;
        fs::rename(partial, target)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<String> {
        line.split_whitespace().map(String::from).collect()
    }

    #[test]
    fn options_end_at_the_first_double_dash() {
        let line = words("--arch=sm_70 --counters work.json -- info --arch -- x");
        let expected =
            Options { arch: "sm_70", counters: Some("work.json"), arguments: &line[4..] };
        assert_eq!(Options::parse(&line).unwrap(), expected);
    }

    #[test]
    fn bad_options_are_named() {
        for (line, cause) in [
            ("info", "`--` is missing"),
            ("--arch -- info", "--arch needs a value"),
            ("--arch sm_60 -- info", "must be one of v100 (sm_70)"),
            ("--fast -- info", "unknown option --fast"),
        ] {
            assert!(
                Options::parse(&words(line)).unwrap_err().to_string().contains(cause),
                "{line}"
            );
        }
    }
}
