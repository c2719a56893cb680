//! What an operator sees of the mailboxes.

use serde::Serialize;
use sipinx_codec::mcm::MessageType;

use super::lamp::{self};
use super::mcm::indication;
use super::record::{CentreState, Knowledge, Mailbox, RequestOutcome, Source};
use super::{Context, Job, State};
use crate::qsig::Route;
use crate::{PisnNumber, Time};

/// One user's lamp, and why it is as it is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct MailboxView {
    pub number: PisnNumber,
    /// Whether the lamp is on.
    pub waiting: bool,
    /// Summed over the states. One that has no count adds one.
    pub new: u32,
    pub old: u32,
    /// How many of the new are known to be urgent.
    pub urgent: u32,
    pub delivery: Delivery,
    /// The number to which indications are sent, if it is on another exchange.
    pub delivered_to: Option<PisnNumber>,
    /// Why delivery was refused, or is not done yet.
    pub cause: Option<String>,
    /// The user's exchange has turned out to know only plain MWI.
    pub plain_mwi: bool,
    /// A request to the centre is yet to be answered.
    pub asking: bool,
    pub last_request: Option<RequestOutcome>,
    pub holdings: Vec<HoldingView>,
}

/// Whether the user's exchange has the present state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Delivery {
    /// No other exchange needs it.
    Local,
    Delivered,
    /// It is on its way, or will be tried again.
    Pending,
    /// It is not tried again until the mailbox changes, the user moves or it is resent.
    Refused,
}

/// The messages of one type in one mailbox of one centre.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct HoldingView {
    pub source: Source,
    /// The centre's identity, if it gave one.
    pub centre: Option<String>,
    /// The mailbox's name, if the user has several there.
    pub mailbox: Option<String>,
    #[serde(rename = "type")]
    pub message_type: MessageType,
    /// None when there are some, but the centre did not say how many.
    pub new: Option<u32>,
    pub old: u32,
    pub urgent: u32,
    pub full_percent: Option<u8>,
    /// Since the centre last spoke of it.
    pub age_seconds: u64,
    pub refused: Option<String>,
}

/// The mailboxes in figures.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct MailboxCounts {
    pub mailboxes: usize,
    pub lit: usize,
    /// Deliveries and requests that are not done yet.
    pub pending: usize,
    pub refused: usize,
    /// Lamps are being sent again.
    pub resending: bool,
}

impl State {
    pub fn users(&self, after: Option<PisnNumber>) -> impl Iterator<Item = &PisnNumber> {
        self.mailboxes.after(after).map(|(user, _)| user)
    }

    pub fn view(&self, cx: &Context, number: PisnNumber) -> Option<MailboxView> {
        self.mailboxes.get(&number).map(|mailbox| view(self, cx, number, mailbox))
    }

    pub fn last_heard(&self, number: PisnNumber) -> Option<Time> {
        let held = self.mailboxes.get(&number)?.states.iter();
        held.filter(|held| held.source != Source::Operator).map(|held| held.heard).max()
    }

    pub fn counts(&self) -> MailboxCounts {
        MailboxCounts {
            mailboxes: self.mailboxes.len(),
            lit: self.counts.lit,
            pending: self.jobs.len(),
            refused: self.counts.refused,
            resending: !self.sweeps.is_empty(),
        }
    }
}

fn view(state: &State, cx: &Context, number: PisnNumber, mailbox: &Mailbox) -> MailboxView {
    let states = &mailbox.states;
    let sum = |of: fn(&CentreState) -> u32| states.iter().map(of).fold(0, u32::saturating_add);
    let is_home = cx.is_home(number);
    let is_here = super::roaming::is_here(cx, number);
    let is_passed_on = states.iter().any(|held| lamp::is_passed_on(held, is_home, is_here));
    let delivered_to = indication::location(cx, number).filter(|_| is_passed_on);
    let refusal = states.iter().find_map(|held| held.refused.clone());
    let job = Job::Deliver(number);
    let (delivery, cause) = match (state.jobs.phase(job), delivered_to) {
        (Some(_), Some(to)) if cx.route(to) == Route::Down => {
            (Delivery::Pending, Some(format!("the link to {to} is down")))
        }
        (Some(_), _) => (Delivery::Pending, state.jobs.last_failure(job)),
        _ if refusal.is_some() => (Delivery::Refused, refusal),
        (None, Some(_)) => (Delivery::Delivered, None),
        (None, None) => (Delivery::Local, None),
    };
    MailboxView {
        number,
        waiting: mailbox.is_lit(),
        new: sum(|held| held.new.at_least()),
        old: sum(|held| held.retrieved.at_least()),
        urgent: sum(|held| held.new.urgent),
        delivery,
        delivered_to,
        cause,
        plain_mwi: mailbox.plain,
        asking: mailbox.knowledge == Knowledge::Asking
            || state.jobs.phase(Job::Ask(number)).is_some(),
        last_request: mailbox.last_request.clone(),
        holdings: states.iter().map(|held| state_view(cx, held)).collect(),
    }
}

fn state_view(cx: &Context, held: &CentreState) -> HoldingView {
    HoldingView {
        source: held.source,
        centre: held.key.centre.as_ref().map(ToString::to_string),
        mailbox: held.key.name.clone(),
        message_type: held.key.message_type,
        new: held.new.count,
        old: held.retrieved.at_least(),
        urgent: held.new.urgent,
        full_percent: held.full,
        age_seconds: (cx.now - held.heard).as_secs(),
        refused: held.refused.clone(),
    }
}
