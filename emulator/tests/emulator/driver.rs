//! The C interface, called as cust calls it.

use std::mem::MaybeUninit;

use std::ptr;

use spblock_emulator::Status;
use spblock_emulator::driver::*;

use crate::calls::*;

#[test]
fn a_launch_neither_allocates_nor_synchronises_and_is_counted() {
    enter();
    let (double, buffers, stream) =
        (function(DOUBLE), buffers(), get(|out| cuStreamCreate(out, 0)));
    let activity = || (spblock_emulator_allocations(), spblock_emulator_synchronizations());
    assert_eq!(activity(), (3, 1));
    assert_eq!(launch(double, 0, stream, buffers), Status::SUCCESS);
    assert_eq!(activity(), (3, 1));
    assert_eq!(download(buffers[1]), Ok([2, 4, 6, 8]));
    assert_eq!((activity(), spblock_emulator_stream_operations()), ((3, 2), 3));
    let counters = r#"[{"kernel": "probe", "blocks": 1, "warp_instructions": 11, "max_block_instructions": 11, "mma_flops": 0, "global_load_bytes": 16, "global_load_sectors": 1, "global_store_bytes": 16, "shared_wavefronts": 0, "shared_wavefronts_ideal": 0, "round_trips": 1, "max_block_round_trips": 1, "round_trips_to_first_mma": 0}]"#;
    assert_eq!(text(spblock_emulator_take_counters()), counters);
    assert_eq!(text(spblock_emulator_take_counters()), "[]");
}

#[test]
fn a_product_is_the_work_between_two_waits() {
    enter();
    let (double, buffers) = (function(DOUBLE), buffers());
    let estimate = |device: &std::ffi::CStr| {
        // SAFETY: the name is a C string.
        unsafe { spblock_emulator_estimate(device.as_ptr()) }
    };
    for (cold, dram_bytes) in [(false, 0), (true, 64)] {
        spblock_emulator_start_product(cold);
        for launches in [3, 2] {
            (0..launches).for_each(|_| assert_eq!(launch(double, 0, 0, buffers), Status::SUCCESS));
            assert_eq!(cuCtxSynchronize(), Status::SUCCESS);
        }
        let json = text(estimate(c"rtx4090"));
        assert_eq!(json.matches("\"kernel\"").count(), 2, "{json}");
        assert!(json.contains(&format!("\"dram_bytes\": {dram_bytes},")), "{json}");
        assert!(json.contains("rtx4090") && json.contains("\"bound\": \"launch\""), "{json}");
    }
    assert!(estimate(c"rtx4091").is_null());
}

#[test]
fn a_context_is_current_on_one_thread_only() {
    enter();
    let context = get(|out| cuCtxGetCurrent(out));
    let elsewhere = std::thread::spawn(move || {
        let allocate = || cuMemAlloc_v2(Some(&mut MaybeUninit::uninit()), 4);
        assert_eq!((get(|out| cuCtxGetCurrent(out)), allocate()), (0, Status::INVALID_CONTEXT));
        assert_eq!((cuCtxPushCurrent_v2(context), allocate()), (Status::SUCCESS, Status::SUCCESS));
        assert_eq!(
            (cuCtxPopCurrent_v2(None), allocate()),
            (Status::SUCCESS, Status::INVALID_CONTEXT)
        );
    });
    elsewhere.join().unwrap();
}

#[test]
fn releasing_the_context_destroys_what_it_holds() {
    let None = in_own_process(&[]) else { return };
    assert_eq!(cuCtxSynchronize(), Status::NOT_INITIALIZED);
    enter();
    let (double, buffers) = (function(DOUBLE), buffers());
    assert_eq!(
        (cuDevicePrimaryCtxRelease_v2(0), cuCtxSynchronize()),
        (Status::SUCCESS, Status::CONTEXT_IS_DESTROYED)
    );
    enter();
    assert_eq!(
        (launch(double, 0, 0, buffers), download(buffers[0])),
        (Status::INVALID_HANDLE, Err(Status::INVALID_VALUE))
    );
}

