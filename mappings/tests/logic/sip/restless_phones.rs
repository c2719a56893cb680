//! One user's phones register, subscribe, change port, reconnect and restart, from a seed.

use std::net::SocketAddr;

use sipinx_mappings::Event;
use sipinx_mappings::sip::{self, Effect, Instance, Outcome, SubscriptionState, Transport};

use super::Phone;
use super::site::*;
use crate::harness::*;

/// A phone, and what it knows.
struct Device {
    phone: Phone,
    /// Then its Contact is the same private address as all the others', whatever its port.
    is_behind_nat: bool,
    call_id: String,
    /// The Call-ID of the subscription that it holds.
    dialog: Option<String>,
    /// NOTIFYs since the last change: those that it took, and those of a dialog that it forgot.
    received: usize,
    refused: usize,
}

struct Home {
    pisn: Pisn,
    devices: Vec<Device>,
    is_unsolicited: bool,
    last_port: u16,
    messages: u16,
    random: fastrand::Rng,
}

#[test]
fn each_live_phone_has_one_binding_is_called_first_and_gets_one_notify_for_a_change() {
    for seed in 0..24 {
        println!("seed {seed}");
        let mut home = Home::new(seed);
        for _ in 0..80 {
            let at = home.random.usize(..home.devices.len());
            home.something_happens(at);
            home.check_bindings();
            if home.random.u8(..3) == 0 {
                home.check_a_change();
            }
        }
    }
}

impl Home {
    fn new(seed: u64) -> Self {
        let (mut pisn, mut random) = (site(), fastrand::Rng::with_seed(seed));
        let is_unsolicited = seed.is_multiple_of(2);
        pisn.configure_user("gw", "2001", |user| user.unsolicited = is_unsolicited);
        pisn.configure_options("gw", |options| options.notify_interval = seconds(1));
        let device = |at: usize| {
            let mut phone = Phone::new("2001");
            phone.instance = (at < 2).then(|| Instance { urn: format!("urn:{at}"), reg_id: None });
            phone.path.flow.transport = if random.bool() { Transport::Udp } else { Transport::Tcp };
            let (is_behind_nat, call_id) = (random.bool(), format!("first of {at}"));
            Device { phone, is_behind_nat, call_id, dialog: None, received: 0, refused: 0 }
        };
        let devices = (0..4).map(device).collect();
        let mut home = Self { pisn, devices, is_unsolicited, last_port: 6000, messages: 0, random };
        for at in 0..4 {
            home.change_port(at);
            home.register(at);
        }
        home
    }

    fn something_happens(&mut self, at: usize) {
        let is_subscribed = self.devices[at].dialog.is_some();
        match self.random.u8(..12) {
            0 => self.register(at),
            1..=2 => self.subscribe(at),
            // It shows its new flow in its dialog, and does not register yet.
            3..=4 if is_subscribed => {
                self.change_port(at);
                self.subscribe(at);
            }
            3..=6 => {
                self.change_port(at);
                if self.devices[at].phone.instance.is_some() && self.random.bool() {
                    self.devices[at].call_id = format!("reconnected {}", self.last_port);
                }
                self.register(at);
            }
            7..=10 => self.reboot(at),
            _ => {
                self.pisn.restart("gw");
                for at in 0..self.devices.len() {
                    if self.devices[at].phone.path.flow.transport == Transport::Tcp {
                        self.change_port(at);
                        self.register(at);
                    }
                }
            }
        }
        self.pass(0);
    }

    fn change_port(&mut self, at: usize) {
        let Device { phone, is_behind_nat, .. } = &mut self.devices[at];
        let (user, old) = (phone.number, phone.path.flow);
        self.last_port += 1;
        phone.path.flow.remote.set_port(self.last_port);
        let private = SocketAddr::from(([192, 168, 1, 10], 5060));
        phone.uri =
            format!("sip:2001@{}", if *is_behind_nat { private } else { phone.path.flow.remote });
        // The end of a connection is not always seen.
        if old.transport == Transport::Tcp && self.random.bool() {
            self.pisn.act("gw", |node| node.connection_closed(user, old));
        }
    }

    fn reboot(&mut self, at: usize) {
        if self.random.bool() {
            self.change_port(at);
        }
        let device = &mut self.devices[at];
        drop(device.phone.register());
        (device.call_id, device.dialog) = (format!("boot {}", self.random.u64(..)), None);
        let subscribes = self.random.u8(..3);
        if subscribes == 0 {
            self.subscribe(at);
        }
        self.register(at);
        if subscribes == 1 {
            self.subscribe(at);
        }
    }

