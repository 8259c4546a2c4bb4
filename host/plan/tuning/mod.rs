//! Plans that follow what `spblock tune --save` has found.

mod file;

use std::path::Path;

use spblock_core::matrix::Sparsity;
use spblock_core::{Choice, Format, PlanOptions, Precision, Result};

pub use self::file::{Entry, Key, Tuning};

/// A tuning file, and what became of it in one plan.
pub(crate) struct Advice<'a> {
    path: &'a Path,
    tuning: Tuning,
    /// Why the plan does not follow it.
    unused: Option<String>,
}

impl<'a> Advice<'a> {
    /// Reads the file that `options` name, if any. Until a GPU follows it, it is unused.
    pub(crate) fn read(options: &'a PlanOptions) -> Result<Option<Self>> {
        let Some(path) = options.tuning.as_deref() else { return Ok(None) };
        let unused = Some("a tuning file is for a GPU, and this plan is on the CPU".into());
        Ok(Some(Self { path, tuning: Tuning::read(path)?, unused }))
    }

    /// `options`, with the saved winner for `a` on the GPU called `device` if there is one to follow.
    /// `check` fails for a tile shape that the GPU cannot run.
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    pub(crate) fn apply(
        &mut self,
        options: &PlanOptions,
        (device, storage, precision): (&str, Precision, Precision),
        a: &Sparsity,
        check: impl Fn(&str) -> Result<()>,
    ) -> PlanOptions {
        let (key, file) =
            (Key::new(device, storage, precision, options.expected_n(), a), self.path.display());
        let is_fixed = options.format != Format::Auto
            || options.tile.is_some()
            || options.fixes_groups()
            || options.blocking.columns.is_some()
            || options.blocking.height.is_some();
        let found = match self.tuning.find(&key) {
            _ if is_fixed => Err("the format, the tile shape or the blocking is given".into()),
            None => Err(format!("{file} has no entry for {key}")),
            Some(entry) => match entry.tile.as_deref().filter(|&tile| check(tile).is_err()) {
                Some(tile) => Err(format!(
                    "{file} names the tile shape `{tile}`, which this build cannot run here"
                )),
                None => Ok(entry.set(options.clone())),
            },
        };
        self.unused = found.as_ref().err().cloned();
        found.unwrap_or_else(|_| options.clone())
    }

    pub(crate) fn explain(self, choice: &mut Choice) {
        match &self.unused {
            Some(cause) => choice.reason += &format!("; not tuned, since {cause}"),
            None => {
                choice.format_reason = format!("tuned, as saved in {}", self.path.display());
                choice.reason = choice.format_reason.clone();
            }
        }
        choice.not_tuned = self.unused;
    }
}
