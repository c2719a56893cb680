//! What people do, and where each may then expect their calls.

use sipinx_codec::pum::SessionParams;
use sipinx_mappings::sip::RequestId;

use super::exchange::{SIDE_DESKS, WIRELESS_AREA};
use super::*;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// Their own phone, or a shared desk.
    Sip(Name),
    Pbx(Name),
    /// They have logged out.
    Nowhere,
}

/// What a person's home grants each of their sessions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Limit {
    Short,
    /// It outlasts the run, but makes each refresh a renewal.
    Long,
    OneCall,
}

impl Limit {
    pub fn session(self) -> SessionParams {
        let (seconds, outgoing_calls) = match self {
            Self::Short => (Some(60), None),
            Self::Long => (Some(20_000), None),
            Self::OneCall => (None, Some(1)),
        };
        SessionParams { seconds, outgoing_calls }
    }
}

pub(super) struct Person {
    pub limit: Option<Limit>,
    /// Where their last move took them. After one that failed, they can expect nothing.
    pub place: Option<Place>,
    moving: Option<Move>,
}

/// A person waits for the outcome of one move before they make another.
struct Move {
    to: Option<Place>,
    /// The phone and its request, unless the move is made at the exchange.
    request: Option<(Name, RequestId)>,
    gives_up: Time,
}

impl Person {
    pub fn draw(random: &mut Rng, name: Name) -> Self {
        let limit = [Limit::Short, Limit::Long, Limit::OneCall].get(random.usize(..6)).copied();
        Self { limit: limit.filter(|_| !WIRELESS.contains(&name)), place: None, moving: None }
    }

    fn is_renewed(&self) -> bool {
        matches!(self.limit, Some(Limit::Short | Limit::Long))
    }

    /// Something has happened that may rightly have ended their registration.
    pub fn expect_nothing(&mut self) {
        self.place = None;
        self.moving.iter_mut().for_each(|it| it.to = None);
    }

    pub fn is_moving(&self) -> bool {
        self.moving.is_some()
    }
}

impl Simulation {
    pub(super) fn person(&mut self, name: Name) -> &mut Person {
        self.people.get_mut(name).unwrap()
    }

    pub(super) fn someone_moves(&mut self) {
        let name = self.random.choice(PEOPLE).unwrap();
        if self.people[name].is_moving() || self.is_removed(name) {
            return;
        }
        let is_wireless = WIRELESS.contains(&name);
        match self.random.u8(..11) {
            ..3 if name != GUEST => self.go_to_own_phone(name),
            ..5 if !is_wireless => self.go_to_sip_desk(name),
            ..7 => {
                let desk = self.random.choice(PBX_DESKS).unwrap();
                let desk = if is_wireless { WIRELESS_AREA } else { desk };
                self.begin(name, Place::Pbx(desk), None);
                self.exchange.log_in(name, desk);
                if self.phones.get(name).is_some_and(SipPhone::is_registering) {
                    self.allow_for_a_renewal(name);
                }
            }
            7 => self.make_the_last_call(name),
            _ => self.log_out(name),
        }
    }

    /// A refresh moves nobody, and a shared desk that reboots keeps its guest.
    pub(super) fn a_phone_stirs(&mut self) {
        let name = *self.random.choice(self.phones.keys()).unwrap();
        let Some(person) = self.people.get_mut(name) else { return self.reboot(name) };
        if self.phones[name].is_on && !person.is_moving() {
            // The phone of someone who is registered nowhere may bring them back.
            person.place = person.place.filter(|place| *place != Place::Nowhere);
            self.allow_for_a_renewal(name);
            self.refresh(name);
        }
    }

    /// A renewal is a registration like any other to the home. If one crosses the home's deletion
    /// on a link that is up, the user has registered in two places at once.
    fn allow_for_a_renewal(&mut self, name: Name) {
        if self.people[name].is_renewed()
            && self.has_stale_visit(name)
            && !self.exchange.has_lost_deletion(name)
        {
            self.person(name).expect_nothing();
        }
    }

    /// By now every short session has run out. The exchange limits none at its own desks.
    pub(super) fn let_short_sessions_end(&mut self) {
        for (name, person) in self.people.iter_mut().filter(|it| it.1.limit == Some(Limit::Short)) {
            let is_at_home = matches!(person.place, Some(Place::Pbx(_)))
                && self.exchange.hdb.contains_key(*name);
            person.place =
                person.place.map(|place| if is_at_home { place } else { Place::Nowhere });
        }
    }

    /// A session for faxes or for outgoing calls, which must leave telephone calls where they are.
    pub(super) fn a_side_session_changes(&mut self) {
        let name = self.random.choice(PEOPLE).unwrap();
        let desk = self.random.choice(SIP_DESKS).unwrap();
        if self.random.bool() {
            let desk = self.random.choice(SIDE_DESKS).unwrap();
            self.tell(format_args!("{name} logs in or out at {desk}"));
            self.exchange.toggle_side_session(name, desk);
        } else if self.pisn.is_running(GATEWAY) && !WIRELESS.contains(&name) {
            let visits = self.pisn.node(GATEWAY).mobility_of(number(desk)).visits;
            for visit in visits {
                self.exchange.register_for_outgoing_calls(name, visit.session.address.as_str());
            }
        }
    }

