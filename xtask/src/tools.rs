//! `cargo xtask tools`: setting up a rustc that can emit PTX, ptxas, nvdisasm and NVRTC.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use spblock_toolchain::compiler::{Compiler, unpacked};
use spblock_toolchain::flags;
use spblock_toolchain::nvidia::{NVDISASM, NVRTC, PTXAS, Tool};

use crate::shell::{self, root};

const PACKAGES: [&str; 4] = ["rustc-web", "libstd-rust-web-dev", "rust-web-src", "rust-web-clippy"];

/// Fetches what is missing, and says where everything is.
pub fn all() -> Result<()> {
    let compiler = compiler()?;
    // The first command for the GPU compiles `core`.
    compiler.rustc(flags::ARCHITECTURES[0])?;
    println!("{}", compiler.version);
    for tool in [PTXAS, NVDISASM] {
        println!("{}", fetch(&tool)?.display());
    }
    for (name, version) in NVRTC {
        println!("{}", shell::wheel(name, version)?.display());
    }
    Ok(())
}

/// One of NVIDIA's programs, in the version that ptx/resources.tsv is made with.
pub fn fetch(tool: &Tool) -> Result<PathBuf> {
    shell::wheel(tool.wheel, tool.version)?;
    let program = tool.fetched(root());
    // Unpacking a wheel drops its permissions.
    #[cfg(unix)]
    std::fs::set_permissions(&program, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    Ok(program)
}

/// The user's own compiler if it will do; otherwise Debian's, unpacked into the cache.
pub fn compiler() -> Result<Compiler> {
    if let Ok(compiler) = Compiler::find(root()) {
        return Ok(compiler);
    }
    let remedy = "no rustc here can emit PTX, and Debian 12's could not be fetched: \
                  run `rustup target add nvptx64-nvidia-cuda`, and try again";
    unpack_debian().context(remedy)?;
    Compiler::find(root()).context(remedy)
}

/// The packages conflict with rustup's, so they are never installed.
fn unpack_debian() -> Result<()> {
    let folder = unpacked(root());
    eprintln!("unpacking Debian's Rust into {}", folder.display());
    let partial = folder.with_extension(std::process::id().to_string());
    let (state, downloads) = (partial.join("apt"), partial.join("downloads"));
    std::fs::create_dir_all(state.join("partial"))?;
    std::fs::create_dir_all(&downloads)?;
    shell::run(apt("apt-get", &state).args(["update", "-qq"]))?;

    let library = dependency(&state, "libstd-rust-web-dev", "libstd-rust-web-")?;
    let llvm = dependency(&state, &library, "libllvm")?;
    let needed_by_llvm = ["libz3", "libedit", "libxml"].map(|name| dependency(&state, &llvm, name));
    let mut download = apt("apt-get", &state);
    download.args(["download", "-qq"]).args(PACKAGES).args([library, llvm]);
    shell::run(download.args(needed_by_llvm.iter().flatten()).current_dir(&downloads))?;
    for package in downloads.read_dir()? {
        shell::run(Command::new("dpkg").arg("-x").arg(package?.path()).arg(&partial))?;
    }
    std::fs::remove_dir_all(downloads)?;
    std::fs::remove_dir_all(state)?;
    if folder.exists() {
        std::fs::remove_dir_all(&folder)?;
    }
    Ok(std::fs::rename(partial, folder)?)
}

/// An apt program with package lists of its own in `state`: fresh ones, and no need for root.
fn apt(program: &str, state: &Path) -> Command {
    let mut command = Command::new(program);
    for setting in ["Dir::State::Lists", "Dir::Cache"] {
        command.arg("-o").arg(format!("{setting}={}", state.display()));
    }
    command.env("LC_ALL", "C");
    command
}

/// The name, with today's version in it, of a package that `package` depends on.
fn dependency(state: &Path, package: &str, prefix: &str) -> Result<String> {
    let listing = shell::output(apt("apt-cache", state).args(["depends", package]))?;
    let mut names = listing.lines().filter_map(|line| line.trim().strip_prefix("Depends: "));
    let name = names.find(|name| name.starts_with(prefix));
    Ok(name.with_context(|| format!("{package} depends on no {prefix}*"))?.to_owned())
}
