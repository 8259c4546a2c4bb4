//! `mma.sync`, whose fragments have a documented layout.
//!
//! In the m16n8 shapes, lane 4·g + t holds, of an 8×8 block of 16-bit elements, row g and columns
//! 2t and 2t + 1; of an 8×4 block of tf32, row g and column t. A is such blocks, upper then lower,
//! for each slice of k. B is one transposed block a slice. C holds columns 2t and 2t + 1 of rows g
//! and g + 8.

use super::effect;
use super::minifloat::{from_bf16, from_f16, from_tf32, to_f16};
use super::tensor_core::{DEPTH, TensorCore};
use crate::decode::{Action, Decoded, Decoder};
use crate::machine::registers::{Register, Registers};
use crate::machine::vector::{ALL, LANES, Lanes, blend, lanes, permute};
use crate::ptx::Type;

pub fn require_aligned(decoder: &mut Decoder) -> Decoded<()> {
    decoder.require(&["sync"])?;
    decoder.require(&["aligned"]).map(drop)
}

/// `.row` or `.col`
pub fn take_column_major(decoder: &mut Decoder) -> Decoded<bool> {
    Ok(decoder.require(&["row", "col"])? == "col")
}

/// The elements of C or D that a lane holds: one f32, or two f16, to a register.
pub struct Accumulator {
    registers: Vec<Register>,
    half: bool,
}

impl Accumulator {
    pub fn new(decoder: &mut Decoder, kind: Type, elements: usize, written: bool) -> Decoded<Self> {
        let registers = match (kind, written) {
            (Type::F32, true) => decoder.destinations(kind, elements)?,
            (Type::F32, false) => decoder.sources(kind, elements)?,
            (Type::F16, true) => decoder.destinations(Type::U32, elements / 2)?,
            (Type::F16, false) => decoder.sources(Type::U32, elements / 2)?,
            _ => return decoder.unsupported(),
        };
        Ok(Self { registers, half: kind == Type::F16 })
    }

    /// One element of each lane, as the bits of an f32.
    #[inline(always)]
    pub fn read(&self, registers: &Registers, element: usize) -> Lanes<u32> {
        if !self.half {
            return *registers.row(self.registers[element]);
        }
        let row = registers.row(self.registers[element / 2]);
        lanes(|lane| from_f16(row[lane] >> (element % 2 * 16)).to_bits())
    }

    #[inline(always)]
    pub fn write(&self, registers: &mut Registers, elements: &[Lanes<u32>]) {
        for (index, &register) in self.registers.iter().enumerate() {
            let half =
                |element: usize, lane: usize| to_f16(f32::from_bits(elements[element][lane]));
            let row = match self.half {
                true => lanes(|lane| half(2 * index + 1, lane) << 16 | half(2 * index, lane)),
                false => elements[index],
            };
            registers.set_row(register, ALL, row);
        }
    }
}

struct Operands {
    core: TensorCore,
    d: Accumulator,
    a: Vec<Register>,
    b: Vec<Register>,
    c: Accumulator,
}

pub fn multiply(decoder: &mut Decoder) -> Decoded {
    require_aligned(decoder)?;
    let shape = decoder.require(&["m16n8k16", "m16n8k8", "m16n8k4", "m8n8k4"])?;
    let column_major = [take_column_major(decoder)?, take_column_major(decoder)?];
    if column_major != [false, true] && shape != "m8n8k4" {
        return Err("supported only with `.row.col`".into());
    }
    let [d, input, other, c] =
        [decoder.take_type()?, decoder.take_type()?, decoder.take_type()?, decoder.take_type()?];
    let widens = shape == "m8n8k4" && d == Type::F32;
    if input != other || (c != d && !widens) || (c == Type::F16 && input != Type::F16) {
        return decoder.unsupported();
    }
    // The depth, the registers of A and of B, a lane's elements of C, and the oldest architecture.
    let (depth, [in_a, in_b, in_c], oldest) = match (shape, input) {
        ("m8n8k4", Type::F16) => (4, [2, 2, 8], 70),
        ("m16n8k8", Type::F16) => (8, [2, 1, 4], 75),
        ("m16n8k8", Type::Bf16) => (8, [2, 1, 4], 80),
        ("m16n8k4", Type::Tf32) => (4, [2, 1, 4], 80),
        ("m16n8k8", Type::Tf32) => (8, [4, 2, 4], 80),
        ("m16n8k16", Type::F16 | Type::Bf16) => (16, [4, 2, 4], 80),
        _ => return decoder.unsupported(),
    };
    decoder.needs(oldest)?;
    let operands = Operands {
        core: TensorCore::new(decoder.arch, input, d, depth),
        d: Accumulator::new(decoder, d, in_c, true)?,
        a: decoder.sources(Type::U32, in_a)?,
        b: decoder.sources(Type::U32, in_b)?,
        c: Accumulator::new(decoder, c, in_c, false)?,
    };
    Ok(match input {
        _ if shape == "m8n8k4" => four_products(operands, column_major),
        Type::F16 => product::<2>(operands, from_f16),
        Type::Bf16 => product::<2>(operands, from_bf16),
        _ => product::<1>(operands, from_tf32),
    })
}

