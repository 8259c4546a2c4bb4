//! `cargo xtask ptx [--check]`: rebuilds or verifies ptx/.

mod assemble;

use anyhow::{Context, Result, bail, ensure};
use spblock_toolchain::{cache, flags, kernels, ptx, read, sources};

use crate::shell::{self, root};
use crate::tools;

const RESOURCES: &str = "resources.tsv";
/// Every program that is built with `cuda` carries ptx/.
const SIZE_LIMIT: usize = 6_000_000;

/// Compiles the kernels and has ptxas vet them. Writes ptx/, or with `--check` compares it.
pub fn run(arguments: &[String]) -> Result<()> {
    let check = match arguments {
        [] => false,
        [flag] if flag == "--check" => true,
        _ => bail!("usage: cargo xtask ptx [--check]"),
    };
    let compiler = tools::compiler()?;
    let modules = shell::in_parallel(&flags::ARCHITECTURES, |&architecture| {
        let fresh = kernels::module(&compiler, architecture)?;
        Ok((architecture, if check { verified(architecture, &fresh)? } else { fresh }))
    })?;
    let resources = assemble::vet(&modules)?;
    let size = modules.iter().map(|(_, ptx)| ptx.len()).sum::<usize>() + resources.len();
    ensure!(size < SIZE_LIMIT, "ptx/ would take {size} bytes: drop a tile shape");
    let folder = root().join("ptx");
    if check {
        let shipped = read(&folder.join(RESOURCES))?;
        ensure!(shipped == resources, "ptx/{RESOURCES} is stale: run `cargo xtask ptx`");
    } else {
        // First, since a current mark in the PTX vouches for the table too.
        cache::store(&folder.join(RESOURCES), &resources)?;
        for (architecture, ptx) in modules {
            cache::store(&folder.join(format!("{architecture}.ptx")), &ptx)?;
        }
    }
    eprintln!("ptx/ belongs to the present sources, assembles cleanly and takes {size} bytes");
    Ok(())
}

/// The shipped PTX, if it is what the present sources give.
fn verified(architecture: &str, fresh: &str) -> Result<String> {
    let stale = format!("ptx/{architecture}.ptx is stale: run `cargo xtask ptx`");
    let shipped = sources::current_ptx(root(), architecture)?.context(stale.clone())?;
    if shipped.lines().nth(1) == fresh.lines().nth(1) {
        ensure!(shipped == fresh, stale);
    } else {
        eprintln!("ptx/{architecture}.ptx is from another rustc: comparing its kernels by name");
        let names = |module| ptx::entries(module).collect::<std::collections::BTreeSet<_>>();
        ensure!(names(&shipped) == names(fresh), stale);
    }
    Ok(shipped)
}

/// `cargo xtask sass ENTRY [ARCH]`: one entry of the present sources, as machine code.
pub fn sass(arguments: &[String]) -> Result<()> {
    let (entry, device) = match arguments {
        [entry] => (entry, "sm_80"),
        [entry, flag, device] if flag == "--arch" => (entry, device.as_str()),
        _ => bail!("usage: cargo xtask sass ENTRY [--arch ARCH]"),
    };
    let capability = device.strip_prefix("sm_").and_then(|number| number.parse().ok());
    let capability = capability.context("--arch takes a name such as sm_80")?;
    let module = kernels::entries(&tools::compiler()?, flags::architecture(capability), entry)?;
    let module = module.ptx()?;
    let alone = ptx::alone(&module, entry).with_context(|| {
        let names: Vec<_> = ptx::entries(&module).collect();
        format!("there is no entry `{entry}`; use one of {}", names.join(", "))
    })?;
    assemble::show(&alone, capability)
}
