//! Every format and level against an f64 product.

use proptest::prelude::*;
use spblock::blocking::{Algorithm, Blocking, ColumnPartition, Grouping};
use spblock::io::ReadOptions;

use super::*;

fn assert_all<T: Number>(a: &Matrix, widths: &[usize]) {
    let operands: Vec<_> = widths.iter().map(|&n| dense::<T>(a.cols(), n)).collect();
    for plan in plans::<T>(a) {
        operands.iter().for_each(|b| assert_product(&plan, a, b.view()));
    }
}

proptest! {
    #![proptest_config(common::seeded(40))]

    #[test]
    fn random_products_are_right(
        rows in 0_usize..60,
        cols in 0_usize..400,
        density in prop_oneof![0.0..0.05, 0.0..1.0, Just(1.0)],
        n in 1_usize..200,
        seed: u64,
    ) {
        let a = random_sparse(rows, cols, density, seed);
        assert_all::<f32>(&a, &[n, n % 18]);
        assert_all::<f64>(&a, &[n, n % 18]);
    }

    #[test]
    fn any_groups_give_the_same_product(
        ids in proptest::collection::vec(0_u8..6, 1..50),
        width in 1_usize..80,
        n in 1_usize..70,
        seed: u64,
    ) {
        let a = random_sparse(ids.len(), 90, 0.3, seed);
        for format in FORMATS {
            let options = options(format).blocking(Blocking::default().width(width));
            let plan = Plan::new(&a, &options.grouping(Grouping::from_ids(&ids).unwrap())).unwrap();
            assert_product::<f32>(&plan, &a, dense(90, n).view());
        }
    }
}

#[test]
fn every_n_up_to_two_strips_is_right() {
    let a = random_sparse(14, 20, 0.6, 1);
    assert_all::<f32>(&a, &Vec::from_iter(0..=260));
    assert_all::<f64>(&a, &Vec::from_iter(0..=130));
}

#[test]
fn matrices_without_nonzeros_give_zeros() {
    for (rows, cols) in [(0, 0), (0, 5), (5, 0), (9, 11)] {
        assert_all::<f32>(&sparse(rows, cols, |_, _| 0.0), &[0, 1, 7, 15, 17, 128]);
    }
}

#[test]
fn every_blocking_is_honoured() {
    let a = random_sparse(70, 90, 0.4, 2);
    let any = Blocking::default;
    let blockings = [
        any().algorithm(Algorithm::None).height(1),
        any().height(4),
        any().height(8),
        any().height(16),
        any().algorithm(Algorithm::None).height(1000),
        any().algorithm(Algorithm::OneSa).width(8),
        any().algorithm(Algorithm::Sa).tau(0.2),
        any().tau(0.0).columns(ColumnPartition::from_boundaries([0, 1, 30, 33, 90])),
    ];
    for blocking in blockings {
        for format in FORMATS {
            let plan = Plan::new(&a, &options(format).blocking(blocking.clone())).unwrap();
            for n in [1, 7, 15, 17, 128] {
                assert_product::<f32>(&plan, &a, dense(90, n).view());
            }
        }
    }
}

#[test]
fn new_values_take_effect_even_where_zeros_were_stored() {
    let a = random_sparse(40, 50, 0.5, 3);
    let with_zeros = a.map(|&value| value.max(0.0));
    for mut plan in plans::<f32>(&with_zeros) {
        let format = plan.choice().format;
        plan.update_values(&a).unwrap();
        assert_eq!(plan.choice().format, format);
        assert_product(&plan, &a, dense(50, 33).view());
    }
}

#[test]
fn each_level_is_the_one_asked_for() {
    let a = random_sparse(4, 4, 1.0, 4);
    for level in Simd::available() {
        let plan = with_simd(level, || Plan::<f32>::new(&a, &options(Format::Csr)).unwrap());
        assert_eq!(plan.choice().device_name, level.to_string());
    }
}

