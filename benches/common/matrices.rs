//! The operands: generated matrices, or those that `SPBLOCK_MATRICES` names.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use ndarray::Array2;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use spblock::generate::Spec;
use spblock::io::ReadOptions;
use spblock::{Error, ErrorKind, Matrix, Result};
use spblock_core::memory;

use super::peers::Arrays;

const SMALL: [&str; 2] = ["blocked:n=256,block=32,theta=0.2,rho=0.5", "rmat:scale=8,degree=8"];
const FULL: [&str; 4] = [
    "blocked:n=4096,block=64,theta=0.05,rho=0.1",
    "blocked:n=2048,block=32,theta=0.05,rho=0.8",
    "rmat:scale=12,degree=32",
    "rmat:scale=14,degree=8",
];

/// A sparse matrix whose values are random, so that none is special to any kernel.
pub struct Sample {
    /// The file's name without its extension, or the generator's spec.
    pub name: String,
    pub matrix: Matrix,
    /// The same, as the peers and a product with no plan take it.
    pub arrays: Arrays,
    /// The name of its folder or list; empty for a generated matrix.
    pub folder: String,
}

impl Sample {
    fn new(name: &str, mut matrix: Matrix, folder: &str) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        matrix.data_mut().fill_with(|| random.random_range(0.5_f32..1.5).into());
        Self { name: name.into(), arrays: Arrays::of(&matrix), matrix, folder: folder.into() }
    }

    pub fn generated(spec: &str) -> Self {
        let matrix = spec.parse::<Spec>().and_then(|spec| spec.generate());
        Self::new(spec, matrix.expect("a valid spec"), "")
    }

    /// The useful floating-point operations of one product.
    pub fn flops(&self, n: usize) -> f64 {
        2.0 * self.matrix.nnz() as f64 * n as f64
    }
}

/// The matrices to run on. A smoke test always gets small generated ones.
pub fn samples() -> Vec<Sample> {
    match std::env::var_os("SPBLOCK_MATRICES") {
        _ if super::is_smoke_test() => SMALL.map(Sample::generated).into(),
        Some(named) if !named.is_empty() => {
            let read = |argument: PathBuf| {
                read_all(&argument).unwrap_or_else(|error| {
                    eprintln!("error: SPBLOCK_MATRICES cannot be used: {error}");
                    std::process::exit(1)
                })
            };
            arguments(&named).into_iter().flat_map(read).collect()
        }
        _ => FULL.map(Sample::generated).into(),
    }
}

/// Folders, files and `@FILE` lists are set apart as in `PATH`. URLs, specs and names in
/// SuiteSparse have colons of their own, so where there is one, spaces set them all apart.
fn arguments(named: &OsStr) -> Vec<PathBuf> {
    let words = named.to_str().unwrap_or_default().split_whitespace();
    match words.clone().any(|word| Spec::is_spec(word) || spblock_io::is_remote(Path::new(word))) {
        true => words.map(PathBuf::from).collect(),
        false => std::env::split_paths(named).collect(),
    }
}

/// The matrices that `argument` names. One of several that cannot be read is left out with a warning.
fn read_all(argument: &Path) -> Result<Vec<Sample>> {
    let label = argument.file_name().unwrap_or(argument.as_os_str()).to_string_lossy();
    let mut samples: Vec<Sample> = Vec::new();
    for (path, options) in spblock_io::expand(argument)? {
        let mut name = path.file_stem().unwrap_or_default().to_string_lossy();
        if Spec::is_spec(&path.to_string_lossy()) || samples.iter().any(|other| other.name == name)
        {
            name = path.to_string_lossy();
        }
        match load(&path, &options.unwrap_or_default()) {
            Ok(matrix) if matrix.nnz() > 0 => samples.push(Sample::new(&name, matrix, &label)),
            Ok(_) => eprintln!("warning: left out {}: it has no nonzeros", path.display()),
            Err(error) if path == argument => return Err(error),
            Err(error) => eprintln!("warning: left out {error}"),
        }
    }
    Ok(samples)
}

fn load(source: &Path, options: &ReadOptions) -> Result<Matrix> {
    if let Some(spec) = source.to_str().filter(|text| Spec::is_spec(text) && !source.exists()) {
        return spblock_io::adjust(options, spec.parse::<Spec>()?.generate()?);
    }
    let file = if spblock_io::is_remote(source) { download(source)? } else { source.into() };
    Ok(options.read(file)?.matrix)
}

/// Has the command, which Cargo builds beside a benchmark, put `source` in the cache.
fn download(source: &Path) -> Result<PathBuf> {
    let file = option_env!("CARGO_BIN_EXE_spblock").and_then(|spblock| {
        let mut command = Command::new(spblock);
        command.args(["download", "--pattern", "--json"]).arg(source).stderr(Stdio::inherit());
        let report: serde_json::Value =
            serde_json::from_slice(&command.output().ok()?.stdout).ok()?;
        report["files"][0].as_str().map(PathBuf::from)
    });
    let remedy = "see the message above; a download needs the feature `cli`";
    file.ok_or_else(|| Error::new(ErrorKind::Io, "was not downloaded", remedy).in_file(source))
}

/// A row-major matrix of random values, allocated as the library allocates its results.
pub fn dense(rows: usize, cols: usize) -> Array2<f32> {
    let mut matrix = memory::zeros("a dense operand", rows, cols).unwrap();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    matrix.map_inplace(|value| *value = random.random_range(-1.0..1.0));
    matrix
}
