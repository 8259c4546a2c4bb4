//! One check: its work, and what came of it.

use std::fmt;

use serde::{Deserialize, Serialize};
use spblock::Result;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Ok,
    /// A measurement is far from what is expected.
    Warning,
    /// Something that only some commands need is not there.
    Missing,
    /// It cannot be measured on the emulator.
    Skipped,
    Failed,
}

impl Status {
    pub const ALL: [Self; 5] =
        [Self::Ok, Self::Warning, Self::Missing, Self::Skipped, Self::Failed];
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ok => "ok",
            Self::Warning => "warning",
            Self::Missing => "missing",
            Self::Skipped => "skipped",
            Self::Failed => "FAILED",
        })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub status: Status,
    pub detail: String,
    pub remedy: Option<String>,
}

impl Check {
    pub fn new(name: &str, status: Status, detail: String) -> Self {
        Self { name: name.into(), status, detail, remedy: None }
    }
}

/// What a step that has not failed has to say.
pub struct Finding {
    pub status: Status,
    pub detail: String,
    pub remedy: Option<String>,
}

impl From<String> for Finding {
    fn from(detail: String) -> Self {
        Self { status: Status::Ok, detail, remedy: None }
    }
}

/// A check that has yet to run.
pub struct Step {
    pub name: String,
    /// Whether it is no failure if what it checks is absent.
    optional: bool,
    work: Box<dyn FnOnce() -> Result<Finding>>,
}

impl Step {
    pub fn new(name: impl Into<String>, work: impl FnOnce() -> Result<Finding> + 'static) -> Self {
        Self { name: name.into(), optional: false, work: Box::new(work) }
    }

    pub fn optional(name: &str, work: impl FnOnce() -> Result<Finding> + 'static) -> Self {
        Self { optional: true, ..Self::new(name, work) }
    }

    pub fn run(self) -> Check {
        let Finding { status, detail, remedy } = (self.work)().unwrap_or_else(|error| {
            let is_missing = self.optional && spblock_bench::is_skip(&error);
            let (detail, remedy) = error.cause_and_remedy();
            let status = if is_missing { Status::Missing } else { Status::Failed };
            Finding { status, detail, remedy: Some(remedy) }
        });
        Check { name: self.name, status, detail, remedy }
    }
}
