//! The contestants: our products and the peers', behind one signature.

mod aocl;
mod mkl;
mod native;
mod rust;
mod torch;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};
use spblock::{Choice, CsrView, ErrorKind, Format, Matrix, Plan, PlanOptions, Precision};
use spblock_core::check::product_error;
use sprs::CsMatViewI;

use self::aocl::Aocl;
pub use self::mkl::Mkl;
pub use self::native::Arrays;
use self::torch::Torch;
use super::matrices::Sample;
use super::timing::seconds;

type Multiply<'a> = Box<dyn Fn(ArrayView2<f32>, ArrayViewMut2<f32>) + 'a>;

/// One way to compute C = AB for a fixed A, on as many threads as the rayon pool has.
pub struct Contestant<'a> {
    pub name: String,
    pub is_ours: bool,
    /// What a plan of ours settled on.
    pub choice: Option<Choice>,
    product: Product<'a>,
    /// Does again what a peer needs before its first product.
    set_up: Box<dyn Fn() + 'a>,
}

enum Product<'a> {
    Here(Multiply<'a>),
    /// In another process, which has a B and C of its own, checks its result and times itself.
    Elsewhere(Box<dyn Fn() -> f64 + 'a>),
}

impl<'a> Contestant<'a> {
    fn new(name: &str, multiply: impl Fn(ArrayView2<f32>, ArrayViewMut2<f32>) + 'a) -> Self {
        Self::of(name, Product::Here(Box::new(multiply)))
    }

    fn of(name: &str, product: Product<'a>) -> Self {
        Self { name: name.into(), is_ours: false, choice: None, product, set_up: Box::new(|| ()) }
    }

    /// Whether it runs in this process.
    pub fn is_here(&self) -> bool {
        matches!(self.product, Product::Here(_))
    }

    /// Multiplies once, and returns the seconds.
    pub fn time(&self, b: ArrayView2<f32>, c: ArrayViewMut2<f32>) -> f64 {
        match &self.product {
            Product::Here(multiply) => seconds(|| multiply(b, c)),
            Product::Elsewhere(time) => time(),
        }
    }

    /// Sets up once more, and returns the seconds. PyTorch's is counted as none.
    pub fn time_set_up(&self) -> f64 {
        seconds(&self.set_up)
    }

    /// Our plan on the CPU, unless it does not fit in memory.
    pub fn ours(sample: &'a Sample, format: Format, n: usize) -> Option<Self> {
        Self::planned(&format.to_string(), sample, PlanOptions::default().format(format).n(n))
    }

    /// The plan is made from the arrays that the peers are given.
    pub fn planned(name: &str, sample: &'a Sample, options: PlanOptions) -> Option<Self> {
        let Arrays { shape, offsets, columns, values } = &sample.arrays;
        let a = CsMatViewI::new(*shape, &offsets[..], &columns[..], &values[..]);
        let plan = match Plan::<f32>::new(&a, &options) {
            Err(error) if error.kind() == ErrorKind::Memory => return None,
            plan => plan.unwrap(),
        };
        let choice = Some(plan.choice().clone());
        let this = Self::new(name, move |b, c| plan.multiply_into(1.0, b, 0.0, c).unwrap());
        let set_up = Box::new(move || drop(Plan::<f32>::new(&a, &options).unwrap()));
        Some(Self { is_ours: true, choice, set_up, ..this })
    }

    /// Our product with no plan, with the checks of the arrays.
    pub fn unplanned(sample: &'a Sample) -> Self {
        let Arrays { shape, offsets, columns, values } = &sample.arrays;
        let this = Self::new("no-plan", move |b, c| {
            let a = CsrView::new(*shape, offsets, columns, values).unwrap();
            a.multiply_into(1.0, b, 0.0, c).unwrap();
        });
        Self { is_ours: true, ..this }
    }

    /// MKL, if it can be loaded; optimised if it is given an N.
    pub fn mkl(sample: &'a Sample, n: Option<usize>) -> Option<Self> {
        let mkl = Mkl::get()?;
        let prepare = move || mkl.prepare(&sample.arrays, n);
        let (prepared, name) = (prepare(), if n.is_some() { "mkl" } else { "mkl-plain" });
        let this = Self::new(name, move |b, c| prepared.multiply(b, c));
        Some(Self { set_up: Box::new(move || drop(prepare())), ..this })
    }

    /// MKL's dense GEMM, on A with all its zeros.
    pub fn mkl_dense(a: &Matrix) -> Option<Self> {
        let (mkl, a) = (Mkl::get()?, a.map(|&value| value as f32).to_dense());
        Some(Self::new("mkl-dense", move |b, c| mkl.gemm(a.view(), b, c)))
    }

    fn aocl(sample: &'a Sample) -> Option<Self> {
        let aocl = Aocl::get()?;
        let prepare = move || aocl.prepare(&sample.arrays);
        let prepared = prepare();
        let this = Self::new("aocl", move |b, c| prepared.multiply(b, c));
        Some(Self { set_up: Box::new(move || drop(prepare())), ..this })
    }

    /// Those of MKL, AOCL and PyTorch that can be loaded, in each of their ways. PyTorch holds only
    /// the matrix that it was given last.
    pub fn peers(sample: &'a Sample, n: usize) -> Vec<Self> {
        let native = [Self::mkl(sample, Some(n)), Self::mkl(sample, None), Self::aocl(sample)];
        let mut peers: Vec<Self> = native.into_iter().flatten().collect();
        if let Some(torch) = Torch::get() {
            torch.load(&sample.arrays, n);
            let way = |name| Self::of(name, Product::Elsewhere(Box::new(move || torch.time(name))));
            peers.extend(["torch-@", "torch-sum"].map(way));
        }
        peers
    }
}

/// Panics unless each contestant's product is right: the first one's in its first and last columns,
/// against an f64 product, and the others' everywhere, against the first, which is far quicker.
pub fn verify(contestants: &[Contestant], a: &Matrix, b: &Array2<f32>, c: &mut Array2<f32>) {
    let (bound, mut first) = (Precision::F32.error_bound(), None::<Array2<f32>>);
    for Contestant { name, is_ours, product, .. } in contestants {
        let Product::Here(multiply) = product else { continue };
        // AOCL multiplies C by β even where that is 0, so this is not NaN.
        c.fill(1e30);
        multiply(b.view(), c.view_mut());
        if first.as_ref().is_none_or(|first| !agree(first, c, bound as f32)) {
            let step = if first.is_none() { b.ncols().max(2) - 1 } else { 1 };
            let error =
                product_error(a, b.slice(s![.., ..;step]), c.slice(s![.., ..;step])).unwrap();
            // Peers sum long rows in sequence, and promise no bound.
            let bound = if *is_ours { bound } else { 10.0 * bound };
            assert!(error <= bound, "{name} is wrong: its error is {error:e}");
        }
        if contestants.len() > 1 {
            first.get_or_insert_with(|| c.clone());
        }
    }
}

fn agree(right: &Array2<f32>, found: &Array2<f32>, bound: f32) -> bool {
    right.rows().into_iter().zip(found.rows()).all(|(right, found)| {
        let slack = bound * right.fold(0.0, |most: f32, x| most.max(x.abs()));
        ndarray::Zip::from(right).and(found).fold(true, |all, x, y| all & ((x - y).abs() <= slack))
    })
}
