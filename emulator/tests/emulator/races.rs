//! Shared-memory races and `cp.async` hazards, each with its corrected twin.

use spblock_emulator::Status;

use crate::harness::threads;

/// Points `%r9` at the word of thread `%t ^ distance`.
fn partner(distance: u32) -> String {
    format!("xor.b32 %r9, %t, {distance}; mad.lo.u32 %r9, %r9, 4, %sh;")
}

const WRITE: &str = "st.shared.u32 [%my_sh], %t;";

#[test]
fn conflicting_accesses_need_a_barrier() {
    for (distance, barrier) in [
        (32, "«bar.warp.sync -1;¦bar.sync 0;»"),
        (1, "«¦bar.warp.sync -1;»"),
        (1, "«membar.cta;¦bar.sync 0;»"),
    ] {
        let start = format!("{} {WRITE} bar.sync 0;", partner(distance));
        for (earlier, later) in [
            (WRITE, "ld.shared.u32 %r0, [%r9];"),
            (WRITE, "st.shared.u32 [%r9], -1;"),
            ("ld.shared.u32 %r0, [%r9];", WRITE),
            (WRITE, "red.shared.add.u32 [%r9], 1;"),
            ("red.shared.add.u32 [%r9], 1;", "ld.shared.u32 %r0, [%my_sh];"),
            ("ld.shared.u32 %r0, [%r9];", "cp.async.ca.shared.global [%my_sh], [%in], 4;"),
        ] {
            threads(64).catches(
                &format!("{start} {earlier} {barrier} {later}"),
                Status::LAUNCH_FAILED,
                "races with",
            );
        }
    }
}

#[test]
fn a_race_names_the_other_thread() {
    let body = format!("{} {WRITE} ld.shared.u32 %r0, [%r9];", partner(5));
    threads(32).fails(
        &body,
        Status::LAUNCH_FAILED,
        "thread [0, 0, 0]: read of shared address 0x94, which races with a write by thread 5",
    );
}

#[test]
fn two_lanes_of_one_store_race() {
    threads(32).catches(
        "st.shared.u32 [«%sh¦%my_sh»], %t;",
        Status::LAUNCH_FAILED,
        "races with a write by thread 0",
    );
}

#[test]
fn threads_may_store_one_value_to_one_place() {
    let (store, load) = ("st.shared.u32 [%sh], 7;", "ld.shared.u32 %r0, [%sh];");
    assert_eq!(threads(128).results(&format!("{store} {load}")), [7; 128]);
    let start = format!("{WRITE} bar.sync 0; setp.lt.u32 %p0, %t, 96; shr.u32 %r1, %t, 5;");
    for (body, cause) in [
        ("st.shared.u32 [%sh], «%r1¦7»;".into(), "a write by several lanes of warp 0"),
        // The last warp reads what it has not stored, or stores something else.
        (format!("@%p0 {store} «¦bar.sync 0;» {load}"), "a write by several warps"),
        (format!("{store} «¦bar.sync 0;» @!%p0 st.shared.u32 [%sh], 8;"), "a write by several"),
        // A read of the old value, even by a thread that goes on to store the new one.
        (
            format!("setp.eq.u32 %p1, %t, 0; @%p1 {load} «bar.warp.sync -1;¦bar.sync 0;» {store}"),
            "a read by thread 0",
        ),
    ] {
        threads(128).catches(&format!("{start} {body}"), Status::LAUNCH_FAILED, cause);
    }
}

#[test]
fn warps_may_copy_one_value_to_one_place() {
    let body =
        "and.b32 %r1, %t, 31; mad.lo.u32 %r2, %r1, 4, %sh; mad.wide.u32 %d0, «%t¦%r1», 4, %in;
        cp.async.ca.shared.global [%r2], [%d0], 4; bar.sync 0; cp.async.wait_all; bar.sync 0;
        ld.shared.u32 %r0, [%r2];";
    threads(64).catches(body, Status::LAUNCH_FAILED, "cp.async not yet waited for");
}

#[test]
fn allowing_races_excuses_nothing_else() {
    let lenient = threads(64).with(|launch| launch.allowed.races = true);
    let body = "st.shared.u32 [%sh], %t; ld.shared.u32 %r0, [%sh«+4¦»];";
    lenient.catches(body, Status::LAUNCH_FAILED, "was never written");
    lenient.fails("st.shared.u32 [%sh+4096], 0;", Status::ILLEGAL_ADDRESS, "out of bounds");
}

#[test]
fn neighbouring_bytes_do_not_race() {
    let body =
        "add.u32 %r1, %sh, %t; st.shared.u8 [%r1], %t; bar.sync 0; ld.shared.u32 %r0, [%sh+60];";
    assert_eq!(threads(64).results(body), [0x3f3e_3d3c; 64]);
}

#[test]
fn a_later_read_of_ones_own_does_not_hide_the_others() {
    for (count, barrier, readers) in [
        (32, "«¦bar.warp.sync -1;»", "several lanes"),
        (64, "«bar.warp.sync -1;¦bar.sync 0;»", "several warps"),
    ] {
        let last = count - 1;
        let body = format!(
            "{WRITE} bar.sync 0; ld.shared.u32 %r0, [%sh]; {barrier}
            setp.eq.u32 %p0, %t, {last}; @%p0 ld.shared.u32 %r0, [%sh]; @%p0 st.shared.u32 [%sh], 0;"
        );
        threads(count).catches(&body, Status::LAUNCH_FAILED, readers);
    }
}

