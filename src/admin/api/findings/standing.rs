//! Which of a number's recorded failures still stand, and what they amount to.

use std::time::Duration;

use sipinx_config::NodeConfig;
use sipinx_mappings::mailbox::Source;

use super::{Findings, Story};
use crate::faults::{Cause, Failure, Topic};
use crate::trace::{Direction, Step};

/// How long a failure stands when the state does not bear it out. A phone that is refused tries
/// again well within this time.
const BRIEFLY: Duration = Duration::from_secs(15 * 60);
const A_DAY: Duration = Duration::from_secs(24 * 3600);

/// The failures of one topic that still stand, newest first.
pub(super) fn of(story: &Story, topic: Topic) -> impl Iterator<Item = &Failure> {
    story.failures.iter().filter(move |failure| failure.topic == topic && stands(story, failure))
}

fn stands(story: &Story, failure: &Failure) -> bool {
    let (age, has_phone) = (failure.age(), !story.registrations.is_empty());
    match (failure.topic, failure.cause) {
        _ if failure.resolved => false,
        (Topic::Other, _) => false,
        // The phone that its user has left is refused by design.
        (_, Cause::RegistrationRefused) if story.displaced => false,
        (_, Cause::RegistrationExpired) => {
            story.is_absent() && (age < A_DAY || story.has_message_waiting())
        }
        (Topic::Registration, _) => {
            // A scanner names users who have no phone, and never comes back to succeed.
            let is_borne_out = failure.authenticated || age < A_DAY || story.has_message_waiting();
            story.is_absent() && is_borne_out || age < BRIEFLY
        }
        (Topic::Subscription, Cause::SubscriptionRefused) if !has_phone => false,
        (Topic::Subscription, _) => {
            let is_unsolicited = story.user.as_ref().is_some_and(|user| user.unsolicited);
            has_phone && story.lamps().next().is_none() && !is_unsolicited || age < BRIEFLY
        }
        (Topic::Notification, _) => match story.lamps().next() {
            Some(_) => story.lamps().any(|lamp| !lamp.up_to_date),
            None => has_phone,
        },
        (Topic::Indication, _) => {
            let is_mailbox = story.user.is_some() || story.mailbox.is_some();
            match (failure.authenticated, was_told_since(story, failure)) {
                (true, true) => false,
                (false, true) => age < BRIEFLY,
                (true, false) => is_mailbox || age < A_DAY,
                (false, false) => age < A_DAY,
            }
        }
    }
}

/// Whether a message centre has been heard about the mailbox since the failure.
fn was_told_since(story: &Story, failure: &Failure) -> bool {
    let holdings = story.mailbox.iter().flat_map(|mailbox| &mailbox.holdings);
    let mut heard = holdings.filter(|held| held.source != Source::Operator);
    heard.any(|held| held.age_seconds < failure.age().as_secs())
}

impl Findings {
    pub(super) fn failures(&mut self, story: &Story, node: &NodeConfig) {
        let mut told = Vec::new();
        for failure in story.failures.iter().filter(|failure| stands(story, failure)) {
            // Each attempt of an admitted sender outdates the one before.
            let about = (failure.authenticated.then_some(failure.topic)).ok_or(failure.cause);
            let is_over = story.number == node.number && failure.age() >= BRIEFLY;
            if !told.contains(&about) && !is_over {
                told.push(about);
                self.fault(Some(failure.cause), describe(story, failure));
            }
        }
        let is_open = |failure: &&Failure| {
            failure.topic == Topic::Indication && failure.authenticated && stands(story, failure)
        };
        if story.number != node.number
            && (story.user.is_some() || story.mailbox.is_some())
            && let Some(failure) = story.setting.unattributed.iter().find(is_open)
        {
            self.note(format!(
                "At {}, something came in which no user could be made out. It may have been an \
                 indication for this mailbox: {}.",
                failure.at.format("%F %T UTC"),
                failure.text
            ));
        }
    }

    /// A challenge leaves no failure, so only the signalling shows one that was never met.
    pub(super) fn signalling(&mut self, story: &Story) {
        let sip: Vec<_> = story.signalling.iter().filter(|step| step.protocol == "sip").collect();
        if let [.., request, challenge] = sip[..]
            && request.summary == format!("REGISTER {}", story.number)
            && header(request, "authorization").is_none()
            && challenge.direction == Direction::Sent
            && challenge.summary.starts_with("401")
            && story.is_absent()
        {
            self.note(format!(
                "A REGISTER from {} was challenged, and no credentials have followed. Either the \
                 phone has none, or the challenge did not reach it or was not understood.",
                request.peer
            ));
        }
    }
}

fn header<'a>(step: &'a Step, wanted: &str) -> Option<&'a str> {
    let mut headers = step.detail.lines().filter_map(|line| line.split_once(':'));
    headers.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
}

fn describe(story: &Story, failure: &Failure) -> String {
    let lead = match failure.topic {
        Topic::Registration if story.is_absent() => "Not registered: ",
        Topic::Notification => "The lamp did not reach the phone: ",
        _ => "",
    };
    let advice = match failure.cause {
        Cause::WrongRealm => " Leave the phone's realm empty, or set it to `sip.domain`.",
        Cause::WrongDomain => " Change the phone's domain, or add it to `phones.aliases`.",
        Cause::RegistrationExpired | Cause::PhoneUnreachable => {
            " The phone may be off, unplugged or cut off from the gateway."
        }
        Cause::VoicemailNotAdmitted => {
            " If that is your server, check `allow`, `password` or `token` of its `[[voicemail]]`."
        }
        _ => "",
    };
    // The name of an operation keeps its case, and only an article gains a capital.
    let text = match failure.text.strip_prefix('a').filter(|_| lead.is_empty()) {
        Some(rest) => format!("A{rest}"),
        None => failure.text.clone(),
    };
    format!("{lead}{text}.{advice}")
}
