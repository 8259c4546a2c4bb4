//! `mma.sp`, whose A has two nonzeros in each *chunk* of four columns.
//!
//! For each slice of 16 columns, lane 4·g + t holds the two nonzeros of chunk t of row g in one
//! register, and those of row g + 8 in the next. Their columns within the chunk are two pairs of
//! bits of the *metadata*. One of the lanes 4·g to 4·g + 3 holds a slice's metadata: row g's chunks
//! in its low half, and row g + 8's in its high half. The *selector* says which lane, or for two
//! slices which pair of lanes. B and C lie as they do for a dense `mma`.

use super::effect;
use super::minifloat::{from_bf16, from_f16};
use super::mma::{Accumulator, require_aligned, take_column_major};
use super::tensor_core::{DEPTH, TensorCore};
use crate::decode::{Decoded, Decoder};
use crate::error::{Outcome, Status};
use crate::machine::registers::{Register, Registers};
use crate::machine::vector::lanes;
use crate::ptx::Type;

/// The operand A, with its metadata.
struct Sparse {
    values: Vec<Register>,
    metadata: Register,
    /// Of each four lanes, the one that holds the metadata of the first slice.
    holder: usize,
    /// Whether the columns of a chunk must ascend.
    ordered: bool,
}

impl Sparse {
    /// The columns of the two nonzeros that `row` has in the chunk with this index.
    fn columns(&self, registers: &Registers, row: usize, chunk: usize) -> Outcome<[usize; 2]> {
        let lane = 4 * (row % 8) + self.holder + chunk / 4;
        let bits = registers.row(self.metadata)[lane] >> (16 * (row / 8) + 4 * (chunk % 4)) & 0xf;
        let [first, second] = [bits & 3, bits >> 2];
        if first == second || self.ordered && first > second {
            let wanted = if self.ordered { "ascending" } else { "different" };
            let cause = format!(
                "the metadata {bits:#06b} of chunk {chunk} of row {row} is not two {wanted} columns"
            );
            return Err(Status::ILLEGAL_INSTRUCTION.in_lane(lane, cause));
        }
        Ok([first, second].map(|column| 4 * chunk + column as usize))
    }

    /// The bits of those two nonzeros.
    fn pair(&self, registers: &Registers, row: usize, chunk: usize) -> u32 {
        registers.row(self.values[chunk / 4 * 2 + row / 8])[4 * (row % 8) + chunk % 4]
    }
}

pub fn multiply(decoder: &mut Decoder) -> Decoded {
    let ordered = decoder.require(&["sp", "sp::ordered_metadata"])? != "sp";
    require_aligned(decoder)?;
    let slices = if decoder.require(&["m16n8k16", "m16n8k32"])? == "m16n8k16" { 1 } else { 2 };
    if [take_column_major(decoder)?, take_column_major(decoder)?] != [false, true] {
        return Err("supported only with `.row.col`".into());
    }
    let [sum, input, other, addend] =
        [decoder.take_type()?, decoder.take_type()?, decoder.take_type()?, decoder.take_type()?];
    let widen: fn(u32) -> f32 = match (input, sum) {
        _ if (other, addend) != (input, sum) => return decoder.unsupported(),
        (Type::F16, _) => from_f16,
        (Type::Bf16, Type::F32) => from_bf16,
        _ => return decoder.unsupported(),
    };
    decoder.needs(80)?;
    let d = Accumulator::new(decoder, sum, 4, true)?;
    let values = decoder.sources(Type::U32, 2 * slices)?;
    let b = decoder.sources(Type::U32, 2 * slices)?;
    let c = Accumulator::new(decoder, sum, 4, false)?;
    let (metadata, selector) = (decoder.source(Type::U32)?, decoder.immediate()?);
    if selector >= 4 / slices as u64 {
        return Err(format!("the sparsity selector must be below {}", 4 / slices));
    }
    let a = Sparse { values, metadata, holder: selector as usize * slices, ordered };
    let depth = 8 * slices;
    let core = TensorCore::new(decoder.arch, input, sum, depth);

    Ok(effect(move |warp, block, mask| {
        warp.require_all(mask)?;
        let registers = &mut warp.registers;
        let b_row = |k: usize| {
            let words = registers.row(b[k / 8]);
            std::array::from_fn(|column| widen(words[4 * column + k % 8 / 2] >> (k % 2 * 16)))
        };
        let addends: [_; 4] = std::array::from_fn(|element| c.read(registers, element));
        let mut sums = [[0.0; 8]; 16];
        for (row, sums) in sums.iter_mut().enumerate() {
            *sums = std::array::from_fn(|column| {
                f32::from_bits(addends[row / 8 * 2 + column % 2][4 * (row % 8) + column / 2])
            });
            // Only the rows of B that the metadata picks take part, so a NaN in another is unseen.
            let (mut left, mut right) = ([0.0; DEPTH], [[0.0; 8]; DEPTH]);
            for chunk in 0..depth / 2 {
                let pair = a.pair(registers, row, chunk);
                left[2 * chunk..][..2].copy_from_slice(&[widen(pair), widen(pair >> 16)]);
                let picked = a.columns(registers, row, chunk)?.map(b_row);
                right[2 * chunk..][..2].copy_from_slice(&picked);
            }
            core.accumulate(std::slice::from_mut(sums), &[left], &right[..depth]);
        }
        let elements: [_; 4] = std::array::from_fn(|element| {
            lanes(|lane| sums[element / 2 * 8 + lane / 4][lane % 4 * 2 + element % 2].to_bits())
        });
        d.write(registers, &elements);
        block.counters.mma_flops += 2 * 16 * 8 * depth as u64;
        Ok(())
    }))
}
