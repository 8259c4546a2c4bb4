//! `--storage`: the type in which B and C are held.

use spblock::{Precision, Result};
use spblock_core::names::Named;

use crate::args::usage;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Storage(pub Precision);

impl Named for Storage {
    const NAMES: &[(Self, &str)] = &[
        (Self(Precision::F32), "f32"),
        (Self(Precision::F16), "f16"),
        (Self(Precision::Bf16), "bf16"),
    ];
}

impl Storage {
    /// The type of B and C under both flags, named by its precision.
    pub fn element(storage: Option<Self>, precision: Option<Precision>) -> Result<Precision> {
        match (storage, precision) {
            (None, Some(Precision::F64)) => Ok(Precision::F64),
            (None, _) => Ok(Precision::F32),
            (Some(Self(held)), Some(asked))
                if asked == Precision::F64 || held != Precision::F32 && held != asked =>
            {
                let cause = format!("--storage {held} does not go with --precision {asked}");
                Err(usage(&cause, "leave out one of the two"))
            }
            (Some(Self(held)), _) => Ok(held),
        }
    }
}
