//! A partition of the rows into groups.

use std::collections::HashMap;
use std::hash::Hash;

use crate::matrix::check_dimensions;
use crate::{Error, ErrorKind, Result};

/// A partition of the rows. Groups are in the order of their first rows, and a group's rows
/// ascend, so equal partitions compare equal however they were found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grouping {
    /// Every row once, group by group.
    order: Vec<u32>,
    /// Where each group starts in `order`, and the end of the last.
    starts: Vec<u32>,
}

impl Grouping {
    /// Takes one id for each row, and groups the rows whose ids are equal.
    pub fn from_ids<Id: Hash + Eq>(ids: impl IntoIterator<Item = Id>) -> Result<Self> {
        let (mut numbers, mut labels) = (HashMap::new(), Vec::new());
        for id in ids {
            check_dimensions(labels.len() as u128 + 1, 0)?;
            let next = numbers.len() as u32;
            labels.push(*numbers.entry(id).or_insert(next));
        }
        Ok(Self::from_labels(&labels))
    }

    /// As [`Self::from_ids`], for labels that are less than the number of rows.
    #[doc(hidden)]
    pub fn from_labels(labels: &[u32]) -> Self {
        const UNSEEN: u32 = u32::MAX;
        let mut sizes = vec![0; labels.len()];
        for &label in labels {
            sizes[label as usize] += 1;
        }
        let mut next = vec![UNSEEN; labels.len()];
        let (mut order, mut starts, mut end) = (vec![0; labels.len()], vec![0], 0);
        for (row, &label) in labels.iter().enumerate() {
            let place = &mut next[label as usize];
            if *place == UNSEEN {
                *place = end;
                end += sizes[label as usize];
                starts.push(end);
            }
            order[*place as usize] = row as u32;
            *place += 1;
        }
        Self { order, starts }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.order.len()
    }

    /// The rows of each group.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        (0..self.count()).map(|group| self.group(group))
    }

    /// For each row, its group's id: the index of the group's first row.
    pub fn ids(&self) -> Vec<u32> {
        let mut ids = vec![0; self.rows()];
        for rows in self.groups() {
            rows.iter().for_each(|&row| ids[row as usize] = rows[0]);
        }
        ids
    }

    /// The number of groups.
    #[doc(hidden)]
    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[doc(hidden)]
    pub fn group(&self, group: usize) -> &[u32] {
        &self.order[self.starts[group] as usize..self.starts[group + 1] as usize]
    }

    #[doc(hidden)]
    pub fn check_rows(&self, rows: usize) -> Result<()> {
        if self.rows() == rows {
            return Ok(());
        }
        let cause = format!("the groups cover {} rows, and the matrix has {rows}", self.rows());
        Err(Error::new(ErrorKind::Shape, cause, "use groups that were made for this matrix"))
    }
}
