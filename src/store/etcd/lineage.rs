//! The journal's ancestry: whether it descends from a block that a node once saw.
//!
//! A term numbers its blocks one by one, from a start that no other term is likely to share. So
//! the numbers that a journal has ever held are all those up to its newest, less the *gaps* between
//! its terms. A block of another history, which a wipe or an old snapshot has undone, falls in a gap
//! or past the end. The gaps are stored, because the blocks that show them are cleaned away.

use std::collections::BTreeMap;

use super::client::{Etcd, PATIENCE};
use super::roster::json_in;
use super::rpc::{Operation, Range};
use crate::store::StoreError;
use crate::store::block::BlockNumber;

/// A node that has been away for more terms than this is taken on trust, unless etcd was wiped.
const MOST_GAPS: usize = 1024;
/// How many blocks a node may have missed of a term that release 0.1.0 led.
const MOST_MISSED: BlockNumber = 100_000;

#[derive(Clone, Default)]
pub(super) struct Lineage {
    /// For each gap, the block before it and the block after it.
    gaps: BTreeMap<BlockNumber, BlockNumber>,
    /// An operator has chosen this journal over any history that ended up to here.
    accepted: BlockNumber,
}

impl Lineage {
    pub async fn read(etcd: &Etcd) -> Result<Self, StoreError> {
        let mut lineage = Self::default();
        for pair in &etcd.ask(PATIENCE, Range::prefix(etcd.keys.lineage())).await?.pairs {
            if pair.key == etcd.keys.gaps().as_bytes() {
                lineage.gaps = json_in(pair)?;
            } else if pair.key == etcd.keys.accepted().as_bytes() {
                lineage.accepted = json_in(pair)?;
            }
        }
        Ok(lineage)
    }

    /// Takes in the gaps that the blocks themselves show. Release 0.1.0 stores none.
    ///
    /// It also names no earlier block in a commit that cleans all of them away, which so looks like
    /// the start of a journal. That is believed only if nothing better is known, and not of the
    /// numbers just before it, which are those of the same term.
    pub fn add_shown(&mut self, gaps: Vec<(BlockNumber, BlockNumber)>) {
        let is_all_we_know = self.gaps.is_empty();
        for (before, after) in gaps {
            if before > 0 {
                self.add(before, after);
            } else if is_all_we_know {
                self.add(0, after.saturating_sub(MOST_MISSED));
            }
        }
    }

    pub fn add(&mut self, before: BlockNumber, after: BlockNumber) {
        self.gaps.insert(before, after);
        // The first stays: it holds all that came before this journal began.
        if self.gaps.len() > MOST_GAPS
            && let Some(&second) = self.gaps.keys().nth(1)
        {
            self.gaps.remove(&second);
        }
    }

    /// Whether a journal that ends with block `newest` may serve a node that has seen block `seen`.
    pub fn descends_from(&self, seen: BlockNumber, newest: BlockNumber) -> bool {
        let in_a_gap = self.gaps.range(..seen).any(|(_, after)| seen < *after);
        seen <= self.accepted || (seen <= newest && !in_a_gap)
    }

    /// The number after which a new term's blocks begin, in a journal that has used `highest`.
    pub fn start_after(&self, highest: BlockNumber) -> BlockNumber {
        let (floor, now) = (highest.max(self.accepted), number_for_now());
        // With a clock that is behind, the next numbers might be those that a snapshot undid.
        if now > floor { now } else { floor + fastrand::u64(1..1 << 32) }
    }

    pub fn put_gaps(&self, etcd: &Etcd) -> Operation {
        Operation::put(etcd.keys.gaps(), self.stored_gaps())
    }

    pub fn stored_gaps(&self) -> Vec<u8> {
        serde_json::to_vec(&self.gaps).unwrap_or_default()
    }

    pub fn are_gaps(bytes: &[u8]) -> bool {
        serde_json::from_slice::<BTreeMap<BlockNumber, BlockNumber>>(bytes).is_ok()
    }
}

/// Microseconds of the time of day. No term makes a block in less.
pub(super) fn number_for_now() -> BlockNumber {
    chrono::Utc::now().timestamp_micros().try_into().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_blocks_of_the_journals_own_terms_are_its_ancestors() {
        let mut lineage = Lineage::default();
        lineage.add(0, 100);
        lineage.add(102, 200);
        let ancestors = |lineage: &Lineage| -> Vec<_> {
            (1..300).filter(|seen| lineage.descends_from(*seen, 201)).collect()
        };
        assert_eq!(ancestors(&lineage), [100, 101, 102, 200, 201]);
        lineage.accepted = 250;
        assert_eq!(ancestors(&lineage), Vec::from_iter(1..=250));
    }

    #[test]
    fn a_wipe_is_remembered_through_any_number_of_terms() {
        let mut lineage = Lineage::default();
        lineage.add(0, 100);
        (1..3000).for_each(|term| lineage.add(term * 100, term * 100 + 100));
        assert_eq!(lineage.gaps.len(), MOST_GAPS);
        assert!(!lineage.descends_from(50, 300_000) && lineage.descends_from(100, 300_000));
    }

    #[test]
    fn a_commit_of_the_first_release_that_cleaned_everything_is_no_wipe() {
        let (mut unknown, mut known) = (Lineage::default(), Lineage::default());
        known.add(0, 100);
        [&mut unknown, &mut known].into_iter().for_each(|it| it.add_shown(vec![(0, 9_000_000)]));
        assert!(unknown.descends_from(8_999_990, 9_000_000) && known.descends_from(200, 9_000_000));
        assert!(!unknown.descends_from(200, 9_000_000));
    }

    #[test]
    fn a_clock_that_is_behind_does_not_repeat_the_numbers_of_another_term() {
        let (lineage, highest) = (Lineage::default(), 2 * number_for_now());
        let starts = [(); 2].map(|()| lineage.start_after(highest));
        assert!(starts[0] != starts[1] && starts.iter().all(|start| *start > highest));
    }
}
