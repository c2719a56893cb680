//! The message services: each mailbox's state, and its delivery by MCM and MID.
//!
//! A lamp is state, not an event. A user's record has a *state* for each message centre, named
//! mailbox and message type. Phones are shown their sum. An exchange is sent each one that it is
//! owed, until it acknowledges the latest state or refuses it.

mod delivery;
mod doubt;
mod identity;
mod kinds;
mod lamp;
mod mcm;
mod mid;
mod operator;
pub(crate) mod push;
mod reconcile;
mod record;
mod report;
mod resend;
mod roaming;
mod summary;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Deref;

use sipinx_codec::{Argument, ErrorCode, Response};

use self::delivery::Job;
pub use self::doubt::Doubt;
pub(crate) use self::doubt::on_watched;
pub(crate) use self::lamp::is_mailbox;
use self::mcm::indication::{self, Attempt};
use self::mcm::request::{self, Asked};
pub use self::mcm::request::{CentreAction, CentreRequest};
use self::mcm::{message_centre, served_user, update};
pub use self::operator::MailboxError;
pub(crate) use self::operator::{ask_centre, clear_lamp, resend_lamp, set_lamp};
pub(crate) use self::reconcile::{ask_new_centre, reconcile};
use self::record::{CentreState, Key, Knowledge, Mailbox};
pub use self::record::{RequestOutcome, Source};
pub use self::report::{Delivery, HoldingView, MailboxCounts, MailboxView};
pub(crate) use self::resend::{begin_all as resend_all, on_restarted as on_peer_restarted};
pub(crate) use self::roaming::{hand_back, on_user_moved};
pub(crate) use self::summary::summary;
use crate::layer::layer;
use crate::mobility::{self, Destination};
use crate::qsig::{ConnectionId, Ended, Invocation, Primitive, Sap, Service, Token};
use crate::scheduler::Scheduler;
pub use crate::settings::{MessageSettings, Subscribing, VoicemailServer};
use crate::table::{Stored, Table};
use crate::timers::Timers;
use crate::{LinkName, PisnNumber};

pub(crate) struct State {
    /// Change it with [`State::edit`].
    mailboxes: Table<PisnNumber, Mailbox>,
    schedule: Table<String, resend::Schedule>,
    /// The `message_centre` that the stored states were heard under.
    centre: Table<String, reconcile::StoredCentre>,
    /// The same, in a table that the first release refuses. It is read, and then emptied.
    bare_centre: Table<String, PisnNumber>,
    counts: Counts,
    jobs: Scheduler<Job>,
    sweeps: BTreeMap<resend::Sweep, resend::Cursor>,
    restarts: BTreeMap<LinkName, resend::Restarts>,
    /// Requests to a centre that wait for their turn.
    requests: BTreeMap<PisnNumber, CentreRequest>,
    /// Updates of which more is to follow.
    updates: BTreeMap<(PisnNumber, Key), update::Partial>,
    /// Users whose centre broke off an update, and has not finished one since.
    asked_again: BTreeSet<PisnNumber>,
    mid: mid::Identities,
    sap: Sap<Procedure>,
    timers: Timers<Timer>,
    random: fastrand::Rng,
    indications: VecDeque<Indication>,
}

/// What this layer may read: mobility's context, and where the users are.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub below: mobility::Context<'a>,
    pub mobility: &'a mobility::State,
}

impl Context<'_> {
    fn locate(&self, user: PisnNumber) -> Destination {
        mobility::locate(self.mobility, self, user)
    }
}

impl<'a> Deref for Context<'a> {
    type Target = mobility::Context<'a>;

    fn deref(&self) -> &Self::Target {
        &self.below
    }
}

/// What the layers above must learn.
pub(crate) enum Indication {
    /// Every phone that shows this mailbox is due its state, whether or not that differs.
    LampChanged(PisnNumber),
    /// The user has come to a terminal here, and their mailbox's state is unknown.
    Arrived(PisnNumber),
    /// There is a new `message_centre`, which has not been asked about any mailbox.
    CentreChanged,
    /// The truth is wanted about this mailbox, or about all, from our servers too.
    Resending(Option<PisnNumber>),
    Failed(crate::Failure),
}

impl State {
    pub fn new(random: fastrand::Rng) -> Self {
        let (counts, sweeps, requests, updates, asked_again, mid) = Default::default();
        let (timers, indications, restarts) = Default::default();
        let (mailboxes, schedule) = (Table::new("mailbox"), Table::new("resend"));
        let (jobs, sap) = (Scheduler::new(delivery::RETRY), Sap::new(Service::Messages));
        Self {
            mailboxes,
            schedule,
            centre: Table::new("resend/centre"),
            bare_centre: Table::new("centre"),
            restarts,
            counts,
            jobs,
            sweeps,
            requests,
            updates,
            asked_again,
            mid,
            sap,
            timers,
            random,
            indications,
        }
    }

    pub fn tables(&mut self) -> [&mut dyn Stored; 4] {
        [&mut self.mailboxes, &mut self.schedule, &mut self.centre, &mut self.bare_centre]
    }

    pub fn sap(&mut self) -> &mut Sap<Procedure> {
        &mut self.sap
    }

