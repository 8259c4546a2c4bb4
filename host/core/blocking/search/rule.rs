//! When a pattern joins a group, and the bounds that follow from that.

use crate::blocking::{Algorithm, Blocking, Candidate, Condition, Merge, Similarity};

/// Relaxes each bound by far more than rounding can move it, so that none rejects a pattern that
/// the exact test would take.
const SLACK: f64 = 1.0 - 1e-5;

/// The test of 1-SA or SA.
pub(in crate::blocking) struct Rule {
    tau: f64,
    similarity: Similarity,
    condition: Condition,
    /// Whether a group's pattern takes in the columns of those that join.
    pub(super) updates: bool,
}

impl Rule {
    pub(in crate::blocking) fn of(blocking: &Blocking) -> Self {
        let tau = blocking.tau.unwrap_or(0.5);
        if blocking.algorithm == Some(Algorithm::Sa) {
            let condition = Condition::Named(Merge::Similarity);
            return Self { tau, similarity: Similarity::Cosine, condition, updates: false };
        }
        let condition = blocking.merge.clone().unwrap_or(Condition::Named(Merge::Bounded));
        Self { tau, similarity: blocking.similarity.unwrap_or_default(), condition, updates: true }
    }

    /// The exact test. Each side is one f64 division of integers, so decimal ties fall rightly.
    #[inline]
    pub(super) fn admits(&self, candidate: Candidate) -> bool {
        let Candidate { first, group, row, shared, union } = candidate;
        let scale = match self.similarity {
            Similarity::Jaccard => union as f64,
            Similarity::Cosine => (group as f64 * row as f64).sqrt(),
        };
        shared as f64 / scale >= self.tau
            && match &self.condition {
                Condition::Named(Merge::Bounded) => self.within_bound(first, union),
                Condition::Named(Merge::Similarity) => true,
                Condition::Custom(accepts) => accepts(candidate),
            }
    }

    fn within_bound(&self, first: usize, union: usize) -> bool {
        (2 * (union - first)) as f64 / union as f64 <= self.tau
    }

    fn is_bounded(&self) -> bool {
        matches!(self.condition, Condition::Named(Merge::Bounded))
    }

    /// Whether a pattern must share a column with a group to join it.
    pub(super) fn needs_overlap(&self) -> bool {
        self.tau > 0.0 || self.is_bounded()
    }

    /// The least share of either pattern's columns that the two have in common, if they merge.
    fn least_share(&self) -> f64 {
        match self.similarity {
            Similarity::Jaccard => self.tau,
            Similarity::Cosine => self.tau * self.tau,
        }
    }

    /// The fewest of its `size` columns that a group shares with any pattern that joins it.
    #[inline]
    pub(super) fn least_shared_of_group(&self, size: usize) -> usize {
        round_up(self.least_share(), size)
    }

    /// The fewest of its `size` columns that a pattern shares with any group that it joins.
    ///
    /// Under the bound, a pattern that shares i columns and adds x has x ≤ τu/2. Jaccard's
    /// i ≥ τu then gives i ≥ 2x: it shares two thirds of its columns, whatever τ is. Cosine's
    /// i² ≥ τ²(u − x)(i + x) gives s² ≥ τ(2 − τ)(1 − s) for the share s.
    pub(super) fn least_shared_of_row(&self, size: usize) -> usize {
        let share = match self.similarity {
            _ if !self.is_bounded() => 0.0,
            Similarity::Jaccard => 2.0 / 3.0,
            Similarity::Cosine => {
                let c = self.tau * (2.0 - self.tau);
                ((c * c + 4.0 * c).sqrt() - c) / 2.0
            }
        };
        round_up(share.max(self.least_share()), size)
    }

    /// A quick test for a group of `size` columns that opened with `first`.
    #[inline]
    pub(super) fn sieve(&self, first: usize, size: usize) -> Sieve {
        let room = if self.is_bounded() {
            (first as f64 / (1.0 - self.tau / 2.0) / SLACK - size as f64) as u32
        } else {
            u32::MAX
        };
        let (tau, size) = (self.tau * SLACK, size as f64);
        let [square, linear, constant, slope] = match self.similarity {
            Similarity::Jaccard => [0.0, 1.0 + tau, tau * size, tau],
            Similarity::Cosine => [1.0, 0.0, 0.0, tau * tau * size],
        }
        .map(|coefficient| coefficient as f32);
        Sieve { room: room.min(i32::MAX as u32) as i32, square, linear, constant, slope }
    }
}

#[inline]
fn round_up(share: f64, size: usize) -> usize {
    (share * SLACK * size as f64) as usize + 1
}

/// A necessary condition for joining one group, free of divisions and branches.
#[derive(Clone, Copy)]
pub(super) struct Sieve {
    /// The most columns that the group may still gain.
    room: i32,
    /// It asks that square·shared² + linear·shared ≥ constant + slope·size.
    square: f32,
    linear: f32,
    constant: f32,
    slope: f32,
}

impl Sieve {
    /// Whether a pattern of `size` columns, of which it shares at most `shared`, might join.
    #[inline(always)]
    pub(super) fn passes(self, shared: i32, size: i32) -> bool {
        let overlap = shared as f32;
        let similar = overlap * (overlap * self.square + self.linear)
            >= self.constant + self.slope * size as f32;
        similar & (size - shared <= self.room)
    }
}
