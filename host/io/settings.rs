//! The options of a reading, as messages name them.

use std::fmt::Display;

use spblock_core::phrase::{Phrase, Setting};

use crate::read_as::ReadAs;

pub(crate) const PATTERN: Setting = Setting::On("pattern");
pub(crate) const SYMMETRIZE: Setting = Setting::On("symmetrize");
pub(crate) const TRANSPOSE: Setting = Setting::On("transpose");
pub(crate) const BASE: Setting = Setting::Named("base");
pub(crate) const BASE_0: Setting = Setting::Number("base", 0);
pub(crate) const SHAPE: Setting = Setting::Named("shape");
pub(crate) const READ_AS: Setting = Setting::Named("read-as");

pub(crate) fn shape(rows: impl Display, cols: impl Display) -> Setting {
    Setting::Sizes("shape", rows.to_string(), cols.to_string())
}

impl From<ReadAs> for Phrase {
    fn from(reading: ReadAs) -> Self {
        Setting::Choice("read-as", reading.to_string()).into()
    }
}
