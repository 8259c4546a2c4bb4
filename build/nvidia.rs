//! NVIDIA's assembler and disassembler: where they are, and what they make of a kernel.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::cache::{self, Scratch};
use super::compiler::output;
use super::{Blame, Failure, Result, read};

/// A program of the CUDA toolkit, and the PyPI wheel from which `cargo xtask tools` takes it.
pub struct Tool {
    pub name: &'static str,
    pub wheel: &'static str,
    pub version: &'static str,
    /// The program's folder in the wheel.
    folder: &'static str,
}

/// From CUDA 12, since CUDA 13 has dropped sm_70.
pub const PTXAS: Tool = Tool {
    name: "ptxas",
    wheel: "nvidia-cuda-nvcc-cu12",
    version: "12.9.86",
    folder: "nvidia/cuda_nvcc/bin",
};

/// From CUDA 13, so it refuses code for sm_70.
pub const NVDISASM: Tool = Tool {
    name: "nvdisasm",
    wheel: "nvidia-cuda-nvdisasm",
    version: "13.5.76",
    folder: "nvidia/cu13/bin",
};

/// The names and versions of the wheels with NVRTC, and with the headers that kernels include.
pub const NVRTC: [(&str, &str); 4] = [
    ("nvidia-cuda-nvrtc-cu12", "12.9.86"),
    ("nvidia-cuda-runtime-cu12", "12.9.79"),
    ("nvidia-cuda-cccl-cu12", "12.9.27"),
    (PTXAS.wheel, PTXAS.version),
];

impl Tool {
    /// Where `cargo xtask tools` puts the program.
    pub fn fetched(&self, root: &Path) -> PathBuf {
        let wheel = cache::folder(root).join(format!("{}-{}", self.wheel, self.version));
        wheel.join(self.folder).join(self.file_name())
    }

    /// The fetched program, or else one on the `PATH` or in an installed toolkit.
    pub fn find(&self, root: &Path) -> Option<PathBuf> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let toolkits = ["CUDA_HOME", "CUDA_PATH"].into_iter().filter_map(std::env::var_os);
        let toolkits = toolkits.chain(["/usr/local/cuda".into(), "/opt/cuda".into()]);
        let toolkits = toolkits.map(|toolkit| Path::new(&toolkit).join("bin"));
        let folders = std::env::split_paths(&path).filter(|folder| folder.is_absolute());
        let installed = folders.chain(toolkits).map(|folder| folder.join(self.file_name()));
        [self.fetched(root)].into_iter().chain(installed).find(|file| file.is_file())
    }

    fn file_name(&self) -> String {
        format!("{}{}", self.name, std::env::consts::EXE_SUFFIX)
    }
}

/// What an entry takes of a multiprocessor, as ptxas reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resources {
    /// For each thread.
    pub registers: u32,
    /// For each block, beside what the launch asks for.
    pub static_shared_bytes: u32,
    /// For each thread: its stack, with the registers that were spilled.
    pub local_bytes: u32,
}

impl Resources {
    /// Of `entry`, from a report of [`assemble`].
    pub fn from_report(report: &str, entry: &str) -> Result<Self> {
        let heading = format!("Compiling entry function '{entry}'");
        let section = report.split_once(&heading).map_or("", |(_, rest)| rest);
        let section = section.split("Compiling entry function").next().unwrap_or(section);
        let number = |unit| section.split_once(unit)?.0.split_whitespace().last()?.parse().ok();
        let local = [number("bytes stack frame"), number("bytes spill stores")];
        let (Some(registers), [Some(stack), Some(spilled)]) = (number("registers"), local) else {
            let cause = format!("ptxas reports no registers for `{entry}`");
            return Err(Failure::new(Blame::Tool, cause, format!("see its report:\n\n{report}")));
        };
        let static_shared_bytes = number("bytes smem").unwrap_or(0);
        Ok(Self { registers, static_shared_bytes, local_bytes: stack.max(spilled) })
    }

    /// Of `entry` on a device of `capability`, from the text of ptx/resources.tsv.
    pub fn from_table(table: &str, entry: &str, capability: u32) -> Option<Self> {
        let key = format!("sm_{capability}\t{entry}\t");
        let record = table.lines().find_map(|line| line.strip_prefix(&key))?;
        let (registers, shared) = record.split_once('\t')?;
        let (registers, static_shared_bytes) = (registers.parse().ok()?, shared.parse().ok()?);
        Some(Self { registers, static_shared_bytes, local_bytes: 0 })
    }
}

/// The report of `ptxas` on `ptx` for a device of `capability`. The cache keeps it.
pub fn assemble(root: &Path, ptxas: &Path, ptx: &str, capability: u32) -> Result<String> {
    let kept = kept(root, &[ptxas], ptx, capability);
    read(&kept).or_else(|_| {
        let (report, _) = cubin(&Scratch::beside(&kept)?, ptxas, ptx, capability)?;
        cache::store(&kept, &report)?;
        Ok(report)
    })
}

/// The SASS, which is the machine code, of `ptx` for a device of `capability`. The cache keeps it.
pub fn disassemble(
    root: &Path,
    [ptxas, nvdisasm]: [&Path; 2],
    ptx: &str,
    capability: u32,
) -> Result<String> {
    let kept = kept(root, &[ptxas, nvdisasm], ptx, capability);
    read(&kept).or_else(|_| {
        let scratch = Scratch::beside(&kept)?;
        let (_, cubin) = cubin(&scratch, ptxas, ptx, capability)?;
        let printed = output(Command::new(nvdisasm).arg("-c").arg(cubin))?;
        // It warns that the code is from an older CUDA, which does no harm.
        let lines = printed.split_inclusive('\n').filter(|line| !line.starts_with("nvdisasm"));
        let sass: String = lines.collect();
        cache::store(&kept, &sass)?;
        Ok(sass)
    })
}

/// The file that keeps what `tools` make of `ptx`. A tool is known by its place and its size.
fn kept(root: &Path, tools: &[&Path], ptx: &str, capability: u32) -> PathBuf {
    let size = |tool| fs::metadata(tool).map(|facts| facts.len()).ok();
    let tools: Vec<_> = tools.iter().map(|tool| (tool, size(tool))).collect();
    let key = cache::hash([&format!("{tools:?} {capability}"), ptx]);
    cache::folder(root).join(format!("assembled/{key}.txt"))
}

/// Returns ptxas's report and the file that it has made in `scratch`.
fn cubin(scratch: &Path, ptxas: &Path, ptx: &str, capability: u32) -> Result<(String, PathBuf)> {
    let (source, cubin) = (scratch.join("kernel.ptx"), scratch.join("kernel.cubin"));
    fs::write(&source, ptx).map_err(Failure::on(&source))?;
    let mut command = Command::new(ptxas);
    command.args(["-v", "-arch", &format!("sm_{capability}")]).arg(source).arg("-o").arg(&cubin);
    Ok((output(&mut command)?, cubin))
}
