//! What goes into the calls, and what comes out. The program owns the SIP transactions.

use std::sync::Arc;

use sipinx_codec::q931::CallReference;
use sipinx_codec::sdp::Description;
use sipinx_codec::sip::{Message, Request, Response, StatusCode};

use super::{CallRecord, Called, LegId};
use crate::settings::Credentials;
use crate::sip::{Caller, Flow, RequestId, ReturnPath};
use crate::{LinkName, PisnNumber};

/// Something that happened to a call. Its QSIG messages come as [`crate::Event::Qsig`].
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    Invite(Box<Invite>),
    /// A request within a dialog, or the ACK of a 2xx. `target` is the number in its Refer-To.
    Request {
        id: RequestId,
        request: Box<Request>,
        target: Option<PisnNumber>,
        /// The way back to the sender of a re-INVITE or an UPDATE, which may have moved.
        flow: Option<Flow>,
    },
    /// An INVITE has been cancelled, and answered 487. `tag` is ours.
    Cancelled {
        id: RequestId,
        tag: String,
    },
    /// Our 2xx to an INVITE never had its ACK, or a reliable provisional response its PRACK.
    Unacknowledged {
        id: RequestId,
        tag: String,
    },
    /// `target` is the number in the Contact of a 3xx.
    Response {
        id: OutgoingId,
        response: Box<Response>,
        target: Option<PisnNumber>,
    },
    /// In place of a 401 or 407: the request that drew it, signed. It needs only a new CSeq.
    Challenged {
        id: OutgoingId,
        request: Box<Request>,
    },
    /// A request of ours will have no final response.
    Failed {
        id: OutgoingId,
        cause: String,
    },
    /// From the dialog that tunnels a call. The call reference is as we write it.
    Media {
        link: LinkName,
        reference: CallReference,
        media: Media,
    },
}

/// An admitted INVITE outside a dialog.
#[derive(Debug)]
#[non_exhaustive]
pub struct Invite {
    pub id: RequestId,
    pub request: Request,
    pub caller: Caller,
    /// From the Request-URI.
    pub dialled: Called,
    /// Our tag in the dialog. Nobody must be able to foresee it.
    pub tag: String,
    pub path: ReturnPath,
}

impl Invite {
    pub fn new(
        id: RequestId,
        request: Request,
        caller: Caller,
        dialled: impl Into<Called>,
        tag: String,
        path: ReturnPath,
    ) -> Self {
        Self { id, request, caller, dialled: dialled.into(), tag, path }
    }
}

/// What crosses a link beside a call's QSIG messages. A SETUP's description goes just ahead of it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Media {
    /// It gets an `Answer` or a `Refusal`.
    Offer(Description),
    /// From the link, it may also be an offer that the link had to answer at once, with no media.
    Answer(Description),
    Refusal(StatusCode),
    Dtmf(Dtmf),
}

/// A key press in an INFO request.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dtmf {
    pub content_type: &'static str,
    pub body: Vec<u8>,
}

impl Dtmf {
    pub(super) const RELAY: &str = "application/dtmf-relay";

    /// The key press that a message carries, if it is one.
    pub fn of(message: &Message) -> Option<Self> {
        let kind = message.content_type()?;
        let content_type = [Self::RELAY, "application/dtmf"].into_iter().find(|it| kind.is(it))?;
        Some(Self { content_type, body: message.body().to_vec() })
    }

    pub(super) fn key(key: char) -> Self {
        Self { content_type: Self::RELAY, body: format!("Signal={key}\r\nDuration=160\r\n").into() }
    }
}

/// The keys may spell a PIN.
impl std::fmt::Debug for Dtmf {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.content_type)
    }
}

/// Names a request of ours until its final [`Event::Response`], or its [`Event::Failed`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OutgoingId {
    pub(super) leg: LegId,
    pub(super) cseq: u32,
}

/// Something for the program to do at once, in order.
#[derive(Debug)]
#[non_exhaustive]
pub enum Effect {
    /// The program adds Contact, where one is due.
    Respond {
        id: RequestId,
        response: Box<Response>,
    },
    /// The reliable provisional response to this INVITE has had its PRACK.
    Pracked(RequestId),
    /// The program adds Via and Contact. Without a flow, it goes where its URIs say.
    Request {
        id: OutgoingId,
        request: Box<Request>,
        flow: Option<Flow>,
        /// What may answer a challenge.
        account: Option<Arc<Credentials>>,
    },
    /// The ACK of the 2xx to this INVITE. Each such 2xx gets one.
    Acknowledge {
        id: OutgoingId,
        ack: Box<Request>,
    },
    /// The CANCEL of this INVITE, with its Reason header.
    Cancel {
        id: OutgoingId,
        reason: String,
    },
    Qsig {
        link: LinkName,
        message: Vec<u8>,
    },
    Media {
        link: LinkName,
        reference: CallReference,
        media: Media,
    },
    Ended(Box<CallRecord>),
}
