//! The launches and memsets of one product, and what a device's caches and the estimate make of them.

use std::sync::Arc;

use spblock_model::Bound;

use crate::arch::Arch;
use crate::caches::{self, Replayed, Start, Trace, Traffic};
use crate::counters::Counters;

#[derive(Clone)]
pub(super) struct Step {
    /// The kernel's name and counts. A memset has none.
    pub launch: Option<(String, Counters)>,
    pub trace: Arc<Trace>,
}

#[derive(Default)]
pub(super) struct Product {
    pub start: Start,
    pub steps: Vec<Step>,
}

/// A product on one device.
pub(super) struct Played<'a> {
    product: &'a Product,
    device: &'a Arch,
    steps: Vec<Replayed>,
}

impl Product {
    pub fn play<'a>(&'a self, device: &'a Arch) -> Played<'a> {
        let traces = Vec::from_iter(self.steps.iter().map(|step| &*step.trace));
        Played { product: self, device, steps: caches::replay(&traces, device, self.start) }
    }
}

impl Played<'_> {
    /// A JSON object for each launch.
    pub fn launches(&self) -> Vec<String> {
        let steps = self.product.steps.iter().zip(&self.steps);
        let counted = |(step, Replayed { traffic, work }): (&Step, &Replayed)| {
            let (kernel, counters) = step.launch.as_ref()?;
            let caches = [
                ("l1_sectors", traffic.l1_sectors),
                ("l1_hit_sectors", traffic.l1_sectors - traffic.l2_sectors),
                ("l2_sectors", traffic.l2_sectors),
                ("l2_hit_sectors", traffic.l2_sectors - traffic.l2_missed_sectors),
                ("dram_read_bytes", traffic.dram_read_bytes),
                ("dram_write_bytes", traffic.dram_write_bytes),
                ("machine_instructions", work.total.instructions as u64),
                ("l1_wavefronts", work.total.wavefronts as u64),
            ];
            Some(counters.to_json(kernel, &caches))
        };
        steps.filter_map(counted).collect()
    }

    /// A JSON object with the estimate for the whole, and its launches.
    pub fn to_json(&self) -> String {
        let estimate = self.device.estimate(self.steps.iter().map(|step| step.work));
        let all = self.steps.iter().fold(Traffic::default(), |all, step| all + step.traffic);
        let hit_rate = |missed: u64, asked: u64| (asked - missed) as f64 / asked.max(1) as f64;
        let terms = Bound::ALL.iter().zip(estimate.terms);
        let terms = terms.map(|(bound, seconds)| (bound.word(), format!("{seconds:e}")));
        object([
            ("device", format!("{:?}", self.device.name)),
            ("seconds", format!("{:e}", estimate.seconds)),
            ("bound", format!("{:?}", estimate.bound.word())),
            ("terms", object(terms)),
            ("l1_hit_rate", hit_rate(all.l2_sectors, all.l1_sectors).to_string()),
            ("l2_hit_rate", hit_rate(all.l2_missed_sectors, all.l2_sectors).to_string()),
            ("dram_bytes", (all.dram_read_bytes + all.dram_write_bytes).to_string()),
            ("launches", format!("[{}]", self.launches().join(", "))),
        ])
    }
}

fn object(fields: impl IntoIterator<Item = (&'static str, String)>) -> String {
    let fields = fields.into_iter().map(|(key, value)| format!("{key:?}: {value}"));
    format!("{{{}}}", Vec::from_iter(fields).join(", "))
}
