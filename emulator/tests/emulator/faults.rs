//! Each check on a faulty kernel, and on its corrected twin. Races have a module of their own.

use spblock_emulator::Status;

use crate::harness::{FIRST_LINE, threads};

const FRAGMENT: &str = "{%r0, %r1, %r2, %r3, %r4, %r5, %r6, %r7}";

#[test]
fn a_fault_in_inlined_code_names_the_kernels_line_too() {
    let body = ".loc 1 20 5
        .loc 1 7 3, function_name $L__a, inlined_at 1 20 5
        .loc 2 90 1, function_name $L__b, inlined_at 1 7 3
        trap; }
        .file 1 \"mine.cu\"
        .file 2 \"helper.h\"
        .entry other() {";
    threads(1).fails(body, Status::LAUNCH_FAILED, "from helper.h:90, inlined at mine.cu:20, block");
}

#[test]
fn a_fault_names_its_kernel_line_block_thread_and_address() {
    let body = "mov.u32 %r0, %ctaid.y; mad.wide.u32 %d0, %r0, 2000, %my_in;\n  ld.global.u32 \t%r1, [%d0];";
    let expected = format!(
        "kernel `probe`, PTX line {} (`ld.global.u32 %r1, [%d0];`), block [0, 2, 0], thread [24, 0, 0]: \
         4 bytes at 0x18000001100 are out of bounds: offset 4096 in an allocation of 4096 bytes",
        FIRST_LINE + 1
    );
    for host_threads in [1, 4] {
        let setup =
            threads(64).with(|launch| (launch.grid, launch.threads) = ([20, 9, 1], host_threads));
        assert_eq!(setup.try_run(body).err().unwrap().message, expected);
    }
}

#[test]
fn global_bounds() {
    for body in [
        "ld.global.u32 %r0, [%my_in+«3972¦3968»];",
        "ld.global.u32 %r0, [%my_in+«-4¦0»];",
        "ld.global.v4.u32 {%r0, %r1, %r2, %r3}, [%in+«4096¦4080»];",
        "st.global.u8 [%out+«4096¦4095»], 1;",
        "st.u32 [%my_out+«3972¦3968»], 1;",
        "red.global.add.u32 [%in+«4096¦4092»], 1;",
        "cp.async.ca.shared.global [%my_sh], [%my_in+«3972¦3968»], 4;",
        "mov.u64 %d0, 0; ld.global.u32 %r0, [«%d0¦%in»];",
        "cvt.u32.u64 %r0, %in; cvt.u64.u32 %d0, %r0; ld.u32 %r0, [«%d0¦%in»];",
        "ld.param.u32 %r0, [output+«8¦4»];",
        &format!("wmma.store.d.sync.aligned.row.m16n16k16.global.f32 [%out], {FRAGMENT}, «68¦64»;"),
    ] {
        threads(32).catches(body, Status::ILLEGAL_ADDRESS, "out of bounds");
    }
}

#[test]
fn shared_bounds() {
    let setup = threads(32).with(|launch| launch.dynamic_shared = 128);
    for body in [
        "st.shared.u32 [%my_sh+«3972¦3968»], 1;",
        "st.shared.u32 [%my_sh+«-4¦0»], 1;",
        "mov.u32 %r0, dynamic; mad.lo.u32 %r0, %t, 4, %r0; st.shared.u32 [%r0+«4¦0»], 1;",
        "mov.u32 %r0, dynamic; st.shared.u32 [%my_sh+«3972¦3968»], 1;",
        "cvt.u64.u32 %d0, %my_sh; cvta.shared.u64 %d1, %d0; st.shared.u32 [«%d1¦%d0»], 1;",
        "cvt.u64.u32 %d0, %my_sh; cvta.shared.u64 %d1, %d0; st.u32 [«%d0¦%d1»], 1;",
    ] {
        setup.catches(body, Status::ILLEGAL_ADDRESS, "out of bounds");
    }
}

