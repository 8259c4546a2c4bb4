//! Round trips to global memory, in the order that ptxas would issue loads.

use crate::harness::threads;

const LOAD: &str = "ld.global.u32 %r0, [%my_in];";
const OTHER: &str = "ld.u32 %r1, [%in];";
const USING: &str = "add.u32 %r2, %r0, %r1;";

fn trips(registers: u32, body: &str) -> u64 {
    threads(32).with(|launch| launch.registers = registers).run(body).counters.round_trips
}

#[test]
fn loads_that_wait_for_each_other_take_a_trip_each() {
    let gather = "mad.wide.u32 %d0, %r0, 4, %in; ld.global.u32 %r0, [%d0];";
    let copy = "cp.async.ca.shared.global [%my_sh], [%in], 4;";
    let staged = "st.shared.u32 [%my_sh], %r0; ld.shared.u32 %r0, [%my_sh];";
    let multiply = "mma.sync.aligned.m16n8k8.row.col.f32.f16.f16.f32 {%r4, %r5, %r6, %r7}, {0, 0}, {%r0}, {0, 0, 0, 0};";
    let halves =
        format!("setp.lt.u32 %p0, %t, 32; @%p0 {LOAD} {USING} bar.sync 0; @!%p0 {OTHER} {USING}");
    for (body, trips, to_multiply) in [
        (LOAD.to_owned(), 0, 0),
        (format!("{LOAD} {OTHER} {USING}"), 1, 0),
        (format!("{LOAD} mov.u32 %r3, %r0; {OTHER} add.u32 %r2, %r3, %r1;"), 1, 0),
        (format!("{LOAD} {gather} {multiply} {gather} {multiply}"), 3, 2),
        (format!("{LOAD} {staged} {gather} {USING}"), 2, 0),
        (format!("{copy} {LOAD} {USING} cp.async.wait_all;"), 1, 0),
        (format!("{LOAD} {USING} {copy} cp.async.wait_all;"), 2, 0),
        ("red.global.add.u32 [%in], 1; membar.gl; membar.gl;".to_owned(), 1, 0),
        (halves, 2, 0),
    ] {
        let counters = threads(64).with(|launch| launch.grid[0] = 3).run(&body).counters;
        let found = [
            counters.round_trips,
            counters.max_block_round_trips,
            counters.round_trips_to_first_mma,
        ];
        assert_eq!(found, [3 * trips, trips, to_multiply], "{body}");
    }
}

#[test]
fn a_load_moves_up_unless_something_holds_it() {
    let store = "st.global.u32 [%my_out], %r2;";
    let skipping = |skipped| format!("setp.eq.u32 %p0, %t, 99; @%p0 bra PAST; {skipped} PAST:");
    for (between, second, expected) in [
        (String::new(), OTHER, 1),
        ("bar.warp.sync -1;".into(), OTHER, 1),
        (skipping("add.u32 %r3, %t, 1;"), OTHER, 1),
        (skipping("st.shared.u32 [%my_sh], 1;"), OTHER, 2),
        ("bar.sync 0;".into(), OTHER, 2),
        (store.into(), OTHER, 2),
        (store.into(), "ld.global.nc.u32 %r1, [%in];", 1),
    ] {
        let body = format!("{LOAD} {USING} {between} {second} {USING}");
        assert_eq!(trips(48, &body), expected, "{body}");
    }
}

#[test]
fn registers_limit_the_loads_in_flight() {
    let load = |first| format!("ld.global.v4.u32 {}, [%in];", crate::harness::registers(first, 4));
    let sum = |first| format!("add.u32 %r39, %r39, %r{first};");
    let firsts = || (0..32).step_by(4);
    let body = String::from_iter(firsts().map(load).chain(firsts().map(sum)));
    assert_eq!([80, 40, 20].map(|registers| trips(registers, &body)), [1, 2, 4]);
    let guarded = body.replace("ld.", "@%p0 ld.");
    assert_eq!(trips(40, &format!("setp.lt.u32 %p0, %t, 9; {guarded}")), 1);
}

/// Each of 12 steps uses a value that was asked for two steps before. By PTX order they would take
/// 6 trips.
#[test]
fn loads_that_are_carried_to_a_later_step_share_a_scoreboard() {
    let step = |row| format!("add.u32 %r2, %r2, {row}; ld.global.u32 {row}, [%in]; bar.sync 0;");
    let body = format!(
        "mov.u32 %r3, 0; {LOAD} {OTHER} bar.sync 0; \
         AGAIN: {} {} add.u32 %r3, %r3, 2; setp.lt.u32 %p0, %r3, 12; @%p0 bra AGAIN;",
        step("%r0"),
        step("%r1"),
    );
    // The first step's wait also covers the second's value, and ptxas knows that.
    assert_eq!(trips(48, &body), 6);
    let guarded =
        |row, label| format!("setp.eq.u32 %p1, %t, 99; @%p1 bra {label}; {} {label}:", step(row));
    let body = body
        .replace(&step("%r0"), &guarded("%r0", "ONE"))
        .replace(&step("%r1"), &guarded("%r1", "TWO"));
    // Where a step may be skipped it cannot know, and each waits for the newest load.
    assert_eq!(trips(48, &body), 12);
}
