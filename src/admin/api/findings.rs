//! Why a lamp is dark: walks the way from the message centre to the phone, and names each break.

use serde::Serialize;
use sipinx_config::NodeConfig;
use sipinx_mappings::mailbox::{Delivery, MailboxView};
use sipinx_mappings::sip::Package;

use super::story::Story;
use crate::trace::{Direction, Step};

#[derive(Serialize)]
pub struct Finding {
    level: Level,
    text: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    /// Something keeps calls or the lamp from the user.
    Fault,
    Note,
    Ok,
}

struct Findings(Vec<Finding>);

pub fn of(story: &Story, node: &NodeConfig) -> Vec<Finding> {
    let mut findings = Findings(Vec::new());
    let number = story.number;
    if number == node.number {
        findings.add(Level::Note, format!("{number} is this node's own number."));
    } else if node.hosting_pool.contains(number) {
        let text = format!("{number} is a hosting address. Search the registrations for its user.");
        findings.add(Level::Note, text);
    } else {
        findings.route(story);
        findings.whereabouts(story);
        findings.phones(story);
        findings.mailbox(story, node);
    }
    findings.0.sort_by_key(|finding| finding.level);
    findings.0
}

impl Findings {
    fn add(&mut self, level: Level, text: impl Into<String>) {
        self.0.push(Finding { level, text: text.into() });
    }

    fn route(&mut self, story: &Story) {
        let number = story.number;
        let names: Vec<_> = story.route.iter().map(|link| link.name.as_str()).collect();
        let names = names.join(", ");
        if story.mobility.home_here {
            if story.user.is_none() {
                self.add(Level::Fault, format!("{number} has a home prefix, but is not a user."));
            }
        } else if story.route.is_empty() {
            let fix = "Add its prefix to a link's `routes`, or to `node.home`.";
            self.add(Level::Fault, format!("No home is known for {number}. {fix}"));
        } else {
            if !story.route.iter().any(|link| link.up) {
                self.add(Level::Fault, format!("Every link to its home is down: {names}."));
            }
            if story.user.is_none() {
                let text = format!("{number} is behind {names}, and is not a user here");
                self.add(Level::Note, text + ", so no SIP phone can register as it.");
            }
        }
    }

    fn whereabouts(&mut self, story: &Story) {
        let mobility = &story.mobility;
        if let Some(seconds) = mobility.locked_seconds {
            self.add(Level::Fault, format!("Wrong PINs have locked it for {seconds} s more."));
        }
        for owed in &mobility.owed {
            let text = format!("{} is owed to {} ({}).", owed.operation, owed.to, owed.state);
            self.add(Level::Note, text);
        }
        let Some(user) = &story.user else { return };
        for visit in &mobility.visits {
            let place = match visit.terminal == story.number {
                true => "Registered here".into(),
                false => format!("Hot-desking at the phone of {}", visit.terminal),
            };
            self.add(Level::Ok, format!("{place}, at address {}.", visit.session.address));
        }
        if !mobility.visits.is_empty() {
            return;
        }
        let credentials = ["password", "ha1_md5", "ha1_sha256"];
        if mobility.registering {
            self.add(Level::Note, "A registration is waiting for the home's answer.");
        } else if let Some(session) = mobility.sessions.first() {
            self.add(Level::Ok, format!("Visiting another exchange, at {}.", session.address));
        } else if story.displaced {
            let text = "The user has moved elsewhere, so their phone here is refused. \
                Restart the phone, or force a de-registration, to bring them back.";
            self.add(Level::Fault, text);
        } else if !user.secrets.iter().any(|key| credentials.contains(key)) {
            self.add(Level::Note, "With no password, only a trusted proxy can register a phone.");
        } else if credentials_were_refused(story) {
            self.add(Level::Fault, "Not registered: the phone's password or digest name is wrong.");
        } else if let Some(failure) = story.failures.first() {
            self.add(Level::Fault, format!("Not registered. Last failure: {}", failure.text));
        } else {
            let check = "Check the phone's server address, domain and password.";
            self.add(Level::Fault, format!("Not registered. {check}"));
        }
    }