#[test]
fn alignment() {
    let load = format!("wmma.load.a.sync.aligned.row.m16n16k16.global.f16 {FRAGMENT}");
    for body in [
        "ld.global.u32 %r0, [%my_in+«2¦4»];",
        "ld.global.v4.u32 {%r0, %r1, %r2, %r3}, [%in+«8¦16»];",
        "st.global.u16 [%my_out+«1¦2»], 1;",
        "st.shared.u32 [%my_sh+«1¦4»], 1;",
        "mad.lo.u32 %r0, %t, 16, %sh; cp.async.cg.shared.global [%r0+«8¦16»], [%in], 16;",
        "mad.lo.u32 %r0, %t, 16, %sh; cp.async.cg.shared.global [%r0], [%in+«8¦16»], 16;",
        "st.shared.u32 [%my_sh], 0; bar.sync 0; ldmatrix.sync.aligned.m8n8.x1.shared.b16 {%r0}, [%sh+«8¦16»];",
        &format!("{load}, [%in+«16¦32»], 16;"),
        &format!("{load}, [%in], «20¦24»;"),
    ] {
        threads(32).catches(body, Status::MISALIGNED_ADDRESS, "not aligned");
    }
}

#[test]
fn memory_never_written() {
    for body in [
        "st.global.u32 [%my_out], 1; ld.global.u32 %r0, [%my_out+«4¦0»];",
        "st.global.«u16¦u32» [%my_out], 1; ld.global.u32 %r0, [%my_out];",
        "red.global.add.u32 [«%out¦%in»], 1;",
        "cp.async.ca.shared.global [%my_sh], [%my_out], 4, «1¦0»;",
        "st.shared.«u8¦u32» [%my_sh], 1; ld.shared.u32 %r0, [%my_sh];",
        "«¦st.shared.u32 [%my_sh], 1;» red.shared.add.u32 [%my_sh], 1;",
        "st.shared.u32 [%my_sh], 0; bar.sync 0; ldmatrix.sync.aligned.m8n8.x1.shared.b16 {%r0}, [%sh+«128¦112»];",
    ] {
        threads(32).catches(body, Status::LAUNCH_FAILED, "never written");
    }
}

#[test]
fn a_block_inherits_no_shared_memory() {
    let body = "mov.u32 %r0, %ctaid.x; setp.lt.u32 %p0, %r0, «39999¦40000»;
        @%p0 st.shared.u32 [%my_sh], 1; bar.sync 0; ld.shared.u32 %r1, [%sh];";
    threads(2).with(|launch| launch.grid[0] = 40_000).catches(
        body,
        Status::LAUNCH_FAILED,
        "never written",
    );
}

#[test]
fn a_register_never_written_holds_a_nan() {
    let body = "mov.u32 %r1, %ctaid.x; setp.eq.u32 %p0, %r1, 0; @%p0 mov.u32 %r0, 0; @%p0 ret;";
    let results = threads(32).with(|launch| launch.grid[0] = 2).results(body);
    assert!(results.into_iter().all(|bits| f32::from_bits(bits).is_nan()));
}

#[test]
fn a_barrier_that_part_of_the_block_reaches() {
    for (body, cause) in [
        ("setp.lt.u32 %p0, %t, «32¦64»; @%p0 bar.sync 0;", "warp 1 has exited"),
        ("setp.lt.u32 %p0, %t, «48¦64»; @%p0 bar.sync 0;", "lanes 0x0000ffff of 0xffffffff"),
        ("setp.eq.u32 %p0, %t, «5¦64»; @%p0 ret; barrier.sync 0;", "lanes 0xffffffdf"),
        ("setp.lt.u32 %p0, %t, 32; @%p0 bar.sync 0; @!%p0 bar.sync «1¦0»;", "waits at barrier 1"),
    ] {
        threads(64).catches(body, Status::ILLEGAL_INSTRUCTION, cause);
    }
}

#[test]
fn a_warp_wide_instruction_that_part_of_the_warp_reaches() {
    for instruction in [
        "shfl.sync.idx.b32 %r0, %t, 0, 31, -1",
        "vote.sync.ballot.b32 %r0, %p0, -1",
        "redux.sync.add.u32 %r0, %t, -1",
        "bar.warp.sync -1",
        "ldmatrix.sync.aligned.m8n8.x1.shared.b16 {%r0}, [%sh]",
        "mma.sync.aligned.m16n8k8.row.col.f32.f16.f16.f32 {%r0, %r1, %r2, %r3}, {0, 0}, {0}, {0, 0, 0, 0}",
        &format!("wmma.load.a.sync.aligned.row.m16n16k16.global.f16 {FRAGMENT}, [%in]"),
        &format!(
            "wmma.mma.sync.aligned.row.row.m16n16k16.f32.f32 {FRAGMENT}, {FRAGMENT}, {FRAGMENT}, {FRAGMENT}"
        ),
        &format!("wmma.store.d.sync.aligned.row.m16n16k16.global.f32 [%out], {FRAGMENT}"),
    ] {
        let body = format!(
            "st.shared.u32 [%my_sh], 0; bar.sync 0;
            setp.ge.u32 %p0, %t, «31¦32»; @%p0 bra SKIP; {instruction}; SKIP:"
        );
        threads(32).catches(&body, Status::ILLEGAL_INSTRUCTION, "only part of the warp");
    }
}

