//! Choosing how a group's members are found.

use super::Rule;
use super::bitmaps::BitmapIndex;
use super::bits::{Bits, Free};
use super::group::Group;
use super::prefix::{Hits, PrefixIndex};
use crate::blocking::lists::Lists;
use crate::vectorise::Vectoriser;
use crate::{Result, memory};

/// The most that bitmaps may take for each entry of a pattern, which keeps memory linear in nnz.
const BITMAP_BYTES_PER_ENTRY: u128 = 64;

/// The ways to find a group's members. All find the same.
enum Kind {
    Bitmaps(BitmapIndex),
    Prefixes(PrefixIndex),
    /// Patterns may join without sharing a column, so none can be ruled out.
    Exhaustive,
}

pub(super) struct Index {
    kind: Kind,
    vectoriser: Vectoriser,
}

/// One thread's buffers.
#[derive(Default)]
pub(super) struct Scratch {
    planes: Vec<Bits>,
    hits: Hits,
}

impl Index {
    pub(super) fn new(patterns: &Lists, rule: &Rule) -> Result<Self> {
        let vectoriser = Vectoriser::detect()?;
        if !rule.needs_overlap() {
            return Ok(Self { kind: Kind::Exhaustive, vectoriser });
        }
        let ensure =
            |bytes| memory::ensure(bytes, "the index of the patterns", memory::SMALLER_MATRIX);
        let (bytes, lengths) = (BitmapIndex::bytes(patterns), PrefixIndex::lengths(patterns, rule));
        let bitmaps_win = bytes <= BITMAP_BYTES_PER_ENTRY * patterns.items.len() as u128
            && BitmapIndex::work(patterns) <= PrefixIndex::work(patterns, rule, &lengths);
        let kind = if bitmaps_win {
            ensure(bytes)?;
            Kind::Bitmaps(BitmapIndex::new(patterns, rule))
        } else {
            ensure(PrefixIndex::bytes(&lengths))?;
            Kind::Prefixes(PrefixIndex::new(patterns, rule, &lengths))
        };
        Ok(Self { kind, vectoriser })
    }

    /// Opens `group` with `opener`, and lets the later free patterns join as the rule says.
    pub(super) fn form(&self, opener: u32, free: &Free, group: &mut Group, scratch: &mut Scratch) {
        group.open(opener);
        match &self.kind {
            Kind::Bitmaps(index) => self.vectoriser.run(
                #[inline(always)]
                || index.grow(group, free, &mut scratch.planes),
            ),
            Kind::Prefixes(index) => self.vectoriser.run(
                #[inline(always)]
                || index.grow(group, free, &mut scratch.hits),
            ),
            Kind::Exhaustive => {
                let later = opener + 1..group.patterns.count() as u32;
                for pattern in later.filter(|&pattern| free.contains(pattern)) {
                    group.offer(pattern, group.shared(group.patterns.get(pattern)));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::blocking::lists::tests::{from_sets, seeded};
    use crate::blocking::{Blocking, Merge, Similarity};
    use crate::simd::Simd;

    proptest! {
        #![proptest_config(seeded(24))]

        /// `Index::new` takes one kind for a matrix; this holds each to the same groups.
        #[test]
        fn every_index_finds_the_same_members_at_every_simd_level(
            sets in vec(btree_set(0..90_u32, 1..80), 550),
            tenths in 1..10,
            (bounded, jaccard) in any::<(bool, bool)>(),
        ) {
            let patterns = from_sets(&sets, 90);
            let rule = Rule::of(&Blocking::default()
                .tau(f64::from(tenths) / 10.0)
                .merge(if bounded { Merge::Bounded } else { Merge::Similarity })
                .similarity(if jaccard { Similarity::Jaccard } else { Similarity::Cosine }));
            let members = |kind, simd| -> Vec<Vec<u32>> {
                let index = Index { kind, vectoriser: Vectoriser::up_to(simd) };
                let (mut group, mut scratch) = (Group::new(&patterns, &rule), Scratch::default());
                let members = (0..550).step_by(7).map(|opener| {
                    index.form(opener, &Free::all(550), &mut group, &mut scratch);
                    group.members.iter().map(|member| member.pattern).collect()
                });
                members.collect()
            };
            let expected = members(Kind::Exhaustive, Simd::Portable);
            for simd in Simd::available() {
                let lengths = PrefixIndex::lengths(&patterns, &rule);
                let prefixes = Kind::Prefixes(PrefixIndex::new(&patterns, &rule, &lengths));
                let bitmaps = Kind::Bitmaps(BitmapIndex::new(&patterns, &rule));
                prop_assert_eq!(&members(prefixes, simd), &expected);
                prop_assert_eq!(&members(bitmaps, simd), &expected);
            }
        }
    }
}
