//! REGISTER (RFC 3261, section 10.3), and when it must wait for the user's home.
//!
//! A REGISTER that needs the home joins its user's queue. All in the queue share one registration
//! in the PISN, and are then served in the order in which they came.

use sipinx_codec::sip::StatusCode as Status;

use super::binding::{self, Binding, Ending};
use super::{
    Answer, Contact, Contacts, Context, Register, State, departure, hot_desk, lamp, subscription,
    terms, unsolicited,
};
use crate::mobility::{self, Refusal, Visit};
use crate::{PisnNumber, Time};

/// Room in a user's queue beyond one REGISTER for each binding, for phones that repeat themselves.
const SPARE_PLACES: usize = 8;

impl Register {
    fn listed(&self) -> &[Contact] {
        match &self.contacts {
            Contacts::RemoveAll => &[],
            Contacts::These(contacts) => contacts,
        }
    }

    fn binds(&self) -> bool {
        self.listed().iter().any(|contact| contact.expires != Some(0))
    }

    fn is_query(&self) -> bool {
        matches!(&self.contacts, Contacts::These(contacts) if contacts.is_empty())
    }

    fn names(&self, binding: &Binding) -> bool {
        matches!(self.contacts, Contacts::RemoveAll)
            || self.listed().iter().any(|contact| binding.is_named_by(contact))
    }

    /// Whether this request takes back a `contact` that `earlier` has asked for.
    fn withdraws(&self, earlier: &Register, contact: &Contact) -> bool {
        let removes = |ours: &Contact| {
            ours.expires == Some(0)
                && binding::same_phone(
                    (&ours.uri, &ours.instance),
                    (&contact.uri, &contact.instance),
                )
        };
        (self.call_id != earlier.call_id || self.cseq > earlier.cseq)
            && (matches!(self.contacts, Contacts::RemoveAll) || self.listed().iter().any(removes))
    }
}

