//! What people do, and where each may then expect their calls.

use sipinx_mappings::sip::RequestId;

use super::exchange::WIRELESS_AREA;
use super::*;
use crate::sip::Phone;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// Their own phone, or a shared desk.
    Sip(Name),
    Pbx(Name),
    /// They have logged out.
    Nowhere,
}

#[derive(Default)]
pub(super) struct Person {
    /// Where their last move took them. After one that failed, they can expect nothing.
    pub place: Option<Place>,
    moving: Option<Move>,
    /// They have used a shared SIP desk since their own phone started.
    was_guest: bool,
}

/// A person waits for the outcome of one move before they make another.
struct Move {
    to: Option<Place>,
    /// The phone and its request, unless the move is made at the exchange.
    request: Option<(Name, RequestId)>,
    gives_up: Time,
}

impl Person {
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
        match self.random.u8(..10) {
            ..3 if name != GUEST => self.go_to_own_phone(name),
            ..5 if !is_wireless => self.go_to_sip_desk(name),
            ..7 => {
                let desk = self.random.choice(PBX_DESKS).unwrap();
                let desk = if is_wireless { WIRELESS_AREA } else { desk };
                self.begin(name, Place::Pbx(desk), None);
                self.exchange.log_in(name, desk);
            }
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
            self.allow_for_a_return(name);
            self.refresh(name);
        }
    }

    /// A guest who logs out at a SIP desk gets their own phone back at its next refresh. If their
    /// home is elsewhere, nothing tells a gateway that they have logged in there meanwhile.
    pub(super) fn allow_for_a_return(&mut self, name: Name) {
        let is_foreign = self.exchange.hdb.contains_key(name);
        let person = self.people.get_mut(name).filter(|person| person.was_guest && is_foreign);
        if let Some(person) = person.filter(|person| matches!(person.place, Some(Place::Pbx(_)))) {
            person.expect_nothing();
        }
    }

    fn go_to_own_phone(&mut self, name: Name) {
        let is_overtaken = self.has_stale_visit(name);
        self.reboot(name);
        self.person(name).was_guest = false;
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
        self.person(name).was_guest = true;
        let id = self.send(desk, |phone| phone.dial(&format!("*11*{name}*{PIN}")));
        self.begin(name, Place::Sip(desk), Some((desk, id)));
    }

    fn log_out(&mut self, name: Name) {
        match self.people[name].place {
            Some(Place::Sip(phone)) if phone == name => {
                self.phone(name).switch_off();
                let id = self.send(name, Phone::unregister);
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
            // A new pool has every visitor registered again, across whatever they do meanwhile.
            if self.has_new_pool && crossed.iter().any(|it| it == name) {
                person.place = person.place.filter(|place| matches!(place, Place::Sip(_)));
            }
            let Some(moving) = &person.moving else { continue };
            let outcome = match moving.request {
                // A feature code that has worked gets 603.
                Some((phone, id)) => self.phones[phone].status(id).map(|it| it == 200 || it == 603),
                None => at_exchange.iter().find(|(of, _)| of == name).map(|(_, worked)| *worked),
            };
            if let Some(worked) = outcome.or((now >= moving.gives_up).then_some(false)) {
                (person.place, person.moving) = (moving.to.filter(|_| worked), None);
                self.story.tell(now, || format!("{name} is at {:?}", person.place));
            }
        }
    }
}
