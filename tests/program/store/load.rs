//! Phones and a PBX that keep a gateway busy, and remember what it acknowledged.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use sipinx::lab::{Framing, Pbx, Phone};
use sipinx_codec::{Apdu, Argument, mcm};

use crate::support::{SITE, linked, wait_until};

const WORKERS: usize = 6;
const USERS_EACH: usize = 5;

/// What a user's phone could find out.
#[derive(Debug, Clone, Default, PartialEq)]
struct State {
    contact: Option<String>,
    messages: u16,
}

struct User {
    number: String,
    /// Octets in its Call-IDs, which are stored.
    bulk: usize,
    acknowledged: State,
    /// What a request would have made of it that was not acknowledged. Either is right.
    attempted: Option<State>,
}

pub struct Load {
    pub pbx: Pbx,
    users: Vec<User>,
    random: fastrand::Rng,
    /// The most acknowledgements before a fault strikes.
    longest_run: usize,
    /// Registrations, de-registrations and lamps acknowledged so far.
    pub acknowledged: usize,
}

impl Load {
    pub fn new(seed: u64) -> Self {
        Self::with(seed, 10, 200)
    }

    /// A load that fills the store's log, so that faults strike checkpoints too.
    pub fn bulky(seed: u64) -> Self {
        Self::with(seed, 14_000, 800)
    }

    fn with(seed: u64, bulk: usize, longest_run: usize) -> Self {
        // Both PUM and WTM users, whose home is the PBX.
        let user = |n| User {
            number: format!("{}1{n:02}", [2, 4][n % 2]),
            bulk,
            acknowledged: State::default(),
            attempted: None,
        };
        Self {
            pbx: Pbx::listen(([127, 0, 0, 1], 0).into(), Framing::Tpkt).unwrap(),
            users: (0..WORKERS * USERS_EACH).map(user).collect(),
            random: fastrand::Rng::with_seed(seed),
            longest_run,
            acknowledged: 0,
        }
    }

    /// The usual site, with these users and a link to this PBX.
    pub fn config(&self) -> String {
        let section = |User { number, .. }: &User| {
            let mobility = if number.starts_with('4') { "wtm" } else { "pum" };
            format!("[[user]]\nnumber = '{number}'\npassword = 'secret'\nmobility = '{mobility}'\n")
        };
        linked(SITE, &self.pbx) + &self.users.iter().map(section).collect::<String>()
    }

    /// Lets `fault` strike at a random moment, and goes on until the gateway acknowledges no more.
    pub fn until_after<T>(&mut self, gateway: SocketAddr, fault: impl FnOnce() -> T) -> T {
        self.pbx.wait_for_link().unwrap();
        let (count, strike_at) = (&AtomicUsize::new(0), self.random.usize(10..self.longest_run));
        let pbx = &self.pbx;
        let outcome = std::thread::scope(|scope| {
            let workers = self.users.chunks_mut(USERS_EACH).map(|users| {
                let mut random = self.random.fork();
                scope.spawn(move || {
                    while users[random.usize(..USERS_EACH)].act(gateway, pbx, &mut random) {
                        count.fetch_add(1, Ordering::Relaxed);
                    }
                })
            });
            let workers: Vec<_> = workers.collect();
            wait_until("the load to build up", || {
                count.load(Ordering::Relaxed) >= strike_at
                    || workers.iter().all(|w| w.is_finished())
            });
            fault()
        });
        self.acknowledged += count.load(Ordering::Relaxed);
        outcome
    }

    /// Asks after every user, as a phone would, and fails if anything acknowledged is not so.
    #[track_caller]
    pub fn verify(&mut self, gateway: SocketAddr) {
        for user in &mut self.users {
            let (found, attempted) = (user.look_up(gateway), user.attempted.take());
            assert!(
                found == user.acknowledged || Some(&found) == attempted.as_ref(),
                "{}: found {found:?}, acknowledged {:?}, attempted {attempted:?}",
                user.number,
                user.acknowledged
            );
            user.acknowledged = found;
        }
    }
}

impl User {
    /// Registers, de-registers or changes the lamp. False if that was not acknowledged.
    fn act(&mut self, gateway: SocketAddr, pbx: &Pbx, random: &mut fastrand::Rng) -> bool {
        let mut next = self.acknowledged.clone();
        let mut phone = Phone::udp(gateway, &self.number, "secret").unwrap();
        phone.patience = Duration::from_secs(1);
        phone.call_id = (0..self.bulk).map(|_| random.alphanumeric()).collect();
        // A visit begins and ends with its lamp dark. A new one rightly drops what came before the
        // home confirmed the last one's end, and this PBX does not send lit lamps again.
        let (is_lamp, must_darken) = (random.bool(), next.messages > 0);
        let acknowledged = if is_lamp || must_darken {
            next.messages = if is_lamp && random.u8(..4) > 0 { random.u16(1..1000) } else { 0 };
            let answer = pbx.invoke("7000", indication(&self.number, next.messages));
            matches!(answer, Ok(Apdu::ReturnResult(_)))
        } else {
            let request = if next.contact.take().is_some() {
                phone.registration(0).header("Contact", "*")
            } else {
                next.contact = Some(phone.contact());
                phone.registration(3600)
            };
            phone.send(request).is_ok_and(|answer| answer.status() == 200)
        };
        if acknowledged {
            self.acknowledged = next;
        } else {
            self.attempted = Some(next);
        }
        acknowledged
    }

    fn look_up(&self, gateway: SocketAddr) -> State {
        let mut phone = Phone::udp(gateway, &self.number, "secret").unwrap();
        let bindings = phone.send(phone.registration(3600).without("Contact")).unwrap();
        assert_eq!(bindings.status(), 200);
        assert!(bindings.headers("Contact").count() <= 1, "{bindings:?}");
        let contact = bindings.header("Contact").split(['<', '>']).nth(1).map(String::from);

        assert_eq!(phone.subscribe(0).unwrap().status(), 200);
        let summary = phone.notify().unwrap();
        let count =
            summary.body().split_once("Voice-Message: ").and_then(|(_, n)| n.split_once('/'));
        let messages = if summary.lights_lamp() { count.unwrap().0.parse().unwrap() } else { 0 };
        State { contact, messages }
    }
}

/// Tells of so many new messages for `user`.
pub fn indication(user: &str, messages: u16) -> Argument {
    let speech = mcm::MessageType::Speech;
    match messages {
        0 => Argument::McmNoNewMsg(mcm::MailboxArg::new(user, speech)),
        _ => Argument::McmNewMsg(mcm::NewMsgArg {
            count: Some(messages),
            ..mcm::NewMsgArg::new(user, speech)
        }),
    }
}
