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
}

impl Exchange {
    pub fn location_of(&self, user: &str) -> Option<&str> {
        Some(&self.hdb.get(user)?.as_ref()?.address)
    }

    /// Makes it the user's home, or no longer so. Either way it starts with no record of them.
    pub fn set_home(&mut self, user: &str, is_home: bool) {
        self.hdb.remove(user);
        self.hdb.extend(is_home.then(|| (user.into(), None)));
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
            Argument::WtmiEnquiry(it) => &it.number.digits,
            _ => return Reply::UNKNOWN,
        };
        let Some(held) = self.hdb.get(user).cloned() else {
            return Reply::Error(ErrorCode::InvalidServedUserNr);
        };
        let is_elsewhere = held.as_ref().is_some_and(|held| !is_at_gateway(&held.address));
        match argument {
            Argument::PumInterrog(_) => _ = self.knows_of_move.insert(user.into(), is_elsewhere),
            Argument::PumRegistr(_) => {
                let could_not_know = self.knows_of_move.remove(user) == Some(false)
                    || self.habits.lacks.contains(&Operation::PumInterrog);
                self.crossed.extend(could_not_know.then(|| user.into()));
            }
            _ => {}
        }
        match (argument, held) {
            (Argument::PumRegistr(it), _) => {
                let (address, option) = (it.hosting_addr.digits.clone(), Some(it.option));
                self.locate(user, Some(Session { address, option, service: it.basic_service }));
                Reply::Result(Response::PumRegistr(pum::RegistrRes::new(user)))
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
            (Argument::PumInterrog(it), Some(held))
                if it.hosting_addr.as_ref().is_none_or(|at| at.digits == held.address) =>
            {
                Reply::Result(Response::PumInterrog(pum::InterrogRes(vec![pum::InterrogEntry {
                    basic_service: Some(held.service),
                    hosting_addr: Some(held.address.into()),
                    option: None,
                    session: None,
                    extensions: None,
                }])))
            }
            (Argument::LocInfoCheck(it), held) => {
                checked(held.is_some_and(|held| held.address == it.visit_pinx.digits))
            }
            (Argument::WtmiEnquiry(_), Some(held)) => {
                Reply::Result(Response::WtmiEnquiry(wtm::EnquiryRes::located(user, held.address)))
            }
            (Argument::WtmiEnquiry(_), None) => Reply::Error(ErrorCode::LocationNotKnown),
            _ => Reply::Error(ErrorCode::PumUserNotRegistered),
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
                self.deletions.push(Deletion { user: user.into(), session, due, lapses: !even_so });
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
