//! The multiplication experiments: on planted blocks, on RMAT graphs and on real matrices.

use std::path::PathBuf;

use spblock::blocking::{Blocking, Merge};
use spblock::generate::{self, Spec};
use spblock::io::ReadOptions;
use spblock::{Matrix, Result};

use super::products::Contest;
use super::recovery::{LANDSCAPE_TAUS, nearest};
use super::{RHOS, Run, THETAS, landscape_points};
use crate::args::Operand;
use crate::plot::{Bars, Cell, HeatMap, HeatMaps};
use crate::progress::Progress;

const WIDTHS: [usize; 3] = [64, 128, 256];
const DEGREES: [usize; 5] = [8, 16, 32, 64, 128];

pub fn blocked(run: &mut Run) -> Result<()> {
    let (rows, block) = run.blocked_size();
    let columns = run.columns(&[2048, 4096, 8192]);
    let mut contest = Contest::new(run, "speedup", &[block])?;
    let progress = Progress::steps("speedup", landscape_points().count());
    let mut results = Vec::new();
    for (theta, rho) in landscape_points() {
        let spec = run.blocked(theta, rho)?;
        let load = || {
            let a = spec.generate()?;
            blocking_of_height(&a, block).map(|blocking| (a, blocking))
        };
        let name = spec.to_string();
        results.push(progress.step(&name, || contest.speedups(&name, &columns, load))?);
    }

    let mut maps = Vec::new();
    for (method, label) in contest.labels().iter().enumerate() {
        for (column, n) in columns.iter().enumerate() {
            let ratios = results.iter().map(|speedups| speedups[column][method]);
            let cells =
                ratios.map(|ratio| ratio.map(|ratio| Cell { value: ratio, ratio })).collect();
            maps.push(HeatMap { title: format!("{label}, N = {n}"), cells });
        }
    }
    let picture = HeatMaps {
        title: format!("Multiplying {rows} scrambled rows with planted blocks of {block}"),
        subtitle: contest.subtitle(),
        thetas: THETAS.into(),
        rhos: RHOS.into(),
        scale: contest.scale(),
        across: columns.len(),
        maps,
    };
    run.plot(&run.stem("speedup"), &picture)
}

/// The τ and merge condition whose blocks, `side` wide, come nearest to being as high.
fn blocking_of_height(a: &Matrix, side: usize) -> Result<Blocking> {
    let mut trials = Vec::new();
    for merge in [Merge::Bounded, Merge::Similarity] {
        let blocking = Blocking::default().width(side).merge(merge);
        for point in blocking.curve(a, &LANDSCAPE_TAUS)? {
            trials.push((point.figures.mean_height, blocking.clone().tau(point.tau)));
        }
    }
    Ok(nearest(&trials, side as f64, |trial| trial.0).expect("there are thresholds").1.clone())
}

pub fn rmat(run: &mut Run) -> Result<()> {
    let scale = if run.args.quick { 11 } else { 14 };
    let specs = DEGREES.map(|degree| format!("rmat:scale={scale},degree={degree}"));
    bars(run, "rmat", "RMAT graphs", &specs, |case| specs[case].parse::<Spec>()?.generate())
}

pub fn real(run: &mut Run, files: Vec<(PathBuf, Option<ReadOptions>)>) -> Result<()> {
    let names: Vec<_> = files.iter().map(|(path, _)| Operand::name_of(path)).collect();
    bars(run, "real", "Real matrices, rows scrambled", &names, |case| {
        let (path, options) = &files[case];
        generate::scramble_rows(
            &Operand::load(path, &options.clone().unwrap_or_default())?.matrix,
            0,
        )
    })
}

/// One group of bars for each of `names`, whose matrix `load` gives by its place, and each N.
fn bars(
    run: &mut Run,
    experiment: &str,
    title: &str,
    names: &[String],
    load: impl Fn(usize) -> Result<Matrix>,
) -> Result<()> {
    let columns = run.columns(&[4096]);
    let mut contest = Contest::new(run, experiment, &WIDTHS)?;
    let progress = Progress::steps(experiment, names.len());
    let mut cases = Vec::new();
    for (case, name) in names.iter().enumerate() {
        let load = || Ok((load(case)?, Blocking::default()));
        let speedups = progress.step(name, || contest.speedups(name, &columns, load))?;
        let label = |n| if columns.len() > 1 { format!("N = {n}, {name}") } else { name.clone() };
        cases.extend(columns.iter().map(label).zip(speedups));
    }
    let columns: Vec<_> = columns.iter().map(usize::to_string).collect();
    let picture = Bars {
        title: format!("{title}: N = {}, 1-SA at τ = 0.5 and three widths", columns.join(", ")),
        subtitle: contest.subtitle(),
        scale: contest.scale(),
        series: contest.labels(),
        cases,
    };
    run.plot(&run.stem(experiment), &picture)
}
