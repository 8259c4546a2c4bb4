//! Which of our tile shapes are tried, and with which blockings.

use spblock::blocking::{Algorithm, Blocking};
use spblock::{Device, Format, PlanOptions, Precision, Result};
use spblock_bench::Method;
use spblock_cuda::kernel::{self, TileShape};

use crate::args::{BlockingArgs, Maybe};
use crate::selection::select;

/// A tile shape, or none for the CSR kernel, with a blocking and the flags that ask for it.
#[derive(Default)]
pub struct Candidate {
    pub tile: Option<TileShape>,
    blocking: Blocking,
    pub blocking_flags: String,
}

/// The CSR kernel, and every shape that has `precision` and takes a B in `storage`. A blocking that
/// is `given` is the only one, and so are the shapes that `patterns` pick.
pub fn candidates(
    storage: Precision,
    precision: Precision,
    given: &BlockingArgs,
    patterns: &[String],
) -> Result<Vec<Candidate>> {
    let search = |tau, width| {
        (Blocking::default().tau(tau).width(width), format!("--tau {tau} --width {width}"))
    };
    let mut all = vec![Candidate::default()];
    for (tile, precisions) in kernel::tile_shapes()? {
        let blockings = match tile.format() {
            _ if !precisions.contains(&precision) || !tile.takes_storage(storage) => continue,
            _ if !given.flags().is_empty() => vec![(given.blocking(), given.flags())],
            Format::Vbr => vec![search(0.5, 64), search(0.2, 64), search(0.3, 16)],
            _ => Vec::from([Algorithm::Windows, Algorithm::None].map(|algorithm| {
                (Blocking::default().algorithm(algorithm), format!("--algorithm {algorithm}"))
            })),
        };
        for (blocking, blocking_flags) in blockings {
            all.push(Candidate { tile: Some(tile), blocking, blocking_flags });
        }
    }
    let names = select("--tile", patterns, &Vec::from_iter(all.iter().map(Candidate::name)))?;
    all.retain(|candidate| names.contains(&candidate.name()));
    Ok(all)
}

impl Candidate {
    pub fn name(&self) -> String {
        self.tile.map_or("csr".into(), |tile| tile.to_string())
    }

    pub fn format(&self) -> Format {
        self.tile.map_or(Format::Csr, TileShape::format)
    }

    pub fn method(&self, precision: Precision) -> Method {
        let options = PlanOptions::default().device(Device::Cuda).precision(precision);
        let options = options.format(self.format()).blocking(self.blocking.clone());
        let tile = self.tile.map(|tile| tile.to_string());
        Method::ours(self.name(), options.maybe(tile, PlanOptions::tile))
    }

    /// The flags of `spblock multiply` that make its plan.
    pub fn flags(&self, n: usize, precision: Precision, storage: Precision) -> String {
        let mut flags = format!("--device cuda --n {n} --precision {precision}");
        if storage != Precision::F32 {
            flags += &format!(" --storage {storage}");
        }
        flags += &format!(" --format {}", self.format());
        if let Some(tile) = self.tile {
            flags += &format!(" --tile {tile} {}", self.blocking_flags);
        }
        flags
    }
}
