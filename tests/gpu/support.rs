//! Matrices, options and checks that the GPU's tests share.

use std::io::Write;

use ndarray::Array2;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use spblock::cuda::Workspace;
use spblock::cuda::cust::prelude::{DeviceBuffer, Stream, StreamFlags};
use spblock::generate::{self, Spec};
use spblock::{Device, Element, Format, Matrix, Plan, PlanOptions, Precision};
use spblock_cuda::kernel::tile_shapes;

use crate::common;

pub const FORMATS: [Format; 4] = [Format::Auto, Format::Csr, Format::Tiles, Format::Vbr];

pub fn cuda(format: Format) -> PlanOptions {
    PlanOptions::default().device(Device::Cuda).format(format)
}

/// The precisions in which this device's tensor cores multiply.
pub fn narrow_precisions() -> Vec<Precision> {
    tile_shapes()
        .unwrap()
        .into_iter()
        .map(|(_, precisions)| precisions)
        .max_by_key(Vec::len)
        .unwrap()
}

/// Every kernel, shape and precision of this device that a `Plan<f32>` can have.
pub fn every_kernel() -> Vec<PlanOptions> {
    let precisions = narrow_precisions().into_iter().chain([Precision::F32]);
    let csr = precisions.map(|precision| cuda(Format::Csr).precision(precision));
    let tiled = tile_shapes().unwrap().into_iter().flat_map(|(tile, precisions)| {
        let options = cuda(tile.format()).tile(tile.to_string());
        precisions.into_iter().map(move |precision| options.clone().precision(precision))
    });
    csr.chain(tiled).collect()
}

/// The shape that rounds a B in f32 in registers.
pub const ROUNDING: &str = "wmma_f32-16x64-s1";
/// One that has it converted.
pub const CONVERTING: &str = "wmma-16x64-s1";

/// Each format in each precision that it takes, with the default shapes, and `tiles` in f16 with
/// and without a conversion.
pub fn every_format() -> Vec<PlanOptions> {
    let narrow = narrow_precisions().into_iter();
    let all = narrow.flat_map(|precision| FORMATS.map(|format| cuda(format).precision(precision)));
    let both_ways = [ROUNDING, CONVERTING].map(|tile| cuda(Format::Tiles).tile(tile));
    all.chain(both_ways).chain([cuda(Format::Csr).precision(Precision::F32)]).collect()
}

pub fn matrix(
    shape: (usize, usize),
    entries: impl IntoIterator<Item = (usize, usize, f64)>,
) -> Matrix {
    let mut triplets = sprs::TriMatI::<f64, u32>::new(shape);
    entries.into_iter().for_each(|(row, column, value)| triplets.add_triplet(row, column, value));
    triplets.to_csr()
}

/// A matrix in which each entry of row i is nonzero with the probability `density(i)`.
pub fn random(shape: (usize, usize), seed: u64, density: impl Fn(usize) -> f64) -> Matrix {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let places = (0..shape.0).flat_map(|row| (0..shape.1).map(move |column| (row, column)));
    let draws = places.map(|(row, column)| {
        (row, column, random.random_bool(density(row)), random.random_range(-1.0..1.0))
    });
    let entries =
        draws.filter(|&(.., kept, _)| kept).map(|(row, column, _, value)| (row, column, value));
    matrix(shape, entries)
}

/// Empty, short and full rows, of which the full are long enough to be split in every format.
pub fn ragged() -> Matrix {
    random((141, 709), 1, |row| [0.0, 0.002, 0.03, 0.01, 0.2, 1.0][row % 7 % 6])
}

/// With rows so long that every format splits them over blocks, and joins those in a tree.
pub fn with_hubs() -> Matrix {
    random((20, 6000), 10, |row| if row % 9 == 0 { 1.0 } else { 0.01 })
}

pub fn generated(spec: &str) -> Matrix {
    spec.parse::<Spec>().unwrap().generate().unwrap()
}

pub fn dense<T: Element>(rows: usize, cols: usize) -> Array2<T> {
    generate::dense(rows, cols, 7).unwrap()
}

/// Multiplies into a C full of NaN, holds the result to the precision's bound, and returns it.
#[track_caller]
pub fn check<T: Element + Into<f64>>(plan: &Plan<T>, a: &Matrix, b: &Array2<T>) -> Array2<T> {
    let mut c = Array2::from_elem((a.rows(), b.ncols()), T::nearest(f64::NAN));
    let done = plan.multiply_into(T::one(), b.view(), T::zero(), c.view_mut());
    done.unwrap_or_else(|error| panic!("{error} in {plan:?}"));
    let error = common::error(a, b.view(), c.view());
    let bound = plan.choice().precision.error_bound();
    assert!(error <= bound, "an error of {error:e} at N = {} in {plan:?}", b.ncols());
    c
}

#[track_caller]
pub fn plan(a: &Matrix, options: &PlanOptions) -> Plan {
    Plan::new(a, options).unwrap()
}

/// A matrix on the device, row by row. A context must be current.
pub fn upload<T: Element>(matrix: &Array2<T>) -> DeviceBuffer<u8> {
    DeviceBuffer::from_slice(bytemuck::cast_slice(&Vec::from_iter(matrix.iter().copied()))).unwrap()
}

pub fn download<T: Element>(buffer: &DeviceBuffer<u8>, shape: (usize, usize)) -> Array2<T> {
    let bytes = buffer.as_host_vec().unwrap();
    let values = bytes.chunks(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect();
    Array2::from_shape_vec(shape, values).unwrap()
}

/// A stream that waits for the tests' own uploads.
pub fn stream() -> Stream {
    Stream::new(StreamFlags::DEFAULT, None).unwrap()
}

/// Operands on the device, for one plan. A context must be current while it lives.
pub struct OnDevice<'a, T: Element> {
    plan: &'a Plan<T>,
    n: usize,
    pub b: DeviceBuffer<u8>,
    c: DeviceBuffer<u8>,
    workspace: Workspace,
    pub stream: Stream,
}

impl<'a, T: Element> OnDevice<'a, T> {
    pub fn new(plan: &'a Plan<T>, b: &Array2<T>) -> Self {
        let n = b.ncols();
        let c = upload(&Array2::from_elem((plan.shape().0, n), T::nearest(f64::NAN)));
        Self { plan, n, b: upload(b), c, workspace: plan.workspace(n).unwrap(), stream: stream() }
    }

    pub fn enqueue(&mut self) {
        let [b, c] = [&self.b, &self.c].map(|buffer| (buffer.as_device_ptr().as_raw(), self.n));
        let stream = self.stream.as_inner();
        // SAFETY: the buffers hold the whole matrices, and freeing them waits for the stream.
        unsafe { self.plan.multiply_raw(T::one(), b, T::zero(), c, &mut self.workspace, stream) }
            .unwrap();
    }

    /// Fails if B was out of range.
    pub fn outcome(&self) -> spblock::Result<Array2<T>> {
        self.workspace.check(&self.stream)?;
        Ok(download(&self.c, (self.plan.shape().0, self.n)))
    }

    pub fn result(&self) -> Array2<T> {
        self.outcome().unwrap()
    }

    pub fn product(&mut self) -> Array2<T> {
        self.enqueue();
        self.result()
    }
}

/// Says that the calling test is skipped, past the harness's capture.
pub fn skip(reason: &str) {
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    writeln!(std::io::stderr().lock(), "skipped {test}: {reason}").unwrap();
}
