//! `spblock generate`.

use std::path::PathBuf;

use spblock::{Result, io};
use spblock_io::Output;

use crate::args::{Operand, warn_if_misnamed};
use crate::console::Console;
use crate::progress::Progress;

/// Write a seeded random matrix as a Matrix Market file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  spblock generate rmat:scale=14,degree=16,seed=7 -o rmat.mtx")]
pub struct Args {
    /// `blocked:n=8192,block=64,theta=0.1,rho=0.2` or `rmat:scale=14,degree=16`, each with an
    /// optional `seed` and `scramble` (true by default)
    spec: String,

    /// The file to write
    #[arg(short, long, value_name = "FILE.mtx")]
    output: PathBuf,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let console = console.beside(Some(&args.output))?;
    let operand = Operand::generate(&args.spec.parse()?)?;
    Progress::during("writing", || io::write_matrix(&args.output, &operand.matrix))?;
    warn_if_misnamed(&args.output, Output::Sparse);
    let mut report = operand.report();
    report.wrote(&args.output);
    console.report(report)
}
