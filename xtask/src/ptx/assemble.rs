//! What NVIDIA's assembler and disassembler make of the PTX.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use spblock_toolchain::nvidia::{self, NVDISASM, PTXAS, Resources};
use spblock_toolchain::{flags, ptx};

use crate::shell::{self, root};
use crate::tools;

/// The compute capabilities, times ten, that the PTX is assembled for.
const DEVICES: [u32; 8] = [70, 75, 80, 86, 89, 90, 100, 120];
/// The device on which the machine code is searched for tensor-core instructions.
const DISASSEMBLED: u32 = 80;
/// The oldest device that nvdisasm knows.
const OLDEST_DISASSEMBLED: u32 = 75;

/// Assembles each entry of `modules` alone, as the host loads it, for every device. Returns the
/// table of their registers and static shared memory. Fails on calls, local memory and spills.
///
/// An entry whose text has not changed since an earlier run costs nothing.
pub fn vet(modules: &[(&str, String)]) -> Result<String> {
    let ptxas = tools::fetch(&PTXAS)?;
    let mut jobs = Vec::new();
    for (architecture, module) in modules {
        check_text(module).with_context(|| format!("in the PTX for {architecture}"))?;
        for entry in ptx::entries(module) {
            let alone = ptx::alone(module, entry).expect("the module has the entry");
            let devices = DEVICES.into_iter().filter(|&d| flags::architecture(d) == *architecture);
            jobs.extend(devices.map(|device| (device, entry, alone.clone())));
        }
    }
    jobs.sort();
    let records = shell::in_parallel(&jobs, |(device, entry, alone)| {
        let report = nvidia::assemble(root(), &ptxas, alone, *device).map_err(Into::into);
        let found = report.and_then(|report| check_report(&report, entry));
        let Resources { registers, static_shared_bytes, .. } =
            found.with_context(|| format!("{entry} on sm_{device}"))?;
        Ok(format!("sm_{device}\t{entry}\t{registers}\t{static_shared_bytes}\n"))
    })?;

    let nvdisasm = tools::fetch(&NVDISASM)?;
    let is_tiled = |entry: &str| entry.starts_with("vbr_") || entry.starts_with("tiles_");
    jobs.retain(|(device, entry, alone)| {
        *device == DISASSEMBLED && (is_tiled(entry) || alone.contains("mma.sync"))
    });
    ensure!(!jobs.is_empty(), "the PTX has no kernel for tensor cores");
    shell::in_parallel(&jobs, |(device, entry, alone)| {
        let sass = nvidia::disassemble(root(), [&ptxas, &nvdisasm], alone, *device)?;
        ensure!(sass.contains("HMMA"), "{entry} does not use the tensor cores on sm_{device}");
        Ok(())
    })?;
    Ok(format!("architecture\tkernel\tregisters\tstatic_shared_bytes\n{}", records.concat()))
}

/// Prints ptxas's report on `ptx` to standard error, and the machine code to standard output.
pub fn show(ptx: &str, capability: u32) -> Result<()> {
    let (ptxas, nvdisasm) = (tools::fetch(&PTXAS)?, tools::fetch(&NVDISASM)?);
    eprint!("{}", nvidia::assemble(root(), &ptxas, ptx, capability)?);
    if capability < OLDEST_DISASSEMBLED {
        eprintln!("nvdisasm cannot show sm_{capability}; sm_{OLDEST_DISASSEMBLED} is the nearest");
        return Ok(());
    }
    let sass = nvidia::disassemble(root(), [&ptxas, &nvdisasm], ptx, capability)?;
    Ok(std::io::stdout().write_all(sass.as_bytes())?)
}

/// The host loads each kernel alone, and there is no linker: a kernel may use nothing outside it.
fn check_text(ptx: &str) -> Result<()> {
    let mut entry = "the head of the module";
    for line in ptx.lines() {
        entry = ptx::entries(line).next().unwrap_or(entry);
        let outside =
            line.contains(".func") || line.starts_with(".global") || line.starts_with(".const");
        ensure!(!outside, "a call or constant was not inlined (a panic path?): {line}");
        ensure!(!line.contains(".local"), "{entry} leaves a value in local memory: {line}");
    }
    Ok(())
}

fn check_report(report: &str, entry: &str) -> Result<Resources> {
    // One bound serves all devices, and those with room for fewer blocks are right to ignore it.
    let harmless = |line: &str| line.contains("minnctapersm") && line.contains("ignored");
    let warned = report.lines().any(|line| line.contains("warning") && !harmless(line));
    ensure!(!warned, "ptxas warns:\n{report}");
    let resources = Resources::from_report(report, entry)?;
    let Resources { local_bytes, registers, .. } = resources;
    ensure!(local_bytes == 0, "it spills {local_bytes} bytes, with {registers} registers");
    Ok(resources)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(spilled: u32) -> String {
        format!(
            "ptxas info : Compiling entry function 'k' for 'sm_80'\n\
             0 bytes stack frame, {spilled} bytes spill stores, 0 bytes spill loads\n\
             ptxas info : Used 40 registers, used 1 barriers, 64 bytes smem\n"
        )
    }

    #[test]
    fn spills_warnings_calls_and_local_memory_are_refused() {
        let found = check_report(&report(0), "k").unwrap();
        assert_eq!((found.registers, found.static_shared_bytes), (40, 64));
        assert!(check_report(&report(8), "k").unwrap_err().to_string().contains("spills 8 bytes"));
        assert!(check_report(&report(0), "other").is_err());
        assert!(check_report(&(report(0) + "ptxas warning : odd"), "k").is_err());
        assert!(check_text("\tld.global.nc.b32 %r1, [%rd1];").is_ok());
        assert!(check_text(".extern .func memcpy").is_err());
        assert!(check_text("\t.local .align 8 .b8 __local_depot0[8];").is_err());
    }
}
