//! The matrices in a folder, for commands and benchmarks that run on many.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use spblock_core::Result;

use crate::fields::{plain, quote};
use crate::options::ReadOptions;
use crate::source::{self, Source, malformed, read_error};
use crate::text::Text;
use crate::write::format_extension;

/// The extensions of formats that hold a sparse matrix.
const MATRICES: [&str; 14] = [
    "mtx", "mm", "smtx", "npz", "edges", "edgelist", "el", "graph", "metis", "gr", "col", "clq",
    "net", "libsvm",
];
const TABLES: [&str; 3] = ["txt", "csv", "tsv"];
const ARCHIVES: [&str; 3] = ["tar", "tgz", "zip"];
const NOT_MATRICES: [&str; 4] = ["readme", "license", "licence", "notes"];
/// How the table that `spblock bench --csv` writes starts.
const RESULTS: &[u8] = b"matrix,rows,cols,nnz,";

/// What a file's name says that it may be, from the least to the most telling.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Promise {
    Archive,
    /// Anything else that is not a picture, a page or prose.
    Unknown,
    Table,
    Matrix,
}

/// `None` for a file that is hidden, or only accompanies data.
pub(crate) fn promise(path: &Path) -> Option<Promise> {
    let stem = path.file_stem()?.to_string_lossy().to_lowercase();
    match &*format_extension(path) {
        _ if stem.starts_with('.') || NOT_MATRICES.contains(&&*stem) => None,
        "html" | "htm" | "md" | "pdf" | "png" | "jpg" | "bib" | "xml" => None,
        extension if MATRICES.contains(&extension) => Some(Promise::Matrix),
        extension if TABLES.contains(&extension) => Some(Promise::Table),
        extension if ARCHIVES.contains(&extension) => Some(Promise::Archive),
        _ => Some(Promise::Unknown),
    }
}

/// The matrices in `folder`, sorted by name.
///
/// If it has an `index.tsv` with a `file` column, they are the files listed there, each with the
/// options in its `flags` column. Otherwise they are the files with a matrix's extension.
pub fn read_folder(folder: impl AsRef<Path>) -> Result<Vec<(PathBuf, Option<ReadOptions>)>> {
    let folder = folder.as_ref();
    let index = folder.join("index.tsv");
    let mut matrices = match index.is_file() {
        true => source::with_path(&index, |source, _| read_index(source, folder))?,
        false => list(folder).map_err(|fault| read_error(fault).in_file(folder))?,
    };
    if matrices.is_empty() {
        let remedy = "put in it files that end in .mtx, .npz, .edges, .csv or the like";
        return Err(malformed("the folder has no matrices", remedy).in_file(folder));
    }
    matrices.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(matrices)
}

fn list(folder: &Path) -> std::io::Result<Vec<(PathBuf, Option<ReadOptions>)>> {
    let mut matrices = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let named = promise(&path).is_some_and(|promise| promise != Promise::Unknown);
        if named && path.is_file() && !holds_results(&path) {
            matrices.push((path, None));
        }
    }
    Ok(matrices)
}

/// Results may be saved beside the matrices that they are about.
fn holds_results(path: &Path) -> bool {
    let mut start = [0; RESULTS.len()];
    fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == RESULTS
}

fn read_index(source: Source, folder: &Path) -> Result<Vec<(PathBuf, Option<ReadOptions>)>> {
    let (mut text, mut rows) = (Text::new(source)?, Vec::new());
    while let Some(line) = text.peek_line()?.map(plain) {
        if !line.trim().is_empty() && !line.starts_with('#') {
            let cells = line.split('\t').map(|cell| cell.trim().trim_matches('"').to_owned());
            let cells: Vec<_> = cells.collect();
            rows.push((text.line(), cells));
        }
        text.skip_line()?;
    }
    let column =
        |name: &str| rows.first()?.1.iter().position(|cell| cell.eq_ignore_ascii_case(name));
    let (Some(file), flags) = (column("file"), column("flags")) else {
        let remedy = "start it with the header `file`, a tab and `flags`";
        return Err(malformed("the index has no column `file`", remedy).at_line(1));
    };
    let listed = rows[1..].iter().map(|(line, cells)| {
        let cell = |place: Option<usize>| place.and_then(|at| cells.get(at)).map_or("", |s| &**s);
        let options = parse_flags(cell(flags)).map_err(|error| error.at_line(*line))?;
        Ok((folder.join(cell(Some(file))), Some(options)))
    });
    listed.collect()
}

/// The command's flags for reading, as an index or a list has them.
pub(crate) fn parse_flags(flags: &str) -> Result<ReadOptions> {
    options_of(flags).ok_or_else(|| {
        let cause = format!("the flags {} are not understood", quote(flags.trim()));
        let remedy = "use --pattern, --symmetrize, --transpose, --base 0|1, --shape MxK and \
                      --read-as FORMAT";
        malformed(cause, remedy)
    })
}

fn options_of(flags: &str) -> Option<ReadOptions> {
    let mut words = flags.split([' ', '=']).filter(|word| !word.is_empty());
    let mut options = ReadOptions::default();
    while let Some(flag) = words.next() {
        options = match flag {
            "--pattern" => options.pattern(true),
            "--symmetrize" => options.symmetrize(true),
            "--transpose" => options.transpose(true),
            "--read-as" => options.read_as(words.next()?.parse().ok()?),
            "--base" => options.base(words.next()?.parse().ok()?),
            "--shape" => {
                let (rows, cols) = words.next()?.split_once(['x', 'X'])?;
                options.shape(rows.parse().ok()?, cols.parse().ok()?)
            }
            _ => return None,
        };
    }
    Some(options)
}
