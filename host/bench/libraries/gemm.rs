//! The two baselines on `cublasGemmEx`: the paper's VBR-cuBLAS, and the dense product.

use cust::event::{Event, EventFlags};
use cust::stream::{Stream, StreamWaitEventFlags};
use spblock_core::{Error, ErrorKind, PlanOptions, Precision, Result, memory};
use spblock_cuda::driver::{Buffer, Doing};

use super::ALIGNED;
use super::cublas::{Cublas, Gemm};
use crate::dense::Dense;
use crate::operands::Setting;
use crate::routine::{Prepared, Routine};

/// The streams of VBR-cuBLAS. A device has this many work queues by default, so more streams
/// would only wait for each other.
const STREAMS: usize = 8;

/// Calls on the main stream, and on further streams that fork from it and join it again.
struct Gemms {
    lanes: Vec<Lane>,
    _values: Buffer,
    dense: Dense,
}

/// Calls that run in order. Each lane has a handle of its own, because changing a handle's stream
/// costs time and resets its workspace.
struct Lane {
    cublas: Cublas,
    /// The first lane has none, and runs on the main stream.
    stream: Option<Stream>,
    calls: Vec<Gemm>,
}

fn lanes(setting: &Setting, count: usize) -> Result<Vec<Lane>> {
    let lane = |index| {
        let stream = (index > 0).then(|| setting.gpu.stream()).transpose()?;
        let cublas = Cublas::new(stream.as_ref().unwrap_or(setting.stream), setting.types)?;
        Ok(Lane { cublas, stream, calls: Vec::new() })
    };
    setting.untimed(|| (0..count).map(lane).collect())
}

/// Makes what `later` is given from now on wait for what `earlier` has been given so far.
fn order(earlier: &Stream, later: &Stream) -> Result<()> {
    let wait = |event: Event| {
        event.record(earlier)?;
        later.wait_event(event, StreamWaitEventFlags::DEFAULT)
    };
    Event::new(EventFlags::DISABLE_TIMING).and_then(wait).doing("ordering streams")
}

impl Routine for Gemms {
    fn enqueue(&self, main: &Stream) -> Result<()> {
        let forks = || self.lanes.iter().filter_map(|lane| lane.stream.as_ref());
        forks().try_for_each(|fork| order(main, fork))?;
        // In turns, so that no stream stands idle while the host fills another.
        for turn in 0..self.lanes.iter().map(|lane| lane.calls.len()).max().unwrap_or(0) {
            for lane in self.lanes.iter().filter(|lane| turn < lane.calls.len()) {
                // SAFETY: every call lies within the buffers that `self` owns, and no two lanes
                // have a row of C in common.
                unsafe { lane.cublas.enqueue(&lane.calls[turn]) }?;
            }
        }
        forks().try_for_each(|fork| order(fork, main))
    }

    fn dense(&self) -> &Dense {
        &self.dense
    }
}

/// One call for each nonzero block. Blocks are stored one after another, each row-major and
/// widened with zeros to an aligned depth.
pub(super) fn prepare_vbr(setting: &Setting, options: &PlanOptions) -> Result<Prepared> {
    if setting.types.c != Precision::F32 {
        let cause =
            format!("it adds block after block to C, so its sums would be {}", setting.types.c);
        return Err(Error::new(ErrorKind::Unsupported, cause, "use the storage f32"));
    }
    let a = setting.a.sparsity();
    options.blocking.validate(a.cols())?;
    let layout = options.vbr_layout(a)?;
    let groups = layout.grouping();
    // A group of empty rows takes one block of zeros, which clears its rows of C.
    let blocks = |group| {
        let filler = (layout.blocks(group).len() == 0).then_some(0..ALIGNED);
        layout.blocks(group).chain(filler).map(|span| (span.len().next_multiple_of(ALIGNED), span))
    };
    let area = |(group, rows): (usize, &[u32])| {
        blocks(group).map(|(depth, _)| depth as u128 * rows.len() as u128).sum::<u128>()
    };
    let mut values = setting.zeros(groups.groups().enumerate().map(area).sum(), "VBR")?;
    let calls = layout.block_count() as u128 + groups.count() as u128;
    memory::ensure(2 * calls * size_of::<Gemm>() as u128, "the list of calls", "raise the width")?;
    // A widened block at the right edge reaches past the last row of B.
    let dense = setting.dense(a.rows(), a.cols() + ALIGNED, ALIGNED)?;
    let mut lanes = lanes(setting, STREAMS.min(groups.count()))?;

    let (mut next, mut top, mut places) = (0, 0, vec![0; a.rows()]);
    for (group, rows) in groups.groups().enumerate() {
        let lane = lanes.iter_mut().min_by_key(|lane| lane.calls.len()).expect("there is a lane");
        let mut lines: Vec<_> =
            rows.iter().map(|&row| setting.a.entries(row as usize).peekable()).collect();
        for (index, (depth, span)) in blocks(group).enumerate() {
            let (a, b, c) = (values.address(next), dense.b_row(span.start), dense.c_row(top));
            lane.calls.push(Gemm {
                height: rows.len(),
                depth,
                n: dense.n,
                a,
                b,
                c,
                accumulate: index > 0,
            });
            for line in &mut lines {
                while let Some((column, value)) = line.next_if(|entry| entry.0 < span.end) {
                    values.set(next + column - span.start, value);
                }
                next += depth;
            }
        }
        rows.iter().zip(top..).for_each(|(&row, place)| places[row as usize] = place);
        top += rows.len();
    }
    let routine = Box::new(Gemms { lanes, _values: values.upload()?, dense });
    Ok(Prepared::new(routine, places, layout.to_string()))
}

/// One call for the whole of A.
pub(super) fn prepare_dense(setting: &Setting) -> Result<Prepared> {
    let sparsity = setting.a.sparsity();
    let (height, depth) = (sparsity.rows(), sparsity.cols().next_multiple_of(ALIGNED));
    let stored = height as u128 * depth as u128;
    let mut values = setting.zeros(stored, "the dense A")?;
    for row in 0..height {
        setting.a.entries(row).for_each(|(column, value)| values.set(row * depth + column, value));
    }
    let dense = setting.dense(height, depth, ALIGNED)?;
    let mut lanes = lanes(setting, 1)?;
    let (a, b, c) = (values.address(0), dense.b_row(0), dense.c_row(0));
    lanes[0].calls.push(Gemm { height, depth, n: dense.n, a, b, c, accumulate: false });
    let routine = Box::new(Gemms { lanes, _values: values.upload()?, dense });
    let detail = format!("{:.2}% dense", 100.0 * sparsity.nnz() as f64 / stored as f64);
    Ok(Prepared::new(routine, (0..height).collect(), detail))
}
