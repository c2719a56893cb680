//! Where the user is, and whether a phone there shows their lamp.

use super::{Findings, Story, standing};
use crate::faults::{Cause, Topic};

/// A NOTIFY about a change younger than this is merely on its way.
const NOTIFY_SECONDS: u64 = 2;

impl Findings {
    pub(super) fn whereabouts(&mut self, story: &Story) {
        let mobility = &story.mobility;
        if let Some(seconds) = mobility.locked_seconds {
            let text = format!("Wrong PINs have locked it for {seconds} s more.");
            self.fault(Some(Cause::PinLocked), text);
        }
        for owed in &mobility.owed {
            self.note(format!("{} is owed to {} ({}).", owed.operation, owed.to, owed.state));
        }
        if story.user.is_none() {
            return;
        }
        for visit in &mobility.visits {
            let place = match visit.terminal == story.number {
                true => "Registered here".into(),
                false => format!("Hot-desking at the phone of {}", visit.terminal),
            };
            self.ok(format!("{place}, at address {}.", visit.session.address));
        }
        if !mobility.visits.is_empty() {
            return;
        }
        if mobility.registering {
            self.note("A registration is waiting for the home's answer.");
        } else if let Some(session) = mobility.sessions.first() {
            self.ok(format!("Visiting another exchange, at {}.", session.address));
        } else {
            self.absence(story);
        }
    }

    fn absence(&mut self, story: &Story) {
        let is_missed = story.has_message_waiting() && !story.setting.is_shared;
        if story.displaced {
            let text = "The user has moved elsewhere, so their phone here is refused. \
                Restart the phone, or force a de-registration, to bring them back.";
            // Moving is what mobility is for. It is a fault once a message waits here unseen.
            self.fault(is_missed.then_some(Cause::Displaced), text);
        } else if standing::of(story, Topic::Registration).next().is_some() {
            // That failure has said why.
        } else if story.user.as_ref().is_some_and(|user| !user.has_credentials()) && !is_missed {
            self.note("With no password, only a trusted proxy can register a phone.");
        } else {
            let latest = story.failures.iter().find(|it| it.topic == Topic::Registration);
            let text = match latest {
                Some(failure) if !failure.resolved => {
                    let at = failure.at.format("%F %T UTC");
                    format!("Not registered. The last that is known, at {at}: {}.", failure.text)
                }
                _ => format!(
                    "Not registered. No refused REGISTER is on record{}: either no phone is \
                     trying, or its requests do not reach this gateway.",
                    if latest.is_some() { " since the last that succeeded" } else { "" }
                ),
            };
            self.fault(is_missed.then_some(Cause::NotRegistered), text);
        }
    }

    pub(super) fn phones(&mut self, story: &Story) {
        let Some(user) = story.user.as_ref().filter(|_| !story.registrations.is_empty()) else {
            return;
        };
        let mut shown_elsewhere = true;
        for registration in &story.registrations {
            match registration.guests.last().filter(|guest| **guest != story.number) {
                Some(guest) => {
                    let terminal = registration.number;
                    self.note(format!(
                        "The phone of {terminal} shows the lamp of its guest {guest}."
                    ));
                }
                None => shown_elsewhere = false,
            }
        }
        let has_failed = |topic| standing::of(story, topic).next().is_some();
        let mut phones = story.registrations.iter().flat_map(|it| &it.bindings);
        if has_failed(Topic::Notification) {
            // That failure has said why.
        } else if story.lamps().any(|it| !it.up_to_date) || phones.any(|phone| phone.lamp_owed) {
            let holdings = story.mailbox.iter().flat_map(|mailbox| &mailbox.holdings);
            let latest_change = holdings.map(|held| held.age_seconds).min();
            let is_overdue = latest_change.is_some_and(|age| age >= NOTIFY_SECONDS);
            let text = "A phone has not acknowledged its latest NOTIFY. Is it reachable?";
            self.fault(is_overdue.then_some(Cause::PhoneUnreachable), text);
        } else if story.lamps().next().is_some() {
            self.ok("The phone is subscribed, and has acknowledged the lamp's state.");
        } else if user.unsolicited {
            self.ok("The phone gets its lamp by unsolicited NOTIFY.");
        } else if !shown_elsewhere && !has_failed(Topic::Subscription) {
            let text = "No phone has subscribed to this mailbox, or its subscription has ended, \
                so the lamp stays dark. For a phone that never subscribes, set `unsolicited`.";
            self.fault(story.has_message_waiting().then_some(Cause::NotSubscribed), text);
        }
    }
}
