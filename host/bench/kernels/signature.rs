//! What the text of a PTX module says of its entries, read without a driver.

use std::fmt;

/// The parts of a module that a manifest must agree with.
pub(super) struct Module {
    /// The compute capability, times ten, in its `.target`.
    pub(super) target: Option<u32>,
    pub(super) entries: Vec<Entry>,
}

pub(super) struct Entry {
    pub(super) name: String,
    pub(super) parameters: Vec<Declared>,
    /// About how many instructions it has.
    pub(super) statements: usize,
}

/// The type of a parameter. It is shown as it is written: `u32`, or `b8[16]`.
pub(super) struct Declared {
    written: String,
    pub(super) kind: Type,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Type {
    pub(super) class: Class,
    /// 0 if the declaration cannot be read.
    pub(super) bits: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Class {
    Integer,
    Float,
    /// Either of those, or a struct. A `__half` is declared so.
    Bits,
}

impl Module {
    pub(super) fn read(ptx: &str) -> Self {
        let code = without_comments(ptx);
        let target = code.split_once(".target").and_then(|(_, rest)| {
            let digits = rest.split_once("sm_")?.1;
            digits.split(|letter: char| !letter.is_ascii_digit()).next()?.parse().ok()
        });
        let entries = code.split(".entry").skip(1);
        let entries = entries.filter(|rest| rest.starts_with(char::is_whitespace)).map(Entry::read);
        Self { target, entries: entries.collect() }
    }

    /// Removes the entry called `name`.
    pub(super) fn take(&mut self, name: &str) -> Option<Entry> {
        let index = self.entries.iter().position(|entry| entry.name == name)?;
        Some(self.entries.remove(index))
    }
}

impl Entry {
    /// From what follows the word `.entry`.
    fn read(text: &str) -> Self {
        let text = text.trim_start();
        let end = text.find(|letter: char| letter.is_whitespace() || "({".contains(letter));
        let (name, rest) = text.split_at(end.unwrap_or(text.len()));
        let list = rest.trim_start().strip_prefix('(').and_then(|rest| rest.split(')').next());
        let declarations = list.unwrap_or_default().split(',').map(str::trim);
        let parameters = declarations.filter(|one| !one.is_empty()).map(Declared::read).collect();
        Self { name: name.into(), parameters, statements: rest.matches(';').count() }
    }
}

impl Declared {
    /// From a declaration such as `.param .u64 .ptr .align 4 name`.
    fn read(declaration: &str) -> Self {
        let mut words = declaration.split('.').filter_map(|word| word.split_whitespace().next());
        let scalar = words.find_map(|word| {
            let (letter, bits) = word.split_at_checked(1)?;
            let class = match letter {
                "u" | "s" => Class::Integer,
                "f" => Class::Float,
                "b" => Class::Bits,
                _ => return None,
            };
            Some((word, class, bits.parse::<u32>().ok()?))
        });
        let (word, class, bits) = scalar.unwrap_or(("?", Class::Bits, 0));
        let brackets = declaration.find('[').map_or("", |start| &declaration[start..]);
        let length = match brackets {
            "" => 1,
            _ => brackets.trim_matches(['[', ']', ' ']).parse().unwrap_or(0),
        };
        let kind = Type { class, bits: bits.saturating_mul(length) };
        Self { written: format!("{word}{brackets}"), kind }
    }
}

impl fmt::Display for Declared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

fn without_comments(ptx: &str) -> String {
    let (mut code, mut rest) = (String::new(), ptx);
    while let Some(start) = rest.find(['/', '"']) {
        let (before, from) = rest.split_at(start);
        // A string, such as the path in a `.file`, is dropped too: it may hold anything.
        let marks = [("//", "\n"), ("/*", "*/"), ("\"", "\""), ("/", "")];
        let (opening, closing) =
            marks.into_iter().find(|(opening, _)| from.starts_with(opening)).unwrap_or_default();
        code.extend([before, " "]);
        rest = from[opening.len()..].split_once(closing).map_or("", |(_, after)| after);
    }
    code + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_read_as_each_compiler_writes_them() {
        let module = Module::read(
            "// .entry old(.param .u32 a)\n.version 8.0\n.target sm_90a, debug\n\
             .file 1 \"/a/*/.entry b\"\n\
             .visible .entry first( /* sizes, then */ .param .u32 first_param_0,\n\
             .param .u64.ptr.global.align 16 b64, // an address\n\
             .param .align 8 .b8 wrapped[8], .param .f32 alpha)\n.maxntid 128\n{ ret; }\n\
             .entry second { call (x), f, (y); }",
        );
        assert_eq!(module.target, Some(90));
        let [first, second] = &module.entries[..] else { panic!("there are two entries") };
        assert_eq!((&*first.name, &*second.name, second.parameters.len()), ("first", "second", 0));
        let types = first
            .parameters
            .iter()
            .map(|one| format!("{one} {:?} {}", one.kind.class, one.kind.bits));
        assert!(types.eq(["u32 Integer 32", "u64 Integer 64", "b8[8] Bits 64", "f32 Float 32"]));
    }
}
