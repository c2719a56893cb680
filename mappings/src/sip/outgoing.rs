//! Answers and requests for the program to send.

use sipinx_codec::sip::StatusCode as Status;
use sipinx_codec::summary::Summary;

use super::{Contact, Credentials, Dialog, Flow, Package, Party, RequestId};

/// An answer or a request to send.
#[derive(Debug)]
pub enum Effect {
    Answer(Answer),
    Request(Box<Request>),
}

/// The final response to a request. The program adds what it can copy from the request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Answer {
    pub id: RequestId,
    pub status: u16,
    /// In place of the status's usual reason phrase.
    pub reason: Option<&'static str>,
    /// The cause of a refusal.
    pub warning: Option<String>,
    /// Our tag in the dialog that this answer makes or continues. It brings our Contact with it.
    pub to_tag: Option<String>,
    pub contacts: Vec<Contact>,
    pub expires: Option<u32>,
    pub min_expires: Option<u32>,
    pub retry_after: Option<u32>,
    /// SIP-ETag (RFC 3903).
    pub etag: Option<String>,
}

impl Answer {
    /// A bare 200.
    pub fn ok(id: RequestId) -> Self {
        Self {
            id,
            status: Status::OK.into(),
            reason: None,
            warning: None,
            to_tag: None,
            contacts: Vec::new(),
            expires: None,
            min_expires: None,
            retry_after: None,
            etag: None,
        }
    }

    /// A refusal that names its cause.
    pub fn refusal(id: RequestId, status: u16, cause: impl Into<String>) -> Self {
        Self { status, warning: Some(cause.into()), ..Self::ok(id) }
    }

    /// As [`Self::refusal`], with the status as its type.
    pub fn refuse(id: RequestId, status: Status, cause: impl Into<String>) -> Self {
        Self::refusal(id, status.into(), cause)
    }
}

/// Names one of our requests until its [`Outcome`]. Each sender counts for itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum OutgoingId {
    Notifier(u64),
    Voicemail(u64),
}

/// A request of ours. It ends in exactly one [`super::Event::Outcome`].
#[derive(Debug, Clone)]
pub struct Request {
    pub id: OutgoingId,
    pub method: Method,
    /// The Request-URI.
    pub target: String,
    /// Route values, each with its angle brackets.
    pub route: Vec<String>,
    /// Without it, the next hop is the first route, or else the target (RFC 3263).
    pub flow: Option<Flow>,
    pub call_id: String,
    pub cseq: u32,
    pub from: Party,
    pub to: Party,
    pub package: Package,
    /// The Event header's `id`.
    pub event_id: Option<String>,
}

impl Request {
    /// A `message-summary` request with the dialog's latest CSeq (RFC 3261, section 12.2.1.1).
    pub(super) fn within<R: AsRef<[String]>>(
        id: OutgoingId,
        dialog: &Dialog<R>,
        method: Method,
    ) -> Self {
        Self {
            id,
            method,
            target: dialog.remote_target.clone(),
            route: dialog.route.as_ref().to_vec(),
            flow: None,
            call_id: dialog.call_id.clone(),
            cseq: dialog.local_cseq,
            from: dialog.local(),
            to: dialog.remote.clone(),
            package: Package::MessageSummary,
            event_id: None,
        }
    }
}

/// The requests that we send, each with what is its own.
#[derive(Debug, Clone)]
pub enum Method {
    Notify {
        state: SubscriptionState,
        body: Body,
    },
    /// With `credentials`, the program answers one challenge under the next CSeq: so count in twos.
    Subscribe {
        expires: u32,
        credentials: Option<Credentials>,
    },
}

/// The Subscription-State header (RFC 6665, section 8.2.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubscriptionState {
    Active {
        expires: u32,
    },
    Terminated {
        reason: &'static str,
    },
    /// There is no subscription.
    Unsolicited,
}

/// What a NOTIFY carries.
#[derive(Debug, Clone)]
pub enum Body {
    /// The subscriber may no longer see the state.
    Empty,
    Summary(Summary),
    RegInfo(RegInfo),
}

/// The full state of one user's registration (RFC 3680, section 5).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RegInfo {
    pub version: u32,
    /// The address of record.
    pub aor: String,
    pub contacts: Vec<RegContact>,
}

/// A binding, or one that has gone since the last NOTIFY.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RegContact {
    pub uri: String,
    /// The `event` attribute: `registered`, `refreshed`, `expired`, `rejected` and so on.
    pub event: &'static str,
    /// Seconds left; none once it has gone.
    pub expires: Option<u32>,
}

/// The end of a [`Request`].
#[derive(Debug, Clone)]
pub enum Outcome {
    Answered(Reply),
    /// It was sent, and nothing final came back.
    TimedOut,
    /// It could not be sent: no address, or no connection.
    Unreachable {
        cause: String,
    },
}

/// What matters in the final response to one of our requests.
#[derive(Debug, Default, Clone)]
pub struct Reply {
    pub status: u16,
    pub to_tag: Option<String>,
    /// The Contact's URI.
    pub contact: Option<String>,
    /// Record-Route reversed, ready for [`Request::route`].
    pub route: Vec<String>,
    pub expires: Option<u32>,
    pub min_expires: Option<u32>,
    pub retry_after: Option<u32>,
}
