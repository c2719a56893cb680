//! Call references, for links on which each connection has a dialog or a socket of its own.
//!
//! The peer's reference is good only there, so two may be alike. The gateway sees one link, and
//! needs them to differ.

use std::collections::{HashMap, VecDeque};

use sipinx_codec::q931::{self, CallReference, Cause, MessageType};
use sipinx_codec::tunnel::Header;

/// How many freed references are held back. The gateway may still be answering on them.
const HELD_BACK: usize = 64;

/// The octets of a call reference, flag and all, as our side of the connection writes them.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Reference(Vec<u8>);

impl Reference {
    /// That of a message from the gateway.
    pub fn sent(header: Header) -> Self {
        Self(header.call_reference.to_vec())
    }

    /// That of a message from the peer.
    pub fn received(header: Header) -> Self {
        Self::sent(header).reversed()
    }

    /// The gateway's own form of it, and back.
    pub fn encoded(reference: CallReference) -> Option<Self> {
        let message = q931::Message::new(reference, MessageType::Setup).encode();
        Header::read(&message).map(|(header, _)| Self::sent(header))
    }

    pub fn decoded(&self) -> Option<CallReference> {
        q931::Header::decode(&self.on(Header::SETUP, &[])).ok().map(|it| it.call_reference)
    }

    /// Whether the peer chose it.
    pub fn is_the_peers(&self) -> bool {
        self.0.first().is_some_and(|first| first & 0x80 != 0)
    }

    /// As the other side writes it.
    pub fn reversed(&self) -> Self {
        let mut octets = self.0.clone();
        octets.iter_mut().take(1).for_each(|first| *first ^= 0x80);
        Self(octets)
    }

    /// A message with this reference.
    pub fn on(&self, message_type: u8, elements: &[u8]) -> Vec<u8> {
        Header { call_reference: &self.0, message_type }.with(elements)
    }

    pub fn release_complete(&self, cause: Cause) -> Vec<u8> {
        // The location is the private network that serves the local user.
        self.on(MessageType::ReleaseComplete.code(), &[0x08, 2, 0x81, 0x80 | cause.code()])
    }
}

/// The references by which the gateway knows a link's connections, and where each one leads.
pub(super) struct References<T> {
    open: HashMap<Reference, T>,
    freed: VecDeque<Reference>,
    last_spare: u16,
}

impl<T> Default for References<T> {
    fn default() -> Self {
        Self { open: HashMap::new(), freed: VecDeque::new(), last_spare: 0 }
    }
}

impl<T> References<T> {
    pub fn get(&self, reference: &Reference) -> Option<&T> {
        self.open.get(reference)
    }

    /// A connection that the gateway opens.
    pub fn insert(&mut self, reference: Reference, place: T) {
        self.open.insert(reference, place);
    }

    /// A connection that the peer opens. It keeps the peer's reference if that is free, so that a
    /// trace agrees with the peer's own.
    pub fn admit(&mut self, theirs: &Reference, place: T) -> Option<Reference> {
        let mut candidate = theirs.clone();
        for _ in 0..=0x7FFF {
            if !self.open.contains_key(&candidate) && !self.freed.contains(&candidate) {
                self.open.insert(candidate.clone(), place);
                return Some(candidate);
            }
            self.last_spare = self.last_spare.checked_sub(1).filter(|it| *it > 0).unwrap_or(0x7FFF);
            candidate = Reference((0x8000 | self.last_spare).to_be_bytes().to_vec());
        }
        None
    }

    /// Does nothing if the gateway has given the reference to a new connection already.
    pub fn free(&mut self, reference: &Reference, place: &T)
    where
        T: PartialEq,
    {
        if self.open.get(reference) == Some(place) {
            self.open.remove(reference);
            if reference.is_the_peers() {
                self.freed.truncate(HELD_BACK - 1);
                self.freed.push_front(reference.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_in_use_or_just_freed_is_not_given_again() {
        let (mut references, theirs) = (References::default(), Reference(vec![0x81]));
        assert_eq!(references.admit(&theirs, 'a'), Some(theirs.clone()));
        assert_eq!(references.admit(&theirs, 'b'), Some(Reference(vec![0xFF, 0xFF])));
        references.free(&theirs, &'b');
        assert_eq!(references.get(&theirs), Some(&'a'));
        references.free(&theirs, &'a');
        assert_eq!(references.admit(&theirs, 'c'), Some(Reference(vec![0xFF, 0xFE])));
    }
}
