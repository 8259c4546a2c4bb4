//! `cargo xtask counts`: the kernels' work on real matrices, as the emulator counts it.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::emulate;
use crate::shell::{self, root};

const N: f64 = 128.0;
const RMAT: &str = "rmat:scale=14,degree=16";
/// The matrix with the longest row.
const SKEWED: &str = "ia-wikiquote";
/// Each with its multiprocessors.
const DEVICES: [(&str, f64); 2] = [("sm_70", 80.0), ("sm_80", 108.0)];

/// The figures that [`figures`] gives, each with its limit.
const ROWS: [(&str, &str); 12] = [
    ("Launches, the most, with f16 storage", "1"),
    ("The same with f32 storage", "2 or fewer"),
    ("Blocks over multiprocessors, the least, from 50,000 nonzeros", "1 or more"),
    ("Bytes loaded over nnz·N·2, which is what CSR reads of B", "0.40 or less"),
    ("The same on `large`", ""),
    ("Bytes loaded over the bytes of their sectors", "0.90 or more"),
    ("Shared-memory wavefronts over the ideal", "1.10 or less"),
    ("The same for `vbr`, where greedy reuse is 3 or more", "1.10 or less"),
    ("Instructions over `csr`'s, on those matrices", "0.50 or less on sm_80"),
    ("Heaviest block over the mean, `ia-wikiquote`", "4 or less"),
    ("The same on `rmat:scale=14,degree=16`", "4 or less"),
    ("The same on the worst matrix", ""),
];

struct Sample {
    arguments: Vec<String>,
    high_reuse: bool,
}

/// The launches of one checked product. The last one multiplies.
struct Run {
    nnz: f64,
    launches: Vec<Value>,
}

impl Run {
    /// Over all launches.
    fn count(&self, key: &str) -> f64 {
        self.launches.iter().map(|launch| launch[key].as_f64().unwrap_or(f64::NAN)).sum()
    }

    fn blocks(&self) -> f64 {
        self.launches.last().and_then(|launch| launch["blocks"].as_f64()).unwrap_or(f64::NAN)
    }

    fn bytes_over_csr(&self) -> f64 {
        self.count("global_load_bytes") / (self.nnz * N * 2.0)
    }
}

/// Prints, in Markdown, the table of docs/kernels.md. Each product's figures go to standard error.
pub fn run() -> Result<()> {
    let shared = root().join("../shared");
    let (small, large) = (samples(&shared.join("matrices"))?, samples(&shared.join("large"))?);
    let [older, newer] = DEVICES.map(|device| figures(device, &small, &large));
    let (older, newer) = (older?, newer?);
    println!("| Counted on the emulator | Limit | sm_70 | sm_80 |\n|---|---|---|---|");
    for (row, (figure, target)) in ROWS.iter().enumerate() {
        let digits = if row < 2 { 0 } else { 2 };
        println!("| {figure} | {target} | {:.digits$} | {:.digits$} |", older[row], newer[row]);
    }
    Ok(())
}

