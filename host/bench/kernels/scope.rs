//! The numbers that a manifest can name: the sizes of a product and the parameters of a sweep.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number {
    pub(super) value: f64,
    /// Whether it was given as a float, even if it is whole.
    pub(super) is_real: bool,
}

impl From<usize> for Number {
    fn from(size: usize) -> Self {
        Self { value: size as f64, is_real: false }
    }
}

/// As a literal of C++.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_real { write!(f, "{:?}", self.value) } else { write!(f, "{}", self.value) }
    }
}

/// Names with their values.
#[derive(Clone, Debug, Default)]
pub(super) struct Scope(Vec<(String, Number)>);

impl Scope {
    pub(super) fn get(&self, name: &str) -> Option<Number> {
        self.iter().find(|(known, _)| *known == name).map(|(_, number)| number)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, Number)> {
        self.0.iter().map(|(name, number)| (name.as_str(), *number))
    }

    /// `text`, with each value in place of its `{NAME}`.
    pub(super) fn fill(&self, text: &str) -> String {
        self.iter().fold(text.into(), |text, (name, number)| {
            text.replace(&format!("{{{name}}}"), &number.value.to_string())
        })
    }
}

impl<'a> FromIterator<(&'a str, Number)> for Scope {
    fn from_iter<I: IntoIterator<Item = (&'a str, Number)>>(pairs: I) -> Self {
        Self(pairs.into_iter().map(|(name, number)| (name.into(), number)).collect())
    }
}

/// Whether `text` can be the name of a number or of an array.
pub(super) fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_alphabetic()) && words(text).count() == 1
}

/// The pieces of a source that can be names.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_')
}
