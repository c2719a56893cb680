//! One gateway beside an exchange of another make, whose habits are drawn from the seed.
//!
//! A few people move between their SIP phones, shared SIP desks and the exchange's desks. Some have
//! limited sessions, or others for faxes and outgoing calls. Messages come and go, phones reboot,
//! the configuration changes, the link fails and either side restarts.
//! Then all is repaired, and [`checks`] says what must hold.
//!
//! A failure names its seed and its habits. `SIPINX_SEED=7` repeats one run, and
//! `SIPINX_SEED=0..500` does many. `SIPINX_FOLLOW=2001` prints all that happens to one user.

mod changes;
mod checks;
mod exchange;
mod habits;
mod people;
mod phones;
mod voicemail;

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use sipinx_mappings::mailbox::VoicemailServer;
use sipinx_mappings::{CallOption, Mobility, Secret, Time, User};

use self::exchange::{CENTRE, Exchange};
use self::habits::Habits;
use self::people::{Limit, Person, Place};
use self::phones::SipPhone;
use crate::harness::*;

const GATEWAY: Name = "gw";
const PBX: Name = "pbx";
const GATEWAY_NUMBER: &str = "7000";
/// The exchange is the home of 2xxx, and the gateway of 5xxx. That of 6xxx changes.
const PEOPLE: [Name; 8] = ["2001", "2002", "2003", GUEST, "5001", "5002", "5003", MIGRANT];
const WIRELESS: [Name; 2] = ["2003", "5003"];
/// Has no `[[user]]`, and so no phone of their own.
const GUEST: Name = "2009";
const MIGRANT: Name = "6001";
const SIP_DESKS: [Name; 2] = ["5901", "5902"];
const PBX_DESKS: [Name; 2] = ["4501", "4502"];
/// A mailbox of nobody's. The first of its readers keeps their grant, and the others' come and go.
const SHARED: Name = "5800";
const READERS: [Name; 4] = ["5002", "2002", "2003", MIGRANT];
const PIN: &str = "4711";
const STEPS: usize = 150;

struct Simulation {
    pisn: Pisn,
    exchange: Exchange,
    server: voicemail::Server,
    people: BTreeMap<Name, Person>,
    phones: BTreeMap<Name, SipPhone>,
    /// The `[[user]]` that is out of the configuration for now.
    removed: Option<User>,
    is_cut: bool,
    /// When each invoke reached the exchange.
    invokes: Vec<Time>,
    random: Rng,
    story: Story,
}

#[test]
fn no_lamp_and_no_location_stays_wrong_whatever_the_other_exchanges_habits() {
    let failure = |seed| {
        let habits = Habits::draw(&mut Rng::with_seed(seed));
        let run = std::panic::catch_unwind(|| Simulation::new(seed, habits.clone()).run());
        let fault = run.unwrap_or_else(|_| Err("a panic".into())).err()?;
        Some(format!("SIPINX_SEED={seed}: {fault}\n  {habits:?}"))
    };
    let failures: Vec<_> = seeds(0..20).filter_map(failure).collect();
    assert!(failures.is_empty(), "{} failed:\n{}", failures.len(), failures.join("\n"));
}

