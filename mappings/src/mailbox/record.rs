//! A user's mailbox as it is stored: what each message centre holds, and what is still owed.

use std::cmp::Reverse;
use std::fmt;

use serde::{Deserialize, Serialize};
use sipinx_codec::TimeStamp;
use sipinx_codec::mcm::{MessageType, Mode, ServiceInfo};

use crate::table::is_default;
use crate::{PisnNumber, Time};

/// Pairs of a centre's mailbox and a message type, for one user.
pub(crate) const MAX_STATES: usize = 32;
/// Headers kept of the new messages of a state, and again of the retrieved ones.
pub(crate) const MAX_HEADERS: usize = 64;
/// Octets in the name of a mailbox.
pub(crate) const MAX_NAME: usize = 64;
/// What an urgent message is in QSIG, where 0 is the highest priority and 9 the lowest.
pub(crate) const URGENT: u8 = 0;

/// Whether `text` will do as the name of a mailbox.
pub(crate) fn is_name(text: &str) -> bool {
    (1..=MAX_NAME).contains(&text.len()) && !text.contains(char::is_control)
}

/// All that is known of one user's messages.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Mailbox {
    #[serde(rename = "holdings")]
    pub states: Vec<CentreState>,
    /// As Message Centre PINX: where `mCMService` has departed from the defaults.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub monitoring: Vec<Monitoring>,
    /// As Served User PINX: whether the PISN's centre has been heard from.
    #[serde(skip_serializing_if = "is_default")]
    pub knowledge: Knowledge,
    /// It became known while the user was not here, when indications may go elsewhere.
    #[serde(skip_serializing_if = "is_default")]
    pub known_while_away: bool,
    /// When the home deleted the user's last visit here, until their next begins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub visit_ended: Option<Time>,
    /// No two states are one lamp. A record of the first release does not promise that.
    #[serde(rename = "merged", skip_serializing_if = "is_default")]
    pub is_merged: bool,
    /// As Served User PINX: how our last request to a centre ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_request: Option<RequestOutcome>,
    /// The user's exchange has rejected an operation that plain MWI lacks.
    #[serde(skip_serializing_if = "is_default")]
    pub plain: bool,
    /// The user's exchange has not taken a mailbox's name, so it is sent the sum of them all.
    #[serde(skip_serializing_if = "is_default")]
    pub unidentified: bool,
    /// The place that has acknowledged all of the present state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub in_step_at: Option<PisnNumber>,
    /// The place that the user last left, if it had acknowledged all of the present state.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub left_in_step: Option<PisnNumber>,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Knowledge {
    #[default]
    Unknown,
    /// An `mCMUpdateReq` is owed.
    Asking,
    /// The centre has told us, or has refused to.
    Known,
}

/// How a request to a message centre ended.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct RequestOutcome {
    /// The operation's name in the standard.
    pub operation: String,
    /// Why it failed, if it did.
    pub failure: Option<String>,
    /// The result of `mCMInterrogate`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub services: Vec<ServiceInfo>,
}

/// How one of our centres reports one type of message. An absent mode means not at all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Monitoring {
    pub centre: PisnNumber,
    pub message_type: MessageType,
    pub new: Option<Mode>,
    pub retrieved: Option<Mode>,
}

impl Monitoring {
    pub fn is_for(&self, key: &Key) -> bool {
        key.centre == Some(Centre::Number(self.centre)) && key.message_type == self.message_type
    }
}

/// A MsgCentreId, without the numbering plan, which exchanges do not keep constant.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Centre {
    Number(PisnNumber),
    Integer(u16),
    Text(String),
}

impl fmt::Display for Centre {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Integer(id) => id.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// Names a state within a user's mailbox.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Key {
    /// None for a centre that does not say which it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub centre: Option<Centre>,
    /// The mailbox's identifier in SS-MID, if the user has several at this centre.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    pub message_type: MessageType,
}

impl Key {
    /// A state of a centre that goes by its number, as ours do.
    pub fn at(centre: PisnNumber, name: Option<String>, message_type: MessageType) -> Self {
        Self { centre: Some(Centre::Number(centre)), name, message_type }
    }

    /// The centre's identity, or else the number at which it is reached.
    pub fn centre_or(&self, dial: Option<PisnNumber>) -> Option<Centre> {
        self.centre.clone().or(dial.map(Centre::Number))
    }

