//! Running other programs, and the folders that they work in.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};

/// The top of the checkout.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask is inside the workspace")
}

/// Where downloaded tools are kept: `SPBLOCK_CACHE`, or `spblock` in the user's cache folder.
pub fn cache() -> PathBuf {
    spblock_toolchain::cache::folder(root())
}

/// The cargo that runs this task, at the top of the checkout, with `words` as its arguments.
pub fn cargo(words: &str) -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    command.current_dir(root()).args(words.split_whitespace());
    command
}

/// Runs `command` and fails if it does.
pub fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed ({status})");
    Ok(())
}

/// As [`run`], and returns the standard output.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot start {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed ({})", output.status);
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Does `work` on each of `items`, on every core. Fails with the failures of them all.
pub fn in_parallel<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut results: Vec<_> = items.iter().map(|_| None).collect();
    let queue = Mutex::new(items.iter().zip(&mut results));
    let next = || queue.lock().expect("taking an item does not panic").next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((item, result)) = next() {
                    *result = Some(work(item));
                }
            });
        }
    });
    let failures = results.iter().flatten().filter_map(|result| result.as_ref().err());
    let mut failures: Vec<_> = failures.map(|failure| format!("{failure:#}")).collect();
    failures.dedup();
    ensure!(failures.is_empty(), "{}", failures.join("\n"));
    results.into_iter().flatten().collect()
}

/// Unpacks the PyPI wheel `name==version` into the cache, once, and returns its folder.
pub fn wheel(name: &str, version: &str) -> Result<PathBuf> {
    let folder = cache().join(format!("{name}-{version}"));
    if !folder.is_dir() {
        let partial = cache().join(format!("{name}-{version}.{}", std::process::id()));
        let download = partial.join("download");
        let python = |words: &str| {
            let mut command = Command::new("python3");
            command.args(words.split_whitespace()).stdout(std::io::stderr());
            command
        };
        let mut pip = python("-m pip download --quiet --no-deps --only-binary :all: --dest");
        run(pip.arg(&download).arg(format!("{name}=={version}")))
            .with_context(|| format!("fetching {name} needs python3 with pip"))?;
        let file = download.read_dir()?.next().context("pip fetched nothing")??.path();
        run(python("-m zipfile --extract").arg(file).arg(&partial))?;
        std::fs::remove_dir_all(download)?;
        std::fs::rename(partial, &folder)?;
    }
    Ok(folder)
}
