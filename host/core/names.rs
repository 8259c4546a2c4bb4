//! The names by which options are typed and shown.

use crate::{Error, ErrorKind, Result};

/// An enum whose every variant has a name on the command line.
pub trait Named: Copy + PartialEq + 'static {
    /// Each variant with its name.
    const NAMES: &[(Self, &str)];
    /// Further names that are understood, and never shown.
    const ALIASES: &[(Self, &str)] = &[];
}

/// The variant called `text`. The error says that `text` is no `what`.
pub fn parse<T: Named>(what: &str, text: &str) -> Result<T> {
    let found = T::NAMES.iter().chain(T::ALIASES).find(|(_, name)| name.eq_ignore_ascii_case(text));
    found.map(|&(variant, _)| variant).ok_or_else(|| {
        let names: Vec<_> = T::NAMES.iter().map(|&(_, name)| name).collect();
        let remedy = format!("use one of {}", names.join(", "));
        Error::new(ErrorKind::InvalidOption, format!("`{text}` is no {what}"), remedy)
    })
}

/// Implements [`Named`], `Display` and `FromStr` from one list.
#[macro_export]
macro_rules! named {
    ($type:ty, $what:literal, { $($variant:ident => $name:literal $(| $alias:literal)*),+ $(,)? }) => {
        impl $crate::names::Named for $type {
            const NAMES: &[(Self, &str)] = &[$((Self::$variant, $name)),+];
            const ALIASES: &[(Self, &str)] = &[$($((Self::$variant, $alias),)*)+];
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $name),+ })
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                $crate::names::parse($what, text)
            }
        }
    };
}
pub use named;
