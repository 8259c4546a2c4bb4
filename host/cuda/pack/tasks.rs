//! Cutting runs into tasks of like size, and seating those in blocks.

use std::cmp::Reverse;
use std::ops::Range;

use spblock_core::{Result, memory};
use spblock_shared::arguments::Destination;
use spblock_shared::layout::TASK_WORDS;

use super::{Packed, Survey, index};
use crate::kernel::Variant;

/// How finely runs are cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cut {
    /// The most steps in a task.
    pub(crate) limit: u64,
    /// Or this many, if that keeps a run within one team and so spares a join.
    pub(crate) reach: u64,
}

impl Cut {
    /// The teams that share a run of `steps`, and the tasks in each.
    pub(crate) fn split(self, steps: u64, largest_team: u32) -> (u64, u64) {
        let (tasks, largest_team) = (steps.div_ceil(self.limit).max(1), u64::from(largest_team));
        if steps <= self.reach * largest_team {
            return (1, tasks.next_power_of_two().min(largest_team));
        }
        (tasks.div_ceil(largest_team), largest_team)
    }
}

/// A kernel's work, the heaviest first.
pub(crate) struct Tasks {
    pub(crate) count: u32,
    /// Each task's record.
    pub(crate) words: Vec<u32>,
    /// For each task, the rows of A that its tile adds to. Only the first task of a team has any.
    pub(super) rows: Vec<u32>,
}

struct Team {
    run: u32,
    size: u32,
    steps: Range<u32>,
    /// A bit for each row of the run that the team writes.
    writes: u128,
}

impl Tasks {
    pub(crate) fn new(
        survey: &Survey,
        packed: &Packed,
        variant: &Variant,
        cut: Cut,
    ) -> Result<Self> {
        let (height, step_words) = (variant.shape.height as usize, packed.form.step_words as usize);
        let (largest_team, record) = (packed.form.largest_team, TASK_WORDS as usize + step_words);
        let tasks = survey.lengths.iter().map(|(&steps, &runs)| {
            let (teams, size) = cut.split(steps, largest_team);
            runs * teams * size
        });
        // Tasks with no steps and no rows fill up the last block.
        let count = (tasks.sum::<u64>() as usize).next_multiple_of(largest_team as usize);
        let bytes = count as u128 * (size_of::<Team>() + 4 * record + 12 * height) as u128;
        memory::ensure(bytes, "the list of tasks", memory::SMALLER_MATRIX)?;

        let mut all = Self {
            count: index(count, "tasks")?,
            words: Vec::with_capacity(count * record),
            rows: vec![Destination::NOWHERE.row; count * height],
        };
        let idle = std::iter::repeat(Team::tasks_of(0..0, 1)).flatten().map(|steps| (steps, 1));
        let teams = teams(survey, packed, cut);
        let busy = teams.iter().flat_map(|team| {
            Team::tasks_of(team.steps.clone(), team.size).map(|steps| (steps, team.size))
        });
        for (steps, team) in busy.chain(idle).take(count) {
            all.words.extend([steps.start, steps.len() as u32, team, 0]);
            match steps.last() {
                Some(last) => {
                    all.words.extend(&packed.words[last as usize * step_words..][..step_words])
                }
                None => all.words.resize(all.words.len() + step_words, 0),
            }
        }
        let mut first = 0;
        for team in &teams {
            for (line, &row) in survey.run(team.run as usize).0.rows.iter().enumerate() {
                if team.writes >> line & 1 != 0 {
                    all.rows[first * height + line] = row;
                }
            }
            first += team.size as usize;
        }
        Ok(all)
    }
}

impl Team {
    /// `steps` in so many even `parts`.
    fn tasks_of(steps: Range<u32>, parts: u32) -> impl Iterator<Item = Range<u32>> + Clone {
        let (start, length) = (steps.start, steps.len() as u64);
        let edge = move |part: u32| start + (length * u64::from(part) / u64::from(parts)) as u32;
        (0..parts).map(move |part| edge(part)..edge(part + 1))
    }
}

/// The teams of all runs, the largest first. Their sizes are powers of two, so none straddles a
/// block. Of a split run, a team writes only the rows that it touches, and the first the empty ones.
fn teams(survey: &Survey, packed: &Packed, cut: Cut) -> Vec<Team> {
    let touched = |steps: &Range<u32>| {
        packed.touched[steps.start as usize..steps.end as usize]
            .iter()
            .fold(0, |all, rows| all | rows)
    };
    let (mut teams, mut start) = (Vec::new(), 0);
    for (run, (_, counts)) in (0..).zip(survey.runs()) {
        let (all, (count, size)) =
            (start..start + counts.steps as u32, cut.split(counts.steps, packed.form.largest_team));
        let mut untouched = if count == 1 { u128::MAX } else { !touched(&all) };
        start = all.end;
        teams.extend(Team::tasks_of(all, count as u32).map(|steps| {
            let writes = touched(&steps) | std::mem::take(&mut untouched);
            Team { run, size: size as u32, steps, writes }
        }));
    }
    // Tasks of like length share their blocks. Within a class the order stays, so that
    // neighbouring rows still find B in the cache.
    teams.sort_by_cached_key(|team| {
        let length = team.steps.len().div_ceil(team.size as usize);
        Reverse((team.size, (length * length).checked_ilog2()))
    });
    teams
}
