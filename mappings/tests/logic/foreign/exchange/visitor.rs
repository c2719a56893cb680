//! The Visitor PINX (ECMA-282 6.5.1, 6.5.5 and 6.6.1, and ECMA-302 6.5.1).

use sipinx_codec::pum::{self, ServiceOption};
use sipinx_codec::{BasicService, wtm};

use super::super::PIN;
use super::super::habits::Number;
use super::home::{Session, checked};
use super::*;

/// The visitPINX of its wireless users, which stands for their desk.
pub const WIRELESS_AREA: &str = "4000";
const PAYPHONE: &str = "4601";
const FAX: &str = "4602";
pub const SIDE_DESKS: [&str; 2] = [PAYPHONE, FAX];

impl Exchange {
    /// What a session at one of its desks is for.
    pub(super) fn terms(&self, desk: &str) -> (ServiceOption, BasicService) {
        match desk {
            PAYPHONE => (ServiceOption::OutCall, self.habits.basic_service),
            FAX => (ServiceOption::InCall, BasicService::TelefaxGroup23),
            _ => (self.habits.option, self.habits.basic_service),
        }
    }

    pub fn toggle_side_session(&mut self, user: &str, desk: &str) {
        let session = (user.into(), desk.into());
        if self.hdb.contains_key(user) {
            if !self.side_sessions.remove(&session) {
                self.side_sessions.insert(session);
            }
        } else if self.vdb.remove(&session) {
            self.deregister(Purpose::Nothing, user, desk);
        } else if !self.awaits(user, desk) {
            self.log_in(user, desk);
        }
    }

    /// As Remote PINX (6.5.6), at one of the gateway's phones.
    pub fn register_for_outgoing_calls(&mut self, user: &str, address: &str) {
        let argument = Argument::PumRegistr(pum::RegistrArg {
            activating_user_addr: Some(user.into()),
            option: ServiceOption::OutCall,
            pin: Some(pum::UserPin::PumUser(PIN.into())),
            ..pum::RegistrArg::new(user, self.habits.basic_service, address)
        });
        self.connect(Purpose::Nothing, NUMBER, address, vec![argument]);
    }

    pub fn log_in(&mut self, user: &str, desk: &str) {
        let (option, service) = self.terms(desk);
        let is_wireless = desk == WIRELESS_AREA;
        if self.hdb.contains_key(user) {
            let option = (!is_wireless).then_some(option);
            self.locate(user, Some(Session { address: desk.into(), option, service }));
            return self.outcomes.push((user.into(), true));
        }
        let argument = if is_wireless {
            Argument::LocUpdate(wtm::LocationArg::new(user, desk))
        } else {
            let pin = Some(pum::UserPin::PumUser(pum::Pin(PIN.into())));
            Argument::PumRegistr(pum::RegistrArg {
                option,
                pin,
                ..pum::RegistrArg::new(user, service, desk)
            })
        };
        let purpose = Purpose::Registration { user: user.into(), desk: desk.into() };
        self.connect(purpose, self.calling(user, desk), user, vec![argument]);
    }

    pub(super) fn registered(&mut self, user: String, desk: String, is_accepted: bool) {
        if !SIDE_DESKS.contains(&&*desk) {
            self.outcomes.push((user.clone(), is_accepted));
        }
        if is_accepted {
            self.vdb.insert((user, desk));
        } else if !self.vdb.contains(&(user.clone(), desk.clone())) {
            self.lamps.remove(&(user, desk));
        }
    }

    pub fn log_out(&mut self, user: &str, desk: &str) {
        if self.hdb.contains_key(user) {
            self.locate(user, None);
            return self.outcomes.push((user.into(), true));
        }
        self.forget_visit(user, desk);
        self.deregister(Purpose::Deregistration { user: user.into() }, user, desk);
    }

    pub fn forget_visit(&mut self, user: &str, desk: &str) {
        let visit = (user.into(), desk.into());
        self.vdb.remove(&visit);
        self.lamps.remove(&visit);
    }

    fn deregister(&mut self, purpose: Purpose, user: &str, desk: &str) {
        let (option, service) = self.terms(desk);
        let argument = if desk == WIRELESS_AREA {
            Argument::LocDeReg(wtm::UserArg::new(user))
        } else {
            Argument::PumDeReg(pum::DeRegArg {
                option,
                hosting_addr: (option != ServiceOption::InCall).then(|| desk.into()),
                ..pum::DeRegArg::new(user, service)
            })
        };
        self.connect(purpose, self.calling(user, desk), user, vec![argument]);
    }

    /// The desk's de-registration, sent just before the home's deletion is seen.
    pub(super) fn deregister_late(&mut self, incoming: &Argument) {
        let (user, desk) = match incoming {
            Argument::PumDelReg(it) => (digits(&it.user), &*it.hosting_addr.digits),
            Argument::LocDelete(it) => (digits(&it.user), WIRELESS_AREA),
            _ => return,
        };
        // With neither sign, it would rightly end the user's session at another of our desks.
        let names_the_desk = self.habits.calls_from == Number::OfDesk
            || self.terms(desk).0 != ServiceOption::InCall
            || desk == WIRELESS_AREA;
        let is_there = self.vdb.contains(&(user.into(), desk.into()));
        if self.habits.deregisters_late && names_the_desk && is_there && !self.awaits(user, desk) {
            self.deregister(Purpose::Nothing, user, desk);
        }
    }

    /// Whether this user's registration at this desk is under way.
    pub(super) fn awaits(&self, user: &str, desk: &str) -> bool {
        let purpose = Purpose::Registration { user: user.into(), desk: desk.into() };
        self.connections.iter().any(|connection| connection.purpose == purpose)
    }

    fn calling<'a>(&self, user: &'a str, desk: &'a str) -> &'a str {
        match self.habits.calls_from {
            Number::OfExchange => NUMBER,
            Number::OfDesk => desk,
            Number::OfUser => user,
            Number::Absent => "",
        }
    }

    pub(super) fn as_visitor(&mut self, pisn: &mut Pisn, invoked: &Invoked) -> Reply {
        let (user, desk) = match &invoked.argument {
            Argument::PumDelReg(it) if it.option != self.terms(&it.hosting_addr.digits).0 => {
                return done(&invoked.argument);
            }
            Argument::PumDelReg(it) => (digits(&it.user), &*it.hosting_addr.digits),
            Argument::LocDelete(it) => (digits(&it.user), WIRELESS_AREA),
            Argument::LocInfoCheck(it) => {
                let visit = (digits(&it.user).into(), WIRELESS_AREA.into());
                let is_here = self.vdb.contains(&visit);
                return if is_here { checked(true) } else { Reply::Error(ErrorCode::NotAvailable) };
            }
            _ => return Reply::UNKNOWN,
        };
        if self.habits.hands_lamps_back && pisn.is_open(PBX, invoked.connection) {
            for indication in self.lit_lamps(user, desk) {
                self.story.tell(self.now, || format!("handed back: {indication:?}"));
                pisn.invoke_on(PBX, invoked.connection, indication);
            }
        }
        self.forget_visit(user, desk);
        done(&invoked.argument)
    }
}