    fn phones(&mut self, story: &Story) {
        let Some(user) = story.user.as_ref().filter(|_| !story.registrations.is_empty()) else {
            return;
        };
        let mut shown_elsewhere = true;
        for registration in &story.registrations {
            match registration.guests.last().filter(|guest| **guest != story.number) {
                Some(guest) => {
                    let terminal = registration.number;
                    let text =
                        format!("The phone of {terminal} shows the lamp of its guest {guest}.");
                    self.add(Level::Note, text);
                }
                None => shown_elsewhere = false,
            }
        }
        let lamps = story.subscriptions.iter().filter(|it| it.event == Package::MessageSummary);
        let lamps: Vec<_> = lamps.filter(|it| it.watching.contains(&story.number)).collect();
        let mut phones = story.registrations.iter().flat_map(|it| &it.bindings);
        if lamps.iter().any(|it| !it.up_to_date) || phones.any(|phone| phone.lamp_owed) {
            let text = "A phone has not acknowledged its latest NOTIFY. Is it reachable?";
            self.add(Level::Fault, text);
        } else if !lamps.is_empty() {
            self.add(Level::Ok, "The phone is subscribed, and has acknowledged the lamp's state.");
        } else if user.unsolicited {
            self.add(Level::Ok, "The phone gets its lamp by unsolicited NOTIFY.");
        } else if !shown_elsewhere {
            let text = "No phone has subscribed to this mailbox, so its lamp stays dark. \
                Turn on message waiting in the phone, or set `unsolicited` for the user.";
            self.add(Level::Fault, text);
        }
    }

    fn mailbox(&mut self, story: &Story, node: &NodeConfig) {
        match &story.mailbox {
            Some(mailbox) if mailbox.waiting => {
                let plural = if mailbox.new == 1 { " is" } else { "s are" };
                self.add(Level::Ok, format!("{} new message{plural} waiting.", mailbox.new));
            }
            Some(mailbox) if mailbox.asking => {
                self.add(Level::Note, "The message centre has been asked, and has not answered.");
            }
            Some(mailbox) if !mailbox.holdings.is_empty() => {
                self.add(Level::Ok, "No new message is waiting, so the lamp is rightly dark.");
            }
            _ if node.message_centre.is_none() => {
                let text = "No message centre has reported a message, \
                    and without `node.message_centre` none is asked.";
                self.add(Level::Note, text);
            }
            _ => self.add(Level::Note, "No message centre has reported a message."),
        }
        for lost in story.server_subscriptions.iter().filter(|it| !it.active) {
            let cause = lost.cause.as_deref().unwrap_or("it has not answered yet");
            self.add(Level::Fault, format!("We are not subscribed to {}: {cause}.", lost.uri));
        }
        story.mailbox.iter().for_each(|mailbox| self.delivery(mailbox));
    }

    fn delivery(&mut self, mailbox: &MailboxView) {
        let to = mailbox.delivered_to.unwrap_or(mailbox.number);
        match (mailbox.delivery, &mailbox.cause) {
            (Delivery::Local, _) => {}
            (Delivery::Delivered, _) => {
                self.add(Level::Ok, format!("The exchange of {to} has acknowledged the lamp."));
            }
            (Delivery::Pending, None) => {
                self.add(Level::Note, format!("The lamp is on its way to {to}."));
            }
            (Delivery::Pending, Some(cause)) => {
                self.add(Level::Fault, format!("The lamp has yet to reach {to}: {cause}."));
            }
            (Delivery::Refused, cause) => {
                let cause = cause.as_deref().unwrap_or("no cause was given");
                let text = format!("The exchange of {to} refused the lamp: {cause}.");
                self.add(Level::Fault, text + " Put that right, and resend it.");
            }
        }
        if let Some(request) = &mailbox.last_request
            && let Some(cause) = &request.failure
        {
            let operation = &request.operation;
            self.add(Level::Note, format!("The last {operation} to the centre failed: {cause}."));
        }
    }
}

/// A request that fails to authenticate leaves no state, so only the signalling shows it.
fn credentials_were_refused(story: &Story) -> bool {
    let has = |step: &Step, text| step.detail.to_lowercase().contains(text);
    let is_attempt =
        |step: &Step| step.summary.starts_with("REGISTER") && has(step, "authorization:");
    let latest = story.signalling.iter().rposition(is_attempt);
    let Some([attempt, later @ ..]) = latest.and_then(|at| story.signalling.get(at..)) else {
        return false;
    };
    let answer = later.iter().find(|it| it.direction == Direction::Sent && it.peer == attempt.peer);
    let is_refusal = |it: &Step| ["401", "403"].iter().any(|status| it.summary.starts_with(status));
    answer.is_some_and(|answer| is_refusal(answer) && !has(answer, "stale=true"))
        && story.failures.iter().all(|failure| failure.at < attempt.at)
}
