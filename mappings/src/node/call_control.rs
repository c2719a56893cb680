//! The way in and out for calls, which passes the store by.

use super::{Node, call, context};
use crate::Time;
use crate::calls::{self, CallId, CallView};
use crate::mobility;

impl Node {
    /// Serves one event of a call. A call's QSIG messages go to [`handle`](Self::handle).
    pub fn handle_call(&mut self, now: Time, event: calls::Event) {
        self.act(now, |node| call!(node, calls::on_event(event)));
    }

    /// Hands over what the calls want done. None of it waits for the store.
    pub fn take_call_effects(&mut self) -> Vec<calls::Effect> {
        self.calls.take_effects()
    }

    /// Whether a request is within the dialog of a call.
    pub fn is_in_a_call(&self, request: &sipinx_codec::sip::Request) -> bool {
        self.calls.has_dialog(request)
    }

    /// The calls in progress, oldest first.
    pub fn calls(&self) -> impl Iterator<Item = CallView> {
        self.calls.views()
    }

    /// The same, from the call after `id`, and with a number, only those that involve it.
    pub fn calls_after(
        &self,
        id: CallId,
        number: Option<crate::PisnNumber>,
    ) -> impl Iterator<Item = CallView> {
        self.calls.views_after(id, number)
    }

    /// What counts against `max_per_link`.
    pub fn calls_on(&self, link: &crate::LinkName) -> usize {
        self.calls.count_on(link)
    }

    /// The newest guest who is logged in at an account's phones.
    pub fn guest_at(&self, terminal: crate::PisnNumber) -> Option<crate::PisnNumber> {
        self.mobility.visits_at(terminal).iter().map(|it| it.user).rfind(|user| *user != terminal)
    }

    pub fn call_count(&self) -> usize {
        self.calls.count()
    }

    /// Whether nothing is left of any call: no dialog, no call reference and no timer.
    pub fn calls_are_idle(&self) -> bool {
        self.calls.is_idle()
    }

    /// From now on, only an emergency call may begin.
    pub fn refuse_new_calls(&mut self) {
        self.calls.refuse_new_calls();
    }

    /// Takes the calls of the node that this one replaces. Their links must be up here already.
    pub fn take_over_calls(&mut self, from: &mut Node) {
        self.calls.take_over(&mut from.calls);
    }

    /// Gives new calls higher ids than `id`, the last of an earlier node in this process.
    pub fn number_calls_after(&mut self, id: CallId) {
        self.calls.number_after(id);
    }

    /// Clears one call, or with `None`, all. False if there was none. Call it in [`act`](Self::act).
    pub fn clear_calls(&mut self, only: Option<CallId>, why: &str) -> bool {
        call!(self, calls::clear(only, why))
    }
}
