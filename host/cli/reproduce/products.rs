//! Timing several methods on one matrix against the device's baseline.

use std::cell::OnceCell;

use serde::{Deserialize, Serialize};
use spblock::blocking::Blocking;
use spblock::{Device, Error, ErrorKind, Format, Matrix, PlanOptions, Precision, Result};
use spblock_bench::{Conditions, Machine, Method, Problem};

use super::Run;
use super::journal::{Journal, Row};
use crate::args::Maybe;
use crate::console::plain_cell;

/// One method on one matrix at one N.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Product {
    matrix: String,
    n: usize,
    device: String,
    method: String,
    detail: String,
    precision: String,
    seconds: Option<f64>,
    baseline_seconds: Option<f64>,
    speedup: Option<f64>,
    plan_seconds: Option<f64>,
    error: Option<f64>,
    status: String,
}

impl Row for Product {
    fn same_case(&self, other: &Self) -> bool {
        (&self.matrix, self.n, &self.device, &self.method)
            == (&other.matrix, other.n, &other.device, &other.method)
    }

    fn status(&mut self) -> &mut String {
        &mut self.status
    }
}

/// A method whose blocking is settled only once the matrix is known.
#[derive(Clone, Copy)]
pub enum Contestant {
    Baseline,
    Vbr { width: usize },
    VbrCublas { width: usize },
    Auto,
}

/// An experiment's machine, methods and journal.
pub struct Contest {
    machine: Machine,
    conditions: Conditions,
    contestants: Vec<Contestant>,
    journal: Journal<Product>,
    repeat: usize,
}

impl Contest {
    /// VBR at each of `widths`, by our kernel and on a GPU by cuBLAS too, and then `auto`.
    pub fn new(run: &mut Run, name: &str, widths: &[usize]) -> Result<Self> {
        let machine = Machine::detect(run.args.device)?;
        let mut contestants: Vec<_> =
            widths.iter().map(|&width| Contestant::Vbr { width }).collect();
        if machine.device == Device::Cuda {
            contestants.extend(widths.iter().map(|&width| Contestant::VbrCublas { width }));
        }
        contestants.push(Contestant::Auto);
        let conditions = Conditions { storage: run.storage, ..Conditions::default() };
        let journal = run.journal(&run.stem(name))?;
        Ok(Self { machine, conditions, contestants, journal, repeat: run.args.repeat })
    }

    /// The device and the type, for the plots.
    pub fn subtitle(&self) -> String {
        format!("{}; B and C in {}", self.machine, self.conditions.storage)
    }

    /// What the speed-ups are over.
    pub fn scale(&self) -> String {
        format!("speed-up over {}", self.label(Contestant::Baseline))
    }

    pub fn labels(&self) -> Vec<String> {
        self.contestants.iter().map(|&contestant| self.label(contestant)).collect()
    }

    fn label(&self, contestant: Contestant) -> String {
        match contestant {
            Contestant::Baseline if self.machine.device == Device::Cuda => "cuSPARSE".into(),
            Contestant::Baseline => "csr".into(),
            Contestant::Vbr { width } => format!("vbr {width}"),
            Contestant::VbrCublas { width } => format!("VBR-cuBLAS {width}"),
            Contestant::Auto => "auto".into(),
        }
    }

    /// Each contestant's speed-up, for each N. `load` gives the matrix and how to block it, and is
    /// called only if the journal lacks a row.
    pub fn speedups(
        &mut self,
        name: &str,
        columns: &[usize],
        load: impl Fn() -> Result<(Matrix, Blocking)>,
    ) -> Result<Vec<Vec<Option<f64>>>> {
        let loaded = OnceCell::new();
        let mut speedups = Vec::new();
        for &n in columns {
            let (b, problem) = (OnceCell::new(), OnceCell::new());
            let (mut line, mut baseline_seconds) = (Vec::new(), None);
            for &contestant in [Contestant::Baseline].iter().chain(&self.contestants) {
                let (matrix, device, method) =
                    (plain_cell(name), self.machine.to_string(), self.label(contestant));
                let blank =
                    Product { matrix, n, device, method, baseline_seconds, ..Product::default() };
                let rows = self.journal.case(blank, |blank| {
                    let (a, blocking) = once(&loaded, &load)?;
                    let b = once(&b, || self.conditions.random_b(a, n))?;
                    let problem = once(&problem, || Problem::under(self.conditions, a, b.view()))?;
                    let method =
                        contestant.method(self.machine.device, self.conditions.storage, blocking);
                    Ok(vec![blank.measured(problem, &method, self.repeat)?])
                })?;
                match contestant {
                    Contestant::Baseline => baseline_seconds = rows[0].seconds,
                    _ => line.push(rows[0].speedup),
                }
            }
            speedups.push(line);
        }
        Ok(speedups)
    }
}

impl Contestant {
    fn method(self, device: Device, storage: Precision, blocking: &Blocking) -> Method {
        let half = (storage != Precision::F32).then_some(storage);
        let options = PlanOptions::default().device(device).maybe(half, PlanOptions::precision);
        let vbr =
            |width| options.clone().format(Format::Vbr).blocking(blocking.clone().width(width));
        match self {
            Self::Baseline if half.is_none() => Method::baseline(device),
            Self::Baseline if device == Device::Cuda => Method::CusparseBest(storage),
            Self::Baseline => Method::ours("csr", options.format(Format::Csr)),
            Self::Vbr { width } => Method::ours("vbr", vbr(width)),
            Self::VbrCublas { width } => Method::VbrCublas(vbr(width)),
            Self::Auto => Method::ours("auto", options),
        }
    }
}

impl Product {
    fn measured(&self, problem: &Problem, method: &Method, repeat: usize) -> Result<Self> {
        let found = problem.measure(method, repeat)?;
        if found.is_wrong() {
            let cause = format!("{} is off by {:e} on {}", self.method, found.error, self.matrix);
            return Err(Error::new(ErrorKind::Device, cause, "report this as a bug"));
        }
        Ok(Self {
            detail: found.detail,
            precision: found.precision.to_string(),
            seconds: found.seconds,
            speedup: self.baseline_seconds.zip(found.seconds).map(|(baseline, own)| baseline / own),
            plan_seconds: found.plan_seconds,
            error: Some(found.error),
            ..self.clone()
        })
    }
}

/// The value in `cell`, made now if it is not there yet.
fn once<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
