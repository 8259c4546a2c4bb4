//! Other people's files, against the figures that SciPy gives for them.

use std::collections::HashMap;

use spblock::io::{ReadOptions, read_matrix};
use spblock::{ErrorKind, Matrix};
use spblock_io::read_folder;

use crate::common::{shared, table};

#[track_caller]
pub fn assert_figures(matrix: &Matrix, row: &HashMap<String, String>) {
    let expected = ["rows", "cols", "nnz"].map(|key| row[key].parse::<usize>().unwrap());
    assert_eq!([matrix.rows(), matrix.cols(), matrix.nnz()], expected, "{}", row["file"]);
    let (sum, expected) = (matrix.data().iter().sum::<f64>(), row["sum"].parse::<f64>().unwrap());
    assert!((sum - expected).abs() <= 1e-10 * expected.abs(), "{}: {sum}", row["file"]);
}

#[test]
fn the_real_matrices_read_without_a_warning() {
    let Some(folder) = shared("matrices") else { return };
    let index = table(&folder.join("index.tsv"));
    let matrices = read_folder(&folder).unwrap();
    assert_eq!(matrices.len(), index.len());
    for (path, options) in matrices {
        let loaded = options.unwrap().read(&path).unwrap();
        let row = index.iter().find(|row| path.ends_with(&row["file"])).unwrap();
        assert_figures(&loaded.matrix, row);
        assert_eq!(loaded.warnings, [""; 0]);
    }
}

#[test]
fn the_format_samples_are_read_or_refused_as_listed() {
    let Some(folder) = shared("formats") else { return };
    for row in table(&folder.join("index.tsv")) {
        let path = folder.join(&row["file"]);
        match (&*row["expect"], ReadOptions::default().read(&path)) {
            ("read", Ok(loaded)) => assert_figures(&loaded.matrix, &row),
            ("either", Ok(_)) => {}
            ("refuse" | "either", Err(error)) => {
                assert!(error.file() == Some(&path) && error.line().is_some(), "{error}");
            }
            ("refuse-complex", Err(error)) => {
                assert_eq!(error.kind(), ErrorKind::Unsupported);
                assert!(error.to_string().contains("--pattern"), "{error}");
                let matrix = ReadOptions::default().pattern(true).read(&path).unwrap().matrix;
                assert!(matrix.nnz() > 0 && matrix.data().iter().all(|&value| value == 1.0));
            }
            (expected, outcome) => panic!("{}: {expected}, but {outcome:?}", row["file"]),
        }
    }
    let read = |name: &str| read_matrix(folder.join("lagraph").join(name)).unwrap();
    assert_eq!(read("west0067_jumbled.mtx"), read("west0067.mtx"));
}
