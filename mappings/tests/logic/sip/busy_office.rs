//! Phones and guests doing everything at once, from a seed, against a slow and moody PBX.

use std::collections::BTreeSet;

use sipinx_codec::{Argument, BasicService, ErrorCode, mcm, pum};
use sipinx_mappings::sip::{Contacts, Effect, Package, RequestId};
use sipinx_mappings::{Event, sip};

use super::Phone;
use super::site::*;
use crate::harness::*;

const TERMINALS: [&str; 3] = ["2001", "2002", "5001"];
const PEOPLE: [&str; 4] = ["2001", "2002", "5001", "2345"];

struct Office {
    pisn: Pisn,
    phones: Vec<Phone>,
    unanswered: BTreeSet<RequestId>,
    random: fastrand::Rng,
}

#[test]
fn each_request_is_answered_once_and_bindings_visits_and_lamps_agree() {
    let mut lamps_checked = 0;
    for seed in 0..20 {
        println!("seed {seed}");
        let mut office = Office::open(seed);
        for _ in 0..250 {
            office.something_happens();
            let pause = [0, 0, 30, 300, 20_000][office.random.usize(..5)];
            office.pass(pause);
            office.check_that_bound_means_visited();
        }
        office.pisn.mend("gw", "hq");
        (0..40).for_each(|_| office.pass(5000));
        assert_eq!(office.unanswered, BTreeSet::new());
        lamps_checked += office.check_lamps();

        (0..60).for_each(|_| office.pass(3_600_000));
        let (node, counts) = (office.pisn.node("gw"), office.pisn.node("gw").mobility_counts());
        assert_eq!((node.registration_count(), node.subscription_count()), (0, 0));
        assert_eq!((counts.hdb, counts.vdb, counts.pool_lent), (0, 0, 0));
        assert!(office.pisn.store("gw").keys().all(|key| !key.starts_with("departure/")));
    }
    assert!(lamps_checked > 10, "only {lamps_checked} subscriptions lasted");
}

impl Office {
    fn open(seed: u64) -> Self {
        let (mut pisn, mut mood) = (site(), fastrand::Rng::with_seed(seed));
        let random = mood.fork();
        pisn.set_delay("gw", "hq", millis(100));
        pisn.script("hq", move |argument| match (argument, mood.u8(..10)) {
            (Argument::PumRegistr(_), 0) => Reply::Silence,
            (Argument::PumRegistr(_), 1) => Reply::Error(ErrorCode::NotAuthorized),
            (_, 2) => limited(Some(45), Some(2))(argument),
            _ => Reply::agree(argument),
        });
        let phones = TERMINALS.iter().flat_map(|user| [Phone::new(user), Phone::new(user)]);
        Self { pisn, phones: phones.collect(), unanswered: BTreeSet::new(), random }
    }

    fn something_happens(&mut self) {
        let person = PEOPLE[self.random.usize(..PEOPLE.len())];
        let phone = &mut self.phones[self.random.usize(..6)];
        phone.expires = Some([60, 3600][self.random.usize(..2)]);
        let request = match self.random.u8(..24) {
            0..=2 => phone.register(),
            3..=5 => phone.refresh(),
            6 => phone.unregister(),
            7 => phone.register_with(Contacts::RemoveAll),
            8..=9 => phone.subscribe(),
            10 => phone.subscribe_to(Package::Reg, ""),
            11..=13 => phone.dial(&format!("*11*{person}*8642")),
            14 => phone.dial("*12"),
            15 => phone.dial("2777"),
            _ => return self.something_else_happens(person),
        };
        self.unanswered.insert(phone.last_id());
        let (id, user) = (phone.last_id(), phone.number);
        let is_call = matches!(request, Event::Sip(sip::Event::Invite(_)));
        self.pisn.deliver("gw", request);
        self.pass(0);
        if is_call && self.random.u8(..4) == 0 && self.unanswered.remove(&id) {
            self.pisn.deliver("gw", Event::Sip(sip::Event::Cancelled { id, user }));
        }
    }

    fn something_else_happens(&mut self, person: &str) {
        let visits = self.pisn.node("gw").mobility_of(number(person)).visits;
        match (self.random.u8(..12), visits.first()) {
            (0, _) => self.pisn.cut("gw", "hq"),
            (1..=3, _) => self.pisn.mend("gw", "hq"),
            (4, _) => {
                self.pisn.crash("gw");
                self.pisn.boot("gw");
                self.unanswered.clear();
            }
            (5, _) => _ = self.pisn.begin("gw", |node| node.force_deregistration(number(person))),
            (6..=7, Some(visit)) if person != "5001" => {
                let (address, option) =
                    (visit.session.address.as_str(), pum::ServiceOption::AllCall);
                let moved = pum::DelRegArg::new(person, BasicService::AllServices, address, option);
                self.pisn.invoke("hq", address, Argument::PumDelReg(moved));
            }
            _ => {
                let plain = mcm::NewMsgArg::new(person, mcm::MessageType::Speech);
                let messages = mcm::NewMsgArg { count: Some(self.random.u16(1..100)), ..plain };
                self.pisn.invoke("hq", "7000", Argument::McmNewMsg(messages));
            }
        }
    }

    fn pass(&mut self, time: u64) {
        self.pisn.advance(millis(time));
        let effects = self.pisn.take_sip("gw");
        for effect in &effects {
            if let Effect::Answer(answer) = effect {
                assert!(self.unanswered.remove(&answer.id), "one too many: {answer:?}");
                assert!(answer.status <= 302 || answer.warning.is_some());
            }
            let answers = self.phones.iter_mut().filter_map(|phone| phone.receive(effect));
            answers.for_each(|answer| self.pisn.deliver("gw", answer));
        }
        if !effects.is_empty() {
            self.pass(0);
        }
    }

    fn check_that_bound_means_visited(&self) {
        let node = self.pisn.node("gw");
        let visits = node.vdb(None).flat_map(|person| person.visits);
        let visited: BTreeSet<_> = visits.map(|visit| visit.terminal).collect();
        for terminal in TERMINALS.map(number) {
            let (bound, visited) =
                (node.registration(terminal).is_some(), visited.contains(&terminal));
            // A renewal may outlast the bindings that it is to bring back.
            let renewing = visited && node.mobility_of(terminal).registering;
            assert!(bound == visited || renewing, "{terminal}: bound {bound}, visited {visited}");
        }
    }

    /// What a subscribed phone shows is what it gets if it asks again.
    fn check_lamps(&mut self) -> usize {
        let mut checked = 0;
        for index in 0..self.phones.len() {
            let phone = &mut self.phones[index];
            let held = self.pisn.node("gw").subscriptions_of(phone.number);
            if held.iter().any(|it| it.contact == phone.uri && it.event == Package::MessageSummary)
            {
                let (shown, request) = (phone.lamp().cloned(), phone.subscribe());
                self.unanswered.insert(phone.last_id());
                self.pisn.deliver("gw", request);
                self.pass(0);
                assert_eq!(self.phones[index].lamp(), shown.as_ref());
                checked += 1;
            }
        }
        checked
    }
}