#[test]
fn the_environment_describes_the_device() {
    let None =
        in_own_process(&[("SPBLOCK_EMULATOR_ARCH", "sm_75"), ("SPBLOCK_EMULATOR_MEMORY", "1M")])
    else {
        return;
    };
    enter();
    let mut name = [0; 64];
    // SAFETY: the array has 64 bytes.
    assert_eq!(unsafe { cuDeviceGetName(name.as_mut_ptr(), 64, 0) }, Status::SUCCESS);
    assert_eq!(text(name.as_ptr()), "spblock emulator (t4, sm_75)");
    assert_eq!(
        [75, 76, 97].map(|attribute| get(|out| cuDeviceGetAttribute(out, attribute, 0))),
        [7, 5, 64 << 10]
    );

    let most = get(|out| cuMemAlloc_v2(out, 1_000_000));
    assert_eq!(get(|out| cuMemGetInfo_v2(out, Some(&mut MaybeUninit::uninit()))), 48_576);
    assert_eq!(cuMemAlloc_v2(Some(&mut MaybeUninit::uninit()), 48_577), Status::OUT_OF_MEMORY);
    assert_eq!((cuMemFree_v2(most), cuMemFree_v2(most)), (Status::SUCCESS, Status::INVALID_VALUE));
    get(|out| cuMemAlloc_v2(out, 1 << 20));
}

#[test]
fn there_may_be_no_device() {
    match in_own_process(&[("SPBLOCK_EMULATOR_DEVICES", "0")]) {
        Some(errors) => assert_eq!(errors, ""),
        None => assert_eq!(cuInit(0), Status::NO_DEVICE),
    }
}

#[test]
fn any_call_fails_with_any_code_on_request() {
    let requests = "cuModuleLoadDataEx:222,cuMemAlloc_v2:46,cuMemsetD8Async:12345";
    if let Some(errors) = in_own_process(&[("SPBLOCK_EMULATOR_FAIL", requests)]) {
        return assert_eq!(errors, "");
    }
    enter();
    assert_eq!(cuMemAlloc_v2(Some(&mut MaybeUninit::uninit()), 4), Status(46));
    assert_eq!(text(get(|out| cuGetErrorName(Status(46), out))), "CUDA_ERROR_DEVICE_UNAVAILABLE");
    assert_eq!(
        (cuMemsetD8Async(0, 0, 0, 0), cuMemsetD8_v2(0, 0, 0)),
        (Status(12345), Status::SUCCESS)
    );
    let mut log = [0; 100];
    let mut values = [log.as_mut_ptr().cast(), ptr::without_provenance_mut(log.len())];
    // SAFETY: the image is a C string, and the two options describe the log.
    let status =
        unsafe { cuModuleLoadDataEx(None, c"".as_ptr(), 2, [5, 6].as_ptr(), values.as_mut_ptr()) };
    assert_eq!(status, Status(222));
    assert_eq!(text(log.as_ptr()), "SPBLOCK_EMULATOR_FAIL makes cuModuleLoadDataEx return 222");
}

