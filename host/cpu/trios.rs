//! Cutting the caller's groups of rows into trios, which fit the registers.

use spblock_core::blocking::{Grouping, MAX_HEIGHT};
use spblock_core::format::tiles::windows;
use spblock_core::matrix::Sparsity;

use crate::kernel::TRIO_HEIGHT;
use crate::model::Costs;
use crate::packed::{Merged, RowSets};

/// The trios of each group in turn. Those of a taller group are of rows that are alike, and follow
/// each other, so that what they still share is found in the first-level cache.
pub(crate) fn cut(a: &Sparsity, grouping: &Grouping) -> RowSets {
    let (mut sets, mut entries, mut masks) = (RowSets::new(), Vec::new(), Vec::new());
    let tall = grouping.groups().any(|rows| rows.len() > MAX_HEIGHT);
    let height = MAX_HEIGHT - usize::from(tall) * (MAX_HEIGHT % TRIO_HEIGHT);
    for rows in windows(grouping, height) {
        if rows.len() <= TRIO_HEIGHT {
            sets.push(rows);
            continue;
        }
        entries.clear();
        for (line, &row) in rows.iter().enumerate() {
            entries.extend(a.row(row as usize).iter().map(|&column| (column, 1_u16 << line)));
        }
        entries.sort_by_key(|&(column, _)| column);
        // For each column that several of the rows have, a bit for each of those.
        masks.clear();
        let shared = entries.chunk_by(|left, right| left.0 == right.0).filter(|all| all.len() > 1);
        masks.extend(shared.map(|all| all.iter().map(|&(_, bit)| bit).sum::<u16>()));

        let mut free: Vec<usize> = (0..rows.len()).collect();
        free.sort_by_key(|&line| a.row(rows[line] as usize).len());
        while let Some(longest) = free.pop() {
            let (mut trio, mut members) = (vec![rows[longest]], 1 << longest);
            while trio.len() < TRIO_HEIGHT && !free.is_empty() {
                let shared = |&place: &usize| {
                    let both =
                        |&&mask: &&u16| (mask & members != 0) & (mask >> free[place] & 1 == 1);
                    masks.iter().filter(both).count()
                };
                let line = free.remove((0..free.len()).max_by_key(shared).unwrap_or(0));
                trio.push(rows[line]);
                members |= 1 << line;
            }
            sets.push(&trio);
        }
    }
    sets
}

/// The cycles of a product in which each of `sets` is a trio, or single rows if that is cheaper.
pub(crate) fn cycles(a: &Sparsity, sets: &RowSets, costs: &Costs) -> f64 {
    let mut merged = Merged::default();
    let cycles = (0..sets.count()).map(|set| sets.get(set)).map(|rows| {
        merged.fill(std::array::from_fn(|line| {
            rows.get(line).map_or(&[][..], |&row| a.row(row as usize))
        }));
        let [together, apart] = costs.together_and_apart(rows, &merged.buckets);
        together.min(apart)
    });
    cycles.sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tall_group_is_cut_into_rows_that_are_alike() {
        let columns = (0..6).flat_map(|row| [row % 2, 2 + row % 2]).collect();
        let a = sprs::CsMat::new((6, 4), vec![0, 2, 4, 6, 8, 10, 12], columns, vec![1.0; 12]);
        let sets = cut(&Sparsity::of(&a).unwrap(), &Grouping::from_ids([0; 6]).unwrap());
        assert_eq!([sets.get(0), sets.get(1)], [[5, 3, 1], [4, 2, 0]]);
    }
}
