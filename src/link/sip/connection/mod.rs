//! One QSIG connection in its dialog. SETUP rides in the INVITE. What follows has two orders:
//!
//! | QSIG | ECMA-355 | Cisco |
//! |---|---|---|
//! | CALL PROCEEDING, CONNECT ACKNOWLEDGE | INFO, after an immediate 200 | not carried |
//! | ALERTING, PROGRESS, an early FACILITY | INFO | 180, 183, 183 |
//! | CONNECT | INFO | 200 |
//! | DISCONNECT, RELEASE | INFO | BYE, CANCEL or a failure response |
//! | RELEASE COMPLETE | BYE | the same three |
//!
//! Only sending differs. QSIG is read from whichever request or response has it. `client` holds our
//! requests, `server` the peer's, and `media` the session of a call.

mod client;
mod media;
mod server;

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use sipinx_codec::q931::{Cause, MessageType};
use sipinx_codec::tunnel::Header;
use sipinx_config::{Flavour, Tunnel};
use tokio::time::Instant;

pub(super) use self::media::usable;
use super::body::{Body, Unreadable};
use super::dialog::Dialog;
use super::session::Session;
use crate::link::protocol::{Output, Report};
use crate::link::reference::Reference;
use crate::sip::{ClientId, Flow, Method, ServerId, Stack};

/// An exchange forgets a connection whose RELEASE goes unanswered, and tells nobody. This is well
/// past that (twice T308), and ends the dialog too.
const CLEARING: Duration = Duration::from_secs(30);
/// The most messages that may wait their turn in one dialog.
const WAITING: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Transaction {
    Client(ClientId),
    Server(ServerId),
}

/// What a connection may use of its link.
pub(super) struct Context<'a> {
    pub tunnel: &'a Tunnel,
    pub stack: &'a mut Stack,
    pub out: &'a mut Output,
    /// The Call-ID of each transaction that the stack has yet to report on.
    pub owners: &'a mut HashMap<Transaction, String>,
}

impl Context<'_> {
    fn is_cisco(&self) -> bool {
        self.tunnel.flavour == Flavour::Cisco
    }

    /// See [`Session::receive`].
    fn hold_at(&self, flow: &Flow) -> Option<IpAddr> {
        self.is_cisco().then(|| self.stack.local_ip(flow))
    }

    fn complain(&mut self, cause: String) {
        self.out.report(Report::Ignored(cause));
    }
}

/// The INVITE that is under way.
enum Invite {
    /// Ours, with no final response yet.
    Sent(client::Calling),
    /// A later one of ours, likewise.
    Resent,
    /// The peer's, likewise.
    Received(Box<server::Called>),
    /// Our 2xx awaits its ACK.
    Accepted(ServerId),
    None,
}

pub(super) struct Connection {
    dialog: Dialog,
    invite: Invite,
    /// That of a signalling connection. A call has its own.
    session: Session,
    call: Option<media::Call>,
    /// Our requests that await their final responses.
    requests: Vec<client::Sent>,
    /// What the gateway knows the connection by, and what the peer does.
    pub inner: Reference,
    outer: Reference,
    /// QSIG goes back under the media type that it came in.
    is_q931: bool,
    /// Messages for the peer. One goes at a time, which keeps them in order over UDP.
    waiting: VecDeque<Vec<u8>>,
    /// Cleared, as far as the gateway is concerned. Only the dialog is left to end.
    pub is_cleared: bool,
    /// The dialog has ended: there has been a BYE, or its INVITE has failed.
    is_terminated: bool,
    /// Why we cleared it, if a response to our INVITE could not be read. The BYE says so.
    unreadable: Option<Unreadable>,
    /// When to clear the connection, if nobody has by then.
    deadline: Option<Instant>,
}

