//! The flags that `bench` and `tune` apply to every method alike.

use spblock::{Precision, Result};
use spblock_bench::{Cache, Conditions};

use crate::args::named;
use crate::storage::Storage;

#[derive(clap::Args)]
pub struct ConditionArgs {
    /// The type that B and C are held in; f16 and bf16 set the precision too [default: f32]
    #[arg(long, value_parser = named::<Storage>())]
    storage: Option<Storage>,

    /// Flush the GPU's L2 cache before each timed product
    #[arg(long)]
    pub cold: bool,
}

impl ConditionArgs {
    /// Fails if the storage does not go with one of `precisions`.
    pub fn with(&self, precisions: &[Precision]) -> Result<Conditions> {
        for &precision in precisions {
            Storage::element(self.storage, Some(precision))?;
        }
        let cache = if self.cold { Cache::Cold } else { Cache::Warm };
        Ok(Conditions { storage: Storage::element(self.storage, None)?, cache, exhaustive: false })
    }
}
