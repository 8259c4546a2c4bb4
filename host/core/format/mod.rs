//! The blocked forms of a matrix, in terms that no device colours. Each back end packs their
//! values in the order that its kernels read them.

pub mod tiles;
pub mod vbr;
