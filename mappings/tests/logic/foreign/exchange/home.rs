//! The Home PINX (ECMA-282 6.5.3, 6.6.2 and 6.7.2, and ECMA-302 6.5.4).

use sipinx_codec::pum::{self, ServiceOption};
use sipinx_codec::{BasicService, wtm};

use super::*;

#[derive(Debug, Clone, PartialEq)]
pub struct Session {
    /// The hosting address, or the visitPINX.
    pub address: String,
    /// A wireless user has none.
    pub option: Option<ServiceOption>,
    pub service: BasicService,
}

/// It is repeated until it is answered: the "management action" of ECMA-282 6.5.3.2.
pub(super) struct Deletion {
    pub user: String,
    pub session: Session,
    pub due: Time,
    /// It is dropped if the user is at that address again.
    pub lapses: bool,
    pub was_lost: bool,
}

impl Exchange {
    pub fn location_of(&self, user: &str) -> Option<&str> {
        Some(&self.hdb.get(user)?.as_ref()?.address)
    }

    /// Whether a deletion for this user has failed to reach the gateway, and waits to be repeated.
    pub fn has_lost_deletion(&self, user: &str) -> bool {
        self.deletions.iter().any(|deletion| deletion.user == user && deletion.was_lost)
    }

    /// Makes it the user's home, or no longer so. Either way it starts with no record of them.
    pub fn set_home(&mut self, user: &str, is_home: bool) {
        self.hdb.remove(user);
        self.hdb.extend(is_home.then(|| (user.into(), None)));
        self.side_sessions.retain(|(owner, _)| owner != user);
        // A gateway may register its visitors at once, as if it had asked.
        self.known_absent.insert(user.into(), self.now);
        self.vdb.retain(|(visitor, _)| visitor != user);
        self.lamps.retain(|(owner, _), _| owner != user);
        if self.mailboxes.contains_key(user) {
            self.tell_at(self.now, user, [true, self.habits.takes_faxes]);
        }
    }

