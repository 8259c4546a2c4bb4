//! `spblock block`.

use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};
use spblock::blocking::{Algorithm, Figures};
use spblock::{Result, io};
use spblock_io::Output;

use crate::args::{BlockingArgs, Input, protect_inputs, warn_if_misnamed};
use crate::console::{Console, count, figure, seconds};
use crate::plot::{self, PlotFile};
use crate::progress::Progress;

/// As in [`spblock::blocking::Blocking::width`].
const DEFAULT_WIDTH: usize = 64;

/// Group similar rows, and show how dense the blocks are
#[derive(clap::Args)]
#[command(after_help = "Example:
  spblock block blocked:n=1024,block=64,theta=0.2,rho=0.3 --groups rows.g --plot blocks.png")]
pub struct Args {
    /// Write each row's group id, one a line, for `multiply --groups`
    #[arg(long, value_name = "FILE")]
    groups: Option<PathBuf>,

    /// Draw the matrix before and after, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PlotFile>,

    #[command(flatten)]
    input: Input,

    #[command(flatten)]
    blocking: BlockingArgs,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let console = console.beside(args.groups.as_deref())?;
    let plot_path = args.plot.as_ref().map(PlotFile::path);
    protect_inputs(&[args.groups.as_deref(), plot_path], &[Some(&args.input.matrix)])?;
    let algorithm = args.blocking.algorithm.unwrap_or(Algorithm::OneSa);
    args.blocking.warn_unused_by(algorithm);
    let operand = args.input.load()?;
    let (a, blocking) = (&operand.matrix, args.blocking.blocking());
    let (grouping, elapsed) = Progress::blocking("blocking", blocking.clone(), |blocking| {
        let start = Instant::now();
        blocking.group(a).map(|grouping| (grouping, start.elapsed().as_secs_f64()))
    })?;
    let figures = Progress::during("counting blocks", || blocking.figures(a, &grouping))?;

    let mut report = operand.report();
    let (groups, time) = (count(figures.groups), seconds(elapsed));
    report.line("groups", format!("{groups}, found by {algorithm} in {time}"));
    let blocks = format!(
        "{} blocks of mean height {}, {}% dense",
        count(figures.blocks),
        figure(figures.mean_height),
        figure(100.0 * figures.density)
    );
    report.line("stored", format!("{} values in {blocks}", count(figures.stored)));
    let (vectors, reuse) = (count(figures.vectors), figure(figures.reuse));
    report.line(
        "vectors",
        format!("{vectors}, so each row of B that is read serves {reuse} nonzeros"),
    );
    report.keys(keys(&figures));
    report.keys(json!({ "algorithm": algorithm.to_string(), "seconds": { "block": elapsed } }));

    if let Some(file) = &args.plot {
        let caption = match algorithm {
            Algorithm::Windows => format!("{groups} windows, reuse {reuse}"),
            _ => format!("after {algorithm}: {blocks}"),
        };
        let picture = plot::Spy {
            name: &operand.name,
            matrix: a,
            grouping: &grouping,
            width: args.blocking.width.unwrap_or(DEFAULT_WIDTH),
            caption: &caption,
        };
        Progress::during("drawing", || file.draw(&picture))?;
        report.wrote(file.path());
    }
    if let Some(path) = &args.groups {
        io::write_groups(path, &grouping)?;
        warn_if_misnamed(path, Output::Groups);
        report.wrote(path);
    }
    console.report(report)
}

/// The figures of a blocking under their JSON keys.
pub fn keys(figures: &Figures) -> Value {
    json!({
        "groups": figures.groups,
        "blocks": figures.blocks,
        "stored": figures.stored,
        "density": figures.density,
        "mean_height": figures.mean_height,
        "vectors": figures.vectors,
        "reuse": figures.reuse,
    })
}
