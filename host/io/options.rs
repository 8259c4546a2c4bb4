//! How to read a sparse matrix, and what came of reading it.

use std::io::Read;
use std::path::Path;

use spblock_core::matrix::entries::ensure_assembly;
use spblock_core::phrase;
use spblock_core::phrase::Phrase;
use spblock_core::{Error, ErrorKind, Matrix, Result};

use crate::archive::tar;
use crate::archive::zip::Zip;
use crate::graph::mirror::symmetrized;
use crate::notes::Notes;
use crate::read_as::ReadAs;
use crate::settings::{BASE, READ_AS, SHAPE, TRANSPOSE};
use crate::source::{self, Content, Source};
use crate::text::Text;
use crate::{npy, npz, recognise};

/// The remedy for a matrix that does not fit in memory.
pub(crate) const TOO_LARGE: &str = "check the sizes in the file, or use a machine with more memory";

/// How to read a sparse matrix.
///
/// ```
/// use spblock::io::ReadOptions;
///
/// let edges = "from,to\n0,1\n1,2\n";
/// let loaded = ReadOptions::default().symmetrize(true).read_from(edges.as_bytes(), "edges")?;
/// assert_eq!((loaded.matrix.shape(), loaded.matrix.nnz()), ((3, 3), 4));
/// # Ok::<(), spblock::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadOptions {
    pub(crate) pattern: bool,
    pub(crate) symmetrize: bool,
    pub(crate) transpose: bool,
    pub(crate) read_as: Option<ReadAs>,
    pub(crate) base: Option<usize>,
    pub(crate) shape: Option<(usize, usize)>,
    /// Nobody will see the warnings, so a file that contradicts itself is refused.
    pub(crate) unattended: bool,
}

/// A matrix, and what a person should know about how it was read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loaded {
    /// The matrix, with duplicates summed and zeros dropped.
    pub matrix: Matrix,
    /// The file's format, in words.
    pub format: String,
    /// What the file said about itself, such as its sizes or that its graph is undirected.
    pub found: Vec<String>,
    /// What the file left open, and how it was taken.
    pub assumptions: Vec<String>,
    /// Signs that the matrix is not the one that was meant. Each names the file and a remedy.
    pub warnings: Vec<String>,
    doubts: Vec<Phrase>,
}

impl Loaded {
    /// The warnings, with the options that they name as data.
    #[doc(hidden)]
    pub fn doubts(&self) -> &[Phrase] {
        &self.doubts
    }
}

impl ReadOptions {
    /// Sets every value to 1, once duplicates are summed and zeros dropped. Complex files need it.
    #[must_use]
    pub fn pattern(mut self, pattern: bool) -> Self {
        self.pattern = pattern;
        self
    }

    /// Adds the mirror of each entry whose mirror is absent. The matrix must be square.
    #[must_use]
    pub fn symmetrize(mut self, symmetrize: bool) -> Self {
        self.symmetrize = symmetrize;
        self
    }

    /// Returns the transpose. The other options describe the matrix as the file has it.
    #[must_use]
    pub fn transpose(mut self, transpose: bool) -> Self {
        self.transpose = transpose;
        self
    }

    /// Forces one reading, for a file that is refused because it has several. In an archive it
    /// applies to the member that is the matrix.
    ///
    /// ```
    /// use spblock::io::{ReadAs, ReadOptions};
    ///
    /// let table = "0,1,1\n1,0,0\n1,0,0\n".as_bytes();
    /// assert!(ReadOptions::default().read_from(table, "table").is_err());
    /// let loaded = ReadOptions::default().read_as(ReadAs::Dense).read_from(table, "table")?;
    /// assert_eq!((loaded.matrix.shape(), loaded.matrix.nnz()), ((3, 3), 4));
    /// # Ok::<(), spblock::Error>(())
    /// ```
    #[must_use]
    pub fn read_as(mut self, reading: ReadAs) -> Self {
        self.read_as = Some(reading);
        self
    }

    /// The index of the first row and column, 0 or 1, in a text file. By default it is 1, unless
    /// an edge list has an index of 0.
    #[must_use]
    pub fn base(mut self, base: usize) -> Self {
        self.base = Some(base);
        self
    }

    /// The shape of an edge list, which is otherwise the least square that holds it. A file that
    /// states its own shape must agree.
    #[must_use]
    pub fn shape(mut self, rows: usize, cols: usize) -> Self {
        self.shape = Some((rows, cols));
        self
    }

