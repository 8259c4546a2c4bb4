//! Each counter on kernels small enough to count by hand.

use crate::harness::{OWN_INSTRUCTIONS, threads};

const FRAGMENT: &str = "{%r0, %r1, %r2, %r3, %r4, %r5, %r6, %r7}";

#[test]
fn instructions_of_all_blocks_and_of_the_heaviest() {
    // Block b runs 1 + 3·(b + 1) instructions in each of its two warps.
    let body = "mov.u32 %r0, %ctaid.x; AGAIN: setp.gt.s32 %p0, %r0, 0; sub.s32 %r0, %r0, 1; @%p0 bra AGAIN;";
    for host_threads in [1, 3] {
        let counters = threads(40)
            .with(|launch| (launch.grid[0], launch.threads) = (100, host_threads))
            .run(body)
            .counters;
        assert_eq!(counters.blocks, 100);
        assert_eq!(counters.warp_instructions, 2 * (100 * (OWN_INSTRUCTIONS + 1) + 3 * 5050));
        assert_eq!(counters.max_block_instructions, 2 * (OWN_INSTRUCTIONS + 1 + 300));
    }
}

#[test]
fn a_diverged_warp_issues_both_sides_and_the_rest_once() {
    let body = "setp.lt.u32 %p0, %t, 8; @%p0 bra ELSE; mov.u32 %r0, 1;
        JOIN: mov.u32 %r1, 1; mov.u32 %r1, 2; bra END;
        ELSE: mov.u32 %r0, 2; bra JOIN; END:";
    assert_eq!(threads(32).run(body).counters.warp_instructions, OWN_INSTRUCTIONS + 8);
}

#[test]
fn global_bytes_and_sectors() {
    let strided = |bytes| format!("mad.wide.u32 %d0, %t, {bytes}, %in;");
    for (body, bytes, sectors) in [
        ("ld.global.u32 %r0, [%my_in];".to_owned(), 128, 4),
        ("ld.global.u32 %r0, [%my_in+4];".to_owned(), 128, 5),
        ("ld.global.nc.u16 %r0, [%in];".to_owned(), 64, 1),
        ("ld.global.u32 %r0, [%my_in]; ld.u32 %r0, [%my_in];".to_owned(), 256, 8),
        (strided(64) + "ld.global.u32 %r0, [%d0];", 128, 32),
        (strided(16) + "ld.global.v2.u64 {%d1, %d2}, [%d0];", 512, 16),
        ("rem.u32 %r1, %t, 3; mad.wide.u32 %d0, %r1, 96, %in; ld.global.u8 %r0, [%d0];".to_owned(), 32, 3),
        ("setp.gt.u32 %p0, %t, 22; @%p0 ld.global.u32 %r0, [%my_in];".to_owned(), 36, 2),
        (strided(16) + "mad.lo.u32 %r1, %t, 16, %sh; cp.async.cg.shared.global [%r1], [%d0], 16;", 512, 16),
        // Lanes 0 to 4 ask for 4, 3, 2, 1 and 0 bytes, and the rest for none.
        ("sub.s32 %r1, 4, %t; max.s32 %r1, %r1, 0; cp.async.ca.shared.global [%my_sh], [%my_in], 4, %r1;".to_owned(), 10, 1),
        (format!("wmma.load.a.sync.aligned.row.m16n16k16.global.f16 {FRAGMENT}, [%in], 32;"), 512, 16),
        // Every other row of 32 bytes straddles two sectors.
        (format!("wmma.load.a.sync.aligned.row.m8n32k16.global.f16 {FRAGMENT}, [%in], 40;"), 256, 12),
    ] {
        let counters = threads(32).run(&body).counters;
        assert_eq!((counters.global_load_bytes, counters.global_load_sectors), (bytes, sectors), "{body}");
    }
}

#[test]
fn global_store_bytes() {
    for (body, bytes) in [
        ("st.global.u16 [%my_out], 1;", 64),
        ("setp.eq.u32 %p0, %t, 3; @%p0 st.global.v4.u32 [%out], {1, 2, 3, 4};", 16),
        ("red.global.add.u32 [%in], 1;", 128),
        ("st.shared.u32 [%my_sh], 1;", 0),
        (&format!("wmma.store.d.sync.aligned.col.m32n8k16.global.f32 [%out], {FRAGMENT};"), 1024),
    ] {
        assert_eq!(threads(32).run(body).counters.global_store_bytes, bytes, "{body}");
    }
}