    /// The call that ends their session, if they are the one who pays for it.
    fn make_the_last_call(&mut self, name: Name) {
        let Some(Place::Sip(phone)) = self.people[name].place else { return };
        if self.people[name].limit != Some(Limit::OneCall) || !self.pisn.is_running(GATEWAY) {
            return;
        }
        let node = self.pisn.node(GATEWAY);
        let option = node.users().get(number(name)).map_or(CallOption::AllCall, |it| it.option);
        let guests = node.registration(number(phone)).map(|it| it.guests).unwrap_or_default();
        if option == CallOption::AllCall && guests.iter().all(|it| *it == number(name)) {
            let id = self.send(phone, |phone| phone.dial("4999"));
            self.begin(name, Place::Nowhere, Some((phone, id)));
        }
    }

    fn go_to_own_phone(&mut self, name: Name) {
        let is_overtaken = self.has_stale_visit(name);
        self.reboot(name);
        self.begin(name, Place::Sip(name), Some((name, self.phones[name].phone.last_id())));
        if is_overtaken {
            self.person(name).expect_nothing();
        }
    }

    /// The home has the user elsewhere, and its deletion is still to come. Until then the gateway
    /// has no cause to ask it (ECMA-302 6.5.1.1), and the deletion will end what begins now.
    pub(super) fn has_stale_visit(&self, name: Name) -> bool {
        if !self.pisn.is_running(GATEWAY) || !self.exchange.hdb.contains_key(name) {
            return false;
        }
        let visits = self.pisn.node(GATEWAY).mobility_of(number(name)).visits;
        !visits.is_empty() && !self.exchange.location_of(name).is_some_and(|at| at.starts_with('7'))
    }

    fn go_to_sip_desk(&mut self, name: Name) {
        let desk = self.random.choice(SIP_DESKS).unwrap();
        let uses_desk = |it: &Move| it.request.is_some_and(|(phone, _)| phone == desk);
        if self.people.values().any(|person| person.moving.as_ref().is_some_and(uses_desk)) {
            return;
        }
        // A new guest replaces the last.
        for person in self.people.values_mut() {
            person.place = person.place.filter(|place| *place != Place::Sip(desk));
        }
        let id = self.send(desk, |phone| phone.dial(&format!("*11*{name}*{PIN}")));
        self.begin(name, Place::Sip(desk), Some((desk, id)));
    }

    fn log_out(&mut self, name: Name) {
        match self.people[name].place {
            Some(Place::Sip(phone)) if phone == name => {
                self.phone(name).switch_off();
                let event = self.phone(name).unregister();
                let id = self.transmit(name, event);
                self.begin(name, Place::Nowhere, Some((name, id)));
                // As a handset does when it loses its base for a moment.
                if self.random.bool() {
                    self.go_to_own_phone(name);
                }
            }
            Some(Place::Sip(desk)) => {
                let id = self.send(desk, |phone| phone.dial("*12"));
                self.begin(name, Place::Nowhere, Some((desk, id)));
            }
            Some(Place::Pbx(desk)) => {
                self.begin(name, Place::Nowhere, None);
                self.exchange.log_out(name, desk);
            }
            _ => {}
        }
    }

    fn begin(&mut self, name: Name, to: Place, request: Option<(Name, RequestId)>) {
        self.tell(format_args!("{name} goes to {to:?}"));
        let gives_up = self.pisn.now() + seconds(90);
        let person = self.person(name);
        (person.place, person.moving) = (None, Some(Move { to: Some(to), request, gives_up }));
    }

    pub(super) fn collect_outcomes(&mut self) {
        let (now, at_exchange) = (self.pisn.now(), std::mem::take(&mut self.exchange.outcomes));
        let crossed = std::mem::take(&mut self.exchange.crossed);
        for (name, person) in &mut self.people {
            // What they did between the gateway's question and its registration is overtaken.
            if crossed.iter().any(|it| it == name) {
                person.place = person.place.filter(|place| matches!(place, Place::Sip(_)));
            }
            let Some(moving) = &person.moving else { continue };
            let outcome = match moving.request {
                // A feature code that has worked gets 603, and a call 302.
                Some((phone, id)) => {
                    self.phones[phone].status(id).map(|it| matches!(it, 200 | 302 | 603))
                }
                None => at_exchange.iter().find(|(of, _)| of == name).map(|(_, worked)| *worked),
            };
            if let Some(worked) = outcome.or((now >= moving.gives_up).then_some(false)) {
                (person.place, person.moving) = (moving.to.filter(|_| worked), None);
                self.story.tell(now, || format!("{name} is at {:?}", person.place));
            }
        }
    }
}
