//! The operands: generated matrices, or those in the folders that `SPBLOCK_MATRICES` names.

use std::path::{Path, PathBuf};

use ndarray::Array2;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use spblock::Matrix;
use spblock::generate::Spec;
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
    /// The name of its folder; empty for a generated matrix.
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
        Some(folders) if !folders.is_empty() => {
            let read = |folder: PathBuf| {
                read_folder(&folder).unwrap_or_else(|error| {
                    eprintln!("error: SPBLOCK_MATRICES cannot be used: {error}");
                    std::process::exit(1)
                })
            };
            std::env::split_paths(&folders).flat_map(read).collect()
        }
        _ => FULL.map(Sample::generated).into(),
    }
}

/// The folder's matrices. One that cannot be read is left out with a warning.
fn read_folder(folder: &Path) -> spblock::Result<Vec<Sample>> {
    let label = folder.file_name().unwrap_or(folder.as_os_str()).to_string_lossy();
    let mut samples: Vec<Sample> = Vec::new();
    for (path, options) in spblock_io::read_folder(folder)? {
        let mut name = path.file_stem().unwrap_or_default().to_string_lossy();
        if samples.iter().any(|sample| sample.name == name) {
            name = path.to_string_lossy();
        }
        match options.unwrap_or_default().read(&path).map(|loaded| loaded.matrix) {
            Ok(matrix) if matrix.nnz() > 0 => samples.push(Sample::new(&name, matrix, &label)),
            Ok(_) => eprintln!("warning: left out {}: it has no nonzeros", path.display()),
            Err(error) => eprintln!("warning: left out {error}"),
        }
    }
    Ok(samples)
}

/// A row-major matrix of random values, allocated as the library allocates its results.
pub fn dense(rows: usize, cols: usize) -> Array2<f32> {
    let mut matrix = memory::zeros("a dense operand", rows, cols).unwrap();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    matrix.map_inplace(|value| *value = random.random_range(-1.0..1.0));
    matrix
}