pub(crate) fn on_register(state: &mut State, cx: &mut Context, request: Register) {
    let user = request.user;
    if request.is_query() {
        return confirm(state, cx, &request);
    }
    if let Some(refusal) = check(state, cx, &request) {
        return state.refuse_and_note(user, "REGISTER", refusal);
    }
    let withdrew = withdraw_waiting(state, &request);
    if !request.binds() {
        let was_bound = !binding::of(state, user).is_empty();
        apply(state, cx, request, None);
        if was_bound || withdrew {
            release_if_unbound(state, cx, user);
        }
        return;
    }

    let displaced = departure::is_displaced(state, cx, user, &request.call_id);
    let still_bound = || binding::of(state, user).iter().any(|b| b.call_id == request.call_id);
    if displaced && !still_bound() {
        let cause = format!("{user} has moved to another phone; restart this one to come back");
        state.refuse_and_note(
            user,
            "REGISTER",
            Answer::refuse(request.id, Status::FORBIDDEN, cause),
        );
        if withdrew {
            release_if_unbound(state, cx, user);
        }
        return;
    }
    match cx.mobility.own_visit(user) {
        Some(visit) if visit.ends.is_none() => apply(state, cx, request, None),
        // Its own user is elsewhere, but the phone stays bound for a guest.
        None if displaced => apply(state, cx, request, None),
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
    let overtaken = |b: &&Binding| b.call_id == request.call_id && b.cseq >= request.cseq;
    if let Some(later) = bindings.iter().filter(overtaken).find(|b| request.names(b)) {
        let cause = format!("CSeq {} is not after {}", request.cseq, later.cseq);
        return Some(Answer::refuse(id, Status::SERVER_INTERNAL_ERROR, cause));
    }
    let kept = bindings.iter().filter(|binding| !request.names(binding)).count();
    let total = kept + contacts.iter().filter(|contact| contact.expires != Some(0)).count();
    let limit = cx.settings.sip.max_bindings;
    // A limit that was lowered does not stop refreshes.
    (total > limit.max(bindings.len())).then(|| {
        Answer::refuse(id, Status::FORBIDDEN, format!("a user may have at most {limit} contacts"))
    })
}

fn ask_home(state: &mut State, cx: &mut Context, request: Register) {
    let user = request.user;
    let queue = state.waiting.entry(user).or_default();
    if queue.len() >= cx.settings.sip.max_bindings.saturating_add(SPARE_PLACES) {
        let cause = "too many REGISTERs of this user wait for the home exchange";
        let busy = terms::unavailable(state, request.id, cause, None);
        return state.answer(busy);
    }
    queue.reserve_exact(1);
    queue.push(request);
    if queue.len() == 1 {
        mobility::register(cx.mobility, &cx.below, user, user, None);
    }
}

/// A phone that leaves while its registration is pending must not be bound afterwards.
fn withdraw_waiting(state: &mut State, request: &Register) -> bool {
    let Some(queue) = state.waiting.get_mut(&request.user) else { return false };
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
    if result.is_ok() {
        departure::on_new_session(state, user);
    }
    for request in state.waiting.remove(&user).unwrap_or_default() {
        // Those before it in the queue may have changed the bindings.
        match (result, check(state, cx, &request)) {
            (Ok(visit), None) => apply(state, cx, request, visit.ends),
            (Ok(_), Some(refusal)) => state.refuse_and_note(user, "REGISTER", refusal),
            (Err(refusal), _) => {
                let refusal = terms::refused(state, request.id, refusal);
                state.refuse_and_note(user, "REGISTER", refusal);
            }
        }
    }
}

/// Makes the changes that a checked REGISTER asks for, none lasting beyond `session_ends`.
fn apply(state: &mut State, cx: &mut Context, request: Register, session_ends: Option<Time>) {
    let user = request.user;
    let wants_lamp = cx.users.get(user).is_some_and(|user| user.unsolicited);
    let mut bindings = binding::take(state, user);
    let mut gone = Vec::new();
    let mut old_flow = None;
    if matches!(request.contacts, Contacts::RemoveAll) {
        gone.extend(bindings.drain(..).map(|binding| binding.uri));
    }
    for contact in request.listed() {
        let named: Vec<_> = bindings.extract_if(.., |b| b.is_named_by(contact)).collect();
        if contact.expires == Some(0) {
            gone.extend(named.into_iter().map(|binding| binding.uri));
            continue;
        }
        let refreshed = named.iter().find(|b| b.call_id == request.call_id);
        old_flow = refreshed.map(|binding| binding.path.flow).or(old_flow);
        let seconds = terms::grant(state, cx, contact.expires);
        bindings.reserve_exact(1);
        bindings.push(Binding {
            uri: contact.uri.clone(),
            params: contact.params.clone(),
            instance: contact.instance.clone(),
            call_id: request.call_id.clone(),
            cseq: request.cseq,
            expires: terms::after(cx.now, seconds),
            path: request.path.clone(),
            user_agent: request.user_agent.clone(),
            refreshed: refreshed.is_some(),
            lamp_owed: wants_lamp && refreshed.is_none_or(|binding| binding.lamp_owed),
        });
        gone.extend(named.into_iter().map(|b| b.uri).filter(|uri| *uri != contact.uri));
    }
    if let Some(end) = session_ends {
        bindings.iter_mut().for_each(|binding| binding.expires = binding.expires.min(end));
    }

    // The 200 goes before any NOTIFY that tells of it.
    let contacts = bindings.iter().map(|binding| binding.contact(cx.now)).collect();
    // A phone whose contact a NAT has rewritten does not find its own, and reads this instead.
    let granted =
        bindings.iter().filter(|b| b.cseq == request.cseq && b.call_id == request.call_id);
    let expires = granted.map(|binding| terms::seconds_until(cx.now, binding.expires)).min();
    state.answer(Answer { contacts, expires, ..Answer::ok(request.id) });
    if !bindings.is_empty() || !gone.is_empty() {
        binding::put(state, cx, user, bindings, &gone, Ending::Unregistered);
    }
    if let Some(old) = old_flow.filter(|old| *old != request.path.flow) {
        subscription::follow_phone(state, cx, user, old, request.path.flow);
    }
    if wants_lamp {
        unsolicited::on_registered(state, cx, user);
    }
}

fn confirm(state: &mut State, cx: &mut Context, query: &Register) {
    let contacts = binding::of(state, query.user).iter().map(|b| b.contact(cx.now)).collect();
    state.answer(Answer { contacts, ..Answer::ok(query.id) });
}

/// Ends all that a terminal has or waits for.
pub(super) fn remove(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    why: Ending,
    cause: &str,
) {
    let waiting = state.waiting.remove(&user).unwrap_or_default();
    for request in &waiting {
        state.refuse(request.id, Status::FORBIDDEN, cause);
    }
    if !binding::of(state, user).is_empty() {
        binding::remove(state, cx, user, why, |_| true);
    } else if !waiting.is_empty() {
        release_if_unbound(state, cx, user);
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
    departure::forget(state, user);
    let as_guest = cx.mobility.visits_of(user);
    for visit in &as_guest {
        mobility::deregister(cx.mobility, &cx.below, user, visit.terminal);
        departure::end_if_vacant(state, cx, visit.terminal, Ending::Rejected);
        lamp::on_occupant_changed(state, cx, visit.terminal);
    }
    was_bound || !as_guest.is_empty()
}