#[test]
fn lanes_that_disagree() {
    let lower_half = "setp.ge.u32 %p0, %t, 16; @%p0 ret;";
    for (body, cause) in [
        (format!("{lower_half} shfl.sync.idx.b32 %r0, %t, «16¦15», 31, 0xffff;"), "takes no part"),
        (format!("{lower_half} bar.warp.sync «0xff¦0xffff»;"), "not in its own member mask"),
        (
            format!(
                "mad.wide.u32 %d0, %t, «32¦0», %in; wmma.load.a.sync.aligned.row.m16n16k16.f16 {FRAGMENT}, [%d0];"
            ),
            "disagree",
        ),
        ("cp.async.ca.shared.global [%my_sh], [%in], 4, «5¦4»;".to_owned(), "source size 5"),
    ] {
        threads(32).catches(&body, Status::ILLEGAL_INSTRUCTION, cause);
    }
}

#[test]
fn a_trap() {
    threads(32).catches(
        "setp.eq.u32 %p0, %t, «31¦32»; @%p0 trap;",
        Status::LAUNCH_FAILED,
        "thread [31, 0, 0]: the kernel trapped",
    );
}

#[test]
fn the_watchdog_ends_a_wait_that_nothing_answers() {
    let body = "setp.eq.u32 %p0, %t, «64¦63»; @%p0 st.volatile.global.u32 [%in], 7;
        POLL: ld.volatile.global.u32 %r0, [%in]; setp.ne.u32 %p1, %r0, 7; @%p1 bra POLL;";
    threads(64).with(|launch| launch.watchdog = 200_000).catches(
        body,
        Status::LAUNCH_TIMEOUT,
        "watchdog",
    );
}

#[test]
fn launch_limits() {
    let shaped =
        |grid, block| threads(1).with(|launch| (launch.grid, launch.block) = (grid, block));
    for (grid, block) in [
        ([1, 65_536, 1], [1, 1, 1]),
        ([1, 1, 65_536], [1, 1, 1]),
        ([1 << 31, 1, 1], [1, 1, 1]),
        ([0, 1, 1], [1, 1, 1]),
        ([1, 1, 1], [1025, 1, 1]),
        ([1, 1, 1], [1, 1, 65]),
        ([1, 1, 1], [32, 33, 1]),
    ] {
        shaped(grid, block).fails("", Status::INVALID_VALUE, "kernel `probe`: the");
    }
    assert_eq!(shaped([1, 65_535, 1], [1, 1, 1]).run("").counters.blocks, 65_535);
    shaped([1, 1, 1], [4, 4, 64]).run("");
}

#[test]
fn shared_memory_past_48_kib_needs_an_opt_in() {
    // The harness has 4 KiB of static shared memory.
    let sized = |bytes, opt_in| {
        threads(32).with(|launch| (launch.dynamic_shared, launch.opt_in) = (bytes, opt_in))
    };
    sized(44 << 10, None).run("");
    sized((44 << 10) + 1, None).fails("", Status::INVALID_VALUE, "opt in");
    sized(60 << 10, Some(59 << 10)).fails("", Status::INVALID_VALUE, "exceed the limit");
    for (arch, kib) in [("sm_70", 92), ("sm_75", 60), ("sm_80", 159), ("sm_89", 95), ("sm_90", 223)]
    {
        sized(kib << 10, Some(kib << 10)).on(arch).run("");
        sized(0, Some((kib << 10) + 1)).on(arch).fails("", Status::INVALID_VALUE, "allows");
    }
}

#[test]
fn every_order_of_writes_is_remembered_to_the_byte() {
    let runs = [3..5, 20..40, 8..9, 41..64, 5..7, 30..41];
    for first in 0..runs.len() {
        let mut memory = spblock_emulator::Memory::new(64);
        let (address, mut written) = (memory.allocate(64).unwrap(), [false; 64]);
        for run in runs.iter().cycle().skip(first).take(runs.len()) {
            memory.fill(address + run.start as u64, run.len(), &[0]).unwrap();
            written[run.clone()].fill(true);
            for start in 0..62 {
                let readable = memory.read(address + start as u64, 3).is_ok();
                assert_eq!(readable, written[start..start + 3] == [true; 3], "{start}");
            }
        }
    }
}
