//! The group that is being grown.

use super::Rule;
use crate::blocking::Candidate;
use crate::blocking::lists::Lists;

/// A pattern that has joined a group.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub(super) pattern: u32,
    /// Whether it brought new columns, and so bore on who joined after it.
    pub(super) widened: bool,
}

/// One thread's open group. It is reused from one opener to the next.
pub(super) struct Group<'a> {
    pub(super) patterns: &'a Lists<'a>,
    pub(super) rule: &'a Rule,
    pub(super) opener: u32,
    /// λ₀, the size of the opener.
    pub(super) first: usize,
    /// The pattern P. New columns are appended.
    pub(super) columns: Vec<u32>,
    /// All but the opener, ascending.
    pub(super) members: Vec<Member>,
    holds: Vec<bool>,
}

impl<'a> Group<'a> {
    pub(super) fn new(patterns: &'a Lists<'a>, rule: &'a Rule) -> Self {
        let holds = vec![false; patterns.universe];
        Self { patterns, rule, opener: 0, first: 0, columns: vec![], members: vec![], holds }
    }

    pub(super) fn open(&mut self, opener: u32) {
        self.columns.drain(..).for_each(|column| self.holds[column as usize] = false);
        self.members.clear();
        self.take_columns(opener);
        (self.opener, self.first) = (opener, self.columns.len());
    }

    /// How many of `columns` the group has.
    #[inline]
    pub(super) fn shared(&self, columns: &[u32]) -> usize {
        columns.iter().filter(|&&column| self.holds[column as usize]).count()
    }

    /// Lets `pattern`, which has `shared` of the group's columns, join if the rule admits it.
    /// Returns whether that changed the group's columns.
    #[inline]
    pub(super) fn offer(&mut self, pattern: u32, shared: usize) -> bool {
        let (group, row) = (self.columns.len(), self.patterns.get(pattern).len());
        let union = group + row - shared;
        if !self.rule.admits(Candidate { first: self.first, group, row, shared, union }) {
            return false;
        }
        let widened = self.rule.updates && union > group;
        if widened {
            self.take_columns(pattern);
        }
        self.members.push(Member { pattern, widened });
        widened
    }

    fn take_columns(&mut self, pattern: u32) {
        for &column in self.patterns.get(pattern) {
            if !std::mem::replace(&mut self.holds[column as usize], true) {
                self.columns.push(column);
            }
        }
    }
}
