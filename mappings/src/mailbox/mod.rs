//! What MCM and MID share: each mailbox's state, and its delivery.
//!
//! A lamp is state, not an event. A user's record has a *holding* for each message centre, named
//! mailbox and message type. Phones are shown their sum. An exchange is sent each one that it is
//! owed, until it acknowledges the latest state or refuses it.

pub(crate) mod delivery;
pub(crate) mod kinds;
pub(crate) mod lamp;
pub(crate) mod record;
mod report;
pub(crate) mod resend;
pub(crate) mod roaming;
mod settings;
pub(crate) mod summary;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use sipinx_codec::{Argument, ErrorCode, Response};

pub(crate) use self::delivery::Job;
use self::record::{Key, Knowledge, Mailbox};
pub use self::record::{RequestOutcome, Source};
pub use self::report::{Delivery, HoldingView, MailboxCounts, MailboxError, MailboxView};
pub(crate) use self::resend::on_restarted as on_peer_restarted;
pub(crate) use self::roaming::{hand_back, on_user_moved};
pub use self::settings::{MessageSettings, Subscribing, VoicemailServer};
pub(crate) use self::summary::summary;
use crate::mcm::indication::{self, Attempt};
pub(crate) use crate::mcm::request::on_watched;
use crate::mcm::request::{self, Asked};
pub use crate::mcm::request::{CentreAction, CentreRequest};
use crate::mcm::{message_centre, served_user};
use crate::qsig::{self, ConnectionId, Ended, Invocation};
use crate::table::{Stored, Table};
use crate::{LinkName, Node, PisnNumber, mid, voicemail};

pub(crate) struct State {
    /// Change it with [`lamp::edit`].
    pub mailboxes: Table<PisnNumber, Mailbox>,
    schedule: Table<String, resend::Schedule>,
    counts: Counts,
    jobs: delivery::Jobs,
    sweeps: BTreeMap<resend::Sweep, resend::Cursor>,
    /// Requests to a centre that wait for their turn.
    pub requests: BTreeMap<PisnNumber, CentreRequest>,
    /// Updates of which more is to follow.
    pub updates: BTreeMap<(PisnNumber, Key), served_user::Partial>,
    /// Users whose centre broke off an update, and has not finished one since.
    pub asked_again: BTreeSet<PisnNumber>,
    pub mid: mid::State,
    pub voicemail: voicemail::State,
}

impl Default for State {
    fn default() -> Self {
        Self {
            mailboxes: Table::new("mailbox"),
            schedule: Table::new("resend"),
            counts: Counts::default(),
            jobs: delivery::Jobs::default(),
            sweeps: BTreeMap::new(),
            requests: BTreeMap::new(),
            updates: BTreeMap::new(),
            asked_again: BTreeSet::new(),
            mid: mid::State::default(),
            voicemail: voicemail::State::default(),
        }
    }
}

impl State {
    pub fn tables(&mut self) -> [&mut dyn Stored; 3] {
        [&mut self.mailboxes, &mut self.schedule, &mut self.voicemail.publications]
    }
}

/// How many mailboxes are lit, and how many refused.
#[derive(Debug, Default)]
struct Counts {
    lit: usize,
    refused: usize,
}

impl Counts {
    fn add(&mut self, mailbox: &Mailbox) {
        self.lit += usize::from(mailbox.is_lit());
        self.refused += usize::from(mailbox.is_refused());
    }

