//! The connections of one `sip` link: which of them each message and each event belongs to.

use std::collections::HashMap;

use sipinx_codec::q931::{self, Bearer, CallReference, Cause};
use sipinx_codec::sdp::Description;
use sipinx_codec::tunnel::Header;
use sipinx_mappings::calls::Media;
use tokio::time::Instant;

use super::body::{Body, Unreadable};
use super::connection::{Connection, Context, Transaction, usable};
use super::dialog::{self, Dialog};
use super::{Peer, Refusal};
use crate::link::reference::{Reference, References};
use crate::sip::{Event, Incoming, ServerId, StatusCode, sip_uri};

/// The most dialogs open at once.
const DIALOGS: usize = 8192;

pub(super) struct Connections {
    /// Our SIP domain.
    domain: String,
    by_call_id: HashMap<String, Connection>,
    references: References<String>,
    /// The offer that has come ahead of its SETUP.
    ahead: Option<(Reference, Description)>,
}

impl Connections {
    pub fn new(domain: &str) -> Self {
        let (by_call_id, references) = Default::default();
        Self { domain: domain.to_owned(), by_call_id, references, ahead: None }
    }

    pub fn clear(&mut self) {
        *self = Self::new(&self.domain);
    }

    /// What a request to the peer begins from. The users are PISN numbers, or empty.
    pub fn new_dialog(&self, from: &str, to: &str, peer: &Peer) -> Dialog {
        dialog::calling(sip_uri(from, &self.domain), sip_uri(to, &peer.host), peer.target)
    }

    /// A message from the gateway. One that belongs to no connection has no dialog to ride in.
    pub fn send(&mut self, message: &[u8], peer: &Peer, cx: &mut Context) {
        let Some((header, elements)) = Header::read(message) else { return };
        let reference = Reference::sent(header);
        if let Some(call_id) = self.references.get(&reference).cloned() {
            self.with(&call_id, cx, |connection, cx| connection.send(header, elements, cx));
        } else if header.message_type == Header::SETUP {
            let setup = q931::Message::decode(message).ok();
            let [from, to] = [q931::Message::calling_number, q931::Message::called_number]
                .map(|read| setup.as_ref().and_then(read).map(|it| it.digits).unwrap_or_default());
            let dialog = self.new_dialog(&from, &to, peer);
            let call_id = dialog.call_id.clone();
            self.references.insert(reference.clone(), call_id.clone());
            let offer = self.ahead.take().filter(|(of, _)| *of == reference).map(|(_, it)| it);
            let call = is_call(message).then_some(offer);
            self.by_call_id.insert(call_id, Connection::call(dialog, reference, message, call, cx));
        }
    }

    /// What goes beside the messages of a call.
    pub fn send_media(&mut self, reference: CallReference, media: Media, cx: &mut Context) {
        let Some(reference) = Reference::encoded(reference) else { return };
        match (self.references.get(&reference).cloned(), media) {
            (Some(call_id), media) => {
                _ = self.with(&call_id, cx, |it, cx| it.send_media(media, cx))
            }
            (None, Media::Offer(offer)) => self.ahead = Some((reference, offer)),
            (None, _) => {}
        }
    }

