//! `cargo xtask package`: builds the crate in each way that users do, and runs the main job.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use spblock_toolchain::cache::{Scratch, store};

use crate::shell::{cargo, output, root, run};
use crate::{emulate, tools};

const MAIN_JOB: &str = "multiply blocked:n=512,block=32,theta=0.2,rho=0.5 --format vbr --check";

const UNPUBLISHED: [&str; 5] =
    ["spblock-emulator", "spblock-stand-ins", "spblock-python", "find_cuda_helper", "xtask"];

/// A shared library, as a Python module is, that depends on ours and calls cust beside it.
const DEPENDENT: &str = r#"
use cust::prelude::*;

#[unsafe(no_mangle)]
pub extern "C" fn report() {
    let context = cust::quick_init();
    let numbers = DeviceBuffer::from_slice(&[1, 2]).and_then(|buffer| buffer.as_host_vec());
    let a = "rmat:scale=6,degree=4".parse::<spblock::generate::Spec>().unwrap().generate().unwrap();
    let options = spblock::PlanOptions::default().device(spblock::Device::Auto);
    let plan = spblock::Plan::<f32>::new(&a, &options).unwrap();
    println!("{} {numbers:?}", plan.choice().device);
    drop(context);
}
"#;

/// Checks the packaged crates, a crate that depends on them, and the last commit.
pub fn check() -> Result<()> {
    let outside = Scratch::beside(&std::env::temp_dir().join("spblock-package"))?;
    let packaged = unpack(&outside.join("published"))?;
    emulate::libraries()?;
    forget_our_crates()?;
    let by_path = ["--path".into(), packaged.display().to_string()];
    let by_git = ["spblock".into(), format!("--git=file://{}", root().display())];
    for (source, is_patched) in [(by_path, false), (by_git, true)] {
        install(&source, &outside, |command| command)?;
        run(&mut job(&outside))?;
        expect(job(&outside).arg("--device=cuda"), false, "--features cuda")?;

        install(&source, &outside, |command| {
            command.arg("--features=cuda").envs((!is_patched).then(toolkit))
        })?;
        run(&mut job(&outside))?;
        run(on_emulator(job(&outside).arg("--device=cuda"))?)?;
    }
    check_dependent(&packaged)?;
    check_docs(&packaged)?;
    check_live_build(&outside)
}

/// Makes the crates that would be published, and returns the folder of `spblock`'s files.
///
/// A patch for all of `top` has cargo take the others from there, in place of the registry.
fn unpack(top: &Path) -> Result<PathBuf> {
    let mut package = cargo("package --quiet --workspace --allow-dirty --no-verify --target-dir");
    run(package.arg(top).args(UNPUBLISHED.map(|name| format!("--exclude={name}"))))?;
    let mut patch = String::from("[patch.crates-io]\n");
    for archive in top.join("package").read_dir()?.flatten().map(|entry| entry.path()) {
        let stem = archive.file_name().and_then(|name| name.to_str()?.strip_suffix(".crate"));
        let Some((name, _version)) = stem.and_then(|stem| stem.rsplit_once('-')) else { continue };
        let folder = top.join(name);
        fs::create_dir(&folder)?;
        run(Command::new("tar")
            .args(["--strip-components=1", "-xzf"])
            .arg(&archive)
            .current_dir(&folder))?;
        if name != "spblock" {
            patch += &format!("{name}.path = {folder:?}\n");
        }
    }
    store(&top.join(".cargo/config.toml"), &patch)?;
    let packaged = top.join("spblock");
    // This notes the patch in the lock file, and keeps every other version.
    run(cargo("update --quiet --workspace").current_dir(&packaged))?;
    Ok(packaged)
}

/// As docs.rs builds it, with no toolkit and without our patch, the manual has the GPU's interface.
fn check_docs(packaged: &Path) -> Result<()> {
    let metadata = output(cargo("metadata --no-deps --format-version 1").current_dir(packaged))?;
    let metadata: Value = serde_json::from_str(&metadata)?;
    let features = metadata["packages"][0]["metadata"]["docs"]["rs"]["features"].as_array();
    let features = features.into_iter().flatten().filter_map(Value::as_str);
    let mut doc = quick_cargo("doc --lib --no-deps --no-default-features", packaged);
    run(doc.args(features.map(|feature| format!("--features={feature}"))).env("DOCS_RS", "1"))?;
    let page = fs::read_to_string(target().join("doc/spblock/struct.Plan.html"))?;
    ensure!(page.contains("method.multiply_on_device"), "docs.rs would not show the GPU's methods");
    Ok(())
}

