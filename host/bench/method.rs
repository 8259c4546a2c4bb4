//! The contestants.

use std::fmt;

use spblock_core::names::named;
use spblock_core::{Device, Format, PlanOptions, Precision};

/// The sides of the Blocked-ELL blocks that are tried. Small blocks pad least, and cuSPARSE is
/// fastest on powers of two from 64.
const ELL_BLOCKS: [usize; 3] = [16, 32, 64];

/// cuSPARSE's algorithms for CSR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CsrAlgorithm {
    /// `CUSPARSE_SPMM_ALG_DEFAULT`: the library's own choice.
    Default,
    /// `CUSPARSE_SPMM_CSR_ALG1`.
    One,
    /// `CUSPARSE_SPMM_CSR_ALG2`.
    Two,
    /// `CUSPARSE_SPMM_CSR_ALG3`.
    Three,
}
named!(CsrAlgorithm, "algorithm", { Default => "default", One => "alg1", Two => "alg2", Three => "alg3" });

impl CsrAlgorithm {
    pub(crate) const ALL: [Self; 4] = [Self::Default, Self::One, Self::Two, Self::Three];
}

/// The number types of a product. Those of B and C are named by their precisions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Types {
    /// What A and B are rounded to.
    pub precision: Precision,
    /// What B is held in when the clock starts.
    pub b: Precision,
    /// What C is held in.
    pub c: Precision,
}

impl Types {
    /// Of code that is handed a B already rounded to `precision`.
    pub(crate) fn rounded(precision: Precision, c: Precision) -> Self {
        Self {
            precision,
            b: if precision == Precision::Tf32 { Precision::F32 } else { precision },
            c,
        }
    }

    /// Whether a product in `other` is a fair baseline for one in these types: it gives the same
    /// C, and either takes the same B or rounds as far.
    pub fn is_rated_against(self, other: Self) -> bool {
        self.c == other.c && (self.b == other.b || self.precision == other.precision)
    }
}

/// One way to compute the product.
#[derive(Clone, Debug)]
pub enum Method {
    /// A [`Plan`](spblock_plan::Plan), tuned for the problem's N.
    Ours {
        /// Its name in reports.
        label: String,
        /// What the plan is built with.
        options: PlanOptions,
    },
    /// `cusparseSpMM` on CSR, with whichever algorithm is fastest.
    CusparseBest(Precision),
    /// `cusparseSpMM` on CSR, with one algorithm.
    Cusparse(Precision, CsrAlgorithm),
    /// `cusparseSpMM` on Blocked-ELL with square blocks of this side, in the row order of 1-SA.
    BlockedEll(Precision, usize),
    /// The paper's routine: one `cublasGemmEx` a block, and block rows spread over streams. It
    /// takes the blocking or grouping, and the precision, from the options.
    VbrCublas(PlanOptions),
    /// `cublasGemmEx` on the whole of A, zeros included.
    DenseCublas(Precision),
}

impl Method {
    /// A plan with these options, called `label` in reports.
    pub fn ours(label: impl Into<String>, options: PlanOptions) -> Self {
        Self::Ours { label: label.into(), options }
    }

    /// What speed-ups are taken over, in the device's default precision: cuSPARSE at its best on
    /// a GPU, and our `csr` on a CPU.
    pub fn baseline(device: Device) -> Self {
        match device {
            Device::Cuda => Self::CusparseBest(Precision::F16),
            _ => Self::format(Device::Cpu, Format::Csr, Precision::F32),
        }
    }

    fn format(device: Device, format: Format, precision: Precision) -> Self {
        let options = PlanOptions::default().device(device).format(format).precision(precision);
        Self::ours(format.to_string(), options)
    }

    /// Whether this is one of the methods whose best time is a baseline.
    pub fn is_baseline(&self) -> bool {
        match self {
            Self::Ours { options, .. } => {
                options.device == Device::Cpu && options.format == Format::Csr
            }
            Self::CusparseBest(_) | Self::Cusparse(..) => true,
            Self::BlockedEll(..) | Self::VbrCublas(_) | Self::DenseCublas(_) => false,
        }
    }

    /// Its types where B and C are held in `storage`. The libraries round nothing themselves.
    pub fn types(&self, storage: Precision) -> Types {
        match (self, self.precision()) {
            (_, precision @ Precision::F64) => Types { precision, b: precision, c: precision },
            (Self::Ours { .. }, precision) => Types { precision, b: storage, c: storage },
            (_, precision) => Types::rounded(precision, storage),
        }
    }

    /// The precision asked for, or else the default of the device that the method names.
    pub fn precision(&self) -> Precision {
        match self {
            Self::Ours { options, .. } if options.device != Device::Cuda => {
                options.precision.unwrap_or(Precision::F32)
            }
            Self::Ours { options, .. } | Self::VbrCublas(options) => {
                options.precision.unwrap_or(Precision::F16)
            }
            Self::CusparseBest(precision)
            | Self::Cusparse(precision, _)
            | Self::BlockedEll(precision, _)
            | Self::DenseCublas(precision) => *precision,
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ours { label, .. } => f.write_str(label),
            Self::CusparseBest(_) => f.write_str("cusparse"),
            Self::Cusparse(_, algorithm) => write!(f, "cusparse-{algorithm}"),
            Self::BlockedEll(_, block) => write!(f, "blocked-ell-{block}"),
            Self::VbrCublas(_) => f.write_str("vbr-cublas"),
            Self::DenseCublas(_) => f.write_str("dense-cublas"),
        }
    }
}

/// All that `spblock bench` runs. With no `precisions`, that is f32 on a CPU and f16 on a GPU.
/// A GPU always runs the CSR methods in f32 too.
pub fn methods(device: Device, precisions: &[Precision]) -> Vec<Method> {
    let on_gpu = device == Device::Cuda;
    let default = [if on_gpu { Precision::F16 } else { Precision::F32 }];
    let asked = if precisions.is_empty() { &default } else { precisions };
    let mut distinct = Vec::new();
    for &precision in asked.iter().chain(on_gpu.then_some(&Precision::F32)) {
        if !distinct.contains(&precision) {
            distinct.push(precision);
        }
    }
    let each = if on_gpu { gpu_methods } else { cpu_methods };
    distinct.into_iter().flat_map(each).collect()
}

fn our_formats(device: Device, precision: Precision) -> [Method; 4] {
    [Format::Csr, Format::Vbr, Format::Tiles, Format::Auto]
        .map(|format| Method::format(device, format, precision))
}

fn cpu_methods(precision: Precision) -> Vec<Method> {
    our_formats(Device::Cpu, precision).into()
}

fn gpu_methods(precision: Precision) -> Vec<Method> {
    let mut methods = Vec::new();
    // cuSPARSE has no tf32 for CSR, so the baseline of tf32 is its f32.
    if precision != Precision::Tf32 {
        methods.extend(CsrAlgorithm::ALL.map(|algorithm| Method::Cusparse(precision, algorithm)));
    }
    if matches!(precision, Precision::F32 | Precision::F64) {
        methods.push(Method::format(Device::Cuda, Format::Csr, precision));
        return methods;
    }
    methods.extend(ELL_BLOCKS.map(|block| Method::BlockedEll(precision, block)));
    methods.push(Method::VbrCublas(PlanOptions::default().precision(precision)));
    methods.push(Method::DenseCublas(precision));
    methods.extend(our_formats(Device::Cuda, precision));
    methods
}
