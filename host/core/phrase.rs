//! Text that names options as data, so that the command shows flags and Python shows keywords.

use std::fmt::{self, Display};

/// An option, with the value that a text gives it, if any.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Setting {
    /// The option itself, such as `read-as`.
    Named(&'static str),
    /// An option that is turned on.
    On(&'static str),
    /// An option whose value is one of some names.
    Choice(&'static str, String),
    /// An option whose value is a number.
    Number(&'static str, u64),
    /// An option whose value is rows and columns, either of which may be a placeholder.
    Sizes(&'static str, String, String),
}

/// As the command spells it.
impl Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) | Self::On(name) => write!(f, "--{name}"),
            Self::Choice(name, value) => write!(f, "--{name} {value}"),
            Self::Number(name, value) => write!(f, "--{name} {value}"),
            Self::Sizes(name, rows, cols) => write!(f, "--{name} {rows}x{cols}"),
        }
    }
}

/// Words with settings among them. [`phrase!`](crate::phrase!) makes one, and so does any string.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Phrase {
    words: String,
    /// Each with the length of the words before it.
    settings: Vec<(usize, Setting)>,
}

/// Joins strings, [`Setting`]s and [`Phrase`]s: `phrase!["pass ", PATTERN, " to ignore the values"]`.
#[macro_export]
macro_rules! phrase {
    ($($part:expr),+ $(,)?) => { $crate::phrase::Phrase::default()$(.and($part))+ };
}

impl Phrase {
    /// This, and then `more`.
    #[must_use]
    pub fn and(mut self, more: impl Into<Self>) -> Self {
        let (more, start) = (more.into(), self.words.len());
        self.words += &more.words;
        self.settings.extend(more.settings.into_iter().map(|(at, setting)| (start + at, setting)));
        self
    }

    /// The text, with each setting as `spell` writes it.
    pub fn spelled(&self, spell: impl Fn(&Setting) -> String) -> String {
        let mut text = self.words.clone();
        self.settings.iter().rev().for_each(|(at, setting)| text.insert_str(*at, &spell(setting)));
        text
    }
}

impl<T: Into<String>> From<T> for Phrase {
    fn from(words: T) -> Self {
        Self { words: words.into(), settings: Vec::new() }
    }
}

impl From<Setting> for Phrase {
    fn from(setting: Setting) -> Self {
        Self { words: String::new(), settings: vec![(0, setting)] }
    }
}

/// With the command's flags.
impl Display for Phrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(Setting::to_string))
    }
}
