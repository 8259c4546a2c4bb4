//! Fragments, which are opaque to a kernel.
//!
//! Here a fragment is its tile's words in a row, 32 to a register: forwards from sm_80 on and
//! backwards before. No device has either layout, so a kernel that relies on one goes wrong. Tiles
//! of A and B keep the order that they had in memory, so a `wmma.mma` that names another layout than
//! its loads goes wrong too.

use crate::decode::{Decoded, Decoder};
use crate::machine::registers::{Register, Registers};
use crate::machine::vector::{ALL, LANES, Lanes, lanes, permute};
use crate::ops::minifloat::{from_bf16, from_f16, from_tf32, to_f16};
use crate::ptx::Type;

/// The words of the largest tile.
pub const WORDS: usize = 256;

pub type Words = [u32; WORDS];

#[derive(Clone, Copy)]
pub struct Shape {
    pub m: usize,
    pub n: usize,
    pub k: usize,
}

impl Shape {
    pub fn named(name: &str) -> Option<Self> {
        let (m, n, k) = match name {
            "m16n16k16" => (16, 16, 16),
            "m8n32k16" => (8, 32, 16),
            "m32n8k16" => (32, 8, 16),
            "m16n16k8" => (16, 16, 8),
            _ => return None,
        };
        Some(Self { m, n, k })
    }
}

/// One of the matrices of D = A·B + C.
#[derive(Clone, Copy)]
pub struct Tile {
    pub rows: usize,
    pub columns: usize,
    pub kind: Type,
    pub accumulator: bool,
}

impl Tile {
    pub fn new(decoder: &Decoder, shape: Shape, matrix: &str, kind: Type) -> Decoded<Self> {
        let (rows, columns) = match matrix {
            "a" => (shape.m, shape.k),
            "b" => (shape.k, shape.n),
            _ if kind == Type::F32 || (kind, shape.k) == (Type::F16, 16) => {
                return Ok(Self { rows: shape.m, columns: shape.n, kind, accumulator: true });
            }
            _ => return decoder.unsupported(),
        };
        match (kind, shape.k) {
            (Type::F16, 16) => decoder.needs(70)?,
            (Type::Bf16, 16) | (Type::Tf32, 8) => decoder.needs(80)?,
            _ => return decoder.unsupported(),
        }
        Ok(Self { rows, columns, kind, accumulator: false })
    }

    fn words(self) -> usize {
        self.rows * self.columns * self.kind.bytes() / 4
    }

    /// An f16 fragment of A or B has eight registers whatever its shape, and repeats itself to fill them.
    fn registers(self) -> usize {
        if self.kind == Type::F16 && !self.accumulator { 8 } else { self.words() / LANES }
    }
}

pub struct Fragment {
    tile: Tile,
    registers: Vec<Register>,
    backwards: bool,
}

impl Fragment {
    pub fn new(decoder: &mut Decoder, tile: Tile, written: bool) -> Decoded<Self> {
        let backwards = decoder.arch.capability < 80;
        let mut registers = match written {
            true => decoder.destinations(Type::U32, tile.registers())?,
            false => decoder.sources(Type::U32, tile.registers())?,
        };
        if backwards {
            registers.reverse();
        }
        Ok(Self { tile, registers, backwards })
    }

    #[inline(always)]
    fn arranged(&self, row: &Lanes<u32>) -> Lanes<u32> {
        if self.backwards { permute(row, &lanes(|lane| !(lane as u32))) } else { *row }
    }

    pub fn read(&self, registers: &Registers, words: &mut Words) {
        for (row, &register) in
            words[..self.tile.words()].as_chunks_mut().0.iter_mut().zip(&self.registers)
        {
            *row = self.arranged(registers.row(register));
        }
    }

    pub fn write(&self, registers: &mut Registers, words: &Words) {
        let rows = words[..self.tile.words()].as_chunks().0.iter().cycle();
        for (row, &register) in rows.zip(&self.registers) {
            registers.set_row(register, ALL, self.arranged(row));
        }
    }

    /// Writes the elements of an accumulator, rounded to its type.
    pub fn narrow(&self, registers: &mut Registers, elements: &[f32; 2 * WORDS]) {
        let mut words = [0; WORDS];
        if self.tile.kind == Type::F16 {
            for (word, &[low, high]) in words.iter_mut().zip(elements.as_chunks().0) {
                *word = to_f16(high) << 16 | to_f16(low);
            }
        } else {
            words.iter_mut().zip(elements).for_each(|(word, element)| *word = element.to_bits());
        }
        self.write(registers, &words);
    }

    pub fn widen(&self, registers: &Registers, elements: &mut [f32; 2 * WORDS]) {
        #[inline(always)]
        fn pairs(words: &[u32], elements: &mut [f32], widen: impl Fn(u32) -> f32) {
            for (pair, word) in elements.as_chunks_mut().0.iter_mut().zip(words) {
                *pair = [widen(*word), widen(word >> 16)];
            }
        }
        let mut words = [0; WORDS];
        self.read(registers, &mut words);
        let words = &words[..self.tile.words()];
        match self.tile.kind {
            Type::F16 => pairs(words, elements, from_f16),
            Type::Bf16 => pairs(words, elements, from_bf16),
            Type::F32 => elements
                .iter_mut()
                .zip(words)
                .for_each(|(element, &word)| *element = f32::from_bits(word)),
            _ => elements
                .iter_mut()
                .zip(words)
                .for_each(|(element, &word)| *element = from_tf32(word)),
        }
    }
}

/// Transposes the matrix of `rows` × `columns` at the start of `elements`.
pub fn transpose<T: Copy, const LENGTH: usize>(
    elements: &mut [T; LENGTH],
    rows: usize,
    columns: usize,
) {
    let original = *elements;
    for (row, values) in original.chunks_exact(columns).take(rows).enumerate() {
        for (column, &value) in values.iter().enumerate() {
            elements[(column * rows + row) % LENGTH] = value;
        }
    }
}
