//! What an operator sees of the mailboxes, and may do to them.

use std::ops::Bound;

use serde::Serialize;
use sipinx_codec::mcm::MessageType;

use super::lamp::{self, Report};
use super::record::{self, Holding, Key, Knowledge, Mailbox, Messages, RequestOutcome, Source};
use super::{CentreAction, CentreRequest, Job, resend};
use crate::mcm::{indication, request};
use crate::qsig::{self, Route};
use crate::{Node, PisnNumber, voicemail};

/// One user's lamp, and why it is as it is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct MailboxView {
    pub number: PisnNumber,
    /// Whether the lamp is on.
    pub waiting: bool,
    /// Summed over the holdings. One that has no count adds one.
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

/// Why an action on a mailbox was refused. Nothing has changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum MailboxError {
    #[error("{0} is not a user here, and no link serves that number")]
    Unknown(PisnNumber),
    #[error("{0} has {max} lamps lit already, of several centres and types", max = record::MAX_HOLDINGS)]
    TooMany(PisnNumber),
    #[error("a mailbox's name is 1 to {} octets of printable text", record::MAX_NAME)]
    BadName,
    /// A request that cannot be put to the centre.
    #[error("{0}")]
    CannotAsk(String),
}

impl Node {
    /// In number order, from the one after `after`.
    pub fn mailboxes(&self, after: Option<PisnNumber>) -> impl Iterator<Item = MailboxView> {
        let rest = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.mailbox.mailboxes.range(rest).map(|(number, mailbox)| view(self, *number, mailbox))
    }

    /// None if nothing was ever heard or asked of this mailbox.
    pub fn mailbox(&self, number: PisnNumber) -> Option<MailboxView> {
        self.mailbox.mailboxes.get(&number).map(|mailbox| view(self, number, mailbox))
    }

    pub fn mailbox_counts(&self) -> MailboxCounts {
        let state = &self.mailbox;
        MailboxCounts {
            mailboxes: state.mailboxes.len(),
            lit: state.counts.lit,
            pending: state.jobs.len(),
            refused: state.counts.refused,
            resending: !state.sweeps.is_empty(),
        }
    }

    /// Lights a lamp as a centre of its own would, until [`Self::clear_lamp`].
    pub fn set_lamp(&mut self, user: PisnNumber, count: Option<u32>) -> Result<(), MailboxError> {
        let new = Messages::counted(count.filter(|count| *count > 0));
        let report = Report { new: Some(new), ..Report::new(self.operator_key(), None) };
        self.override_lamp(user, vec![(Source::Operator, report)])
    }

    /// Puts a lamp out, whoever lit it, until a centre next speaks.
    pub fn clear_lamp(&mut self, user: PisnNumber) -> Result<(), MailboxError> {
        let holdings = self.mailbox.mailboxes.get(&user).into_iter().flat_map(|m| &m.holdings);
        let dark = |key| Report { new: Some(Messages::default()), ..Report::new(key, None) };
        let lit = holdings.filter(|held| held.is_lit());
        let mut reports: Vec<_> = lit.map(|held| (held.source, dark(held.key.clone()))).collect();
        if reports.is_empty() {
            // A desk's lamp may be on with no record of it here.
            reports.push((Source::Operator, dark(self.operator_key())));
        }
        self.override_lamp(user, reports)
    }

    /// Sends the lamp again to phones and to the user's exchange, and asks the PISN's centre.
    pub fn resend_lamp(&mut self, user: PisnNumber) -> Result<(), MailboxError> {
        if !voicemail::is_mailbox(self, user) {
            return Err(MailboxError::Unknown(user));
        }
        resend::resend(self, user);
        Ok(())
    }

    /// Begins to do [`Self::resend_lamp`] for every mailbox, at the configured pace.
    pub fn resend_all_lamps(&mut self) {
        resend::begin_all(self);
    }

