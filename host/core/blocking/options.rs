//! How rows are to be grouped.

use std::fmt;
use std::sync::Arc;

use super::progress::Progress;
use super::search::{Patterns, Rule};
use super::{ColumnPartition, Grouping, windows};
use crate::matrix::Sparsity;
use crate::names::named;
use crate::{Error, ErrorKind, Result, SparseMatrix, memory};

/// The rule that forms the groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// 1-SA: compares rows by the block columns that they touch.
    OneSa,
    /// Saad's algorithm, the paper's baseline: compares rows by their own columns, with cosine.
    Sa,
    /// Packs rows into groups of bounded height that share many columns.
    Windows,
    /// Keeps the rows in order and cuts them at the height.
    None,
}
named!(Algorithm, "algorithm", { OneSa => "1sa", Sa => "sa", Windows => "windows", None => "none" });

/// When 1-SA lets a row join a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Merge {
    /// The row is similar enough, and the group's pattern stays within λ₀/(1 − τ/2).
    #[default]
    Bounded,
    /// The row is similar enough.
    Similarity,
}
named!(Merge, "merge condition", { Bounded => "bounded", Similarity => "similarity" });

/// A row that asks to join a group, as [`Blocking::merge_when`] sees it. All sizes count block
/// columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidate {
    /// λ₀, the size of the pattern that opened the group.
    pub first: usize,
    /// |P|, the size of the group's pattern so far.
    pub group: usize,
    /// |V|, the size of the row's pattern.
    pub row: usize,
    /// |P ∩ V|.
    pub shared: usize,
    /// |P ∪ V|, the size of the group's pattern if the row joins.
    pub union: usize,
}

/// What a row must meet to join a group, besides being similar enough.
#[derive(Clone)]
pub(crate) enum Condition {
    Named(Merge),
    Custom(Arc<dyn Fn(Candidate) -> bool + Send + Sync>),
}

impl fmt::Debug for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(merge) => merge.fmt(f),
            Self::Custom(_) => f.write_str("Custom"),
        }
    }
}

/// How 1-SA compares a group's pattern P with a row's pattern V.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Similarity {
    /// |P ∩ V| / |P ∪ V|.
    #[default]
    Jaccard,
    /// |P ∩ V| / √(|P|·|V|).
    Cosine,
}
named!(Similarity, "similarity", { Jaccard => "jaccard", Cosine => "cosine" });

/// Settings for grouping rows. What is not set takes its default in [`Blocking::group`], and is
/// chosen for the matrix in a `Plan`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use]
pub struct Blocking {
    #[doc(hidden)]
    pub algorithm: Option<Algorithm>,
    #[doc(hidden)]
    pub tau: Option<f64>,
    #[doc(hidden)]
    pub columns: Option<ColumnPartition>,
    #[doc(hidden)]
    pub height: Option<usize>,
    pub(crate) merge: Option<Condition>,
    #[doc(hidden)]
    pub similarity: Option<Similarity>,
    #[doc(hidden)]
    pub progress: Progress,
}

impl Blocking {
    /// The rule that forms the groups; [`Algorithm::OneSa`] by default.
    pub fn algorithm(self, algorithm: Algorithm) -> Self {
        Self { algorithm: Some(algorithm), ..self }
    }

    /// The similarity threshold τ, from 0 to 1; 0.5 by default.
    pub fn tau(self, tau: f64) -> Self {
        Self { tau: Some(tau), ..self }
    }

    /// Cuts the columns every `width` (Δ_W); 64 by default.
    pub fn width(self, width: usize) -> Self {
        self.columns(ColumnPartition::uniform(width))
    }

    /// Cuts the columns as given, in place of a width.
    pub fn columns(self, columns: ColumnPartition) -> Self {
        Self { columns: Some(columns), ..self }
    }

    /// The most rows in a group of [`Algorithm::Windows`] (up to 16) or [`Algorithm::None`]; 8 by
    /// default.
    pub fn height(self, height: usize) -> Self {
        Self { height: Some(height), ..self }
    }

