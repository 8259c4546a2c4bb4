//! What is written reads back, and a failed write loses nothing.

use std::fs;
use std::path::Path;

use ndarray::{Array2, array, s};
use proptest::prelude::*;
use spblock::blocking::Grouping;
use spblock::half::{bf16, f16};
use spblock::io::{
    ReadAs, read_dense, read_groups, read_matrix, write_dense, write_groups, write_matrix,
};
use spblock::{Matrix, generate};
use spblock_io::{read_folder, write_atomically};
use tempfile::tempdir;

use crate::common::seeded;
use crate::{options, refusal};

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_matrix_reads_back_exactly(
        bits in prop::collection::vec(prop_oneof![Just(0), any::<u64>(), 0..9_u64], 60),
        name in prop::sample::select(vec!["a.mtx", "a.mtx.gz", "a.mtx.bz2"]),
    ) {
        let values = bits.into_iter().map(f64::from_bits).collect();
        let dense = Array2::from_shape_vec((6, 10), values).unwrap();
        let dense = dense.mapv(|value| if value.is_nan() { f64::INFINITY } else { value });
        let folder = tempdir().unwrap();
        let (a, path) = (Matrix::csr_from_dense(dense.view(), 0.0), folder.path().join(name));
        write_matrix(&path, &a.to_csc()).unwrap();
        prop_assert_eq!(&read_matrix(&path).unwrap(), &a);
        write_matrix(&path, &a.slice_outer(2..5)).unwrap();
        prop_assert_eq!(read_matrix(&path).unwrap().to_dense(), dense.slice(s![2..5, ..]));
    }
}

#[test]
fn dense_views_and_groups_read_back() {
    let folder = tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let b = generate::dense::<f32>(5, 7, 3).unwrap();
    for view in [b.view(), b.t(), b.slice(s![..;-2, 1..4])] {
        for name in ["c.npy", "c.npy.gz", "c.mtx", "c.csv", "c.tsv.gz", "c.txt"] {
            write_dense(path(name), view).unwrap();
            assert_eq!(read_dense::<f32>(path(name)).unwrap(), view);
        }
        assert_eq!(ndarray_npy::read_npy::<_, Array2<f32>>(path("c.npy")).unwrap(), view);
    }
    assert!(fs::read(path("c.npy.gz")).unwrap().starts_with(&[0x1f, 0x8b]));
    refusal(write_dense(path("c.npz"), b.view()), &[".npy, .mtx or .csv"]);

    let grouping = Grouping::from_ids([9, 4, 9, 4, 2]).unwrap();
    write_groups(path("groups"), &grouping).unwrap();
    assert_eq!(fs::read_to_string(path("groups")).unwrap(), "0\n1\n0\n1\n4\n");
    assert_eq!(read_groups(path("groups"), 5).unwrap(), grouping);
}

#[test]
fn half_precision_is_written_exactly_and_read_within_its_range() {
    let folder = tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let exact = array![[0.5_f32, -3.0], [1024.0, 0.093_75]];
    for name in ["c.mtx", "c.csv", "c.npy"] {
        write_dense(path(name), exact.mapv(f16::from_f32).view()).unwrap();
        assert_eq!(read_dense::<f32>(path(name)).unwrap(), exact);
        assert_eq!(read_dense::<bf16>(path(name)).unwrap(), exact.mapv(bf16::from_f32));
    }
    let bytes = fs::read(path("c.npy")).unwrap();
    assert!(bytes.len() == 128 + 4 * 2 && String::from_utf8_lossy(&bytes).contains("f2'"));
    write_dense(path("c.npy"), exact.mapv(bf16::from_f32).t()).unwrap();
    assert_eq!(ndarray_npy::read_npy::<_, Array2<f32>>(path("c.npy")).unwrap(), exact.t());

    for name in ["b.npy", "b.mtx", "b.csv"] {
        write_dense(path(name), array![[1.0, 7e4]].view()).unwrap();
        refusal(read_dense::<f16>(path(name)), &["7e4", "too large for f16", "--storage f32"]);
        write_dense(path(name), array![[1.0, 1e39]].view()).unwrap();
        refusal(read_dense::<bf16>(path(name)), &["1e39", "too large for bf16"]);
    }
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("out");
    fs::write(&path, "old").unwrap();
    let outcome = write_atomically(&path, |out| {
        out.write_all(&[b'x'; 100_000])?;
        assert_eq!(fs::read_to_string(&path)?, "old");
        Err(std::io::ErrorKind::StorageFull.into())
    });
    assert_eq!(refusal(outcome, &["free some space"]).file(), Some(&*path));
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(names(folder.path()), ["out"]);
    refusal(write_atomically(folder.path().join("no/out"), |_| Ok(())), &["create its folder"]);
    refusal(write_atomically(folder.path(), |_| Ok(())), &["inside the folder"]);
}

#[cfg(unix)]
#[test]
fn permissions_links_and_pipes_are_kept() {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

    let folder = tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let write =
        |name, text: &str| write_atomically(path(name), |out| out.write_all(text.as_bytes()));
    let mode = |name| fs::metadata(path(name)).unwrap().permissions().mode() & 0o777;
    fs::write(path("ordinary"), "").unwrap();
    symlink("target", path("link")).unwrap();
    write("link", "first").unwrap();
    assert_eq!(mode("target"), mode("ordinary"));
    fs::set_permissions(path("target"), fs::Permissions::from_mode(0o640)).unwrap();
    write("link", "second").unwrap();
    assert!(path("link").is_symlink());
    assert_eq!((mode("target"), &*fs::read_to_string(path("target")).unwrap()), (0o640, "second"));
    symlink("loop", path("loop")).unwrap();
    refusal(write("loop", ""), &["loop"]);

    assert!(std::process::Command::new("mkfifo").arg(path("pipe")).status().unwrap().success());
    std::thread::scope(|scope| {
        scope.spawn(|| write("pipe", "1 1 5\n").unwrap());
        assert_eq!(read_matrix(path("pipe")).unwrap().data(), [5.0]);
    });
    assert!(fs::metadata(path("pipe")).unwrap().file_type().is_fifo());
}

#[test]
fn a_folder_gives_its_matrices_or_what_its_index_lists() {
    let folder = tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    refusal(read_folder(&folder), &["no matrices"]);
    for name in ["b.MTX.gz", "a.edges", "README.txt", "plot.png", ".hidden.mtx"] {
        fs::write(path(name), "").unwrap();
    }
    assert_eq!(read_folder(&folder).unwrap(), [(path("a.edges"), None), (path("b.MTX.gz"), None)]);
    fs::write(
        path("index.tsv"),
        "flags\tfile\r\n--base=0 --shape 2x3 --read-as edges\ta.edges\r\n",
    )
    .unwrap();
    let listed = (path("a.edges"), Some(options().base(0).shape(2, 3).read_as(ReadAs::Edges)));
    assert_eq!(read_folder(&folder).unwrap(), [listed]);
    fs::write(path("index.tsv"), "file\tflags\na.edges\t--patern\n").unwrap();
    refusal(read_folder(&folder), &["index.tsv, line 2", "--patern"]);
}
