//! What must hold once the site has settled. Each fault begins with its kind.

use sipinx_codec::{Argument, Response, pum, wtm};
use sipinx_mappings::sip::{self, Caller, Dialled, Invite, RequestId};
use sipinx_mappings::{Event, LinkName};

use super::exchange::Mailbox;
use super::voicemail::CLASSES;
use super::*;

/// Far more than nine users can need in a second.
const STORM: usize = 100;

macro_rules! ensure {
    ($holds:expr, $($fault:tt)*) => {
        if !$holds {
            return Err(format!($($fault)*));
        }
    };
}

impl Simulation {
    pub(super) fn check_pace(&self) -> Result<(), String> {
        let earlier = self.invokes.iter().nth_back(STORM);
        let is_calm = earlier.is_none_or(|at| self.pisn.now() - *at > seconds(1));
        ensure!(is_calm, "storm: over {STORM} invokes in a second");
        Ok(())
    }

    pub(super) fn check(&mut self) -> Result<(), String> {
        // Long enough for the slowest retry.
        self.pass(seconds(700))?;
        self.let_short_sessions_end();
        self.lift_the_limits();
        let registered = self.refresh_every_phone()?;
        self.pass(seconds(100))?;
        self.pisn.take_crossings();
        self.pass(seconds(3700))?;
        let said = self.pisn.ladder();
        ensure!(said.is_empty(), "silence: the link still carries {:?}", said[0]);
        let load = self.pisn.node(GATEWAY).link_load(&LinkName::new(PBX));
        ensure!((load.call_references, load.queued) == (0, 0), "silence: the link has {load:?}");

        self.check_visits()?;
        for name in PEOPLE {
            let found = self.call(name)?;
            let expected = self.people[name].place;
            let is_right = match expected {
                _ if registered.contains(&name) && found != Some(Place::Sip(name)) => false,
                // Their own phone may have brought them back.
                Some(Place::Nowhere) if registered.contains(&name) => true,
                Some(place) => found == Some(place),
                None => true,
            };
            let own_phone = if registered.contains(&name) { "has" } else { "has no" };
            ensure!(
                is_right,
                "location: {name} is at {expected:?}, their phone {own_phone} 200, calls go to {found:?}"
            );
            self.check_lamp(name, found)?;
        }
        Ok(())
    }

    /// Gives those whose own phone is told that it is registered.
    fn refresh_every_phone(&mut self) -> Result<Vec<Name>, String> {
        let mut registered = Vec::new();
        for name in self.phones.keys().copied().collect::<Vec<_>>() {
            if self.phones[name].is_on || SIP_DESKS.contains(&name) {
                let mut id = self.refresh(name);
                self.pass(seconds(20))?;
                // A deletion may overtake the result of a renewal, which then takes a second try.
                if self.phones[name].status(id) == Some(403) {
                    id = self.refresh(name);
                    self.pass(seconds(20))?;
                }
                let status = self.phones[name].status(id);
                let is_free =
                    self.people.get(name).is_none_or(|it| it.place == Some(Place::Nowhere));
                // Only a home knows that its user has logged out at another exchange.
                let must_work = is_free && name.starts_with('5');
                ensure!(status == Some(200) || !must_work, "displaced: {name} gets {status:?}");
                registered.extend((status == Some(200)).then_some(name));
            }
        }
        Ok(registered)
    }

    /// No visit lacks a binding, and none is unknown to the user's home.
    fn check_visits(&self) -> Result<(), String> {
        let node = self.pisn.node(GATEWAY);
        let has_session = |user, address| {
            node.mobility_of(user).sessions.iter().any(|session| session.address == address)
        };
        for view in node.vdb(None) {
            let user = view.number;
            for visit in view.visits {
                let bindings = node.registration(visit.terminal).map_or(0, |it| it.bindings.len());
                ensure!(bindings > 0, "visit: {user} is at {}, with no binding", visit.terminal);
                let is_wireless = visit.session.mobility == Mobility::Wtm;
                let at = if is_wireless { number(GATEWAY_NUMBER) } else { visit.session.address };
                let is_known = match self.exchange.hdb.contains_key(user.as_str()) {
                    true if visit.session.option == CallOption::OutCall => {
                        self.exchange.side_sessions.contains(&(user.to_string(), at.to_string()))
                    }
                    true => self.exchange.location_of(user.as_str()) == Some(at.as_str()),
                    false => has_session(user, at),
                };
                ensure!(is_known, "visit: the home of {user} does not have them at {at}");
            }
        }
        for (user, at) in self.exchange.side_sessions.iter().filter(|it| it.1.starts_with('7')) {
            let visits = node.mobility_of(number(user)).visits;
            let is_there = visits.iter().any(|visit| visit.session.address == number(at));
            ensure!(is_there, "visit: the home of {user} still has outgoing calls from {at}");
        }
        for (user, desk) in &self.exchange.vdb {
            let is_known = has_session(number(user), number(desk));
            ensure!(is_known, "visit: the exchange still has {user} at {desk}");
        }
        Ok(())
    }