    /// The merge condition of 1-SA.
    pub fn merge(self, merge: Merge) -> Self {
        Self { merge: Some(Condition::Named(merge)), ..self }
    }

    /// A merge condition of the caller's own, in place of a [`Merge`]: a row joins a group if its
    /// similarity reaches τ and `accepts` agrees. At τ = 0 the condition alone decides, and every
    /// pair of patterns may have to be compared. Rows with equal patterns always stay together.
    ///
    /// The answer must depend on the argument only. The search calls `accepts` from several
    /// threads, in any order, and on groups that it later discards.
    ///
    /// ```
    /// use spblock::blocking::Blocking;
    ///
    /// // A group may gain at most two block columns.
    /// let blocking = Blocking::default().merge_when(|sizes| sizes.union <= sizes.first + 2);
    /// ```
    pub fn merge_when(self, accepts: impl Fn(Candidate) -> bool + Send + Sync + 'static) -> Self {
        Self { merge: Some(Condition::Custom(Arc::new(accepts))), ..self }
    }

    /// The similarity measure of 1-SA.
    pub fn similarity(self, similarity: Similarity) -> Self {
        Self { similarity: Some(similarity), ..self }
    }

    /// Groups the rows of `a`, on the current rayon pool. The groups do not depend on its size.
    pub fn group(&self, a: &impl SparseMatrix) -> Result<Grouping> {
        self.group_sparsity(&Sparsity::of(a)?)
    }

    #[doc(hidden)]
    pub fn group_sparsity(&self, a: &Sparsity) -> Result<Grouping> {
        self.validate(a.cols())?;
        // Entering the pool once spares each parallel step the waking of two threads.
        let grouping = rayon::scope(|_| self.search(a))?;
        self.progress.report(1.0);
        Ok(grouping)
    }

    fn search(&self, a: &Sparsity) -> Result<Grouping> {
        let height = self.height.unwrap_or(8);
        Ok(match self.algorithm.unwrap_or(Algorithm::OneSa) {
            Algorithm::OneSa | Algorithm::Sa => Patterns::new(a, &self.compared_columns())?
                .group(&Rule::of(self), &self.progress)?,
            Algorithm::Windows => windows::pack(a, height, &self.progress)?,
            Algorithm::None => {
                memory::ensure(
                    20 * a.rows() as u128,
                    "listing the groups",
                    memory::SMALLER_MATRIX,
                )?;
                let labels: Vec<_> = (0..a.rows()).map(|row| (row / height) as u32).collect();
                Grouping::from_labels(&labels)
            }
        })
    }

    /// The block columns by which the search compares rows.
    pub(super) fn compared_columns(&self) -> ColumnPartition {
        match self.algorithm {
            Some(Algorithm::Sa) => ColumnPartition::uniform(1),
            _ => self.partition(),
        }
    }

    /// The column partition, or the default one.
    #[doc(hidden)]
    pub fn partition(&self) -> ColumnPartition {
        self.columns.clone().unwrap_or_else(|| ColumnPartition::uniform(64))
    }

    /// Whether the caller has set a parameter of the similarity searches, 1-SA and SA.
    pub(crate) fn sets_search(&self) -> bool {
        self.tau.is_some() || self.merge.is_some() || self.similarity.is_some()
    }

    /// Checks the settings, for a matrix of `cols` columns.
    #[doc(hidden)]
    pub fn validate(&self, cols: usize) -> Result<()> {
        let invalid =
            |cause: String, remedy| Err(Error::new(ErrorKind::InvalidOption, cause, remedy));
        if let Some(tau) = self.tau.filter(|tau| !(0.0..=1.0).contains(tau)) {
            return invalid(format!("tau is {tau}"), "give a number from 0 to 1");
        }
        if self.height == Some(0) {
            return invalid("the height is 0".into(), "give a height of 1 or more, such as 8");
        }
        self.partition().validate(cols)
    }
}
