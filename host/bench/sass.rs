//! What NVIDIA's assembler makes of a kernel: its occupancy, and the length of its main loop.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use spblock_core::{Error, ErrorKind, Result};
use spblock_cuda::code;
use spblock_cuda::driver::Gpu;
use spblock_cuda::occupancy::Occupancy;

use crate::MainLaunch;

/// The SASS instructions of one turn of a kernel's main loop, as ptxas has unrolled it.
///
/// The main loop is the innermost one with the most tensor-core instructions or, if no loop has
/// any, with the most multiply-adds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MainLoop {
    /// All of them, whether or not a turn branches past some.
    pub instructions: usize,
    /// `HMMA` and its kin.
    pub tensor_instructions: usize,
}

/// `ptx` is the module of a user's kernel, or `None` for one of ours.
impl MainLaunch {
    /// On `gpu`. `None` if it takes ptxas to tell, and that is not here.
    pub fn occupancy(&self, ptx: Option<&str>, gpu: &Gpu) -> Option<Occupancy> {
        let resources = match ptx {
            Some(ptx) => code::assemble(ptx, &self.entry, gpu.record.capability).ok()??,
            None => code::resources(&self.entry, gpu.record.capability)?,
        };
        let shared_bytes = resources.static_shared_bytes + self.shared_bytes;
        Some(Occupancy::new(
            resources.registers,
            shared_bytes,
            self.threads.div_ceil(32),
            &gpu.record,
        ))
    }

    /// Whether it is one of our entries for a device of `capability`.
    pub fn is_ours_on(&self, capability: u32) -> bool {
        code::resources(&self.entry, capability).is_some()
    }

    /// On a device of `capability`. `None` if no loop of the kernel multiplies.
    pub fn main_loop(&self, ptx: Option<&str>, capability: u32) -> Result<Option<MainLoop>> {
        let sass = match ptx {
            Some(ptx) => code::disassemble(ptx, capability)?,
            None => code::disassemble(&code::entry_ptx(&self.entry, capability)?, capability)?,
        };
        let sass = sass.ok_or_else(|| {
            let remedy =
                "put a toolkit's bin folder on PATH, or run `cargo xtask ptx` in a checkout";
            Error::new(ErrorKind::Unsupported, "ptxas or nvdisasm is missing", remedy)
        })?;
        Ok(Listing::read(&sass, &self.entry).main_loop())
    }
}

struct Instruction<'a> {
    /// With its modifiers, as in `HMMA.16816.F32`.
    opcode: &'a str,
    /// Whether the next instruction can follow it.
    falls_through: bool,
    /// The labels that it can jump to.
    targets: Vec<&'a str>,
}

/// One kernel's instructions, from the output of nvdisasm.
#[derive(Default)]
struct Listing<'a> {
    instructions: Vec<Instruction<'a>>,
    labels: HashMap<&'a str, usize>,
}

impl<'a> Instruction<'a> {
    /// From a line such as ``/*01f0*/ @!P0 BRA `(.L_x_3) ;``.
    fn read(line: &'a str) -> Option<Self> {
        let text = line.strip_prefix("/*")?.split_once("*/")?.1.split(';').next()?;
        let mut words = text.split_whitespace().peekable();
        let predicated = words.next_if(|word| word.starts_with('@')).is_some();
        let opcode = words.next()?;
        let jumps = matches!(opcode.split('.').next(), Some("BRA" | "BRX"));
        let label = |rest: &'a str| rest.split(')').next();
        let targets = text.split("`(").skip(1).filter(|_| jumps).filter_map(label).collect();
        // A branch with a second operand, such as `BRA.DIV ~URZ, label`, has a condition in it.
        let always_leaves = match opcode {
            "BRA" => words.count() == 1,
            _ => opcode == "EXIT" || opcode.starts_with("RET"),
        };
        Some(Self { opcode, falls_through: predicated || !always_leaves, targets })
    }

    fn is_tensor(&self) -> bool {
        self.opcode.split('.').next().is_some_and(|name| name.ends_with("MMA"))
    }

    fn is_multiply_add(&self) -> bool {
        // ptxas also loads constants with `HFMA2.MMA`.
        ["FFMA", "DFMA", "HFMA2"].iter().any(|name| self.opcode.starts_with(name))
            && !self.opcode.starts_with("HFMA2.MMA")
    }
}

