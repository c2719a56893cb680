//! Node `gw`, which is home to 5xxx, and PBX `hq`, which is home to 2xxx and 4xxx.

use sipinx_codec::summary::MessageClass;
use sipinx_codec::{Argument, BasicService, Response, mcm, pum};
use sipinx_mappings::sip::{Method, Request, SipSettings, SubscriptionState};
use sipinx_mappings::{Event, Mobility, Secret, User};

use super::Phone;
use crate::harness::*;

/// With a PBX that agrees to everything.
pub fn site() -> Pisn {
    let mut pisn = slow_site();
    pisn.script("hq", Reply::agree);
    pisn
}

/// With a PBX that answers only when the test says so.
pub fn slow_site() -> Pisn {
    let mut settings = settings("7000", "7100-7199", &["5"]);
    settings.sip.expiry_spread = 0;
    settings.sip.trunk = Some("trunk.test:5080".into());
    let wireless = User { mobility: Mobility::Wtm, ..user("4001") };
    let at_home = User { pin: Some(Secret::new("8642")), ..user("5001") };
    let mut pisn = Pisn::new();
    pisn.add_node("gw", settings, vec![user("2001"), user("2002"), wireless, at_home]);
    pisn.add_pbx("hq", "2000");
    pisn.link("gw", &["2", "4"], "hq", &[]);
    pisn.start();
    pisn
}

/// The result of a home that limits the session.
pub fn limited(seconds: Option<u32>, outgoing_calls: Option<u32>) -> impl Fn(&Argument) -> Reply {
    move |argument| match Reply::agree(argument) {
        Reply::Result(Response::PumRegistr(result)) => {
            let session = Some(pum::SessionParams { seconds, outgoing_calls });
            Reply::Result(Response::PumRegistr(pum::RegistrRes { session, ..result }))
        }
        other => other,
    }
}

impl Pisn {
    pub(super) fn set(&mut self, edit: impl FnOnce(&mut SipSettings)) {
        self.configure("gw", |settings, _| edit(&mut settings.sip));
    }

    /// As [`Pisn::phone`], at `gw`.
    pub(super) fn with(&mut self, phone: &mut Phone, act: impl FnOnce(&mut Phone) -> Event) -> u16 {
        self.phone("gw", phone, act).expect("an answer")
    }

    #[track_caller]
    pub(super) fn registered(&mut self, number: &str) -> Phone {
        let mut phone = Phone::new(number);
        assert_eq!(self.with(&mut phone, Phone::register), 200);
        phone
    }

    /// Registered, and subscribed to its mailbox.
    #[track_caller]
    pub(super) fn subscribed(&mut self, number: &str) -> Phone {
        let mut phone = self.registered(number);
        assert_eq!(self.with(&mut phone, Phone::subscribe), 200);
        phone
    }

    /// The contacts that are bound for a user.
    pub(super) fn bound(&self, user: &str) -> Vec<String> {
        let bindings = self.node("gw").registration(number(user)).map(|view| view.bindings);
        bindings.into_iter().flatten().map(|binding| binding.contact).collect()
    }

    pub(super) fn address_of(&self, terminal: &str) -> String {
        let view = self.node("gw").registration(number(terminal)).expect("it is registered");
        view.hosting_address.expect("it has an address").to_string()
    }

    /// The operations that the PBX has received since the last call.
    pub(super) fn heard(&mut self) -> Vec<String> {
        self.take_invokes("hq").iter().map(|it| it.argument.operation().to_string()).collect()
    }

    /// The PBX says that `user` has left the phones of `terminal`.
    #[track_caller]
    pub(super) fn displace(&mut self, user: &str, terminal: &str) {
        let (address, option) = (self.address_of(terminal), pum::ServiceOption::AllCall);
        let argument = pum::DelRegArg::new(user, BasicService::AllServices, &*address, option);
        assert!(self.ask("hq", &address, Argument::PumDelReg(argument)).is_result());
    }

    /// The PBX says how many messages wait for a user.
    #[track_caller]
    pub(super) fn waiting(&mut self, user: &str, count: u16) {
        let argument = match count {
            0 => Argument::McmNoNewMsg(mcm::MailboxArg::new(user, mcm::MessageType::Speech)),
            _ => Argument::McmNewMsg(mcm::NewMsgArg {
                count: Some(count),
                ..mcm::NewMsgArg::new(user, mcm::MessageType::Speech)
            }),
        };
        let reply = self.ask("hq", "7000", argument);
        assert!(reply.is_result(), "{reply:?}");
    }
}

impl Phone {
    /// How many new voice messages it shows.
    pub(super) fn shows(&self) -> u32 {
        let lamp = self.lamp().expect("no summary has come");
        let count = lamp.classes.get(&MessageClass::Voice).map_or(0, |counts| counts.new);
        assert_eq!(lamp.waiting, count > 0);
        count
    }

    pub(super) fn warning(&self) -> &str {
        self.answer().and_then(|answer| answer.warning.as_deref()).expect("a Warning")
    }

    /// The URIs in its latest answer.
    pub(super) fn listed(&self) -> Vec<&str> {
        self.answer().expect("an answer").contacts.iter().map(|it| it.uri.as_str()).collect()
    }

    /// The seconds granted to its own contact.
    pub(super) fn granted(&self) -> u32 {
        let contacts = &self.answer().expect("an answer").contacts;
        contacts.iter().find(|contact| contact.uri == self.uri).unwrap().expires.unwrap()
    }

    pub(super) fn last_notify(&self) -> &Request {
        self.notifies.last().expect("no NOTIFY has come")
    }

    pub(super) fn subscription_state(&self) -> SubscriptionState {
        match self.last_notify().method {
            Method::Notify { state, .. } => state,
            Method::Subscribe { .. } => panic!("a phone gets no SUBSCRIBE"),
        }
    }
}

/// Changes a REGISTER on its way.
pub fn altered(mut event: Event, edit: impl FnOnce(&mut sipinx_mappings::sip::Register)) -> Event {
    let Event::Sip(sipinx_mappings::sip::Event::Register(request)) = &mut event else { panic!() };
    edit(request);
    event
}
