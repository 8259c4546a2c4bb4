//! What a plan settles on, and what it refuses.

use spblock::blocking::{Algorithm, Blocking, Grouping};
use spblock::half::f16;
use spblock::{Device, ErrorKind, Format, Plan, PlanOptions, Precision};
use spblock_cuda::emulator::take_counters;
use spblock_cuda::kernel::{TileShape, tile_shapes};
use spblock_plan::time_multiply;

use crate::support::*;

#[test]
fn the_default_stays_the_cpu_and_auto_is_the_gpu_in_f16() {
    let a = ragged();
    assert_eq!(plan(&a, &PlanOptions::default()).choice().device, Device::Cpu);
    let plan = plan(&a, &PlanOptions::default().device(Device::Auto));
    assert_eq!((plan.choice().device, plan.choice().precision), (Device::Cuda, Precision::F16));

    let (b, mut c) = (dense(a.cols(), 8), dense(a.rows(), 8));
    let time = time_multiply(&plan, b.view(), c.view_mut(), 2).unwrap();
    assert_eq!(time.is_none(), plan.choice().emulated);
    assert_eq!(c, check(&plan, &a, &b));
}

#[test]
fn the_device_auto_takes_the_cpu_for_blocks_in_f32() {
    let options = cuda(Format::Vbr).device(Device::Auto).precision(Precision::F32);
    assert_eq!(plan(&ragged(), &options).choice().device, Device::Cpu);
}

#[test]
fn auto_follows_the_reuse_and_the_width_of_b() {
    let format = |a: &_, n| Plan::<f16>::new(a, &cuda(Format::Auto).n(n)).unwrap().choice().format;
    let scattered =
        matrix((20_000, 20_000), (0..20_000).map(|row| (row, row * 7919 % 20_000, 1.0)));
    assert_eq!(format(&scattered, 8), Format::Csr);
    assert_eq!(format(&generated("rmat:scale=10,degree=16"), 4096), Format::Tiles);
    assert_eq!(format(&generated("blocked:n=1024,block=64,theta=0.2,rho=0.5"), 4096), Format::Vbr);
}

#[test]
fn auto_spares_a_small_product_the_conversion() {
    let a = generated("rmat:scale=8,degree=8");
    let kernel = plan(&a, &cuda(Format::Auto)).choice().kernel.clone();
    assert!(kernel.contains("f32"), "{kernel}");
}

#[test]
fn b_is_converted_only_where_its_rows_are_gathered_often_enough() {
    let rounds = |a, n| plan(&a, &cuda(Format::Tiles).n(n)).choice().kernel.starts_with("wmma_f32");
    assert!(rounds(generated("rmat:scale=10,degree=16"), 64));
    assert!(!rounds(random((1024, 256), 12, |_| 0.2), 4096));
}

#[test]
fn few_products_skip_the_search() {
    let a = generated("blocked:n=512,block=64,theta=0.2,rho=0.5");
    let choice = |options: PlanOptions| {
        let plan = Plan::<f16>::new(&a, &options.n(4096)).unwrap();
        (plan.choice().blocking.clone(), plan.choice().reason.contains("vbr"))
    };
    let tiles = || cuda(Format::Tiles).tile(CONVERTING);
    let consecutive = tiles().blocking(Blocking::default().algorithm(Algorithm::None));
    let (searched, unsearched) = (choice(tiles()), choice(consecutive));
    assert_ne!(searched, unsearched);
    assert_eq!(choice(tiles().products(3)), unsearched);
    assert_eq!(choice(tiles().products(1_000_000)), searched);
    let tries_vbr = |products| choice(cuda(Format::Auto).products(products)).1;
    assert_eq!([tries_vbr(3), tries_vbr(1_000_000)], [false, true]);
}

#[test]
fn auto_sends_windows_without_reuse_to_cuda_cores_in_the_same_launch() {
    let shared =
        (0..800).flat_map(|row| (0..48).map(move |place| (row, row / 16 + 81 * place, 0.5)));
    let lonely = (800..3000).map(|row| (row, row % 100, 2.0));
    let a = matrix((3000, 4000), shared.chain(lonely));
    let windows =
        Grouping::from_ids((0..3000).map(|row| if row < 800 { row / 16 } else { row })).unwrap();
    let plan = Plan::<f16>::new(&a, &cuda(Format::Auto).grouping(windows).n(2048)).unwrap();
    assert!(plan.choice().kernel.ends_with("and csr on CUDA cores"), "{plan:?}");
    assert!(plan.choice().blocking.contains("2200 with too little"), "{plan:?}");
    for n in [5, 72] {
        take_counters();
        check(&plan, &a, &dense(4000, n));
        assert!(take_counters().is_none_or(|launches| launches.matches("\"kernel\"").count() == 1));
    }
}

#[test]
fn the_shapes_of_the_first_release_keep_their_names() {
    let names = "mma-8x64-s2 mma-8x32-s3 mma-8x64-s4 mma-8x128-s2 mma-16x64-s2 wmma-8x64-s1 wmma-8x128-s1 \
        wmma-16x64-s1 wmma-16x128-s1 vbr-64x128-s3 vbr-16x128-s3 vbr-32x128-s3 vbr-64x64-s3 vbr-128x128-s3";
    for name in names.split_whitespace() {
        assert!(TileShape::all().iter().any(|shape| shape.to_string() == name), "{name}");
    }
}

#[test]
fn a_shape_implies_its_format() {
    for (tile, _) in tile_shapes().unwrap() {
        let plan = plan(&ragged(), &cuda(Format::Auto).tile(tile.to_string()));
        assert_eq!(plan.choice().format, tile.format());
        assert!(plan.choice().kernel.starts_with(&tile.to_string()));
    }
}

#[test]
fn what_the_device_cannot_do_is_an_error_with_a_remedy() {
    use ErrorKind::{InvalidOption, Unsupported};
    let first = |prefix| {
        TileShape::all()
            .iter()
            .map(TileShape::to_string)
            .find(|name| name.starts_with(prefix))
            .unwrap()
    };
    let mut cases = vec![
        (cuda(Format::Vbr).precision(Precision::F32), Unsupported, "use the format csr"),
        (cuda(Format::Tiles).precision(Precision::F32), Unsupported, "use the format csr"),
        (cuda(Format::Auto).tile("huge"), InvalidOption, "use one of mma-"),
        (cuda(Format::Tiles).tile(first("vbr")), InvalidOption, "is for the format vbr"),
    ];
    if narrow_precisions().contains(&Precision::Bf16) {
        let options = cuda(Format::Auto).tile(first("wmma")).precision(Precision::Bf16);
        cases.push((options, Unsupported, "multiplies in f16"));
    } else {
        cases.push((
            cuda(Format::Auto).precision(Precision::Bf16),
            Unsupported,
            "use precision f16",
        ));
        cases.push((cuda(Format::Csr).precision(Precision::Tf32), Unsupported, "needs sm_80"));
        cases.push((cuda(Format::Auto).tile(first("mma")), Unsupported, "needs sm_80"));
    }
    for (options, kind, text) in cases {
        let error = Plan::<f32>::new(&ragged(), &options).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(text), "{error:?}");
    }
}