    /// Reads a file, or standard input for `-`. The format is told from the content.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Loaded> {
        self.read_path(path.as_ref())
    }

    /// Reads a stream, which errors and warnings call `name`.
    pub fn read_from(&self, reader: impl Read, name: impl AsRef<Path>) -> Result<Loaded> {
        source::with_stream(Box::new(reader), name.as_ref(), |source, name| self.load(source, name))
    }

    fn read_path(&self, path: &Path) -> Result<Loaded> {
        source::with_path(path, |source, name| self.load(source, name))
    }

    fn load(&self, source: Source, name: &Path) -> Result<Loaded> {
        if let Some(base @ 2..) = self.base {
            let cause = format!("indices cannot start at {base}");
            return Err(Error::new(ErrorKind::InvalidOption, cause, "use a base of 0 or 1"));
        }
        let mut notes = Notes::default();
        let matrix = adjust(self, self.read_source(source, Some(name), &mut notes)?)?;
        let Notes { format, found, assumptions, warnings } = notes;
        let doubts = Vec::from_iter(warnings.into_iter().map(|it| it.in_file(name).message()));
        let warnings = doubts.iter().map(Phrase::to_string).collect();
        Ok(Loaded { matrix, format, found, assumptions, warnings, doubts })
    }

    /// The matrix as the file has it. A member of an archive has no `name` here, and cannot be an
    /// archive of files itself.
    pub(crate) fn read_source(
        &self,
        source: Source,
        name: Option<&Path>,
        notes: &mut Notes,
    ) -> Result<Matrix> {
        let mut layers = source.layers.clone();
        let outermost = || {
            let cause = "this is an archive inside an archive";
            name.ok_or_else(|| Error::new(ErrorKind::Unsupported, cause, "unpack the outer one"))
        };
        let matrix;
        match source.content {
            Content::Text => matrix = recognise::read(Text::new(source)?, self, notes)?,
            Content::Npy => matrix = npy::read_sparse(source.stream, self, notes)?,
            Content::Tar => {
                (matrix, *notes) = tar::read(source.stream, outermost()?, self)?;
                layers.push("tar");
            }
            Content::Zip => match Zip::load(source.stream)? {
                zip if npz::is_held_by(&zip) => matrix = npz::read(zip, self, notes)?,
                zip => {
                    (matrix, *notes) = zip.read_matrix(outermost()?, self)?;
                    layers.push("zip");
                }
            },
        }
        layers.iter().rev().for_each(|layer| notes.format += &format!(", {layer}"));
        Ok(matrix)
    }

    /// The error for a reading that a file of `format` cannot be given.
    pub(crate) fn cannot_read_as(reading: ReadAs, format: &str) -> Error {
        let cause = format!("the file is {format}, and cannot be read as {reading}");
        Error::new(ErrorKind::InvalidOption, cause, phrase!["leave out ", READ_AS])
    }

    /// Fails if a base was asked for that a format which counts from 0 cannot have.
    pub(crate) fn require_base_zero(&self, format: &str) -> Result<()> {
        if self.base.unwrap_or(0) == 0 {
            return Ok(());
        }
        let cause = format!("indices in {format} files always start at 0");
        Err(Error::new(ErrorKind::InvalidOption, cause, phrase!["leave out ", BASE]))
    }
}

/// Holds a finished matrix to the shape in `options`, and applies `pattern`, `symmetrize` and
/// `transpose`.
pub fn adjust(options: &ReadOptions, mut matrix: Matrix) -> Result<Matrix> {
    if let Some((rows, cols)) = options.shape.filter(|&shape| shape != matrix.shape()) {
        let (own_rows, own_cols) = matrix.shape();
        let cause = format!("the matrix is {own_rows} x {own_cols}, and not {rows} x {cols}");
        return Err(Error::new(ErrorKind::Shape, cause, phrase!["leave out ", SHAPE]));
    }
    if options.pattern {
        matrix.data_mut().fill(1.0);
    }
    if options.symmetrize {
        matrix = symmetrized(&matrix)?;
    }
    if options.transpose {
        let [rows, cols, entries] = [matrix.rows(), matrix.cols(), matrix.nnz()].map(|n| n as u128);
        ensure_assembly(cols, rows, entries, phrase!["leave out ", TRANSPOSE])?;
        matrix = matrix.transpose_into().to_csr();
    }
    Ok(matrix)
}
