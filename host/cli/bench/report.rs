//! The rows as a table and as JSON, and the columns of their CSV.

use serde_json::{Value, json};
use spblock::Device;
use spblock_bench::{Cache, Conditions, Machine};

use super::row::Row;
use super::summary::Summary;
use crate::console::{Report, Table, count, figure, seconds};
use crate::estimate;

/// The order of the CSV's columns. Scripts may count them, so a new one goes at the end.
const COLUMNS: &str = "matrix rows cols nnz n method precision status seconds gflops speedup \
    baseline plan_seconds products_to_repay error sampled note device device_name emulated threads \
    driver cusparse cublas spblock parameters b_type c_type kernel_seconds counters storage cold \
    median_seconds spread drift estimate";

/// The rows of a run, with what they were measured on and how.
pub struct Results {
    pub machine: Machine,
    pub conditions: Conditions,
    pub repeat: usize,
    pub rows: Vec<Row>,
}

impl Results {
    pub fn report(&self) -> Report {
        let Self { machine, conditions, repeat, rows } = self;
        let mut report = Report::default();
        report.line("device", machine);
        let one_matrix = rows.iter().all(|row| row.case.matrix == rows[0].case.matrix);
        if let Some(row) = rows.first().filter(|_| one_matrix) {
            report.line("matrix", &row.case.matrix);
        }
        if conditions.storage != Conditions::default().storage {
            report.line("storage", format!("B and C are in {}", conditions.storage));
        }
        let least = format!("the least of {}", count(*repeat));
        let time = match (machine.emulated, machine.device, conditions.cache) {
            (true, ..) => "none: this GPU is emulated, and its libraries are stand-ins".into(),
            (false, Device::Cpu, _) => format!("{least}; speed-ups are over csr"),
            (false, _, Cache::Warm) => format!("{least} batches, with the L2 cache warm"),
            (false, _, Cache::Cold) => format!("{least} products, with the L2 cache cold"),
        };
        report.line("time", time);
        if machine.emulated {
            report.line("estimates", estimate::CAVEAT);
        }
        if rows.iter().any(|row| row.outcome.sampled == Some(true)) {
            let meaning =
                "~ marks a large product, checked on a sample of columns and on sums of all";
            report.line("error", meaning);
        }
        report.table(&self.table(!one_matrix));
        let summaries = Summary::all(rows);
        if !one_matrix && summaries.iter().any(Summary::is_rated) {
            report.table(&Summary::table(&summaries));
        }
        report.keys(setting(Some(machine), *conditions));
        let results: Vec<_> = rows.iter().map(Row::json).collect();
        let summary: Vec<_> = summaries.iter().map(Summary::json).collect();
        report.keys(json!({ "repeat": repeat, "results": results, "summary": summary }));
        report
    }

    fn table(&self, with_matrix: bool) -> Table {
        let header = self.cells(&Row::default(), with_matrix).into_iter().map(|(header, _)| header);
        let mut table = Table::new(&header.collect::<Vec<_>>());
        for row in &self.rows {
            table.row(
                self.cells(row, with_matrix).into_iter().map(|(_, cell)| cell.unwrap_or_default()),
            );
        }
        table
    }

    /// The columns that mean something on this machine, each with its header.
    fn cells(&self, row: &Row, with_matrix: bool) -> Vec<(&'static str, Option<String>)> {
        let (Row { case, method, outcome, .. }, rating) = (row, row.rating.as_ref());
        let on_gpu = self.machine.device == Device::Cuda;
        let mut cells = Vec::from_iter(with_matrix.then(|| ("matrix", Some(case.matrix.clone()))));
        cells.push(("N", case.n.map(count)));
        cells.push(("method", Some(method.label())));
        cells.push(("precision", method.types.map(|types| types.precision.to_string())));
        if self.machine.emulated {
            cells.extend(outcome.emulated_cells());
            cells.push(("tensor FLOP", outcome.total("mma_flops").map(count)));
        } else {
            let never = rating.filter(|_| !row.is_baseline).map(|_| "-".to_owned());
            let repaid = rating.and_then(|rating| rating.products_to_repay);
            cells.push(("time", outcome.seconds.map(seconds)));
            cells.push(("median", outcome.median_seconds.map(seconds)));
            cells.push(("spread", outcome.spread.map(|share| format!("{:.1}%", 100.0 * share))));
            cells.extend(on_gpu.then(|| ("kernel", outcome.kernel_seconds.map(seconds))));
            cells.push(("GFLOP/s", row.gflops().map(figure)));
            cells.push(("speed-up", rating.map(|rating| format!("{}x", figure(rating.speedup)))));
            cells.extend(on_gpu.then(|| ("over", rating.map(|rating| rating.baseline.clone()))));
            cells.push(("plan", outcome.plan_seconds.map(seconds)));
            cells.push(("repaid in", repaid.map(count).or(never)));
        }
        cells.extend([("error", outcome.error_cell()), ("note", Some(outcome.note_cell()))]);
        cells
    }
}

/// The keys that all rows have in common. Those of the machine are null until it has started.
pub fn setting(machine: Option<&Machine>, conditions: Conditions) -> Value {
    json!({
        "device": machine.map(|machine| machine.device.to_string()),
        "device_name": machine.map(|machine| &machine.name),
        "emulated": machine.map(|machine| machine.emulated),
        "threads": machine.map(|machine| machine.threads),
        "driver": machine.map(|machine| &machine.driver),
        "cusparse": machine.map(|machine| &machine.cusparse),
        "cublas": machine.map(|machine| &machine.cublas),
        "spblock": env!("CARGO_PKG_VERSION"),
        "storage": conditions.storage.to_string(),
        "cold": conditions.cache == Cache::Cold,
    })
}

/// The columns of `--csv`: the keys of a row, and those of the setting.
pub fn columns() -> Vec<String> {
    let objects = [Row::default().json(), setting(None, Conditions::default())];
    let keys =
        objects.iter().filter_map(Value::as_object).flat_map(|object| object.keys().cloned());
    let mut columns: Vec<_> = keys.collect();
    columns.sort_by_cached_key(|key| COLUMNS.split(' ').take_while(|column| column != key).count());
    columns
}
