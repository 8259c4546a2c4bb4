//! Hands one statement's modifiers and operands to the code that gives it meaning.

use super::opcode::Opcode;
use super::symbols::Symbols;
use super::{Action, Condition, Instruction};
use crate::arch::Arch;
use crate::machine::registers::{Register, Registers, Value};
use crate::machine::vector::{Lanes, lanes};
use crate::ops;
use crate::ptx::{Operand, Space, Statement, Type};

/// A decoded thing, or the reason why the statement is refused.
pub type Decoded<T = Action> = Result<T, String>;

/// `[base+offset]`
#[derive(Clone, Copy)]
pub struct Address {
    base: Register,
    wide: bool,
    offset: i64,
}

impl Address {
    #[inline(always)]
    pub fn resolve(self, registers: &Registers) -> Lanes<u64> {
        if self.wide {
            let base = registers.read::<u64>(self.base);
            lanes(|lane| base(lane).wrapping_add_signed(self.offset))
        } else {
            let base = registers.row(self.base);
            lanes(|lane| base[lane].wrapping_add(self.offset as u32).into())
        }
    }
}

/// Modifiers and operands are taken one by one. Any that is left over refuses the statement, so
/// nothing is ever silently ignored.
pub struct Decoder<'a, 'b> {
    symbols: &'b mut Symbols<'a>,
    statement: &'a Statement<'a>,
    modifiers: Vec<&'a str>,
    operands: std::slice::Iter<'a, Operand<'a>>,
    /// The opcode without its modifiers.
    pub name: &'a str,
    pub arch: Arch,
}

impl<'a, 'b> Decoder<'a, 'b> {
    pub(super) fn new(
        symbols: &'b mut Symbols<'a>,
        statement: &'a Statement<'a>,
        arch: Arch,
    ) -> Self {
        let mut words = statement.opcode.split('.');
        let name = words.next().unwrap_or_default();
        let (modifiers, operands) = (words.collect(), statement.operands.iter());
        Self { symbols, statement, modifiers, operands, name, arch }
    }

    pub(super) fn guard(&mut self) -> Decoded<Option<Condition>> {
        self.statement.guard.as_ref().map(|guard| self.as_condition(guard)).transpose()
    }

    pub(super) fn instruction(mut self) -> Decoded<Instruction> {
        let guard = self.guard()?;
        let action = ops::decode(&mut self)?;
        if let Some(modifier) = self.modifiers.first() {
            return Err(format!("the modifier `.{modifier}` is not supported"));
        }
        if self.peek().is_some() {
            return Err("too many operands".into());
        }
        let synchronizes =
            matches!(action, Action::Barrier(_)) || self.statement.opcode.contains(".sync");
        Ok(Instruction {
            guard,
            issued: Opcode(self.statement.opcode).issued(self.arch.capability),
            synchronizes,
            may_synchronize: synchronizes,
            ..Instruction::new(action, self.statement.line)
        })
    }

    pub fn unsupported<T>(&self) -> Decoded<T> {
        Err("this instruction is not supported".into())
    }

    /// Refuses the statement in a module for an older architecture.
    pub fn needs(&self, number: u32) -> Decoded<()> {
        let target = self.symbols.source.target;
        if target < number {
            return Err(format!("needs sm_{number}, but the module targets sm_{target}"));
        }
        Ok(())
    }

    /// Takes the first modifier that `read` understands.
    pub fn take_with<T>(&mut self, read: impl Fn(&'a str) -> Option<T>) -> Option<T> {
        let index = self.modifiers.iter().position(|modifier| read(modifier).is_some())?;
        read(self.modifiers.remove(index))
    }

    pub fn take_any(&mut self, names: &[&str]) -> Option<&'a str> {
        self.take_with(|modifier| names.contains(&modifier).then_some(modifier))
    }

    pub fn has(&self, name: &str) -> bool {
        self.modifiers.contains(&name)
    }

    pub fn take(&mut self, name: &str) -> bool {
        self.take_any(&[name]).is_some()
    }

