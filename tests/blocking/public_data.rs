//! Real matrices, against the results of an independent implementation.

use std::collections::HashMap;
use std::path::Path;
use std::sync::OnceLock;

use sha2::{Digest, Sha256};
use spblock::blocking::Blocking;
use spblock::{Matrix, generate};

use crate::common::{shared, table};
use crate::matrices::{figures, natural, windows};

fn matrix(folder: &Path, file: &str) -> &'static Matrix {
    static MATRICES: OnceLock<HashMap<std::path::PathBuf, Matrix>> = OnceLock::new();
    let matrices = MATRICES.get_or_init(|| {
        let files = spblock_io::read_folder(folder).unwrap().into_iter();
        files
            .map(|(path, options)| (path.clone(), options.unwrap().read(path).unwrap().matrix))
            .collect()
    });
    &matrices[&folder.join(file)]
}

#[test]
fn one_sa_matches_every_recorded_blocking() {
    let Some(folder) = shared("matrices") else { return };
    let rows = table(&folder.join("blockings.tsv"));
    assert!(!rows.is_empty());
    for row in rows {
        let a = matrix(&folder, &row["file"]);
        let blocking = Blocking::default()
            .width(row["width"].parse().unwrap())
            .tau(row["tau"].parse().unwrap())
            .merge(row["merge"].parse().unwrap());
        let grouping = blocking.group(a).unwrap();
        let file: String = grouping.ids().iter().map(|id| format!("{id}\n")).collect();
        let hash: String = Sha256::digest(file).iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(hash, row["groups_file_sha256"], "{row:?}");

        let found = blocking.figures(a, &grouping).unwrap();
        let counts = [found.groups as u64, found.blocks, found.stored].map(|n| n.to_string());
        assert_eq!(counts, ["groups", "blocks", "stored"].map(|key| &*row[key]), "{row:?}");
        for (key, value) in [("density", found.density), ("mean_height", found.mean_height)] {
            let recorded: f64 = row[key].parse().unwrap();
            assert!((value / recorded - 1.0).abs() < 1e-5, "{key} is {value}: {row:?}");
        }
    }
}

#[test]
fn windows_beat_plain_greedy_in_any_order_of_the_rows() {
    let Some(folder) = shared("matrices") else { return };
    let rows = table(&folder.join("index.tsv"));
    let (mut given, mut scrambled) = (1.0, 1.0);
    for row in &rows {
        let a = matrix(&folder, &row["file"]);
        let (own_order, packed) = (figures(&natural(8), a).reuse, figures(&windows(8), a).reuse);
        assert_eq!(format!("{own_order:.2}"), row["reuse_natural"], "{row:?}");
        assert!(packed >= own_order, "{row:?}");
        given *= packed;
        scrambled *= figures(&windows(8), &generate::scramble_rows(a, 1).unwrap()).reuse;
    }
    let [given, scrambled] = [given, scrambled].map(|all| all.powf(1.0 / rows.len() as f64));
    assert!(given >= 2.5 && scrambled >= 0.97 * given, "{given} and {scrambled}");
}
