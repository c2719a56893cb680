//! Every way in which the configuration reaches the layers: a start, a reload, an import.
//!
//! Each ends in [`Node::reconcile`]. A layer is never told what changed. It compares its state with
//! the configuration as it now is, so a change made while the node was stopped has the same effect
//! as a reload.

use super::{Node, call, context};
use crate::layer::Scope;
use crate::sip::{self, voicemail};
use crate::{Options, PisnNumber, Settings, Time, User, mailbox, mobility, qsig};

impl Node {
    /// Takes the newer settings. Call it just before [`start`](Self::start) or
    /// [`reconfigure`](Self::reconfigure), which act on them.
    pub fn set_options(&mut self, options: Options) {
        self.cx.options = options;
    }

    /// Sets the timers of the loaded records and takes up what was left half done. Links are down.
    pub fn start(&mut self, now: Time) {
        self.act(now, |node| {
            node.cx.users.reindex();
            call!(node, mobility::restore(|terminal| node.sip.is_bound(terminal)));
            call!(node, mailbox::restore());
            voicemail::restore(&mut node.voicemail);
            call!(node, sip::restore());
            node.reconcile(Scope::All);
        });
    }

    /// Takes a reloaded configuration. Call it in [`act`](Self::act).
    pub fn reconfigure(&mut self, settings: Settings, users: Vec<User>) {
        self.cx.settings = settings;
        self.cx.users.configure(users);
        self.reconcile(Scope::All);
    }

    /// Adds or replaces a stored user. Call it in [`act`](Self::act).
    pub fn import_user(&mut self, user: User) {
        let number = user.number;
        self.cx.users.import(user);
        self.reconcile(Scope::User(number));
    }

    /// Removes a stored user; false if there is none. Call it in [`act`](Self::act).
    pub fn remove_user(&mut self, number: PisnNumber) -> bool {
        let removed = self.cx.users.remove(number);
        if removed {
            self.reconcile(Scope::User(number));
        }
        removed
    }

    /// Brings stored state into line with the configuration. Run twice, it changes nothing more.
    ///
    /// Phones go first, since a visit needs a binding. Mailboxes follow the locations, since a
    /// lamp goes to where its user is.
    fn reconcile(&mut self, scope: Scope) {
        call!(self, qsig::reconcile(scope));
        call!(self, sip::reconcile(scope));
        call!(self, mobility::reconcile(scope));
        self.route();
        call!(self, mailbox::reconcile(scope));
        call!(self, voicemail::reconcile(scope));
    }
}
