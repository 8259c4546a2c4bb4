//! One line of the comparison, and the figures that relate it to its baseline.

use serde_json::{Value, json};
use spblock::{Error, Precision};
use spblock_bench::{Method, Types};

use crate::args::Operand;
use crate::kernels::Entrant;
use crate::outcome::Outcome;

/// A matrix and an N. A file that cannot be read has only its name.
#[derive(Clone, Default)]
pub struct Case {
    pub matrix: String,
    /// Its rows, columns and nonzeros.
    sizes: Option<[usize; 3]>,
    pub n: Option<usize>,
}

impl Case {
    pub fn new(operand: &Operand, n: usize) -> Self {
        let a = &operand.matrix;
        Self {
            matrix: operand.name.clone(),
            sizes: Some([a.rows(), a.cols(), a.nnz()]),
            n: Some(n),
        }
    }
}

#[derive(Clone, Default)]
pub struct Row {
    pub case: Case,
    /// Its name is empty where the whole case cannot run.
    pub method: Entrant,
    pub outcome: Outcome,
    /// Whether other rows can be rated against this one.
    pub is_baseline: bool,
    pub rating: Option<Rating>,
    /// The share by which the baseline's time moved while the rows of this case were measured.
    pub drift: Option<f64>,
    /// Whether the journal had it before its case began.
    pub saved: bool,
}

/// A row's time against that of its baseline.
#[derive(Clone)]
pub struct Rating {
    pub speedup: f64,
    /// The baseline's method and precision.
    pub baseline: String,
    pub products_to_repay: Option<u64>,
}

impl Row {
    pub fn new(case: &Case, method: &Method, storage: Precision, outcome: Outcome) -> Self {
        let (name, types) = (method.to_string(), Some(method.types(storage)));
        let entrant = Entrant { name, types, ..Entrant::default() };
        Self { is_baseline: method.is_baseline(), ..Self::of_kernel(case, &entrant, outcome) }
    }

    pub fn of_kernel(case: &Case, entrant: &Entrant, outcome: Outcome) -> Self {
        Self { case: case.clone(), method: entrant.clone(), outcome, ..Self::default() }
    }

    /// A row that gives the reason why a case has no results.
    pub fn absent(case: &Case, error: &Error) -> Self {
        Self { case: case.clone(), outcome: Outcome::absent(error), ..Self::default() }
    }

    pub fn unreadable(name: &str, error: &Error) -> Self {
        Self::absent(&Case { matrix: name.into(), ..Case::default() }, error)
    }

    pub fn gflops(&self) -> Option<f64> {
        let [.., nnz] = self.case.sizes?;
        Some(2e-9 * nnz as f64 * self.case.n? as f64 / self.outcome.seconds?)
    }

    /// Against the fastest of `rows` that is a fair baseline for this row's types.
    fn rating(&self, rows: &[Self]) -> Option<Rating> {
        let (types, time) = (self.method.types?, self.outcome.seconds?);
        let rivals = rows.iter().filter(|row| row.is_baseline).filter_map(|row| {
            let theirs = row.method.types.filter(|&theirs| types.is_rated_against(theirs))?;
            Some((row.outcome.seconds?, format!("{} {}", row.method.name, theirs.precision)))
        });
        let (baseline_time, baseline) = rivals.min_by(|left, right| left.0.total_cmp(&right.0))?;
        let saving = baseline_time - time;
        let plan_time = self.outcome.plan_seconds.filter(|_| saving > 0.0);
        let products_to_repay = plan_time.map(|plan| (plan / saving).ceil() as u64);
        Some(Rating { speedup: baseline_time / time, baseline, products_to_repay })
    }

