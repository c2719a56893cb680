//! SIP phones that register, subscribe, refresh and reboot.

use sipinx_mappings::Event;
use sipinx_mappings::sip::{self, Method, RequestId, SubscriptionState};

use super::*;
use crate::sip::Phone;

pub(super) struct SipPhone {
    pub phone: Phone,
    /// It has been registered since it last started, and so goes on refreshing.
    pub is_on: bool,
    is_subscribed: bool,
    registering: Option<RequestId>,
    subscribing: Option<RequestId>,
}

impl SipPhone {
    pub fn new(number: Name) -> Self {
        let mut phone = Phone::new(number);
        // Longer than a run.
        phone.expires = Some(7200);
        Self { phone, is_on: false, is_subscribed: false, registering: None, subscribing: None }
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
        if self.pisn.is_running(GATEWAY) {
            self.pisn.deliver(GATEWAY, event);
        }
        self.phones[from].phone.last_id()
    }

    pub(super) fn reboot(&mut self, name: Name) {
        self.tell(format_args!("the phone of {name} starts"));
        self.phone(name).switch_off();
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