#[test]
fn real_matrices_are_right_in_every_format() {
    let Some(folder) = common::shared("matrices") else { return };
    for entry in common::table(&folder.join("index.tsv")) {
        let flag = |name| entry["flags"].contains(name);
        let reading =
            ReadOptions::default().pattern(flag("--pattern")).symmetrize(flag("--symmetrize"));
        let a = reading.read(folder.join(&entry["file"])).unwrap().matrix;
        let b = dense::<f32>(a.cols(), 4);
        for format in FORMATS {
            assert_product(&Plan::new(&a, &options(format)).unwrap(), &a, b.view());
        }
    }
}

#[test]
#[cfg(feature = "cli")]
fn the_environment_caps_the_level() {
    let run = |cap| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_spblock"));
        command.args(["multiply", "rmat:scale=6,degree=4", "--n", "8", "--device", "cpu"]);
        command.env("SPBLOCK_SIMD", cap).output().unwrap()
    };
    assert!(String::from_utf8_lossy(&run("portable").stdout).contains("portable"));
    let refused = run("sse9");
    assert!(!refused.status.success());
    assert!(String::from_utf8_lossy(&refused.stderr).contains("SPBLOCK_SIMD is `sse9`"));
}

#[test]
fn every_form_takes_values_in_place_again_and_again() {
    let cases = [
        (random_sparse(40, 50, 0.5, 3), options(Format::Csr).products(1)),
        (random_sparse(40, 50, 0.2, 3), options(Format::Csr).n(4)),
        (random_sparse(300, 600, 0.6, 1), options(Format::Csr)),
        (random_sparse(40, 700, 0.5, 3), options(Format::Tiles)),
        (random_sparse(41, 50, 0.5, 3), options(Format::Vbr)),
        (generated("blocked:n=256,block=64,theta=0.5,rho=0.98"), options(Format::Auto)),
    ];
    for (mut a, options) in cases {
        let mut operator = spblock::Operator::<f64>::new(&a, &options).unwrap();
        for period in [3, 7] {
            let values = a.data_mut();
            values
                .iter_mut()
                .enumerate()
                .for_each(|(place, value)| *value = (place % period) as f64);
            operator.set_values(values).unwrap();
            assert_product(operator.plan(), &a, dense(a.cols(), 5).view());
        }
    }
}

/// Five rows of each length, of which four make a quad, between rows that make none.
#[test]
fn rows_give_the_same_bits_whether_c_is_overwritten_or_added_to() {
    let length = |row: usize| if row % 7 < 5 { row / 7 } else { 45 - row / 7 };
    let a = sparse(280, 50, |row, column| {
        if (row + column) % 50 < length(row) { 0.1 * column as f64 + 0.3 } else { 0.0 }
    });
    for (level, n) in Simd::available().flat_map(|level| [1, 3, 4, 16, 20].map(|n| (level, n))) {
        let b = dense::<f32>(50, n);
        for options in [options(Format::Csr).products(1), options(Format::Csr).n(1)] {
            let plan = with_simd(level, || Plan::new(&a, &options).unwrap());
            assert_product(&plan, &a, b.view());
            let mut added = Array2::zeros((280, n));
            plan.multiply_into(1.0, b.view(), 1.0, added.view_mut()).unwrap();
            assert_eq!(plan.multiply(b.view()).unwrap(), added, "{level}, N = {n}");
        }
    }
}

#[test]
fn long_rows_of_one_length_are_right() {
    for length in [256, 257, 700, 2100] {
        let a = sparse(13, 2200, |row, column| {
            if (7 * row + column) % 2200 < length { 0.01 * (row + column + 1) as f64 } else { 0.0 }
        });
        assert_all::<f32>(&a, &[1, 12, 40]);
    }
}

#[test]
fn a_plan_may_expect_any_n() {
    let a = random_sparse(30, 40, 0.3, 5);
    for (format, n) in FORMATS.into_iter().flat_map(|format| [(format, 0), (format, usize::MAX)]) {
        assert_product::<f32>(
            &Plan::new(&a, &options(format).n(n)).unwrap(),
            &a,
            dense(40, 3).view(),
        );
    }
}