#[test]
fn mma_flops() {
    let (c, a) = ("{%r0, %r1, %r2, %r3}", "{0, 0, 0, 0}");
    for (body, flops) in [
        (
            format!("mma.sync.aligned.m16n8k16.row.col.f32.bf16.bf16.f32 {c}, {a}, {{0, 0}}, {c};"),
            4096,
        ),
        (
            format!("mma.sync.aligned.m16n8k8.row.col.f32.tf32.tf32.f32 {c}, {a}, {{0, 0}}, {c};"),
            2048,
        ),
        (
            format!("mma.sync.aligned.m16n8k8.row.col.f32.f16.f16.f32 {c}, {{0, 0}}, {{0}}, {c};"),
            2048,
        ),
        (
            format!(
                "wmma.mma.sync.aligned.row.col.m8n32k16.f32.f32 {FRAGMENT}, {FRAGMENT}, {FRAGMENT}, {FRAGMENT};"
            ),
            8192,
        ),
    ] {
        assert_eq!(threads(64).run(&body).counters.mma_flops, 2 * flops, "{body}");
    }
}

/// The wavefronts and the ideal of `access`, with `%r9` at `stride` bytes times the lane.
fn wavefronts(stride: u32, access: &str) -> (u64, u64) {
    // Filling the 4,096 bytes takes 32 wavefronts.
    let fill =
        String::from_iter((0..32).map(|row| format!("st.shared.u32 [%my_sh+{}], 0;", 128 * row)));
    let counters = threads(32)
        .run(&format!("{fill} bar.sync 0; mad.lo.u32 %r9, %t, {stride}, %sh; {access};"))
        .counters;
    (counters.shared_wavefronts - 32, counters.shared_wavefronts_ideal - 32)
}

#[test]
fn wavefronts_of_lanes() {
    let (word, pair, quad) = (
        "ld.shared.u32 %r0, [%r9]",
        "ld.shared.u64 %d0, [%r9]",
        "st.shared.v4.u32 [%r9], {0, 0, 0, 0}",
    );
    for (stride, access, expected) in [
        (4, word, (1, 1)),
        (0, word, (1, 1)),
        (8, word, (2, 1)),
        (12, word, (1, 1)),
        (128, word, (32, 1)),
        (1, "ld.shared.u8 %r0, [%r9]", (1, 1)),
        (8, pair, (2, 2)),
        (16, pair, (4, 2)),
        (16, quad, (4, 4)),
        (64, quad, (16, 4)),
        (80, quad, (4, 4)),
        (32, "cp.async.cg.shared.global [%r9], [%in], 16", (8, 4)),
        (128, "setp.lt.u32 %p0, %t, 3; @%p0 ld.shared.u64 %d0, [%r9]", (3, 1)),
        // Two distinct words in bank 0, each read by sixteen lanes.
        (0, "and.b32 %r1, %t, 1; mad.lo.u32 %r9, %r1, 128, %sh; ld.shared.u32 %r0, [%r9]", (2, 1)),
    ] {
        assert_eq!(wavefronts(stride, access), expected, "{access} at stride {stride}");
    }
}

#[test]
fn wavefronts_of_matrices() {
    let four = "ldmatrix.sync.aligned.m8n8.x4.trans.shared.b16 {%r0, %r1, %r2, %r3}, [%r9]";
    assert_eq!(
        [16, 32, 128, 48].map(|stride| wavefronts(stride, four)),
        [(4, 4), (8, 4), (32, 4), (4, 4)]
    );
    assert_eq!(wavefronts(64, "ldmatrix.sync.aligned.m8n8.x1.shared.b16 {%r0}, [%r9]"), (4, 1));

    let load = |stride| {
        wavefronts(
            0,
            &format!(
                "wmma.load.b.sync.aligned.row.m16n16k16.shared.f16 {FRAGMENT}, [%sh], {stride}"
            ),
        )
    };
    assert_eq!([16, 24, 64, 72].map(load), [(8, 4), (4, 4), (32, 4), (4, 4)]);
    let store = |stride| {
        wavefronts(
            0,
            &format!(
                "wmma.store.d.sync.aligned.row.m16n16k16.shared.f32 [%sh], {FRAGMENT}, {stride}"
            ),
        )
    };
    assert_eq!([16, 24, 32, 40].map(store), [(16, 8), (8, 8), (32, 8), (8, 8)]);
}