    /// Whether both are of one centre and type, whatever their mailboxes' names.
    pub fn shares_lamp(&self, other: &Key) -> bool {
        self.centre == other.centre && self.message_type == other.message_type
    }
}

/// Who tells us of a state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Source {
    /// A centre behind a link.
    Pisn,
    /// One of our SIP voicemail servers.
    Voicemail,
    Operator,
}

/// The messages of one type in one mailbox of one centre.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct CentreState {
    pub key: Key,
    pub source: Source,
    /// A result or a visitor has lit it and named no mailbox, so it may count the named ones too.
    #[serde(default, rename = "provisional", skip_serializing_if = "is_default")]
    pub is_total: bool,
    /// It was heard before the user's last visit here ended.
    #[serde(default, rename = "past", skip_serializing_if = "is_default")]
    pub is_of_past_visit: bool,
    /// It stays only until the exchange that shows it has put it out.
    #[serde(default, rename = "retired", skip_serializing_if = "is_default")]
    pub is_retired: bool,
    /// A subscription of ours has told of it, so nobody will put it out once that has ended.
    #[serde(default, rename = "subscribed", skip_serializing_if = "is_default")]
    pub is_subscribed: bool,
    /// The other type of its class under which the user's exchange has been told of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub asked_as: Option<MessageType>,
    /// The number at which the messages are heard.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dial: Option<PisnNumber>,
    /// A server's own Message-Account, which a phone dials instead.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub new: Messages,
    #[serde(default, skip_serializing_if = "is_default")]
    pub retrieved: Messages,
    /// The percentage in use, once the centre has called the mailbox full.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub full: Option<u8>,
    /// When the centre last spoke of it.
    pub heard: Time,
    /// Tells an acknowledgement of this state from that of an earlier one.
    #[serde(default)]
    pub revision: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub owed: Owed,
    /// Another exchange may be showing it, and so must hear of every change.
    #[serde(default, skip_serializing_if = "is_default")]
    pub shown: bool,
    /// Why the user's exchange would not take it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refused: Option<String>,
}

/// An indication that a state may be due.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum IndicationKind {
    /// `mCMNewMsg` or `mCMNoNewMsg`.
    Lamp,
    Update,
    Full,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Owed {
    pub lamp: bool,
    pub update: bool,
    pub full: bool,
}

impl Owed {
    pub fn any(self) -> bool {
        self.lamp || self.update || self.full
    }

    pub fn set(&mut self, kind: IndicationKind, owed: bool) {
        match kind {
            IndicationKind::Lamp => self.lamp = owed,
            IndicationKind::Update => self.update = owed,
            IndicationKind::Full => self.full = owed,
        }
    }
}

impl CentreState {
    pub fn new(key: Key, source: Source, dial: Option<PisnNumber>) -> Self {
        Self {
            key,
            source,
            is_total: false,
            is_of_past_visit: false,
            is_retired: false,
            is_subscribed: false,
            asked_as: None,
            dial,
            account: None,
            new: Messages::default(),
            retrieved: Messages::default(),
            full: None,
            heard: Time::default(),
            revision: 0,
            owed: Owed::default(),
            shown: false,
            refused: None,
        }
    }

    pub fn is_lit(&self) -> bool {
        self.new.any()
    }

    pub fn is_from_pisn(&self) -> bool {
        self.source == Source::Pisn && !self.is_retired
    }

    /// The first release marked named and dark states as `provisional` too.
    pub fn counts_all(&self) -> bool {
        self.is_total && self.is_lit() && self.key.name.is_none()
    }

    /// Empties it, and owes that to the exchange that shows it.
    pub fn retire(&mut self) {
        let Self { dial, heard, revision, asked_as, .. } = *self;
        let empty = Self::new(self.key.clone(), self.source, dial);
        *self = Self { is_retired: true, shown: true, heard, revision, asked_as, ..empty };
        self.owe(IndicationKind::Lamp);
    }

    /// Dark, here and wherever it was shown.
    fn can_go(&self) -> bool {
        !self.is_lit() && !self.shown
    }

    pub fn owe(&mut self, kind: IndicationKind) {
        self.owed.set(kind, true);
        self.revise();
    }

    pub fn revise(&mut self) {
        self.revision = self.revision.wrapping_add(1);
    }
}