fn figures(
    (architecture, multiprocessors): (&str, f64),
    small: &[Sample],
    large: &[Sample],
) -> Result<[f64; ROWS.len()]> {
    let spblock = emulate::spblock(architecture)?;
    let runs =
        |flags: &str, wanted: fn(&Sample) -> bool, samples: &mut dyn Iterator<Item = &Sample>| {
            eprintln!("{architecture} {flags}");
            samples
                .filter(|sample| wanted(sample))
                .map(|sample| count(&spblock, sample, flags))
                .collect::<Result<Vec<_>>>()
        };
    let both = || small.iter().chain(large);
    let halves = runs("--storage f16", |_| true, &mut both())?;
    let singles = runs("--storage f32", |_| true, &mut both())?;
    let vbr = runs("--storage f16 --format vbr", |sample| sample.high_reuse, &mut both())?;
    let csr = runs("--storage f16 --format csr", |sample| sample.high_reuse, &mut both())?;
    let high = both().zip(&halves).filter(|(sample, _)| sample.high_reuse).map(|(_, run)| run);

    let skewed = small.iter().position(|sample| sample.arguments[0].contains(SKEWED));
    let rmat = Sample { arguments: vec![RMAT.into()], high_reuse: false };
    let launches =
        |runs: &[Run]| runs.iter().map(|run| run.launches.len()).max().unwrap_or(0) as f64;
    let ratio = |runs: &[Run], above, below| {
        mean(runs.iter().map(|run| run.count(above) / run.count(below)))
    };
    let filling = halves.iter().chain(&singles).filter(|run| run.nnz >= 50_000.0);
    let instructions = |run: &Run| run.count("warp_instructions");
    let imbalance =
        |run: &Run| run.count("max_block_instructions") * run.blocks() / instructions(run);
    Ok([
        launches(&halves),
        launches(&singles),
        filling.map(Run::blocks).fold(f64::INFINITY, f64::min) / multiprocessors,
        mean(halves[..small.len()].iter().map(Run::bytes_over_csr)),
        mean(halves[small.len()..].iter().map(Run::bytes_over_csr)),
        ratio(&halves, "global_load_bytes", "global_load_sectors") / 32.0,
        ratio(&halves, "shared_wavefronts", "shared_wavefronts_ideal"),
        ratio(&vbr, "shared_wavefronts", "shared_wavefronts_ideal"),
        mean(high.zip(&csr).map(|(auto, csr)| instructions(auto) / instructions(csr))),
        imbalance(&halves[skewed.with_context(|| format!("{SKEWED} is missing"))?]),
        imbalance(&count(&spblock, &rmat, "--storage f16")?),
        halves.iter().map(imbalance).fold(0.0, f64::max),
    ])
}

/// The geometric mean.
fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let logarithms: Vec<_> = values.map(f64::ln).collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

fn samples(folder: &Path) -> Result<Vec<Sample>> {
    let index = folder.join("index.tsv");
    let text = std::fs::read_to_string(&index)
        .with_context(|| format!("cannot read {}", index.display()))?;
    let mut lines = text.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = lines.next().unwrap_or_default();
    let samples = lines.map(|fields| {
        let field = |name| fields.get(header.iter().position(|column| *column == name)?).copied();
        let mut arguments = vec![
            folder.join(field("file").context("the index names no file")?).display().to_string(),
        ];
        // The counts do not depend on the values, and those of stiffness matrices overflow a C in f16.
        let flags = field("flags")
            .unwrap_or_default()
            .split_whitespace()
            .filter(|&flag| flag != "--pattern");
        arguments.extend(flags.chain(["--pattern"]).map(String::from));
        let high_reuse = field("reuse_greedy").map_or(Ok(0.0), str::parse::<f64>)? >= 3.0;
        Ok(Sample { arguments, high_reuse })
    });
    samples.collect()
}

fn count(spblock: &impl Fn() -> Command, sample: &Sample, flags: &str) -> Result<Run> {
    let counters = root().join("target/counters.json");
    let mut command = spblock();
    command
        .arg("multiply")
        .args(&sample.arguments)
        .args(flags.split(' '))
        .args(["--n", &N.to_string()]);
    command.args("--device cuda --products 1000000 --check --json".split(' '));
    // In a fixed order, the same block finishes each split row on every run.
    command.env("SPBLOCK_EMULATOR_COUNTERS", &counters).env("SPBLOCK_EMULATOR_ORDER", "forward");
    let report: Value = serde_json::from_str(&shell::output(&mut command)?)?;
    ensure!(report["emulated"] == true, "the product did not run on the emulator");
    let run = Run {
        nnz: report["nnz"].as_f64().context("the report has no nnz")?,
        launches: serde_json::from_str(&std::fs::read_to_string(counters)?)?,
    };
    let name = sample.arguments[0].rsplit('/').next().unwrap_or_default();
    eprintln!(
        "  {name:.24}: {:.2} of CSR's bytes, {} blocks, {}",
        run.bytes_over_csr(),
        run.blocks(),
        report["kernel"]
    );
    Ok(run)
}
