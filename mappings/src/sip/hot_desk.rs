//! Hot-desking (ECMA-281, clause 6.2): a guest registers at someone else's terminal.
//!
//! The guest dials a feature code, or a PBX asks on their behalf. What was dialled may hold a PIN,
//! so no part of it but a well-formed number is ever repeated.

use super::binding::{self, Ending};
use super::{Answer, RequestId, departure, lamp, terms};
use crate::mobility::{self, Refusal, Visit};
use crate::{CallOption, Node, PisnNumber, Secret};

/// A PIN has 1 to 20 octets (ECMA-282, clause 6.3.1).
const MAX_PIN: usize = 20;

/// An INVITE that waits for its user's home.
pub(super) struct Login {
    id: RequestId,
    user: PisnNumber,
}

/// The visits at a terminal but its own user's, oldest first.
pub(super) fn guests(node: &Node, terminal: PisnNumber) -> Vec<Visit> {
    let mut visits = mobility::visits_at(node, terminal);
    visits.retain(|visit| visit.user != terminal);
    visits
}

pub(super) fn takes_calls(visit: &Visit) -> bool {
    visit.option != CallOption::OutCall
}

pub(super) fn on_dialled(node: &mut Node, id: RequestId, terminal: PisnNumber, dialled: &Secret) {
    let settings = node.settings.clone();
    // People end what they dial with #, and not every phone takes it off.
    let dialled = dialled.expose().trim_end_matches('#');
    let rest_after =
        |code: &Option<String>| dialled.strip_prefix(code.as_ref()?.trim_end_matches('#'));
    if rest_after(&settings.sip.logout_code) == Some("") {
        return log_out(node, id, terminal);
    }
    let Some(rest) = rest_after(&settings.sip.login_code) else {
        let cause = "what was dialled is neither a number nor a feature code";
        return Answer::refusal(id, 404, cause).send(node);
    };
    match number_and_pin(rest) {
        Some((user, pin)) => log_in(node, Login { id, user }, terminal, pin),
        None => {
            let code = settings.sip.login_code.as_deref().unwrap_or_default();
            Answer::refusal(id, 484, format!("dial {code}*number*PIN")).send(node);
        }
    }
}

fn number_and_pin(text: &str) -> Option<(PisnNumber, Secret)> {
    let (number, pin) = text.trim_start_matches(['*', '#']).split_once('*')?;
    (1..=MAX_PIN).contains(&pin.len()).then_some((number.parse().ok()?, Secret::new(pin)))
}

fn log_in(node: &mut Node, login: Login, terminal: PisnNumber, pin: Secret) {
    let Login { id, user } = login;
    if binding::of(node, terminal).is_empty() {
        // A person is back at their own displaced phone. Its digest is proof enough, as it would
        // be after a restart, so its next REGISTER may take them back.
        let answer = if user == terminal && departure::has_displaced_phones(node, user) {
            departure::forget(node, user);
            done(id, "Register Again", format!("{user} may register at this phone again"))
        } else {
            Answer::refusal(id, 403, "this phone is not registered")
        };
        return answer.send(node);
    }
    if node.sip.logins.contains_key(&terminal) {
        return Answer::refusal(id, 491, "another login at this phone is under way").send(node);
    }
    node.sip.logins.insert(terminal, login);
    mobility::register(node, user, terminal, Some(pin));
}

pub(super) fn on_registered(
    node: &mut Node,
    user: PisnNumber,
    terminal: PisnNumber,
    result: &Result<Visit, Refusal>,
) {
    let mut occupant_changed = user != terminal && result.is_ok();
    if let Some(login) = take_login(node, terminal, |login| login.user == user) {
        match result {
            // What was dialled may have been an alternative identifier.
            Ok(Visit { user, .. }) => {
                let user = *user;
                done(login.id, "Logged In", format!("{user} is logged in here")).send(node);
                occupant_changed |= send_guests_away(node, terminal, Some(user));
                if user == terminal {
                    departure::forget(node, user);
                }
            }
            Err(refusal) => {
                let refusal = terms::refused(node, login.id, refusal);
                refusal.send_and_note(node, user, &format!("a login at {terminal}"));
            }
        }
    }
    if occupant_changed {
        lamp::on_occupant_changed(node, terminal);
    }
}

fn log_out(node: &mut Node, id: RequestId, terminal: PisnNumber) {
    if guests(node, terminal).is_empty() {
        return Answer::refusal(id, 403, "no guest is logged in at this phone").send(node);
    }
    done(id, "Logged Out", "the guest is logged out".into()).send(node);
    send_guests_away(node, terminal, None);
    departure::end_if_vacant(node, terminal, Ending::Rejected);
    lamp::on_occupant_changed(node, terminal);
}

/// There is no call to set up, so even success is a final refusal. Phones show the reason phrase,
/// and after a 6xx no proxy tries anywhere else (RFC 3261, section 21.6).
fn done(id: RequestId, reason: &'static str, text: String) -> Answer {
    Answer { reason: Some(reason), ..Answer::refusal(id, 603, text) }
}

/// True if there were any.
fn send_guests_away(node: &mut Node, terminal: PisnNumber, but: Option<PisnNumber>) -> bool {
    let mut leaving = guests(node, terminal);
    leaving.retain(|visit| Some(visit.user) != but);
    for visit in &leaving {
        mobility::deregister(node, visit.user, terminal);
        // They are now nowhere, so their own phones may have them back.
        if takes_calls(visit) {
            departure::forget(node, visit.user);
        }
    }
    !leaving.is_empty()
}

/// The terminal's last binding has gone.
pub(super) fn on_unbound(node: &mut Node, terminal: PisnNumber) {
    if let Some(login) = node.sip.logins.remove(&terminal) {
        Answer::refusal(login.id, 403, "this phone is no longer registered").send(node);
        abandon(node, &login, terminal);
    }
    if send_guests_away(node, terminal, None) {
        lamp::on_occupant_changed(node, terminal);
    }
}

pub(super) fn on_cancelled(node: &mut Node, id: RequestId, terminal: PisnNumber) {
    if let Some(login) = take_login(node, terminal, |login| login.id == id) {
        abandon(node, &login, terminal);
    }
}

/// Gives up a pending registration, unless it only renews a visit or a REGISTER shares it.
fn abandon(node: &mut Node, login: &Login, terminal: PisnNumber) {
    let visiting = mobility::visits_at(node, terminal).iter().any(|visit| visit.user == login.user);
    let shared = login.user == terminal && node.sip.waiting.contains_key(&terminal);
    if !visiting && !shared {
        mobility::deregister(node, login.user, terminal);
    }
}

fn take_login(node: &mut Node, terminal: PisnNumber, is: impl Fn(&Login) -> bool) -> Option<Login> {
    node.sip.logins.get(&terminal).filter(|login| is(login))?;
    node.sip.logins.remove(&terminal)
}