#[test]
fn a_barrier_of_part_of_a_warp_orders_only_its_members() {
    let halves = "setp.lt.u32 %p0, %t, 16; selp.b32 %r1, 0xffff, 0xffff0000, %p0;";
    let body = format!(
        "{halves} {WRITE} bar.warp.sync %r1;
        xor.b32 %r9, %t, «16¦8»; mad.lo.u32 %r9, %r9, 4, %sh; ld.shared.u32 %r0, [%r9];"
    );
    threads(32).catches(&body, Status::LAUNCH_FAILED, "races with");
}

#[test]
fn matrix_instructions_read_and_write_for_the_whole_warp() {
    let fragment = "{%r0, %r1, %r2, %r3, %r4, %r5, %r6, %r7}";
    let fill = "mad.lo.u32 %r9, %t, 16, %sh; st.shared.v4.u32 [%r9], {0, 0, 0, 0};";
    let ldmatrix = "ldmatrix.sync.aligned.m8n8.x4.shared.b16 {%r0, %r1, %r2, %r3}, [%r9];";
    let barrier = "«¦bar.warp.sync -1;»";
    for body in [
        format!("{fill} {barrier} {ldmatrix}"),
        format!("{fill} bar.sync 0; {ldmatrix} {barrier} {fill}"),
        format!(
            "{fill} {barrier} wmma.load.a.sync.aligned.row.m16n16k16.shared.f16 {fragment}, [%sh];"
        ),
        format!(
            "wmma.store.d.sync.aligned.row.m16n16k16.shared.f32 [%sh], {fragment}; {barrier} ld.shared.u32 %r0, [%my_sh];"
        ),
    ] {
        threads(32).catches(&body, Status::LAUNCH_FAILED, "races with");
    }
}

#[test]
fn atomics_do_not_race_with_each_other() {
    let body = format!(
        "{WRITE} bar.sync 0; atom.shared.add.u32 %r1, [%sh], %t; bar.sync 0; ld.shared.u32 %r0, [%sh];"
    );
    assert_eq!(threads(96).results(&body), [95 * 96 / 2; 96]);
}

#[test]
fn races_are_still_found_after_many_barriers() {
    let body = format!(
        "{} {WRITE} mov.u32 %r1, 0;
        AGAIN: bar.sync 0; add.u32 %r1, %r1, 1; setp.lt.u32 %p0, %r1, 70000; @%p0 bra AGAIN;
        ld.shared.u32 %r0, [%r9]; «¦bar.sync 0;» {WRITE}",
        partner(1)
    );
    threads(2).catches(&body, Status::LAUNCH_FAILED, "races with a read");
}

#[test]
fn the_target_of_a_copy_is_closed_until_the_wait() {
    let copy = "cp.async.ca.shared.global [%my_sh], [%my_in], 4;";
    let other = "cp.async.ca.shared.global [%my_sh+128], [%my_in], 4;";
    let (commit, read) = ("cp.async.commit_group;", "ld.shared.u32 %r0, [%my_sh];");
    for body in [
        format!("{copy} {commit} «bar.sync 0;¦cp.async.wait_group 0;» {read}"),
        format!("{copy} «¦{commit}» cp.async.wait_group 0; {read}"),
        format!("{copy} {commit} {other} {commit} cp.async.wait_group «2¦1»; {read}"),
        format!("{copy} {commit} «¦{commit}» cp.async.wait_group 1; {read}"),
        format!("{copy} setp.lt.u32 %p0, %t, «31¦32»; @%p0 cp.async.wait_all; {read}"),
        format!("{copy} «¦cp.async.wait_all;» {WRITE}"),
        format!("{copy} «¦cp.async.wait_all;» {}", copy.replace("%my_in", "%my_in+4")),
    ] {
        threads(32).catches(&body, Status::LAUNCH_FAILED, "cp.async not yet waited for");
    }
}

#[test]
fn a_wait_speaks_for_ones_own_copies_only() {
    let body = format!(
        "{} cp.async.ca.shared.global [%my_sh], [%my_in], 4;
        «bar.sync 0; cp.async.wait_all;¦cp.async.wait_all; bar.sync 0;» ld.shared.u32 %r0, [%r9];",
        partner(1)
    );
    threads(32).catches(&body, Status::LAUNCH_FAILED, "races with a write");
}

#[test]
fn a_short_copy_is_filled_with_zeros() {
    let body = "mad.lo.u32 %r1, %t, 8, %sh; mul.lo.u32 %r2, %t, 4;
        cp.async.ca.shared.global [%r1], [%in+4088], 8, %r2; cp.async.wait_all;
        ld.shared.v2.u32 {%r3, %r4}, [%r1]; add.u32 %r0, %r3, %r4;";
    assert_eq!(threads(3).results(body), [0, 1022, 1022 + 1023]);
}

#[test]
fn a_copy_left_in_flight_does_not_reach_the_next_block() {
    let body = format!("{WRITE} cp.async.ca.shared.global [%my_sh], [%my_in], 4;");
    assert_eq!(
        threads(32).with(|launch| launch.grid[0] = 2).run(&body).counters.global_load_bytes,
        256
    );
}
