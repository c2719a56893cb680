//! Requests that the program has parsed and admitted.

use serde::{Deserialize, Serialize};

use super::{Outcome, OutgoingId, ReturnPath};
use crate::{PisnNumber, Secret};

/// Names a request until its one [`super::Answer`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

/// An admitted request, or the fate of one that we sent.
#[derive(Debug)]
pub enum Event {
    Register(Register),
    Subscribe(Subscribe),
    Invite(Invite),
    Voicemail(super::voicemail::Event),
    /// This user's INVITE was cancelled. It needs no answer now.
    Cancelled {
        id: RequestId,
        user: PisnNumber,
    },
    /// The end of a [`super::Request`].
    Outcome {
        id: OutgoingId,
        outcome: Outcome,
    },
}

/// A REGISTER from an authenticated user, for their own number (RFC 3261, section 10.2).
#[derive(Debug, Clone)]
pub struct Register {
    pub id: RequestId,
    pub user: PisnNumber,
    pub call_id: String,
    pub cseq: u32,
    pub contacts: Contacts,
    pub path: ReturnPath,
    pub user_agent: Option<String>,
}

/// What a REGISTER asks for.
#[derive(Debug, Clone)]
pub enum Contacts {
    /// `Contact: *` with `Expires: 0`.
    RemoveAll,
    /// Empty in a query.
    These(Vec<Contact>),
}

/// One Contact value, in a REGISTER or in an answer.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub struct Contact {
    /// Octet for octet, without angle brackets.
    pub uri: String,
    /// The header's parameters but `expires`, each after its `;`.
    pub params: String,
    /// Seconds: the contact's own parameter, or else the Expires header.
    pub expires: Option<u32>,
    pub instance: Option<Instance>,
}

/// What names a phone's binding across reboots (RFC 5626, section 4.1).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Instance {
    /// `+sip.instance`, in lower case.
    pub urn: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reg_id: Option<u32>,
}

/// The event packages that we serve.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Package {
    /// RFC 3842.
    MessageSummary,
    /// RFC 3680.
    Reg,
}

impl Package {
    /// The name in the Event header.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::MessageSummary => "message-summary",
            Self::Reg => "reg",
        }
    }

    /// The type of its NOTIFYs' bodies.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::MessageSummary => sipinx_codec::summary::CONTENT_TYPE,
            Self::Reg => "application/reginfo+xml",
        }
    }
}

/// A SUBSCRIBE from an authenticated user (RFC 6665, section 4.1.2).
#[derive(Debug, Clone)]
pub struct Subscribe {
    pub id: RequestId,
    pub user: PisnNumber,
    /// The number that it is addressed to, if that is a number.
    pub resource: Option<PisnNumber>,
    pub package: Package,
    /// The Event header's `id`.
    pub event_id: Option<String>,
    pub call_id: String,
    pub cseq: u32,
    pub from: Party,
    /// Has a tag within a dialog.
    pub to: Party,
    /// The Contact's URI. Only a refresh may lack one.
    pub contact: Option<String>,
    pub expires: Option<u32>,
    pub path: ReturnPath,
}

/// A From or To header.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Party {
    pub uri: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tag: Option<String>,
}

/// An INVITE outside a dialog.
#[derive(Debug, Clone)]
pub struct Invite {
    pub id: RequestId,
    pub caller: Caller,
    pub dialled: Dialled,
}

/// Who may ask where a user is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    Phone(PisnNumber),
    Trunk,
}

/// The user part of an INVITE's Request-URI, unescaped.
#[derive(Debug, Clone)]
pub enum Dialled {
    Number(PisnNumber),
    /// Perhaps a feature code, rightly typed or not, so it may hold a PIN.
    Other(Secret),
}
