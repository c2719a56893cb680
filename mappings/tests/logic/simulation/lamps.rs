//! Two voicemail servers push at random, and every lamp must end equal to its mailbox.

use sipinx_codec::mcm::Mode;
use sipinx_codec::summary::{Counts, MessageClass, MessageHeaders, Summary};
use sipinx_mappings::mailbox::{MessageSettings, VoicemailServer};
use sipinx_mappings::sip::{self, RequestId};
use sipinx_mappings::{Event, voicemail};

use super::*;

/// The exchanges that have a server, whose number ends in 900.
const CENTRES: [Name; 2] = ["1", "4"];

/// A user, the exchange of a server, and a mailbox's name.
type Mailbox = (PisnNumber, Name, Option<&'static str>);

/// What the servers hold.
#[derive(Default)]
pub(super) struct Voicemail {
    mailboxes: BTreeMap<Mailbox, Summary>,
    /// The latest NOTIFY of each mailbox, until it has its 200.
    unanswered: BTreeMap<Mailbox, RequestId>,
    sent: u64,
}

impl Voicemail {
    pub fn receive(&mut self, effect: &sip::Effect) {
        if let sip::Effect::Answer(sip::Answer { id, status: 200, .. }) = effect {
            self.unanswered.retain(|_, waiting| waiting != id);
        }
    }

    /// New and old voice messages, and new faxes, at all servers.
    fn truth(&self, user: PisnNumber) -> [u32; 3] {
        let of_user = self.mailboxes.iter().filter(|((owner, ..), _)| *owner == user);
        of_user
            .fold([0; 3], |sum, (_, summary)| std::array::from_fn(|i| sum[i] + counts(summary)[i]))
    }
}

fn counts(summary: &Summary) -> [u32; 3] {
    let [voice, fax] = [MessageClass::Voice, MessageClass::Fax]
        .map(|class| summary.counts(class).unwrap_or_default());
    [voice.new, voice.old, fax.new]
}

pub(super) fn message_settings(random: &mut Rng, name: Name) -> MessageSettings {
    let server = VoicemailServer::new("vm", number(&format!("{name}900")));
    MessageSettings {
        servers: CENTRES.contains(&name).then_some(server).into_iter().collect(),
        message_centre: random.bool().then(|| number("1900")),
        mode: if random.bool() { Mode::Compressed } else { Mode::Complete },
        retrieved: true,
        // It would mend what the rest must not break.
        resend_on_restart: random.u8(..4) == 0,
        ..MessageSettings::default()
    }
}

impl Simulation {
    pub(super) fn lamp_step(&mut self) {
        let user = self.pick_user();
        if self.random.u8(..4) == 0 {
            if let Some(at) = self.exchange_visited_by(user) {
                self.phone_does(user, at, Phone::subscribe);
            }
            return;
        }
        let name = (self.random.u8(..5) == 0).then_some("sales");
        let mailbox = (user, self.random.choice(CENTRES).unwrap(), name);
        let [new, old, faxes] =
            [12, 4, 3].map(|most| self.random.u32(..most) * self.random.u32(..2));
        let from = |nth| MessageHeaders::default().with("From", format!("<tel:4930555{nth:012}>"));
        let classes = [
            (MessageClass::Voice, Counts::new(new, old)),
            (MessageClass::Fax, Counts::new(faxes, 0)),
        ];
        let summary = Summary {
            waiting: new + faxes > 0,
            account: None,
            classes: classes.into(),
            messages: (0..new).map(from).collect(),
        };
        self.voicemail.mailboxes.insert(mailbox, summary);
        self.notify(mailbox);
    }

    /// A server sends again what was never answered.
    pub(super) fn repeat_unanswered_pushes(&mut self) {
        for mailbox in self.voicemail.unanswered.clone().into_keys() {
            self.notify(mailbox);
        }
    }

    fn notify(&mut self, mailbox: Mailbox) {
        let (user, at, name) = mailbox;
        self.voicemail.sent += 1;
        let id = RequestId(self.voicemail.sent);
        self.voicemail.unanswered.insert(mailbox, id);
        let notify = voicemail::Notify {
            server: number(&format!("{at}900")),
            user: Some(user),
            mailbox: name.map(String::from),
            summary: Some(self.voicemail.mailboxes[&mailbox].clone()),
            id,
            ..crate::messages::notify("", "")
        };
        if self.pisn.is_running(at) {
            let event = voicemail::Event::Notify(Box::new(notify));
            self.pisn.deliver(at, Event::Sip(sip::Event::Voicemail(event)));
        }
    }

    /// Wherever a user takes calls, the exchange has their counts, and so has their own phone.
    pub(super) fn assert_lamps_equal_mailboxes(&mut self) {
        let (mut lit, mut phones) = (0, 0);
        for name in EXCHANGES {
            let node = self.pisn.node(name);
            let counts = node.mailbox_counts();
            assert_eq!((counts.pending, counts.refused), (0, 0), "at {name}");
            let visits: Vec<_> = node
                .vdb(None)
                .flat_map(|view| view.visits.into_iter().map(move |visit| (view.number, visit)))
                .collect();
            for (user, visit) in
                visits.iter().filter(|(_, v)| v.session.option != CallOption::OutCall)
            {
                let truth @ [new, old, faxes] = self.voicemail.truth(*user);
                let held = node.mailbox(*user);
                let shown = held.as_ref().map_or((0, 0), |view| (view.new, view.old));
                assert_eq!(shown, (new + faxes, old), "{user} at {name}: {held:#?}");
                lit += usize::from(new + faxes > 0);

                let is_alone = visits.iter().all(|(other, v)| other == user || v.terminal != *user);
                if visit.terminal == *user && is_alone && !node.subscriptions_of(*user).is_empty() {
                    let lamp = self.phones[&(*user, name)].lamp().expect("a NOTIFY");
                    assert_eq!(
                        (lamp.waiting, self::counts(lamp)),
                        (new + faxes > 0, truth),
                        "{user} at {name}"
                    );
                    phones += 1;
                }
            }
        }
        assert!(lit > 10 && phones > 3, "too few lamps to show anything: {lit}, {phones}");
    }
}