/// Cargo takes the crates of a git checkout for unchanged, even if they were built from another commit.
fn forget_our_crates() -> Result<()> {
    for built in target().join("debug/.fingerprint").read_dir().into_iter().flatten().flatten() {
        if built.file_name().to_string_lossy().starts_with("spblock") {
            fs::remove_dir_all(built.path())?;
        }
    }
    Ok(())
}

fn install(
    source: &[String],
    outside: &Path,
    adjust: impl FnOnce(&mut Command) -> &mut Command,
) -> Result<()> {
    let mut install = quick_cargo("install --locked --force --debug", outside);
    // An empty cache hides the device toolchain, which users must not need.
    install.args(source).arg("--root").arg(outside).env("SPBLOCK_CACHE", outside.join("empty"));
    run(adjust(&mut install))
}

fn job(outside: &Path) -> Command {
    let mut job = Command::new(outside.join("bin/spblock"));
    job.args(MAIN_JOB.split(' ')).current_dir(outside).env("SPBLOCK_CACHE", outside.join("empty"));
    job
}

fn check_dependent(packaged: &Path) -> Result<()> {
    let folder = packaged.with_file_name("dependent");
    let manifest = format!(
        "package = {{ name = 'dependent', edition = '2024' }}\n\
         lib = {{ path = 'lib.rs', crate-type = ['cdylib'] }}\n\
         dependencies.cust = '0.3'\n\
         dependencies.spblock = {{ path = {packaged:?}, features = ['cuda'] }}\n"
    );
    store(&folder.join("Cargo.toml"), &manifest)?;
    store(&folder.join("lib.rs"), DEPENDENT)?;
    fs::copy(packaged.join("Cargo.lock"), folder.join("Cargo.lock"))?;
    run(quick_cargo("build", &folder).envs([toolkit()]))?;
    let mut python = Command::new("python3");
    python.args(["-c", "import ctypes, sys; ctypes.CDLL(sys.argv[1]).report()"]);
    python.arg(target().join("debug/libdependent.so"));
    run(&mut python)?;
    expect(on_emulator(&mut python)?, true, "cuda Ok([1, 2])")
}

/// In a clone, a saved kernel is compiled by the next run, and the program is not built again.
fn check_live_build(outside: &Path) -> Result<()> {
    tools::compiler()?;
    let clone = outside.join("clone");
    run(Command::new("git").args(["clone", "--quiet"]).arg(root()).arg(&clone))?;
    let mut multiply = quick_cargo("run --features cuda --bin spblock", &clone);
    run(on_emulator(multiply.arg("--").args(MAIN_JOB.split(' ')).arg("--device=cuda"))?)?;
    let built = || fs::metadata(target().join("debug/spblock"))?.modified();
    let before = built()?;

    let file = clone.join("kernels-rs/src/lib.rs");
    let source = fs::read_to_string(&file)?;
    fs::write(&file, source.clone() + "compile_error!(\"just saved\");\n")?;
    expect(&mut multiply, false, "error: just saved")?;
    fs::write(&file, source + "// Mended.\n")?;
    run(&mut multiply)?;
    ensure!(built()? == before, "saving a kernel has rebuilt the program");
    Ok(())
}

/// Cargo in `folder`, unoptimised, and without the settings of this checkout.
fn quick_cargo(words: &str, folder: &Path) -> Command {
    let mut command = cargo(words);
    command.current_dir(folder).arg("--target-dir").arg(target());
    command.env("CARGO_PROFILE_DEV_OPT_LEVEL", "0").env("CARGO_PROFILE_DEV_DEBUG", "false");
    command.env_remove("SPBLOCK_LIVE_KERNELS").env_remove("CUDA_LIBRARY_PATH");
    command
}

fn target() -> PathBuf {
    root().join("target/packaged")
}

/// Our patch holds only in our workspace. Without it cust's build wants a library to link with.
fn toolkit() -> (&'static str, PathBuf) {
    ("CUDA_LIBRARY_PATH", emulate::folder())
}

fn on_emulator(command: &mut Command) -> Result<&mut Command> {
    emulate::attach(command, "sm_80")?;
    Ok(command)
}

/// Runs `command`, and fails unless it ends as `succeeds` says and prints `text`.
fn expect(command: &mut Command, succeeds: bool, text: &str) -> Result<()> {
    let output = command.output().with_context(|| format!("cannot start {command:?}"))?;
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    ensure!(
        output.status.success() == succeeds && printed.contains(text),
        "{command:?} was to print `{text}`; it ended with {} after:\n{printed}",
        output.status
    );
    Ok(())
}