    pub fn is_lit(&self, user: PisnNumber) -> bool {
        self.states(user).iter().any(CentreState::is_lit)
    }

    fn states(&self, user: PisnNumber) -> &[CentreState] {
        self.mailboxes.get(&user).map_or(&[], |mailbox| &mailbox.states)
    }

    fn knowledge(&self, user: PisnNumber) -> Knowledge {
        self.mailboxes.get(&user).map_or(Knowledge::Unknown, |mailbox| mailbox.knowledge)
    }

    fn held(&self, user: PisnNumber, key: &Key) -> Option<&CentreState> {
        self.mailboxes.get(&user)?.get(key)
    }

    /// Changes a user's record, and keeps the counts of the whole table true.
    fn edit<R>(&mut self, user: PisnNumber, change: impl FnOnce(&mut Mailbox) -> R) -> R {
        let mailbox = self.mailboxes.get_or_insert_with(user, Mailbox::default);
        self.counts.remove(mailbox);
        let result = change(mailbox);
        mailbox.is_merged = mailbox.states.len() > 1;
        self.counts.add(mailbox);
        let (lit, knowledge) = (mailbox.is_lit(), mailbox.knowledge);
        tracing::debug!(number = %user, lit, ?knowledge, "mailbox changed");
        result
    }
}

layer!(Failed);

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
    /// A visit has ended, and what it had to hand back is on its way.
    Left(PisnNumber),
    T3(PisnNumber, Box<Key>),
    Sweep(resend::Sweep),
    Schedule,
}

pub(crate) fn on_timer(state: &mut State, cx: &Context, timer: Timer) {
    match timer {
        Timer::Resume(job) => delivery::schedule(state, cx, job),
        Timer::Left(user) => reconcile::forget_if_unserved(state, cx, user),
        Timer::T3(user, key) => update::on_t3(state, cx, user, &key),
        Timer::Sweep(sweep) => resend::on_step(state, cx, sweep),
        Timer::Schedule => resend::on_schedule(state, cx),
    }
}

/// The stored records are loaded: count them, and take up a resend that was running.
pub(crate) fn restore(state: &mut State, cx: &Context) {
    state.mailboxes.values().for_each(|mailbox| state.counts.add(mailbox));
    reconcile::merge_duplicates(state, cx);
    resend::on_start(state, cx);
}

pub(crate) fn on_link_up(state: &mut State, cx: &Context, link: &LinkName) {
    delivery::unpark(state, cx);
    resend::on_restarted(state, cx, link);
}

/// What one of our invocations was for.
#[derive(Debug)]
pub(crate) enum Procedure {
    Identification(Box<Attempt>),
    Indication(Box<Attempt>),
    Authentication(Box<Asked>),
    Request(Box<Asked>),
    HandBack { user: PisnNumber, key: Box<Key>, revision: u32 },
}

pub(crate) fn on_outcome(state: &mut State, cx: &Context, token: Token, ended: Ended) {
    let Some(procedure) = state.sap.complete(token) else { return };
    match procedure {
        Procedure::Identification(attempt) => {
            mid::message_centre::on_outcome(state, cx, *attempt, &ended)
        }
        Procedure::Indication(attempt) => indication::on_outcome(state, cx, *attempt, &ended),
        Procedure::Authentication(asked) => mid::served_user::on_outcome(state, cx, *asked, &ended),
        Procedure::Request(asked) => request::on_outcome(state, cx, &asked, ended),
        Procedure::HandBack { user, key, revision } => {
            roaming::on_handed_back(state, cx, user, &key, revision, &ended);
        }
    }
}

pub(crate) fn on_invoke(
    state: &mut State,
    cx: &Context,
    invocation: Invocation,
    argument: Argument,
) {
    let call = &invocation;
    let operation = argument.operation();
    let done = match &argument {
        Argument::McmNewMsg(arg) => served_user::on_new_msg(state, cx, call, arg),
        Argument::McmNoNewMsg(arg) => served_user::on_no_new_msg(state, cx, call, arg),
        Argument::McmUpdate(arg) => update::on_update(state, cx, call, arg),
        Argument::McMailboxFull(arg) => served_user::on_mailbox_full(state, cx, call, arg),
        Argument::MidMailboxId(arg) => mid::served_user::on_mailbox_id(state, cx, call, arg),
        Argument::MidMailboxAuth(arg) => mid::message_centre::on_mailbox_auth(state, cx, call, arg),
        Argument::McmUpdateReq(arg) => return message_centre::on_update_req(state, cx, call, arg),
        Argument::McmService(arg) => return message_centre::on_service(state, cx, call, arg),
        Argument::McmInterrogate(arg) => {
            let answer = message_centre::on_interrogate(state, cx, call, arg);
            return state.sap.answer(call, answer);
        }
        _ => Err(ErrorCode::Unspecified),
    };
    if operation.is_answered() {
        let answer = done.and_then(|()| Response::dummy(operation).ok_or(ErrorCode::Unspecified));
        state.sap.answer(call, answer);
    } else {
        state.sap.ask(Primitive::Answer(invocation, None));
    }
}

/// A signalling connection has ended, whoever set it up.
pub(crate) fn on_connection_closed(state: &mut State, connection: ConnectionId) {
    state.mid.identified.remove(&connection);
}
