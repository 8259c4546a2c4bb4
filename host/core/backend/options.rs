//! What a caller may ask of a plan.

use std::borrow::Cow;
use std::path::PathBuf;

use crate::blocking::{Algorithm, Blocking, Grouping};
use crate::format::vbr::VbrLayout;
use crate::matrix::Sparsity;
use crate::names::named;
use crate::{Precision, Result};

/// A wider B is planned for as this one is, which keeps the cost models' arithmetic in range.
const WIDEST: usize = 1 << 28;

/// Where the product is computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// The CPU, on the current rayon pool. It is the default so that no other crate, by turning on
    /// the feature `cuda`, can lower a program's precision to f16.
    #[default]
    Cpu,
    /// The GPU if the feature `cuda` is on and there is one; otherwise the CPU. Blocked formats
    /// in f32 or f64 always take the CPU.
    Auto,
    /// The device of the current CUDA context, or the first device if there is none.
    Cuda,
}
named!(Device, "device", { Auto => "auto", Cpu => "cpu", Cuda => "cuda" | "gpu" });

/// How A is stored and multiplied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Whichever a cost model expects to be fastest for the matrix, the device and N.
    #[default]
    Auto,
    /// Compressed rows, with no blocking.
    Csr,
    /// Dense blocks. On the CPU, their padded zeros spread a NaN or infinity in B to the whole
    /// row group.
    Vbr,
    /// Windows of rows with their empty columns removed.
    Tiles,
}
named!(Format, "format", { Auto => "auto", Csr => "csr", Vbr => "vbr", Tiles => "tiles" });

/// Settings for a `Plan`, which chooses whatever is not set.
///
/// ```
/// use spblock::{Device, Format, PlanOptions, blocking::Blocking};
///
/// let options = PlanOptions::default()
///     .device(Device::Cpu)
///     .format(Format::Vbr)
///     .blocking(Blocking::default().tau(0.3).width(32));
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use]
pub struct PlanOptions {
    #[doc(hidden)]
    pub device: Device,
    #[doc(hidden)]
    pub format: Format,
    #[doc(hidden)]
    pub precision: Option<Precision>,
    #[doc(hidden)]
    pub blocking: Blocking,
    #[doc(hidden)]
    pub grouping: Option<Grouping>,
    #[doc(hidden)]
    pub tile: Option<String>,
    #[doc(hidden)]
    pub tuning: Option<PathBuf>,
    /// Whether the program makes no other plan, so that starting its device counts as planning.
    #[doc(hidden)]
    pub is_alone: bool,
    n: Option<usize>,
    products: Option<u64>,
}

impl PlanOptions {
    /// Where the product is computed; on the CPU by default.
    pub fn device(self, device: Device) -> Self {
        Self { device, ..self }
    }

    /// How A is stored and multiplied.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// What A and B are rounded to.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision: Some(precision), ..self }
    }

    /// How the rows are grouped for the formats that group them.
    pub fn blocking(self, blocking: Blocking) -> Self {
        Self { blocking, ..self }
    }

    /// Groups found earlier, which spare the search. Of the blocking, only the column partition
    /// and the height then count.
    pub fn grouping(self, grouping: Grouping) -> Self {
        Self { grouping: Some(grouping), ..self }
    }

    /// A GPU kernel's tile shape, by the name that `spblock tune` gives it.
    pub fn tile(self, name: impl Into<String>) -> Self {
        Self { tile: Some(name.into()), ..self }
    }

    /// A file that `spblock tune --save` has written. A plan on a GPU takes from it the format,
    /// tile shape and blocking for its device, types, [N](Self::n) and pattern of nonzeros.
    ///
    /// If the file has none that can run, or any of the three is set here, the plan is made as
    /// without it, and [`Choice::not_tuned`](crate::Choice::not_tuned) says why. A file that cannot
    /// be read is an error.
    pub fn tuning(self, file: impl Into<PathBuf>) -> Self {
        Self { tuning: Some(file.into()), ..self }
    }

    /// The number of columns of B to tune for; 128 by default. The plan works for any other too.
    pub fn n(self, n: usize) -> Self {
        Self { n: Some(n), ..self }
    }

    /// How many products the plan will serve, so that it spends on searching only what they can
    /// repay. By default it assumes many.
    pub fn products(self, products: u64) -> Self {
        Self { products: Some(products), ..self }
    }

    /// `None` stands for many.
    #[doc(hidden)]
    pub fn expected_products(&self) -> Option<u64> {
        self.products
    }

    #[doc(hidden)]
    pub fn expected_n(&self) -> usize {
        self.n.unwrap_or(128).clamp(1, WIDEST)
    }

    /// Whether the caller has fixed the groups or the search, which a cost model must then keep.
    #[doc(hidden)]
    pub fn fixes_groups(&self) -> bool {
        self.grouping.is_some() || self.blocking.algorithm.is_some() || self.blocking.sets_search()
    }

    /// The blocks of `vbr`: over the caller's groups, or else those of 1-SA.
    #[doc(hidden)]
    pub fn vbr_layout(&self, a: &Sparsity) -> Result<VbrLayout> {
        VbrLayout::new(a, self.groups(a, &self.blocking)?.into_owned(), self.blocking.partition())
    }

    /// The groups of `tiles`: the caller's, or else windows packed to `height` unless the caller
    /// has set one. They may be taller than `height`; `format::tiles::windows` cuts them.
    #[doc(hidden)]
    pub fn tiles_grouping(&self, a: &Sparsity, height: usize) -> Result<Cow<'_, Grouping>> {
        let mut blocking = self.blocking.clone();
        blocking.height.get_or_insert(height);
        if !blocking.sets_search() {
            blocking.algorithm.get_or_insert(Algorithm::Windows);
        }
        self.groups(a, &blocking)
    }

    fn groups(&self, a: &Sparsity, blocking: &Blocking) -> Result<Cow<'_, Grouping>> {
        match &self.grouping {
            Some(grouping) => Ok(Cow::Borrowed(grouping)),
            None => blocking.group_sparsity(a).map(Cow::Owned),
        }
    }
}
