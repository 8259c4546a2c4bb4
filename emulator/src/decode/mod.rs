//! Turns parsed PTX into kernels that are ready to run.

mod call;
mod decoder;
mod dependence;
mod flow;
mod inline;
mod lanewise;
mod layout;
mod opcode;
mod special;
mod symbols;
mod undefined;

use std::collections::HashMap;
use std::sync::Arc;

pub use decoder::{Address, Decoded, Decoder};
pub use layout::Layout;
pub use special::Special;

use crate::arch::{Arch, DEFAULT_SHARED, MAX_PARAMETER_BYTES};
use crate::caches::Route;
use crate::counters::Issued;
use crate::error::{Outcome, Result, Status};
use crate::machine::latency::Dependence;
use crate::machine::registers::{Register, Registers};
use crate::machine::vector::Mask;
use crate::machine::{Barrier, Block, Warp};
use crate::memory::Memory;
use crate::ptx::{self, Function, Source, Space};
use inline::Inliner;
use opcode::Opcode;
use symbols::{Symbols, function_address};

/// An instruction that touches only registers, run for the lanes of a mask.
pub type Compute = Box<dyn Fn(&mut Registers, Mask) + Send + Sync>;
/// An instruction that can fail, run for the lanes of a mask that is never empty.
pub type Effect = Box<dyn Fn(&mut Warp, &mut Block, Mask) -> Outcome + Send + Sync>;

pub enum Action {
    Compute(Compute),
    Effect(Effect),
    /// To the instruction with this index.
    Branch(usize),
    Barrier(Box<Barrier>),
    Exit,
}

/// `@p` or `@!p`.
#[derive(Clone, Copy)]
pub struct Condition {
    pub register: Register,
    pub negated: bool,
}

impl Condition {
    #[inline(always)]
    pub fn lanes(self, registers: &Registers) -> Mask {
        let holds = registers.holds(self.register);
        if self.negated { !holds } else { holds }
    }
}

pub struct Instruction {
    pub action: Action,
    pub guard: Option<Condition>,
    pub line: u32,
    /// Nothing for what the emulator adds to a kernel.
    pub issued: Issued,
    /// Whether this is a barrier or a warp-wide instruction.
    pub synchronizes: bool,
    /// Whether it is one, or can lead to one.
    pub may_synchronize: bool,
    pub dependence: Option<Box<Dependence>>,
}

impl Instruction {
    fn new(action: Action, line: u32) -> Self {
        Self {
            action,
            guard: None,
            line,
            issued: Issued { ptx: 1, machine: 1, shuffles: 0 },
            synchronizes: false,
            may_synchronize: false,
            dependence: None,
        }
    }

    fn added(action: Action, line: u32) -> Self {
        Self { issued: Issued::default(), ..Self::new(action, line) }
    }
}

/// A decoded `.entry`.
pub struct Kernel {
    pub(crate) name: String,
    pub(crate) arch: Arch,
    pub(crate) target: u32,
    /// The module's text, for messages.
    pub(crate) text: Arc<str>,
    pub(crate) code: Vec<Instruction>,
    pub(crate) layout: Layout,
    pub(crate) required_block: Option<[u32; 3]>,
    pub(crate) max_threads: Option<u32>,
    /// Whether blocks may see each other's work, so that their order decides the result.
    pub(crate) communicates: bool,
    /// How each site, which is an instruction that may reach global memory, does so.
    pub(crate) routes: Vec<Route>,
    /// Whether its tensor cores multiply in tf32.
    pub(crate) in_tf32: bool,
}

/// A decoded PTX file.
pub struct Module {
    kernels: HashMap<String, Arc<Kernel>>,
    /// The address of each `.global` and `.const` variable.
    pub(crate) variables: HashMap<String, u64>,
}

