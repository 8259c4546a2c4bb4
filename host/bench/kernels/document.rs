//! TOML values that know their key and line, so that each complaint can name both.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Located;
use spblock_core::names::Named;
use spblock_core::{Error, ErrorKind, Result};

/// A key and its value, or one item of that value if it is a list.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub(super) key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
    document: &'a str,
}

/// The fields of a table, in the order in which they are written.
#[derive(Default)]
pub(super) struct Table<'a> {
    pub(super) fields: Vec<Field<'a>>,
    /// The field that it is the value of, unless it is the whole document.
    header: Option<Field<'a>>,
}

pub(super) fn parse(document: &str) -> Result<DeTable<'_>> {
    DeTable::parse(document).map(Spanned::into_inner).map_err(|fault| {
        let cause = format!("this is not TOML ({})", fault.message());
        let error = Error::new(ErrorKind::Malformed, cause, "write each line as `key = value`");
        error.at_line(line_at(document, fault.span().unwrap_or_default().start))
    })
}

fn line_at(document: &str, offset: usize) -> u64 {
    1 + document.bytes().take(offset).filter(|&byte| byte == b'\n').count() as u64
}

impl<'a> Table<'a> {
    pub(super) fn new(table: &'a DeTable<'a>, document: &'a str) -> Self {
        let fields = table.iter().map(|(key, value)| Field { key: key.get_ref(), value, document });
        let mut fields: Vec<_> = fields.collect();
        fields.sort_by_key(|field| field.value.span().start);
        Self { fields, header: None }
    }

    /// Fails on the first key that is not among `known`.
    pub(super) fn with_only(self, known: &[&str]) -> Result<Self> {
        let Some(field) = self.fields.iter().find(|field| !known.contains(&field.key)) else {
            return Ok(self);
        };
        let remedy = format!("use one of {}", known.join(", "));
        Err(field.place().fault(format!("the key `{}` is unknown", field.key), remedy))
    }

    pub(super) fn get(&self, key: &str) -> Option<Field<'a>> {
        self.fields.iter().find(|field| field.key == key).copied()
    }

    /// The field `key`, whose value might be `example`.
    pub(super) fn require(&self, key: &str, example: &str) -> Result<Field<'a>> {
        self.get(key).ok_or_else(|| {
            let (cause, line) =
                (format!("the key `{key}` is missing"), format!("`{key} = {example}`"));
            match self.header {
                Some(header) => {
                    header.place().fault(cause, format!("add a line such as {line} under it"))
                }
                None => {
                    let remedy = format!("add a line such as {line} above the first [table]");
                    Error::new(ErrorKind::Malformed, cause, remedy)
                }
            }
        })
    }

    /// The table under `key`, or an empty one.
    pub(super) fn table(&self, key: &str) -> Result<Self> {
        self.get(key).map(Field::table).transpose().map(Option::unwrap_or_default)
    }
}

impl<'a> Field<'a> {
    pub(super) fn place(self) -> Located<()> {
        Located { value: (), line: line_at(self.document, self.value.span().start) }
    }

    /// The error for a value that is not `wanted`.
    pub(super) fn mistyped(self, wanted: &str) -> Error {
        let written = self.document.get(self.value.span()).and_then(|text| text.lines().next());
        let cause = format!("`{}` has the value {}", self.key, written.unwrap_or_default());
        self.place().fault(cause, format!("give {wanted}"))
    }

    pub(super) fn text(self) -> Result<Located<String>> {
        let text = self.value.get_ref().as_str().ok_or_else(|| self.mistyped("a quoted string"))?;
        Ok(self.place().with(text.to_owned()))
    }

    pub(super) fn integer(self) -> Option<i64> {
        let digits = self.value.get_ref().as_integer()?;
        i64::from_str_radix(digits.as_str(), digits.radix()).ok()
    }

    pub(super) fn is_float(self) -> bool {
        self.value.get_ref().is_float()
    }

    pub(super) fn number(self) -> Option<f64> {
        match self.value.get_ref() {
            DeValue::Float(digits) => digits.as_str().parse().ok().filter(|x: &f64| x.is_finite()),
            _ => self.integer().map(|whole| whole as f64),
        }
    }

    pub(super) fn flag(self) -> Result<bool> {
        self.value.get_ref().as_bool().ok_or_else(|| self.mistyped("true or false"))
    }

    /// The variant that the value names, which must be one that is `allowed`.
    pub(super) fn named<T: Named>(self, allowed: impl Fn(T) -> bool) -> Result<T> {
        let choices = || T::NAMES.iter().filter(|(variant, _)| allowed(*variant));
        let found = choices().find(|(_, name)| self.value.get_ref().as_str() == Some(*name));
        found.map(|&(variant, _)| variant).ok_or_else(|| {
            let names: Vec<_> = choices().map(|(_, name)| format!("{name:?}")).collect();
            self.mistyped(&format!("one of {}", names.join(", ")))
        })
    }

    /// The items of a list. Any other value counts as a list of itself.
    pub(super) fn items(self) -> Vec<Self> {
        match self.value.get_ref().as_array() {
            Some(items) => items.iter().map(|value| Self { value, ..self }).collect(),
            None => vec![self],
        }
    }

    pub(super) fn table(self) -> Result<Table<'a>> {
        let table = self.value.get_ref().as_table().map(|table| Table::new(table, self.document));
        let table = table.map(|table| Table { header: Some(self), ..table });
        table.ok_or_else(|| self.mistyped(&format!("a table, headed [{}]", self.key)))
    }
}
