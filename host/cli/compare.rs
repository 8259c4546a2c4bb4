//! `spblock compare`.

use std::collections::{HashMap, VecDeque};
use std::path::PathBuf;

use serde::Serialize;
use serde_json::{Value, json};
use spblock::{Error, ErrorKind, Result};

use crate::bench::geometric_mean;
use crate::console::{Console, Report, Table, count, say, seconds};
use crate::sheet::Record;

/// The columns in which two runs must agree for a change to be the code's.
const SETTING: [&str; 7] =
    ["device_name", "threads", "storage", "cold", "driver", "cusparse", "cublas"];

/// Show what has changed between two runs of `bench --csv`, by more than their noise
///
/// Rows are matched by matrix, N, method and precision, and their least times are compared. A row's
/// noise is the largest of --threshold, the sum of its two spreads, and each run's drift. Runs on
/// the emulator have no times, so their estimates are compared.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  spblock compare before.csv after.csv")]
pub struct Args {
    #[arg(value_name = "OLD.csv")]
    old: PathBuf,

    #[arg(value_name = "NEW.csv")]
    new: PathBuf,

    /// The least change that counts, in percent
    #[arg(long, value_name = "PERCENT", default_value_t = 3.0, value_parser = percent)]
    threshold: f64,

    /// Show the rows that have not changed too
    #[arg(long)]
    all: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Change {
    Faster,
    Slower,
    /// Within the noise.
    Same,
    /// One run's row is `ok` and the other's is not, or they fail in different ways.
    Status,
    /// There is no pair of times, nor of estimates.
    Untimed,
    Added,
    Removed,
}

/// One row in both runs, or in only one.
struct Pair<'a> {
    old: Option<&'a Record>,
    new: Option<&'a Record>,
    /// The old and new seconds.
    times: Option<[f64; 2]>,
    is_estimate: bool,
    /// As a share of the time.
    noise: f64,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let (old, new) = (Record::read_all(&args.old)?, Record::read_all(&args.new)?);
    let pairs = pairs(&old, &new, args.threshold / 100.0);
    let matched: Vec<_> = pairs.iter().filter_map(|pair| pair.old.zip(pair.new)).collect();
    if matched.is_empty() {
        let remedy = "run both with the same matrices, N and precision";
        return Err(Error::new(ErrorKind::Shape, "the two runs have no row in common", remedy));
    }
    for column in SETTING {
        let mut cells = matched.iter().map(|(old, new)| (old.text(column), new.text(column)));
        if let Some((old, new)) = cells.find(|(old, new)| old != new) {
            say("warning", format!("the runs differ in {column}: `{old}`, then `{new}`"));
        }
    }

    let mut report = Report::default();
    let total = |change| pairs.iter().filter(|pair| pair.change() == change).count();
    let [faster, slower, same] = [Change::Faster, Change::Slower, Change::Same].map(total);
    let counts =
        format!("{} faster, {} slower, {} within", count(faster), count(slower), count(same));
    report.line("rows", counts + " their noise");
    let mean = geometric_mean(pairs.iter().filter_map(Pair::speedup));
    if let Some(mean) = mean {
        report.line("speed-up", format!("{mean:.3}x of the new run, as a geometric mean"));
    }
    if pairs.iter().any(|pair| pair.is_estimate) {
        report.line("time", "estimated on the emulator, and not measured");
    }
    let is_shown =
        |pair: &&Pair| args.all || !matches!(pair.change(), Change::Same | Change::Untimed);
    if pairs.iter().any(|pair| is_shown(&pair)) {
        report.table(&table(pairs.iter().filter(is_shown)));
    }
    let rows: Vec<_> = pairs.iter().map(Pair::json).collect();
    report.keys(json!({
        "faster": faster, "slower": slower, "same": same, "geometric_mean": mean, "results": rows,
    }));
    console.report(report)
}

