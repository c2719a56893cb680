//! What befalls the site: outages, restarts, and changes of configuration.

use sipinx_codec::Operation;
use sipinx_mappings::{NumberRange, Settings};

use super::*;

impl Simulation {
    pub(super) fn something_fails_or_recovers(&mut self) {
        if self.is_cut || !self.pisn.is_running(GATEWAY) {
            return self.recover();
        }
        let kind = self.random.u8(..8);
        if kind < 4 {
            self.tell("* the gateway stops");
            self.pisn.crash(GATEWAY);
        } else {
            self.tell("* the link fails");
            self.pisn.cut(GATEWAY, PBX);
            self.is_cut = true;
        }
        self.pisn.take_invokes(PBX);
        self.exchange.set_linked(false);
        // The rest last until the next such step.
        if !matches!(kind, 0 | 4) {
            self.recover();
        }
        if kind == 7 {
            self.tell("* the exchange has restarted");
            self.exchange.announce_restart(&mut self.pisn);
        }
    }

    fn recover(&mut self) {
        self.tell("* all is up");
        if !self.pisn.is_running(GATEWAY) {
            self.pisn.boot(GATEWAY);
        }
        self.pisn.mend(GATEWAY, PBX);
        self.is_cut = false;
        self.exchange.set_linked(true);
    }

    pub(super) fn repair_everything(&mut self) {
        self.recover();
        self.exchange.habits.failures = 0;
        self.restore_the_user();
        self.repeat_unanswered_reports();
    }

    /// It is a reload, or an edit while the gateway is stopped.
    pub(super) fn the_configuration_changes(&mut self) {
        match self.random.u8(..7) {
            0 if !self.exchange.habits.must_be_asked() => self.edit("message_centre", |settings| {
                let centre = &mut settings.messages.message_centre;
                *centre = centre.xor(Some(number(CENTRE)));
            }),
            1 => {
                let new = number(&format!("790{}", self.random.u8(..3)));
                self.edit("the server's number", |it| it.messages.servers[0].number = new);
                self.server.number = new;
                self.report_every_mailbox();
            }
            2 => {
                let hundred = self.random.u8(1..4);
                let [first, last] = ["00", "19"].map(|end| number(&format!("7{hundred}{end}")));
                self.edit("the pool", |it| it.hosting_pool = NumberRange { first, last });
            }
            3 => self.move_a_home(),
            4 => self.change_a_grant(),
            _ if self.removed.is_some() => self.restore_the_user(),
            _ => self.remove_a_user(),
        }
    }

    fn edit(&mut self, what: &str, edit: impl FnOnce(&mut Settings)) {
        self.tell(format_args!("* {what} changes"));
        self.pisn.configure(GATEWAY, |settings, _| edit(settings));
    }

    /// The operator changes both exchanges. The PBX's own desk does not outlast that.
    fn move_a_home(&mut self) {
        if self.people[MIGRANT].is_moving() {
            return;
        }
        if !matches!(self.people[MIGRANT].place, Some(Place::Sip(_))) {
            self.person(MIGRANT).expect_nothing();
        }
        let home: &[&str] =
            if self.exchange.hdb.contains_key(MIGRANT) { &["5", "6"] } else { &["5"] };
        self.exchange.set_home(MIGRANT, home.len() == 1);
        self.edit("the home of 6001", |settings| settings.home = numbers(home));
    }

    fn change_a_grant(&mut self) {
        let name = self.random.choice(&READERS[1..]).unwrap();
        if !self.is_removed(name) {
            self.tell(format_args!("the grant of {SHARED} to {name} changes"));
            self.pisn.configure_user(GATEWAY, name, |user| {
                if user.mailboxes.pop().is_none() {
                    user.mailboxes.push(number(SHARED));
                }
            });
        }
    }

    /// So that a phone which registers now stays for the rest of the run.
    pub(super) fn lift_the_limits(&mut self) {
        self.exchange.limits.clear();
        self.pisn.configure(GATEWAY, |_, users| {
            users.iter_mut().for_each(|user| user.session_seconds = None);
        });
    }

    pub(super) fn is_removed(&self, name: Name) -> bool {
        self.removed.as_ref().is_some_and(|user| user.number == number(name))
    }

    fn remove_a_user(&mut self) {
        let name = self.random.choice(["2001", "2003", "5001", "5003"]).unwrap();
        // The centre sends a refused indication no more, so a gateway can only learn it by asking.
        let habits = &self.exchange.habits;
        let is_asked = habits.must_be_asked() && !habits.lacks.contains(&Operation::McmUpdateReq);
        if name.starts_with('5') && self.exchange.mailboxes.contains_key(name) && !is_asked {
            return;
        }
        self.tell(format_args!("{name} is removed"));
        self.person(name).expect_nothing();
        self.phone(name).switch_off();
        self.pisn.configure(GATEWAY, |_, users| {
            let index = users.iter().position(|user| user.number == number(name));
            self.removed = index.map(|index| users.remove(index));
        });
    }

    fn restore_the_user(&mut self) {
        let Some(user) = self.removed.take() else { return };
        self.tell(format_args!("{} is restored", user.number));
        self.pisn.configure(GATEWAY, |_, users| users.push(user));
        self.report_every_mailbox();
    }
}
