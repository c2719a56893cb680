//! The descriptions that a call keeps. Parsed, each takes several times the memory of its text, and
//! a call that is up seldom needs them. So once its parties agree, they are kept as text.

use std::sync::Arc;

use sipinx_codec::sdp::{self, Description, Direction};

#[derive(Clone)]
pub(super) struct Kept(Arc<Form>);

enum Form {
    Parsed(Description),
    Text(Box<[u8]>),
}

impl Kept {
    pub fn new(description: Description) -> Self {
        Self(Arc::new(Form::Parsed(description)))
    }

    pub fn get(&self) -> Description {
        match &*self.0 {
            Form::Parsed(description) => description.clone(),
            Form::Text(text) => Description::parse(text).unwrap_or_else(|_| Description::empty()),
        }
    }

    fn text(&self) -> Option<&[u8]> {
        if let Form::Text(text) = &*self.0 { Some(text) } else { None }
    }
}

/// Turns each into text. Those that are the same share one copy.
pub(super) fn pack<'a>(all: impl Iterator<Item = &'a mut Kept>) {
    let (packed, parsed): (Vec<_>, Vec<_>) = all.partition(|kept| kept.text().is_some());
    let mut known: Vec<(Option<Description>, Kept)> =
        packed.into_iter().map(|kept| (None, kept.clone())).collect();
    for kept in parsed {
        let description = kept.get();
        *kept = match known.iter().find(|(it, _)| it.as_ref() == Some(&description)) {
            Some((_, same)) => same.clone(),
            None => {
                let text = sdp::Session::default().offer(&description);
                match known.iter().find(|(_, it)| it.text() == Some(text.as_slice())) {
                    Some((_, same)) => same.clone(),
                    None => Kept(Arc::new(Form::Text(text.as_slice().into()))),
                }
            }
        };
        known.push((Some(description), kept.clone()));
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
        self.sent = session.sent().cloned().map(Kept::new);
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
        self.sent.as_ref()?.text().map(<[u8]>::to_vec).or_else(|| self.open().repeat())
    }
}
