//! REGISTER (RFC 3261, section 10.3), and when it must wait for the user's home.
//!
//! A REGISTER that needs the home joins its user's queue. All in the queue share one registration
//! in the PISN, and are then served in the order in which they came.

use sipinx_codec::sip::StatusCode as Status;

use super::binding::{self, Binding, Ending};
use super::password::{self, Check, Verdict};
use super::{
    Answer, Contact, Contacts, Context, Register, State, deregistration, hot_desk, lamp, rebind,
    terms,
};
use crate::PisnNumber;
use crate::mobility::{self, Refusal, Visit};

/// Room in a user's queue beyond one REGISTER for each binding, for phones that repeat themselves.
const SPARE_PLACES: usize = 8;

/// One user's REGISTERs that wait for the home, oldest first.
pub(super) struct Waiting {
    requests: Vec<Register>,
    pub check: Option<Check>,
}

impl Register {
    fn binds(&self) -> bool {
        self.bound().next().is_some()
    }

    fn is_query(&self) -> bool {
        matches!(&self.contacts, Contacts::These(contacts) if contacts.is_empty())
    }

    /// Whether this request takes back a `contact` that `earlier` has asked for.
    fn withdraws(&self, earlier: &Register, contact: &Contact) -> bool {
        let removes = |ours: &Contact| {
            ours.expires == Some(0) && self.shows(ours).removes(earlier.shows(contact))
        };
        (self.call_id != earlier.call_id || self.cseq > earlier.cseq)
            && (matches!(self.contacts, Contacts::RemoveAll) || self.listed().iter().any(removes))
    }
}

pub(crate) fn on_register(state: &mut State, cx: &mut Context, request: Register) {
    let user = request.user;
    if request.is_query() {
        let contacts = rebind::listing(binding::of(state, user), &request, cx.now);
        return state.answer(Answer { contacts, ..Answer::ok(request.id) });
    }
    if let Some(refusal) = check(state, cx, &request) {
        return state.refuse_and_note(user, "REGISTER", refusal);
    }
    let had_place = withdraw_waiting(state, &request) || state.is_bound(user);
    serve(state, cx, request);
    if had_place {
        release_if_unbound(state, cx, user);
    }
}

fn serve(state: &mut State, cx: &mut Context, request: Register) {
    let user = request.user;
    if !request.binds() {
        return rebind::apply(state, cx, request, None);
    }
    let displaced = deregistration::is_displaced(state, cx, user, &request.call_id);
    let still_bound = || binding::of(state, user).iter().any(|b| b.call_id() == request.call_id);
    if displaced && !still_bound() {
        let cause = format!("{user} has moved to another phone; restart this one to come back");
        let refusal = Answer::refuse(request.id, Status::FORBIDDEN, cause);
        return state.refuse_and_note(user, "REGISTER", refusal);
    }
    match cx.mobility.own_visit(user) {
        Some(visit) if visit.ends.is_none() => rebind::apply(state, cx, request, None),
        // Its own user is elsewhere, but the phone stays bound for a guest.
        None if displaced => rebind::apply(state, cx, request, None),
        _ => ask_home(state, cx, request),
    }
}

/// The refusals that need no word from the home.
fn check(state: &State, cx: &Context, request: &Register) -> Option<Answer> {
    let (id, contacts) = (request.id, request.listed());
    if let Some(brief) = contacts.iter().find_map(|c| terms::check_expiry(cx, id, c.expires)) {
        return Some(brief);
    }
    let bindings = binding::of(state, request.user);
    let overtaken = |b: &&Binding| b.call_id() == request.call_id && b.cseq >= request.cseq;
    if let Some(later) = bindings.iter().filter(overtaken).find(|b| request.names(b)) {
        let cause = format!("CSeq {} is not after {}", request.cseq, later.cseq);
        return Some(Answer::refuse(id, Status::SERVER_INTERNAL_ERROR, cause));
    }
    let limit = cx.settings.sip.max_bindings;
    (!rebind::has_room(bindings, request, limit)).then(|| {
        Answer::refuse(id, Status::FORBIDDEN, format!("a user may have at most {limit} contacts"))
    })
}

fn ask_home(state: &mut State, cx: &mut Context, request: Register) {
    let user = request.user;
    let was_displaced = deregistration::was_displaced(state, user, &request.call_id);
    let new = || Waiting { requests: Vec::new(), check: Check::of(cx, user) };
    let queue = &mut state.waiting.entry(user).or_insert_with(new).requests;
    if queue.len() >= cx.settings.sip.max_bindings.saturating_add(SPARE_PLACES) {
        let cause = "too many REGISTERs of this user wait for the home exchange";
        let busy = terms::unavailable(state, request.id, cause, None);
        return state.answer(busy);
    }
    queue.reserve_exact(1);
    queue.push(request);
    if queue.len() == 1 {
        mobility::register(cx.mobility, &cx.below, user, was_displaced);
    }
}

