//! Decides where the library gets its PTX. docs/toolchain.md explains.
//!
//! A release embeds it: that of ptx/ if it belongs to the present kernel sources, and otherwise a
//! fresh compilation. A *live* build embeds none, and reads the checkout each time that it runs,
//! so cargo need not rebuild it when a kernel changes.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

use spblock_toolchain::compiler::Compiler;
use spblock_toolchain::{flags, kernels, read, sources};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const LIVE: &str = "SPBLOCK_LIVE_KERNELS";
const RESOURCES: &str = "resources.tsv";

fn main() {
    let folder = |name| PathBuf::from(env::var_os(name).expect("Cargo sets it"));
    if let Err(error) = provide_ptx(&folder("CARGO_MANIFEST_DIR"), &folder("OUT_DIR")) {
        error.to_string().lines().for_each(|line| println!("cargo::error={line}"));
    }
}

fn provide_ptx(shipped: &Path, out: &Path) -> Result<()> {
    let root = shipped.parent().unwrap_or(shipped);
    let files = flags::ARCHITECTURES.map(|architecture| format!("{architecture}.ptx"));
    let files = || files.iter().map(String::as_str).chain([RESOURCES]);
    let is_checkout = sources::is_checkout(root);
    if is_checkout {
        println!(
            "cargo::rustc-env=SPBLOCK_SHARED_HASH={}",
            sources::hash(root, &[sources::SHARED])?
        );
    }
    if is_checkout && wants_live()? {
        println!("cargo::rerun-if-changed=../{}", sources::SHARED);
        println!("cargo::rustc-env=SPBLOCK_IS_LIVE=1");
        return Ok(files().try_for_each(|name| fs::write(out.join(name), ""))?);
    }
    files().for_each(|name| println!("cargo::rerun-if-changed={name}"));
    if is_checkout {
        sources::INPUTS.iter().for_each(|input| println!("cargo::rerun-if-changed=../{input}"));
        for architecture in flags::ARCHITECTURES {
            if sources::current_ptx(root, architecture)?.is_none() {
                return recompile(root, out);
            }
        }
    }
    files().try_for_each(|name| Ok(fs::write(out.join(name), read(&shipped.join(name))?)?))
}

/// .cargo/config.toml says `development`, which a crate that depends on this one does not see.
///
/// `cargo bench` has the profile of `cargo install`. The feature tells them apart: it is turned on
/// by a dev-dependency, and Cargo follows those only for tests, benchmarks and examples.
fn wants_live() -> Result<bool> {
    println!("cargo::rerun-if-env-changed={LIVE}");
    let is_debug = env::var("PROFILE")? == "debug";
    match env::var(LIVE).as_deref() {
        Ok("always") => Ok(true),
        Ok("development") => Ok(is_debug || env::var_os("CARGO_FEATURE_DEVELOPMENT").is_some()),
        Ok("debug") => Ok(is_debug),
        Ok("never") | Err(_) => Ok(false),
        Ok(other) => {
            Err(format!("{LIVE} is `{other}`; use always, development, debug or never").into())
        }
    }
}

fn recompile(root: &Path, out: &Path) -> Result<()> {
    let stale = "the kernels have changed since ptx/ was made";
    let compiler = Compiler::find(root).map_err(|failure| format!("{stale}, and {failure}"))?;
    println!("cargo::warning={stale}, so this build compiles them; run `cargo xtask ptx`");
    for architecture in flags::ARCHITECTURES {
        let ptx = kernels::module(&compiler, architecture)?;
        fs::write(out.join(format!("{architecture}.ptx")), ptx)?;
    }
    // The recorded registers are those of the old kernels.
    Ok(fs::write(out.join(RESOURCES), "")?)
}
