//! SIP phones that register, subscribe, refresh and reboot.

use sipinx_mappings::Event;
use sipinx_mappings::sip::{
    self, Contacts, Instance, Method, Outcome, RequestId, SubscriptionState,
};

use super::*;
use crate::sip::Phone;

pub(super) struct SipPhone {
    pub phone: Phone,
    /// It has been registered since it last started, and so goes on refreshing.
    pub is_on: bool,
    is_subscribed: bool,
    /// The contacts that it had before it restarted on another port.
    former: Vec<String>,
    registering: Option<RequestId>,
    subscribing: Option<RequestId>,
}

impl SipPhone {
    pub fn new(number: Name, has_instance: bool) -> Self {
        let mut phone = Phone::new(number);
        let urn = format!("urn:uuid:{number}");
        phone.instance = has_instance.then_some(Instance { urn, reg_id: None });
        // Longer than a run.
        phone.expires = Some(7200);
        let (is_on, is_subscribed, former, registering, subscribing) = Default::default();
        Self { phone, is_on, is_subscribed, former, registering, subscribing }
    }

    fn take_another_port(&mut self) {
        let Phone { number, uri, path, .. } = &mut self.phone;
        path.flow.remote.set_port(path.flow.remote.port() + 1);
        self.former.push(std::mem::replace(uri, format!("sip:{number}@{}", path.flow.remote)));
    }

    /// With no instance, nothing ties a former contact to it, so it takes them all back.
    pub fn unregister(&mut self) -> Event {
        match self.phone.instance.is_none() && !self.former.is_empty() {
            true => self.phone.register_with(Contacts::RemoveAll),
            false => self.phone.unregister(),
        }
    }

    /// Whether its latest REGISTER is unanswered.
    pub fn is_registering(&self) -> bool {
        self.registering.is_some_and(|id| self.status(id).is_none())
    }

    pub fn switch_off(&mut self) {
        (self.is_on, self.is_subscribed) = (false, false);
        (self.registering, self.subscribing) = (None, None);
        self.phone.notifies.clear();
    }

    /// The status of the answer to one of its requests.
    pub fn status(&self, id: RequestId) -> Option<u16> {
        self.phone.answers.iter().rfind(|answer| answer.id == id).map(|answer| answer.status)
    }

    /// What it sends next: the answer to a NOTIFY, or the SUBSCRIBE that follows a REGISTER.
    fn receive(&mut self, effect: &sip::Effect) -> Option<Event> {
        let response = self.phone.receive(effect);
        match effect {
            sip::Effect::Request(notify) if response.is_some() => {
                if let Method::Notify { state, .. } = notify.method {
                    self.is_subscribed &= !matches!(state, SubscriptionState::Terminated { .. });
                }
                response
            }
            sip::Effect::Request(notify) if self.former.contains(&notify.target) => {
                Some(Event::Sip(sip::Event::Outcome { id: notify.id, outcome: Outcome::TimedOut }))
            }
            sip::Effect::Answer(answer) if Some(answer.id) == self.registering => {
                self.is_on |= answer.status == 200;
                (answer.status == 200 && !self.is_subscribed).then(|| self.subscribe())
            }
            sip::Effect::Answer(answer) if Some(answer.id) == self.subscribing => {
                self.is_subscribed = answer.status == 200;
                (answer.status == 481).then(|| self.subscribe())
            }
            _ => None,
        }
    }

    fn subscribe(&mut self) -> Event {
        let event = self.phone.subscribe();
        self.subscribing = Some(self.phone.last_id());
        event
    }
}

impl Simulation {
    pub(super) fn phone(&mut self, name: Name) -> &mut SipPhone {
        self.phones.get_mut(name).unwrap()
    }

    /// A request to a gateway that is not running is lost.
    pub(super) fn send(&mut self, from: Name, make: impl FnOnce(&mut Phone) -> Event) -> RequestId {
        let event = make(&mut self.phone(from).phone);
        self.transmit(from, event)
    }

    pub(super) fn transmit(&mut self, from: Name, event: Event) -> RequestId {
        if self.pisn.is_running(GATEWAY) {
            self.pisn.deliver(GATEWAY, event);
        }
        self.phones[from].phone.last_id()
    }

    pub(super) fn reboot(&mut self, name: Name) {
        self.tell(format_args!("the phone of {name} starts"));
        self.phone(name).switch_off();
        if self.random.u8(..3) == 0 {
            self.phone(name).take_another_port();
        }
        self.phone(name).registering = Some(self.send(name, Phone::register));
    }

    pub(super) fn refresh(&mut self, name: Name) -> RequestId {
        self.tell(format_args!("the phone of {name} refreshes"));
        let id = self.send(name, Phone::refresh);
        self.phone(name).registering = Some(id);
        id
    }

    pub(super) fn serve_sip(&mut self) {
        for effect in self.pisn.take_sip(GATEWAY) {
            self.server.receive(&effect);
            for phone in self.phones.values_mut() {
                let next = phone.receive(&effect);
                if let Some(event) = next.filter(|_| self.pisn.is_running(GATEWAY)) {
                    self.pisn.deliver(GATEWAY, event);
                }
            }
        }
    }
}