    pub fn require(&mut self, names: &[&str]) -> Decoded<&'a str> {
        self.take_any(names)
            .ok_or_else(|| format!("supported only with `.{}`", names.join("` or `.")))
    }

    pub fn take_type(&mut self) -> Decoded<Type> {
        self.take_with(Type::named).ok_or_else(|| "the type is missing or not supported".into())
    }

    /// `.v2`, `.v4` or `.v8`; 1 if there is none.
    pub fn take_vector_length(&mut self) -> usize {
        self.take_with(|name| ["v2", "v4", "v8"].iter().position(|&known| known == name))
            .map_or(1, |index| 2 << index)
    }

    pub fn take_space(&mut self) -> Space {
        self.take_with(Space::named).unwrap_or(Space::Generic)
    }

    pub fn peek(&self) -> Option<&'a Operand<'a>> {
        self.operands.as_slice().first()
    }

    pub fn operands_left(&self) -> usize {
        self.operands.len()
    }

    pub fn operand(&mut self) -> Decoded<&'a Operand<'a>> {
        self.operands.next().ok_or_else(|| "too few operands".into())
    }

    /// The elements of a vector operand; a scalar is a vector of one.
    pub fn elements(&mut self, count: usize) -> Decoded<&'a [Operand<'a>]> {
        let elements = match self.operand()? {
            Operand::Vector(elements) => elements,
            scalar => std::slice::from_ref(scalar),
        };
        if elements.len() != count {
            return Err(format!("expected {count} elements, found {}", elements.len()));
        }
        Ok(elements)
    }

    pub fn constant(&mut self, bits: u64) -> Register {
        self.symbols.constant(bits)
    }

    pub fn carry(&mut self) -> Register {
        self.symbols.carry()
    }

    pub(super) fn as_source(&mut self, operand: &Operand<'a>, kind: Type) -> Decoded<Register> {
        match *operand {
            Operand::Name(name) => {
                let (register, declared) = self.symbols.value(self.statement.scope, name)?;
                fits(name, declared, kind).map(|()| register)
            }
            Operand::Real(real) if kind == Type::F32 => Ok(self.constant((real as f32).bits())),
            Operand::Real(real) if kind.is_wide() => Ok(self.constant(real.to_bits())),
            Operand::Bits(bits) => Ok(self.constant(bits)),
            Operand::Offset(name, offset) => {
                let address = self.symbols.address(self.statement.scope, name)?;
                Ok(self.constant(address.wrapping_add_signed(offset)))
            }
            _ => Err(format!("cannot read the operand {operand:?}")),
        }
    }

    /// A register to write, and its declared type, which may be wider than `kind`.
    pub fn as_destination(
        &mut self,
        operand: &Operand<'a>,
        kind: Type,
    ) -> Decoded<(Register, Type)> {
        match *operand {
            Operand::Name("_") => Ok((self.symbols.fresh(kind), kind)),
            Operand::Name(name) => {
                let found = self.symbols.destination(self.statement.scope, name);
                let (register, declared) =
                    found.ok_or_else(|| format!("`{name}` is not a register"))?;
                fits(name, declared, kind).map(|()| (register, declared))
            }
            _ => Err(format!("cannot write the operand {operand:?}")),
        }
    }

    fn as_condition(&mut self, operand: &Operand<'a>) -> Decoded<Condition> {
        let (register, negated) = match *operand {
            Operand::Not(name) => (self.as_source(&Operand::Name(name), Type::Predicate)?, true),
            _ => (self.as_source(operand, Type::Predicate)?, false),
        };
        Ok(Condition { register, negated })
    }

    pub fn source(&mut self, kind: Type) -> Decoded<Register> {
        let operand = self.operand()?;
        self.as_source(operand, kind)
    }

    pub fn sources(&mut self, kind: Type, count: usize) -> Decoded<Vec<Register>> {
        self.elements(count)?.iter().map(|element| self.as_source(element, kind)).collect()
    }

    pub fn destination(&mut self, kind: Type) -> Decoded<Register> {
        Ok(self.destinations(kind, 1)?[0])
    }

    pub fn destinations(&mut self, kind: Type, count: usize) -> Decoded<Vec<Register>> {
        self.elements(count)?
            .iter()
            .map(|element| Ok(self.as_destination(element, kind)?.0))
            .collect()
    }

    /// `value` or `value|predicate`.
    pub fn destination_pair(&mut self, kind: Type) -> Decoded<(Register, Option<Register>)> {
        let Some(&Operand::Pair(value, predicate)) = self.peek() else {
            return Ok((self.destination(kind)?, None));
        };
        self.operand()?;
        let value = self.as_destination(&Operand::Name(value), kind)?.0;
        Ok((value, Some(self.as_destination(&Operand::Name(predicate), Type::Predicate)?.0)))
    }

    pub fn condition(&mut self) -> Decoded<Condition> {
        let operand = self.operand()?;
        self.as_condition(operand)
    }

    /// Whether the next operand is a predicate register.
    pub fn at_predicate(&mut self) -> bool {
        let Some(&Operand::Name(name)) = self.peek() else { return false };
        matches!(self.symbols.register(self.statement.scope, name), Some((_, Type::Predicate)))
    }

    pub fn immediate(&mut self) -> Decoded<u64> {
        match *self.operand()? {
            Operand::Bits(bits) => Ok(bits),
            _ => Err("supported only with a constant operand".into()),
        }
    }

    pub fn label(&mut self) -> Decoded<usize> {
        match *self.operand()? {
            Operand::Name(name) => self.symbols.label(self.statement.scope, name),
            _ => Err("expected a label".into()),
        }
    }

    /// If the next operand names `size` aligned bytes within a parameter, their offset.
    pub fn parameter_offset(&self, size: usize) -> Option<usize> {
        let &Operand::Address(ref base, offset) = self.peek()? else { return None };
        let Operand::Name(name) = **base else { return None };
        let parameter = self.symbols.parameter(self.statement.scope, name)?;
        let start = parameter.start + usize::from(u16::try_from(offset).ok()?);
        (start.is_multiple_of(size) && start + size <= parameter.end).then_some(start)
    }

    pub fn address(&mut self) -> Decoded<Address> {
        let &Operand::Address(ref base, offset) = self.operand()? else {
            return Err("expected an address in brackets".into());
        };
        let (base, kind) = match **base {
            Operand::Name(name) => self.symbols.value(self.statement.scope, name)?,
            _ => (self.as_source(base, Type::U64)?, Type::U64),
        };
        Ok(Address { base, wide: kind.is_wide(), offset })
    }
}

fn fits(name: &str, declared: Type, used: Type) -> Decoded<()> {
    if declared.bits() < used.bits() || (declared == Type::Predicate) != (used == Type::Predicate) {
        return Err(format!(
            "`{name}` has {} bits where {} are needed",
            declared.bits(),
            used.bits()
        ));
    }
    Ok(())
}
