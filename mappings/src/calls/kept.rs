//! The descriptions that a call keeps. Parsed, each takes several times the memory of its text, and
//! a call that is up seldom needs them. So once its parties agree, they are kept as text.

use std::sync::Arc;

use sipinx_codec::sdp::{self, Description, Direction};

#[derive(Clone)]
pub(super) enum Kept {
    Parsed(Description),
    Text(Arc<[u8]>),
}

impl Kept {
    pub fn get(&self) -> Description {
        match self {
            Self::Parsed(description) => description.clone(),
            Self::Text(text) => Description::parse(text).unwrap_or_else(|_| Description::empty()),
        }
    }
}

/// Turns each into text. Those that are the same share one copy.
pub(super) fn pack<'a>(all: impl Iterator<Item = &'a mut Kept>) {
    let mut all: Vec<_> = all.collect();
    // Text first, so that what is new can share it.
    all.sort_by_key(|kept| matches!(kept, Kept::Parsed(_)));
    let mut known: Vec<(Option<Description>, Arc<[u8]>)> = Vec::with_capacity(all.len());
    for kept in all {
        let parsed = match kept {
            Kept::Parsed(parsed) => parsed.clone(),
            Kept::Text(text) => {
                known.push((None, text.clone()));
                continue;
            }
        };
        let text = match known.iter().find(|(it, _)| it.as_ref() == Some(&parsed)) {
            Some((_, text)) => text.clone(),
            None => {
                let text = sdp::Session::default().offer(&parsed);
                let same = known.iter().find(|(_, it)| **it == *text).map(|(_, it)| it.clone());
                same.unwrap_or_else(|| text.into())
            }
        };
        *kept = Kept::Text(text.clone());
        known.push((Some(parsed), text));
    }
}

/// An [`sdp::Session`] whose description may be kept as text.
#[derive(Clone, Default)]
pub(super) struct Session {
    pub sent: Option<Kept>,
    direction: Direction,
}

impl Session {
    pub fn open(&self) -> sdp::Session {
        sdp::Session::resume(self.sent.as_ref().map(Kept::get), self.direction)
    }

    pub fn change<T>(&mut self, change: impl FnOnce(&mut sdp::Session) -> T) -> T {
        let mut session = self.open();
        let outcome = change(&mut session);
        self.sent = session.sent().cloned().map(Kept::Parsed);
        self.direction = session.direction();
        outcome
    }

    pub fn offer(&mut self, offer: &Description) -> Vec<u8> {
        self.change(|session| session.offer(offer))
    }

    pub fn answer(&mut self, answer: &Description, offer: &Description) -> Vec<u8> {
        self.change(|session| session.answer(answer, offer))
    }

    /// The latest body, unchanged.
    pub fn repeat(&self) -> Option<Vec<u8>> {
        match self.sent.as_ref()? {
            Kept::Text(text) => Some(text.to_vec()),
            Kept::Parsed(_) => self.open().repeat(),
        }
    }
}
