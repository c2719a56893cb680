//! The mailboxes. Each person has one, and some share another, at the exchange's centre or at a SIP server.

use sipinx_codec::summary::{Counts, MessageClass, Summary};
use sipinx_mappings::sip::{self, RequestId};
use sipinx_mappings::{Event, PisnNumber};

use super::exchange::Mailbox;
use super::*;

pub(super) const CLASSES: [MessageClass; 2] = [MessageClass::Voice, MessageClass::Fax];

pub(super) struct Server {
    pub number: PisnNumber,
    mailboxes: BTreeMap<Name, Mailbox>,
    /// The latest NOTIFY of each mailbox, until it has its 200.
    unanswered: BTreeMap<Name, RequestId>,
    sent: u64,
}

impl Server {
    pub fn new() -> Self {
        let (mailboxes, unanswered) = Default::default();
        Self { number: number("7900"), mailboxes, unanswered, sent: 0 }
    }

    pub fn receive(&mut self, effect: &sip::Effect) {
        if let sip::Effect::Answer(sip::Answer { id, status: 200, .. }) = effect {
            self.unanswered.retain(|_, waiting| waiting != id);
        }
    }
}

impl Simulation {
    pub(super) fn mailbox_of(&self, name: Name) -> Mailbox {
        let at_exchange = self.exchange.mailboxes.get(name);
        at_exchange.or(self.server.mailboxes.get(name)).copied().unwrap_or_default()
    }

    pub(super) fn a_mailbox_changes(&mut self) {
        let name = PEOPLE.get(self.random.usize(..=PEOPLE.len())).copied().unwrap_or(SHARED);
        let is_at_exchange = self.exchange.mailboxes.contains_key(name);
        let is_fax =
            (!is_at_exchange || self.exchange.habits.takes_faxes) && self.random.u8(..4) == 0;
        let mut mailbox = self.mailbox_of(name);
        let count = &mut mailbox[usize::from(is_fax)];
        *count = if *count > 0 && self.random.bool() { 0 } else { self.random.u16(1..6) };
        self.tell(format_args!("the mailbox of {name} holds {mailbox:?}"));
        if is_at_exchange {
            self.exchange.set_mailbox(name, mailbox);
        } else {
            self.server.mailboxes.insert(name, mailbox);
            self.report(name);
        }
    }

    pub(super) fn report_every_mailbox(&mut self) {
        self.server.mailboxes.clone().into_keys().for_each(|name| self.report(name));
    }

    pub(super) fn repeat_unanswered_reports(&mut self) {
        self.server.unanswered.clone().into_keys().for_each(|name| self.report(name));
    }

    fn report(&mut self, name: Name) {
        self.server.sent += 1;
        let (id, mailbox) = (RequestId(self.server.sent), self.server.mailboxes[name]);
        self.server.unanswered.insert(name, id);
        let classes = CLASSES.into_iter().zip(mailbox.map(|new| Counts::new(new.into(), 0)));
        let summary = Summary {
            waiting: mailbox != [0; 2],
            classes: classes.collect(),
            ..Summary::default()
        };
        let notify = sipinx_mappings::voicemail::Notify {
            id,
            server: self.server.number,
            summary: Some(summary),
            ..crate::messages::notify(name, "")
        };
        if self.pisn.is_running(GATEWAY) {
            let event = sipinx_mappings::voicemail::Event::Notify(Box::new(notify));
            self.pisn.deliver(GATEWAY, Event::Sip(sip::Event::Voicemail(event)));
        }
    }
}