    fn remove(&mut self, mailbox: &Mailbox) {
        self.lit = self.lit.saturating_sub(mailbox.is_lit().into());
        self.refused = self.refused.saturating_sub(mailbox.is_refused().into());
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    Resume(Job),
    T3(PisnNumber, Box<Key>),
    Sweep(resend::Sweep),
    Schedule,
    Voicemail(voicemail::Timer),
}

pub(crate) fn on_timer(node: &mut Node, timer: Timer) {
    match timer {
        Timer::Resume(job) => delivery::schedule(node, job),
        Timer::T3(user, key) => served_user::on_t3(node, user, &key),
        Timer::Sweep(sweep) => resend::on_step(node, sweep),
        Timer::Schedule => resend::on_schedule(node),
        Timer::Voicemail(timer) => voicemail::on_timer(node, timer),
    }
}

/// The stored records are loaded: take up what is owed.
pub(crate) fn on_start(node: &mut Node) {
    let state = &mut node.mailbox;
    state.mailboxes.values().for_each(|mailbox| state.counts.add(mailbox));
    schedule_all_owed(node);
    resend::on_start(node);
    voicemail::on_start(node);
}

pub(crate) fn on_reconfigured(node: &mut Node) {
    // New routes may give a place to lamps that had none.
    schedule_all_owed(node);
    resend::keep_schedule(node);
    voicemail::on_reconfigured(node);
}

fn schedule_all_owed(node: &mut Node) {
    let mut jobs = Vec::new();
    for (&user, mailbox) in node.mailbox.mailboxes.iter() {
        let is_owed = mailbox.holdings.iter().any(|holding| holding.owed.any());
        jobs.extend(is_owed.then_some(Job::Deliver(user)));
        jobs.extend((mailbox.knowledge == Knowledge::Asking).then_some(Job::Ask(user)));
    }
    jobs.into_iter().for_each(|job| delivery::schedule(node, job));
}

pub(crate) fn on_link_up(node: &mut Node, link: &LinkName) {
    delivery::unpark(node);
    resend::on_restarted(node, link);
}

/// What our own servers hold for the number stays, if an exchange may still be showing it.
pub(crate) fn on_user_removed(node: &mut Node, user: PisnNumber) {
    if lamp::is_served_here(node, user) || !node.mailbox.mailboxes.contains_key(&user) {
        return;
    }
    let is_reachable = voicemail::is_mailbox(node, user);
    node.mailbox.requests.remove(&user);
    let is_empty = lamp::edit(node, user, |mailbox| {
        mailbox.holdings.retain(|holding| is_reachable && holding.source != Source::Pisn);
        mailbox.knowledge = Knowledge::Unknown;
        mailbox.holdings.is_empty()
    });
    if is_empty {
        node.mailbox.mailboxes.remove(&user);
    }
}

/// What one of our invocations was for.
#[derive(Debug)]
pub(crate) enum Pending {
    Identification(Box<Attempt>),
    Indication(Box<Attempt>),
    Authentication(Box<Asked>),
    Request(Box<Asked>),
    HandBack { user: PisnNumber, key: Box<Key>, revision: u32 },
}

impl Pending {
    pub fn request(self, argument: Argument, timer: Option<Duration>) -> qsig::Request {
        qsig::Request { argument, timer, pending: qsig::Pending::Mailbox(self) }
    }
}

pub(crate) fn on_outcome(node: &mut Node, pending: Pending, ended: Ended) {
    match pending {
        Pending::Identification(attempt) => mid::message_centre::on_outcome(node, *attempt, &ended),
        Pending::Indication(attempt) => indication::on_outcome(node, *attempt, &ended),
        Pending::Authentication(asked) => mid::served_user::on_outcome(node, *asked, &ended),
        Pending::Request(asked) => request::on_outcome(node, &asked, ended),
        Pending::HandBack { user, key, revision } => {
            roaming::on_handed_back(node, user, &key, revision, &ended);
        }
    }
}

pub(crate) fn on_invoke(node: &mut Node, invocation: Invocation, argument: Argument) {
    let call = &invocation;
    let operation = argument.operation();
    let done = match &argument {
        Argument::McmNewMsg(arg) => served_user::on_new_msg(node, call, arg),
        Argument::McmNoNewMsg(arg) => served_user::on_no_new_msg(node, call, arg),
        Argument::McmUpdate(arg) => served_user::on_update(node, call, arg),
        Argument::McMailboxFull(arg) => served_user::on_mailbox_full(node, call, arg),
        Argument::MidMailboxId(arg) => mid::served_user::on_mailbox_id(node, call, arg),
        Argument::MidMailboxAuth(arg) => mid::message_centre::on_mailbox_auth(node, call, arg),
        Argument::McmUpdateReq(arg) => return message_centre::on_update_req(node, call, arg),
        Argument::McmService(arg) => return message_centre::on_service(node, call, arg),
        Argument::McmInterrogate(arg) => {
            let answer = message_centre::on_interrogate(node, call, arg);
            qsig::answer(node, call, answer);
            return;
        }
        _ => Err(ErrorCode::Unspecified),
    };
    if operation.is_answered() {
        let answer = done.and_then(|()| Response::dummy(operation).ok_or(ErrorCode::Unspecified));
        qsig::answer(node, call, answer);
    } else {
        qsig::performed(node, call);
    }
}

/// A signalling connection has ended, whoever set it up.
pub(crate) fn on_connection_closed(node: &mut Node, connection: ConnectionId) {
    node.mailbox.mid.on_connection_closed(connection);
}
