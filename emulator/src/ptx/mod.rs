//! The syntax of a PTX module. Nothing here knows what an instruction means.

mod origin;
mod parser;
mod tokens;
mod types;
mod variable;

pub use origin::origin;
pub use parser::parse;
pub use types::{Space, Type};

use crate::error::{Error, Status};

/// The functions that the driver provides.
pub const PRINT: &str = "vprintf";
pub const ASSERT: &str = "__assertfail";

/// An error in the module's text.
pub fn invalid(line: u32, cause: impl std::fmt::Display) -> Error {
    Status::INVALID_PTX.because(format!("PTX line {line}: {cause}"))
}

#[derive(Default)]
pub struct Source<'a> {
    /// The number in `.target sm_80`.
    pub target: u32,
    pub variables: Vec<Variable<'a>>,
    pub entries: Vec<Function<'a>>,
    /// The `.func` items that have a body.
    pub functions: Vec<Function<'a>>,
}

/// A kernel, or a function that kernels call.
#[derive(Default)]
pub struct Function<'a> {
    pub name: &'a str,
    pub results: Vec<Variable<'a>>,
    pub parameters: Vec<Variable<'a>>,
    /// `.reqntid`
    pub required_block: Option<[u32; 3]>,
    /// The product of `.maxntid`.
    pub max_threads: Option<u32>,
    /// The body, and then each pair of braces within it.
    pub scopes: Vec<Scope<'a>>,
    pub statements: Vec<Statement<'a>>,
}

#[derive(Default)]
pub struct Scope<'a> {
    pub parent: Option<usize>,
    pub registers: Vec<Declaration<'a>>,
    pub variables: Vec<Variable<'a>>,
    /// Each label, with the index of the statement that follows it.
    pub labels: std::collections::HashMap<&'a str, usize>,
    /// Each `.branchtargets`, by its own label.
    pub tables: Vec<(&'a str, Vec<&'a str>)>,
}

/// `.reg .b32 name;`, or with a count `.reg .b32 name<count>;`.
pub struct Declaration<'a> {
    pub name: &'a str,
    pub count: Option<u32>,
    pub kind: Type,
}

pub struct Variable<'a> {
    pub name: &'a str,
    pub space: Space,
    /// The type of a function's parameter or result that is a register.
    pub register: Option<Type>,
    pub align: usize,
    /// `None` for `name[]`, which is dynamic shared memory.
    pub bytes: Option<usize>,
    pub initial: Vec<u8>,
    pub pointers: Vec<Pointer<'a>>,
}

/// An initial value that is the address of a variable or function, plus `offset`.
pub struct Pointer<'a> {
    /// The byte of the variable at which it lies.
    pub at: usize,
    pub target: &'a str,
    pub offset: i64,
}

pub struct Statement<'a> {
    pub line: u32,
    pub scope: usize,
    pub guard: Option<Operand<'a>>,
    /// With its modifiers: `ld.global.f32`.
    pub opcode: &'a str,
    pub operands: Vec<Operand<'a>>,
}

#[derive(Clone, Debug)]
pub enum Operand<'a> {
    Name(&'a str),
    /// `!name`
    Not(&'a str),
    /// An integer, or the bits of a `0f` literal.
    Bits(u64),
    /// A decimal or `0d` literal.
    Real(f64),
    /// `{a, b}`
    Vector(Vec<Operand<'a>>),
    /// `(a, b)`
    List(Vec<Operand<'a>>),
    /// `variable+offset`
    Offset(&'a str, i64),
    /// `value|predicate`
    Pair(&'a str, &'a str),
    /// `[base+offset]`
    Address(Box<Operand<'a>>, i64),
}
