//! Blockings over a range of τ, which trades the blocks' height against their density.

use std::sync::Mutex;

use rayon::prelude::*;

use super::figures::Survey;
use super::progress::Progress;
use super::search::{Patterns, Rule};
use super::{Algorithm, Blocking, Figures};
use crate::matrix::Sparsity;
use crate::{Error, ErrorKind, Result, SparseMatrix};

/// The blocking that one threshold gives.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The similarity threshold τ.
    pub tau: f64,
    /// The figures of the groups found with it.
    pub figures: Figures,
}

impl Blocking {
    /// The figures of 1-SA or SA at each of `taus`, in that order. They replace the τ that is set.
    pub fn curve(&self, a: &impl SparseMatrix, taus: &[f64]) -> Result<Vec<CurvePoint>> {
        let a = Sparsity::of(a)?;
        taus.iter().try_for_each(|&tau| self.clone().tau(tau).validate(a.cols()))?;
        let points = Sweep::new(self, &a, taus.len())?.points(taus)?;
        self.progress.report(1.0);
        Ok(points)
    }

    /// The τ, in thousandths, at which 1-SA or SA comes closest to a mean block height.
    ///
    /// Height does not fall steadily as τ rises, and some heights cannot be had. So this tries
    /// every tenth, bisects where the height crosses the wanted one, and returns the closest point
    /// that it met, or the densest of several. Read the height reached from its figures.
    pub fn tau_for_height(&self, a: &impl SparseMatrix, height: f64) -> Result<CurvePoint> {
        self.nearest_point(&Sparsity::of(a)?, height)
    }

    fn nearest_point(&self, a: &Sparsity, height: f64) -> Result<CurvePoint> {
        const BISECTIONS: usize = 7;
        if !(height.is_finite() && height >= 1.0) {
            let cause = format!("the wanted height is {height}");
            return Err(Error::new(ErrorKind::InvalidOption, cause, "give a number of 1 or more"));
        }
        let tenths: Vec<_> = (0..=10).map(|tenth| f64::from(tenth) / 10.0).collect();
        let sweep = Sweep::new(self, a, tenths.len() + BISECTIONS)?;
        let mut points = sweep.points(&tenths)?;
        let tall = |point: &CurvePoint| point.figures.mean_height >= height;
        // Of several crossings, that at the highest τ has the densest blocks.
        let crossing = points.windows(2).rfind(|pair| tall(&pair[0]) != tall(&pair[1]));
        if let Some(&[mut low, mut high]) = crossing {
            for _ in 0..BISECTIONS {
                let middle = sweep.point(((low.tau + high.tau) * 500.0).round() / 1000.0)?;
                *(if tall(&middle) == tall(&low) { &mut low } else { &mut high }) = middle;
                points.push(middle);
            }
        }
        self.progress.report(1.0);
        let rank = |CurvePoint { figures, .. }: &CurvePoint| {
            ((figures.mean_height / height).ln().abs(), -figures.density)
        };
        let closer = |best, point| if rank(point) < rank(best) { point } else { best };
        Ok(*points.iter().fold(&points[0], closer))
    }
}

/// What the points of a curve share.
struct Sweep<'a> {
    blocking: &'a Blocking,
    patterns: Patterns,
    survey: Survey<'a>,
    planned: usize,
    done: Mutex<usize>,
}

impl<'a> Sweep<'a> {
    fn new(blocking: &'a Blocking, a: &'a Sparsity, planned: usize) -> Result<Self> {
        blocking.validate(a.cols())?;
        if let Some(algorithm @ (Algorithm::Windows | Algorithm::None)) = blocking.algorithm {
            let cause = format!("the algorithm {algorithm} has no tau to vary");
            return Err(Error::new(ErrorKind::InvalidOption, cause, "use 1sa or sa"));
        }
        let patterns = Patterns::new(a, &blocking.compared_columns())?;
        let survey = Survey::new(a, &blocking.partition())?;
        Ok(Self { blocking, patterns, survey, planned, done: Mutex::new(0) })
    }

    fn points(&self, taus: &[f64]) -> Result<Vec<CurvePoint>> {
        taus.par_iter().map(|&tau| self.point(tau)).collect()
    }

    fn point(&self, tau: f64) -> Result<CurvePoint> {
        let rule = Rule::of(&self.blocking.clone().tau(tau));
        let figures = self.survey.figures(&self.patterns.group(&rule, &Progress::default())?);
        // Reported under the lock, so that the fractions arrive in order.
        if let Ok(mut done) = self.done.lock() {
            *done += 1;
            self.blocking.progress.report(*done as f64 / self.planned as f64);
        }
        Ok(CurvePoint { tau, figures })
    }
}
