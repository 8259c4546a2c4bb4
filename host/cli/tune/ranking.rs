//! Trying every candidate and every kernel of the user's, and putting them in order.

use std::collections::HashSet;

use rayon::prelude::*;
use spblock::{Device, ErrorKind, Matrix, Precision, Result};
use spblock_bench::sass::MainLoop;
use spblock_bench::{Conditions, Machine, Problem, is_skip};
use spblock_cuda::driver::Gpu;
use spblock_cuda::occupancy::Occupancy;

use super::Args;
use super::candidates::{Candidate, candidates};
use super::shortlist::Skipped;
use crate::console;
use crate::kernels::{Entrant, Kernels, Request};
use crate::outcome::{Outcome, Status};
use crate::progress::Progress;

/// A kernel with a blocking, and how it did.
#[derive(Default)]
pub struct Place {
    pub entrant: Entrant,
    /// Absent for a user's kernel.
    pub candidate: Option<Candidate>,
    pub outcome: Outcome,
    /// Whether it is what `auto` would take.
    pub is_auto: bool,
    pub occupancy: Option<Occupancy>,
    pub main_loop: Option<MainLoop>,
}

impl Place {
    /// What it is ranked by: its time, or on the emulator its estimate.
    pub fn cost(&self) -> Option<f64> {
        let estimated = self.outcome.estimate.as_ref().map(|estimate| estimate.seconds);
        self.outcome.seconds.or(estimated).filter(|_| self.outcome.status == Status::Ok)
    }
}

pub struct Ranking {
    pub machine: Machine,
    pub capability: u32,
    /// The best first.
    pub places: Vec<Place>,
    pub skipped: Skipped,
    /// Why a main loop could not be looked at, if one could not.
    pub no_sass: Option<String>,
}

impl Ranking {
    pub fn new(
        args: &Args,
        a: &Matrix,
        (precision, conditions): (Precision, Conditions),
        kernels: &Kernels,
    ) -> Result<Self> {
        let (n, repeat) = (args.n, args.repeat);
        let own = kernels.run(a, &Request { n, conditions, repeat, blocking: &args.blocking });
        let machine = Progress::during("starting the device", || Machine::detect(Device::Cuda))?;
        let mut candidates =
            candidates(conditions.storage, precision, &args.blocking, &args.tiles)?;
        let skipped = match args.all || !args.tiles.is_empty() {
            true => Skipped::default(),
            false => Skipped::take(&mut candidates, a, n, (conditions.storage, precision))?,
        };
        let mut places = try_ours(args, a, candidates, precision, conditions)?;
        places.extend(kernels.entrants().iter().zip(own).map(|(entrant, outcome)| Place {
            entrant: entrant.clone(),
            outcome,
            ..Place::default()
        }));

        let gpu = Gpu::open()?;
        for place in &mut places {
            let (launch, ptx) = (place.outcome.launch.as_ref(), place.entrant.ptx.as_deref());
            place.occupancy = launch.and_then(|launch| launch.occupancy(ptx, &gpu));
        }
        let no_sass =
            Progress::during("disassembling", || find_main_loops(&mut places, gpu.capability));
        sort(&mut places);
        Ok(Self { machine, capability: gpu.capability, places, skipped, no_sass })
    }
}

/// A candidate that does not apply, as for lack of memory, is left out with a warning. If none
/// does, that is an error.
fn try_ours(
    args: &Args,
    a: &Matrix,
    candidates: Vec<Candidate>,
    precision: Precision,
    conditions: Conditions,
) -> Result<Vec<Place>> {
    let b = conditions.random_b(a, args.n)?;
    let problem = Problem::under(conditions, a, b.view())?;
    let progress = Progress::steps("tuning", candidates.len());
    let (mut places, mut left_out) = (Vec::new(), Vec::new());
    let mut measure = |candidate: Candidate| {
        let (name, method) = (candidate.name(), candidate.method(precision));
        let label = format!("{name} {}", candidate.blocking_flags);
        let types = Some(method.types(conditions.storage));
        match progress.step(&label, || problem.measure(&method, args.repeat)) {
            Err(error) if is_skip(&error) => {
                left_out.push((label, error));
                Ok(None)
            }
            Err(error) if error.kind() == ErrorKind::InvalidOption => Err(error),
            found => Ok(Some(Place {
                entrant: Entrant { name, types, ..Entrant::default() },
                is_auto: candidate.is_auto,
                candidate: Some(candidate),
                outcome: Outcome::new(found, false),
                ..Place::default()
            })),
        }
    };
    for candidate in candidates {
        places.extend(measure(candidate)?);
    }
    // `auto` also has choices that no flag names, such as tf32 in place of converting B.
    let auto = Candidate::auto(&args.blocking);
    if let Ok(choice) = auto.choice(a, args.n, precision, conditions.storage) {
        let is_chosen = |Place { outcome, .. }: &&mut Place| {
            outcome.note == choice.kernel && outcome.blocking.as_ref() == Some(&choice.blocking)
        };
        match places.iter_mut().find(is_chosen) {
            Some(place) => place.is_auto = true,
            None if args.tiles.is_empty() => places.extend(measure(auto)?),
            None => {}
        }
    }
    if places.is_empty() && args.kernels.manifests.is_empty() {
        return Err(left_out.swap_remove(0).1);
    }
    for (label, error) in left_out {
        console::say("warning", format_args!("left out {}: {error}", label.trim_end()));
    }
    Ok(places)
}

/// Disassembles each kernel once. Returns the first reason why one could not be.
fn find_main_loops(places: &mut [Place], capability: u32) -> Option<String> {
    let code = |place: &Place| Some((place.outcome.launch.clone()?, place.entrant.ptx.clone()));
    let distinct: HashSet<_> = places.iter().filter_map(code).collect();
    let found: Vec<_> = distinct
        .into_par_iter()
        .map(|kernel| (kernel.0.main_loop(kernel.1.as_deref(), capability), Some(kernel)))
        .collect();
    let mut reason = None;
    for place in places {
        match found.iter().find(|(_, kernel)| *kernel == code(place)) {
            Some((Ok(main_loop), _)) => place.main_loop = *main_loop,
            Some((Err(error), _)) => _ = reason.get_or_insert_with(|| error.to_string()),
            None => {}
        }
    }
    reason
}

/// What has no cost, because it was not timed or is wrong, comes last.
fn sort(places: &mut [Place]) {
    let cost = |place: &Place| place.cost().unwrap_or(f64::INFINITY);
    places.sort_by(|left, right| cost(left).total_cmp(&cost(right)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_untimed_or_wrong_is_never_first() {
        let mut places = [
            ("untimed", Status::Ok, None),
            ("slow", Status::Ok, Some(2.0)),
            ("wrong", Status::Wrong, Some(0.5)),
            ("fast", Status::Ok, Some(1.0)),
        ]
        .map(|(name, status, seconds)| Place {
            entrant: Entrant { name: name.into(), ..Entrant::default() },
            outcome: Outcome { status, seconds, ..Outcome::default() },
            ..Place::default()
        });
        sort(&mut places);
        assert_eq!(places.map(|place| place.entrant.name), ["fast", "slow", "untimed", "wrong"]);
    }
}
