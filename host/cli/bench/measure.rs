//! Getting the rows of one matrix and N: from the journal, or by running their methods.

use spblock::Result;
use spblock_bench::{Conditions, Method, Problem};

use super::journal::Journal;
use super::row::{self, Case, Row};
use crate::args::{BlockingArgs, Operand};
use crate::console;
use crate::kernels::{Kernels, Request};
use crate::outcome::Outcome;
use crate::progress::Progress;

/// A method's time may move by this share, or by its own spread, before that is called a drift.
const STEADY: f64 = 0.05;

pub struct Bench {
    pub conditions: Conditions,
    pub repeat: usize,
    pub journal: Journal,
}

impl Bench {
    /// A row for each of the users' kernels. They run again unless all are in the journal.
    pub fn kernels(&mut self, kernels: &Kernels, operand: &Operand, n: usize) -> Vec<Row> {
        let (case, entrants) = (Case::new(operand, n), kernels.entrants().iter());
        let blank = |entrant| Row::of_kernel(&case, entrant, Outcome::default());
        if let Some(rows) = entrants.clone().map(|one| self.journal.recall(&blank(one))).collect() {
            return rows;
        }
        let (conditions, repeat, blocking) =
            (self.conditions, self.repeat, &BlockingArgs::default());
        let outcomes = kernels.run(&operand.matrix, &Request { n, conditions, repeat, blocking });
        let rows = entrants.zip(outcomes).map(|(one, outcome)| Row::of_kernel(&case, one, outcome));
        let mut rows: Vec<_> = rows.collect();
        self.journal.end_case(&rows);
        rows.iter_mut().for_each(|row| row.saved = true);
        rows
    }

    /// A row for each method, and then the users' `own`, all rated.
    pub fn case(
        &mut self,
        (operand, n): (&Operand, usize),
        methods: &[Method],
        own: Vec<Row>,
        progress: &Progress,
    ) -> Vec<Row> {
        let rows = self.methods(operand, n, methods, progress);
        let mut rows =
            rows.unwrap_or_else(|error| vec![Row::absent(&Case::new(operand, n), &error)]);
        rows.extend(own);
        row::rate(&mut rows);
        self.journal.end_case(&rows);
        rows
    }

    /// Fails if the case as a whole cannot run.
    fn methods(
        &mut self,
        operand: &Operand,
        n: usize,
        methods: &[Method],
        progress: &Progress,
    ) -> Result<Vec<Row>> {
        let (case, conditions) = (Case::new(operand, n), self.conditions);
        let row = |method, outcome| Row::new(&case, method, conditions.storage, outcome);
        let recalled = methods.iter().map(|one| self.journal.recall(&row(one, Outcome::default())));
        let recalled: Vec<_> = recalled.collect();
        progress.advance(recalled.iter().flatten().count() as u64);
        if let Some(rows) = recalled.iter().cloned().collect() {
            return Ok(rows);
        }

        let b = conditions.random_b(&operand.matrix, n)?;
        let problem = Problem::under(conditions, &operand.matrix, b.view())?;
        let measure = |method| {
            Outcome::new(problem.measure(method, self.repeat), !problem.checks_each_entry())
        };
        let mut rows = Vec::new();
        for (method, recalled) in methods.iter().zip(recalled) {
            rows.push(recalled.unwrap_or_else(|| {
                let label = format!("{}, N = {n}: {method}", operand.name);
                let row = row(method, progress.step(&label, || measure(method)));
                self.journal.add(&row);
                row
            }));
        }

        // The first baseline is timed again after all others; failing that, the first method.
        let timed = methods
            .iter()
            .zip(&rows)
            .filter(|(_, row)| !row.saved && row.outcome.seconds.is_some());
        if let Some((method, first)) = timed.min_by_key(|(_, row)| !row.is_baseline) {
            let drift = Drift::between(&first.outcome, &measure(method));
            if let Some(Drift { change, is_large: true }) = drift {
                let (name, percent) = (&operand.name, 100.0 * change);
                console::say(
                    "warning",
                    format!(
                        "{name}, N = {n}: the time of {method} moved by {percent:+.0}% when it was \
                     repeated, so the clocks or the load have drifted; lock the clocks (on a GPU, \
                     nvidia-smi -lgc) and stop other work"
                    ),
                );
            }
            let fresh = rows.iter_mut().filter(|row| !row.saved);
            fresh.for_each(|row| row.drift = drift.map(|drift| drift.change));
        }
        Ok(rows)
    }
}

/// How one method's least time has moved from the start of a case to its end.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Drift {
    /// As a share of the first time.
    change: f64,
    is_large: bool,
}

impl Drift {
    fn between(first: &Outcome, again: &Outcome) -> Option<Self> {
        let change =
            Some(again.seconds? / first.seconds? - 1.0).filter(|change| change.is_finite())?;
        let noise = first.spread.into_iter().chain(again.spread).fold(STEADY, f64::max);
        Some(Self { change, is_large: change.abs() > noise })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drift_is_large_past_both_the_floor_and_the_spread() {
        let timed =
            |seconds, spread| Outcome { seconds: Some(seconds), spread, ..Outcome::default() };
        let drift = |again, spread| Drift::between(&timed(8.0, None), &timed(again, spread));
        assert_eq!(drift(10.0, Some(0.01)), Some(Drift { change: 0.25, is_large: true }));
        assert_eq!(drift(6.0, None), Some(Drift { change: -0.25, is_large: true }));
        assert!(!drift(10.0, Some(0.3)).unwrap().is_large && !drift(8.25, None).unwrap().is_large);
        assert_eq!(Drift::between(&timed(8.0, None), &Outcome::default()), None);
    }
}
