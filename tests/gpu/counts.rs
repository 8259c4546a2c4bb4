//! The kernels' work, as the emulator counts it.

use serde_json::Value;
use spblock::blocking::{Algorithm, Blocking};
use spblock::cuda::cust;
use spblock::{Format, Matrix, PlanOptions};
use spblock_cuda::emulator::take_counters;
use spblock_cuda::kernel::tile_shapes;

use crate::support::*;

/// The counts of the launch that multiplies, at N = 128.
fn count(a: &Matrix, options: &PlanOptions) -> Option<impl Fn(&str) -> f64 + use<>> {
    if take_counters().is_none() {
        skip("only the emulator counts");
        return None;
    }
    check(&plan(a, options), a, &dense(a.cols(), 128));
    let launches: Vec<Value> = serde_json::from_str(&take_counters().unwrap()).unwrap();
    let converts = |launch: &Value| launch["kernel"].as_str().unwrap().starts_with("convert");
    let product = launches.into_iter().find(|launch| !converts(launch)).unwrap();
    Some(move |key: &str| product[key].as_f64().unwrap())
}

#[test]
fn no_shape_has_bank_conflicts_in_f16() {
    let a = random((130, 256), 6, |_| 0.7);
    for (tile, _) in tile_shapes().unwrap() {
        let Some(count) = count(&a, &cuda(tile.format()).tile(tile.to_string())) else { return };
        assert!(count("shared_wavefronts_ideal") > 0.0, "{tile}");
        assert_eq!(count("shared_wavefronts"), count("shared_wavefronts_ideal"), "{tile}");
    }
}

/// The task and its rows of B take two. The load of its destinations shares a scoreboard with the task's
/// first step, which may cost a third.
#[test]
fn at_most_three_waits_come_before_the_first_multiplication() {
    let a = random((130, 256), 6, |_| 0.7);
    for (tile, _) in
        tile_shapes().unwrap().into_iter().filter(|(tile, _)| tile.format() == Format::Tiles)
    {
        let Some(count) = count(&a, &cuda(Format::Tiles).tile(tile.to_string())) else { return };
        assert!((2.0..=3.0).contains(&count("round_trips_to_first_mma")), "{tile}");
    }
}

#[test]
fn four_hundred_nonzeros_for_each_multiprocessor_give_it_a_block() {
    let _context = cust::quick_init().unwrap();
    let device = cust::device::Device::get_device(0).unwrap();
    let least = device.get_attribute(cust::device::DeviceAttribute::MultiprocessorCount).unwrap();
    for (rows, density) in [(256, 0.8), (1024, 0.05), (16, 0.9)] {
        let a =
            random((rows, (400.0 * f64::from(least) / density) as usize / rows), 8, |_| density);
        let Some(count) = count(&a, &cuda(Format::Auto)) else { return };
        assert!(count("blocks") >= least.into(), "{} blocks for {rows} rows", count("blocks"));
    }
}

#[test]
fn a_power_law_graph_is_balanced_and_read_in_whole_sectors() {
    let a = generated("rmat:scale=12,degree=16");
    let Some(count) = count(&a, &cuda(Format::Tiles)) else { return };
    assert!(count("max_block_instructions") <= 4.0 * count("warp_instructions") / count("blocks"));
    assert!(count("global_load_bytes") >= 0.9 * 32.0 * count("global_load_sectors"));
}

#[test]
fn vbr_does_no_work_on_zero_fragments() {
    let a = matrix((64, 64), (0..64).map(|row| (row, row, 1.0)));
    let one_block = Blocking::default().algorithm(Algorithm::None).height(64);
    let Some(count) = count(&a, &cuda(Format::Vbr).blocking(one_block)) else { return };
    assert_eq!(count("mma_flops"), f64::from(4 * 2 * 16 * 16 * 128));
}
