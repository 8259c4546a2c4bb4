//! Sizes past the limits of grids, of 32-bit offsets and of the device's memory.

use ndarray::Array2;
use spblock::blocking::Grouping;
use spblock::cuda::cust;
use spblock::cuda::cust::prelude::{CopyDestination, DeviceBuffer};
use spblock::{ErrorKind, Format, Precision};

use crate::support::*;

#[test]
fn one_entry_times_a_very_wide_b() {
    let (a, b) = (matrix((1, 1), [(0, 0, 3.0)]), dense(1, 1_100_000));
    for format in [Format::Csr, Format::Tiles, Format::Vbr] {
        check(&plan(&a, &cuda(format)), &a, &b);
    }
}

#[test]
fn more_than_65535_windows() {
    let rows = 66_000;
    let a = matrix((rows, 7), (0..rows).map(|row| (row, row % 7, 1.0 + row as f64)));
    let alone = Grouping::from_ids(0..rows).unwrap();
    for format in [Format::Csr, Format::Tiles, Format::Vbr] {
        check(&plan(&a, &cuda(format).grouping(alone.clone()).n(1)), &a, &dense(7, 1));
    }
}

#[test]
fn offsets_into_b_and_c_pass_two_to_the_31() {
    let _context = cust::quick_init().unwrap();
    let (n, leading) = (4, (1 << 30) + 8);
    // SAFETY: only entries that were written are read.
    let Ok(memory) = (unsafe { DeviceBuffer::<f32>::uninitialized(2 * leading + 2 * n) }) else {
        return skip("the device has less than 8 GiB free");
    };
    let stream = stream();
    let a = matrix((3, 3), [(0, 2, 1.0), (1, 1, 2.0), (2, 0, 3.0), (2, 2, 1.0)]);
    let row =
        |start: usize, row: usize| memory.index(start + row * leading..start + row * leading + n);
    for index in 0..3 {
        row(0, index).copy_from(&[1.0 + index as f32; 4]).unwrap();
    }
    for options in every_format() {
        let plan = plan(&a, &options);
        let (mut c, mut workspace) = (memory.index(n..), plan.workspace(n).unwrap());
        (0..3).for_each(|index| row(n, index).copy_from(&[10.0; 4]).unwrap());
        // SAFETY: all is of one context, and outlives the `check` below.
        unsafe {
            plan.multiply_on_device(
                1.0,
                (&memory, leading),
                1.0,
                (&mut c, leading),
                &mut workspace,
                &stream,
            )
        }
        .unwrap();
        workspace.check(&stream).unwrap();
        let found = [0, 1, 2].map(|index| row(n, index).as_host_vec().unwrap());
        assert_eq!(found, [[13.0; 4], [14.0; 4], [16.0; 4]], "{plan:?}");
    }
}

#[test]
fn offsets_into_the_converted_b_pass_two_to_the_31() {
    let _context = cust::quick_init().unwrap();
    let (cols, n) = ((1 << 21) + 5, 1024);
    let a = matrix((1, cols), [(0, 4, 1.0), (0, cols - 1, 2.0)]);
    let plan = plan(&a, &cuda(Format::Tiles));
    let Ok(mut workspace) = plan.workspace(n) else {
        return skip("the device has less than 4 GiB free");
    };
    // SAFETY: A uses only the two rows that are written.
    let Ok(b) = (unsafe { DeviceBuffer::<f32>::uninitialized(cols * n) }) else {
        return skip("the device has less than 12 GiB free");
    };
    b.index(4 * n..5 * n).copy_from(&vec![1.0; n]).unwrap();
    b.index((cols - 1) * n..).copy_from(&vec![5.0; n]).unwrap();
    let (mut c, stream) = (DeviceBuffer::zeroed(n).unwrap(), stream());
    // SAFETY: all is of one context, and outlives the `check` below.
    unsafe { plan.multiply_on_device(1.0, (&b, n), 0.0, (&mut c, n), &mut workspace, &stream) }
        .unwrap();
    workspace.check(&stream).unwrap();
    assert_eq!(c.as_host_vec().unwrap(), vec![11.0; n]);
}

#[test]
fn what_is_too_large_is_refused() {
    let a = matrix((100_000, 1), [(0, 0, 1.0)]);
    let plan = plan(&a, &cuda(Format::Csr).precision(Precision::F32));
    for (n, cause) in
        [(usize::MAX, "past the GPU's limit"), (1 << 27, "more than 2147483647 blocks")]
    {
        let error = plan.workspace(n).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Range);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn running_out_of_device_memory_gives_the_sizes_and_does_no_harm() {
    let a = matrix((1, 1 << 20), [(0, 5, 2.0)]);
    let one = ndarray::arr0(1.0);
    let mut c = Array2::zeros((1, 1 << 20));
    let huge = one.broadcast((1 << 20, 1 << 20)).unwrap();
    // The copy of B in f16, and B itself.
    for (tile, size) in [(CONVERTING, "2.0 TiB"), (ROUNDING, "4.0 TiB")] {
        let plan = plan(&a, &cuda(Format::Tiles).tile(tile));
        let error = plan.multiply_into(1.0, huge, 0.0, c.view_mut()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Memory);
        let (text, needs) = (error.to_string(), format!("needs {size} of device memory"));
        assert!(text.contains(&needs) && text.contains("GiB is free"), "{text}");
        check(&plan, &a, &dense(1 << 20, 1));
    }
}
