//! The table of tile shapes.

use std::fmt;
use std::sync::LazyLock;

use spblock_core::{Error, ErrorKind, Format, Precision, Result};
use spblock_shared::layout::carries_csr;

use super::{Block, Cost, Kernel, ON_TENSOR_CORES, Variant, check_precision};
use crate::code::{self, Shape};
use crate::driver::Gpu;

const NARROW: [Precision; 3] = [Precision::F16, Precision::Bf16, Precision::Tf32];

/// A line of the table: a kernel, and the *tile*, the part of C that one of its tasks computes. It
/// is shown as its name.
#[derive(Clone, Copy)]
pub struct TileShape {
    pub(super) kernel: &'static dyn Kernel,
    /// The rows of a tile.
    pub height: u32,
    /// The columns of a tile.
    pub columns: u32,
    pub(super) stages: u32,
    /// The launch bound: the blocks that a multiprocessor must have registers for.
    pub(crate) blocks: u32,
}

impl TileShape {
    /// Every shape, in the order of the table.
    pub fn all() -> &'static [Self] {
        // No device opens unless the table can be read.
        static ALL: LazyLock<Vec<TileShape>> = LazyLock::new(|| {
            code::shapes().unwrap_or_default().iter().filter_map(TileShape::from_line).collect()
        });
        &ALL
    }

    fn from_line(line: &Shape) -> Option<Self> {
        let kernel = *ON_TENSOR_CORES.iter().find(|kernel| kernel.name() == line.kernel)?;
        let [height, columns, stages, blocks] = *line.numbers.first_chunk()?;
        Some(Self { kernel, height, columns, stages, blocks })
    }

    /// The format that the shape's kernel multiplies.
    pub fn format(self) -> Format {
        self.kernel.format()
    }

    /// Whether this is the first shape of its kernel in the table.
    pub fn is_default(self) -> bool {
        Self::all().iter().find(|shape| shape.kernel.name() == self.kernel.name()) == Some(&self)
    }

    /// Whether it can multiply a B that is held in `storage`.
    pub fn takes_storage(self, storage: Precision) -> bool {
        !self.rounds_b() || storage == Precision::F32
    }

    /// See [`Kernel::rounds_b`].
    pub(crate) fn rounds_b(self) -> bool {
        self.kernel.rounds_b()
    }

    /// Whether its launch can have blocks of `csr` too.
    pub(crate) fn carries_csr(self) -> bool {
        !self.rounds_b() && carries_csr(self.height, self.columns)
    }

    /// The shape called `name`, with or without its launch bound.
    pub fn named(name: &str) -> Result<Self> {
        let is_called = |shape: &&Self| {
            let in_full = format!("{}-b{}", shape.stem(), shape.blocks);
            [shape.stem(), in_full].iter().any(|own| own.eq_ignore_ascii_case(name))
        };
        Self::all().iter().find(is_called).copied().ok_or_else(|| {
            let names: Vec<_> = Self::all().iter().map(Self::to_string).collect();
            let remedy = format!("use one of {}", names.join(", "));
            Error::new(ErrorKind::InvalidOption, format!("`{name}` is no tile shape"), remedy)
        })
    }

    /// Fails unless `gpu` can run the shape in `precision`, which it has, on a B in `storage`.
    pub fn check(self, gpu: &Gpu, (storage, precision): (Precision, Precision)) -> Result<()> {
        let (name, capability, least) = (&gpu.name, gpu.capability, self.kernel.least_capability());
        let shared = Variant::new(gpu, self, precision).block(1).shared_bytes;
        let cause = if capability < least {
            format!("the shape {self} needs sm_{least} or later, and {name} is sm_{capability}")
        } else if !self.kernel.takes(precision) {
            let taken = NARROW.into_iter().filter(|&narrow| self.kernel.takes(narrow));
            let taken: Vec<_> = taken.map(|narrow| narrow.to_string()).collect();
            format!("the shape {self} multiplies in {}, not in {precision}", taken.join(" or "))
        } else if !self.takes_storage(storage) {
            format!("the shape {self} is for a B in f32, not in {storage}")
        } else if shared > gpu.shared_limit {
            let limit = gpu.shared_limit;
            format!(
                "the shape {self} needs {shared} bytes of shared memory in {precision}, and {name} has {limit}"
            )
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Unsupported, cause, "use a shape that `spblock tune` lists"))
    }

    pub(crate) fn cost(self, variant: &Variant, block: &Block) -> Cost {
        self.kernel.cost(variant, block)
    }

    fn stem(self) -> String {
        format!("{}-{}x{}-s{}", self.kernel.name(), self.height, self.columns, self.stages)
    }
}

impl PartialEq for TileShape {
    fn eq(&self, other: &Self) -> bool {
        let key = |shape: &Self| {
            (shape.kernel.name(), shape.height, shape.columns, shape.stages, shape.blocks)
        };
        key(self) == key(other)
    }
}

/// The launch bound is shown only where an earlier line differs in nothing else.
impl fmt::Display for TileShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let twin =
            Self::all().iter().find(|other| Self { blocks: self.blocks, ..**other } == *self);
        match twin {
            Some(twin) if twin != self => write!(f, "{}-b{}", self.stem(), self.blocks),
            _ => f.write_str(&self.stem()),
        }
    }
}

impl fmt::Debug for TileShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The shapes that the device of a new plan can run, each with the precisions that it can run in
/// for a B in f32.
pub fn tile_shapes() -> Result<Vec<(TileShape, Vec<Precision>)>> {
    let gpu = Gpu::open()?;
    let runs = |shape: TileShape, precision| {
        check_precision(&gpu, precision)
            .and_then(|()| shape.check(&gpu, (Precision::F32, precision)))
            .is_ok()
    };
    let shapes = TileShape::all().iter().map(|&shape| {
        (shape, NARROW.into_iter().filter(|&precision| runs(shape, precision)).collect::<Vec<_>>())
    });
    Ok(shapes.filter(|(_, precisions)| !precisions.is_empty()).collect())
}