    fn register(&mut self, at: usize) {
        let Device { phone, call_id, .. } = &mut self.devices[at];
        let request = altered(phone.refresh(), |request| request.call_id = call_id.clone());
        self.send(at, request);
        let uri = self.devices[at].phone.uri.clone();
        assert_eq!(self.devices[at].phone.listed()[0], uri, "its own contact leads its 200");
        assert_eq!(self.called()[0], uri, "it is called first");
    }

    fn subscribe(&mut self, at: usize) {
        let request = self.devices[at].phone.subscribe();
        let Event::Sip(sip::Event::Subscribe(subscribe)) = &request else { panic!() };
        self.devices[at].dialog = Some(subscribe.call_id.clone());
        self.send(at, request);
    }

    fn send(&mut self, at: usize, request: Event) {
        self.pisn.handle("gw", request);
        self.pass(0);
        assert_eq!(self.devices[at].phone.status(), Some(200));
    }

    fn called(&mut self) -> Vec<String> {
        let mut caller = Phone::new("2002");
        assert_eq!(self.pisn.with(&mut caller, |it| it.dial("2001")), 302);
        caller.listed().into_iter().map(String::from).collect()
    }

    /// Delivers by flow, as a network does. What goes to a flow that was left is never answered.
    fn pass(&mut self, time: u64) {
        self.pisn.advance(seconds(time));
        let effects = self.pisn.take_sip("gw");
        for effect in &effects {
            let Effect::Request(notify) = effect else {
                self.devices.iter_mut().for_each(|device| drop(device.phone.receive(effect)));
                continue;
            };
            let there = self.devices.iter_mut().find(|it| Some(it.phone.path.flow) == notify.flow);
            let outcome = there.map_or(Outcome::TimedOut, |device| device.receive(notify, effect));
            self.pisn.handle("gw", Event::Sip(sip::Event::Outcome { id: notify.id, outcome }));
        }
        if !effects.is_empty() {
            self.pass(0);
        }
    }

    fn check_bindings(&self) {
        let bindings = self.pisn.node("gw").registration(number("2001")).unwrap().bindings;
        for Device { phone, is_behind_nat, .. } in &self.devices {
            let source = phone.path.flow.remote;
            let live: Vec<_> = bindings.iter().filter(|it| it.source == source).collect();
            assert!(live.len() == 1 && live[0].contact == phone.uri, "{source}: {bindings:#?}");
            // Only a phone that nothing names can leave a binding behind when it restarts.
            let all = bindings.iter().filter(|it| it.source.ip() == source.ip()).count();
            assert!(all == 1 || phone.instance.is_none() && !is_behind_nat, "{bindings:#?}");
        }
        assert!(bindings.len() <= 10);
    }

    fn check_a_change(&mut self) {
        self.pass(3);
        self.devices.iter_mut().for_each(|device| (device.received, device.refused) = (0, 0));
        self.messages += 1;
        self.pisn.waiting("2001", self.messages);
        self.pass(0);
        self.pass(3);
        for Device { phone, dialog, received, refused, .. } in &self.devices {
            if dialog.is_some() || self.is_unsolicited {
                assert_eq!(phone.shows(), u32::from(self.messages));
            }
            assert_eq!(*received, usize::from(dialog.is_some() || self.is_unsolicited));
            // One that has restarted without subscribing is asked once about its old dialog.
            assert!(*refused <= usize::from(dialog.is_none()));
        }
        // Every binding has now been tried, so all that are dead are known.
        if self.is_unsolicited {
            let mut first = self.called()[..self.devices.len()].to_vec();
            let mut live: Vec<_> = self.devices.iter().map(|it| it.phone.uri.clone()).collect();
            first.sort();
            live.sort();
            assert_eq!(first, live);
        }
    }
}

impl Device {
    fn receive(&mut self, notify: &sip::Request, effect: &Effect) -> Outcome {
        let sip::Method::Notify { state, .. } = notify.method else { panic!("{notify:?}") };
        let is_known = state == SubscriptionState::Unsolicited
            || self.dialog.as_ref() == Some(&notify.call_id);
        if is_known {
            assert_eq!(notify.target, self.phone.uri);
            self.phone.receive(effect);
            self.received += 1;
        } else {
            self.refused += 1;
        }
        let status = if is_known { 200 } else { 481 };
        Outcome::Answered(sip::Reply { status, ..Default::default() })
    }
}
