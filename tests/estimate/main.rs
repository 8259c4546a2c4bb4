//! The estimate against times that others measured on real GPUs. docs/estimate.md has the method.
//!
//! `counts.tsv` has a line for each launch or memset of a timed product: its `Work` on that device,
//! as the emulator counted it. `set` says whether the fit of the constants saw the product.

#[path = "../common/mod.rs"]
mod common;
mod plot;

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use spblock_model::{Chain, Device, Straggler, Units, Work};

/// The harness of the DLMC times waits for each call, which adds 4 to 8 µs.
const HARNESS_MICROSECONDS: f64 = 6.0;

type Line = HashMap<String, String>;

/// One timed product.
struct Point {
    time: Line,
    set: String,
    /// Both in µs.
    measured: f64,
    estimated: f64,
}

fn work(line: &Line) -> Work {
    let count = |column: &str| line[column].parse::<f64>().unwrap();
    let chain = |trips, instructions| Chain {
        round_trips: count(trips),
        instructions: count(instructions),
    };
    Work {
        blocks: count("blocks"),
        resident_blocks: count("resident_blocks"),
        total: Units {
            l2_bytes: count("l2_bytes"),
            wavefronts: count("wavefronts"),
            instructions: count("instructions"),
            flops: count("flops"),
        },
        dram_bytes: count("dram_bytes"),
        chains: chain("round_trips", "chain_instructions"),
        past_l1: count("past_l1"),
        past_l2: count("past_l2"),
        straggler: Straggler {
            start: count("straggler_start"),
            chain: chain("straggler_round_trips", "straggler_instructions"),
        },
    }
}

fn points() -> Option<Vec<Point>> {
    let key = |line: &Line| ["device", "kernel", "matrix", "n"].map(|column| line[column].clone());
    let times = common::table(&common::shared("timings")?.join("times.tsv"));
    let times = BTreeMap::from_iter(times.into_iter().map(|time| (key(&time), time)));
    let counts = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/estimate/counts.tsv");
    let point = |launches: &[Line]| {
        let time = times[&key(&launches[0])].clone();
        let name = time["device"].replace("RTX ", "rtx").replace(' ', "-");
        let estimate = Device::named(&name).unwrap().estimate(launches.iter().map(work));
        let harness = if time["matrix"].starts_with("dlmc") { HARNESS_MICROSECONDS } else { 0.0 };
        Point {
            set: launches[0]["set"].clone(),
            measured: time["microseconds"].parse().unwrap(),
            estimated: 1e6 * estimate.seconds + harness,
            time,
        }
    };
    Some(
        common::table(&counts).chunk_by(|left, right| key(left) == key(right)).map(point).collect(),
    )
}

/// Prints a row of the table in docs/estimate.md, and returns its median and 90th percentile.
fn errors(title: &str, points: &[Point], wanted: impl Fn(&Point) -> bool) -> [f64; 2] {
    let ratios =
        points.iter().filter(|point| wanted(point)).map(|point| point.estimated / point.measured);
    let ratios = Vec::from_iter(ratios);
    let mut errors = Vec::from_iter(ratios.iter().map(|ratio| 100.0 * (ratio - 1.0).abs()));
    errors.sort_by(f64::total_cmp);
    let [median, most] = [0.5, 0.9].map(|share| errors[(share * errors.len() as f64) as usize]);
    let [low, high] = [f64::min, f64::max].map(|pick| ratios.iter().copied().reduce(pick).unwrap());
    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!(
        "| {title} | {} | {median:.1}% | {most:.0}% | {mean:.2} ({low:.2} to {high:.2}) |",
        ratios.len()
    );
    [median, most]
}

#[test]
fn the_errors_stay_within_their_limits() {
    let Some(points) = points() else { return };
    let is_held_out = |point: &Point| point.set == "held out";
    let is_real = |point: &Point| !point.time["matrix"].starts_with("synth");
    let [median, most] = errors("Held out", &points, is_held_out);
    assert!(median <= 15.0 && most <= 40.0);
    assert!(
        errors("Its real graphs", &points, |point| is_held_out(point) && is_real(point))[0] <= 20.0
    );
    for device in ["A100", "V100"] {
        assert!(errors(device, &points, |point| point.time["device"] == device)[0] <= 25.0);
    }
    for set in ["mixed", "fitted"] {
        assert!(errors(set, &points, |point| point.set == set)[0] <= 15.0);
    }
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join("estimate.svg");
    std::fs::write(file, plot::svg(&points)).unwrap();
}

#[test]
fn what_is_held_out_shares_no_kernel_and_no_matrix_with_the_fit() {
    let Some(points) = points() else { return };
    let of = |set: &'static str| points.iter().filter(move |point| point.set == set);
    for column in ["kernel", "matrix"] {
        let was_fitted =
            |point: &Point| of("fitted").any(|seen| seen.time[column] == point.time[column]);
        assert!(!of("held out").any(was_fitted), "{column}");
    }
    assert!(of("held out").all(|point| point.time["grade"] == "A"));
}

#[test]
fn kernels_that_differ_by_a_tenth_come_in_the_right_order() {
    let Some(mut points) = points() else { return };
    points.retain(|point| point.set != "fitted");
    let is_alike = |left: &Point, right: &Point| {
        ["device", "matrix", "n"].iter().all(|&column| left.time[column] == right.time[column])
    };
    let pairs = points.iter().flat_map(|fast| points.iter().map(move |slow| (fast, slow)));
    let pairs =
        pairs.filter(|(fast, slow)| slow.measured > 1.1 * fast.measured && is_alike(fast, slow));
    let verdicts = Vec::from_iter(pairs.map(|(fast, slow)| fast.estimated < slow.estimated));
    let right = verdicts.iter().filter(|&&is_right| is_right).count();
    println!("{right} of {} pairs are in the right order", verdicts.len());
    assert!(verdicts.len() > 300 && 10 * right >= 9 * verdicts.len());
}
