//! `spblock download`.

use std::path::PathBuf;

use serde_json::json;
use spblock::Result;

use crate::args::Reading;
use crate::console::Console;
use crate::remote::Remote;

/// Put matrices from the web into the cache, and print their files
///
/// Every command downloads what it needs. This one prepares for a machine with no network, which
/// finds the files through SPBLOCK_CACHE. Each matrix is read once, to check it.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  spblock download suitesparse:HB/bcsstk13 @benches/matrices/paper.txt"
)]
pub struct Args {
    /// URLs, `suitesparse:GROUP/NAME`, or `@FILE` for a list of them
    #[arg(value_name = "MATRIX", required = true)]
    matrices: Vec<PathBuf>,

    #[command(flatten)]
    reading: Reading,
}

pub fn run(args: &Args, console: &Console) -> Result<()> {
    let mut files = Vec::new();
    for argument in &args.matrices {
        for (source, options) in spblock_io::expand(argument)? {
            let remote = Remote::of(&source)?;
            if remote.as_ref().is_none_or(|remote| !remote.file.is_file()) {
                args.reading.load_listed(&source, options.as_ref())?;
            }
            files.push(remote.map_or(source, |remote| remote.file).display().to_string());
        }
    }
    console.print(json!({ "files": files }), files.join("\n") + "\n")
}
