//! Threads that wait for each other through memory, and the idioms that only look like races.

use spblock_emulator::Status;

use crate::harness::threads;

const ROLES: &str = "setp.lt.u32 %p0, %t, 32; setp.eq.u32 %p1, %t, 0;";

#[test]
fn a_flag_in_shared_memory_needs_a_fence() {
    let body = format!(
        "{ROLES} @%p1 st.shared.u32 [%sh], 0; bar.sync 0; @%p0 bra POLL;
        st.shared.u32 [%my_sh], 1; «¦membar.cta;» st.volatile.shared.u32 [%sh], 1; ret;
        POLL: ld.volatile.shared.u32 %r0, [%sh]; setp.eq.u32 %p2, %r0, 0; @%p2 bra POLL;
        membar.cta; ld.shared.u32 %r0, [%my_sh+128];"
    );
    threads(64).catches(&body, Status::LAUNCH_FAILED, "races with");
}

#[test]
fn volatile_accesses_race_only_with_plain_ones() {
    let body = "st.volatile.shared.u32 [%my_sh], 1; ld«¦.volatile».shared.u32 %r0, [%sh]; st.volatile.shared.u32 [%my_sh], 2;";
    threads(32).catches(body, Status::LAUNCH_FAILED, "races with");
}

#[test]
fn a_compare_and_swap_may_start_from_a_plain_read() {
    for place in ["shared.b32 %r0, [%sh]", "global.b32 %r0, [%in]"] {
        let body = format!(
            "st.shared.u32 [%my_sh], 0; bar.sync 0; ld.{place}; «atom.exch.{place}, 1;¦atom.cas.{place}, %r0, 1;»"
        );
        threads(64).catches(&body, Status::LAUNCH_FAILED, "races with");
    }
}

#[test]
fn lanes_that_poll_let_the_rest_of_their_warp_run() {
    let body = "mov.u32 %r1, %t; POLL: ld.volatile.global.u32 %r0, [%in]; setp.ne.u32 %p0, %r0, %r1; @%p0 bra POLL;
        add.u32 %r0, %r0, 1; st.volatile.global.u32 [%in], %r0; redux.sync.add.u32 %r0, %r0, -1;";
    assert_eq!(threads(64).results(body), [[528; 32], [1552; 32]].concat());
}

#[test]
fn an_mbarrier_orders_those_who_wait_for_it() {
    let start = |count| format!("{ROLES} @%p1 mbarrier.init.shared.b64 [%sh+512], {count};");
    let wait = "WAIT: mbarrier.test_wait.shared.b64 %p2, [%sh+512], %d0; @!%p2 bra WAIT;";
    let (arrive, write) =
        ("mbarrier.arrive.shared.b64 %d0, [%sh+512];", "st.shared.u32 [%my_sh], 1;");
    let (copy, read) =
        ("cp.async.ca.shared.global [%my_sh], [%in], 4;", "ld.shared.u32 %r0, [%sh];");
    for (body, cause) in [
        (format!("bar.sync 0; {write} {arrive} «¦{wait}» {read}"), "races with"),
        (format!("bar.sync 0; «{arrive} {write}¦{write} {arrive}» {wait} {read}"), "races with"),
        (format!("«¦bar.sync 0;» {arrive}"), "races with"),
        (
            format!(
                "bar.sync 0; {copy} «¦cp.async.mbarrier.arrive.shared.b64 [%sh+512];» {arrive} {wait} {read}"
            ),
            "not yet waited for",
        ),
    ] {
        threads(64).catches(&(start(64) + &body), Status::LAUNCH_FAILED, cause);
    }
    let short = format!("{} bar.sync 0; {arrive} {wait}", start(64).replace("64;", "«65¦64»;"));
    threads(64).with(|launch| launch.watchdog = 10_000).catches(
        &short,
        Status::LAUNCH_TIMEOUT,
        "watchdog",
    );
    let absent = format!(
        "{} bar.sync 0; mbarrier.test_wait.parity.shared.b64 %p2, [%sh+«520¦512»], 0;",
        start(1)
    );
    threads(64).catches(&absent, Status::ILLEGAL_INSTRUCTION, "no initialised mbarrier");
}
