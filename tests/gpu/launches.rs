//! What a product puts on a stream, and that the order of its blocks does not matter.

use std::ptr::null_mut;

use ndarray::Array2;
use spblock::cuda::cust;
use spblock::cuda::cust::prelude::CopyDestination;
use spblock::cuda::cust::sys::CUresult::CUDA_SUCCESS;
use spblock::cuda::cust::sys::{self, CUstreamCaptureMode};
use spblock::half::f16;
use spblock::{Element, Format, Matrix, Plan};
use spblock_cuda::emulator::{set_block_order, stream_operations};

use crate::common;
use crate::support::*;

#[test]
fn a_product_is_one_operation_in_f16_and_at_most_two_in_f32() {
    fn operations<T: Element>(a: &Matrix, format: Format) -> Option<u64> {
        let plan = Plan::<T>::new(a, &cuda(format)).unwrap();
        let mut product = OnDevice::new(&plan, &dense(a.cols(), 16));
        let before = stream_operations()?;
        product.enqueue();
        Some(stream_operations()? - before)
    }
    let _context = cust::quick_init().unwrap();
    for a in [ragged(), with_hubs()] {
        for format in FORMATS {
            let Some(in_f16) = operations::<f16>(&a, format) else {
                return skip("only the emulator counts");
            };
            assert_eq!(in_f16, 1, "{format}");
            assert!(matches!(operations::<f32>(&a, format), Some(1 | 2)), "{format}");
        }
    }
}

#[test]
fn the_bits_are_the_same_in_every_block_order_and_on_every_run() {
    let _context = cust::quick_init().unwrap();
    let (a, b) = (with_hubs(), dense::<f32>(6000, 40));
    for format in FORMATS {
        let plan = plan(&a, &cuda(format).n(1));
        let (expected, mut on_device) = (check(&plan, &a, &b), OnDevice::new(&plan, &b));
        for seed in [1, 2, 0] {
            set_block_order(seed);
            assert_eq!(on_device.product(), expected, "{plan:?}");
        }
    }
}

#[test]
fn a_badly_guessed_scale_is_mended_without_another_launch() {
    let _context = cust::quick_init().unwrap();
    let a = ragged();
    for options in [cuda(Format::Csr), cuda(Format::Tiles).tile(CONVERTING), cuda(Format::Vbr)] {
        let plan = plan(&a, &options);
        let mut on_device = OnDevice::new(&plan, &dense(a.cols(), 24));
        for scale in [1e20, 1.0, 1e-20] {
            let b = dense::<f32>(a.cols(), 24) * scale;
            on_device.b.copy_from(&upload(&b)).unwrap();
            let error = common::error(&a, b.view(), on_device.product().view());
            assert!(error <= 2e-3, "{error} at {scale} in {plan:?}");
        }
    }
}

#[test]
fn a_graph_captures_a_product_and_replays_it_on_new_values() {
    // Another test that allocated or copied meanwhile would spoil the capture.
    if !common::is_alone() {
        return;
    }
    let _context = cust::quick_init().unwrap();
    let (a, b) = (with_hubs(), dense::<f32>(6000, 8));
    for format in FORMATS {
        let plan = plan(&a, &cuda(format));
        let mut on_device = OnDevice::new(&plan, &Array2::zeros(b.dim()));
        let (stream, mut graph, mut replay) = (on_device.stream.as_inner(), null_mut(), null_mut());
        // SAFETY: the handles are live, and the graph is destroyed before what it uses.
        unsafe {
            let mode = CUstreamCaptureMode::CU_STREAM_CAPTURE_MODE_GLOBAL;
            assert_eq!(sys::cuStreamBeginCapture_v2(stream, mode), CUDA_SUCCESS);
            on_device.enqueue();
            assert_eq!(sys::cuStreamEndCapture(stream, &mut graph), CUDA_SUCCESS);
            assert_eq!(
                sys::cuGraphInstantiate_v2(&mut replay, graph, null_mut(), null_mut(), 0),
                CUDA_SUCCESS
            );
            for scale in [1.0, 1e9, 1.0] {
                on_device.b.copy_from(&upload(&(&b * scale))).unwrap();
                assert_eq!(sys::cuGraphLaunch(replay, stream), CUDA_SUCCESS);
                assert_eq!(on_device.result(), check(&plan, &a, &(&b * scale)), "{plan:?}");
            }
            assert_eq!(
                [sys::cuGraphExecDestroy(replay), sys::cuGraphDestroy(graph)],
                [CUDA_SUCCESS; 2]
            );
        }
    }
}
