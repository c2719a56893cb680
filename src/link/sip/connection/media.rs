//! The session of a dialog that tunnels a call (the tunnel draft, 6.3 and 6.4).
//!
//! The gateway offers and answers as if the dialog were always ready for it. Its offer is held until
//! a re-INVITE may go, or, in Cisco's order, serves as the answer that the first INVITE still lacks.

use std::collections::VecDeque;

use sipinx_codec::sdp::{self, Description};
use sipinx_mappings::calls::{Dtmf, Media};

use super::{Connection, Context, Invite, Transaction};
use crate::link::protocol::Report;
use crate::link::sip::{ALLOWED, Refusal};
use crate::sip::{Incoming, Method, Response, ResponseExt, ServerId, StatusCode};

/// Key presses that may wait their turn.
const KEYS: usize = 32;

#[derive(Default)]
pub(super) struct Call {
    session: sdp::Session,
    /// The gateway's offer, until it can be sent.
    wanted: Option<Description>,
    /// While our offer awaits its answer, the session as it was before.
    offered: Option<sdp::Session>,
    /// The offer of the peer's first INVITE, until it is answered.
    first_offer: Option<Description>,
    /// A later offer of the peer's, which the gateway is to answer.
    pending: Option<(ServerId, Box<Incoming>, Description)>,
    keys: VecDeque<Dtmf>,
}

impl Call {
    pub fn offered_by_peer(first_offer: Option<Description>) -> Self {
        Self { first_offer, ..Self::default() }
    }

    pub fn offer(&mut self, description: &Description) -> Vec<u8> {
        self.offered = Some(self.session.clone());
        self.session.offer(description)
    }

    pub fn is_offered(&self) -> bool {
        self.offered.is_some()
    }

    pub fn owes_answer(&self) -> bool {
        self.pending.is_some()
    }

    /// For a re-INVITE that has no offer.
    pub fn offer_again(&mut self) -> Vec<u8> {
        self.offered = Some(self.session.clone());
        self.session.offer_again()
    }

    /// True if it was this request that was cancelled.
    pub fn drop_pending(&mut self, id: ServerId) -> bool {
        self.pending.take_if(|(pending, ..)| *pending == id).is_some()
    }
}

impl Connection {
    /// From the gateway.
    pub fn send_media(&mut self, media: Media, cx: &mut Context) {
        let Some(call) = &mut self.call else { return };
        match media {
            Media::Offer(_) if call.owes_answer() => {
                self.tell(Media::Refusal(StatusCode::REQUEST_PENDING), cx)
            }
            Media::Offer(offer) => call.wanted = Some(offer),
            Media::Answer(answer) => self.answer_pending(Ok(answer), cx),
            Media::Refusal(status) => self.answer_pending(Err(status), cx),
            Media::Dtmf(key) if call.keys.len() < KEYS => call.keys.push_back(key),
            _ => {}
        }
    }

    /// To the gateway.
    pub(super) fn tell(&self, media: Media, cx: &mut Context) {
        if let Some(reference) = self.inner.decoded().filter(|_| !self.is_cleared) {
            cx.out.report(Report::Media(reference, media));
        }
    }

    /// The SDP for a response to the peer's first INVITE. With `is_due`, there must be some: if the
    /// gateway has none yet, it has no media (6.4.1).
    pub(super) fn first_sdp(
        &mut self,
        is_reliable: bool,
        is_due: bool,
        cx: &mut Context,
    ) -> Option<Vec<u8>> {
        let call = self.call.as_mut()?;
        if call.session.sent().is_some() {
            return call.session.repeat().filter(|_| call.first_offer.is_some());
        }
        let Some(offer) = call.first_offer.clone() else {
            let ours =
                is_reliable.then(|| call.wanted.take().unwrap_or_else(Description::empty))?;
            return Some(call.offer(&ours));
        };
        match call.wanted.take_if(|ours| ours.can_answer(&offer)) {
            Some(ours) => {
                let answer = call.session.answer(&ours, &offer);
                self.tell(Media::Answer(offer), cx);
                Some(answer)
            }
            None => is_due.then(|| call.session.answer(&offer.declined(), &offer)),
        }
    }

    /// Whether a reliable provisional response would have to make an offer that we do not have.
    pub(super) fn lacks_offer(&self) -> bool {
        let lacks = |it: &Call| {
            it.first_offer.is_none() && it.wanted.is_none() && it.session.sent().is_none()
        };
        self.call.as_ref().is_some_and(lacks)
    }