impl<'a> Listing<'a> {
    fn read(sass: &'a str, entry: &str) -> Self {
        let start = format!(".text.{entry}:");
        let lines = sass.lines().map(str::trim).skip_while(|line| *line != start);
        let mut listing = Self::default();
        for line in lines.take_while(|line| !line.starts_with(".section")) {
            match line.strip_suffix(':') {
                Some(label) => _ = listing.labels.insert(label, listing.instructions.len()),
                None => listing.instructions.extend(Instruction::read(line)),
            }
        }
        listing
    }

    fn targets(&self, place: usize) -> impl Iterator<Item = usize> {
        self.instructions[place].targets.iter().filter_map(|label| self.labels.get(label).copied())
    }

    /// Each loop, from its head to the last branch back to that.
    fn loops(&self) -> Vec<RangeInclusive<usize>> {
        let mut ends = HashMap::new();
        for end in 0..self.instructions.len() {
            // ptxas puts rare paths after the kernel's end. Their way back is no loop, and can be
            // told by this: the branch can be reached without passing its target.
            let heads = self.targets(end).filter(|&head| head <= end && !self.reaches(end, head));
            ends.extend(heads.map(|head| (head, end)));
        }
        ends.into_iter().map(|(head, end)| head..=end).collect()
    }

    /// Whether `goal` can be reached from the kernel's start on a path that avoids `barred`.
    fn reaches(&self, goal: usize, barred: usize) -> bool {
        let (mut seen, mut pending) = (vec![false; self.instructions.len()], vec![0]);
        while let Some(place) = pending.pop() {
            if place != barred && seen.get(place) == Some(&false) {
                seen[place] = true;
                pending.extend(self.targets(place));
                pending.extend(self.instructions[place].falls_through.then_some(place + 1));
            }
        }
        seen[goal]
    }

    fn main_loop(&self) -> Option<MainLoop> {
        let loops = self.loops();
        let count = |span: &RangeInclusive<usize>, kind: fn(&Instruction<'a>) -> bool| {
            self.instructions[span.clone()].iter().filter(|&one| kind(one)).count()
        };
        let busiest = |kind| {
            let working: Vec<_> = loops.iter().filter(|span| count(span, kind) > 0).collect();
            let encloses_none = |outer: &&&RangeInclusive<usize>| {
                let inside = |inner: &&RangeInclusive<usize>| {
                    outer.start() < inner.start() && inner.end() <= outer.end()
                };
                !working.iter().any(inside)
            };
            let innermost = working.iter().filter(encloses_none);
            innermost.max_by_key(|span| (count(span, kind), span.start())).copied()
        };
        let span =
            busiest(Instruction::is_tensor).or_else(|| busiest(Instruction::is_multiply_add))?;
        let tensor_instructions = count(span, Instruction::is_tensor);
        Some(MainLoop { instructions: span.clone().count(), tensor_instructions })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn main_loop(program: &str) -> Option<(usize, usize)> {
        let line = |text: &str| match text.trim().ends_with(':') {
            true => format!("{}\n", text.trim()),
            false => format!("        /*00a0*/  {text} ;\n"),
        };
        let other = ".text.kernel2:\n.L_9:\n/*0000*/ HMMA.1688.F32 R0 ;\n/*0010*/ BRA `(.L_9) ;\n";
        let own: String = program.split(';').map(line).collect();
        let sass = format!("{other}\t.section\n.text.kernel:\n{own}\t.section\n{other}");
        let found = Listing::read(&sass, "kernel").main_loop()?;
        Some((found.instructions, found.tensor_instructions))
    }

    #[test]
    fn the_main_loop_is_the_busiest_innermost_one_on_tensor_cores() {
        let program = "MOV R1, R2; .outer:; HMMA.16816.F32 R0; \
            .plain:; FFMA R0; FFMA R1; FFMA R2; @P0 BRA `(.plain); \
            .main:; HMMA.16816.F32 R0; .wait:; LDS R0; @P0 BRA `(.wait); HMMA.16816.F32 R4; \
            @!P1 BRA `(.main); \
            .tail:; HMMA.16816.F32 R0; @P0 BRA `(.tail); @P2 BRA `(.outer); EXIT; .end:; BRA `(.end)";
        assert_eq!(main_loop(program), Some((5, 2)));
    }

    #[test]
    fn the_way_back_from_a_rare_path_is_no_loop() {
        let program = "BRA.DIV ~URZ, `(.rare); .back:; HFMA2.MMA R0; FFMA R0; FFMA R1; EXIT; \
            .rare:; SHFL.IDX R0; BRA `(.back)";
        assert_eq!(main_loop(program), None);
        let looped = format!(".top:; FFMA R0; HFMA2.MMA R0; @P0 BRA `(.top); {program}");
        assert_eq!(main_loop(&looped), Some((3, 0)));
    }
}
