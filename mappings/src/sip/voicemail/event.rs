//! What an admitted voicemail server sends.

use sipinx_codec::summary::Summary;

use crate::PisnNumber;
use crate::sip::RequestId;

/// A request of the `message-summary` package (RFC 3842).
#[derive(Debug, Clone)]
pub enum Event {
    Notify(Box<Notify>),
    Publish(Box<Publish>),
}

/// A NOTIFY, unsolicited or in a subscription of ours (RFC 6665, section 4.1.3).
#[derive(Debug, Clone)]
pub struct Notify {
    pub id: RequestId,
    /// The server's message centre number.
    pub server: PisnNumber,
    /// The number that it is addressed to, if that is a number.
    pub user: Option<PisnNumber>,
    /// Which of the user's mailboxes at this server, if there are several.
    pub mailbox: Option<String>,
    pub call_id: String,
    pub cseq: u32,
    pub from_tag: Option<String>,
    pub to_tag: Option<String>,
    /// The Contact's URI.
    pub contact: Option<String>,
    /// The Record-Route values, in order.
    pub route: Vec<String>,
    pub state: Option<SubscriptionState>,
    /// None for an empty body.
    pub summary: Option<Summary>,
}

/// A server's Subscription-State header. Times are in seconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubscriptionState {
    /// Active or pending.
    Live {
        expires: Option<u32>,
    },
    Terminated {
        retry_after: Option<u32>,
    },
}

/// A PUBLISH (RFC 3903, section 4).
#[derive(Debug, Clone)]
pub struct Publish {
    pub id: RequestId,
    /// The server's message centre number.
    pub server: PisnNumber,
    /// The number that it is addressed to, if that is a number.
    pub user: Option<PisnNumber>,
    /// Which of the user's mailboxes at this server, if there are several.
    pub mailbox: Option<String>,
    /// SIP-If-Match.
    pub etag: Option<String>,
    pub expires: Option<u32>,
    /// None for an empty body.
    pub summary: Option<Summary>,
}
