//! Writing matrices and groups.

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use ndarray::ArrayView2;
use spblock_core::blocking::Grouping;
use spblock_core::matrix::for_each_entry;
use spblock_core::{Element, Error, ErrorKind, Result, SparseMatrix};

use crate::atomic::write_atomically;
use crate::npy;

/// Writes a Matrix Market coordinate file that reads back to exactly the same values.
///
/// Like every writer here, it replaces the file only once the new one is complete, compresses if
/// the name ends in `.gz` or `.bz2`, and takes `-` for standard output.
pub fn write_matrix(path: impl AsRef<Path>, a: &impl SparseMatrix) -> Result<()> {
    let path = path.as_ref();
    refuse_extensions(path, &["npy", "npz", "smtx"], "Matrix Market", ".mtx")?;
    let ((rows, cols), mut nonzeros) = (a.sparse_view().shape(), 0_u64);
    for_each_entry(a, |_, _, value| nonzeros += u64::from(value != 0.0));
    write_compressed(path, &|out| {
        let banner = "%%MatrixMarket matrix coordinate real general";
        let mut written = writeln!(out, "{banner}\n{rows} {cols} {nonzeros}");
        for_each_entry(a, |row, column, value| {
            if value != 0.0 && written.is_ok() {
                written = writeln!(out, "{} {} {}", row + 1, column + 1, Exact(value));
            }
        });
        written
    })
}

/// Writes a NumPy `.npy` file, unless the name asks for another format: `.mtx` or `.mm` for a
/// Matrix Market array, or `.csv`, `.tsv` or `.txt` for a table with no header.
///
/// Every value is written exactly. NumPy has no bf16, so in `.npy` that becomes f32.
pub fn write_dense<T: Element>(path: impl AsRef<Path>, dense: ArrayView2<T>) -> Result<()> {
    let path = path.as_ref();
    refuse_extensions(path, &["npz"], "one array", ".npy, .mtx or .csv")?;
    write_compressed(path, &|out| match &*format_extension(path) {
        "csv" => write_table(out, dense, ','),
        "tsv" => write_table(out, dense, '\t'),
        "txt" => write_table(out, dense, ' '),
        "mtx" | "mm" => {
            let (rows, cols) = dense.dim();
            writeln!(out, "%%MatrixMarket matrix array real general\n{rows} {cols}")?;
            dense.t().iter().try_for_each(|value| writeln!(out, "{}", Exact(value.as_f64())))
        }
        _ => npy::write(out, dense),
    })
}

/// Whole values are written as `1.0`, so that no row or column can pass for a header or an index.
fn write_table<T: Element>(
    out: &mut dyn Write,
    dense: ArrayView2<T>,
    separator: char,
) -> io::Result<()> {
    dense.indexed_iter().try_for_each(|((_, column), value)| {
        let end = if column + 1 == dense.ncols() { '\n' } else { separator };
        write!(out, "{:?}{end}", value.as_f64())
    })
}

/// Writes each row's group id, one a line.
pub fn write_groups(path: impl AsRef<Path>, grouping: &Grouping) -> Result<()> {
    let ids = grouping.ids();
    write_compressed(path.as_ref(), &|out| match &ids[..] {
        // An empty file would be taken for one whose writing failed.
        [] => writeln!(out),
        ids => ids.iter().try_for_each(|id| writeln!(out, "{id}")),
    })
}

/// What a writer is given.
#[derive(Clone, Copy)]
pub enum Output {
    /// For [`write_matrix`].
    Sparse,
    /// For [`write_dense`].
    Dense,
    /// For [`write_groups`].
    Groups,
}

/// A warning if the extension of `path` is that of another format than the one that it is given.
pub fn misleading_name(path: &Path, output: Output) -> Option<String> {
    const FORMATS: &[&str] = &[
        "mtx",
        "mm",
        "smtx",
        "npy",
        "npz",
        "csv",
        "tsv",
        "edges",
        "edgelist",
        "el",
        "adjlist",
        "graph",
        "metis",
        "gr",
        "col",
        "net",
        "libsvm",
        "svm",
        "gml",
        "graphml",
        "gexf",
        "dot",
        "rb",
        "rua",
        "hb",
        "mat",
        "h5",
        "hdf5",
        "nc",
        "pt",
        "pth",
        "safetensors",
        "pkl",
        "pickle",
        "rds",
        "json",
        "xml",
        "xls",
        "xlsx",
        "ods",
        "parquet",
        "feather",
        "arrow",
        "png",
        "svg",
        "pdf",
        "zip",
        "tar",
        "tgz",
        "xz",
        "zst",
        "7z",
    ];
    let (format, fitting): (_, &[_]) = match output {
        Output::Sparse => ("Matrix Market", &["mtx", "mm"]),
        Output::Dense => ("NumPy's .npy", &["npy", "csv", "tsv", "mtx", "mm"]),
        Output::Groups => ("text, one id a line", &["txt", "csv", "tsv"]),
    };
    let extension = format_extension(path);
    (FORMATS.contains(&&*extension) && !fitting.contains(&&*extension)).then(|| {
        let (path, fitting) = (path.display(), fitting[0]);
        let cause = format!("this is written as {format}, and not as .{extension}");
        format!("{path}: {cause}; end the name in .{fitting}")
    })
}

/// The fewest digits that read back as the same value.
struct Exact(f64);

impl fmt::Display for Exact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.abs() {
            0.0 | 1e-5..1e16 => write!(f, "{}", self.0),
            _ => write!(f, "{:e}", self.0),
        }
    }
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The extension that names the format, which is the last but one of a compressed file.
pub(crate) fn format_extension(path: &Path) -> String {
    match &*extension(path) {
        "gz" | "bz2" => extension(&path.with_extension("")),
        other => other.to_owned(),
    }
}

/// Other programs go by the name, so it must not promise a format that we do not write.
fn refuse_extensions(path: &Path, refused: &[&str], format: &str, fitting: &str) -> Result<()> {
    let extension = format_extension(path);
    if !refused.contains(&&*extension) {
        return Ok(());
    }
    let cause = format!("this matrix is written as {format}, and not as .{extension}");
    Err(Error::new(ErrorKind::InvalidOption, cause, format!("end the name in {fitting}"))
        .in_file(path))
}

fn write_compressed(path: &Path, write: &dyn Fn(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let buffered = |encoder: &mut dyn Write| {
        let mut out = BufWriter::new(encoder);
        write(&mut out)?;
        out.into_inner().map(drop).map_err(io::IntoInnerError::into_error)
    };
    write_atomically(path, |out| match &*extension(path) {
        "gz" => {
            let mut encoder = flate2::write::GzEncoder::new(out, flate2::Compression::default());
            buffered(&mut encoder)?;
            encoder.try_finish()
        }
        "bz2" => {
            let mut encoder = bzip2::write::BzEncoder::new(out, bzip2::Compression::default());
            buffered(&mut encoder)?;
            encoder.try_finish()
        }
        _ => write(out),
    })
}