    /// Where a call from the exchange rings. It gives None if the home's address leads nowhere.
    fn call(&mut self, name: Name) -> Result<Option<Place>, String> {
        let is_gateways = !self.exchange.hdb.contains_key(name);
        let address = match is_gateways {
            true => self.enquire(name),
            false => self.exchange.location_of(name).map(String::from),
        };
        let Some(address) = address else { return Ok(Some(Place::Nowhere)) };
        // A call to a visitPINX names the user (ECMA-304).
        let dialled = if address == GATEWAY_NUMBER { name } else { &address };
        let mut desks = PBX_DESKS.into_iter().chain([exchange::WIRELESS_AREA]);
        let found = match desks.find(|desk| *desk == address) {
            Some(desk) => {
                let is_there = self.exchange.vdb.contains(&(name.into(), address.clone()));
                (is_there || !is_gateways).then_some(Place::Pbx(desk))
            }
            None => self.redirect(dialled),
        };
        if found.is_some() && (is_gateways || matches!(found, Some(Place::Sip(_)))) {
            let by_sip = self.redirect(name);
            ensure!(by_sip == found, "location: {name} is at {found:?}, but by SIP at {by_sip:?}");
        }
        Ok(found)
    }

    fn enquire(&mut self, name: Name) -> Option<String> {
        let enquiry =
            if WIRELESS.contains(&name) { Argument::WtmiEnquiry } else { Argument::PumiEnquiry };
        match self.pisn.ask(PBX, name, enquiry(pum::EnquiryArg::new(name))) {
            Reply::Result(Response::PumiEnquiry(pum::EnquiryRes::CurrLocation(it))) => {
                Some(it.hosting_addr.digits)
            }
            Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::CurrLocation(it))) => {
                Some(it.visit_pinx.digits)
            }
            _ => None,
        }
    }

    /// Where the gateway's 302 sends a call.
    fn redirect(&mut self, digits: &str) -> Option<Place> {
        let (id, dialled) = (RequestId(0), Dialled::Number(number(digits)));
        let invite = Invite { id, caller: Caller::Trunk, dialled };
        self.pisn.handle(GATEWAY, Event::Sip(sip::Event::Invite(invite)));
        let uri = self.pisn.take_sip(GATEWAY).into_iter().find_map(|effect| match effect {
            sip::Effect::Answer(answer) => Some(answer.contacts.first()?.uri.clone()),
            sip::Effect::Request(_) => None,
        })?;
        let phone = self.phones.iter().find(|(_, it)| it.phone.uri == uri);
        let mut desks = PBX_DESKS.into_iter().chain([exchange::WIRELESS_AREA]);
        let desk = desks.find(|desk| uri.starts_with(&format!("sip:{desk}@trunk.test")));
        phone.map(|(name, _)| Place::Sip(name)).or(desk.map(Place::Pbx))
    }

    fn check_lamp(&self, name: Name, place: Option<Place>) -> Result<(), String> {
        let is_at_exchange = self.exchange.mailboxes.contains_key(name);
        let shown = match place {
            Some(Place::Sip(phone)) if self.phones[phone].is_on => {
                let Some(lamp) = self.phones[phone].phone.lamp() else {
                    return Err(format!("lamp: {name} at {phone} was never sent one"));
                };
                let new = CLASSES.map(|class| lamp.counts(class).map_or(0, |it| it.new as u16));
                ensure!(lamp.waiting == (new != [0; 2]), "lamp: {name} is shown {lamp:?}");
                new
            }
            // The gateway has no part in the lamp of the exchange's own user and mailbox.
            Some(Place::Pbx(_)) if is_at_exchange && self.exchange.hdb.contains_key(name) => {
                return Ok(());
            }
            Some(Place::Pbx(desk)) => self.exchange.shows(name, desk),
            _ => return Ok(()),
        };
        // A SIP phone's lamp adds the mailboxes that its user is granted.
        let user = self.pisn.node(GATEWAY).users().get(number(name));
        let reads_shared = matches!(place, Some(Place::Sip(_)))
            && user.is_some_and(|user| !user.mailboxes.is_empty());
        let shared = if reads_shared { self.mailbox_of(SHARED) } else { [0; 2] };
        let held = [0, 1].map(|class| self.mailbox_of(name)[class] + shared[class]);
        let has_counts = self.exchange.habits.gives_counts
            || !(is_at_exchange || reads_shared && self.exchange.mailboxes.contains_key(SHARED));
        let told = |it: Mailbox| if has_counts { it } else { it.map(|count| count.min(1)) };
        let centre = if is_at_exchange { "the exchange" } else { "the server" };
        ensure!(
            told(shown) == told(held),
            "lamp: {name} at {place:?} is shown {shown:?}, and {centre} holds {held:?}, {shared:?} of it shared"
        );
        Ok(())
    }
}