    /// SDP in a response to our first INVITE. If that had no offer, this is one, and its answer
    /// cannot wait for the gateway's: the tunnel opens only with the ACK.
    pub(super) fn on_first_sdp(
        &mut self,
        sdp: &[u8],
        is_reliable: bool,
        cx: &mut Context,
    ) -> Option<Vec<u8>> {
        let (call, theirs) = (self.call.as_mut()?, Description::parse(sdp).ok()?);
        let is_offer = call.session.sent().is_none();
        if is_offer && !is_reliable {
            return None;
        }
        call.offered = None;
        let answer = is_offer.then(|| call.session.answer(&theirs.declined(), &theirs));
        self.tell(Media::Answer(theirs), cx);
        answer
    }

    /// What should have answered our offer has come, with this SDP or with this refusal.
    pub(super) fn on_offer_ended(
        &mut self,
        outcome: Result<Option<&[u8]>, StatusCode>,
        cx: &mut Context,
    ) {
        let Some(call) = &mut self.call else { return };
        let Some(before) = call.offered.take() else { return };
        let answer = outcome.and_then(|sdp| {
            sdp.and_then(|sdp| Description::parse(sdp).ok()).ok_or(StatusCode::NOT_ACCEPTABLE_HERE)
        });
        if answer.is_err() {
            call.session.roll_back(&before);
        }
        self.tell(answer.map_or_else(Media::Refusal, Media::Answer), cx);
    }

    /// The offer of a re-INVITE or an UPDATE. Its response waits for the gateway.
    pub(super) fn on_offer(
        &mut self,
        incoming: &Incoming,
        id: ServerId,
        sdp: &[u8],
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let offer = usable(sdp)?;
        let Some(call) = &mut self.call else { return Ok(()) };
        call.pending = Some((id, Box::new(incoming.clone()), offer.clone()));
        // The gateway's own offer has lost the race.
        if call.wanted.take().is_some() {
            self.tell(Media::Refusal(StatusCode::REQUEST_PENDING), cx);
        }
        if incoming.request.method() == Method::Invite {
            cx.owners.insert(Transaction::Server(id), self.dialog.call_id.clone());
        }
        self.tell(Media::Offer(offer), cx);
        Ok(())
    }

    fn answer_pending(&mut self, answer: Result<Description, StatusCode>, cx: &mut Context) {
        let Some(call) = &mut self.call else { return };
        let Some((id, incoming, offer)) = call.pending.take() else { return };
        let response = match answer {
            Ok(answer) => {
                if incoming.request.method() == Method::Invite {
                    self.invite = Invite::Accepted(id);
                }
                super::server::with_contact(&incoming, StatusCode::OK, cx)
                    .with_body(sdp::CONTENT_TYPE, call.session.answer(&answer, &offer))
            }
            Err(status) => {
                cx.owners.remove(&Transaction::Server(id));
                Response::to(&incoming.request, status)
                    .with_warning("the other party did not take the offer")
            }
        };
        cx.stack.respond(id, response);
    }

    /// Sends the re-INVITE or the key press whose turn it is. An offer goes before any QSIG message
    /// that waits, so that there is a speech path by the time of the CONNECT.
    pub(super) fn send_next_media(&mut self, cx: &mut Context) {
        if self.is_cleared || self.is_terminated {
            return self.answer_pending(Err(StatusCode::REQUEST_TERMINATED), cx);
        }
        let is_free = matches!(self.invite, Invite::None) && !self.awaits(Method::Info);
        let Some(call) = self.call.as_mut().filter(|_| is_free) else { return };
        let request = if let Some(offer) = call.wanted.take() {
            self.invite = Invite::Resent;
            let invite = self.dialog.request(Method::Invite).with("Allow", ALLOWED);
            invite.with_body(sdp::CONTENT_TYPE, call.offer(&offer))
        } else if let Some(key) = call.keys.pop_front() {
            self.dialog.request(Method::Info).with_body(key.content_type, key.body)
        } else {
            return;
        };
        self.start(request, 0, cx);
    }
}

/// The peer's offer.
pub(in crate::link::sip) fn usable(sdp: &[u8]) -> Result<Description, Refusal> {
    Description::parse(sdp)
        .map_err(|why| Refusal::new(StatusCode::NOT_ACCEPTABLE_HERE, why.to_string()))
}
