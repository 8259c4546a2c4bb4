//! Where the PTX of a kernel comes from.
//!
//! A release has ours embedded. A *live* build, which is for development, looks in its checkout
//! when it runs: it takes ptx/ if that belongs to the sources there, and otherwise compiles the
//! entries that it needs. Users' Rust kernels are compiled against the checkout by either build.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

use spblock_core::{Error, ErrorKind, Result};
use spblock_ptx::{RESOURCES, SM_70, SM_80, root};
use spblock_toolchain::compiler::Compiler;
pub use spblock_toolchain::nvidia::Resources;
pub(crate) use spblock_toolchain::table::Shape;
use spblock_toolchain::{
    Blame, Failure, cache, flags, kernels, nvidia, ptx, read, sources, table, user,
};

/// A run that has compiled this many entries one by one is taken for a sweep over the shapes.
const SINGLE_COMPILATIONS: u32 = 3;

/// The lines of the table of tile shapes, in their order.
pub fn shapes() -> Result<Vec<Shape>> {
    let Some(root) = live()? else { return Ok(table::from_comments(SM_80)) };
    let shapes = table::read(root).map_err(to_error)?;
    let shipped = read(&root.join("ptx/sm_80.ptx")).unwrap_or_default();
    let vetted = table::from_comments(&shipped);
    if !shapes.iter().all(|shape| vetted.contains(shape)) {
        // rustc checks the numbers of every shape, even if no entry has this ending. The host
        // would panic on those that it refuses.
        let check = kernels::entries(compiler()?, "sm_80", " ").map_err(to_error)?;
        check.raw().map_err(to_error)?;
    }
    Ok(shapes)
}

/// A module that holds one of our entries, for a device of `capability`.
pub fn entry_ptx(entry: &str, capability: u32) -> Result<String> {
    let architecture = flags::architecture(capability);
    let found = match live()? {
        None => ptx::alone(if architecture == "sm_80" { SM_80 } else { SM_70 }, entry),
        Some(root) => match sources::current_ptx(root, architecture).map_err(to_error)? {
            Some(module) => ptx::alone(&module, entry),
            None => ptx::alone(&compile_around(entry, architecture)?, entry),
        },
    };
    found.ok_or_else(|| {
        let cause = format!("the kernels for {architecture} have no entry `{entry}`");
        Error::new(ErrorKind::Unsupported, cause, "add it to kernels-rs/src/entries.rs")
    })
}

/// What one of our entries takes on a device of `capability`, from ptx/resources.tsv. Where that
/// is stale, a live build compiles the entry and asks ptxas. `None` where neither can tell.
pub fn resources(entry: &str, capability: u32) -> Option<Resources> {
    let Some(root) = live().ok()? else {
        return Resources::from_table(RESOURCES, entry, capability);
    };
    if sources::current_ptx(root, flags::architecture(capability)).ok()?.is_some() {
        let table = read(&root.join("ptx/resources.tsv")).ok()?;
        return Resources::from_table(&table, entry, capability);
    }
    assemble(&entry_ptx(entry, capability).ok()?, entry, capability).ok()?
}

/// What ptx/resources.tsv says of one of our entries, even where that is stale. It compiles nothing.
pub(crate) fn recorded_resources(entry: &str, capability: u32) -> Option<Resources> {
    static IN_CHECKOUT: OnceLock<String> = OnceLock::new();
    let in_checkout = || read(&root().join("ptx/resources.tsv")).unwrap_or_default();
    let table = if spblock_ptx::live().is_some() {
        IN_CHECKOUT.get_or_init(in_checkout)
    } else {
        RESOURCES
    };
    Resources::from_table(table, entry, capability)
}

