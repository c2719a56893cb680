//! One signalling connection in its dialog (ECMA-355): SETUP rides in the INVITE, RELEASE COMPLETE
//! in the BYE, and everything between them in INFO.

use std::collections::VecDeque;
use std::time::Duration;

use sipinx_codec::tunnel::Header;
use tokio::time::Instant;

use super::body::attach;
use super::dialog::{self, Dialog};
use crate::link::protocol::{Output, Report};
use crate::sip::{ClientId, Method, Request, ServerId};

const RELEASE: u8 = 0x4d;
/// An exchange forgets a connection whose RELEASE goes unanswered, and tells nobody. This is well
/// past that (twice T308), and ends the dialog too.
const CLEARING: Duration = Duration::from_secs(30);
/// The most messages that may wait their turn in one dialog.
const WAITING: usize = 64;

/// Q.850 causes for a connection that ends with its dialog.
#[derive(Debug, Clone, Copy)]
pub(super) enum Cause {
    NoRouteToDestination = 3,
    NormalUnspecified = 31,
    TemporaryFailure = 41,
}

/// The octets of a call reference, flag and all, as our side of the connection writes them.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Reference(pub Vec<u8>);

impl Reference {
    /// As the other side writes it.
    pub fn reversed(&self) -> Self {
        let mut octets = self.0.clone();
        octets.iter_mut().take(1).for_each(|first| *first ^= 0x80);
        Self(octets)
    }

    fn on(&self, message_type: u8, elements: &[u8]) -> Vec<u8> {
        Header { call_reference: &self.0, message_type }.with(elements)
    }
}

/// The SIP transaction that must end before the next message may go. One at a time keeps them in
/// order over UDP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Awaited {
    /// The 200 to our INVITE.
    Answer(ClientId),
    /// The ACK of our 200.
    Ack(ServerId),
    Info(ClientId),
}

pub(super) struct Connection {
    pub dialog: Dialog,
    pub awaited: Option<Awaited>,
    /// What the gateway knows it by. The peer's reference is good only within the dialog, so two
    /// may be alike, and then this one differs from it.
    pub inner: Reference,
    outer: Reference,
    /// Cleared, as far as the gateway is concerned. Only the BYE is left.
    pub is_cleared: bool,
    waiting: VecDeque<Vec<u8>>,
    released_at: Option<Instant>,
}

impl Connection {
    pub fn new(dialog: Dialog, awaited: Awaited, inner: Reference, outer: Reference) -> Self {
        let (awaited, waiting) = (Some(awaited), VecDeque::new());
        Self { dialog, awaited, inner, outer, is_cleared: false, waiting, released_at: None }
    }

    /// A message from the gateway.
    pub fn send(&mut self, message_type: u8, elements: &[u8], now: Instant, out: &mut Output) {
        match message_type {
            // Repeated on T303. SIP does the repeating here.
            Header::SETUP => return,
            Header::RELEASE_COMPLETE => self.is_cleared = true,
            RELEASE => self.released_at = self.released_at.or(Some(now)),
            _ => {}
        }
        self.waiting.push_back(self.outer.on(message_type, elements));
        if self.waiting.len() > WAITING {
            self.abort(Cause::TemporaryFailure, out);
        }
    }

    /// A message from the peer.
    pub fn receive(&mut self, message: &[u8], out: &mut Output) {
        if let Some((Header { message_type, .. }, elements)) = Header::read(message)
            && !self.is_cleared
        {
            out.report(Report::Message(self.inner.reversed().on(message_type, elements)));
            if message_type == Header::RELEASE_COMPLETE {
                self.is_cleared = true;
                self.waiting.clear();
            }
        }
    }

    /// Clears towards the gateway as the peer would have.
    pub fn abort(&mut self, cause: Cause, out: &mut Output) {
        // A Cause element: private network serving the local user.
        let element = [0x08, 2, 0x81, 0x80 | cause as u8];
        self.receive(&self.outer.on(Header::RELEASE_COMPLETE, &element), out);
    }

    pub fn is_forgotten(&self, now: Instant) -> bool {
        self.released_at.is_some_and(|at| now >= at + CLEARING)
    }

    /// The INFO or BYE whose turn it is.
    pub fn next_request(&mut self) -> Option<Request> {
        if self.awaited.is_some() {
            return None;
        }
        let message = self.waiting.pop_front();
        let is_last = self.is_cleared && self.waiting.is_empty();
        let method = if is_last { Method::Bye } else { Method::Info };
        match message {
            Some(message) => {
                Some(attach(dialog::request(&mut self.dialog, method), &message, false))
            }
            None => is_last.then(|| dialog::request(&mut self.dialog, method)),
        }
    }
}