    /// A first INVITE.
    pub fn open(
        &mut self,
        invite: &Incoming,
        id: ServerId,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let not_a_setup =
            |cause: &dyn ToString| format!("not a raw SETUP message: {}", cause.to_string());
        let (header, _) = Body::of(&invite.request).message().map_err(|cause| match cause {
            Unreadable::Missing | Unreadable::GtdAlone => {
                Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("the INVITE has {cause}"))
            }
            _ => Refusal::new(StatusCode::BAD_REQUEST, not_a_setup(&cause)),
        })?;
        let (outer, call_id) = (Reference::received(header), invite.request.call_id());
        if header.message_type == Header::SETUP && (!outer.is_the_peers() || header.is_global()) {
            let cause = not_a_setup(&"its call reference cannot open a connection");
            return Err(Refusal::new(StatusCode::BAD_REQUEST, cause));
        }
        if self.by_call_id.contains_key(call_id) {
            return Err(Refusal::new(
                StatusCode::LOOP_DETECTED,
                "that Call-ID has a dialog already",
            ));
        }
        let body = Body::of(&invite.request);
        let call = body.qsig.is_some_and(is_call).then(|| body.sdp.map(usable).transpose());
        let call = call.transpose()?;
        let inner = (self.by_call_id.len() < DIALOGS)
            .then(|| self.references.admit(&outer, call_id.to_owned()))
            .flatten()
            .ok_or_else(|| {
                Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "too many connections are open")
            })?;
        let connection = Connection::called(invite, id, (inner, outer), call, cx);
        self.by_call_id.insert(call_id.to_owned(), connection);
        self.with(call_id, cx, |_, _| ());
        Ok(())
    }

    /// Any later request.
    pub fn within_dialog(
        &mut self,
        incoming: &Incoming,
        id: ServerId,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let outcome = self.with(incoming.request.call_id(), cx, |connection, cx| {
            connection.owns(&incoming.request).then(|| connection.on_request(incoming, id, cx))
        });
        outcome.flatten().unwrap_or_else(|| Err(Refusal::no_dialog()))
    }

    /// What the stack says of a transaction.
    pub fn on_event(&mut self, event: &Event, cx: &mut Context) {
        let (transaction, is_last) = match event {
            Event::Response { id, response, .. } => (Transaction::Client(*id), response.is_final()),
            Event::Failed { id, .. } => (Transaction::Client(*id), true),
            Event::Acknowledged(id, _) | Event::Unacknowledged(id) | Event::Cancelled(id) => {
                (Transaction::Server(*id), true)
            }
            Event::Request(_) | Event::Refused(_) | Event::Closed(_) => return,
        };
        let owner = match is_last {
            true => cx.owners.remove(&transaction),
            false => cx.owners.get(&transaction).cloned(),
        };
        let Some(call_id) = owner else { return };
        self.with(&call_id, cx, |connection, cx| match event {
            Event::Response { id, response, flow } => {
                connection.on_response(*id, response, flow, cx);
            }
            Event::Failed { id, failure } => connection.on_failure(*id, failure, cx),
            Event::Acknowledged(id, ack) => connection.on_acknowledged(*id, Body::of(ack).sdp, cx),
            Event::Unacknowledged(id) => connection.on_unacknowledged(*id, cx),
            Event::Cancelled(id) => connection.on_cancelled(*id, cx),
            Event::Request(_) | Event::Refused(_) | Event::Closed(_) => {}
        });
    }

    /// Ends the dialogs of connections that the gateway has forgotten.
    pub fn sweep(&mut self, now: Instant, cx: &mut Context) {
        let overdue = self.by_call_id.iter().filter(|(_, connection)| connection.is_overdue(now));
        for call_id in overdue.map(|(call_id, _)| call_id.clone()).collect::<Vec<_>>() {
            self.with(&call_id, cx, |connection, cx| connection.abort(Cause::TemporaryFailure, cx));
        }
    }

    /// Acts on a connection, lets it send what it now can, and frees what it no longer needs.
    fn with<T>(
        &mut self,
        call_id: &str,
        cx: &mut Context,
        act: impl FnOnce(&mut Connection, &mut Context) -> T,
    ) -> Option<T> {
        let connection = self.by_call_id.get_mut(call_id)?;
        let outcome = act(connection, cx);
        connection.advance(cx);
        if connection.is_cleared {
            self.references.free(&connection.inner, &call_id.to_owned());
        }
        if connection.is_finished() {
            self.by_call_id.remove(call_id);
        }
        Some(outcome)
    }
}

/// Whether a SETUP asks for a bearer.
fn is_call(setup: &[u8]) -> bool {
    let bearer = q931::Message::decode(setup).ok().and_then(|setup| setup.bearer());
    bearer.is_some_and(|bearer| bearer != Bearer::Signalling)
}
