//! The ranking as a table and as JSON.

use serde_json::{Value, json};
use spblock::{Format, Precision};
use spblock_bench::{Cache, Conditions};
use spblock_core::memory::Bytes;
use spblock_cuda::kernel::TileShape;

use super::Args;
use super::ranking::{Place, Ranking};
use crate::args::Operand;
use crate::console::{Report, Table, count, figure, seconds};
use crate::estimate;
use crate::outcome::Status;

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
        let Ranking { machine, places, no_sass, .. } = self.ranking;
        let mut report = self.operand.report();
        let (n, storage) = (count(args.n), conditions.storage);
        report.line("B", format!("N = {n}, held in {storage} and multiplied in {precision}"));
        report.line("device", &machine.name);
        let cache = if conditions.cache == Cache::Cold { "cold" } else { "warm" };
        if machine.emulated {
            let basis =
                format!("by estimates from the emulator's counts, with the L2 cache {cache}");
            report.line("ranking", basis);
            report.line("estimates", estimate::CAVEAT);
        } else {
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
        self.ranking.skipped.report(&mut report);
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
            Some(candidate) if candidate.is_auto => Some(outcome.note.clone()),
            Some(candidate) => Some(candidate.blocking_flags.clone()),
            None => Some(outcome.note.clone()).filter(|_| outcome.status == Status::Ok),
        };
        let least = all.first().and_then(Place::cost);
        let relative = place
            .cost()
            .zip(least)
            .map(|(own, least)| if own == least { 1.0 } else { own / least });
        let is_named = place.candidate.as_ref().is_some_and(|candidate| !candidate.is_auto);
        let mark = if place.is_auto && is_named { " (auto)" } else { "" };
        let mut cells = vec![("shape", Some(entrant.label() + mark)), ("blocking", blocking)];
        if !self.args.kernels.manifests.is_empty() {
            cells.push(("precision", entrant.types.map(|types| types.precision.to_string())));
        }
        cells.push(("relative", relative.map(|ratio| format!("{ratio:.2}x"))));
        if self.ranking.machine.emulated {
            cells.extend(outcome.emulated_cells());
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
        let tile = candidate.as_ref().and_then(|ours| ours.tile);
        let tile = tile.or_else(|| TileShape::named(outcome.tile.as_ref()?).ok());
        let [v100, a100] = ["v100", "a100"].map(|device| outcome.estimated_seconds.get(device));
        // The V100 has neither `cp.async` nor tensor cores for bf16 and tf32.
        let runs_on_v100 = match &entrant.ptx {
            None => outcome.launch.as_ref().is_some_and(|launch| launch.is_ours_on(70)),
            Some(_) => self.ranking.capability < 80,
        };
        json!({
            "method": entrant.name,
            "parameters": (!entrant.parameters.is_empty()).then(|| entrant.parameters_json()),
            "precision": entrant.types.map(|types| types.precision.to_string()),
            "status": outcome.status,
            "note": outcome.note,
            "format": candidate.as_ref().map(|_| tile.map_or(Format::Csr, TileShape::format).to_string()),
            "tile": tile.map(|tile| tile.to_string()),
            "auto": place.is_auto,
            "flags": self.flags(place),
            "blocking": outcome.blocking,
            "seconds": outcome.seconds,
            "kernel_seconds": outcome.kernel_seconds,
            "estimate": outcome.estimate,
            "planner_seconds": outcome.planner_seconds,
            "estimated_seconds": { "v100": v100.filter(|_| runs_on_v100), "a100": a100 },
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