/// The PTX of the function `entry` in a user's Rust `file`, for a device of `capability`.
///
/// Each const generic of the function takes the one of `constants` that has its name. The result
/// is cached until the file, or anything that it includes, changes.
pub fn compile_rust(
    file: &Path,
    entry: &str,
    capability: u32,
    constants: &[(&str, i64)],
) -> Result<String> {
    if !sources::is_checkout(root()) {
        let cause = "a Rust kernel is compiled with the sources of spblock's own, \
                     and this program was not built from a checkout that is still there";
        let remedy =
            "run it in a checkout, as `cargo xtask gpu -- ARGS`, or give the kernel as PTX";
        return Err(Error::new(ErrorKind::Unsupported, cause, remedy).in_file(file));
    }
    let architecture = flags::architecture(capability);
    user::compile(compiler()?, architecture, file, entry, constants).map_err(to_error)
}

/// Where downloaded tools are kept, and what they have made.
pub fn cache_folder() -> PathBuf {
    cache::folder(root())
}

/// What `entry` of `ptx` takes on a device of `capability`. `None` if there is no ptxas here.
pub fn assemble(ptx: &str, entry: &str, capability: u32) -> Result<Option<Resources>> {
    let Some(ptxas) = nvidia::PTXAS.find(root()) else { return Ok(None) };
    let report = nvidia::assemble(root(), &ptxas, ptx, capability).map_err(to_error)?;
    Resources::from_report(&report, entry).map(Some).map_err(to_error)
}

/// The SASS of `ptx` on a device of `capability`. `None` unless ptxas and nvdisasm are here.
pub fn disassemble(ptx: &str, capability: u32) -> Result<Option<String>> {
    let find = |tool: nvidia::Tool| tool.find(root());
    let Some((ptxas, nvdisasm)) = find(nvidia::PTXAS).zip(find(nvidia::NVDISASM)) else {
        return Ok(None);
    };
    nvidia::disassemble(root(), [&ptxas, &nvdisasm], ptx, capability).map(Some).map_err(to_error)
}

/// Compiles `entry` alone or, in a sweep, with all entries for the same type: most of the time
/// for one entry goes into reading the sources.
fn compile_around(entry: &str, architecture: &str) -> Result<String> {
    static COMPILED: AtomicU32 = AtomicU32::new(0);
    let ending = &entry[entry.rfind('_').unwrap_or(0)..];
    let one = kernels::entries(compiler()?, architecture, entry).map_err(to_error)?;
    let many = kernels::entries(compiler()?, architecture, ending).map_err(to_error)?;
    let alone = one.is_cached()
        || (!many.is_cached() && COMPILED.fetch_add(1, Ordering::Relaxed) < SINGLE_COMPILATIONS);
    if alone { one } else { many }.ptx().map_err(to_error)
}

fn compiler() -> Result<&'static Compiler> {
    static FOUND: OnceLock<Compiler> = OnceLock::new();
    if let Some(compiler) = FOUND.get() {
        return Ok(compiler);
    }
    let compiler = Compiler::find(root()).map_err(to_error)?;
    Ok(FOUND.get_or_init(|| compiler))
}

/// The checkout, if this is a live build. Fails if the kernels there no longer fit this program.
fn live() -> Result<Option<&'static Path>> {
    let Some(built_from) = spblock_ptx::live() else { return Ok(None) };
    let (trouble, remedy) = if !sources::is_checkout(root()) {
        ("is gone", "name another in SPBLOCK_CHECKOUT, or build with SPBLOCK_LIVE_KERNELS=never")
    } else if sources::hash(root(), &[sources::SHARED]).map_err(to_error)? != built_from {
        ("has changed in host/shared", "build the program again")
    } else {
        return Ok(Some(root()));
    };
    let cause = format!("this build takes its kernels from {}, which {trouble}", root().display());
    Err(Error::new(ErrorKind::Unsupported, cause, remedy))
}

fn to_error(Failure { blame, file, cause, remedy }: Failure) -> Error {
    let kind = match blame {
        Blame::Source => ErrorKind::Malformed,
        Blame::Tool => ErrorKind::Unsupported,
        Blame::File => ErrorKind::Io,
    };
    let error = Error::new(kind, cause, remedy);
    match file {
        Some(file) => error.in_file(file),
        None => error,
    }
}