    /// Puts a request to a user's centre. Its end shows in [`MailboxView::last_request`].
    pub fn ask_centre(&mut self, user: PisnNumber, ask: CentreRequest) -> Result<(), MailboxError> {
        let cannot = |cause: String| Err(MailboxError::CannotAsk(cause));
        if !lamp::is_served_here(self, user) {
            return cannot(format!("{user} is not a user here"));
        }
        let Some(centre) = ask.centre.or(self.settings.messages.message_centre) else {
            return cannot("no centre was named, and node.message_centre is not set".into());
        };
        let link = match qsig::route(self, centre) {
            Route::Link(link) => link,
            Route::Down => return cannot(format!("the link to {centre} is down")),
            Route::Here | Route::Unknown => return cannot(format!("no link serves {centre}")),
        };
        let is_plain = self.settings.link(&link).is_some_and(|link| link.plain_mwi);
        if is_plain && (ask.action != CentreAction::Update || ask.mailbox.is_some()) {
            return cannot(format!("link {link} is set to plain_mwi, which has no such request"));
        }
        if let Some(name) = &ask.mailbox {
            if !record::is_name(name) {
                return Err(MailboxError::BadName);
            }
            if self.users.get(user).is_none_or(|user| user.mailbox_password.is_none()) {
                return cannot(format!("to name a mailbox, {user} needs a mailbox_password"));
            }
        }
        if self.mailbox.requests.contains_key(&user) {
            return cannot(format!("an earlier request for {user} is still waiting"));
        }
        lamp::edit(self, user, |mailbox| mailbox.last_request = None);
        request::submit(self, user, ask);
        Ok(())
    }

    fn operator_key(&self) -> Key {
        Key::at(self.settings.number, None, MessageType::Speech)
    }

    fn override_lamp(
        &mut self,
        user: PisnNumber,
        reports: Vec<(Source, Report)>,
    ) -> Result<(), MailboxError> {
        if !voicemail::is_mailbox(self, user) {
            return Err(MailboxError::Unknown(user));
        }
        let mut changed = false;
        for (source, report) in reports {
            let key = report.key.clone();
            let stored = lamp::store(self, user, source, vec![report]);
            changed |= stored.map_err(|_| MailboxError::TooMany(user))?;
            lamp::owe_again(self, user, |holding| holding.key == key);
        }
        lamp::announce(self, user, changed);
        Ok(())
    }
}

fn view(node: &Node, number: PisnNumber, mailbox: &Mailbox) -> MailboxView {
    let holdings = &mailbox.holdings;
    let sum = |of: fn(&Holding) -> u32| holdings.iter().map(of).fold(0, u32::saturating_add);
    let is_home = node.settings.is_home(number);
    let is_here = super::roaming::is_here(node, number);
    let is_passed_on = holdings.iter().any(|held| lamp::is_passed_on(held, is_home, is_here));
    let delivered_to = indication::place(node, number).filter(|_| is_passed_on);
    let refusal = holdings.iter().find_map(|held| held.refused.clone());
    let (delivery, cause) = match (node.mailbox.jobs.get(Job::Deliver(number)), delivered_to) {
        (Some(_), Some(to)) if qsig::route(node, to) == Route::Down => {
            (Delivery::Pending, Some(format!("the link to {to} is down")))
        }
        (Some(progress), _) => (Delivery::Pending, progress.last_failure.clone()),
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
            || node.mailbox.jobs.get(Job::Ask(number)).is_some(),
        last_request: mailbox.last_request.clone(),
        holdings: holdings.iter().map(|held| holding_view(node, held)).collect(),
    }
}

fn holding_view(node: &Node, holding: &Holding) -> HoldingView {
    HoldingView {
        source: holding.source,
        centre: holding.key.centre.as_ref().map(ToString::to_string),
        mailbox: holding.key.name.clone(),
        message_type: holding.key.message_type,
        new: holding.new.count,
        old: holding.retrieved.at_least(),
        urgent: holding.new.urgent,
        full_percent: holding.full,
        age_seconds: (node.now - holding.heard).as_secs(),
        refused: holding.refused.clone(),
    }
}
