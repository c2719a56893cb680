//! Five exchanges and three hundred users under random moves, messages, cuts and restarts.
//!
//! ```text
//! 1 --- 2 --- 3 --- 4
//!       |
//!       5
//! ```
//!
//! A failure names its seed. `SIPINX_SEED=7` repeats one run, and `SIPINX_SEED=0..500` does many.
//! `SIPINX_FOLLOW=3108` prints all that is stored about one user.

mod agreement;
mod faults;
mod lamps;
mod users;

use std::collections::BTreeMap;

use fastrand::Rng;
use sipinx_mappings::{CallOption, Mobility, PisnNumber, Secret, User};

use self::users::History;
use crate::harness::*;
use crate::sip::Phone;

const EXCHANGES: [Name; 5] = ["1", "2", "3", "4", "5"];
const LINKS: [(Name, &[&str], Name, &[&str]); 4] = [
    ("1", &["2", "3", "4", "5"], "2", &["1"]),
    ("2", &["3", "4"], "3", &["1", "2", "5"]),
    ("3", &["4"], "4", &["1", "2", "3", "5"]),
    ("2", &["5"], "5", &["1", "2", "3", "4"]),
];
const USERS_PER_HOME: usize = 60;
const STEPS: usize = 2000;
const PIN: &str = "4711";

struct Simulation {
    pisn: Pisn,
    random: Rng,
    users: Vec<User>,
    /// Each user has a phone at each exchange, which exists once it has been used.
    phones: BTreeMap<(PisnNumber, Name), Phone>,
    history: History,
    voicemail: lamps::Voicemail,
    followed: Option<String>,
}

#[test]
fn every_hdb_agrees_with_every_vdb_once_the_network_settles() {
    let fails = |seed: &u64| std::panic::catch_unwind(|| run(*seed)).is_err();
    let failed: Vec<_> = seeds(0..4).filter(fails).collect();
    assert!(failed.is_empty(), "the simulation failed; repeat it with SIPINX_SEED in {failed:?}");
}

fn run(seed: u64) {
    let mut simulation = Simulation::new(seed);
    for _ in 0..STEPS {
        match simulation.random.u8(..100) {
            ..8 => simulation.fault(),
            _ => simulation.user_acts(),
        }
        if simulation.random.u8(..3) == 0 {
            simulation.lamp_step();
        }
        simulation.pause();
    }
    simulation.repair_everything();
    simulation.repeat_unanswered_pushes();
    // Long enough for the slowest retry.
    simulation.pass(seconds(900));
    simulation.assert_agreement();
    simulation.assert_last_words_stand();
    simulation.assert_lamps_equal_mailboxes();

    simulation.pass(seconds(2 * 3600));
    simulation.assert_nothing_is_left();
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let numbers = EXCHANGES
            .iter()
            .flat_map(|home| (0..USERS_PER_HOME).map(move |serial| format!("{home}1{serial:02}")));
        let users: Vec<_> = numbers.map(|number| random_user(&mut random, &number)).collect();
        let mut pisn = Pisn::new();
        for name in EXCHANGES {
            // Few enough addresses that they are lent again, and at times run out.
            let pool = format!("{name}500-{name}559");
            let mut settings = settings(&format!("{name}000"), &pool, &[&format!("{name}1")]);
            settings.mobility.fetch_restrictions = random.bool();
            settings.messages = lamps::message_settings(&mut random, name);
            pisn.add_node(name, settings, users.clone());
        }
        for (a, a_routes, b, b_routes) in LINKS {
            pisn.link(a, a_routes, b, b_routes);
            for (near, far) in [(a, b), (b, a)] {
                let window = random.choice([2, 8, 32]).unwrap();
                pisn.configure_link(near, far, |link| link.window = window);
            }
        }
        pisn.start();
        let followed = std::env::var("SIPINX_FOLLOW").ok();
        Self {
            pisn,
            random,
            users,
            phones: BTreeMap::new(),
            history: History::default(),
            voicemail: Default::default(),
            followed,
        }
    }

    /// Mostly so short that the next step races with this one.
    fn pause(&mut self) {
        let longest = self.random.choice([0, 20, 200, 3000]).unwrap();
        let pause = millis(self.random.u64(..=longest));
        self.pass(pause);
    }

    /// Lets time pass, with the phones answering what they are sent.
    fn pass(&mut self, time: std::time::Duration) {
        let end = self.pisn.now() + time;
        while self.pisn.step(end) {
            for name in EXCHANGES {
                self.serve_phones(name);
                self.follow(name);
            }
        }
        self.pisn.take_crossings();
    }

    fn serve_phones(&mut self, name: Name) {
        for effect in self.pisn.take_sip(name) {
            self.voicemail.receive(&effect);
            let here = self.phones.iter_mut().filter(|((_, at), _)| *at == name);
            for answer in here.filter_map(|(_, phone)| phone.receive(&effect)) {
                self.pisn.deliver(name, answer);
            }
        }
    }

    /// Prints what an exchange has just stored about the followed user.
    fn follow(&mut self, name: Name) {
        let writes = self.pisn.take_writes(name);
        let Some(followed) = &self.followed else { return };
        for write in writes.iter().filter(|write| write.key.ends_with(followed)) {
            let value = String::from_utf8_lossy(write.value.as_deref().unwrap_or(b"deleted"));
            println!("{} ms, at {name}: {} {value}", self.pisn.now().0, write.key);
        }
    }

    fn running_exchange(&mut self) -> Option<Name> {
        self.random.choice(EXCHANGES).filter(|name| self.pisn.is_running(name))
    }
}

fn random_user(random: &mut Rng, number: &str) -> User {
    let mut user = user(number);
    match random.u8(..10) {
        ..3 => user.mobility = Mobility::Wtm,
        3..6 => user.option = CallOption::InCall,
        6 => user.option = CallOption::OutCall,
        _ => {}
    }
    user.pin = (random.u8(..4) > 0).then(|| Secret::new(PIN));
    user.session_seconds = (random.u8(..8) == 0).then(|| random.u32(60..600));
    user.session_calls = (random.u8(..8) == 0).then(|| random.u32(1..3));
    user
}