/// In the order of the new run, and then the rows that only the old one has.
fn pairs<'a>(old: &'a [Record], new: &'a [Record], threshold: f64) -> Vec<Pair<'a>> {
    let mut waiting: HashMap<_, VecDeque<_>> = HashMap::new();
    old.iter().for_each(|row| waiting.entry(row.identity()).or_default().push_back(row));
    let mut take = |row: &Record| waiting.get_mut(&row.identity())?.pop_front();
    let mut pairs: Vec<_> =
        new.iter().map(|row| Pair::new(take(row), Some(row), threshold)).collect();
    pairs.extend(old.iter().filter_map(take).map(|row| Pair::new(Some(row), None, threshold)));
    pairs
}

impl<'a> Pair<'a> {
    fn new(old: Option<&'a Record>, new: Option<&'a Record>, threshold: f64) -> Self {
        let both = |read: fn(&Record) -> Option<f64>| {
            Some([read(old?)?, read(new?)?]).filter(|times| times.iter().all(|&time| time > 0.0))
        };
        let measured = both(|row| row.number("seconds"));
        let times = measured.or_else(|| both(|row| row.value("estimate")["seconds"].as_f64()));
        let each = |column| old.into_iter().chain(new).filter_map(move |row| row.number(column));
        let noise = each("drift").map(f64::abs).fold(threshold.max(each("spread").sum()), f64::max);
        Self { old, new, times, is_estimate: times != measured, noise }
    }

    fn speedup(&self) -> Option<f64> {
        self.times.map(|[old, new]| old / new)
    }

    fn change(&self) -> Change {
        match (self.old, self.new, self.speedup()) {
            (None, ..) => Change::Added,
            (_, None, _) => Change::Removed,
            (Some(old), Some(new), _) if old.text("status") != new.text("status") => Change::Status,
            (.., None) => Change::Untimed,
            (.., Some(speedup)) if speedup > 1.0 + self.noise => Change::Faster,
            (.., Some(speedup)) if 1.0 / speedup > 1.0 + self.noise => Change::Slower,
            _ => Change::Same,
        }
    }

    fn row(&self) -> &Record {
        self.new.or(self.old).expect("one of the runs has it")
    }

    fn json(&self) -> Value {
        let side = |row: Option<&Record>, place: usize| {
            let seconds = self.times.map(|times| times[place]);
            row.map(|row| json!({ "status": row.text("status"), "seconds": seconds }))
        };
        let cell = |column| self.row().value(column);
        json!({
            "matrix": cell("matrix"),
            "n": cell("n"),
            "method": cell("method"),
            "parameters": cell("parameters"),
            "precision": cell("precision"),
            "old": side(self.old, 0),
            "new": side(self.new, 1),
            "estimated": self.is_estimate,
            "speedup": self.speedup(),
            "noise": self.noise,
            "change": self.change(),
        })
    }
}

fn table<'a>(pairs: impl Iterator<Item = &'a Pair<'a>>) -> Table {
    let header =
        ["matrix", "N", "method", "precision", "old", "new", "speed-up", "noise", "change"];
    let mut table = Table::new(&header);
    for pair in pairs {
        let cell = |column| pair.row().text(column).to_owned();
        let method = format!("{} {}", cell("method"), cell("parameters")).trim_end().into();
        let [old, new] = pair.times.map(|times| times.map(seconds)).unwrap_or_default();
        let speedup = pair.speedup().map(|speedup| format!("{speedup:.2}x")).unwrap_or_default();
        let noise = pair.times.map(|_| format!("{:.0}%", 100.0 * pair.noise)).unwrap_or_default();
        let change = match pair.old.zip(pair.new).filter(|_| pair.change() == Change::Status) {
            Some((old, new)) => format!("was {}, is {}", old.text("status"), new.text("status")),
            None => json!(pair.change()).as_str().unwrap_or_default().into(),
        };
        table.row([
            cell("matrix"),
            cell("n"),
            method,
            cell("precision"),
            old,
            new,
            speedup,
            noise,
            change,
        ]);
    }
    table
}

fn percent(text: &str) -> Result<f64, &'static str> {
    let parsed = text.trim_end_matches('%').parse().ok();
    parsed
        .filter(|value: &f64| value.is_finite() && *value >= 0.0)
        .ok_or("give a number, 0 or more")
}
