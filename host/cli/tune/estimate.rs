//! What `tune` makes of the emulator's counts, by the cost model that plans choose with.

use serde::Deserialize;
use spblock::{Error, ErrorKind, Matrix, Precision, Result};
use spblock_cuda::model::{Model, Units, Work};

use super::ranking::Place;

/// How the estimates are made, for the report.
pub const METHOD: &str = "the cost model on those counts, with launches, waves and latency";

/// The block of a launch that only prepares the main one, and how many of them are resident.
const SIDE_LAUNCH: (f64, f64) = (8.0, 4.0);

pub struct Estimate {
    /// In clocks of the modelled device that is nearest to the emulated one.
    pub work: f64,
    /// Seconds on a V100 and on an A100, if the kernel can run there.
    pub seconds: [Option<f64>; 2],
}

/// What the emulator counts in one launch.
#[derive(Deserialize)]
struct Launch {
    kernel: String,
    blocks: f64,
    warp_instructions: f64,
    max_block_instructions: f64,
    mma_flops: f64,
    global_load_sectors: f64,
    global_store_bytes: f64,
    shared_wavefronts: f64,
    round_trips: f64,
    max_block_round_trips: f64,
}

impl Estimate {
    /// Of a product of `a` with `n` columns. `None` if it has not been counted.
    pub fn new(place: &Place, a: &Matrix, n: usize, capability: u32) -> Result<Option<Self>> {
        let (Some(counters), Some(types), Some(main)) =
            (&place.outcome.counters, place.entrant.types, &place.outcome.launch)
        else {
            return Ok(None);
        };
        let launches: Vec<Launch> =
            serde_json::from_value(counters.clone().into()).map_err(|fault| {
                let cause = format!("cannot read the emulator's counts: {fault}");
                Error::new(ErrorKind::Device, cause, "use the emulator of this version")
            })?;
        let size = |held| if held == Precision::F32 { 4 } else { 2 };
        let bytes = (a.cols() * size(types.b) + a.rows() * size(types.c)) as f64 * n as f64;
        let warps = f64::from(main.threads.div_ceil(32));
        // Without ptxas the registers are not known, and 32 warps are taken to be resident.
        let resident = place.occupancy.map_or(32.0, |found| found.resident_warps.into()) / warps;
        let clocks = |model: &Model| {
            let work = |launch: &Launch| match launch.kernel == main.entry {
                true => launch.work((warps, resident), types.precision, bytes),
                false => launch.work(SIDE_LAUNCH, types.precision, 0.0),
            };
            launches.iter().map(|launch| model.clocks(&work(launch))).sum::<f64>()
        };
        let runs_on = |model: &Model| match &place.entrant.ptx {
            None => main.occupancy(None, model.capability).is_some(),
            Some(_) => model.capability >= capability.min(Model::A100.capability),
        };
        let seconds = [Model::V100, Model::A100]
            .map(|model| runs_on(&model).then(|| model.seconds(clocks(&model))));
        let nearest = if capability < Model::A100.capability { Model::V100 } else { Model::A100 };
        Ok(Some(Self { work: clocks(&nearest), seconds }))
    }
}

impl Launch {
    fn work(
        &self,
        (warps_per_block, resident_blocks): (f64, f64),
        precision: Precision,
        memory_bytes: f64,
    ) -> Work {
        Work {
            blocks: self.blocks,
            warps_per_block,
            resident_blocks,
            total: Units {
                bytes: 32.0 * self.global_load_sectors + self.global_store_bytes,
                instructions: self.warp_instructions,
                wavefronts: self.shared_wavefronts,
                flops: self.mma_flops * if precision == Precision::Tf32 { 2.0 } else { 1.0 },
            },
            round_trips: self.round_trips,
            longest_round_trips: self.max_block_round_trips,
            longest_instructions: self.max_block_instructions,
            memory_bytes,
        }
    }
}
