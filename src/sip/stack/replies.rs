//! Recognises the retransmission of a request that was answered statelessly, so that it is counted
//! once. Nothing but counts depends on it.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::Incoming;
use crate::sip::StatusCode;

/// The memory is fixed, so under a flood a retransmission may be counted again.
const SLOTS: usize = 4096;

pub(super) struct Replies {
    hasher: RandomState,
    slots: Box<[u64]>,
}

impl Default for Replies {
    fn default() -> Self {
        Self { hasher: RandomState::default(), slots: vec![0; SLOTS].into() }
    }
}

impl Replies {
    pub fn contains(&self, incoming: &Incoming, status: StatusCode) -> bool {
        let (slot, mark) = self.place(incoming, status);
        self.slots[slot] == mark
    }

    /// False if it was there already.
    pub fn insert(&mut self, incoming: &Incoming, status: StatusCode) -> bool {
        let (slot, mark) = self.place(incoming, status);
        std::mem::replace(&mut self.slots[slot], mark) != mark
    }

    /// The size sets apart the second try of a phone that adds credentials and changes nothing else.
    fn place(&self, incoming: &Incoming, status: StatusCode) -> (usize, u64) {
        let mark = self.hasher.hash_one((incoming.id, incoming.size, status.as_u16()));
        (mark as usize % SLOTS, mark)
    }
}
