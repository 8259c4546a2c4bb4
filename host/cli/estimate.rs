//! The emulator's estimate of a product's time, as the reports show it.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use spblock::{Error, ErrorKind, Result};
use spblock_core::memory::Bytes;

use crate::console::seconds;

/// What a report says beside its estimates. docs/estimate.md has the figures.
pub const CAVEAT: &str = "not a measurement: of estimates for other kernels on real GPUs, \
    half were within 15% and nine in ten within 40%";

/// Of one product among many.
#[derive(Clone, Serialize, Deserialize)]
pub struct Estimate {
    /// The name of the record that it was made with.
    pub device: String,
    pub seconds: f64,
    /// A word for what limits it.
    pub bound: String,
    /// For each such word, the seconds that it would take alone.
    terms: Map<String, Value>,
    l1_hit_rate: f64,
    l2_hit_rate: f64,
    dram_bytes: u64,
    /// The counters of each launch, with those of the caches.
    #[serde(default, skip_serializing)]
    pub launches: Vec<Value>,
}

impl Estimate {
    /// The headers of [`Self::cells`].
    pub const HEADERS: [&str; 5] = ["estimate", "bound", "L1 hits", "L2 hits", "DRAM"];

    /// From the emulator's JSON.
    pub fn read(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|fault| {
            let cause = format!("cannot read the emulator's counts: {fault}");
            Error::new(ErrorKind::Device, cause, "use the emulator of this version")
        })
    }

    pub fn cells(&self) -> [String; 5] {
        let [l1, l2] =
            [self.l1_hit_rate, self.l2_hit_rate].map(|rate| format!("{:.0}%", 100.0 * rate));
        [
            seconds(self.seconds),
            self.bound.clone(),
            l1,
            l2,
            Bytes(self.dram_bytes.into()).to_string(),
        ]
    }

    /// Runs `product`. If that was on the emulator, also returns the estimate for its last product.
    pub fn of<R>(emulated: bool, product: impl FnOnce() -> Result<R>) -> Result<(R, Option<Self>)> {
        if !emulated {
            return Ok((product()?, None));
        }
        #[cfg(feature = "cuda")]
        spblock_cuda::emulator::start_product(false);
        let result = product()?;
        #[cfg(feature = "cuda")]
        if let Some(json) = spblock_cuda::emulator::estimate(None) {
            return Ok((result, Some(Self::read(&json)?)));
        }
        Ok((result, None))
    }
}