impl Simulation {
    fn new(seed: u64, habits: Habits) -> Self {
        let mut random = Rng::with_seed(!seed);
        let story = Story(std::env::var("SIPINX_FOLLOW").ok());
        let server = voicemail::Server::new();
        let mut settings = settings(GATEWAY_NUMBER, "7100-7119", &["5"]);
        settings.sip.trunk = Some("trunk.test".into());
        settings.messages.servers = vec![VoicemailServer::new("vm", server.number)];
        settings.messages.retrieved = random.bool();
        settings.messages.message_centre =
            (habits.must_be_asked() || random.bool()).then(|| number(CENTRE));
        let owners = PEOPLE.into_iter().chain(SIP_DESKS).filter(|name| *name != GUEST);
        let people = BTreeMap::from(PEOPLE.map(|name| (name, Person::draw(&mut random, name))));
        let user = |name| some_user(&mut random, name, people.get(name).and_then(|it| it.limit));
        let users = owners.clone().map(user).collect();
        let phones = owners.map(|name| (name, SipPhone::new(name, random.bool()))).collect();

        let mut pisn = Pisn::new();
        pisn.add_node(GATEWAY, settings, users);
        pisn.add_pbx(PBX, CENTRE);
        pisn.link(GATEWAY, &["2", "4", "6"], PBX, &[]);
        pisn.set_delay(GATEWAY, PBX, millis(random.choice([1, 20, 200]).unwrap()));
        pisn.set_commit_delay(GATEWAY, millis(random.choice([0, 5, 50]).unwrap()));
        pisn.configure_options(GATEWAY, |options| options.ask_about_faxes = habits.takes_faxes);
        pisn.start();
        let mut simulation = Self {
            pisn,
            exchange: Exchange::new(habits, random.fork(), story.clone()),
            server,
            people,
            phones,
            removed: None,
            is_cut: false,
            invokes: Vec::new(),
            random,
            story,
        };
        for name in PEOPLE {
            if !name.starts_with('5') {
                simulation.exchange.hdb.insert(name.into(), None);
            }
            let limits = simulation.people[name].limit.map(|it| (name.into(), it.session()));
            simulation.exchange.limits.extend(limits);
        }
        for name in PEOPLE.into_iter().chain([SHARED]) {
            if simulation.random.u8(..3) > 0 {
                simulation.exchange.mailboxes.insert(name.into(), [0; 2]);
            }
        }
        simulation
    }

    fn run(mut self) -> Result<(), String> {
        SIP_DESKS.into_iter().for_each(|desk| self.reboot(desk));
        self.pass(seconds(1))?;
        // Runs that end early catch what a later step would have put right.
        for _ in 0..self.random.usize(STEPS / 5..STEPS) {
            match self.random.u8(..100) {
                ..40 => self.someone_moves(),
                40..46 => self.a_side_session_changes(),
                46..70 => self.a_mailbox_changes(),
                70..80 => self.a_phone_stirs(),
                80..85 => self.the_configuration_changes(),
                _ => self.something_fails_or_recovers(),
            }
            // Mostly so short that the next step races with this one.
            let longest = self.random.choice([0, 200, 3000, 20_000]).unwrap();
            let pause = millis(self.random.u64(..=longest));
            self.pass(pause)?;
        }
        self.repair_everything();
        self.check()
    }

    /// Lets time pass, with the exchange and the phones at work.
    fn pass(&mut self, time: Duration) -> Result<(), String> {
        let end = self.pisn.now() + time;
        loop {
            let count = self.exchange.run(&mut self.pisn);
            self.invokes.extend(std::iter::repeat_n(self.pisn.now(), count));
            self.check_pace()?;
            self.serve_sip();
            self.collect_outcomes();
            for write in self.pisn.take_writes(GATEWAY) {
                let value = String::from_utf8_lossy(write.value.as_deref().unwrap_or(b"deleted"));
                self.story.tell(self.pisn.now(), || format!("stored {} {value}", write.key));
            }
            let limit = self.exchange.next_wake().map_or(end, |wake| wake.min(end));
            if !self.pisn.step(limit) && limit == end {
                return Ok(());
            }
        }
    }

    fn tell(&self, what: impl std::fmt::Display) {
        self.story.tell(self.pisn.now(), || what.to_string());
    }
}

fn some_user(random: &mut Rng, name: Name, limit: Option<Limit>) -> User {
    let limits = limit.map(Limit::session).unwrap_or_default();
    User {
        session_seconds: limits.seconds,
        session_calls: limits.outgoing_calls,
        mailboxes: Vec::from_iter(READERS.contains(&name).then(|| number(SHARED))),
        mobility: if WIRELESS.contains(&name) { Mobility::Wtm } else { Mobility::Pum },
        option: random.choice([CallOption::InCall, CallOption::AllCall]).unwrap(),
        pin: Some(Secret::new(PIN)),
        ..user(name)
    }
}

/// Prints the lines that name the followed user, and those about everyone, which begin with `*`.
#[derive(Clone)]
pub struct Story(Option<String>);

impl Story {
    fn tell(&self, now: Time, line: impl FnOnce() -> String) {
        let Some(followed) = &self.0 else { return };
        let line = line();
        if line.contains(followed) || line.starts_with('*') {
            println!("{:>7} ms: {line}", now.0);
        }
    }
}