    pub(super) fn as_home(&mut self, argument: &Argument) -> Reply {
        let user = match argument {
            Argument::PumRegistr(it) => digits(&it.user),
            Argument::PumDeReg(it) => digits(&it.user),
            Argument::PumInterrog(it) => digits(&it.user),
            Argument::LocUpdate(it) | Argument::LocInfoCheck(it) => digits(&it.user),
            Argument::LocDeReg(it) => digits(&it.user),
            Argument::PumiEnquiry(it) | Argument::WtmiEnquiry(it) => &it.number.digits,
            _ => return Reply::UNKNOWN,
        };
        let Some(held) = self.hdb.get(user).cloned() else {
            return Reply::Error(ErrorCode::InvalidServedUserNr);
        };
        let is_elsewhere = held.as_ref().is_some_and(|held| !is_at_gateway(&held.address));
        match argument {
            Argument::PumInterrog(_) | Argument::PumiEnquiry(_) | Argument::WtmiEnquiry(_) => {
                self.known_absent.remove(user);
                self.known_absent.extend((!is_elsewhere).then(|| (user.into(), self.now)));
            }
            Argument::PumRegistr(it) if it.option == ServiceOption::OutCall => {}
            Argument::PumRegistr(_) | Argument::LocUpdate(_) => {
                let asked = self.known_absent.remove(user);
                // Our answer goes out and its registration comes back, with time for link and disk.
                let round_trip =
                    millis(self.habits.answers_within + self.habits.acts_within + 1500);
                let could_not_know = asked.is_some_and(|at| self.now - at < round_trip);
                self.crossed.extend(could_not_know.then(|| user.into()));
            }
            _ => {}
        }
        match (argument, held) {
            (Argument::PumRegistr(it), _) => {
                let (address, option) = (it.hosting_addr.digits.clone(), Some(it.option));
                if it.option == ServiceOption::OutCall {
                    self.side_sessions.insert((user.into(), address));
                } else {
                    self.locate(user, Some(Session { address, option, service: it.basic_service }));
                }
                let counts_calls = |it: &SessionParams| it.outgoing_calls.is_some();
                let limits = self.limits.get(user).copied();
                let session = limits
                    .filter(|limits| !counts_calls(limits) || it.option != ServiceOption::InCall);
                Reply::Result(Response::PumRegistr(pum::RegistrRes {
                    session,
                    ..pum::RegistrRes::new(user)
                }))
            }
            (Argument::PumDeReg(it), _) if it.option == ServiceOption::OutCall => {
                let address = it.hosting_addr.clone().expect("6.3.1 demands it").digits;
                match self.side_sessions.remove(&(user.into(), address)) {
                    true => done(argument),
                    false => Reply::Error(ErrorCode::PumUserNotRegistered),
                }
            }
            (Argument::LocUpdate(it), _) => {
                let address = it.visit_pinx.digits.clone();
                self.locate(
                    user,
                    Some(Session { address, option: None, service: it.basic_service }),
                );
                done(argument)
            }
            // A home that let the gateway end a session at one of its own desks would lose the
            // user whenever they moved there quickly, whatever the gateway did.
            (Argument::PumDeReg(it), Some(held))
                if is_at_gateway(&held.address)
                    && held.option == Some(it.option)
                    && it.hosting_addr.as_ref().is_none_or(|at| at.digits == held.address) =>
            {
                self.hdb.insert(user.into(), None);
                done(argument)
            }
            (Argument::LocDeReg(_), held) => {
                if held.is_some_and(|held| is_at_gateway(&held.address)) {
                    self.hdb.insert(user.into(), None);
                }
                done(argument)
            }
            (Argument::PumInterrog(it), held) => self.list_sessions(user, held, it),
            (Argument::LocInfoCheck(it), held) => {
                checked(held.is_some_and(|held| held.address == it.visit_pinx.digits))
            }
            (Argument::WtmiEnquiry(_), Some(held)) => {
                Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::located(user, held.address)))
            }
            (Argument::PumiEnquiry(_), Some(held)) => {
                Reply::Result(Response::PumiEnquiry(pum::EnquiryRes::located(user, held.address)))
            }
            (Argument::PumiEnquiry(_) | Argument::WtmiEnquiry(_), None) => {
                Reply::Error(ErrorCode::LocationNotKnown)
            }
            _ => Reply::Error(ErrorCode::PumUserNotRegistered),
        }
    }

    fn list_sessions(&self, user: &str, held: Option<Session>, asked: &pum::InterrogArg) -> Reply {
        let side =
            self.side_sessions.iter().filter(|(owner, _)| owner == user).map(|(_, address)| {
                let (option, service) = self.terms(address);
                let option = if is_at_gateway(address) { ServiceOption::OutCall } else { option };
                Session { address: address.clone(), option: Some(option), service }
            });
        let is_meant =
            |it: &Session| asked.hosting_addr.as_ref().is_none_or(|at| at.digits == it.address);
        let entries = side.chain(held).filter(is_meant).map(|session| pum::InterrogEntry {
            basic_service: Some(session.service),
            hosting_addr: Some(session.address.into()),
            option: session.option,
            ..Default::default()
        });
        match entries.collect::<Vec<_>>() {
            none if none.is_empty() => Reply::Error(ErrorCode::PumUserNotRegistered),
            entries => Reply::Result(Response::PumInterrog(pum::InterrogRes(entries))),
        }
    }

    /// Updates the HDB, and ends the previous session.
    pub(super) fn locate(&mut self, user: &str, new: Option<Session>) {
        let previous = self.hdb.insert(user.into(), new.clone()).flatten();
        let since = self.located.insert(user.into(), self.now).unwrap_or_default();
        if let Some(session) = previous.filter(|previous| is_at_gateway(&previous.address)) {
            let even_so = self.habits.deletes_what_it_replaces && session.option.is_some();
            if new.as_ref() != Some(&session) || even_so {
                let mut due = self.within(self.habits.acts_within);
                // Straight after a registration, it could be a deletion of the session before. If
                // the home cannot be asked, no gateway can tell.
                let check =
                    session.option.map_or(Operation::LocInfoCheck, |_| Operation::PumInterrog);
                if self.habits.lacks.contains(&check) {
                    due = due.max(since + seconds(10));
                }
                self.deletions.push(Deletion {
                    user: user.into(),
                    session,
                    due,
                    lapses: !even_so,
                    was_lost: false,
                });
            }
        }
        if self.habits.lights_new_visits {
            self.tell_what_is_lit(user);
        }
    }

    pub(super) fn send_deletions(&mut self) {
        while let Some(index) = self.deletions.iter().position(|it| it.due <= self.now) {
            let Deletion { user, session, lapses, .. } = self.deletions.remove(index);
            let is_back = self.location_of(&user) == Some(&session.address);
            if is_back && lapses {
                continue;
            }
            let (id, address) = (user.as_str(), session.address.clone());
            let argument = match session.option {
                Some(option) => {
                    Argument::PumDelReg(pum::DelRegArg::new(id, session.service, &*address, option))
                }
                None => Argument::LocDelete(wtm::UserArg::new(id)),
            };
            self.connect(Purpose::Deletion { user, session }, NUMBER, &address, vec![argument]);
        }
    }
}

pub(super) fn checked(is_correct: bool) -> Reply {
    let result = if is_correct { wtm::CheckResult::Correct } else { wtm::CheckResult::Incorrect };
    Reply::Result(Response::LocInfoCheck(wtm::LocInfoCheckRes::new(result)))
}