/// The new messages of a state, or the retrieved ones.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Messages {
    /// None when there are some, but the centre did not say how many.
    pub count: Option<u32>,
    /// How many are known to be urgent.
    #[serde(default, skip_serializing_if = "is_default")]
    pub urgent: u32,
    /// There may be fewer than `count`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub headers: Vec<Header>,
}

impl Default for Messages {
    fn default() -> Self {
        Self::counted(Some(0))
    }
}

impl Messages {
    pub fn counted(count: Option<u32>) -> Self {
        Self { count, urgent: 0, headers: Vec::new() }
    }

    pub fn any(&self) -> bool {
        self.count != Some(0)
    }

    pub fn at_least(&self) -> u32 {
        self.count.unwrap_or(1)
    }

    /// Whether every message has an address header.
    pub fn is_listed(&self) -> bool {
        self.count == u32::try_from(self.headers.len()).ok()
            && self.headers.iter().all(|header| header.from.is_some())
    }

    pub fn add(&mut self, more: &Messages) {
        if !self.any() {
            self.count = more.count;
        } else if more.any() {
            self.count = Some(self.at_least().saturating_add(more.at_least()));
        }
        self.urgent = self.urgent.saturating_add(more.urgent);
        let room = MAX_HEADERS.saturating_sub(self.headers.len());
        self.headers.extend(more.headers.iter().take(room).cloned());
    }

    pub fn latest(&self) -> Option<&Header> {
        self.headers.iter().max_by_key(|header| header.instant())
    }

    /// The latest of the messages with the highest priority.
    pub fn foremost(&self) -> Option<&Header> {
        let rank = |header: &&Header| (Reverse(header.priority.unwrap_or(5)), header.instant());
        self.headers.iter().max_by_key(rank)
    }

    /// The priority of the foremost message. A server may count urgent ones that it does not list.
    pub fn highest_priority(&self) -> Option<u8> {
        let listed = self.headers.iter().filter_map(|header| header.priority).min();
        match listed {
            None | Some(5..) if self.urgent > 0 => Some(URGENT),
            _ => listed,
        }
    }
}

/// What is known of one message.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Header {
    /// Digits, after a `+` if the number is international.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<TimeStamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<u8>,
}

impl Header {
    /// For ordering only: a time without a zone is taken as it reads.
    pub fn instant(&self) -> Option<chrono::NaiveDateTime> {
        self.time.map(|time| time.to_utc().map_or(time.time, |utc| utc.naive_utc()))
    }
}

impl Mailbox {
    pub fn is_lit(&self) -> bool {
        self.states.iter().any(CentreState::is_lit)
    }

    pub fn is_empty(&self) -> bool {
        self.states.is_empty() && self.monitoring.is_empty()
    }

    pub fn is_refused(&self) -> bool {
        self.states.iter().any(|held| held.refused.is_some())
    }

    pub fn get(&self, key: &Key) -> Option<&CentreState> {
        self.states.iter().find(|held| held.key == *key)
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut CentreState> {
        self.states.iter_mut().find(|held| held.key == *key)
    }

    /// Whether all of `keys` can be held, if dark states make way.
    pub fn has_room(&self, keys: &[Key]) -> bool {
        let stays = |held: &&CentreState| !keys.contains(&held.key) && !held.can_go();
        self.states.iter().filter(stays).count() + keys.len() <= MAX_STATES
    }

    /// Adds `held` unless its key is here already. Ask [`Self::has_room`] first.
    pub fn admit(&mut self, held: CentreState) {
        if self.get(&held.key).is_some() {
            return;
        }
        if self.states.len() >= MAX_STATES {
            let spare = self.states.iter().enumerate().filter(|(_, other)| other.can_go());
            if let Some((oldest, _)) = spare.min_by_key(|(_, other)| other.heard) {
                self.states.remove(oldest);
            }
        }
        self.states.reserve_exact(1);
        self.states.push(held);
    }

    /// The new and the retrieved messages of all mailboxes that share the lamp of `key`.
    pub fn summed(&self, key: &Key) -> (Messages, Messages) {
        let (mut new, mut retrieved) = (Messages::default(), Messages::default());
        for held in self.states.iter().filter(|held| held.key.shares_lamp(key)) {
            new.add(&held.new);
            retrieved.add(&held.retrieved);
        }
        (new, retrieved)
    }
}
