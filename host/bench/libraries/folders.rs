//! Where NVIDIA's libraries and headers are installed, off the loader's own search path.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use spblock_cuda::code::cache_folder;
use spblock_toolchain::nvidia::NVRTC;

/// One header of each part of CUDA that kernels include. From PyPI, each is a wheel of its own.
const LANDMARKS: [&str; 3] = ["cuda_fp16.h", "crt/mma.h", "cuda/std/cstdint"];

/// Toolkits, then the PyPI wheels such as PyTorch brings, then those of `cargo xtask tools`.
static ROOTS: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    let toolkits = variables(&["CUDA_HOME", "CUDA_PATH", "CONDA_PREFIX"]);
    let toolkits = toolkits.chain(["/usr/local/cuda", "/opt/cuda"].map(PathBuf::from));
    toolkits.chain(python_folders().flat_map(|folder| wheels(&folder))).chain(fetched()).collect()
});

/// A wheel unpacks to nvidia/cublas and the like; from CUDA 13 on, all go to nvidia/cu13.
fn wheels(packages: &Path) -> Vec<PathBuf> {
    children(&packages.join("nvidia"))
}

fn fetched() -> Vec<PathBuf> {
    let folder = |(name, version): &(&str, &str)| cache_folder().join(format!("{name}-{version}"));
    NVRTC.iter().flat_map(|wheel| wheels(&folder(wheel))).collect()
}

/// The folders of libraries in those.
pub(super) static FOLDERS: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
    let inside: &[_] = if cfg!(windows) { &["bin", "bin/x64"] } else { &["lib64", "lib"] };
    let mut folders = Vec::new();
    for root in ROOTS.iter() {
        for folder in inside.iter().map(|name| root.join(name)).filter(|folder| folder.is_dir()) {
            if !folders.contains(&folder) {
                folders.push(folder);
            }
        }
    }
    folders
});

/// The folders of CUDA's headers. Those that were installed with the file `library` come first.
/// Also tells whether every part has been found.
pub(super) fn include_folders(library: Option<&Path>) -> (Vec<PathBuf>, bool) {
    let own = library.and_then(|file| file.ancestors().nth(2));
    let together = match own {
        Some(own) if own.starts_with(cache_folder()) => fetched(),
        _ => own.and_then(|own| own.ancestors().nth(2)).map(wheels).unwrap_or_default(),
    };
    let near = own.map(PathBuf::from).into_iter().chain(together);
    // Distributions put the headers among the system's, and conda under `targets`.
    let roots = near.chain(ROOTS.iter().cloned()).chain([PathBuf::from("/usr")]);
    let roots =
        roots.flat_map(|root| [vec![root.clone()], children(&root.join("targets"))].concat());
    let candidates: Vec<_> =
        roots.flat_map(|root| ["include", "include/cccl"].map(|name| root.join(name))).collect();
    let with = |header: &&str| candidates.iter().find(|folder| folder.join(header).is_file());
    let mut folders: Vec<_> = LANDMARKS.iter().filter_map(with).cloned().collect();
    let is_whole = folders.len() == LANDMARKS.len();
    folders.dedup();
    (folders, is_whole)
}

/// Where Python's packages are: in the active environment, and wherever `python3` looks.
fn python_folders() -> impl Iterator<Item = PathBuf> {
    let environments = variables(&["VIRTUAL_ENV", "CONDA_PREFIX"]).flat_map(|root| {
        let versions = children(&root.join("lib")).into_iter().chain([root.join("Lib")]);
        versions.map(|version| version.join("site-packages"))
    });
    let mut python = Command::new("python3");
    python.args(["-c", "import sys; print(*sys.path, sep='\\n')"]).stdin(Stdio::null());
    let listed = python.output().map(|output| output.stdout).unwrap_or_default();
    let listed: Vec<_> = String::from_utf8_lossy(&listed).lines().map(PathBuf::from).collect();
    // Python also lists the current folder, from which no library should be loaded unasked.
    let all = variables(&["PYTHONPATH"]).chain(environments).chain(listed);
    all.filter(|folder| !folder.as_os_str().is_empty())
}

/// The paths in these environment variables.
fn variables(names: &[&str]) -> impl Iterator<Item = PathBuf> + use<> {
    let values: Vec<_> = names.iter().filter_map(std::env::var_os).collect();
    let paths: Vec<_> = values.iter().flat_map(std::env::split_paths).collect();
    paths.into_iter().filter(|path| !path.as_os_str().is_empty())
}

/// What is in `folder`, by name. Nothing if it cannot be read.
pub(super) fn children(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}