/// A phone that leaves while its registration is pending must not be bound afterwards.
fn withdraw_waiting(state: &mut State, request: &Register) -> bool {
    let Some(Waiting { requests: queue, .. }) = state.waiting.get_mut(&request.user) else {
        return false;
    };
    let withdrawn: Vec<_> = queue
        .extract_if(.., |earlier| {
            let left = earlier.listed().iter().filter(|c| !request.withdraws(earlier, c));
            earlier.contacts = Contacts::These(left.cloned().collect());
            !earlier.binds()
        })
        .collect();
    if queue.is_empty() {
        state.waiting.remove(&request.user);
    }
    for earlier in &withdrawn {
        state.refuse(
            earlier.id,
            Status::REQUEST_TERMINATED,
            "a later REGISTER removed this contact",
        );
    }
    !withdrawn.is_empty()
}

/// The home has spoken about the terminal's own user.
pub(super) fn on_registered(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    result: &Result<Visit, Refusal>,
) {
    match result {
        Ok(_) => deregistration::on_new_session(state, cx, user),
        Err(Refusal::Moved) => deregistration::on_moved(state, user),
        Err(_) => {}
    }
    for request in take_waiting(state, user) {
        // Those before it in the queue may have changed the bindings.
        match (result, check(state, cx, &request)) {
            (Ok(visit), None) => rebind::apply(state, cx, request, visit.ends),
            (Ok(_), Some(refusal)) => state.refuse_and_note(user, "REGISTER", refusal),
            // Only the phones that were left behind are refused, and not one that has restarted.
            (Err(Refusal::Moved), None) => serve(state, cx, request),
            (Err(refusal), _) => {
                let refusal = terms::refused(state, request.id, refusal);
                state.refuse_and_note(user, "REGISTER", refusal);
            }
        }
    }
}

fn take_waiting(state: &mut State, user: PisnNumber) -> Vec<Register> {
    state.waiting.remove(&user).map(|waiting| waiting.requests).unwrap_or_default()
}

/// Ends all that a terminal has or waits for.
pub(super) fn remove(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    why: Ending,
    cause: &str,
) {
    let waiting = take_waiting(state, user);
    for request in &waiting {
        state.refuse(request.id, Status::FORBIDDEN, cause);
    }
    if !binding::of(state, user).is_empty() {
        binding::remove(state, cx, user, why, |_| true);
    } else if !waiting.is_empty() {
        release_if_unbound(state, cx, user);
    }
}

/// Ends what a user holds or waits for, if they have been removed or their password has changed.
pub(super) fn review(state: &mut State, cx: &mut Context, user: PisnNumber) {
    if cx.users.get(user).is_none() {
        remove(state, cx, user, Ending::Rejected, "the user has been removed");
        return deregistration::forget(state, user);
    }
    let bound = state.registrations.get(&user).map(|row| password::verdict(cx, user, row.check));
    let waiting = state.waiting.get(&user).map(|queue| password::verdict(cx, user, queue.check));
    if [bound, waiting].contains(&Some(Verdict::Changed)) {
        state.fail(user, "the password has changed, so the user's phones must register again");
        remove(state, cx, user, Ending::Rejected, "the password has changed");
    } else if bound == Some(Verdict::Outdated)
        && let Some(row) = state.registrations.get_mut(&user)
    {
        row.check = Check::of(cx, user);
    }
}

/// No visit without a binding. Only a REGISTER that still waits keeps its registration going.
pub(super) fn release_if_unbound(state: &mut State, cx: &mut Context, terminal: PisnNumber) {
    if state.is_bound(terminal) {
        return;
    }
    hot_desk::on_unbound(state, cx, terminal);
    if !state.waiting.contains_key(&terminal) {
        mobility::deregister(cx.mobility, &cx.below, terminal, terminal);
    }
}

/// An operator ends all that a user has here; false if there was nothing.
pub(crate) fn force_deregistration(state: &mut State, cx: &mut Context, user: PisnNumber) -> bool {
    let was_bound = !binding::of(state, user).is_empty();
    remove(state, cx, user, Ending::Deactivated, "an operator de-registered the user");
    deregistration::forget(state, user);
    let as_guest = cx.mobility.visits_of(user);
    for visit in &as_guest {
        mobility::deregister(cx.mobility, &cx.below, user, visit.terminal);
        deregistration::end_if_vacant(state, cx, visit.terminal, Ending::Rejected);
        lamp::on_occupant_changed(state, cx, visit.terminal);
    }
    was_bound || !as_guest.is_empty()
}
