//! How the columns are cut into block columns.

use std::ops::Range;
use std::sync::Arc;

use crate::{Error, ErrorKind, Result};

/// The cuts between block columns: the paper's Q.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ColumnPartition(Cuts);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Cuts {
    Every(usize),
    At(Arc<[usize]>),
}

impl ColumnPartition {
    /// Block columns of one width; the last may be narrower.
    pub fn uniform(width: usize) -> Self {
        Self(Cuts::Every(width))
    }

    /// Block column `j` is `boundaries[j]..boundaries[j + 1]`. The boundaries must ascend
    /// strictly from 0 to the number of columns, which is checked where the partition is used.
    pub fn from_boundaries(boundaries: impl IntoIterator<Item = usize>) -> Self {
        Self(Cuts::At(boundaries.into_iter().collect()))
    }

    /// The common width, if the partition is uniform.
    #[doc(hidden)]
    pub fn width(&self) -> Option<usize> {
        match self.0 {
            Cuts::Every(width) => Some(width),
            Cuts::At(_) => None,
        }
    }

    /// The block column that holds `column`.
    #[inline]
    #[doc(hidden)]
    pub fn block_of(&self, column: u32) -> u32 {
        match &self.0 {
            Cuts::Every(width) => u32::try_from(*width).map_or(0, |width| column / width),
            Cuts::At(cuts) => cuts.partition_point(|&cut| cut <= column as usize) as u32 - 1,
        }
    }

    /// The columns of a block column, in a matrix of `cols` columns.
    #[inline]
    #[doc(hidden)]
    pub fn span(&self, block: u32, cols: usize) -> Range<usize> {
        let block = block as usize;
        match &self.0 {
            Cuts::Every(width) => block * width..cols.min((block * width).saturating_add(*width)),
            Cuts::At(cuts) => cuts[block]..cuts[block + 1],
        }
    }

    #[doc(hidden)]
    pub fn validate(&self, cols: usize) -> Result<()> {
        let invalid =
            |cause, remedy: String| Err(Error::new(ErrorKind::InvalidOption, cause, remedy));
        match &self.0 {
            Cuts::Every(0) => {
                invalid("the width is 0", "give a width of 1 or more, such as 64".into())
            }
            Cuts::At(cuts)
                if cuts.first() != Some(&0)
                    || cuts.last() != Some(&cols)
                    || !cuts.is_sorted_by(|left, right| left < right) =>
            {
                let remedy = format!("give boundaries that ascend strictly from 0 to {cols}");
                invalid("the column boundaries do not partition the matrix", remedy)
            }
            _ => Ok(()),
        }
    }
}
