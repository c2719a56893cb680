//! The TEI of each connection. A call reference is good on one data link only (Q.931, 4.3), so
//! two TEIs may use the same, and the gateway must then know the second by another.

use std::collections::HashMap;

use sipinx_codec::tunnel::Header;

use crate::link::reference::{Reference, References};

/// A TEI, and a connection's reference on it.
type Place = (u8, Reference);

#[derive(Default)]
pub(super) struct Connections {
    places: References<Place>,
    /// Those that the gateway knows by another reference than their own.
    renamed: HashMap<Place, Reference>,
}

impl Connections {
    /// A message that has come on `tei`, as the gateway is to read it.
    pub fn received(&mut self, tei: u8, message: &[u8]) -> Vec<u8> {
        let Some((header, elements)) = Header::read(message) else { return message.to_vec() };
        let place = (tei, Reference::received(header));
        let inner = match self.renamed.get(&place) {
            Some(inner) => inner.clone(),
            None if self.is_taken(&place) => self.rename(place),
            None if opens(header) => {
                self.places.insert(place.1.clone(), place.clone());
                place.1
            }
            None => place.1,
        };
        if header.message_type == Header::RELEASE_COMPLETE {
            self.end(&inner);
        }
        inner.reversed().on(header.message_type, elements)
    }

    /// A message of the gateway's as it is sent, and its TEI: the one on which its SETUP crossed,
    /// or else `usual`.
    pub fn sent(&mut self, usual: u8, message: &[u8]) -> (u8, Vec<u8>) {
        let Some((header, elements)) = Header::read(message) else {
            return (usual, message.to_vec());
        };
        let inner = Reference::sent(header);
        if opens(header) {
            self.places.insert(inner.clone(), (usual, inner.clone()));
        }
        let (tei, outer) = self.places.get(&inner).cloned().unwrap_or((usual, inner.clone()));
        if header.message_type == Header::RELEASE_COMPLETE {
            self.end(&inner);
        }
        (tei, outer.on(header.message_type, elements))
    }

    /// Whether the peer has opened a connection with this reference on another TEI.
    fn is_taken(&self, place: &Place) -> bool {
        place.1.is_the_peers() && self.places.get(&place.1).is_some_and(|other| other != place)
    }

    fn rename(&mut self, place: Place) -> Reference {
        let Some(spare) = self.places.admit(&place.1, place.clone()) else { return place.1 };
        self.renamed.insert(place, spare.clone());
        spare
    }

    fn end(&mut self, inner: &Reference) {
        if let Some(place) = self.places.get(inner).cloned() {
            self.places.free(inner, &place);
            self.renamed.remove(&place);
        }
    }
}

/// No connection has a longer reference, so the tables are bounded.
fn opens(header: Header) -> bool {
    header.message_type == Header::SETUP && header.call_reference.len() <= 2
}
