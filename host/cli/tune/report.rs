//! The ranking as a table and as JSON.

use serde_json::{Value, json};
use spblock::Precision;
use spblock_bench::{Cache, Conditions};
use spblock_core::memory::Bytes;

use super::ranking::{Place, Ranking};
use super::{Args, estimate};
use crate::args::Operand;
use crate::console::{Report, Table, count, figure, seconds};
use crate::outcome::{Outcome, Status};

/// A ranking, with what was asked for.
pub struct Results<'a> {
    pub args: &'a Args,
    pub operand: &'a Operand,
    pub precision: Precision,
    pub conditions: Conditions,
    pub ranking: &'a Ranking,
}

impl Results<'_> {
    pub fn report(&self) -> Report {
        let Self { args, precision, conditions, .. } = *self;
        let Ranking { machine, places, no_sass } = self.ranking;
        let mut report = self.operand.report();
        let (n, storage) = (count(args.n), conditions.storage);
        report.line("B", format!("N = {n}, held in {storage} and multiplied in {precision}"));
        report.line("device", &machine.name);
        if machine.emulated {
            report.line("ranking", "by work counted on the emulator; nothing is timed");
            report.line("estimates", estimate::METHOD);
        } else {
            let cache = if conditions.cache == Cache::Cold { "cold" } else { "warm" };
            let basis =
                format!("by the least of {} timings, with the L2 cache {cache}", args.repeat);
            report.line("ranking", basis);
        }
        report.line(
            "SASS",
            match no_sass {
                None => {
                    "one turn of the main loop: all its instructions, and those on tensor cores"
                        .into()
                }
                Some(reason) => format!(
                    "not all shown: {}",
                    reason.split_whitespace().collect::<Vec<_>>().join(" ")
                ),
            },
        );
        let mut ranked = places.iter().filter(|place| place.cost().is_some()).peekable();
        let winner = ranked.peek().filter(|place| place.candidate.is_none());
        if let Some(place) = winner {
            report.line("winner", format!("{}, a kernel of yours", place.entrant.label()));
        }
        let best = ranked.find_map(|place| self.flags(place));
        report.line("best", best.as_deref().unwrap_or("none of ours could be ranked"));
        report.table(&self.table());
        report.keys(json!({
            "n": args.n,
            "precision": precision.to_string(),
            "storage": storage.to_string(),
            "cold": conditions.cache == Cache::Cold,
            "device_name": machine.name,
            "emulated": machine.emulated,
            "best": best,
            "ranking": places.iter().map(|place| self.json(place)).collect::<Vec<_>>(),
        }));
        report
    }

    fn flags(&self, place: &Place) -> Option<String> {
        Some(place.candidate.as_ref()?.flags(self.args.n, self.precision, self.conditions.storage))
    }

    fn table(&self) -> Table {
        let header = self.cells(&Place::default()).into_iter().map(|(header, _)| header);
        let mut table = Table::new(&header.collect::<Vec<_>>());
        for place in &self.ranking.places {
            table.row(self.cells(place).into_iter().map(|(_, cell)| cell.unwrap_or("-".into())));
        }
        table
    }

    /// The columns that mean something in this run, each with its header.
    fn cells(&self, place: &Place) -> Vec<(&'static str, Option<String>)> {
        let (Place { entrant, outcome, occupancy, main_loop, .. }, all) =
            (place, &self.ranking.places);
        let blocking = match &place.candidate {
            Some(candidate) => Some(candidate.blocking_flags.clone()),
            None => Some(outcome.note.clone()).filter(|_| outcome.status == Status::Ok),
        };
        let least = all.first().and_then(Place::cost);
        let relative = place
            .cost()
            .zip(least)
            .map(|(own, least)| if own == least { 1.0 } else { own / least });
        let mut cells = vec![("shape", Some(entrant.label())), ("blocking", blocking)];
        if !self.args.kernels.manifests.is_empty() {
            cells.push(("precision", entrant.types.map(|types| types.precision.to_string())));
        }
        cells.push(("relative", relative.map(|ratio| format!("{ratio:.2}x"))));
        if self.ranking.machine.emulated {
            cells.extend(Outcome::COUNTS.into_iter().zip(outcome.count_cells()));
            let estimates = estimates(place).map(|time| time.map(seconds));
            cells.extend(["V100 estimate", "A100 estimate"].into_iter().zip(estimates));
        } else {
            let flops = 2.0 * self.operand.matrix.nnz() as f64 * self.args.n as f64;
            cells.push(("time", outcome.seconds.map(seconds)));
            cells.push(("kernel", outcome.kernel_seconds.map(seconds)));
            cells.push(("GFLOP/s", outcome.seconds.map(|time| figure(1e-9 * flops / time))));
        }
        cells.push(("registers", occupancy.map(|found| count(found.registers))));
        cells.push(("shared", occupancy.map(|found| Bytes(found.shared_bytes.into()).to_string())));
        cells.push(("warps/SM", occupancy.map(|found| count(found.resident_warps))));
        if all.iter().any(|other| other.main_loop.is_some()) {
            cells.push(("SASS", main_loop.map(|found| count(found.instructions))));
            cells.push(("tensor", main_loop.map(|found| count(found.tensor_instructions))));
        }
        if all.iter().any(|other| other.outcome.status != Status::Ok) {
            let note = (outcome.status != Status::Ok).then(|| outcome.note_cell());
            cells.push(("note", Some(note.unwrap_or_default())));
        }
        cells
    }

    fn json(&self, place: &Place) -> Value {
        let Place { entrant, candidate, outcome, occupancy, main_loop, .. } = place;
        let (candidate, [v100, a100]) = (candidate.as_ref(), estimates(place));
        json!({
            "method": entrant.name,
            "parameters": (!entrant.parameters.is_empty()).then(|| entrant.parameters_json()),
            "precision": entrant.types.map(|types| types.precision.to_string()),
            "status": outcome.status,
            "note": outcome.note,
            "format": candidate.map(|ours| ours.format().to_string()),
            "tile": candidate.and_then(|ours| ours.tile).map(|tile| tile.to_string()),
            "flags": self.flags(place),
            "blocking": outcome.blocking,
            "seconds": outcome.seconds,
            "kernel_seconds": outcome.kernel_seconds,
            "estimated_seconds": { "v100": v100, "a100": a100 },
            "counters": outcome.counters,
            "registers": occupancy.map(|found| found.registers),
            "shared_bytes": occupancy.map(|found| found.shared_bytes),
            "resident_warps": occupancy.map(|found| found.resident_warps),
            "loop_instructions": main_loop.map(|found| found.instructions),
            "loop_tensor_instructions": main_loop.map(|found| found.tensor_instructions),
            "error": outcome.error,
        })
    }
}

fn estimates(place: &Place) -> [Option<f64>; 2] {
    place.estimate.as_ref().map_or([None; 2], |estimate| estimate.seconds)
}
