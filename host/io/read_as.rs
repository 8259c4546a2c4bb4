//! The readings that can be forced on a file.

use spblock_core::names::named;

/// A way to read a file, for [`ReadOptions::read_as`](crate::ReadOptions::read_as). Its name on
/// the command line is what `Display` and `FromStr` use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ReadAs {
    /// One edge a line, whatever the file says or suggests besides. An array of E × 2 or 2 × E
    /// node ids is read as edges too.
    Edges,
    /// Edges below a first line `nodes edges` or `rows columns entries`.
    Counted,
    /// A row of sources, a row of targets and perhaps a row of weights, with ids from 0.
    EdgeIndex,
    /// A node and its neighbours on each line.
    Adjacency,
    /// A table that holds every value of the matrix.
    Dense,
    /// Matrix Market.
    MatrixMarket,
    /// The `.smtx` files of the Deep Learning Matrix Collection.
    Smtx,
    /// METIS and Chaco graphs.
    Metis,
    /// DIMACS graphs.
    Dimacs,
    /// Pajek networks.
    Pajek,
    /// What PETSc's `MatView` prints.
    Petsc,
    /// The features of a LIBSVM or SVMlight file.
    Libsvm,
}

named!(ReadAs, "way to read a file", {
    Edges => "edges",
    Counted => "counted",
    EdgeIndex => "edge-index",
    Adjacency => "adjacency",
    Dense => "dense",
    MatrixMarket => "mtx",
    Smtx => "smtx",
    Metis => "metis",
    Dimacs => "dimacs",
    Pajek => "pajek",
    Petsc => "petsc",
    Libsvm => "libsvm",
});