impl Module {
    /// Decodes every kernel of `text` for `arch`, and puts its variables in `memory`.
    pub fn load(text: &str, arch: Arch, memory: &mut Memory) -> Result<Self> {
        let source = ptx::parse(text)?;
        if source.target > arch.capability {
            let cause = format!(
                "the module targets sm_{}, but the device is sm_{}",
                source.target, arch.capability
            );
            return Err(Status::INVALID_PTX.because(cause));
        }
        let mut module = Self { kernels: HashMap::new(), variables: HashMap::new() };
        let filled = module.fill(&source, &text.into(), arch, memory);
        if filled.is_err() {
            module.free_variables(memory)?;
        }
        filled.map(|()| module)
    }

    /// The kernel with this name.
    pub fn kernel(&self, name: &str) -> Result<&Arc<Kernel>> {
        let missing = || Status::NOT_FOUND.because(format!("the module has no kernel `{name}`"));
        self.kernels.get(name).ok_or_else(missing)
    }

    pub(crate) fn free_variables(&self, memory: &mut Memory) -> Result<()> {
        self.variables.values().try_for_each(|&address| memory.free(address))
    }

    fn fill(
        &mut self,
        source: &Source,
        text: &Arc<str>,
        arch: Arch,
        memory: &mut Memory,
    ) -> Result<()> {
        for variable in source.variables.iter().filter(|variable| variable.space == Space::Global) {
            let bytes = variable.bytes.unwrap_or(variable.initial.len()).max(1);
            let address = memory.allocate(bytes)?;
            if let Some(earlier) = self.variables.insert(variable.name.to_owned(), address) {
                memory.free(earlier)?;
            }
            memory.fill(address, bytes, &[0])?;
            memory.write(address, &variable.initial)?;
        }
        for variable in source.variables.iter().filter(|variable| variable.space == Space::Global) {
            for pointer in &variable.pointers {
                let target = self
                    .variables
                    .get(pointer.target)
                    .copied()
                    .or_else(|| function_address(source, pointer.target));
                let missing = || {
                    Status::INVALID_PTX.because(format!(
                        "`{}` points to `{}`, which is not defined",
                        variable.name, pointer.target
                    ))
                };
                let value = target.ok_or_else(missing)?.wrapping_add_signed(pointer.offset);
                memory.write(
                    self.variables[variable.name] + pointer.at as u64,
                    &value.to_le_bytes(),
                )?;
            }
        }
        for entry in &source.entries {
            let kernel = self.decode(source, entry, text, arch).map_err(|cause| {
                Status::INVALID_PTX.because(format!("kernel `{}`: {cause}", entry.name))
            })?;
            self.kernels.insert(kernel.name.clone(), Arc::new(kernel));
        }
        Ok(())
    }

    fn decode(
        &self,
        source: &Source,
        entry: &Function,
        text: &Arc<str>,
        arch: Arch,
    ) -> Decoded<Kernel> {
        let mut inliner = Inliner::new(Symbols::new(source, entry, &self.variables), arch);
        inliner.expand()?;
        let Inliner { symbols, mut code, uses, .. } = inliner;
        let mut layout = symbols.finish();
        layout.undefined = undefined::find(&code, &uses, layout.rows);
        let routes = dependence::attach(&mut code, &uses, layout.rows);
        if layout.static_shared > DEFAULT_SHARED as usize {
            return Err(format!(
                "{} bytes of static shared memory exceed 48 KiB",
                layout.static_shared
            ));
        }
        if layout.parameter_bytes() > MAX_PARAMETER_BYTES {
            return Err(format!("the parameters exceed {MAX_PARAMETER_BYTES} bytes"));
        }
        let communicates = uses.iter().any(|uses| {
            let mut words = uses.opcode.split('.');
            words.any(|word| matches!(word, "atom" | "red" | "volatile" | "relaxed" | "acquire"))
                && !uses.opcode.contains(".shared")
        });
        Ok(Kernel {
            name: entry.name.to_owned(),
            arch,
            target: source.target,
            text: Arc::clone(text),
            code: flow::arrange(code),
            layout,
            required_block: entry.required_block,
            max_threads: entry.max_threads,
            communicates,
            routes,
            in_tf32: uses.iter().any(|uses| {
                let opcode = Opcode(uses.opcode);
                opcode.is_multiply() && opcode.has(&["tf32"])
            }),
        })
    }
}
