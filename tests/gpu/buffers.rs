//! Products of matrices that are already on the device.

use ndarray::{Array2, ArrayView2, s};
use spblock::cuda::cust;
use spblock::cuda::cust::memory::DeviceSlice;
use spblock::cuda::cust::prelude::DeviceBuffer;
use spblock::{Device, ErrorKind, Format, PlanOptions};
use spblock_cuda::emulator::allocations_and_waits;

use crate::support::*;

fn typed(matrix: &Array2<f32>) -> DeviceBuffer<f32> {
    DeviceBuffer::from_slice(&Vec::from_iter(matrix.iter().copied())).unwrap()
}

#[test]
fn leading_dimensions_and_offsets_are_honoured_without_allocating_or_waiting() {
    let _context = cust::quick_init().unwrap();
    let (a, stream) = (ragged(), stream());
    for options in every_format() {
        let plan = plan(&a, &options);
        for (n, skip, ldb, ldc) in [(64, 0, 68, 72), (64, 1, 68, 68), (10, 0, 13, 11)] {
            let (b, before) = (dense::<f32>(a.cols(), ldb), dense::<f32>(a.rows(), ldc));
            let mut expected = before.clone();
            let columns = s![.., skip..skip + n];
            plan.multiply_into(2.0, b.slice(columns), -1.0, expected.slice_mut(columns)).unwrap();

            let (b, c, mut workspace) = (typed(&b), typed(&before), plan.workspace(n).unwrap());
            let (b_part, mut c_part) = (b.index(skip..), c.index(skip..));
            let calls = allocations_and_waits();
            // SAFETY: all is of one context, and outlives the `check` below.
            unsafe {
                plan.multiply_on_device(
                    2.0,
                    (&b_part, ldb),
                    -1.0,
                    (&mut c_part, ldc),
                    &mut workspace,
                    &stream,
                )
            }
            .unwrap();
            assert_eq!(allocations_and_waits(), calls);
            workspace.check(&stream).unwrap();
            let after = c.as_host_vec().unwrap();
            assert_eq!(ArrayView2::from_shape(before.dim(), &after).unwrap(), expected, "{plan:?}");
        }
    }
}

#[test]
fn a_workspace_serves_again_and_tells_of_a_b_out_of_range() {
    [ROUNDING, CONVERTING].into_iter().for_each(serve_again);
}

fn serve_again(tile: &str) {
    let _context = cust::quick_init().unwrap();
    let (a, stream) = (matrix((2, 2), [(0, 0, 1.0), (1, 1, 1.0)]), stream());
    let mut plan = plan(&a, &cuda(Format::Tiles).tile(tile));
    let mut workspace = plan.workspace(1).unwrap();
    plan.update_values(&a.map(|_| 2.0)).unwrap();
    let mut c = DeviceBuffer::zeroed(2).unwrap();
    let mut multiply = |b: [f32; 2]| {
        let b = DeviceBuffer::from_slice(&b).unwrap();
        // SAFETY: all is of one context, and outlives the `check` below.
        unsafe { plan.multiply_on_device(1.0, (&b, 1), 0.0, (&mut c, 1), &mut workspace, &stream) }
            .unwrap();
        workspace.check(&stream).map(|()| c.as_host_vec().unwrap())
    };
    let error = multiply([1e20, 1.0]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Range);
    assert!(error.to_string().contains("use precision tf32, bf16 or f32"), "{error}");
    assert_eq!(multiply([3.0, 0.25]).unwrap(), [6.0, 0.5]);
}

#[test]
fn operands_that_do_not_fit_are_refused() {
    let _context = cust::quick_init().unwrap();
    let (a, stream) = (random((4, 4), 5, |_| 1.0), stream());
    let (tiles, vbr) = (plan(&a, &cuda(Format::Tiles)), plan(&a, &cuda(Format::Vbr)));
    let one_column = plan(&crate::support::matrix((4, 4), [(0, 0, 1.0)]), &cuda(Format::Tiles));
    let memory = DeviceBuffer::<f32>::zeroed(64).unwrap();
    let attempt = |(b, ldb), (c, ldc), maker: &spblock::Plan| {
        let (b, mut c): (_, DeviceSlice<f32>) =
            (memory.index::<std::ops::Range<usize>>(b), memory.index::<std::ops::Range<usize>>(c));
        let mut workspace = maker.workspace(3).unwrap();
        // SAFETY: all is of one context, and outlives the `check` below.
        let done = unsafe {
            tiles.multiply_on_device(1.0, (&b, ldb), 0.0, (&mut c, ldc), &mut workspace, &stream)
        };
        done.and(workspace.check(&stream)).map_err(|error| error.to_string())
    };
    assert_eq!(attempt((0..12, 3), (12..24, 3), &tiles), Ok(()));
    assert_eq!(attempt((0..21, 6), (3..24, 6), &tiles), Ok(()));
    for (outcome, cause) in [
        (attempt((0..11, 3), (12..24, 3), &tiles), "give a buffer of 12 or more"),
        (attempt((0..12, 3), (12..24, usize::MAX), &tiles), "C is 4 x 3"),
        (attempt((0..12, 2), (12..24, 3), &tiles), "the leading dimension of B is 2"),
        (attempt((0..12, 3), (11..23, 3), &tiles), "B and C overlap"),
        (attempt((0..21, 6), (4..25, 6), &tiles), "B and C overlap"),
        (attempt((0..12, 3), (12..24, 3), &vbr), "made for another plan"),
        (attempt((0..12, 3), (12..24, 3), &one_column), "made for another plan"),
    ] {
        assert!(outcome.as_ref().unwrap_err().contains(cause), "{outcome:?}");
    }
    let on_cpu = plan(&a, &PlanOptions::default().device(Device::Cpu));
    assert_eq!(on_cpu.workspace(3).unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn a_thread_without_a_context_is_left_without_one() {
    let a = ragged();
    check(&plan(&a, &cuda(Format::Auto)), &a, &dense(a.cols(), 1));
    assert!(cust::context::CurrentContext::get_device().is_err());
}
