//! REGISTER (RFC 3261, section 10.3), and when it must wait for the user's home.
//!
//! A REGISTER that needs the home joins its user's queue. All in the queue share one registration
//! in the PISN, and are then served in the order in which they came.

use super::binding::{self, Binding, Ending};
use super::{Answer, Contact, Contacts, Register};
use super::{departure, hot_desk, subscription, terms, unsolicited};
use crate::mobility::{self, Refusal, Visit};
use crate::{Node, PisnNumber, Time};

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

pub(super) fn on_register(node: &mut Node, request: Register) {
    let user = request.user;
    if request.is_query() {
        return confirm(node, &request);
    }
    if let Some(refusal) = check(node, &request) {
        return refuse(node, user, refusal);
    }
    let withdrew = withdraw_waiting(node, &request);
    if !request.binds() {
        let was_bound = !binding::of(node, user).is_empty();
        apply(node, request, None);
        if was_bound || withdrew {
            release_if_unbound(node, user);
        }
        return;
    }

    let displaced = departure::is_displaced(node, user, &request.call_id);
    let still_bound = || binding::of(node, user).iter().any(|b| b.call_id == request.call_id);
    if displaced && !still_bound() {
        let cause = format!("{user} has moved to another phone; restart this one to come back");
        refuse(node, user, Answer::refusal(request.id, 403, cause));
        if withdrew {
            release_if_unbound(node, user);
        }
        return;
    }
    match mobility::own_visit(node, user) {
        Some(visit) if visit.ends.is_none() => apply(node, request, None),
        // Its own user is elsewhere, but the phone stays bound for a guest.
        None if displaced => apply(node, request, None),
        _ => ask_home(node, request),
    }
}

/// The refusals that need no word from the home.
fn check(node: &Node, request: &Register) -> Option<Answer> {
    let (id, contacts) = (request.id, request.listed());
    if let Some(brief) = contacts.iter().find_map(|c| terms::check_expiry(node, id, c.expires)) {
        return Some(brief);
    }
    let bindings = binding::of(node, request.user);
    let overtaken = |b: &&Binding| b.call_id == request.call_id && b.cseq >= request.cseq;
    if let Some(later) = bindings.iter().filter(overtaken).find(|b| request.names(b)) {
        let cause = format!("CSeq {} is not after {}", request.cseq, later.cseq);
        return Some(Answer::refusal(id, 500, cause));
    }
    let kept = bindings.iter().filter(|binding| !request.names(binding)).count();
    let total = kept + contacts.iter().filter(|contact| contact.expires != Some(0)).count();
    let limit = node.settings.sip.max_bindings;
    // A limit that was lowered does not stop refreshes.
    (total > limit.max(bindings.len()))
        .then(|| Answer::refusal(id, 403, format!("a user may have at most {limit} contacts")))
}

fn ask_home(node: &mut Node, request: Register) {
    let user = request.user;
    let queue = node.sip.waiting.entry(user).or_default();
    if queue.len() >= node.settings.sip.max_bindings.saturating_add(SPARE_PLACES) {
        let cause = "too many REGISTERs of this user wait for the home exchange";
        return terms::unavailable(node, request.id, cause, None).send(node);
    }
    queue.reserve_exact(1);
    queue.push(request);
    if queue.len() == 1 {
        mobility::register(node, user, user, None);
    }
}

/// A phone that leaves while its registration is pending must not be bound afterwards.
fn withdraw_waiting(node: &mut Node, request: &Register) -> bool {
    let Some(queue) = node.sip.waiting.get_mut(&request.user) else { return false };
    let withdrawn: Vec<_> = queue
        .extract_if(.., |earlier| {
            let left = earlier.listed().iter().filter(|c| !request.withdraws(earlier, c));
            earlier.contacts = Contacts::These(left.cloned().collect());
            !earlier.binds()
        })
        .collect();
    if queue.is_empty() {
        node.sip.waiting.remove(&request.user);
    }
    for earlier in &withdrawn {
        Answer::refusal(earlier.id, 487, "a later REGISTER removed this contact").send(node);
    }
    !withdrawn.is_empty()
}

/// The home has spoken about the terminal's own user.
pub(super) fn on_registered(node: &mut Node, user: PisnNumber, result: &Result<Visit, Refusal>) {
    if result.is_ok() {
        departure::on_new_session(node, user);
    }
    for request in node.sip.waiting.remove(&user).unwrap_or_default() {
        // Those before it in the queue may have changed the bindings.
        match (result, check(node, &request)) {
            (Ok(visit), None) => apply(node, request, visit.ends),
            (Ok(_), Some(refusal)) => refuse(node, user, refusal),
            (Err(refusal), _) => {
                let refusal = terms::refused(node, request.id, refusal);
                refuse(node, user, refusal);
            }
        }
    }
}

/// Makes the changes that a checked REGISTER asks for, none lasting beyond `session_ends`.
fn apply(node: &mut Node, request: Register, session_ends: Option<Time>) {
    let user = request.user;
    let wants_lamp = node.users.get(user).is_some_and(|user| user.unsolicited);
    let mut bindings = binding::take(node, user);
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
        let seconds = terms::grant(node, contact.expires);
        bindings.reserve_exact(1);
        bindings.push(Binding {
            uri: contact.uri.clone(),
            params: contact.params.clone(),
            instance: contact.instance.clone(),
            call_id: request.call_id.clone(),
            cseq: request.cseq,
            expires: terms::after(node, seconds),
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
    let contacts = bindings.iter().map(|binding| binding.contact(node)).collect();
    // A phone whose contact a NAT has rewritten does not find its own, and reads this instead.
    let granted =
        bindings.iter().filter(|b| b.cseq == request.cseq && b.call_id == request.call_id);
    let expires = granted.map(|binding| terms::seconds_until(node, binding.expires)).min();
    Answer { contacts, expires, ..Answer::ok(request.id) }.send(node);
    if !bindings.is_empty() || !gone.is_empty() {
        binding::put(node, user, bindings, &gone, Ending::Unregistered);
    }
    if let Some(old) = old_flow.filter(|old| *old != request.path.flow) {
        subscription::follow_phone(node, user, old, request.path.flow);
    }
    if wants_lamp {
        unsolicited::on_registered(node, user);
    }
}

fn confirm(node: &mut Node, query: &Register) {
    let contacts = binding::of(node, query.user).iter().map(|b| b.contact(node)).collect();
    Answer { contacts, ..Answer::ok(query.id) }.send(node);
}

fn refuse(node: &mut Node, user: PisnNumber, refusal: Answer) {
    refusal.send_and_note(node, user, "REGISTER");
}

/// Ends all that a terminal has or waits for.
pub(super) fn remove(node: &mut Node, user: PisnNumber, why: Ending, cause: &str) {
    let waiting = node.sip.waiting.remove(&user).unwrap_or_default();
    for request in &waiting {
        Answer::refusal(request.id, 403, cause).send(node);
    }
    if !binding::of(node, user).is_empty() {
        binding::remove(node, user, why, |_| true);
    } else if !waiting.is_empty() {
        release_if_unbound(node, user);
    }
}

/// No visit without a binding. Only a REGISTER that still waits keeps its registration going.
pub(super) fn release_if_unbound(node: &mut Node, terminal: PisnNumber) {
    if super::is_bound(node, terminal) {
        return;
    }
    hot_desk::on_unbound(node, terminal);
    if !node.sip.waiting.contains_key(&terminal) {
        mobility::deregister(node, terminal, terminal);
    }
}