#[test]
fn a_bad_setting_is_named() {
    match in_own_process(&[("SPBLOCK_EMULATOR_ARCH", "volta")]) {
        Some(errors) => {
            assert!(
                errors.contains(r#"SPBLOCK_EMULATOR_ARCH is "volta", but must be v100 (sm_70)"#)
            )
        }
        None => assert_eq!(cuInit(0), Status::INVALID_VALUE),
    }
}

#[test]
fn a_fault_is_one_line_and_the_counters_file_stays_whole() {
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/emulator-counters.json");
    if let Some(errors) = in_own_process(&[("SPBLOCK_EMULATOR_COUNTERS", path)]) {
        assert!(
            errors.starts_with("spblock emulator: cuLaunchKernel: kernel `probe`, PTX line"),
            "{errors}"
        );
        return assert_eq!(errors.lines().count(), 1);
    }
    enter();
    assert_eq!(std::fs::read_to_string(path).unwrap(), "[\n]\n");
    let (double, [input, output]) = (function(DOUBLE), buffers());
    let statuses = [input, input + 4, input].map(|input| launch(double, 0, 0, [input, output]));
    assert_eq!(statuses, [Status::SUCCESS, Status::ILLEGAL_ADDRESS, Status::SUCCESS]);
    assert_eq!(
        text(get(|out| cuGetErrorName(Status::ILLEGAL_ADDRESS, out))),
        "CUDA_ERROR_ILLEGAL_ADDRESS"
    );
    let bare = |json: String| String::from_iter(json.split_whitespace());
    assert_eq!(
        bare(std::fs::read_to_string(path).unwrap()),
        bare(text(spblock_emulator_take_counters()))
    );
}

#[test]
fn the_opt_in_belongs_to_the_function() {
    enter();
    let (first, second, buffers) = (function(""), function(""), buffers());
    assert_eq!(cuFuncSetAttribute(first, 8, 1 << 20), Status::INVALID_VALUE);
    assert_eq!(cuFuncSetAttribute(first, 8, 50_000), Status::SUCCESS);
    assert_eq!(
        [first, second].map(|function| launch(function, 50_000, 0, buffers)),
        [Status::SUCCESS, Status::INVALID_VALUE]
    );
    assert_eq!(
        [1, 8].map(|attribute| get(|out| cuFuncGetAttribute(out, attribute, first))),
        [4096, 50_000]
    );
}

#[test]
fn copies_and_fills_are_checked() {
    enter();
    let [input, output] = buffers();
    assert_eq!(download(output), Err(Status::LAUNCH_FAILED));
    assert!(text(spblock_emulator_last_error()).contains("never written"));
    assert_eq!(
        (download(input + 4), cuMemsetD32_v2(output, 0, 5)),
        (Err(Status::INVALID_VALUE), Status::INVALID_VALUE)
    );

    let side = |device, x_in_bytes| Side {
        x_in_bytes,
        y: 0,
        memory_type: 2,
        host: ptr::null_mut(),
        device,
        array: 0,
        pitch: 8,
    };
    let copy =
        Copy2d { source: side(input, 4), target: side(output, 0), width_in_bytes: 4, height: 2 };
    // SAFETY: neither side is host memory.
    assert_eq!(unsafe { cuMemcpy2D_v2(Some(&copy)) }, Status::SUCCESS);
    assert_eq!(download(output), Err(Status::LAUNCH_FAILED));
    assert_eq!(cuMemsetD2D16_v2(output + 4, 8, 7, 2, 2), Status::SUCCESS);
    assert_eq!(download(output), Ok([2, 0x7_0007, 4, 0x7_0007]));
}

#[test]
fn a_non_blocking_stream_is_ordered_with_nothing() {
    let None = in_own_process(&[]) else { return };
    enter();
    let (double, stream) = (function(DOUBLE), get(|out| cuStreamCreate(out, NON_BLOCKING)));
    assert_eq!(launch(double, 0, stream, buffers()), Status::LAUNCH_FAILED);
    assert!(text(spblock_emulator_last_error()).contains("races with a copy on stream 0x0"));

    let buffers = buffers();
    assert_eq!(
        (cuCtxSynchronize(), launch(double, 0, stream, buffers)),
        (Status::SUCCESS, Status::SUCCESS)
    );
    assert_eq!(download(buffers[1]), Err(Status::LAUNCH_FAILED));
    assert_eq!(
        (cuStreamSynchronize(stream), download(buffers[1])),
        (Status::SUCCESS, Ok([2, 4, 6, 8]))
    );
}

#[test]
fn two_streams_need_an_event_between_them() {
    let None = in_own_process(&[]) else { return };
    enter();
    let (double, [input, output], event) =
        (function(DOUBLE), buffers(), get(|out| cuEventCreate(out, 0)));
    let [first, second] = [(); 2].map(|()| get(|out| cuStreamCreate(out, 0)));
    assert_eq!(launch(double, 0, first, [input, output]), Status::SUCCESS);
    assert_eq!(cuMemsetD32Async(input, 0, 4, second), Status::LAUNCH_FAILED);
    assert_eq!(
        (cuEventRecord(event, first), cuStreamWaitEvent(second, event, 0)),
        (Status::SUCCESS, Status::SUCCESS)
    );
    assert_eq!(launch(double, 0, second, [output, input]), Status::SUCCESS);

    let elapsed = || cuEventElapsedTime(Some(&mut MaybeUninit::uninit()), event, event);
    assert_eq!(
        (elapsed(), cuEventSynchronize(event), elapsed()),
        (Status::NOT_READY, Status::SUCCESS, Status::SUCCESS)
    );
    assert_eq!(download(input), Ok([4, 8, 12, 16]));

    let fill_column = |offset, stream| cuMemsetD2D32Async(output + offset, 8, 0, 1, 2, stream);
    assert_eq!(
        [fill_column(0, first), fill_column(4, second), fill_column(0, second)],
        [Status::SUCCESS, Status::SUCCESS, Status::LAUNCH_FAILED]
    );
}

#[test]
fn a_copy_to_pinned_memory_arrives_when_the_host_waits() {
    let None = in_own_process(&[]) else { return };
    enter();
    let (pinned, stream) =
        (get(|out| cuMemAllocHost_v2(out, 16)), get(|out| cuStreamCreate(out, 0)));
    // SAFETY: the pinned buffer has 16 bytes, and is aligned to a page.
    unsafe {
        assert_eq!(cuMemcpyDtoHAsync_v2(pinned, buffers()[0], 16, stream), Status::SUCCESS);
        assert_eq!(pinned.cast::<[u32; 4]>().read(), [0; 4]);
        assert_eq!(cuStreamSynchronize(stream), Status::SUCCESS);
        assert_eq!(pinned.cast::<[u32; 4]>().read(), [1, 2, 3, 4]);
    }
}

#[test]
fn each_thread_has_a_default_stream_of_its_own() {
    let None = in_own_process(&[]) else { return };
    enter();
    let [input, _] = buffers();
    let fill_on = move |stream| cuMemsetD32Async(input, 0, 4, stream);
    assert_eq!([2, 2, 1, 2].map(fill_on), [Status::SUCCESS; 4]);
    let elsewhere = std::thread::spawn(move || {
        enter();
        fill_on(2)
    });
    assert_eq!(elsewhere.join().unwrap(), Status::LAUNCH_FAILED);
}

#[test]
fn a_pointer_tells_its_memory_and_range() {
    enter();
    let attribute = |attribute, address| {
        let mut value = 0u64;
        // SAFETY: no attribute has more than eight bytes.
        let status =
            unsafe { cuPointerGetAttribute(ptr::from_mut(&mut value).cast(), attribute, address) };
        (status == Status::SUCCESS).then_some(value)
    };
    let ([start, _], pinned) = (buffers(), get(|out| cuMemAllocHost_v2(out, 16)).addr() as u64);
    assert_eq!([2, 11, 12].map(|number| attribute(number, start + 15)), [2, start, 16].map(Some));
    let on_stack = ptr::from_ref(&start).addr() as u64;
    assert_eq!(
        [pinned, start + 16, on_stack].map(|address| attribute(2, address)),
        [Some(1), None, None]
    );
}

#[test]
fn a_fault_is_sticky_on_request() {
    let None = in_own_process(&[("SPBLOCK_EMULATOR_STICKY", "1")]) else { return };
    enter();
    let (double, [input, output]) = (function(DOUBLE), buffers());
    assert_eq!(launch(double, 1 << 20, 0, [input, output]), Status::INVALID_VALUE);
    assert_eq!(launch(double, 0, 0, [input + 4, output]), Status::ILLEGAL_ADDRESS);
    assert_eq!(
        (download(input), cuCtxSynchronize()),
        (Err(Status::ILLEGAL_ADDRESS), Status::ILLEGAL_ADDRESS)
    );
    assert!(text(spblock_emulator_last_error()).contains("out of bounds"));
    assert_eq!(
        (cuDevicePrimaryCtxReset_v2(0), cuCtxSynchronize()),
        (Status::SUCCESS, Status::SUCCESS)
    );
}

#[test]
fn the_environment_and_a_thread_set_the_order_of_blocks() {
    let None = in_own_process(&[("SPBLOCK_EMULATOR_ORDER", "reverse")]) else { return };
    enter();
    let arrivals = function(
        "atom.global.inc.u32 %r0, [%in], 9; mov.u32 %r1, %ctaid.x; mad.wide.u32 %d0, %r1, 4, %out; st.global.u32 [%d0], %r0;",
    );
    let under = |seed| {
        spblock_emulator_set_block_order(seed);
        let buffers = buffers();
        let arguments = buffers.each_ref().map(|buffer| ptr::from_ref(buffer).cast());
        // SAFETY: the kernel takes these two pointers.
        unsafe {
            cuLaunchKernel(arrivals, 4, 1, 1, 1, 1, 1, 0, 0, arguments.as_ptr(), ptr::null())
        };
        download(buffers[1]).unwrap()
    };
    assert_eq!(std::collections::BTreeSet::from_iter((1..400).map(under)).len(), 24);
    assert_eq!(under(0), [4, 3, 2, 1]);
}
