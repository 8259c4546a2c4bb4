//! Hits and misses of access patterns whose outcome is plain.

use spblock_emulator::{Arch, Launch, Memory, Module, Replayed, Start, Trace, replay};

use crate::harness::{module, threads};

/// It has 4.5 MiB of usable L2.
const V100: Arch = Arch::V100;
const MIB: u64 = 1 << 20;

/// Thread i of the grid makes `access` to `[%d0]`, which is word i of a buffer of `bytes`, wrapped.
fn sweep(access: &str, bytes: u64, laps: u64, host_threads: usize) -> Trace {
    let body = format!(
        "mov.u32 %r0, %ctaid.x; mad.lo.u32 %r0, %r0, 256, %t; rem.u32 %r0, %r0, {};
        mad.wide.u32 %d0, %r0, 16, %in; {access}",
        bytes / 16
    );
    let mut memory = Memory::new(1 << 30);
    let module = Module::load(&module("sm_70", &body), V100, &mut memory).unwrap();
    let buffer = memory.allocate(bytes as usize).unwrap();
    memory.write(buffer, &vec![0; bytes as usize]).unwrap();
    let parameters = [buffer; 2].map(u64::to_le_bytes);
    let launch = Launch {
        grid: [(laps * bytes / 4096) as u32, 1, 1],
        block: [256, 1, 1],
        parameters: parameters.as_flattened(),
        threads: host_threads,
        traced: true,
        ..Launch::default()
    };
    module.kernel("probe").unwrap().launch(&launch, &mut memory).unwrap().trace.unwrap()
}

const READ: &str = "ld.global.cg.v4.u32 {%r1, %r2, %r3, %r4}, [%d0]; add.u32 %r5, %r1, 1;";
const WRITE: &str = "st.global.v4.u32 [%d0], {0, 0, 0, 0};";

fn last(product: &[&Trace], start: Start) -> Replayed {
    replay(product, &V100, start).pop().unwrap()
}

/// The MiB that the last launch of `product` reads from DRAM and writes to it.
fn dram(product: &[&Trace], start: Start) -> [f64; 2] {
    let traffic = last(product, start).traffic;
    let mib = |bytes| (bytes as f64 / MIB as f64 * 16.0).round() / 16.0;
    [traffic.dram_read_bytes, traffic.dram_write_bytes].map(mib)
}

#[test]
fn l2_keeps_what_fits_and_loses_all_of_a_larger_sweep() {
    // The first is followed line by line, and the second by a sample.
    let (small, large) = (sweep(READ, MIB, 2, 1), sweep(READ, 6 * MIB, 2, 1));
    assert_eq!(dram(&[&small], Start::Warm), [0.0, 0.0]);
    assert_eq!(dram(&[&small], Start::Cold), [1.0, 0.0]);
    assert_eq!(dram(&[&large], Start::Warm), [12.0, 0.0]);
    assert_eq!(dram(&[&large, &small], Start::Warm), [1.0, 0.0]);
    assert_eq!(replay(&[&large], &Arch::A100, Start::Warm)[0].traffic.dram_read_bytes, 0);
    assert_eq!(
        [&small, &large].map(|trace| last(&[trace], Start::Warm).work.past_l2.round()),
        [0.0, 1.0]
    );
}

#[test]
fn stores_reach_dram_only_to_make_room() {
    let (small, large) = (sweep(WRITE, MIB, 1, 1), sweep(WRITE, 6 * MIB, 1, 1));
    assert_eq!(dram(&[&small], Start::Warm), [0.0, 0.0]);
    assert_eq!(dram(&[&large], Start::Warm), [0.0, 6.0]);
    assert_eq!(dram(&[&large], Start::Cold), [0.0, 1.5]);
    let memset = Trace::of_memset(std::iter::once(0..6 * MIB));
    assert_eq!(dram(&[&memset], Start::Warm), [0.0, 6.0]);
    assert_eq!(dram(&[&small, &sweep(READ, MIB, 1, 1)], Start::Cold), [0.0, 0.0]);
}

#[test]
fn each_multiprocessor_has_an_l1_of_its_own() {
    let counted = |blocks, body: &str| {
        let setup = threads(32).with(|launch| (launch.grid[0], launch.traced) = (blocks, true));
        let traffic = last(&[&setup.run(body).trace.unwrap()], Start::Cold).traffic;
        [traffic.l1_sectors, traffic.l2_sectors, traffic.l2_missed_sectors, traffic.dram_read_bytes]
    };
    let load = "ld.global.u32 %r0, [%my_in];";
    assert_eq!(counted(1, &load.repeat(3)), [12, 4, 4, 128]);
    assert_eq!(counted(160, load), [640, 320, 4, 128]);
    assert_eq!(counted(160, "ld.global.cg.u32 %r0, [%my_in];"), [640, 640, 4, 128]);
    assert_eq!(counted(1, "ld.global.u32 %r0, [%in]; ld.global.u32 %r0, [%in+32];"), [2, 2, 1, 64]);
}

#[test]
fn blocks_that_run_side_by_side_share_what_they_read() {
    // Every block sweeps the same 6 MiB. One after another, each would read it all from DRAM.
    let body = "mov.u32 %r6, 0; mad.wide.u32 %d0, %t, 16, %in;
        AGAIN: ld.global.cg.v4.u32 {%r1, %r2, %r3, %r4}, [%d0]; add.u32 %r6, %r6, %r1; add.u32 %r6, %r6, 1;
        add.u64 %d0, %d0, 4096; setp.lt.u32 %p0, %r6, 1536; @%p0 bra AGAIN;";
    let trace = sweep(&format!("setp.ge.u32 %p0, %r0, 1024; @%p0 ret; {body}"), 6 * MIB, 1, 1);
    assert_eq!(dram(&[&trace], Start::Cold), [6.0, 0.0]);
}

#[test]
fn a_heavy_block_is_found_with_its_start() {
    let start = |heavy: u32| {
        let body = format!(
            "mov.u32 %r0, %ctaid.x; setp.eq.u32 %p0, %r0, {heavy}; selp.u32 %r1, 200, 1, %p0;
            AGAIN: ld.global.u32 %r0, [%in]; add.u32 %r1, %r1, %r0; sub.u32 %r1, %r1, 1;
            setp.ne.u32 %p0, %r1, 0; @%p0 bra AGAIN;"
        );
        let setup = threads(1024).with(|launch| (launch.grid[0], launch.traced) = (800, true));
        let straggler = last(&[&setup.run(&body).trace.unwrap()], Start::Warm).work.straggler;
        assert_eq!(straggler.chain.round_trips, 200.0);
        straggler.start
    };
    assert!(start(0) == 0.0 && start(799) > 0.7);
}

#[test]
fn the_counts_do_not_depend_on_the_host_threads() {
    // The order of the atomics decides which blocks do more.
    let ticket = "setp.ne.u32 %p0, %t, 0; @%p0 ret; atom.global.add.u32 %r0, [%in], 1;
        mul.lo.u32 %r1, %r0, %r0; rem.u32 %r1, %r1, 999; mad.wide.u32 %d0, %r1, 32, %d0;
        setp.lt.u32 %p0, %r0, 100; @%p0 ld.global.u32 %r1, [%d0+16]; add.u32 %r1, %r1, 1;";
    for (access, bytes) in [(READ, 6 * MIB), (ticket, MIB)] {
        let [one, three] =
            [1, 3].map(|threads| last(&[&sweep(access, bytes, 1, threads)], Start::Warm));
        assert_eq!(one, three);
    }
}