impl Connection {
    fn new(dialog: Dialog, inner: Reference, outer: Reference) -> Self {
        Self {
            dialog,
            invite: Invite::None,
            session: Session::default(),
            call: None,
            requests: Vec::new(),
            inner,
            outer,
            is_q931: false,
            waiting: VecDeque::new(),
            is_cleared: false,
            is_terminated: false,
            unreadable: None,
            deadline: None,
        }
    }

    /// A message from the gateway.
    pub fn send(&mut self, header: Header, elements: &[u8], cx: &mut Context) {
        use MessageType::*;
        let message_type = MessageType::from_code(header.message_type);
        match message_type {
            // Repeated on T303. SIP does the repeating here.
            Setup => return,
            // A Cisco gateway has given these to its PBX itself.
            CallProceeding | ConnectAcknowledge if cx.is_cisco() => return,
            ReleaseComplete => self.is_cleared = true,
            // The dialog ends with this message, so its answer has no way back.
            Disconnect | Release if cx.is_cisco() => {
                self.deliver(Header::RELEASE_COMPLETE, &[], cx);
                self.is_cleared = true;
            }
            Release => self.deadline = self.deadline.or(Some(Instant::now() + CLEARING)),
            _ => {}
        }
        self.waiting.push_back(self.outer.on(header.message_type, elements));
        if self.waiting.len() > WAITING {
            cx.complain(format!("cleared a connection: {WAITING} messages were waiting in it"));
            self.abort(Cause::TemporaryFailure, cx);
        }
    }

    pub fn is_overdue(&self, now: Instant) -> bool {
        let answer_by = match &self.invite {
            Invite::Received(called) => Some(called.answer_by),
            _ => None,
        };
        !self.is_cleared && [self.deadline, answer_by].into_iter().flatten().any(|at| now >= at)
    }

    /// Clears towards the gateway as the peer would have.
    pub fn abort(&mut self, cause: Cause, cx: &mut Context) {
        if !std::mem::replace(&mut self.is_cleared, true) {
            cx.out.report(Report::Message(self.inner.reversed().release_complete(cause)));
        }
        self.waiting.clear();
    }

    /// Sends whatever may go now.
    pub fn advance(&mut self, cx: &mut Context) {
        self.answer_invite(cx);
        self.send_next_media(cx);
        self.send_next_request(cx);
    }

    /// Whether nothing is left of it.
    pub fn is_finished(&self) -> bool {
        self.is_terminated && self.requests.is_empty()
    }

    /// A message from the peer.
    fn receive(&mut self, (header, elements): (Header, &[u8]), cx: &mut Context) {
        self.deliver(header.message_type, elements, cx);
        if header.message_type == Header::RELEASE_COMPLETE {
            self.is_cleared = true;
            self.waiting.clear();
        }
    }

    fn deliver(&self, message_type: u8, elements: &[u8], cx: &mut Context) {
        if !self.is_cleared {
            cx.out.report(Report::Message(self.inner.reversed().on(message_type, elements)));
        }
    }

    /// The dialog has ended, with `body` as the peer's last word. After a RELEASE the gateway
    /// expects no more. After anything else it does, and gets RELEASE COMPLETE with `cause`.
    fn terminate(&mut self, body: &Body, cause: Cause, cx: &mut Context) {
        let is_release = |header: Header| header.message_type == MessageType::Release.code();
        self.is_cleared |= body.message().is_ok_and(|(header, _)| is_release(header));
        self.abort(cause, cx);
        self.is_terminated = true;
    }

    fn body<'a>(&self, qsig: Option<&'a [u8]>, sdp: Option<&'a [u8]>) -> Body<'a> {
        Body { qsig, sdp, is_q931: self.is_q931, has_gtd: false }
    }

    /// Whether the message whose turn it is, or the lack of one, ends the dialog.
    fn is_last_message(&self) -> bool {
        self.is_cleared && self.waiting.len() <= 1
    }

    fn awaits(&self, method: Method) -> bool {
        self.requests.iter().any(|sent| sent.request.method() == method)
    }
}
