//! How each method did over all the matrices of a run.

use serde_json::{Value, json};

use super::row::Row;
use crate::console::{Table, count, figure};
use crate::outcome::Status;
use crate::plot::{Strip, Strips};

/// The rows of one method, in one precision and at one N.
pub struct Summary<'a> {
    rows: Vec<&'a Row>,
    /// Of those that have a baseline, with each one's matrix.
    speedups: Vec<(f64, &'a str)>,
}

impl<'a> Summary<'a> {
    /// By N, and then in the order of the methods' first rows.
    pub fn all(rows: &'a [Row]) -> Vec<Self> {
        let key = |row: &Row| (row.case.n, row.method.label(), row.method.types);
        let mut all: Vec<Self> = Vec::new();
        for row in rows.iter().filter(|row| !row.method.name.is_empty()) {
            let place =
                all.iter().position(|own| key(own.rows[0]) == key(row)).unwrap_or_else(|| {
                    all.push(Self { rows: Vec::new(), speedups: Vec::new() });
                    all.len() - 1
                });
            all[place].rows.push(row);
            let speedup = row.rating.as_ref().map(|rating| (rating.speedup, &*row.case.matrix));
            all[place].speedups.extend(speedup.filter(|(speedup, _)| speedup.is_normal()));
        }
        all.sort_by_key(|summary| summary.rows[0].case.n);
        all
    }

    pub fn is_rated(&self) -> bool {
        !self.speedups.is_empty()
    }

    fn geometric_mean(&self) -> Option<f64> {
        geometric_mean(self.speedups.iter().map(|&(speedup, _)| speedup))
    }

    /// The matrices on which it beats its baseline.
    fn wins(&self) -> usize {
        self.speedups.iter().filter(|&&(speedup, _)| speedup > 1.0).count()
    }

    fn worst(&self) -> Option<(f64, &str)> {
        self.speedups.iter().copied().min_by(|left, right| left.0.total_cmp(&right.0))
    }

    fn precision(&self) -> Option<String> {
        self.rows[0].method.types.map(|types| types.precision.to_string())
    }

    pub fn json(&self) -> Value {
        let Row { case, method, .. } = self.rows[0];
        json!({
            "n": case.n,
            "method": method.name,
            "parameters": (!method.parameters.is_empty()).then(|| method.parameters_json()),
            "precision": self.precision(),
            "matrices": self.rows.len(),
            "verified": self.rows.iter().filter(|row| row.outcome.status == Status::Ok).count(),
            "rated": self.speedups.len(),
            "geometric_mean": self.geometric_mean(),
            "wins": self.wins(),
            "worst": self.worst().map(|(speedup, _)| speedup),
            "worst_matrix": self.worst().map(|(_, matrix)| matrix),
        })
    }

    pub fn table(all: &[Self]) -> Table {
        let mut table = Table::new(&[
            "N",
            "method",
            "precision",
            "matrices",
            "geometric mean",
            "wins",
            "worst",
            "on",
        ]);
        for summary in all {
            let Row { case, method, .. } = summary.rows[0];
            let times = |speedup: Option<f64>| speedup.map_or("-".into(), |it| figure(it) + "x");
            table.row([
                case.n.map(count).unwrap_or_default(),
                method.label(),
                summary.precision().unwrap_or_default(),
                format!("{} of {}", summary.speedups.len(), summary.rows.len()),
                times(summary.geometric_mean()),
                count(summary.wins()),
                times(summary.worst().map(|(speedup, _)| speedup)),
                summary.worst().map_or("", |(_, matrix)| matrix).into(),
            ]);
        }
        table
    }

    /// `None` if no method has a speed-up.
    pub fn picture(all: &[Self], subtitle: String, baseline: &str) -> Option<Strips> {
        let strip = |summary: &Self| {
            let Row { case, method, .. } = summary.rows[0];
            Some(Strip {
                name: format!("{} {}, N = {}", method.label(), summary.precision()?, case.n?),
                mean: summary.geometric_mean()?,
                values: summary.speedups.iter().map(|&(speedup, _)| speedup).collect(),
            })
        };
        let strips: Vec<_> = all.iter().filter_map(strip).collect();
        let title = "Each matrix, and the geometric mean".into();
        let scale = format!("speed-up over {baseline}");
        (!strips.is_empty()).then_some(Strips { title, subtitle, scale, strips })
    }
}

/// `None` if there are no `ratios`.
pub fn geometric_mean(ratios: impl Iterator<Item = f64>) -> Option<f64> {
    let logarithms: Vec<_> = ratios.map(f64::ln).collect();
    (!logarithms.is_empty())
        .then(|| (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp())
}