    /// The keys of `--json`, which are also the columns of `--csv`.
    pub fn json(&self) -> Value {
        let Self { case, method, outcome, rating, .. } = self;
        let [rows, cols, nnz] = [0, 1, 2].map(|place| case.sizes.map(|sizes| sizes[place]));
        let of_types = |pick: fn(Types) -> Precision| method.types.map(|all| pick(all).to_string());
        json!({
            "matrix": case.matrix,
            "rows": rows,
            "cols": cols,
            "nnz": nnz,
            "n": case.n,
            "method": Some(&method.name).filter(|name| !name.is_empty()),
            "precision": of_types(|types| types.precision),
            "status": outcome.status,
            "seconds": outcome.seconds,
            "median_seconds": outcome.median_seconds,
            "spread": outcome.spread,
            "drift": self.drift,
            "gflops": self.gflops(),
            "speedup": rating.as_ref().map(|rating| rating.speedup),
            "baseline": rating.as_ref().map(|rating| &rating.baseline),
            "plan_seconds": outcome.plan_seconds,
            "products_to_repay": rating.as_ref().and_then(|rating| rating.products_to_repay),
            "error": outcome.error,
            "sampled": outcome.sampled,
            "note": outcome.note,
            "parameters": (!method.parameters.is_empty()).then(|| method.parameters_json()),
            "b_type": of_types(|types| types.b),
            "c_type": of_types(|types| types.c),
            "kernel_seconds": outcome.kernel_seconds,
            "counters": outcome.counters,
            "estimate": outcome.estimate,
        })
    }
}

/// Rates each row of one case.
pub fn rate(rows: &mut [Row]) {
    for index in 0..rows.len() {
        rows[index].rating = rows[index].rating(rows);
    }
}

#[cfg(test)]
mod tests {
    use spblock::Precision::{F16, F32, Tf32};

    use super::*;

    /// The baseline, the speed-up and the products that repay a plan of 10 s, for each row.
    fn rated<const N: usize>(rows: [(&str, [Precision; 3], Option<f64>); N]) -> [String; N] {
        let mut rows = rows.map(|(name, [precision, b, c], seconds)| Row {
            method: Entrant {
                name: name.into(),
                types: Some(Types { precision, b, c }),
                ..Entrant::default()
            },
            outcome: Outcome { seconds, plan_seconds: Some(10.0), ..Outcome::default() },
            is_baseline: name.starts_with("alg"),
            ..Row::default()
        });
        rate(&mut rows);
        rows.map(|row| match row.rating {
            Some(found) => {
                format!("{} {} {:?}", found.baseline, found.speedup, found.products_to_repay)
            }
            None => "none".into(),
        })
    }

    #[test]
    fn rows_are_rated_against_the_fastest_baseline_for_their_types() {
        let found = rated([
            ("alg1", [F16, F16, F32], Some(8.0)),
            ("alg2", [F16, F16, F32], Some(4.0)),
            ("alg3", [F16, F16, F32], None),
            ("alg2", [F32, F32, F32], Some(6.0)),
            ("tiles", [F16, F32, F32], Some(1.0)),
            ("tiles", [Tf32, F32, F32], Some(1.0)),
            ("mine", [F16, F16, F16], Some(1.0)),
        ]);
        let expected = [
            "alg2 f16 0.5 None",
            "alg2 f16 1 None",
            "none",
            "alg2 f32 1 None",
            "alg2 f16 4 Some(4)",
            "alg2 f32 6 Some(2)",
            "none",
        ];
        assert_eq!(found, expected);
    }

    #[test]
    fn a_faster_f32_is_the_baseline_only_of_what_takes_f32() {
        let [.., ours, theirs] = rated([
            ("alg1", [F16, F16, F32], Some(8.0)),
            ("alg1", [F32, F32, F32], Some(2.0)),
            ("tiles", [F16, F32, F32], Some(1.0)),
            ("mine", [F16, F16, F32], Some(1.0)),
        ]);
        assert_eq!([ours, theirs], ["alg1 f32 2 Some(10)", "alg1 f16 8 Some(2)"]);
    }
}
