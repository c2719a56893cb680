//! Who hears what each layer indicates. No layer calls one above it: it all passes through here.

use super::{Effect, Node, call, context};
use crate::qsig::{self, Service};
use crate::sip::voicemail;
use crate::{Failure, FailureKind, HostingAddress, PisnNumber, calls, mailbox, mobility, sip};

impl Node {
    /// Does all the work that an event has left.
    pub(super) fn settle(&mut self) {
        use qsig::Indication::*;
        self.route();
        while let Some(indication) = call!(self, qsig::poll()) {
            // What follows from an operation is logged in its span.
            let _in_span = indication.span().map(|span| span.clone().entered());
            match indication {
                Send(link, message) => self.output.effects.push(Effect::Qsig { link, message }),
                Measured(transaction) => self.output.effects.push(Effect::Transaction(transaction)),
                Invoked(invocation, argument, _) => match Service::of(argument.operation()) {
                    Service::Mobility => call!(self, mobility::on_invoke(invocation, *argument)),
                    Service::Messages => call!(self, mailbox::on_invoke(invocation, *argument)),
                },
                Ended(token, ended, _) => match token.service {
                    Service::Mobility => call!(self, mobility::on_outcome(token, *ended)),
                    Service::Messages => call!(self, mailbox::on_outcome(token, *ended)),
                },
                Closed(connection) => mailbox::on_connection_closed(&mut self.mailbox, connection),
                PeerRestarted(link) => call!(self, mailbox::on_peer_restarted(&link)),
                Refused(number, kind, cause) => {
                    let number = number.unwrap_or(self.settings().number);
                    let user = self.mobility.terminal_at(HostingAddress(number));
                    self.fail(Failure::new(user.unwrap_or(number), kind, cause));
                }
            }
            self.route();
        }
    }

    /// Routes what the services have indicated. The highest layer goes first, so that all that
    /// follows from one indication is done before the next is heard.
    pub(super) fn route(&mut self) {
        loop {
            call!(self, qsig::serve(self.mobility.sap()));
            call!(self, qsig::serve(self.mailbox.sap()));
            if let Some(indication) =
                self.sip.next_indication().or_else(|| self.voicemail.next_indication())
            {
                match indication {
                    sip::Indication::Send(effect) => self.output.effects.push(Effect::Sip(effect)),
                    sip::Indication::Watched(user) => call!(self, mailbox::on_watched(user)),
                    sip::Indication::Failed(failure) => self.fail(failure),
                }
            } else if let Some(indication) = self.mailbox.next_indication() {
                use mailbox::Indication::*;
                match indication {
                    LampChanged(user) => call!(self, sip::on_lamp_changed(user)),
                    Arrived(user) if self.shown_to(user).any(|it| it == user) => {
                        call!(self, mailbox::on_watched(user))
                    }
                    Arrived(_) => {}
                    CentreChanged => {
                        let terminals = self.sip.registered(None);
                        let watched = terminals.flat_map(|it| self.shown_to(*it)).collect();
                        call!(self, mailbox::ask_new_centre(watched))
                    }
                    Resending(user) => call!(self, voicemail::resubscribe(user)),
                    Failed(failure) => self.fail(failure),
                }
            } else if let Some(indication) = self.mobility.next_indication() {
                use mobility::Indication::*;
                match indication {
                    Registered(user, at, result) => {
                        call!(self, sip::on_registered(user, at, result))
                    }
                    VisitEnded(visit, why) => call!(self, sip::on_visit_ended(visit, why)),
                    UserMoved(user) => call!(self, mailbox::on_user_moved(user)),
                    UserLeftDesk(user) => sip::readmit_displaced_phones(&mut self.sip, user),
                    Deleted(user, connection) => call!(self, mailbox::hand_back(user, connection)),
                    Failed(failure) => self.fail(failure),
                }
            } else if let Some(indication) = self.calls.next_indication() {
                use calls::Indication::*;
                match indication {
                    Answered(user, at) => call!(self, mobility::count_outgoing_call(user, at)),
                    Failed(user, cause) => self.fail(Failure::new(user, FailureKind::Other, cause)),
                }
            } else {
                return;
            }
        }
    }

    /// The mailboxes that a user's phones show.
    fn shown_to(&self, user: PisnNumber) -> impl Iterator<Item = PisnNumber> {
        let is_told = self.cx.users.get(user).is_some_and(|user| user.unsolicited);
        let lamps = self.subscriptions_of(user).into_iter();
        let lamps = lamps.filter(|it| it.event == sip::Package::MessageSummary);
        lamps.flat_map(|it| it.watching).chain(is_told.then_some(user))
    }

    /// The program logs it, at a rate that it bounds.
    fn fail(&mut self, Failure { number, kind, cause }: Failure) {
        tracing::debug!(%number, cause, "failed");
        self.output.effects.push(Effect::Failure { number, cause });
        self.failure_kinds.push(kind);
    }
}
