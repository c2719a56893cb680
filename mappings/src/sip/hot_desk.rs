//! Hot-desking (ECMA-281, clause 6.2): a guest registers at someone else's terminal.
//!
//! The guest dials a feature code, or a PBX asks on their behalf. What was dialled may hold a PIN,
//! so no part of it but a well-formed number is ever repeated.

use sipinx_codec::sip::StatusCode as Status;

use super::binding::{self, Ending};
use super::{Answer, Context, RequestId, State, deregistration, lamp, terms};
use crate::mobility::{self, Refusal, Visit};
use crate::{CallOption, PisnNumber, Secret};

/// A PIN has 1 to 20 octets (ECMA-282, clause 6.3.1).
const MAX_PIN: usize = 20;

/// An INVITE that waits for its user's home.
pub(super) struct Login {
    id: RequestId,
    user: PisnNumber,
}

/// The visits at a terminal but its own user's, oldest first.
pub(super) fn guests(mobility: &mobility::State, terminal: PisnNumber) -> Vec<Visit> {
    let mut visits = mobility.visits_at(terminal);
    visits.retain(|visit| visit.user != terminal);
    visits
}

pub(super) fn takes_calls(visit: &Visit) -> bool {
    visit.option != CallOption::OutCall
}

pub(super) fn on_dialled(
    state: &mut State,
    cx: &mut Context,
    id: RequestId,
    terminal: PisnNumber,
    dialled: &Secret,
) {
    let settings = &cx.below.0.settings;
    // People end what they dial with #, and not every phone takes it off.
    let dialled = dialled.expose().trim_end_matches('#');
    let rest_after =
        |code: &Option<String>| dialled.strip_prefix(code.as_ref()?.trim_end_matches('#'));
    if rest_after(&settings.sip.logout_code) == Some("") {
        return log_out(state, cx, id, terminal);
    }
    let Some(rest) = rest_after(&settings.sip.login_code) else {
        let cause = "what was dialled is neither a number nor a feature code";
        return state.refuse(id, Status::NOT_FOUND, cause);
    };
    match number_and_pin(rest) {
        Some((user, pin)) => log_in(state, cx, Login { id, user }, terminal, pin),
        None => {
            let code = settings.sip.login_code.as_deref().unwrap_or_default();
            state.refuse(id, Status::ADDRESS_INCOMPLETE, format!("dial {code}*number*PIN"));
        }
    }
}

fn number_and_pin(text: &str) -> Option<(PisnNumber, Secret)> {
    let (number, pin) = text.trim_start_matches(['*', '#']).split_once('*')?;
    (1..=MAX_PIN).contains(&pin.len()).then_some((number.parse().ok()?, Secret::new(pin)))
}

fn log_in(state: &mut State, cx: &mut Context, login: Login, terminal: PisnNumber, pin: Secret) {
    let Login { id, user } = login;
    if binding::of(state, terminal).is_empty() {
        // A person is back at their own displaced phone. Its digest is proof enough, as it would
        // be after a restart, so its next REGISTER may take them back.
        let is_displaced =
            deregistration::has_displaced_phones(state, cx.mobility, &cx.below, user);
        let answer = if user == terminal && is_displaced {
            deregistration::forget(state, user);
            done(id, "Register Again", format!("{user} may register at this phone again"))
        } else {
            Answer::refuse(id, Status::FORBIDDEN, "this phone is not registered")
        };
        return state.answer(answer);
    }
    if state.logins.contains_key(&terminal) {
        return state.refuse(
            id,
            Status::REQUEST_PENDING,
            "another login at this phone is under way",
        );
    }
    state.logins.insert(terminal, login);
    mobility::log_in(cx.mobility, &cx.below, user, terminal, pin);
}

pub(super) fn on_registered(
    state: &mut State,
    cx: &mut Context,
    user: PisnNumber,
    terminal: PisnNumber,
    result: &Result<Visit, Refusal>,
) {
    let mut occupant_changed = user != terminal && result.is_ok();
    if let Some(login) = take_login(state, terminal, |login| login.user == user) {
        match result {
            // What was dialled may have been an alternative identifier.
            Ok(Visit { user, .. }) => {
                let user = *user;
                state.answer(done(login.id, "Logged In", format!("{user} is logged in here")));
                occupant_changed |= send_guests_away(state, cx, terminal, Some(user));
                if user == terminal {
                    deregistration::forget(state, user);
                }
            }
            Err(refusal) => {
                let refusal = terms::refused(state, login.id, refusal);
                let what = format!("a login at {terminal}");
                state.refuse_as(user, crate::FailureKind::Other, &what, refusal);
            }
        }
    }
    if occupant_changed {
        lamp::on_occupant_changed(state, cx, terminal);
    }
}

fn log_out(state: &mut State, cx: &mut Context, id: RequestId, terminal: PisnNumber) {
    if guests(cx.mobility, terminal).is_empty() {
        return state.refuse(id, Status::FORBIDDEN, "no guest is logged in at this phone");
    }
    state.answer(done(id, "Logged Out", "the guest is logged out".into()));
    send_guests_away(state, cx, terminal, None);
    deregistration::end_if_vacant(state, cx, terminal, Ending::Rejected);
    lamp::on_occupant_changed(state, cx, terminal);
}

/// There is no call to set up, so even success is a final refusal. Phones show the reason phrase,
/// and after a 6xx no proxy tries anywhere else (RFC 3261, section 21.6).
fn done(id: RequestId, reason: &'static str, text: String) -> Answer {
    Answer { reason: Some(reason), ..Answer::refuse(id, Status::DECLINE, text) }
}

/// True if there were any.
fn send_guests_away(
    state: &mut State,
    cx: &mut Context,
    terminal: PisnNumber,
    but: Option<PisnNumber>,
) -> bool {
    let mut leaving = guests(cx.mobility, terminal);
    leaving.retain(|visit| Some(visit.user) != but);
    for visit in &leaving {
        mobility::deregister(cx.mobility, &cx.below, visit.user, terminal);
        // They are now nowhere, so their own phones may have them back.
        if takes_calls(visit) {
            deregistration::readmit(state, visit.user);
        }
    }
    !leaving.is_empty()
}

/// The terminal's last binding has gone.
pub(super) fn on_unbound(state: &mut State, cx: &mut Context, terminal: PisnNumber) {
    if let Some(login) = state.logins.remove(&terminal) {
        state.refuse(login.id, Status::FORBIDDEN, "this phone is no longer registered");
        abandon(state, cx, &login, terminal);
    }
    if send_guests_away(state, cx, terminal, None) {
        lamp::on_occupant_changed(state, cx, terminal);
    }
}

pub(crate) fn on_cancelled(
    state: &mut State,
    cx: &mut Context,
    id: RequestId,
    terminal: PisnNumber,
) {
    if let Some(login) = take_login(state, terminal, |login| login.id == id) {
        abandon(state, cx, &login, terminal);
    }
}

/// Gives up a pending registration, unless it only renews a visit or a REGISTER shares it.
fn abandon(state: &State, cx: &mut Context, login: &Login, terminal: PisnNumber) {
    let visiting = cx.mobility.visits_at(terminal).iter().any(|visit| visit.user == login.user);
    let shared = login.user == terminal && state.waiting.contains_key(&terminal);
    if !visiting && !shared {
        mobility::deregister(cx.mobility, &cx.below, login.user, terminal);
    }
}

fn take_login(
    state: &mut State,
    terminal: PisnNumber,
    is: impl Fn(&Login) -> bool,
) -> Option<Login> {
    state.logins.get(&terminal).filter(|login| is(login))?;
    state.logins.remove(&terminal)
}