/// An m16n8 shape, as Dᵀ = Bᵀ·Aᵀ + Cᵀ, so that vectors run along its longer side. Each register
/// holds `PACKED` elements, and `widen` reads the lowest.
fn product<const PACKED: usize>(
    Operands { core, d, a, b, c }: Operands,
    widen: impl Fn(u32) -> f32 + Send + Sync + 'static,
) -> Action {
    let depth = 4 * PACKED * b.len();
    effect(move |warp, block, mask| {
        warp.require_all(mask)?;
        let registers = &mut warp.registers;
        let (mut left, mut right, mut sums) =
            ([[0.0; DEPTH]; 8], [[0.0; 16]; DEPTH], [[0.0; 16]; 8]);
        for (slice, (a, &b)) in a.chunks_exact(2).zip(&b).enumerate() {
            let columns = to_columns(registers.row(a[0]), registers.row(a[1]));
            let rows = right[4 * PACKED * slice..].as_chunks_mut::<PACKED>().0;
            for (rows, words) in rows.iter_mut().zip(columns.as_flattened().as_chunks::<16>().0) {
                for (element, row) in rows.iter_mut().enumerate() {
                    row.iter_mut()
                        .zip(words)
                        .for_each(|(value, word)| *value = widen(word >> (16 * element)));
                }
            }
            let mut elements = [[0.0; PACKED]; LANES];
            for (elements, word) in elements.iter_mut().zip(registers.row(b)) {
                for (element, value) in elements.iter_mut().enumerate() {
                    *value = widen(word >> (16 * element));
                }
            }
            for (row, elements) in left.iter_mut().zip(elements.as_chunks::<4>().0) {
                row[4 * PACKED * slice..][..4 * PACKED].copy_from_slice(elements.as_flattened());
            }
        }
        for odd in 0..2 {
            let columns = to_columns(&c.read(registers, odd), &c.read(registers, 2 + odd));
            for (t, words) in columns.as_flattened().as_chunks::<16>().0.iter().enumerate() {
                sums[2 * t + odd]
                    .iter_mut()
                    .zip(words)
                    .for_each(|(sum, &word)| *sum = f32::from_bits(word));
            }
        }
        core.accumulate(&mut sums, &left, &right[..depth]);
        let mut elements = [[0; LANES]; 4];
        for odd in 0..2 {
            let pair =
                |first: usize| lanes(|lane| sums[first + lane / 16 * 2 + odd][lane % 16].to_bits());
            [elements[odd], elements[2 + odd]] = from_columns(&[pair(0), pair(4)]);
        }
        d.write(registers, &elements);
        block.counters.mma_flops += 2 * 16 * 8 * depth as u64;
        Ok(())
    })
}

/// From lane 4·g + t of an upper and a lower block to 16 rows for each t, two t to a `Lanes`.
#[inline(always)]
fn to_columns(upper: &Lanes<u32>, lower: &Lanes<u32>) -> [Lanes<u32>; 2] {
    let from = |t: usize| lanes(|lane| (lane % 8 * 4 + t + lane / 16) as u32);
    [
        blend(0x00ff_00ff, &permute(upper, &from(0)), &permute(lower, &from(0))),
        blend(0x00ff_00ff, &permute(upper, &from(2)), &permute(lower, &from(2))),
    ]
}

/// The inverse of [`to_columns`].
#[inline(always)]
fn from_columns([first, second]: &[Lanes<u32>; 2]) -> [Lanes<u32>; 2] {
    let from = |row: usize| lanes(|lane| (lane % 2 * 16 + row + lane / 4) as u32);
    [
        blend(0x3333_3333, &permute(first, &from(0)), &permute(second, &from(0))),
        blend(0x3333_3333, &permute(first, &from(8)), &permute(second, &from(8))),
    ]
}

/// m8n8k4: lanes 4p to 4p + 3 and the four that are 16 higher make product p of four.
fn four_products(Operands { core, d, a, b, c }: Operands, column_major: [bool; 2]) -> Action {
    // Where element `i` of a lane lies in A or in Bᵀ, if the lane holds a run along k or across it.
    let in_factor = |along_k: bool, lane: usize, i: usize| match along_k {
        true => (lane / 16 * 4 + lane % 4, i),
        false => (lane / 16 * 4 + i, lane % 4),
    };
    let in_sums = |accumulator: &Accumulator, lane: usize, i: usize| match accumulator.half {
        true => (lane / 16 * 4 + lane % 4, i),
        false => (lane / 16 * 4 + (lane & 1) + (i & 2), (i & 5) + (lane & 2)),
    };
    effect(move |warp, block, mask| {
        warp.require_all(mask)?;
        let registers = &mut warp.registers;
        let (mut left, mut right, mut sums) =
            ([[[0.0; DEPTH]; 8]; 4], [[[0.0; 8]; 4]; 4], [[[0.0; 8]; 8]; 4]);
        for i in 0..4 {
            for lane in 0..LANES {
                let element =
                    |of: &[Register]| from_f16(registers.row(of[i / 2])[lane] >> (i % 2 * 16));
                let (row, k) = in_factor(!column_major[0], lane, i);
                left[lane / 4 % 4][row][k] = element(&a);
                let (column, k) = in_factor(column_major[1], lane, i);
                right[lane / 4 % 4][k][column] = element(&b);
            }
        }
        for i in 0..8 {
            for (lane, bits) in c.read(registers, i).into_iter().enumerate() {
                let (row, column) = in_sums(&c, lane, i);
                sums[lane / 4 % 4][row][column] = f32::from_bits(bits);
            }
        }
        for (sums, (left, right)) in sums.iter_mut().zip(left.iter().zip(&right)) {
            core.accumulate(sums, left, right);
        }
        let elements: [_; 8] = std::array::from_fn(|i| {
            lanes(|lane| {
                let (row, column) = in_sums(&d, lane, i);
                sums[lane / 4 % 4][row][column].to_bits()
            })
        });
        d.write(registers, &elements);
        block.counters.mma_flops += 4 * 2 * 8 * 8 * 4;
        Ok(())
    })
}
