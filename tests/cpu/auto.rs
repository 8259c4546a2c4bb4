//! What the cost model chooses where the answer is plain. It is so on every machine if B has at most
//! 320 rows, which fit the smallest second-level cache.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use spblock::Choice;
use spblock::blocking::{Blocking, Grouping};
use spblock_core::blocking::progress::with_progress;

use super::*;

fn choice(a: &Matrix, options: PlanOptions) -> Choice {
    Plan::<f32>::new(a, &options).unwrap().choice().clone()
}

#[test]
fn rows_that_share_nothing_stay_in_csr() {
    let choice = choice(&Matrix::eye(5000), options(Format::Auto));
    assert_eq!(choice.format, Format::Csr, "{choice:?}");
}

#[test]
fn half_full_blocks_become_tiles_and_full_ones_vbr() {
    for (rho, format) in [(0.5, Format::Tiles), (1.0, Format::Vbr)] {
        let a = generated(&format!("blocked:n=256,block=64,theta=0.3,rho={rho}"));
        let choice = choice(&a, options(Format::Auto).n(1024));
        assert_eq!(choice.format, format, "{choice:?}");
        assert!(choice.reason.contains("csr"), "{choice:?}");
    }
}

#[test]
fn the_callers_groups_are_kept() {
    let a = generated("blocked:n=256,block=64,theta=0.3,rho=1");
    let apart = Grouping::from_ids(0..256).unwrap();
    assert_ne!(choice(&a, options(Format::Auto)).format, Format::Csr);
    assert_eq!(choice(&a, options(Format::Auto).grouping(apart)).format, Format::Csr);
}

#[test]
fn reordered_rows_update_c_alike_on_any_threads() {
    // The first is large enough for its order to be searched for on two threads.
    for (spec, format) in [
        ("blocked:n=32768,block=64,theta=0.003,rho=0.2", Format::Csr),
        ("blocked:n=16384,block=64,theta=0.004,rho=0.2", Format::Auto),
    ] {
        let a = generated(spec);
        let b = dense::<f64>(a.cols(), 64);
        let [alone, other] = [1, 3].map(|threads| {
            pool(threads).install(|| {
                let plan = Plan::<f64>::new(&a, &options(format)).unwrap();
                assert!(plan.choice().blocking.contains("ordered for the cache"), "{plan:?}");
                let mut c = plan.multiply(b.view()).unwrap();
                plan.multiply_into(3.0, b.view(), -2.0, c.view_mut()).unwrap();
                (plan.choice().blocking.clone(), c)
            })
        });
        assert!(common::error(&a, b.view(), alone.1.view()) < 1e-13);
        assert!(alone == other);
    }
}

/// The plan's choice, and whether it made a search.
fn searched(a: &Matrix, options: PlanOptions) -> (Choice, bool) {
    let reported = Arc::new(AtomicBool::new(false));
    let note = Arc::clone(&reported);
    let blocking = with_progress(Blocking::default(), Arc::new(move |_| note.store(true, Relaxed)));
    (choice(a, options.blocking(blocking)), reported.load(Relaxed))
}

#[test]
fn a_search_is_made_only_for_enough_products() {
    let a = generated("blocked:n=320,block=8,theta=0.1,rho=0.8");
    for (products, format) in [(0, Format::Csr), (1, Format::Csr), (10_000, Format::Tiles)] {
        let (choice, searched) = searched(&a, options(Format::Auto).products(products));
        assert_eq!((choice.format, searched), (format, format == Format::Tiles), "{choice:?}");
    }
    assert_eq!(choice(&a, options(Format::Tiles).products(1)).format, Format::Tiles);
}

#[test]
fn no_search_is_made_where_a_sample_shows_no_gain() {
    let unlike = generated("blocked:n=12000,block=1,theta=0.002,rho=1");
    let in_order = generated("blocked:n=300,block=3,theta=0.06,rho=1,scramble=false");
    for (a, format) in [(unlike, Format::Csr), (in_order, Format::Tiles)] {
        let (choice, searched) = searched(&a, options(Format::Auto));
        assert_eq!((choice.format, searched), (format, false), "{choice:?}");
    }
}

#[test]
fn a_plan_for_any_number_of_products_is_right() {
    let a = generated("blocked:n=512,block=16,theta=0.1,rho=0.6");
    for (products, n) in
        [1, 3, 10, 30, 1000].into_iter().flat_map(|count| [(count, 1), (count, 40)])
    {
        let plan = Plan::<f32>::new(&a, &options(Format::Auto).products(products).n(n)).unwrap();
        assert_product(&plan, &a, dense(512, n).view());
    }
}
