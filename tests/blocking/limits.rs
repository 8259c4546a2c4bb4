//! Degenerate matrices, bad settings and the progress hook.

use std::sync::{Arc, Mutex};

use spblock::blocking::{Algorithm, Blocking, ColumnPartition};
use spblock::{ErrorKind, Matrix};
use spblock_core::blocking::progress::with_progress;

use crate::matrices::{figures, from_rows, generated, windows};

fn algorithms() -> [Blocking; 4] {
    [Algorithm::OneSa, Algorithm::Sa, Algorithm::Windows, Algorithm::None]
        .map(|algorithm| Blocking::default().algorithm(algorithm))
}

#[test]
fn matrices_without_nonzeros_have_finite_figures() {
    for (rows, cols) in [(0, 0), (0, 5), (5, 0), (5, 5)] {
        let a = from_rows(cols, vec![[]; rows]);
        for blocking in algorithms() {
            let found = figures(&blocking, &a);
            assert_eq!((found.groups, found.stored, found.vectors), (rows.min(1), 0, 0));
            assert_eq!([found.density, found.mean_height, found.reuse], [0.0; 3]);
        }
        assert_eq!(Blocking::default().tau_for_height(&a, 8.0).unwrap().figures.blocks, 0);
    }
}

#[test]
fn two_billion_columns_cost_nothing() {
    const LAST: u32 = 1_999_999_999;
    let a = from_rows(LAST as usize + 1, [vec![0, LAST], vec![1_000_000_000], vec![0, LAST]]);
    for blocking in algorithms() {
        let blocking = blocking.width(1).height(2);
        let packs = blocking.group(&a).unwrap().ids() == [0, 1, 0];
        assert_eq!(figures(&blocking, &a).vectors, if packs { 3 } else { 5 });
    }
    assert_eq!(figures(&Blocking::default().width(3), &a).stored, 2 * (3 + 2) + 3);
}

#[test]
fn stored_zeros_do_not_count() {
    let a = Matrix::new((3, 2), vec![0, 2, 3, 4], vec![0, 1, 0, 1], vec![1.0, 0.0, 1.0, 0.0]);
    assert_eq!(Blocking::default().width(1).tau(1.0).group(&a).unwrap().ids(), [0, 0, 2]);
}

#[test]
fn bad_settings_are_refused() {
    let (a, default) = (from_rows(4, [[0], [3]]), Blocking::default);
    let cut = |cuts: &[usize]| default().columns(ColumnPartition::from_boundaries(cuts.to_vec()));
    for (blocking, cause) in [
        (default().tau(-0.1), "tau is -0.1"),
        (default().tau(f64::NAN), "tau is NaN"),
        (default().width(0), "width is 0"),
        (windows(0), "height is 0"),
        (windows(17), "at most 16 rows"),
        (cut(&[]), "boundaries"),
        (cut(&[0, 3]), "boundaries"),
        (cut(&[0, 2, 2, 4]), "boundaries"),
    ] {
        let error = blocking.group(&a).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidOption);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn progress_rises_to_one() {
    let a = generated("rmat:scale=13,degree=4");
    let check = |blocking: &Blocking, job: &dyn Fn(Blocking)| {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let record = Arc::clone(&seen);
        let hook = move |done| record.lock().unwrap().push(done);
        job(with_progress(blocking.clone(), Arc::new(hook)));
        let seen = seen.lock().unwrap();
        assert!(seen.is_sorted() && seen[0] >= 0.0 && seen.last() == Some(&1.0), "{seen:?}");
        assert!(seen.iter().any(|done| (0.2..0.8).contains(done)), "{seen:?}");
    };
    for blocking in &algorithms()[..3] {
        check(blocking, &|blocking| drop(blocking.group(&a).unwrap()));
    }
    check(&Blocking::default(), &|blocking| drop(blocking.curve(&a, &[0.7, 0.8, 0.9]).unwrap()));
}
