//! Which of our tile shapes are tried, and with which blockings.

use spblock::blocking::{Algorithm, Blocking};
use spblock::half::{bf16, f16};
use spblock::{Choice, Device, Format, Matrix, Plan, PlanOptions, Precision, Result};
use spblock_bench::Method;
use spblock_cuda::kernel::{self, TileShape};

use crate::args::{BlockingArgs, Maybe};
use crate::selection::select;

/// So many products repay any search.
const MANY_PRODUCTS: u64 = 1_000_000_000;

/// A tile shape, or none for the CSR kernel, with a blocking and the flags that ask for it.
#[derive(Default)]
pub struct Candidate {
    pub tile: Option<TileShape>,
    /// Whether the plan chooses the format and the shape.
    pub is_auto: bool,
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
            all.push(Candidate { tile: Some(tile), is_auto: false, blocking, blocking_flags });
        }
    }
    let names = select("--tile", patterns, &Vec::from_iter(all.iter().map(Candidate::name)))?;
    all.retain(|candidate| names.contains(&candidate.name()));
    Ok(all)
}

impl Candidate {
    /// The plan's own choice, under the blocking that is `given`.
    pub fn auto(given: &BlockingArgs) -> Self {
        Self {
            tile: None,
            is_auto: true,
            blocking: given.blocking(),
            blocking_flags: given.flags(),
        }
    }

    pub fn name(&self) -> String {
        self.tile.map_or(self.format().to_string(), |tile| tile.to_string())
    }

    pub fn format(&self) -> Format {
        self.tile.map_or(if self.is_auto { Format::Auto } else { Format::Csr }, TileShape::format)
    }

    pub fn options(&self, precision: Precision) -> PlanOptions {
        let options = PlanOptions::default().device(Device::Cuda).precision(precision);
        let options = options.format(self.format()).blocking(self.blocking.clone());
        options.maybe(self.tile.map(|tile| tile.to_string()), PlanOptions::tile)
    }

    pub fn method(&self, precision: Precision) -> Method {
        Method::ours(self.name(), self.options(precision))
    }

    /// What its plan settles on. Nothing is multiplied.
    pub fn choice(
        &self,
        a: &Matrix,
        n: usize,
        precision: Precision,
        storage: Precision,
    ) -> Result<Choice> {
        let options = &self.options(precision).n(n);
        Ok(match storage {
            _ if precision == Precision::F64 => Plan::<f64>::new(a, options)?.choice().clone(),
            Precision::F16 => Plan::<f16>::new(a, options)?.choice().clone(),
            Precision::Bf16 => Plan::<bf16>::new(a, options)?.choice().clone(),
            _ => Plan::<f32>::new(a, options)?.choice().clone(),
        })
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
        } else if self.is_auto {
            flags += &format!(" --products {MANY_PRODUCTS} {}", self.blocking_flags);
        }
        flags.trim_end().into()
    }
}
