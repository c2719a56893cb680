//! Calls as an operator sees them.

use std::fmt;
use std::ops::Bound;

use serde::Serialize;
use sipinx_codec::q931::CallReference;

use super::control::CALL_IDS_KEPT;
use super::{Call, Identity, State};
use crate::{LinkName, PisnNumber, Time};

/// Counts the calls since the node started.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct CallId(pub u64);

/// What is at the far end of one leg of a call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Peer {
    /// A phone of this account.
    Phone(PisnNumber),
    Link(LinkName),
    Trunk,
    Voicemail,
}

impl Peer {
    /// Such as `link` and its name, or `phone` and its account.
    pub fn kind_and_name(&self) -> (&'static str, Option<&str>) {
        match self {
            Self::Phone(account) => ("phone", Some(account.as_str())),
            Self::Link(link) => ("link", Some(link.as_str())),
            Self::Trunk => ("trunk", None),
            Self::Voicemail => ("voicemail", None),
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Phone(account) => write!(f, "phone {account}"),
            Self::Link(link) => write!(f, "link {link}"),
            Self::Trunk => f.write_str("the trunk"),
            Self::Voicemail => f.write_str("the voicemail"),
        }
    }
}

/// How far a call has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum CallState {
    Proceeding,
    Ringing,
    Active,
    Held,
    Transferring,
}

/// A call in progress. Identities are whole here, even those that are restricted.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CallView {
    pub id: CallId,
    pub state: CallState,
    pub caller: Identity,
    pub dialled: String,
    /// Whoever answered, or after a transfer, whoever it was transferred to.
    pub connected: Option<Identity>,
    pub from: Peer,
    /// Where it was last sent.
    pub to: Option<Peer>,
    /// The user whose phones were last rung.
    pub called_user: Option<PisnNumber>,
    /// The numbers that diverted it, in order.
    pub diverted_by: Vec<String>,
    pub transfers: u32,
    pub is_emergency: bool,
    /// The Call-IDs of its legs on the phones' side. Only the latest are kept.
    pub sip_call_ids: Vec<String>,
    /// Its legs on links, with each call reference as we write it. Only the latest are kept.
    #[serde(skip)]
    pub references: Vec<(LinkName, CallReference)>,
    pub started: Time,
    pub answered: Option<Time>,
}

impl CallView {
    /// The number of each party, of each of their phones, and of whoever diverted the call.
    pub fn numbers(&self) -> impl Iterator<Item = &str> {
        let parties = self.connected.iter().chain([&self.caller]);
        let phones = self.to.iter().chain([&self.from]).filter_map(|peer| match peer {
            Peer::Phone(account) => Some(account),
            _ => None,
        });
        let others = self.diverted_by.iter().chain([&self.dialled]);
        let claimed = parties.filter_map(|party| party.number.as_ref()).chain(others);
        claimed.map(String::as_str).chain(phones.chain(&self.called_user).map(PisnNumber::as_str))
    }

    pub fn involves(&self, number: PisnNumber) -> bool {
        self.numbers().any(|it| it == number.as_str())
    }

    pub(super) fn add_reference(&mut self, link: LinkName, reference: CallReference) {
        const KEPT: usize = 16;
        self.references.drain(..self.references.len().saturating_sub(KEPT - 1));
        self.references.reserve_exact(1);
        self.references.push((link, reference));
    }
}

/// Who ended a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ClearedBy {
    Caller,
    Called,
    Gateway,
}

/// A call that has ended. Each has exactly one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CallRecord {
    #[serde(flatten)]
    pub call: CallView,
    pub ended: Time,
    pub cleared_by: ClearedBy,
    /// The Q.850 cause.
    pub cause: u8,
    /// The SIP status that goes with it, for a call that was never answered.
    pub status: Option<u16>,
    /// The cause in words.
    pub reason: String,
}

impl State {
    /// In the order in which they began.
    pub fn views(&self) -> impl Iterator<Item = CallView> {
        self.calls.values().map(|call| self.view(call))
    }

    /// The same, from the call after `id`, and with a number, only those that involve it.
    pub fn views_after(
        &self,
        id: CallId,
        number: Option<PisnNumber>,
    ) -> impl Iterator<Item = CallView> {
        let calls = self.calls.range((Bound::Excluded(id), Bound::Unbounded)).map(|(_, call)| call);
        let calls = calls.filter(move |call| number.is_none_or(|it| call.view.involves(it)));
        calls.map(|call| self.view(call))
    }

    pub fn number_after(&mut self, id: CallId) {
        self.calls_made = self.calls_made.max(id.0);
    }

    pub fn count_on(&self, link: &LinkName) -> usize {
        super::limits::calls_on(self, link)
    }

    pub fn count(&self) -> usize {
        self.calls.len()
    }

    pub(super) fn view(&self, call: &Call) -> CallView {
        let legs = call.far.iter().chain([&call.near]).filter_map(|leg| self.legs.get(leg));
        let state = match call.view.answered {
            None => call.view.state,
            Some(_) if call.attempt.is_some() => CallState::Transferring,
            Some(_) if legs.into_iter().any(|leg| leg.media.holds()) => CallState::Held,
            Some(_) => CallState::Active,
        };
        let mut view = CallView { state, ..call.view.clone() };
        let call_id = |leg| self.legs.get(&leg)?.call_id().map(String::from);
        let ids = &mut view.sip_call_ids;
        ids.extend(call.far.into_iter().chain(call.forks()).filter_map(call_id));
        ids.splice(..ids.len().saturating_sub(CALL_IDS_KEPT - 1), call_id(call.near));
        view
    }
}
